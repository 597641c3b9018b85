"""The bag of `navigate`: the poses, and /tf and a Path with which a viewer shows them."""

import math
from collections.abc import Iterable
from pathlib import Path

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.recordings.bag_writer import Write, bag_writer, rising
from imu_array_ros.wire import codec, poses, topics
from imu_array_ros.wire.odometry import OdometryWriter

TRANSFORM_PERIOD, PATH_PERIOD = SECOND // 50, SECOND
FIRST_SPACING, MOST_POSES = 0.05, 500
"""A path has a pose every so many m. Beyond this many poses, that spacing doubles. Each message
holds the whole path, so the bag would else grow with the square of the way."""


class _Path:
    """The track so far. It is written once a second if it has grown, and at the end."""

    def __init__(self, frame: str, write: Write) -> None:
        self._frame, self._write = frame, write
        self._poses: list[tuple[int, Solution]] = []
        self._spacing, self._due, self._has_grown = FIRST_SPACING, 0, False

    def add(self, time: int, stamp: int, now: Solution, is_last: bool = False) -> None:
        kept = self._poses
        if is_last or not kept or math.dist(now.position_n, kept[-1][1].position_n) > self._spacing:
            kept.append((stamp, now))
            self._has_grown = True
        if is_last or (self._has_grown and time >= self._due):
            self._write(
                f"/{topics.PATH}", poses.PATH_TYPE, time, poses.encode_path(self._frame, kept)
            )
            self._due, self._has_grown = time + PATH_PERIOD, False
        if len(kept) > MOST_POSES:
            self._poses, self._spacing = kept[::2], 2 * self._spacing


def write_track(
    path: Path, navigator: Navigator, settings: InsParameters, child: str, stamps: Iterable[int]
) -> None:
    """The navigator must hold the solution of each stamp when that is taken."""
    frames, clock = (settings.odom_frame, child), rising()
    odometry, due, last = OdometryWriter(navigator, *frames), 0, None
    with bag_writer(path) as write:
        track = _Path(settings.odom_frame, write)
        for stamp in stamps:
            time = clock(stamp)
            write(f"/{topics.ODOM}", codec.ODOMETRY_TYPE, time, odometry.encode(stamp))
            if last is None or time >= due:
                due, now = time + TRANSFORM_PERIOD, navigator.solution
                write(topics.TF, poses.TF_TYPE, time, poses.encode_transform(stamp, frames, now))
                track.add(time, stamp, now)
                last = stamp, now
        if last:
            track.add(time, *last, is_last=True)
