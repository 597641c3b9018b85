"""imu-array calibrate with --truth or --whole-turns: what no array can see alone."""

import math
from argparse import Namespace
from dataclasses import replace

import numpy as np

from imu_array_ros.cli import common
from imu_array_ros.core.calibration.lessons import (
    LEAST_GAIN_SIGMA,
    LEAST_SCALE_SIGMA,
    is_shown,
    with_gain,
)
from imu_array_ros.core.calibration.record import (
    SCALE_SIGMA,
    Calibration,
    GainSigma,
    RobotCalibration,
)
from imu_array_ros.core.fusion.health.status import learnt_calibration
from imu_array_ros.core.navigation.wheels.pose_error import USUAL_LAG
from imu_array_ros.core.navigation.wheels.track import slip_variance
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.truth import gains
from imu_array_ros.core.truth.gains import TrueTurns
from imu_array_ros.core.truth.matching import Match, bears_out_scale, best_match
from imu_array_ros.core.truth.track import Poses
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import CalibrationFile, read_whole, sensors_with
from imu_array_ros.files.parameters import Parameters, VirtualImuParameters
from imu_array_ros.files.robot_entries import LONGEST_DELAY
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.runs import RecordedDrive, follow
from imu_array_ros.recordings.truths import read_truth

LEAST_DELAY_SIGMA = 0.01
"""s by which a driver's delay may differ at the next start."""
LEAST_SLIP = 0.25
"""One drive on a good floor does not prove every floor as good."""
WITHIN_SEGMENT = 0.2
"""The RMS that a slip of 1 m on each axis leaves in a segment, after its best turn and shift."""


class DriveCalibration:
    """Adds to the calibration file that the parameters name. `missing` says what is left alone."""

    def __init__(self, args: Namespace, recording: Recording, parameters: Parameters) -> None:
        path = parameters.of(VirtualImuParameters).calibration_file
        self._given = read_whole(path) if path else CalibrationFile({}, {}, RobotCalibration())
        self._robot, self._recording, self._parameters = self._given.robot, recording, parameters
        self._drive = RecordedDrive(recording, parameters)
        self._drive.leave_out("magnetometer_topics")  # they would hide the errors
        self._label = args.truth
        self._poses: Poses | None = read_truth(recording, args.truth) if args.truth else None
        self._has_result = False
        self.missing: list[str] = []

    def run(self) -> CalibrationFile:
        self._sensors = self._learn_differences()
        recording = self._recording
        messages = common.progress(recording.messages(), recording.count, "Driving")
        self._run = run = follow(self._drive.replay(calibration=self._sensors), messages)
        common.print_findings(f for f in run.replay.findings() if f.fault or f.sensor is None)
        self._samples = recording.load()
        if self._poses is None:
            turns, count = gains.of_whole_turns(run.track, recording.label)
            print(f"The robot made {count} whole turn{'s' * (count > 1)}.")
            self._take_turns(turns)
        else:
            self._take_truth(self._poses)
        if not self._has_result:
            raise ImuArrayError(f"{recording.label} shows nothing. {' '.join(self.missing)}")
        sensors = sensors_with(self._given.sensors, self._sensors)
        return CalibrationFile(sensors, self._given.magnetometers, self._robot)

    def _learn_differences(self) -> Calibration:
        """Make the sensors alike first, so that the array has one gain throughout the drive."""
        replay, recording = Replay(self._recording, self._parameters), self._recording
        for _ in replay.handovers(common.progress(recording.messages(), recording.count, "Fusing")):
            pass
        return {
            each.name: learnt_calibration(each) if each.is_proved else each.calibration
            for each in replay.imu.learner.sensors
        }

    def _take_truth(self, poses: Poses) -> None:
        ours = [self._run.track, self._drive.yardsticks(self._samples, self._run)["plain"]]
        match = best_match(ours, poses.track(), self._label)
        found, sigmas, *_ = match.fit
        print(f"The truth's stamps are {found.clock:.3f} +- {sigmas.clock:.3f} s late.")
        if turns := gains.of_attitudes(
            poses._replace(stamps=poses.stamps - round(found.clock * SECOND))
        ):
            self._take_turns(turns)
        elif is_shown(found.gain - 1, sigmas.gain, NavigationSettings.gain_sigma):
            self._take_turns(_turns_of(match))
        else:
            self.missing.append(
                f"The gyros' gain shows only to {min(sigmas.gain, 1.0):.1%}, and is left alone."
                " Drive more curves or laps."
            )
        if self._drive.twists:
            self._take_odometry(match)
        else:
            self.missing.append("The wheels' scale and delay need --odometry.")

    # The gyros

    def _take_turns(self, turns: TrueTurns) -> None:
        found = {
            n: gains.response(self._samples[n], own, turns) for n, own in self._sensors.items()
        }
        rows, corrected = [["gyro gain", "about the axis", "value", "sigma"]], set[str]()
        for k in range(turns.angles.shape[1]):
            shown = {
                name: own[k]
                for name, own in found.items()
                if own and is_shown(own[k].gain - 1, own[k].sigma, NavigationSettings.gain_sigma)
            }
            if shown:
                rows.append(self._correct_gyros(shown, turns.sigma))
                corrected |= set(shown)
        self.missing += [
            f"The gyro of {name} does not follow the turns well enough, and is left alone. See its"
            " findings in 'imu-array analyze'."
            for name in found
            if name not in corrected
        ]
        if rows[1:]:
            self._has_result = True
            common.print_table(rows)
        if unshown := 4 - len(rows):
            self.missing.append(
                f"The gain about {unshown} of the three axes is left alone, since the drive does"
                " not show it. A ground robot needs only the vertical."
            )

    def _correct_gyros(self, shown: dict[str, gains.Response], of_turns: float) -> list[str]:
        """Take out each gyro's gain about one axis. Return the array's row of the table."""
        for name, own in shown.items():
            self._sensors[name] = with_gain(self._sensors[name], own.axis, own.gain)
        sensors = [each for each in self._run.replay.imu.learner.sensors if each.name in shown]
        leader = max(sensors, key=lambda sensor: sensor.is_datum_sensor)
        axis = leader.mounting.rotation @ shown[leader.name].axis
        gain, scatter = np.mean([own[1:] for own in shown.values()], axis=0).tolist()
        sigma = math.hypot(of_turns, scatter)
        self._robot = self._robot.with_gain(GainSigma(axis, math.hypot(sigma, LEAST_GAIN_SIGMA)))
        direction = " ".join(f"{round(part, 2) + 0.0:.2f}" for part in axis)
        return ["the array", direction, f"{gain:.5f}", f"{sigma:.5f}"]

    # The wheels

    def _take_odometry(self, match: Match) -> None:
        """The track was made with the old calibration, so the fit holds what that has left."""
        old, fit = self._robot.odometry, match.fit
        found, sigmas, *_ = fit
        new, rows = replace(old, sigma=dict(old.sigma)), [["odometry", "value", "sigma"]]
        scale, sigma, is_borne_out = found.scale, sigmas.scale, bears_out_scale(match)
        if not is_borne_out:  # the truth may lie anywhere between the old scale and the found one
            scale, sigma = 1.0, math.hypot(sigma, scale - 1)
        if is_shown(scale - 1, sigma, SCALE_SIGMA):
            usual = WITHIN_SEGMENT * math.sqrt(slip_variance(fit.way, fit.turn))
            slip = min(max(fit.place_error / usual, LEAST_SLIP), 1.0)  # more may be the truth's
            new = replace(new, scale=old.scale * scale, slip=slip)
            new.sigma["scale"] = old.scale * math.hypot(sigma, LEAST_SCALE_SIGMA)
            rows.append(["scale", f"{new.scale:.4f}", f"{old.scale * sigma:.4f}"])
        elif is_borne_out:
            self.missing.append(
                f"The wheels' scale shows only to {min(sigma, 1.0):.1%}, and is left alone."
                " Drive further."
            )
        else:
            self.missing.append(
                f"The wheels' scale seems to be {old.scale * found.scale:.3f}, but the track as a"
                " whole contradicts that, so it is left alone. Drive further, under a better truth."
            )
        delay = old.delay + found.delay
        if is_shown(found.delay, sigmas.delay, USUAL_LAG / 2) and abs(delay) < LONGEST_DELAY:
            new = replace(new, delay=delay)
            new.sigma["delay"] = math.hypot(sigmas.delay, LEAST_DELAY_SIGMA)
            rows.append(["delay, s", f"{delay:.3f}", f"{sigmas.delay:.3f}"])
        else:
            self.missing.append(
                f"The odometry's delay shows only to {sigmas.delay:.2f} s, and is left alone. It"
                " takes changes of speed, and curves, under a truth with orientations."
            )
        self._robot = replace(self._robot, odometry=new)
        if rows[1:]:
            self._has_result = True
            common.print_table(rows)


def _turns_of(match: Match) -> TrueTurns:
    found, sigmas, *_ = match.fit
    return TrueTurns(match.own.stamps, match.own.headings[:, None] / found.gain, sigmas.gain)
