"""A text file as a table: its separator, its header if it has one, and its lines."""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, islice

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import open_text
from imu_array_ros.pipeline import inputs
from imu_array_ros.recordings.text.columns import QUANTITIES, Column, parse, unit_of
from imu_array_ros.recordings.text.numbers import Notation, is_number
from imu_array_ros.recordings.text.sources import Source

LONGEST_LINE = 65_536
LONGEST_PREAMBLE = 200
MOST_HEADER_CELLS = 20_000
PROBE = 400
"""The number of rows from which a layout is judged."""
CUT = "\0"
"""Stands for the line at which a file system left zeros after a power loss."""
_DELIMITERS = "\t;,| "
_ECHOED = (
    "header.stamp.sec header.stamp.nanosec frame_id"
    + " -" * 13
    + " angular_velocity.x angular_velocity.y angular_velocity.z"
    + " -" * 9
    + " linear_acceleration.x linear_acceleration.y linear_acceleration.z"
    + " -" * 9
).split()
"""'ros2 topic echo --csv' writes the fields of an Imu in their order, and no header."""


class NotATable(ImuArrayError):
    """The file holds no IMU data that could be recognised, so it may be something else."""


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _with_brackets_joined(words: list[str]) -> list[str]:
    """Where spaces separate the cells, 'Time (s)' is still one name."""
    cells: list[str] = []
    for word in words:
        is_unit = word[0] + word[-1] in ("()", "[]") and not is_number(word)
        if is_unit and cells and cells[-1][-1] not in ")]":
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _are_units(cells: list[str]) -> bool:
    """Tell whether this is a row of units, as some tables have below their names."""
    filled = [cell.strip().strip("[]") for cell in cells if cell.strip()]
    known = sum(any(unit_of(cell, role) for role in QUANTITIES) for cell in filled)
    return not _numbers(filled) and (known > 2 or known == len(filled) > 0)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    bare = [unit.strip().strip("[]") for unit in units] + [""] * len(names)
    return [f"{name} [{unit}]" if unit else name for name, unit in zip(names, bare, strict=False)]


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\n,;"\x1a\xa0')


def _unless_blank(before: str, cell: str) -> str:
    return cell.strip() or before


def _parsed(cells: list[str]) -> list[Column]:
    while cells and not cells[-1].strip():
        cells = cells[:-1]
    return [parse(index, cell) for index, cell in enumerate(cells)]


def has_columns_of(kind: inputs.InputKind, columns: list[Column]) -> bool:
    has_time = any(column.role == "time" for column in columns)
    return has_time and {column.key for column in columns}.issuperset(kind.needed_columns)


def _is_header(columns: list[Column]) -> bool:
    """Tell whether these names hold three axes of one quantity, or a time and another input."""
    if any(has_columns_of(kind, columns) for kind in inputs.KINDS):
        return True
    axes = {(c.role, c.axis) for c in columns if c.axis is not None and (c.role or not c.sensor)}
    return 3 in Counter(role for role, _ in axes).values()


class Table:
    """`columns` have no labels if there is no header. `preamble` is the text above the data."""

    def __init__(self, source: Source) -> None:
        self.path, self._source = source.path, source
        self.columns: list[Column] = []
        self.delimiter, self.header_line = ",", 0
        top = [
            item for item in islice(self._lines(), LONGEST_PREAMBLE + 20) if not _is_blank(item[1])
        ]
        if not (self._find_header(top) or self._find_numbers(top)):
            raise NotATable(
                f"{self.path} has no header that names gyro and accelerometer columns, and no table"
                f" of numbers, within the limit of its first {LONGEST_PREAMBLE} lines. Start it"
                " with the line t,wx,wy,wz,ax,ay,az."
            )
        above = [(at, line) for at, line in top if at < self.header_line]
        self.preamble = "".join(line for _, line in above)
        self.rows_above = [at for at, line in above if line[0] not in "#/" and self._is_row(line)]
        """The lines above the header that look like samples."""
        lines = [line for _, line in islice(self.data_lines(), PROBE)]
        self._notation = Notation(
            [self._cells(line) for line in lines],
            (self._cells(line) for _, line in self.data_lines()),
            self.delimiter,
        )
        self.probe = [self.split(line) for line in lines]
        self.count = len(lines)
        """About how many rows there are."""
        if len(lines) == PROBE:
            self.count = int(PROBE * max(1.0, self._size() / sum(map(len, lines))))

    def split(self, line: str) -> list[str]:
        """Return the cells of a line of data, without thousands separators."""
        cells = _split(line, self.delimiter)
        return self._notation.ungrouped(cells) if self._notation.may_be_grouped(line) else cells

    def _cells(self, line: str) -> list[str]:
        cells = _split(line, self.delimiter)
        return _with_brackets_joined(cells) if self.delimiter == " " else cells

    def _is_row(self, line: str) -> bool:
        cells = self._cells(line)
        return len(cells) >= len(self.columns) and 2 * _numbers(cells) >= len(self.columns)

    def _size(self) -> float:
        with open_text(self._source.text) as stream:
            return self._source.text.stat().st_size / (2 if "16" in stream.encoding else 1)

    def _lines(self) -> Iterator[tuple[int, str]]:
        at, in_zeros = 0, False
        with open_text(self._source.text) as stream:
            for line in iter(lambda: stream.readline(LONGEST_LINE), ""):
                if in_zeros:  # the rest of the line that was cut
                    in_zeros = line[-1] != "\n"
                    continue
                at += 1
                if in_zeros := line[-1] == "\0":
                    yield at, CUT
                elif len(line) == LONGEST_LINE and line[-1] != "\n":
                    raise NotATable(
                        f"{self.path}, line {at}, is over the limit of {LONGEST_LINE:,}"
                        " characters. Give a text file with one sample per line."
                    )
                else:
                    yield at, line.replace("\0", "?")

    def data_lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line of data with its number."""
        for item in islice(self._lines(), self.header_line, None):
            line = item[1]
            if line[0].isdigit() or not (_is_blank(line) or self._is_comment(line)):
                yield item

    def _is_comment(self, line: str) -> bool:
        """A spreadsheet's errors, such as #N/A and ####, start like a comment."""
        return line.startswith(("#", "//")) and not self._is_row(line)

    def _candidates(self, top: list[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        """Yield each line's place with its cells under each separator, and set that separator."""
        budget = MOST_HEADER_CELLS
        for place, (_, line) in enumerate(top):
            for self.delimiter in _DELIMITERS:
                if 1 <= line.count(self.delimiter) < budget:
                    budget -= line.count(self.delimiter)
                    yield place, self._cells(line.lstrip("#% ") if self.delimiter == " " else line)

    def _find_header(self, top: list[tuple[int, str]]) -> bool:
        for place, cells in self._candidates(top):
            if _numbers(cells) > len(cells) / 2 or not _is_header(_parsed(cells)):
                continue
            self.header_line, names = top[place][0], [c.strip().lower() for c in cells if c.strip()]
            above = self._cells(top[place - 1][1]) if place else []
            if len(set(names)) < len(names) - 1 and len(above) > len(cells) / 2:
                # A name above a group of columns may stand over its first column alone.
                groups = accumulate(above + [""] * len(cells), _unless_blank)
                cells = [
                    f"{a} {b}" if b.strip() else b for a, b in zip(groups, cells, strict=False)
                ]
            for at, line in top[place + 1 : place + 3]:
                below = [cell.strip().strip("[]") for cell in self._cells(line)]
                if _numbers(below) or line.startswith(("#", "//")):
                    break
                if any(below[1:]) and _are_units(below):
                    cells, self.header_line = _with_units(cells, below), at
                elif not any(below[1:]):  # pandas puts the name of its index there
                    cells[0], self.header_line = below[0], at
            self.columns = _parsed(cells)
            return True
        return False

    def _find_numbers(self, top: list[tuple[int, str]]) -> bool:
        """Find rows of numbers whose header, if there is one, means nothing to us."""
        for place, cells in self._candidates(top[:-1]):
            if min(_numbers(cells), _numbers(self._cells(top[place + 1][1]))) < 4:
                continue
            while not cells[-1].strip():
                cells.pop()
            above = self._cells(top[place - 1][1]) if place else []
            if place > 1 and _are_units(above):
                names = self._cells(top[place - 2][1])
                above = _with_units(names, above) if len(names) >= len(cells) else above
            self.header_line = top[place][0] - 1
            if sum(bool(c.strip()) for c in above) >= len(cells) - 1 and not _numbers(above):
                self.columns = _parsed(above)
            elif (
                len(cells) == len(_ECHOED)
                and cells[1].strip().isdigit()
                and not _numbers(cells[2:3])
            ):
                self.columns = _parsed([name.strip("-") for name in _ECHOED[:-1]] + ["covariance"])
            else:
                self.columns = [Column(index, "") for index in range(len(cells))]
            return True
        return False
