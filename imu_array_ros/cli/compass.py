"""What the commands print about the magnetometers and the heading."""

import math

from imu_array_ros.cli import common
from imu_array_ros.core.magnetic.status import Knowledge, MagnetometerStatus
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.recordings.replay import Fusion

COLUMNS = ["magnetometer", "axes", "hard iron, uT", "soft iron", "lag, ms", "heading sigma, deg"]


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


def print_magnetometers(fusion: Fusion, summary: bool = True) -> None:
    """Print what is known of each magnetometer at the end, if any are used."""
    if fusion.magnetic:
        status = fusion.magnetic.array.status()
        common.print_table([COLUMNS, *map(_row, status.magnetometers)])
        if summary:
            print(common.printable(status.summary))


def print_heading(fusion: Fusion, core: AidedFilter) -> None:
    """Say whether the filter's heading is absolute at the end, if magnetometers are used."""
    if not fusion.magnetic:
        return
    if core.magnetometer not in core.aids:
        print(common.printable(fusion.magnetic.array.status().summary))
        return
    status = core.magnetometer.status()
    sigma = math.degrees(float(status.values["heading_sigma"]))
    print(f"At the end, the heading has a sigma of {sigma:.1f} deg. {status.reason}")
