"""What the odometry, the fixes and the magnetometers have shown, for report and terminal."""

import math

from imu_array_ros.core.geodesy import datum_text
from imu_array_ros.core.magnetic.status import CompassStatus, Knowledge, MagnetometerStatus
from imu_array_ros.core.navigation.fixes.fixes import Fixes
from imu_array_ros.core.navigation.wheels.status import OdometryStatus

COLUMNS = ["magnetometer", "axes", "hard iron, uT", "soft iron", "lag, ms", "heading sigma, deg"]


def odometry_text(status: OdometryStatus) -> str:
    used = f"{status.used_share:.0%} of the odometry was used."
    if status.axes_source == "unknown":
        return f"{used} Its axes are not known yet. They show when the robot changes its speed."
    angles = " ".join(f"{math.degrees(angle):.1f}" for angle in status.array_rpy)
    place = " ".join(f"{length:.2f}" for length in status.array_position)
    return (
        f"{used} It reads {status.scale:.3f} times the speed that the IMUs feel,"
        f" {status.delay:.2f} s late, with an error of {status.error:.2g} m/s. In its frame, the"
        f" array has roll, pitch and yaw {angles} deg and lies at {place} m ({status.axes_source})."
    )


def fix_text(fixes: Fixes, has_wheels: bool) -> str:
    pose, local, lessons = fixes.pose(), fixes.reception.local, fixes.lessons()
    if pose is None or local is None:
        return f"No fix was used. {fixes.status().reason}"
    text = f"The map's datum is {datum_text(local.datum)}."
    if lessons is None:
        return f"{text} The heading on it is not known at the end."
    text += (
        " At the end, the heading on it has a sigma of"
        f" {math.degrees(pose.covariance_n[5, 5] ** 0.5):.1f} deg. By the fixes, the gyros' gain is"
        f" {lessons.gain:.3f} +- {lessons.gain_sigma:.3f}"
    )
    scale = f", and the wheels' scale {lessons.scale:.3f} +- {lessons.scale_sigma:.3f}"
    return f"{text}{scale * has_wheels}."


def _row(magnetometer: MagnetometerStatus) -> list[str]:
    if magnetometer.knowledge is Knowledge.NOTHING:
        return [magnetometer.name, *["unknown"] * (len(COLUMNS) - 1)]
    return [
        magnetometer.name,
        " ".join(magnetometer.axes),
        " ".join(f"{value * 1e6:.1f}" for value in magnetometer.hard_iron),
        f"{magnetometer.soft_iron:.1%}",
        f"{magnetometer.lag * 1e3:.0f}",
        f"{math.degrees(magnetometer.heading_sigma):.1f}",
    ]


def magnetometer_table(status: CompassStatus) -> list[list[str]]:
    """Return a row for each magnetometer, below a head."""
    return [COLUMNS, *map(_row, status.magnetometers)]
