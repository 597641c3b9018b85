"""The flag --columns: reading it, and proposing one for a table that was not understood."""

import re
from dataclasses import replace

import numpy as np

from imu_array_ros.core.types import GRAVITY
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.columns import Column, unit_of
from imu_array_ros.recordings.text.table import NotATable, Table, number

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
                f"--columns has '{entry}'. Give time, counter and id one column, and gyro and accel"
                f" three, as in '{EXAMPLE}' or 'gyro=gx+gy+gz'."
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


def _proposal(table: Table) -> str:
    """Take a rising column for the time, and three whose length is steady for an accelerometer."""
    width = len(table.columns)
    rows = [
        [number(cell) for cell in cells[:width]] for cells in table.probe if len(cells) >= width
    ]
    if len(rows) < 3 or not 6 <= width < 500:
        return EXAMPLE
    values = np.nan_to_num(rows).clip(-1e30, 1e30)
    steps = np.diff(values, axis=0)
    rising = np.flatnonzero(((steps < 0).mean(axis=0) < 0.02) & ((steps > 0).mean(axis=0) > 0.3))
    free = [i for i in range(width) if i not in rising and steps[:, i].any()]
    starts: list[int] = []
    for i in free:
        if i + 1 in free and i + 2 in free and (not starts or i > starts[-1] + 2):
            starts.append(i)
    if len(starts) < 2:
        return EXAMPLE
    triads = np.stack([values[:, start : start + 3] for start in starts], axis=1)
    sizes = np.linalg.norm(triads, axis=2) + 1e-9
    typical, order = np.median(sizes, axis=0), 0.05 * np.arange(len(starts))
    from_gravity = np.abs(np.log(typical[:, None] / [GRAVITY, 1.0, 1000.0])).min(axis=1)
    accel = int(np.argmin(sizes.std(axis=0) / typical / 3 + np.minimum(from_gravity, 0.3) + order))
    # A gyro's mean is small beside its swings, which a magnetometer's is not.
    steadiness = np.linalg.norm(triads.mean(axis=0), axis=1) / sizes.mean(axis=0) + order
    steadiness[accel] = np.inf
    gyro, accel = starts[int(np.argmin(steadiness))], starts[accel]
    time = "".join(f"time={index + 1}," for index in rising[:1])
    return f"{time}gyro={gyro + 1}:{gyro + 3},accel={accel + 1}:{accel + 3}"


def advice(table: Table) -> str:
    return f"{listing(table)} Say which is which, perhaps with --columns '{_proposal(table)}'."
