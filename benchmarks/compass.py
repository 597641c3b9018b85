"""The heading from magnetometers: beside VQF's on BROAD, on a simulated robot, and on a car."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.magnetic.simulate import (
    SimulatedMagnetometer,
    electric_current_field,
    magnet,
    random_iron,
    simulate_magnetometer,
)
from imu_array_ros.core.simulate import START, SimulatedSensor, simulate
from imu_array_ros.core.simulate_vehicle import ground_robot
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND, Array, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.inputs import MAGNETOMETER
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import MemoryRecording, Recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.side_streams import SideStream

TRIALS = "01", "08", "11", "26", "28", "29", "32"
MPU_9250 = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
TWO_TURNS = [(5.0, 0.0, 0.0), (4 * math.pi / 0.5, 0.5, 0.5)]
TURNS_END = 5.5 + 4 * math.pi / 0.5
AFTERWARDS = [(40.0, 0.5, 0.0), (15.0, 0.5, 0.5)]
COURSE_SPEED = 2.0
"""m/s, above which a car's course over ground is its heading."""


class MagneticRecording(MemoryRecording):
    """IMU samples and magnetometer samples (stamps, values) that are already at hand."""

    def __init__(self, samples: dict[str, Samples], fields: dict[str, tuple[Array, Array]]) -> None:
        streams = [SideStream(MAGNETOMETER, name, *own, own[0]) for name, own in fields.items()]
        super().__init__(samples, "trial", streams)


class Track(NamedTuple):
    """What imu_array/data would carry, and the codes of the magnetometers' faults."""

    times: Array
    rotations: Rotation
    heading_sigmas: Array
    faults: list[tuple[str | None, str]]

    def errors(self, times: Array, true: Rotation) -> Array:
        """Return the errors (n, 3) as rotation vectors about east, north and up."""
        return np.asarray((Slerp(self.times, self.rotations)(times) * true.inv()).as_rotvec())

    def sigmas(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.heading_sigmas))


def align(recording: Recording, magnetometer: bool = True, given: Iterable[str] = ()) -> Track:
    parameters = Parameters(assignments=given)
    replay = Replay(recording, parameters, Stage.ALIGNMENT, magnetometer)
    aligner, rows = replay.aligner, []
    for stamp, *_ in replay.samples():
        rows.append((stamp / SECOND, *aligner.quat_nb, aligner.covariance[8] ** 0.5))
    table = np.array(rows)
    faults = [(f.sensor, f.code) for f in replay.magnetometer_findings() if f.fault]
    return Track(table[:, 0], Rotation.from_quat(table[:, [2, 3, 4, 1]]), table[:, 5], faults)


def _degrees(errors: Array) -> float:
    return math.degrees(rms(np.linalg.norm(errors, axis=1)))


class Trial:
    """One trial of BROAD. Its truth has the movement phases only."""

    def __init__(self, folder: Path) -> None:
        recording = open_recording(folder / "imu_1.csv")
        (self.samples,), (self.fields,) = recording.load().values(), recording.magnetometers()
        truth = np.loadtxt(folder / "truth.tum")
        self.times, self.true = truth[:, 0], Rotation.from_quat(truth[:, 4:])

    def ours(self, chip: SimulatedMagnetometer | None) -> Track:
        """Run with the recorded field as this chip would read it, or without a magnetometer."""
        fields = {"/mag": (self.fields.stamps, chip.distorted(self.fields.values))} if chip else {}
        return align(MagneticRecording({"/imu": self.samples}, fields), bool(chip))

    def vqf(self) -> Track:
        from vqf import VQF

        times = self.samples.stamps / SECOND
        period = float(np.diff(times).mean())
        inputs = (*np.hsplit(self.samples.values, 2), self.fields.values * 1e6)
        quats = VQF(period).updateBatch(*map(np.ascontiguousarray, inputs))["quat9D"]
        # It holds each rate for a whole period, so its output belongs half a period later.
        return Track(times + period / 2, Rotation.from_quat(quats[:, [1, 2, 3, 0]]), times * 0, [])

    def whole_error(self, track: Track, after: float = 0.0) -> float:
        """Return the RMS in degrees, from this many seconds of movement on."""
        return _degrees(track.errors(self.times, self.true)[self.times >= self.times[0] + after])

    def inclination_error(self, track: Track) -> float:
        estimated = Slerp(track.times, track.rotations)(self.times)
        ours, true = (each.inv().apply([0, 0, 1]) for each in (estimated, self.true))
        return _degrees(ours - true)

    def error_over_sigma(self, track: Track) -> float:
        return float(rms(track.errors(self.times, self.true)[:, 2] / track.sigmas(self.times)))


def compare_on_broad(folder: Path) -> None:
    results = {}
    for number in TRIALS:
        trial = Trial(folder / "broad_magnetic" / number)
        track = trial.ours(SimulatedMagnetometer())
        distorted = trial.ours(SimulatedMagnetometer(**random_iron(int(number)), axes=MPU_9250))
        results[number] = [
            trial.whole_error(track),
            trial.whole_error(trial.vqf()),
            trial.error_over_sigma(track),
            trial.inclination_error(track),
            trial.inclination_error(trial.ours(None)),
            trial.whole_error(distorted, after=40.0),
        ]
    results["mean"] = np.mean(list(results.values()), axis=0).tolist()
    head = ["broad_magnetic, deg", "whole error", "VQF", "heading over sigma", "inclination"]
    head += ["without magnetometer", "with iron, from 40 s"]
    print_table([head, *([name, *(f"{v:.2f}" for v in row)] for name, row in results.items())])


class Drive(NamedTuple):
    """The heading's error and sigma, in degrees, at these seconds of a simulated drive."""

    times: Array
    errors: Array
    sigmas: Array
    faults: list[tuple[str | None, str]]

    def at(self, time: float) -> tuple[float, float]:
        index = np.searchsorted(self.times, time)
        return float(self.errors[index]), float(self.sigmas[index])


def drive(
    seed: int, axes: Array = MPU_9250, sway: float = 0.0, event: str = "", imus: int = 3
) -> Drive:
    """Drive two full turns with iron. Then pass a "magnet", or draw a "current", or stop."""
    legs = TWO_TURNS + (AFTERWARDS if event else [(2.0, 0.5, 0.0)])
    path, seconds = ground_robot(legs, float(seed), sway), sum(leg[0] for leg in legs)
    count = 3 if event == "current" else 1
    chips = [SimulatedMagnetometer(**random_iron(3 * seed + k), axes=axes) for k in range(count)]
    level = np.array([math.cos(2.0 * seed), math.sin(2.0 * seed), 0.0])
    world = {}
    if event == "current":
        chips[0] = replace(chips[0], on_robot=electric_current_field(10e-6 * level, 40.0, 75.0))
    elif event == "magnet":
        world["in_world"] = magnet(path(np.array([45.0]))[0][0] + [0.0, 0.0, 0.6], 50 * level)
    fields = {
        f"/mag_{k + 1}": simulate_magnetometer(chip, path, seconds, 3 * seed + k, **world)
        for k, chip in enumerate(chips)
    }
    samples = simulate([SimulatedSensor()] * imus, path, seconds, seed).samples
    track = align(MagneticRecording(samples, fields))
    times = track.times - START / SECOND
    errors = (track.rotations * Rotation.from_euler("xyz", path(times)[1]).inv()).as_rotvec()[:, 2]
    return Drive(times, np.degrees(errors), np.degrees(track.heading_sigmas), track.faults)


def compare_on_robot(seeds: Iterable[int] = range(1, 11)) -> None:
    cases = {
        "the IMU's axes": {"axes": np.eye(3)},
        "MPU-9250's axes, no sway": {},
        "MPU-9250's axes, 1 deg of sway": {"sway": 0.035},
        "the same, with one IMU": {"sway": 0.035, "imus": 1},
        "three IMUs, past a magnet": {"sway": 0.035, "event": "magnet"},
        "three IMUs, a current at one of three": {"sway": 0.035, "event": "current"},
    }
    rows = [
        ["ground robot, worst seed", "after two turns, deg", "sigma", "error over sigma", "named"]
    ]
    for name, options in cases.items():
        drives = [drive(seed, **options) for seed in seeds]
        error, sigma = np.abs([each.at(TURNS_END) for each in drives]).max(axis=0)
        ratio = max(np.abs(each.errors / each.sigmas).max() for each in drives)
        named = sum({sensor for sensor, _ in each.faults} == {"/mag_1"} for each in drives)
        rows.append(
            [name, f"{error:.1f}", f"{sigma:.1f}", f"{ratio:.1f}", f"{named} of {len(drives)}"]
        )
    print_table(rows)


def against_course(folder: Path, given: Iterable[str] = ()) -> tuple[Array, Array]:
    """Return the heading less the course, and its sigma, in degrees, while the car is fast.

    It takes the IMU that has the magnetometer, and whose x axis points about forwards.
    """
    track, truth = (
        align(open_recording(folder / "imu_2.csv"), given=given),
        np.loadtxt(folder / "truth.tum"),
    )
    speeds = np.linalg.norm(np.gradient(truth[:, 1:3], truth[:, 0], axis=0), axis=1)
    inside = (truth[:, 0] > track.times[0]) & (truth[:, 0] < track.times[-1])
    truth = truth[inside & (speeds > COURSE_SPEED)]
    errors = track.errors(truth[:, 0], Rotation.from_quat(truth[:, 4:]))[:, 2]
    return np.degrees(errors), np.degrees(track.sigmas(truth[:, 0]))


def compare_on_car(folder: Path) -> None:
    rows = [
        ["car2, against the course", "error at the end, deg", "sigma", "worst error over sigma"]
    ]
    for number in ("02", "10"):
        errors, sigmas = against_course(folder / "car2" / number)
        values = errors[-1], sigmas[-1], np.abs(errors / sigmas).max()
        rows.append([number, *(f"{value:.1f}" for value in values)])
    print_table(rows)


def compare(folder: Path) -> None:
    compare_on_broad(folder)
    print()
    compare_on_robot()
    print()
    compare_on_car(folder)
