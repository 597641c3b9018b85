"""Attitude and dead reckoning with NumPy arrays in and out. Import them from `api`."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imu_array_ros.core.types import Array, Finding, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.arrays import ArrayRecording, Series, stream_of
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.replay import Replay

Imus = Mapping[str, Series] | Recording
Magnetometers = Mapping[str, Series] | bool


@dataclass(frozen=True)
class Attitudes:
    """What imu_array/data would carry, one row for each stamp."""

    stamps: Array  # (n,) ns
    quaternions: Array  # (n, 4) x, y, z, w: from the array's axes to east, north, up
    sigmas: Array  # (n, 3) rad, about east, north and up
    values: Array  # (n, 6) rates and accelerations, less their biases
    findings: list[Finding]


@dataclass(frozen=True)
class Trajectory:
    """What imu_array/odom would carry, one row for each stamp, in east, north, up."""

    stamps: Array  # (n,) ns
    positions: Array  # (n, 3) m
    velocities: Array  # (n, 3) m/s
    quaternions: Array  # (n, 4) x, y, z, w
    sigmas: Array  # (n, 9) of the position, the velocity, and roll, pitch and yaw
    findings: list[Finding]


def estimate_attitude(
    imus: Imus,
    *,
    odometry: Series | None = None,
    magnetometers: Magnetometers = False,
    fixes: Series | None = None,
    **parameters: Any,
) -> Attitudes:
    """Fuse the IMUs and estimate their attitude, as `imu-array align` does.

    `imus` maps each sensor's name to (stamps, values): stamps (n,) in integer nanoseconds, and
    values (n, 6) in rad/s and m/s^2. It may also be a result of `open_recording`.
    `odometry` is (stamps, forward speeds (n,)) or (stamps, twists (n, 6)).
    `magnetometers` maps the name of an IMU to (stamps, fields (n, 3)). For a recording, it is True.
    `fixes` is (stamps, (n, 4)): latitude, longitude, altitude and sigma, in degrees and m. The last
    one or two may be left out. The heading then counts from east, once the motion has shown it.
    Any other keyword is a parameter of the nodes, such as `calibration_file`.
    """
    replay = _replay(
        Stage.ALIGNMENT, imus, magnetometers, {"odometry": odometry, "fixes": fixes, **parameters}
    )
    aligner = replay.aligner

    def rows() -> Iterator[tuple[int, Row]]:
        for stamp, values, variances, _ in replay.samples():
            values, _, quaternion = aligner.corrected(values, variances)
            yield stamp, (*quaternion, *aligner.covariance[::4], *values)

    stamps, (quaternions, variances, values) = _columns(rows(), (4, 3, 6))
    return Attitudes(stamps, quaternions, np.sqrt(variances), values, replay.findings())


def dead_reckon(
    imus: Imus,
    *,
    odometry: Series | None = None,
    magnetometers: Magnetometers = False,
    fixes: Series | None = None,
    **parameters: Any,
) -> Trajectory:
    """Fuse the IMUs, align them and dead-reckon, as `imu-array navigate` does.

    The arguments are those of `estimate_attitude`. Without odometry, the result starts after the
    first rest. With fixes it is what imu_array/map_pose would carry, from the first fix on.
    """
    replay = _replay(
        Stage.INS, imus, magnetometers, {"odometry": odometry, "fixes": fixes, **parameters}
    )
    navigator = replay.poses

    def rows() -> Iterator[tuple[int, Row]]:
        version, sigmas = None, []
        for stamp in replay.pose_stamps():
            if version != navigator.version:
                version, sigmas = navigator.version, navigator.sigmas().tolist()
            now = navigator.solution
            w, x, y, z = now.quat_nb
            yield stamp, (*now.position_n, *now.velocity_n, x, y, z, w, *sigmas)

    stamps, (positions, velocities, quaternions, sigmas) = _columns(rows(), (3, 3, 4, 9))
    return Trajectory(stamps, positions, velocities, quaternions, sigmas, replay.findings())


def _replay(
    last: Stage, imus: Imus, magnetometers: Magnetometers, keywords: dict[str, Any]
) -> Replay:
    """A keyword is an input of that name, or else a parameter."""
    series = {kind: keywords.pop(kind.keyword, None) for kind in inputs.with_flags()}
    parameters = Parameters()
    for name, value in keywords.items():
        parameters.set(name, str(value) if isinstance(value, Path) else value)
    if "topics" in keywords:
        raise ImuArrayError("Parameter 'topics' has no effect here. Give only the wanted IMUs.")
    parameters.check()
    recording = _recording(imus, magnetometers)
    given = (
        recording.adopted(stream_of(kind, own)) for kind, own in series.items() if own is not None
    )
    return Replay(recording, parameters, last, bool(magnetometers), given)


def _recording(imus: Imus, magnetometers: Magnetometers) -> Recording:
    if isinstance(imus, Recording) and isinstance(magnetometers, bool):
        return imus
    fields = {} if magnetometers is False else magnetometers
    if isinstance(imus, Mapping) and isinstance(fields, Mapping):
        return ArrayRecording(imus, fields)
    raise ImuArrayError(
        "Give 'imus' and any 'magnetometers' as dicts from a name to (stamps, values). Or give a"
        " result of open_recording, with magnetometers=True for the ones that it holds."
    )


def _columns(rows: Iterable[tuple[int, Row]], widths: Sequence[int]) -> tuple[Array, list[Array]]:
    """Return the stamps, and the rows cut into arrays of these widths."""
    stamps, numbers = array("q"), array("d")
    for stamp, row in rows:
        stamps.append(stamp)
        numbers.extend(row)
    table = np.asarray(numbers).reshape(len(stamps), -1)
    return np.asarray(stamps), np.split(table, np.cumsum(widths)[:-1], axis=1)
