"""Tables that hold something other than an IMU: odometry, a magnetometer, or true poses."""

from pathlib import Path

import numpy as np

from imu_array_ros.core.types import Finding
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import BinaryFile, topic_name
from imu_array_ros.pipeline.inputs import MAGNETOMETER, InputKind
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.side_streams import SideStream, packed
from imu_array_ros.recordings.text.columns import GYRO_UNITS, SPEED_UNITS, Column, unit_of
from imu_array_ros.recordings.text.layout import TriadColumns
from imu_array_ros.recordings.text.sensor import RowStream
from imu_array_ros.recordings.text.sources import sources_in
from imu_array_ros.recordings.text.table import NotATable, Table, has_columns_of
from imu_array_ros.recordings.text.time_unit import StampRange

UNITS = {"speed": SPEED_UNITS, "gyro": GYRO_UNITS}
_POSE_KEYS = {"px", "tx", "posx", "positionx", "qw", "lat", "latitude"}


def other_content(table: Table, triads: list[TriadColumns]) -> str:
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


def _si_factor(column: Column, quantity: str, path: Path) -> float:
    if not (column.unit and quantity):
        return 1.0
    if unit := unit_of(column.unit, quantity):
        return UNITS[quantity][unit]
    raise ImuArrayError(
        f"{path}: column {column} is in '{column.unit}'. Convert it to"
        f" {' or '.join(UNITS[quantity])}."
    )


def _table_of(kind: InputKind, path: Path) -> Table:
    """Return the file's table, or the first sheet of a workbook, that has the needed columns."""
    for source in sources_in(path):
        try:
            table = Table(source)
        except BinaryFile as refusal:
            raise ImuArrayError(f"{refusal} {refusal.format.conversion}") from refusal
        except NotATable:
            continue
        if has_columns_of(kind, table.columns):
            return table
    raise ImuArrayError(
        f"{path} has no columns t and {', '.join(kind.needed_columns)}. Start it with a line that"
        f" names {kind.layout}, and give them in seconds and SI units."
    )


def read_table(
    kind: InputKind, path: Path, options: ReadOptions, imus: StampRange
) -> tuple[SideStream, list[Finding]]:
    """Return a table's readings, which arrive at their stamps, and the problems of its rows."""
    table = _table_of(kind, path)
    by_key = {column.key: column for column in table.columns}
    columns = tuple(by_key[key] for key in kind.columns if key in by_key)
    group = TriadColumns(table, columns, kind.name, "", 0)
    stream = RowStream([group], False, ReadOptions(time_unit=options.time_unit), imus)
    stamps, found, _ = packed(((t, row, t) for t, row in stream.rows()), len(columns))
    factors = [_si_factor(column, kind.columns[column.key], path) for column in columns]
    values = np.zeros((len(stamps), len(kind.columns)))
    values[:, [key in by_key for key in kind.columns]] = found * factors
    return SideStream(kind, topic_name(path.stem), stamps, values, stamps), stream.problems()


def read_fields(
    triad: TriadColumns, name: str, options: ReadOptions, imus: StampRange | None
) -> tuple[SideStream, list[Finding]]:
    """The same for a magnetometer's columns. They are in tesla if they state a known unit.

    Without `imus`, their time is read as an IMU's would be.
    """
    stream = RowStream([triad], True, options, imus)
    arrays = packed(((stamp, row, stamp) for stamp, row in stream.rows()), 3)
    return SideStream(MAGNETOMETER, name, *arrays), stream.problems()
