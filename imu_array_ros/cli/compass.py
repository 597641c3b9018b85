"""What the commands print about the magnetometers and the heading."""

import math

from imu_array_ros.cli import common
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.recordings.replay import Fusion
from imu_array_ros.report.aids import magnetometer_table


def print_magnetometers(fusion: Fusion, summary: bool = True) -> None:
    """Print what is known of each magnetometer at the end, if any are used."""
    if fusion.magnetic:
        status = fusion.magnetic.array.status()
        common.print_table(magnetometer_table(status))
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
