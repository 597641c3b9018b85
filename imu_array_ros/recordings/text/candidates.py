"""Which columns of a table that was not understood may be what, as far as their names go."""

import re
from collections import defaultdict
from os.path import commonprefix
from typing import NamedTuple

from imu_array_ros.recordings.text.columns import WITHOUT_GRAVITY, Column, unit_of

_OTHER_QUANTITY = re.compile(
    r"debug|dbg|temp|euler|roll|pitch|yaw|head(?!er)|course|orient|attitude|angle|quat|grav|dop"
    r"|pos|vel|speed|dist|odo|gps|gnss|latitude|longitude|altitude|press|baro|volt|current|batt"
    r"|motor|servo|pwm|torque|(?<![a-z])(?:lat|lon|lng|alt|rc|rpy|[qvp][wxyz\d])(?![a-z])",
    re.I,
)
_TURN_AXES = ("roll", "pitch", "yaw")
_RATE = re.compile(r"rate|vel|speed|dot|dps|(?:deg|rad|°)[/_]s", re.I)
_DEMANDED = re.compile(r"cmd|command|desired|target|demand|(?<![a-z])(?:des|sp|ref)(?![a-z])")
_ANGLE_UNIT = re.compile(r"deg(?:rees?)?|rad(?:ians?)?|[°º]")


class ColumnChoice(NamedTuple):
    """Three columns, in the order x, y, z. `is_named` if the header says what they measure."""

    indices: tuple[int, ...]
    is_named: bool


def names_something_else(column: Column) -> bool:
    """Tell whether a name that has no role for us has a meaning all the same."""
    return not column.role and bool(_OTHER_QUANTITY.search(column.label))


def _states_unit_of(column: Column, role: str) -> bool:
    unit = column.unit
    return bool(unit and unit_of(unit, role) and not _ANGLE_UNIT.fullmatch(unit))


def _may_be(column: Column, role: str) -> bool:
    if column.role:
        return column.role == role
    is_unit_right = not column.unit or _states_unit_of(column, role)
    return is_unit_right and not names_something_else(column)


def _rates_of_turn(columns: list[Column]) -> list[ColumnChoice]:
    """Find such as rollrate, pitchrate and yawrate, wherever they stand."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for column in columns:
        label = column.label.lower()
        is_rate = column.role == "gyro" or (not column.role and _RATE.search(label))
        for axis, word in enumerate(_TURN_AXES):
            if is_rate and word in label and not _DEMANDED.search(label):
                groups[label.replace(word, "")][axis] = column.index
    whole = (own for own in groups.values() if len(own) == 3)
    return [ColumnChoice((own[0], own[1], own[2]), True) for own in whole]


def _are_one_vector(run: list[Column]) -> bool:
    """Tell whether three names differ only in a running letter or number, if at all."""
    labels = [column.label.lower() for column in run]
    start, end = len(commonprefix(labels)), len(commonprefix([each[::-1] for each in labels]))
    marks = [label[start : len(label) - end] for label in labels]
    if all(mark.isdecimal() for mark in marks):
        first, second, third = map(int, marks)
    elif all(len(mark) == 1 for mark in marks):
        first, second, third = map(ord, marks)
    else:
        return len(set(labels)) == 1
    return second - first == third - second == 1


def _runs(columns: list[Column], role: str) -> list[ColumnChoice]:
    """Return each three neighbours whose names allow this role."""
    free = {column.index: column for column in columns if _may_be(column, role)}
    found = []
    for run in ([free[i], free[i + 1], free[i + 2]] for i in free if {i + 1, i + 2} <= free.keys()):
        axes = [column.axis for column in run]
        run.sort(key=lambda column: column.axis or 0)
        is_named = all(c.role == role or _states_unit_of(c, role) for c in run)
        if _are_one_vector(run) or (is_named and axes in ([0, 1, 2], [None] * 3)):
            found.append(ColumnChoice(tuple(column.index for column in run), is_named))
    return found


def candidates(columns: list[Column], role: str) -> list[ColumnChoice]:
    """Return what the header names as a gyro or an accelerometer, or else all that it allows."""
    measured = [column for column in columns if column.rank < WITHOUT_GRAVITY]
    turns = _rates_of_turn(measured) if role == "gyro" else []
    taken = {index for each in turns for index in each.indices}
    found = turns + _runs([column for column in measured if column.index not in taken], role)
    return [each for each in found if each.is_named] or found
