"""The measurement that a GNSS fix gives. `fixes.follower` decides when it is made."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.error_model import EPS
from imu_array_ros.core.navigation.fixes.map_frame import (
    ANTENNA,
    DELAY,
    LAG,
    LASTING,
    YAW,
    MapFrame,
)
from imu_array_ros.core.navigation.fixes.scatter import FixErrors
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement
from imu_array_ros.core.navigation.states import turned_left
from imu_array_ros.core.rotations import about_vertical, skew
from imu_array_ros.core.types import Array

LEVEL, HEIGHT = slice(0, 2), slice(2, 3)


class LateFix(NamedTuple):
    """A fix, and what the filter has done since its stamp."""

    position_m: Array
    errors: FixErrors
    age: float  # s
    travel_n: Array
    turn: float  # rad
    velocity_n: Array  # at its stamp
    speeding_n: Array  # by how much the wheels' velocity has changed since, without its turning
    antenna_b: Array  # from the point whose position the filter holds


def measure_fix(ins: Ins, frame: MapFrame, fix: LateFix, axes: slice) -> Measurement:
    """The `LEVEL` part of a fix, or its `HEIGHT`. The residual is in the filter's axes.

    fix = to_map(position + mat_nb antenna + lag velocity - delay speeding)
          + lasting error + new error
    """
    values, columns = frame.values, frame.columns
    mat_nb, mat_nm = about_vertical(-fix.turn) @ ins.mat_nb, about_vertical(-frame.yaw)
    antenna_n = mat_nb @ (fix.antenna_b + values[ANTENNA])
    ahead_n = antenna_n + values[LAG] * fix.velocity_n - values[DELAY] * fix.speeding_n
    expected_m = frame.to_map(ins.strapdown.position_n - fix.travel_n + ahead_n) + values[LASTING]

    rows = frame.position_rows(fix.travel_n, fix.age)
    rows[:, EPS] -= skew(ahead_n)
    rows[:, columns[YAW]] += turned_left(ahead_n)
    rows[:, columns[LASTING]], rows[:, columns[ANTENNA]] = mat_nm, mat_nb
    rows[:, columns[LAG]], rows[:, columns[DELAY]] = fix.velocity_n, -fix.speeding_n
    noise = np.diag([fix.errors.new, fix.errors.new, fix.errors.new_up]) ** 2
    return Measurement(
        rows[axes], (mat_nm @ (expected_m - fix.position_m))[axes], noise[axes, axes]
    )
