"""Tables that hold something other than an IMU: odometry, a magnetometer, or true poses."""

from pathlib import Path

import numpy as np

from imu_array_ros.core.types import Finding
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import BinaryFile, topic_name
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.recordings.side_streams import TWIST_COLUMNS, MagneticFields, Twists, packed
from imu_array_ros.recordings.text.columns import GYRO_UNITS, SPEED_UNITS, Column, unit_of
from imu_array_ros.recordings.text.layout import Triad
from imu_array_ros.recordings.text.sensor import Stream
from imu_array_ros.recordings.text.sources import sources_in
from imu_array_ros.recordings.text.table import NotATable, Table

_POSE_KEYS = {"px", "tx", "posx", "positionx", "qw", "lat", "latitude"}


def other_content(table: Table, triads: list[Triad]) -> str:
    """Name what a table holds if that is evidently no part of an IMU."""
    roles = {column.role for column in table.columns} | {triad.role for triad in triads}
    keys = {column.key for column in table.columns}
    if "accel" in roles:
        return ""
    if "vx" in keys:  # its wx, wy and wz are not a gyro's
        return "odometry"
    if "gyro" in roles:
        return ""
    if "mag" in roles:
        return "a magnetometer"
    return "poses" if keys & _POSE_KEYS else ""


def _si_factor(column: Column, path: Path) -> float:
    role, units = ("speed", SPEED_UNITS) if column.key[0] == "v" else ("gyro", GYRO_UNITS)
    if not column.unit:
        return 1.0
    if unit := unit_of(column.unit, role):
        return units[unit]
    raise ImuArrayError(
        f"{path}: column {column} is in '{column.unit}'. Convert it to {' or '.join(units)}."
    )


def _twist_table(path: Path) -> Table:
    """Return the file's table, or the first sheet of a workbook, that has a time and a speed."""
    for source in sources_in(path):
        try:
            table = Table(source)
        except BinaryFile as refusal:
            raise ImuArrayError(f"{refusal} {refusal.format.conversion}") from refusal
        except NotATable:
            continue
        if any(c.key == "vx" for c in table.columns) and any(
            c.role == "time" for c in table.columns
        ):
            return table
    raise ImuArrayError(
        f"{path} has no columns t and vx. Start it with the line t,vx and give the time in"
        " seconds and the forward speed in m/s. The columns vy, vz and wz are optional."
    )


def read_twists(path: Path, options: ReadOptions) -> tuple[Twists, list[Finding]]:
    """Return a table's twists, which arrive at their stamps, and the problems of its rows."""
    table = _twist_table(path)
    by_key = {column.key: column for column in table.columns}
    columns = tuple(by_key[key] for key in TWIST_COLUMNS if key in by_key)
    group = Triad(table, columns, "twist", "", 0)
    try:
        stream = Stream([group], False, ReadOptions())
    except ImuArrayError:  # --time-unit is meant for the IMUs, so it counts only if it is needed
        stream = Stream([group], False, ReadOptions(time_unit=options.time_unit))
    zeros = [0.0] * len(columns)
    stamps, found, _, _ = packed(((t, row, zeros, t) for t, row in stream.rows()), len(columns))
    given = tuple(key in by_key for key in TWIST_COLUMNS)
    values = np.zeros((len(stamps), 6))
    values[:, given] = found * [_si_factor(column, path) for column in columns]
    name, variances = topic_name(path.stem), np.zeros(values.shape)
    twists = Twists(name, "", stamps, values, variances, stamps, "table", given)
    return twists, stream.problems()


def read_fields(
    triad: Triad, name: str, options: ReadOptions
) -> tuple[MagneticFields, list[Finding]]:
    """Return a magnetometer's fields, which arrive at their stamps, and its rows' problems."""
    stream = Stream([triad], True, options)
    samples = ((stamp, row, (0.0, 0.0, 0.0), stamp) for stamp, row in stream.rows())
    return MagneticFields(name, "", *packed(samples, 3)), stream.problems()
