"""A table's clock: from the flags, else the header, else the format, else the size of its steps."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timezone
from decimal import Decimal, DecimalException
from itertools import count, pairwise
from statistics import median

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.text import choice
from imu_array_ros.recordings.text.columns import TIME_UNITS, Column
from imu_array_ros.recordings.text.layout import TriadColumns
from imu_array_ros.recordings.text.numbers import number, tidy
from imu_array_ros.recordings.text.table import Table
from imu_array_ros.recordings.text.time_unit import StampRange, Ticks, unit_beside_imus, unit_of_imu

_STATED_RATE = re.compile(r"(?:update|output|sampl(?:e|ing)) ?rate:\W{0,20}([\d.,]{0,20}\d)", re.I)
_DATE = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _])?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)(?:Z|[+-]\d\d:?\d\d)?",
    re.I,
)


def ticks_in(cell: str) -> Decimal | None:
    """Read a number, or a date or time of day as seconds."""
    try:
        if ":" in cell and (date := _DATE.fullmatch(tidy(cell))):
            y, m, d, hour, minute = (int(part or 0) for part in date.groups()[:5])
            start = datetime(y or 1970, m or 1, d or 1, hour, minute, tzinfo=timezone.utc)
            return int(start.timestamp()) + Decimal(date[6])
        ticks = Decimal(tidy(cell))
        return ticks if abs(ticks) < 2**62 else None
    except (DecimalException, ValueError, OverflowError):
        return None


def _series(probe: list[list[str]], column: Column) -> list[float]:
    values = (ticks_in(cells[column.index]) for cells in probe if len(cells) > column.index)
    return [float(value) for value in values if value is not None]


def _steps(times: list[float]) -> list[float]:
    """Return the steps forward, or none if these are no times."""
    steps = [b - a for a, b in pairwise(times) if b > a]
    back = sum(b < a for a, b in pairwise(times))
    return steps if back < 0.7 * len(steps) and (len(steps) >= len(times) / 20) else []


def maker_of(table: Table, probe: list[list[str]]) -> str:
    """Name the format if its header shows it, since a format settles the units."""
    keys = {column.key: column for column in table.columns}
    if "gyrx" in keys and keys.keys() & {"sampletimefine", "packetcounter", "counter"}:
        if re.search(r"devicetag|syncstatus", table.preamble, re.IGNORECASE):
            return "Xsens DOT"
        if "//" in table.preamble:
            return "MT Manager"
        if "sampletimefine" in keys and (steps := _steps(_series(probe, keys["sampletimefine"]))):
            # Microseconds against tenths of a millisecond.
            return "Xsens DOT" if median(steps) > 1200 else "MT Manager"
    marks = {
        "the paper's CSV": {"time", "fx", "wx"},
        "plain CSV": {"t", "wx", "ax"},
        "ArduPilot": {"timeus", "gyrx", "accx"},
        "PX4": {"timestamp", "gyrorad"},
    }
    if {"timestampsample", "deviceid"} <= keys.keys():
        return "PX4"
    if any(key.endswith("angularvelocityx") for key in keys):
        return "ROS"
    return next((maker for maker, names in marks.items() if names <= keys.keys()), "")


class Clock:
    """Turns a row into a stamp. `tick` and `period` are in ns, and `wrap` is in ticks.

    `probe` holds the first of about so many `rows`. `imus` is given if these are not an IMU's
    rows: it is the time that the IMUs cover.
    """

    def __init__(
        self,
        triad: TriadColumns,
        maker: str,
        probe: list[list[str]],
        rows: int,
        options: ReadOptions,
        imus: StampRange | None = None,
    ) -> None:
        self._table = table = triad.table
        self.wrap, self.nanoseconds = 0, None
        self.flag = ""
        """The flag that it follows, if any."""
        self.unit: str | None = None
        """Of a time in one column, unless the format fixes its tick."""
        present = [c for c in triad.times() if len(_series(probe, c)) > 1]
        parts = {c.sensor: c for c in table.columns if c.role == "nanoseconds"}
        pairs = [
            c
            for c in present
            if c.unit == "s"
            and c.sensor in parts
            and any(_series(probe, c) + _series(probe, parts[c.sensor]))
        ]
        lone = [c for c in parts.values() if not present and _steps(_series(probe, c))]
        usable = pairs + [c for c in present if _steps(_series(probe, c))] + lone
        self.column = next(iter(usable + present), None)
        keeps_its_time = options.time_unit or (imus and usable)
        if self.column is None or (options.sample_rate and not keeps_its_time):
            self._count_rows(probe, options.sample_rate)
            return
        if not usable:
            flags = ", name another with --columns time=NAME, or ignore it with --sample-rate HZ"
            raise ImuArrayError(
                f"{table.path}: its time column {self.column} does not advance; a spreadsheet may"
                f" have rounded it. Export it again{'' if imus else flags}."
            )
        times, self.text = _series(probe, self.column), str(self.column)
        if pairs:
            self.nanoseconds, self.tick = parts[self.column.sensor], Decimal(SECOND)
            self.text += f" and {self.nanoseconds}"
            times = [
                s + n / SECOND
                for s, n in zip(times, _series(probe, self.nanoseconds), strict=False)
            ]
        step = median(_steps(times) or [0.01])
        overriding = None if imus else options.time_unit  # the flag is meant for the IMUs
        if self.column.key == "sampletimefine" and not overriding:
            self.tick, self.wrap = Decimal(1000 if maker == "Xsens DOT" else 100_000), 2**32
        elif not pairs:
            is_date = any(":" in "".join(cells[self.column.index :][:1]) for cells in probe[:3])
            self.flag = "--time-unit" if overriding and not is_date else ""
            self.unit = "s" if is_date else overriding or self.column.unit
            if self.unit not in TIME_UNITS:
                ticks = Ticks(table, self.column, times, step, rows)
                if maker == "PX4":
                    self.unit = "us"
                elif imus:
                    self.unit = unit_beside_imus(ticks, imus, options.time_unit)
                else:
                    self.unit = unit_of_imu(ticks, maker)
            self.tick = Decimal(TIME_UNITS[self.unit])
            self.text += f" in {self.unit}"
        self.period = step * float(self.tick)

    def _count_rows(self, probe: list[list[str]], given: float | None) -> None:
        """Go by a rate. A counter shows the gaps, if it counts these samples and nothing else."""
        table, stated = self._table, _STATED_RATE.search(self._table.preamble)
        rate = given or (number(stated[1]) if stated else 0.0)
        if not 0 < rate < math.inf:
            raise ImuArrayError(
                f"{table.path} has no time column and states no rate. Give it with --sample-rate"
                f" HZ, or name the column with --columns time=NUMBER. {choice.listing(table)}"
            )
        self.column, self.tick, self.period = None, SECOND / Decimal(rate), SECOND / rate
        self.text, self.flag = "the rows' order", "--sample-rate" if given else ""
        for column in (c for c in table.columns if c.role == "counter"):
            counts = _series(probe, column)
            steps = _steps(counts)
            if steps and steps.count(median(steps)) > 0.7 * len(counts) - 1:
                self.column, self.text = column, f"the counter {column}"
                self.tick /= Decimal(median(steps))
                wraps_early = (
                    max(counts) < 256 and len(steps) < len(counts) - 1 and max(counts) > 250
                )
                self.wrap = 256 if wraps_early else 2**16 if max(counts) < 2**16 else 2**32
                return

    def reader(self) -> Callable[[list[str]], int | None]:
        """Return a function for one pass over the rows. It gives None for an unreadable time."""
        column, tick, wrap, rows = self.column, self.tick, self.wrap, count()
        last: Decimal | None = None

        def read(cells: list[str]) -> int | None:
            nonlocal last
            if column is None:
                return int(next(rows) * tick)
            try:
                if (ticks := ticks_in(cells[column.index])) is None:
                    return None
                if wrap and last is not None:
                    ticks += round((last - ticks) / wrap) * wrap
                stamp = round(ticks * tick)
                if self.nanoseconds:
                    stamp += round(number(cells[self.nanoseconds.index]))
            except (DecimalException, IndexError, ValueError, OverflowError):
                return None
            last = ticks
            return stamp if abs(stamp) < 2**62 else None

        return read
