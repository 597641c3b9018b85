"""Sensor poses from a tree of static transforms."""

from dataclasses import replace
from typing import Any

import numpy as np

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.types import Array


class FrameTree:
    def __init__(self) -> None:
        self.joints: dict[str, tuple[str, Array]] = {}
        """From each frame to its parent, and its pose (4, 4) in that."""

    def add_message(self, message: Any) -> None:
        """Add anything shaped like a geometry_msgs/TransformStamped."""
        t, q = message.transform.translation, message.transform.rotation
        if np.isfinite([t.x, t.y, t.z, q.w, q.x, q.y, q.z]).all():
            pose = _pose(mat_from_quat([q.w, q.x, q.y, q.z]), np.array([t.x, t.y, t.z]))
            parent = message.header.frame_id.lstrip("/")
            self.joints[message.child_frame_id.lstrip("/")] = parent, pose

    def _in_root(self, frame: str) -> tuple[str, Array]:
        frame, pose = frame.lstrip("/"), np.eye(4)
        for _ in self.joints:  # bounded, in case the tree has a loop
            if frame not in self.joints:
                break
            frame, step = self.joints[frame]
            pose = step @ pose
        return frame, pose

    def pose_of(self, frame: str, within: str) -> Array | None:
        """Return one frame's pose (4, 4) in another, if the tree joins them."""
        (root, pose), (other_root, origin) = self._in_root(frame), self._in_root(within)
        return np.linalg.inv(origin) @ pose if root == other_root else None

    def complete(self, calibration: Calibration, frames: dict[str, str], array: str) -> Calibration:
        """Give a pose to each sensor that the calibration gives none; `frames` has their frames.

        If the frame `array` is not in the tree, a calibrated sensor anchors it. Failing that, it
        has the first sensor's axes and lies at the centroid.
        """
        known = {*self.joints, *(parent for parent, _ in self.joints.values())}
        placed = {n: self._in_root(f) for n, f in frames.items() if f.lstrip("/") in known}
        if not placed:
            return calibration
        root, origin = self._in_root(array)
        if all(own_root != root for own_root, _ in placed.values()):
            anchors = [n for n in placed if n in calibration and calibration[n].has_pose]
            root, origin = placed[(anchors or list(placed))[0]]
            if anchors:
                anchor = calibration[anchors[0]]
                origin = origin @ np.linalg.inv(_pose(anchor.mat_bs, anchor.lever))
            else:
                places = [pose[:3, 3] for own_root, pose in placed.values() if own_root == root]
                origin = _pose(origin[:3, :3], np.mean(places, axis=0))
        result = dict(calibration)
        for name, (own_root, pose) in placed.items():
            sensor = calibration.get(name, SensorCalibration())
            relative = np.round(np.linalg.inv(origin) @ pose, 12)
            if own_root == root and not sensor.has_pose and (relative != np.eye(4)).any():
                rpy = rpy_from_mat(relative[:3, :3])
                result[name] = replace(sensor, rotation_rpy=rpy, position=relative[:3, 3])
        return result


def _pose(rotation: Array, position: Array) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation, position
    return pose
