"""The sources of `--truth`: a TUM file, a table of fixes, a topic, or two TF frames."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from imu_array_ros.core.geodesy import LocalFrame, are_places
from imu_array_ros.core.truth.track import Poses
from imu_array_ros.core.types import SECOND, Array, Row
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.text import open_text
from imu_array_ros.pipeline.inputs import FIX
from imu_array_ros.recordings.bag_messages import TF_TYPE, deserialiser, stamp_and_frame, xyz
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.wire.codec import ODOMETRY_TYPE

POSE_TYPES = (
    ODOMETRY_TYPE,
    *(f"geometry_msgs/msg/{name}Stamped" for name in ("Pose", "PoseWithCovariance", "Transform")),
)
FEWEST_POSES = 8
LAST_SECOND = 9e9
"""A later time does not fit into a stamp."""
SOURCES = (
    "a TUM file, a table of fixes, a topic of the bag (a pose, Odometry or NavSatFix), or two TF"
    " frames as map:base_link"
)

Stamped = tuple[int, Row]
"""A stamp, and a position followed by a quaternion (x, y, z, w)."""


def read_truth(recording: Recording, source: str) -> Poses:
    path = Path(source).expanduser()
    if path.is_file():
        recording.sources.append(path)
        poses = _of_fixes(recording, source) if _names_fixes(path) else _of_tum(path)
    elif not recording.storages:
        raise ImuArrayError(
            f"--truth {source} is not a file, and {recording.label} is not a bag, so it has no"
            " topics or frames. Give a TUM file or a table of fixes."
        )
    elif source.count(":") == 1:
        poses = _of_frames(recording, *(frame.lstrip("/") for frame in source.split(":")))
    else:
        poses = _of_topic(recording, source)
    poses = poses.clean()
    if len(poses.stamps) < FEWEST_POSES:
        raise ImuArrayError(
            f"The truth {source} has {len(poses.stamps)} usable poses, and {FEWEST_POSES} are"
            " needed. Record it throughout the drive."
        )
    return poses


# Files


def _names_fixes(path: Path) -> bool:
    with open_text(path) as file:
        lines = file.read(4096).lower().splitlines()
    return any(re.search(r"\blat(itude)?\b", line) for line in lines if not line.startswith("#"))


def _of_fixes(recording: Recording, source: str) -> Poses:
    fixes = recording.side_stream(FIX, source)
    fixes = fixes.only(are_places(*fixes.values.T[:2]) & ~np.isinf(fixes.values[:, 3]))
    geodetic = np.nan_to_num(fixes.values[:, :3])
    positions = LocalFrame(geodetic[0]).to_local(geodetic) if len(geodetic) else geodetic
    return Poses(fixes.stamps, positions, None)


def _of_tum(path: Path) -> Poses:
    """Lines above the first pose may be a header, and the last line may be cut off."""
    rows: list[list[float]] = []
    with open_text(path) as file:
        lines = [line.partition("#")[0].strip() for line in file]
    for number, line in enumerate(lines, 1):
        row: list[float] = []
        with suppress(ValueError):
            row = [float(cell.strip('"')) for cell in re.split(r"[\s,;]+", line.strip(",;"))]
        if len(row) in ((len(rows[0]),) if rows else (4, 8)) and abs(row[0]) < LAST_SECOND:
            rows.append(row)
        elif (row or (line and rows)) and number < len(lines):
            raise ImuArrayError(
                f"{path}, line {number}: this is no pose. Give 't x y z qx qy qz qw' or 't x y z'"
                " on each line, in seconds and metres, with decimal points."
            )
    if not rows:
        raise ImuArrayError(f"{path} has no line 't x y z qx qy qz qw'. Give {SOURCES}.")
    table = np.array(rows)
    stamps = np.round(table[:, 0] * SECOND).astype(np.int64)
    return Poses(stamps, table[:, 1:4], table[:, 4:] if table.shape[1] > 4 else None)


# Bags


def _types(recording: Recording) -> dict[str, str]:
    storages = recording.storages
    return {topic: kind for s in storages for topic, kind in s.types.items() if s.counts[topic]}


def _messages(recording: Recording, topics: list[str], kind: str) -> Iterator[tuple[int, Any]]:
    """Yield each message that can be read, with its time of arrival."""
    for storage in recording.storages:
        read = deserialiser(kind, storage.ros1)
        for _, arrival, data in storage.messages(topics):
            with suppress(Exception):  # rosbags has no one error for damaged bytes
                message = read(data)
                yield arrival, message


def _stamped(message: Any, arrival: int) -> Stamped:
    stamp = stamp_and_frame(message)[0] or arrival
    if hasattr(message, "transform"):
        position, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        position, q = pose.position, pose.orientation
    return stamp, (*xyz(position), *xyz(q), q.w)


def _poses(rows: list[Stamped]) -> Poses:
    table = np.reshape([row for _, row in rows], (-1, 7))
    return Poses(np.array([stamp for stamp, _ in rows], np.int64), table[:, :3], table[:, 3:])


def _of_topic(recording: Recording, name: str) -> Poses:
    types = _types(recording)
    known = {absolute(t): t for t in types if types[t] in (*POSE_TYPES, *FIX.message_types)}
    if (topic := known.get(absolute(name))) is None:
        raise ImuArrayError(
            f"--truth {name} is not a file, and {recording.label} has no poses or fixes on a topic"
            f" of that name. {suggestion(absolute(name), known) if known else f'Give {SOURCES}.'}"
        )
    if types[topic] in FIX.message_types:
        return _of_fixes(recording, name)
    messages = _messages(recording, [topic], types[topic])
    return _poses([_stamped(message, arrival) for arrival, message in messages])


def _of_frames(recording: Recording, world: str, body: str) -> Poses:
    """Follow the tree from each frame to its root, at the stamps of the busiest joint between."""
    topics = [t for t, kind in _types(recording).items() if kind == TF_TYPE and t.endswith("tf")]
    moving: dict[str, list[Stamped]] = defaultdict(list)
    parents = {child: parent for child, (parent, _) in recording.tree.joints.items()}
    for arrival, message in _messages(recording, topics, TF_TYPE) if topics else ():
        for each in message.transforms:
            child = each.child_frame_id.lstrip("/")
            parents[child] = each.header.frame_id.lstrip("/")
            moving[child].append(_stamped(each, arrival))

    chains = [_chain(frame, parents) for frame in (world, body)]
    if chains[0][-1] != chains[1][-1]:
        frames = sorted({*parents, *parents.values()})
        cure = f"It has {', '.join(frames[:12])}." if frames else "Record /tf and /tf_static too."
        raise ImuArrayError(f"The TF of {recording.label} does not join {world} to {body}. {cure}")
    of_world, of_body = (
        [f for f in own if f not in other] for own, other in (chains, chains[::-1])
    )
    joints = {frame: _poses(moving[frame]) for frame in of_world + of_body if frame in moving}
    if not joints:
        raise ImuArrayError(
            f"In {recording.label}, {body} is fixed to {world}. Name a frame of the world and one"
            " of the robot, as in map:base_link."
        )
    stamps = np.unique(max((each.stamps for each in joints.values()), key=len))
    stamps = stamps[stamps >= max(each.stamps.min() for each in joints.values())]

    def pose_of(chain: list[str]) -> Array:
        pose = np.tile(np.eye(4), (len(stamps), 1, 1))
        for frame in chain:
            is_moving = frame in joints
            step = (
                _interpolated(joints[frame], stamps)
                if is_moving
                else recording.tree.joints[frame][1]
            )
            pose = step @ pose
        return pose

    poses = np.linalg.inv(pose_of(of_world)) @ pose_of(of_body)
    return Poses(stamps, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat())


def _chain(frame: str, parents: dict[str, str]) -> list[str]:
    """Return a frame and its ancestors."""
    chain = [frame]
    while chain[-1] in parents and parents[chain[-1]] not in chain:
        chain.append(parents[chain[-1]])
    return chain


def _interpolated(joint: Poses, stamps: Array) -> Array:
    """Return a joint's poses (n, 4, 4). After its last one, that one holds."""
    assert joint.quaternions is not None
    is_pose = np.isfinite(joint.positions).all(axis=1) & (np.abs(joint.quaternions).max(axis=1) > 0)
    own, first = np.unique(joint.stamps[is_pose], return_index=True)
    if not len(own):
        raise ImuArrayError("A transform of the truth holds no numbers. Check its publisher.")
    kept = np.flatnonzero(is_pose)[np.r_[first, first[-1]]]  # the last twice, for a single pose
    times, at = (np.r_[own, own[-1] + 1000] - own[0]) / SECOND, (stamps - own[0]) / SECOND
    poses = np.tile(np.eye(4), (len(stamps), 1, 1))
    turning = Slerp(times, Rotation.from_quat(joint.quaternions[kept]))
    poses[:, :3, :3] = turning(at.clip(0.0, times[-1])).as_matrix()
    poses[:, :3, 3] = np.transpose([np.interp(at, times, axis) for axis in joint.positions[kept].T])
    return poses
