"""The bag of `navigate`: the poses, and /tf and a Path with which a viewer shows them."""

import math
from collections.abc import Iterable
from pathlib import Path

from imu_array_ros.core.navigation.output import frame_between
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.recordings.bag_writer import Write, bag_writer, rising
from imu_array_ros.recordings.replay import Replay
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


def write_track(path: Path, replay: Replay, settings: InsParameters, stamps: Iterable[int]) -> None:
    """The replay must hold the pose of each stamp when that is taken."""
    navigator, child = replay.navigator, settings.base_frame or replay.settings.frame_id
    odom, top = settings.odom_frame, settings.map_frame if navigator.fixes else settings.odom_frame
    writers = {topics.ODOM: OdometryWriter(navigator, odom, child)}
    if navigator.fixes:
        writers[topics.MAP_POSE] = OdometryWriter(replay.poses, top, child)
    clock, due, last = rising(), 0, None
    with bag_writer(path) as write:
        track = _Path(top, write)
        for stamp in stamps:
            time = clock(stamp)
            for topic, writer in writers.items():
                write(f"/{topic}", codec.ODOMETRY_TYPE, time, writer.encode(stamp))
            if last is None or time >= due:
                due, now = time + TRANSFORM_PERIOD, replay.poses.solution
                transforms = {(odom, child): navigator.solution}
                if navigator.fixes:
                    transforms[top, odom] = frame_between(now, navigator.solution)
                write(topics.TF, poses.TF_TYPE, time, poses.encode_transforms(stamp, transforms))
                track.add(time, stamp, now)
                last = stamp, now
        if last:
            track.add(time, *last, is_last=True)
