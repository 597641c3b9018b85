"""Notices an array frame whose x axis points up or down.

The nodes work in any frame. But robot_localization takes an IMU's mounting off its orientation by
subtracting Euler angles, and these are singular at a pitch of 90 degrees. For a mounting pitch p,
a small roll of the robot comes out 1 / cos(p) times too large; near 90 degrees the filter tumbles.

Over time, the mean specific force points up. So its x component gives the frame's usual pitch:
sin(p) = -mean(f_x) / |mean(f)|.
"""

import math
from collections.abc import Sequence

import numpy as np

from imu_array_ros.core.types import ACCEL, GRAVITY, SECOND, Array, Finding, Row

CODE = "vertical_x"
STEEP = math.radians(40.0)
"""From this pitch on, robot_localization's roll is wrong by more than 30%."""
SAMPLE_PERIOD = SECOND // 10
"""A mounting does not change quickly, so few samples are enough."""
FEWEST_SAMPLES = 30
"""Three seconds: a robot's own acceleration does not hide gravity for that long."""
LEAST_FORCE = 0.5
"""Of gravity. With a smaller mean, the array has been turned all ways and has no usual pitch."""


class FramePitch:
    """The mean specific force of the fused samples, since the array last changed its axes."""

    def __init__(self, gravity: float = GRAVITY) -> None:
        self._gravity = gravity
        self._force_sum, self._count = np.zeros(3), 0
        self._stamp = self._runs = 0

    def update(self, stamps: Sequence[int], rows: Sequence[Row] | Array, runs: int) -> None:
        """Take fused samples, and the `runs` of their continuity."""
        if runs != self._runs:
            self._force_sum, self._count, self._runs = np.zeros(3), 0, runs
        for i, stamp in enumerate(stamps):
            if abs(stamp - self._stamp) >= SAMPLE_PERIOD:
                self._stamp = stamp
                self._force_sum += rows[i][ACCEL]
                self._count += 1

    def findings(self) -> list[Finding]:
        if self._count < FEWEST_SAMPLES:
            return []
        force = self._force_sum / self._count
        pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
        if abs(pitch) < STEEP or np.linalg.norm(force) < LEAST_FORCE * self._gravity:
            return []
        direction = "up" if pitch < 0 else "down"
        message = (
            f"The x axis of the array frame points {direction}, {abs(math.degrees(pitch)):.0f} deg"
            " from level. The outputs are correct, but robot_localization gets a wrong tilt from an"
            " orientation in such a frame. If you use robot_localization, set"
            " frame_id to base_link and publish each sensor's frame on /tf_static. Or give each"
            " sensor's rotation_rpy relative to a level frame in a calibration_file, such as"
            f" [0.0, {math.copysign(math.pi / 2, pitch):.4f}, 0.0] for a sensor whose x axis points"
            f" straight {direction}, and make the joint from base_link level too."
        )
        return [Finding(None, CODE, message)]
