"""A recording's track by each method: the array, one sensor alone, and the two yardsticks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import Calibration
from imu_array_ros.core.truth.plain import REST_MARGIN, plain, plain_headings, wheels_alone
from imu_array_ros.core.truth.track import Track, headings_of
from imu_array_ros.core.types import SECOND, Array, Message, Row, Samples
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import InsParameters, Parameters
from imu_array_ros.pipeline.inputs import ODOMETRY
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.recording import MemoryRecording, Recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.side_streams import SideStream

POSE_PERIOD = SECOND // 50
"""A track keeps one pose in this time."""
SIGMA_POSES = 10
"""Its sigmas are renewed after so many, since they cost more."""
SET_OUT, SET_TURNING = 0.02, 0.005
"""m and rad. With these, the opening rest is over."""


class Run(NamedTuple):
    track: Track  # of the odometry's own frame. Without odometry, it has no places
    position_sigmas: Array  # m, the root of the sum of both level variances
    heading_sigmas: Array  # rad, of the heading since the start
    replay: Replay  # at its end


class RecordedDrive:
    """A recording, with the parameters for the filters and the odometry that they name.

    It leaves out any fixes, since they would hide the errors that are to be seen.
    """

    def __init__(self, recording: Recording, parameters: Parameters) -> None:
        self.recording, self._parameters = recording, Parameters()
        self._parameters.by_node = {node: dict(own) for node, own in parameters.by_node.items()}
        source = parameters.of(InsParameters).odometry_topic
        self.twists: SideStream | None = recording.twists(source) if source else None
        self.leave_out("fix_topic", "publish_map_tf")
        if self.twists:
            self._parameters.set("base_frame", self.twists.frame or "base_link")

    def leave_out(self, *sources: str) -> None:
        """Empty these parameters."""
        for values in self._parameters.by_node.values():
            for name in sources:
                values.pop(name, None)

    def replay(self, magnetometer: bool = False, calibration: Calibration | None = None) -> Replay:
        last, given = (Stage.INS, [self.twists]) if self.twists else (Stage.ALIGNMENT, [])
        return Replay(self.recording, self._parameters, last, magnetometer, given, calibration)

    def alone(self, name: str, samples: Samples, array: Replay) -> Run | None:
        """Run the same filter on one sensor and the odometry. None: that gives no track."""
        recording = MemoryRecording({name: samples}, name)
        drive = RecordedDrive(recording, Parameters())
        drive._parameters.by_node = {
            node: dict(own) for node, own in self._parameters.by_node.items()
        }
        drive._parameters.by_node["virtual_imu"] = {"gravity": array.settings.gravity}
        drive.leave_out("motion_topic")
        drive.twists = self.twists and recording.adopted(self.twists)
        own = {name: array.calibration[name]} if name in array.calibration else {}
        try:
            return follow(drive.replay(calibration=own))
        except ImuArrayError:
            return None

    def yardsticks(self, samples: dict[str, Samples], array: Run) -> dict[str, Track]:
        """Return the plain method's track, and that of the wheels if they give a rate of turn.

        The plain method is given each gyro's unit and clock, and the end of the opening rest.
        """
        imus = []
        for sensor in array.replay.imu.learner.sensors:
            own, offset = samples[sensor.name], sensor.calibration.time_offset or 0.0
            matrix = sensor.calibration.gyro_matrix
            size = 1.0 if matrix is None else np.linalg.norm(matrix, 2)
            unit = (size if not 0.5 < size < 2 else 1.0) / sensor.mounting.scales[0]
            if not sensor.is_disabled:
                values = own.values * np.repeat([unit, 1.0], 3)
                imus.append(Samples(own.stamps + round(offset * SECOND), values))
        if self.twists is None:
            return {"plain": plain_headings(imus, _end_of_rest(array.track))}
        odometry, end = (self.twists.stamps, self.twists.values), _end_of_rest(array.track)
        start = max(odometry[0].min(), min(own.stamps.min() for own in imus if len(own.stamps)))
        tracks = {"plain": plain(imus, odometry, None if end is None else (end - start) / SECOND)}
        if np.nan_to_num(self.twists.values[:, list(ODOMETRY.columns).index("wz")]).any():
            tracks["wheels"] = wheels_alone(odometry)
        return tracks


def _end_of_rest(track: Track) -> int | None:
    """Return a stamp, if the track begins with a second of rest."""
    driven, turned = (np.abs(each - each[0]) for each in track[1:])
    has_moved = np.r_[((driven > SET_OUT) | (turned > SET_TURNING))[:-1], True]
    end = int(track.stamps[has_moved.argmax()])
    return end - round(REST_MARGIN * SECOND) if end - track.stamps[0] > SECOND else None


def follow(replay: Replay, messages: Iterable[Message] | None = None) -> Run:
    """Run a replay. If its clock starts again, the track ends there."""
    stamps: list[int] = []
    rows: list[Row] = []
    sigmas: Row = ()
    is_ins = replay.pipeline.last is Stage.INS
    results = replay.pose_stamps(messages) if is_ins else (s[0] for s in replay.samples(messages))
    for stamp in results:
        if stamps and stamp < stamps[-1] - SECOND:
            break
        if stamps and stamp - stamps[-1] < 0.9 * POSE_PERIOD:
            continue
        if len(stamps) % SIGMA_POSES == 0:
            sigmas = _sigmas(replay)
        if is_ins:
            (east, north, _), _, (w, x, y, z), *_ = replay.poses.solution
        else:
            east, north, (w, x, y, z) = np.nan, np.nan, replay.aligner.quat_nb
        stamps.append(stamp)
        rows.append((east, north, x, y, z, w, *sigmas))
    table = np.array(rows)
    track = Track(np.array(stamps), table[:, 0] + 1j * table[:, 1], headings_of(table[:, 2:6]))
    return Run(track, table[:, 6], table[:, 7], replay)


def _sigmas(replay: Replay) -> tuple[float, float]:
    if replay.pipeline.last is Stage.INS:
        pose = replay.poses.covariances().pose
        return (pose[0, 0] + pose[1, 1]) ** 0.5, pose[5, 5] ** 0.5
    variance, at_start = replay.aligner.covariance[8], replay.aligner.settings.initial_yaw_sigma**2
    return np.nan, (variance - at_start if variance >= at_start else variance) ** 0.5
