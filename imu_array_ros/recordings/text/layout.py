"""Which columns and rows of a table belong to which sensor."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from imu_array_ros.core.types import MAX_SENSORS
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.columns import DERIVED, WITHOUT_GRAVITY, Column, parse, unit_of
from imu_array_ros.recordings.text.numbers import number
from imu_array_ros.recordings.text.table import Table

RAREST_ID = 0.02
"""An id with fewer rows than this share of the commonest one's is a damaged line."""


class AmbiguousColumns(ImuArrayError):
    """Two columns claim one axis of a sensor."""


@dataclass(frozen=True)
class TriadColumns:
    """Three columns of a table, in the rows whose `id` column reads `value` if it has one."""

    table: Table
    columns: tuple[Column, ...]
    role: str
    sensor: str
    rank: float
    id: Column | None = None
    value: str = ""
    ids: frozenset[str] = frozenset()  # those of all sensors
    count: int = 0

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(map(str, (self.columns[0], self.columns[-1]))))

    def times(self) -> list[Column]:
        """Return the columns that may be its clock, the likeliest first."""
        columns, own = self.table.columns, self.columns[0].sensor
        others = {c.sensor for c in columns if c.axis is not None} - {own, ""}
        times = [c for c in columns if c.role == "time" and c.sensor not in others]
        # Behind another clock, T is more likely a temperature.
        return sorted(
            times,
            key=lambda c: (
                c.key == "t" and c is not times[0],
                c.sensor != own,
                bool(c.sensor),
                c.rank,
            ),
        )


def triads_of(table: Table, roles: tuple[str, ...] = ("gyro", "accel")) -> list[TriadColumns]:
    """Return every triad of a table that has one of these roles."""
    groups: dict[tuple[str, str, float], list[Column]] = defaultdict(list)
    for column in table.columns:
        if column.axis is not None and column.rank < DERIVED and column.role in ("", *roles):
            groups[column.role, column.sensor, column.rank].append(column)
    found = []
    for (role, sensor, rank), columns in groups.items():
        if len({c.axis for c in columns}) == 3 and (role or not sensor or sensor[0] == "/"):
            if len(columns) > 3:
                raise AmbiguousColumns(f"{table.path} has more than one column for {columns[3]}.")
            columns.sort(key=lambda column: column.axis or 0)
            found.append(TriadColumns(table, tuple(columns), role, sensor, rank))
    if found and (ids := _ids(table, found)):
        column, counts = ids
        found = [
            replace(_named(each, value), id=column, value=value, ids=frozenset(counts), count=count)
            for value, count in counts.items()
            for each in found
        ]
    found = [each if each.role else _named(each, table.path.stem) for each in found]
    return [_with_units(each) for each in found if each.role in roles and each.rank < DERIVED]


def _named(triad: TriadColumns, name: str) -> TriadColumns:
    """Apply an id or a file's name. Of bare x, y and z, it may also tell the quantity."""
    if triad.role:
        return replace(triad, sensor="_".join(filter(None, [name, triad.sensor])))
    parts = parse(0, triad.sensor or name)
    if parts.role not in ("gyro", "accel", "mag"):
        return replace(triad, rank=DERIVED)
    # Sensor Logger's plain accelerometer has gravity removed.
    is_phone = any(column.key == "secondselapsed" for column in triad.table.columns)
    free = is_phone and parts.role == "accel" and not parts.rank
    return replace(
        triad, role=parts.role, sensor=parts.sensor, rank=WITHOUT_GRAVITY if free else parts.rank
    )


def _with_units(triad: TriadColumns) -> TriadColumns:
    columns = (
        replace(c, unit=c.unit and (unit_of(c.unit, triad.role) or c.unit)) for c in triad.columns
    )
    return replace(triad, columns=tuple(columns))


def id_in(cells: list[str], column: Column) -> str:
    return cells[column.index].strip().lower() if len(cells) > column.index else ""


def _ids(table: Table, triads: list[TriadColumns]) -> tuple[Column, dict[str, int]] | None:
    """Return the column that tells sensors apart, with each one's number of rows."""
    named = [column for column in table.columns if column.role == "id"]
    others = [c for c in table.columns if not c.role and c.axis is None and len(triads) < 3]
    for column in named + [c for c in others if _takes_turns(table, c, triads[-1])]:
        counts: Counter[str] = Counter()
        # A column that surely names sensors is counted further, so that a refusal has their number.
        most = MAX_SENSORS * (100 if column.key.startswith(("sensor", "imu", "device")) else 4)
        for _, line in table.data_lines():
            counts[id_in(table.split(line), column)] += 1
            if len(counts) > most and len(counts) > counts.total() / 10:
                break  # it numbers the rows
        least = max(RAREST_ID * max(counts.values(), default=0), 2)
        common = {
            value: n
            for value, n in counts.items()
            if n > least and value not in ("", column.label.lower())
        }
        if len(common) > 1 and sum(common.values()) > counts.total() / 2:
            return column, dict(
                sorted(common.items(), key=lambda item: (len(item[0]) * item[0].isdigit(), item[0]))
            )
    return None


def _takes_turns(table: Table, column: Column, triad: TriadColumns) -> bool:
    """Tell whether a column of any name goes round a few values as sensors do that take turns."""
    rows = [
        cells
        for cells in table.probe
        if len(cells) > max(c.index for c in (column, *triad.columns))
    ]
    ids = [id_in(cells, column) for cells in rows]
    kinds = len(set(ids))
    if not 1 < kinds < len(ids) / 6 or sum(
        a == b for a, b in zip(ids, ids[kinds:], strict=False)
    ) < 0.8 * (len(ids) - kinds):
        return False
    if sum(a == b for a, b in pairwise(ids)) > len(ids) / 5:
        return False
    for time in triad.times()[:1]:
        if len({id_in(cells, time) for cells in rows}) * kinds < 1.2 * len(rows):
            return True
    values = np.nan_to_num(
        [[number(cells[c.index]) for c in triad.columns] for cells in rows]
    ).clip(-1e9, 1e9)
    near, far = (np.median(np.abs(values[n:] - values[:-n]).sum(axis=1)) for n in (kinds, 1))
    return bool(near < far / 2)


def best_pairs(triads: list[TriadColumns]) -> dict[str, tuple[TriadColumns, TriadColumns]]:
    """Return each sensor's best gyro and accelerometer. Two of a kind make a pair by any names."""
    best: dict[str, dict[str, TriadColumns]] = {"gyro": {}, "accel": {}}
    for triad in sorted(triads, key=lambda triad: triad.rank):
        if triad.rank < WITHOUT_GRAVITY:
            best[triad.role].setdefault(triad.sensor, triad)
    gyros, accels = best.values()
    if len(gyros) == len(accels) == 1 and list(gyros) != list(accels):
        return {"": (gyros.popitem()[1], accels.popitem()[1])}
    return {name: (gyro, accels[name]) for name, gyro in gyros.items() if name in accels}
