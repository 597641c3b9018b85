"""One sensor's samples, from the rows of one table or of two."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from imu_array_ros.core.fusion.intake.stream import GAP_PERIODS
from imu_array_ros.core.types import Finding, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.text import units
from imu_array_ros.recordings.text.clock import Clock, maker_of, ticks_in
from imu_array_ros.recordings.text.columns import Column
from imu_array_ros.recordings.text.layout import TriadColumns, id_in
from imu_array_ros.recordings.text.numbers import number
from imu_array_ros.recordings.text.table import CUT, PROBE
from imu_array_ros.recordings.text.time_unit import StampRange

LISTED_LINES = 5
_PROBLEMS = {
    "zeros": "all zeros, and left out.",
    "not_finite": "not finite, and left out.",
    "unreadable": "unreadable, and left out.",
    "cut": "cut off, as by a power loss, and left out.",
    "above_header": "above the header, and left out. Move the header to the top.",
    "unpaired": "left out, since the accelerometer has no samples around that time.",
    "backward": "earlier in time than a line above. Such rows are left out, unless the clock has"
    " started again. Sort the rows by time, or check the time column.",
}


@dataclass
class _BadLines:
    """The lines that have one problem. Each counts once, however often the table is read."""

    count: int = 0
    last: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, line: int) -> None:
        if line > self.last:
            self.count, self.last = self.count + 1, line
            if len(self.first) < LISTED_LINES:
                self.first.append(line)

    def __str__(self) -> str:
        listed = ", ".join(map(str, self.first))
        if self.count > len(self.first):
            return f"lines {listed} and more ({self.count:,} in all) are"
        return f"lines {listed} are" if self.count > 1 else f"line {listed} is"


class NoRows(ImuArrayError):
    """The columns are there, but the samples are not."""


def _are_blank(cells: list[str], indices: list[int]) -> bool:
    return all(cells[i].strip().lower() in ("", "nan") for i in indices if i < len(cells))


class RowStream:
    """One or two triads that share their rows. If the table is `shared`, blank rows are others'."""

    def __init__(
        self,
        triads: list[TriadColumns],
        shared: bool,
        options: ReadOptions,
        imus: StampRange | None = None,
    ) -> None:
        """`imus` is the time that the IMUs cover, if this is a stream beside them."""
        self.triads, self.table, self._shared = triads, triads[0].table, shared
        self._columns = [column for triad in triads for column in triad.columns]
        self._indices = [column.index for column in self._columns]
        self._last, self._width = max(self._indices), len(self.table.columns)
        self._bad_lines: dict[str, _BadLines] = {}
        for line in self.table.rows_above:
            self._bad_lines.setdefault("above_header", _BadLines()).add(line)
        self.line = 0
        rows = list(islice(self._cells(), PROBE))
        self.count = triads[0].count or self.table.count
        if shared and not triads[0].count:
            self.count = self.count * len(rows) // max(self.line - self.table.header_line, 1)
        self.probe = [cells for cells in rows if self._fits(cells) and self._is_numeric(cells)]
        if len(self.probe) < max(2, len(rows) / 2):
            raise NoRows(
                f"{self.table.path} has too few rows of numbers that match {triads[0]} on line"
                f" {self.table.header_line}. Check the separator and the decimal mark, or record"
                " longer."
            )
        self._check_numbers(options, is_imu=imus is None)
        self.maker = maker_of(self.table, self.probe)
        self.clock = Clock(triads[0], self.maker, self.probe, self.count, options, imus)
        self.units = [units.stated_units(triad, self.maker, options) for triad in triads]
        self._scales = [
            units.factor_of(unit, triad.role) if unit else 1.0
            for triad, own in zip(triads, self.units, strict=True)
            for unit in own
        ]

    @property
    def columns(self) -> list[Column]:
        """All that are read."""
        others = self.triads[0].id, self.clock.column, self.clock.nanoseconds
        return [*self._columns, *filter(None, others)]

    def _check_numbers(self, options: ReadOptions, is_imu: bool) -> None:
        """Refuse a column in a notation such as 5% or 2 g. To skip those cells would bias it."""

        def misspelt(index: int) -> str:
            cells = [row[index].strip() for row in self.probe if len(row) > index]
            odd = [c for c in cells if math.isnan(number(c)) and any(map(str.isdigit, c))]
            odd = [cell for cell in odd if ticks_in(cell) is None]
            return odd[0] if len(odd) > max(3, len(self.probe) / 10) else ""

        times = self.triads[0].times()
        needed = not options.sample_rate and all(misspelt(column.index) for column in times)
        for column in self._columns + times * needed:
            if cell := misspelt(column.index):
                other = ", or ignore it with --sample-rate HZ" * (is_imu and column in times)
                raise ImuArrayError(
                    f"{self.table.path}: column {column} has values such as '{cell[:40]}'. Save"
                    f" it as plain numbers{other}."
                )

    def _fits(self, cells: list[str]) -> bool:
        extra = cells[self._width :]
        return len(cells) > self._last and not (extra and "".join(extra).strip())

    def _is_numeric(self, cells: list[str]) -> bool:
        return any(math.isfinite(number(cells[index])) for index in self._indices)

    def note(self, problem: str) -> None:
        """Record a problem of the row that was read last."""
        self._bad_lines.setdefault(problem, _BadLines()).add(self.line)

    def _cells(self) -> Iterator[list[str]]:
        """Yield this stream's rows. `line` is that of the one last yielded."""
        first, split, indices = self.triads[0], self.table.split, self._indices
        earlier: tuple[list[str], list[str]] = [], []
        for at, line in self.table.data_lines():
            self.line, cells = at, split(line)
            if first.id and (value := id_in(cells, first.id)) != first.value and line != CUT:
                if value not in first.ids:
                    self.note("unreadable")
            elif line[-1] != "\n" and self._is_cut(cells, earlier):
                self.note("cut")
            elif not (self._shared and _are_blank(cells, indices)):
                earlier = earlier[1], cells
                yield cells

    def _is_cut(self, cells: list[str], earlier: tuple[list[str], ...]) -> bool:
        """Tell whether a last line with no line end stops short."""
        last = self._last
        if len(cells) != last + 1:
            return len(cells) <= last
        usual = [len(each[last].strip()) for each in earlier if each[last:]]
        return 0 < len(cells[last].strip()) + (not self._shared) / 2 < min(usual, default=0) * 0.6

    def rows(self) -> Iterator[tuple[int, Row]]:
        stamp_of, pairs = self.clock.reader(), list(zip(self._indices, self._scales, strict=True))
        for cells in self._cells():
            stamp = stamp_of(cells) if self._fits(cells) else None
            if stamp is None:
                self.note("unreadable")
                continue
            try:
                row = [float(cells[index]) * scale for index, scale in pairs]
            except ValueError:
                row = [number(cells[index]) * scale for index, scale in pairs]
            yield stamp, row

    def problems(self) -> list[Finding]:
        """Describe each kind of bad row that has been met so far."""
        return [
            Finding(
                None, f"rows_{problem}", f"{self.table.path.name}: {lines} {_PROBLEMS[problem]}"
            )
            for problem, lines in self._bad_lines.items()
        ]


class TextSensor:
    """Construction reads the first rows, and refuses what cannot be read."""

    def __init__(
        self, gyro: TriadColumns, accel: TriadColumns, shared: bool, options: ReadOptions
    ) -> None:
        self.path, self.triads = gyro.table.path, (gyro, accel)
        together = (gyro.table, gyro.value, gyro.times()[:1]) == (
            accel.table,
            accel.value,
            accel.times()[:1],
        )
        self.streams = [RowStream([gyro, accel], shared, options)] if together else []
        if not together or self._take_turns(self.streams[0].probe):
            self.streams = [RowStream([triad], True, options) for triad in self.triads]
        self.clock, self.count = self.streams[0].clock, self.streams[0].count
        self._units = [own for stream in self.streams for own in stream.units]
        self.assumed_units = not all(map(all, self._units))
        self.doubt = ""
        """What speaks against the units that the format has."""
        is_plain = self.streams[0].maker == "plain CSV" and not (
            options.gyro_unit or gyro.columns[0].unit
        )
        self._check_units(units.CHECKED_ROWS if self.assumed_units or is_plain else 2)

    def _take_turns(self, probe: list[list[str]]) -> bool:
        indices = [[column.index for column in triad.columns] for triad in self.triads]
        return sum(_are_blank(cells, each) for cells in probe for each in indices) > len(probe) / 3

    def _check_units(self, count: int) -> None:
        rows = list(islice(self.rows(), count))
        if len(rows) < 2:
            raise NoRows(
                f"{self.path} and {self.triads[1].table.path.name} have fewer than two readable"
                " times that both the gyro and the accelerometer cover. Give files of one"
                " recording."
            )
        samples = units.measurements(rows)
        if len(samples.stamps) < 3:
            return
        stated = [all(own) for own in self._units]
        units.check_unstated(
            samples, [str(t) for t in self.triads], stated, f"{self.path}: The columns"
        )
        if self._units[0][0] == "rad/s" and not self.assumed_units and units.gravity_lags(samples):
            doubt = units.gyro_doubt(samples)
            self.doubt = f"{self.path.name}: the rates are taken as rad/s, but {doubt}"

    @property
    def line(self) -> int:
        return self.streams[0].line

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yield each stamp and SI sample. `line` is that of the one last yielded."""
        for item in self._joined() if self.streams[1:] else self.streams[0].rows():
            size = math.hypot(*item[1])
            if not 0 < size < math.inf:
                self.streams[0].note("not_finite" if size else "zeros")
            yield item

    def _joined(self) -> Iterator[tuple[int, Row]]:
        """Interpolate the accelerometer to the gyro's stamps, but not across a gap."""
        forces, gap = self.streams[1].rows(), GAP_PERIODS * self.streams[1].clock.period
        before = after = next(forces, None)
        for stamp, rate in self.streams[0].rows():
            while after and after[0] < stamp:
                before, after = after, next(forces, None)
            if after and after[0] == stamp:
                yield stamp, [*rate, *after[1]]
            elif before and after and before[0] < stamp and after[0] - before[0] <= gap:
                share = (stamp - before[0]) / (after[0] - before[0])
                force = [a + share * (b - a) for a, b in zip(before[1], after[1], strict=True)]
                yield stamp, [*rate, *force]
            else:
                self.streams[0].note("unpaired")

    def taken(self) -> str:
        """Say what was taken for time, rates and accelerations."""
        parts = [f"time from {self.clock.text} ({1e9 / self.clock.period:.4g} Hz)"]
        for triad, own in zip(self.triads, self._units, strict=True):
            unit = own[0] or f"{units.si_unit(triad.role)} (assumed)"
            file = f" of {triad.table.path.name}" * (
                self.triads[0].table is not self.triads[1].table
            )
            parts.append(f"{triad.role} from {triad}{file} in {unit}")
        by_id = [f"sensors told apart by {self.triads[0].id}"] * bool(self.triads[0].id)
        joined = ["accel interpolated to the gyro's stamps"] * len(self.streams[1:])
        return ", ".join(by_id + parts + joined)
