"""The flag --columns: which columns of a table hold what."""

import re
from dataclasses import replace

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.columns import Column, unit_of
from imu_array_ros.recordings.text.table import NotATable, Table

EXAMPLE = "time=1,gyro=2:4,accel=5:7"
MOST_LISTED = 40
_SIZES = {"time": (1, 2), "counter": (1,), "id": (1,), "gyro": (3,), "accel": (3,), "mag": (3,)}


def listing(table: Table) -> str:
    first = table.probe[0] if table.probe else []
    names = [c.label or "".join(first[c.index : c.index + 1]).strip() for c in table.columns]
    shown = [f"{i} '{name[:40]}'" for i, name in enumerate(names[:MOST_LISTED], 1)]
    what = "columns are" if any(c.label for c in table.columns) else "first row is"
    return f"Its {what} {', '.join(shown)}{' and more' * (len(names) > MOST_LISTED)}."


def _index(reference: str, table: Table) -> int:
    for column in table.columns:
        if reference.strip().lower() in (str(column.index + 1), column.label.lower() or None):
            return column.index
    raise NotATable(
        f"{table.path} has no column '{reference}', which --columns names. {listing(table)}"
    )


def _entries(text: str, table: Table) -> list[tuple[str, list[int]]]:
    entries = []
    for entry in re.split(r",(?=\s*\w+\s*=)", text):
        role, _, value = (part.strip() for part in entry.partition("="))
        indices: list[int] = []
        if role in _SIZES and value not in ("", "none"):
            first, colon, last = value.partition(":")
            parts = [first, last] if colon else re.split("[+,]", value)
            indices = [_index(part, table) for part in parts]
            if colon:
                step = 1 if indices[0] < indices[1] else -1
                indices = list(range(indices[0], indices[1] + step, step))
        if len(indices) not in _SIZES.get(role, ()) and (role, value) != ("id", "none"):
            raise ImuArrayError(
                f"--columns has '{entry}'. Give time, counter and id one column, and gyro, accel"
                f" and mag three, as in '{EXAMPLE}' or 'gyro=gx+gy+gz'."
            )
        entries.append((role, indices))
    return entries


def apply(text: str, table: Table) -> list[Column]:
    """Return the columns with the roles that the flag gives. What it is silent on stays."""
    entries = _entries(text, table)
    given = {role for role, _ in entries}
    given |= {"time", "nanoseconds"} if given & {"time", "counter"} else set()
    columns = [
        Column(c.index, c.label, c.key, "unused", unit=c.unit)
        if c.role in given or ("id" in given and not c.role and c.axis is None)
        else replace(c, sensor="")
        if given & {"gyro", "accel"}
        else c
        for c in table.columns
    ]
    roles = [role for role, _ in entries]
    for place, (role, indices) in enumerate(entries):
        sensor = str(roles[: place + 1].count(role)) * (roles.count(role) > 1)
        for axis, index in enumerate(indices):
            old = table.columns[index]
            own = "nanoseconds" if role == "time" and axis else role
            unit = (
                old.unit and role not in ("counter", "id") and (unit_of(old.unit, role) or old.unit)
            )
            if indices[1:] and role == "time":
                unit = "ns" if axis else "s"
            triad = axis if _SIZES[role] == (3,) else None
            columns[index] = Column(index, old.label, old.key, own, sensor, triad, unit or None)
    return columns
