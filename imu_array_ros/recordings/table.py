"""One sensor's text file: finding its header, and reading its rows."""

import csv
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from imu_array_ros.core.types import Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import open_text
from imu_array_ros.recordings.columns import Column, Header
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.recordings.units import Clock, number, scales

LONGEST_LINE = 65_536
LONGEST_PREAMBLE = 200
MOST_HEADER_CELLS = 50_000
_PROBE = 400
_PROBLEMS = {
    "zeros": "all zeros",
    "not_finite": "not finite",
    "unreadable": "unreadable",
    "cut": "cut off, as by a power loss",
}


class NotATable(ImuArrayError):
    """The file has no header that names IMU columns."""


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


class Table:
    """Construction reads the header and the first rows, and refuses what cannot be read."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.bad_lines: dict[str, list[int]] = {}
        self.line = 0
        preamble = self._find_header()
        self._check_columns()
        lines = list(islice(self._data_lines(), _PROBE))
        probe = [_split(line, self._delimiter) for line in lines]
        probe = [cells for cells in probe if self._fits(cells) and self._is_numeric(cells)]
        if len(probe) < max(2, len(lines) / 2):
            raise ImuArrayError(
                f"{path} has too few rows of numbers that match its header on line"
                f" {self._header_line}. Check the separator and the decimal mark, or record longer."
            )
        self._check_numbers(probe, options)
        self.clock = Clock(path, self.header, preamble, probe, options)
        self._scales, self.assumed_units = scales(
            path, self.header, self.clock.maker, probe, options
        )
        self.count = int(len(lines) * max(1.0, self._size() / sum(map(len, lines))))
        if len(lines) < _PROBE:
            self.count = len(lines)

    def _size(self) -> float:
        with open_text(self.path) as stream:
            return self.path.stat().st_size / (2 if "16" in stream.encoding else 1)

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as stream:
            self.line = 0
            while line := stream.readline(LONGEST_LINE):
                self.line += 1
                if line.endswith("\0"):  # what a file system leaves after a power loss
                    self._note("cut")
                    return
                if len(line) == LONGEST_LINE and not line.endswith("\n"):
                    raise NotATable(
                        f"{self.path}, line {self.line}, is over the limit of {LONGEST_LINE:,}"
                        " characters. Give a text file with one sample per line."
                    )
                yield line.replace("\0", "?")

    def _data_lines(self) -> Iterator[str]:
        for line in islice(self._lines(), self._header_line, None):
            if line.strip(' \t\n,;"\x1a\xa0') and not line.startswith(("#", "//")):
                yield line

    def _find_header(self) -> str:
        preamble, budget = "", MOST_HEADER_CELLS
        for line in islice(self._lines(), LONGEST_PREAMBLE):
            for delimiter in "\t;,| ":
                if not 2 <= line.count(delimiter) < budget:
                    continue
                budget -= line.count(delimiter)
                header = Header(_split(line.lstrip("#% ") if delimiter == " " else line, delimiter))
                if header.recognised:
                    self.header, self._delimiter, self._header_line = header, delimiter, self.line
                    self._indices = [column.index for column in header.gyro + header.accel]
                    return preamble
            preamble += line
        raise NotATable(
            f"{self.path} has no header that names gyro and accelerometer columns in its first"
            f" {LONGEST_PREAMBLE} lines. Start it with the line t,wx,wy,wz,ax,ay,az."
        )

    def _check_columns(self) -> None:
        header = self.header
        if header.free_acceleration and not header.accel:
            raise ImuArrayError(
                f"{self.path} holds free acceleration only, with gravity removed, and no Acc or Gyr"
                " columns. Record in a mode with rate quantities, such as Custom Mode 5 or Rate"
                " Quantities, or export Acc and Gyr from an on-board recording."
            )
        for name, columns, example in (
            ("gyro", header.gyro, "Gyr_X or wx"),
            ("accelerometer", header.accel, "Acc_X or ax"),
        ):
            if not columns:
                raise ImuArrayError(
                    f"{self.path} has no {name} columns, such as {example}, for all three axes."
                    " Export them too, or leave this file out."
                )
        if header.repeated:
            raise ImuArrayError(
                f"{self.path} has more than one column for '{header.repeated}'. Keep one sensor,"
                " and one column per axis, in each file."
            )

    def _check_numbers(self, probe: list[list[str]], options: ReadOptions) -> None:
        """Refuse a column in a notation such as (0.5) or 1,000.0: skipping those would bias it."""

        def misspelt(column: Column) -> str:
            cells = [row[column.index].strip() for row in probe if len(row) > column.index]
            odd = [c for c in cells if math.isnan(number(c)) and any(map(str.isdigit, c))]
            return odd[0] if len(odd) > max(3, len(probe) / 10) else ""

        header = self.header
        columns = header.gyro + header.accel
        if not options.sample_rate and all(map(misspelt, header.times)):
            columns += header.times
        for column in columns:
            if cell := misspelt(column):
                other = ", or ignore it with --sample-rate HZ" if column in header.times else ""
                raise ImuArrayError(
                    f"{self.path}: column '{column.name}' has values such as '{cell[:40]}'. Save"
                    f" it as plain numbers, with no thousands separator{other}."
                )

    def _fits(self, cells: list[str]) -> bool:
        extra = cells[self.header.width :]
        return len(cells) > max(self._indices) and not (extra and "".join(extra).strip())

    def _is_numeric(self, cells: list[str]) -> bool:
        return any(math.isfinite(number(cells[index])) for index in self._indices)

    def _note(self, problem: str) -> None:
        lines = self.bad_lines.setdefault(problem, [])
        if len(lines) < 1000:
            lines.append(self.line)

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each stamp and SI sample. `line` is that of the one last yielded."""
        self.bad_lines = {}
        a, b, c, d, e, f = self._indices
        g, h, i, j, k, m = self._scales
        stamp_of, delimiter, earlier = self.clock.reader(), self._delimiter, ["", ""]
        for line in self._data_lines():
            cells = _split(line, delimiter)
            if line[-1] != "\n" and self._is_cut(cells, earlier):
                self._note("cut")
                return
            earlier = [earlier[1], line]
            stamp = stamp_of(cells) if self._fits(cells) else None
            if stamp is None:
                self._note("unreadable")
                continue
            try:
                gyro = float(cells[a]) * g, float(cells[b]) * h, float(cells[c]) * i
                row: Row = (*gyro, float(cells[d]) * j, float(cells[e]) * k, float(cells[f]) * m)
            except ValueError:
                row = [
                    number(cells[n]) * s for n, s in zip(self._indices, self._scales, strict=True)
                ]
            size = math.hypot(*row)
            if not 0 < size < math.inf:
                self._note("not_finite" if size else "zeros")
            yield stamp, row

    def _is_cut(self, cells: list[str], earlier: list[str]) -> bool:
        """Tell whether a last line with no line end stops short."""
        last = max(self._indices)
        if len(cells) != last + 1:
            return len(cells) <= last
        usual = [
            len(c[last].strip()) for c in (_split(e, self._delimiter) for e in earlier) if c[last:]
        ]
        return len(cells[last].strip()) < min(usual, default=0) * 0.6

    def problems(self) -> Iterator[tuple[str, str]]:
        for problem, lines in self.bad_lines.items():
            shown = ", ".join(map(str, lines[:5])) + (" and more" if lines[5:] else "")
            where = f"lines {shown} are" if lines[1:] else f"line {shown} is"
            yield (
                f"rows_{problem}",
                f"{self.path.name}: {where} {_PROBLEMS[problem]}, and left out.",
            )
