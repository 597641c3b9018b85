"""A table's clock and units: from the flags, else the header, else the format. Never a guess."""

import math
import re
from collections.abc import Callable
from decimal import Decimal, DecimalException
from itertools import count, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from imu_array_ros.core.types import GRAVITY, SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.columns import ACCEL_UNITS, GYRO_UNITS, TIME_UNITS, Column, Header
from imu_array_ros.recordings.recording import ReadOptions

PLAUSIBLE_RATES = (0.99, 8000.0)


def _tidy(cell: str) -> str:
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").strip(" \t\n'\xa0\x1a")


def number(cell: str) -> float:
    try:
        return float(_tidy(cell))
    except ValueError:
        return math.nan


def _series(probe: list[list[str]], column: Column) -> list[float]:
    values = (number(cells[column.index]) for cells in probe if len(cells) > column.index)
    return [value for value in values if math.isfinite(value)]


class Clock:
    """Turns a row into a stamp. `maker` is "dot", "mt", "paper", "plain" or "" for any other."""

    def __init__(
        self,
        path: Path,
        header: Header,
        preamble: str,
        probe: list[list[str]],
        options: ReadOptions,
    ) -> None:
        self._path = path
        self.column = next((c for c in header.times if len(_series(probe, c)) > 1), None)
        self._nanoseconds = (
            header.nanoseconds if self.column and "sec" in self.column.name else None
        )
        times = _series(probe, self.column) if self.column else []
        steps = [b - a for a, b in pairwise(times) if b > a]
        self.maker = _maker(header, preamble, self.column, median(steps or [0]))
        self.wrap = 0  # in ticks
        self.tick: Decimal  # in ns
        stated = re.search(
            r"(?:update|output|sample) ?rate:\W{0,20}([\d.,]{0,20}\d)", preamble, re.IGNORECASE
        )
        rate = options.sample_rate or (number(stated[1]) if stated else 0.0)
        if self.column is None or (options.sample_rate and not options.time_unit):
            if not rate > 0:
                raise ImuArrayError(
                    f"{path} has no time column and states no rate. Give it with --sample-rate HZ."
                )
            self.column, self._nanoseconds = header.by_name.get("packetcounter"), None
            self.tick, self.wrap = SECOND / Decimal(rate), 2**16 if self.column else 0
            self.period = SECOND / rate
            return
        if self._nanoseconds:
            steps = [1 / 100]
        elif len(steps) < len(times) / 20 and (any(times) or not steps):
            raise ImuArrayError(
                f"{path}: its time column does not advance; a spreadsheet may have rounded it."
                " Export it again, or ignore it with --sample-rate HZ."
            )
        if self.column.name == "sampletimefine" and not options.time_unit:
            self.tick, self.wrap = Decimal(1000 if self.maker == "dot" else 100_000), 2**32
        else:
            unit = options.time_unit or ("s" if self._nanoseconds else self.column.unit)
            self.tick = Decimal(TIME_UNITS[self._time_unit(unit, times[-1], median(steps))])
        self.period = median(steps) * float(self.tick)

    def _time_unit(self, stated: str | None, time: float, step: float) -> str:
        if stated in TIME_UNITS:
            return str(stated)
        if self.maker in ("plain", "paper") and step < 1.5:
            return "s"
        low, high = PLAUSIBLE_RATES
        fits = [u for u, tick in TIME_UNITS.items() if low < SECOND / (step * tick) < high]
        dates = [u for u, tick in TIME_UNITS.items() if 1e18 < time * tick < 2.2e18]
        choices = [unit for unit in dates if unit in fits] or fits
        if len(choices) != 1:
            raise ImuArrayError(
                f"{self._path}: its time column steps by {step:g}, in no stated unit. Give it with"
                " --time-unit s, ms, us or ns, or the rate with --sample-rate HZ."
            )
        return choices[0]

    def reader(self) -> Callable[[list[str]], int | None]:
        """Return a function for one pass over the rows. It gives None for an unreadable time."""
        column, tick, wrap, rows = self.column, self.tick, self.wrap, count()
        last: Decimal | None = None

        def read(cells: list[str]) -> int | None:
            nonlocal last
            if column is None:
                return int(next(rows) * tick)
            try:
                ticks = Decimal(_tidy(cells[column.index]))
                if not abs(ticks) < 2**62:
                    return None
                if wrap and last is not None:
                    ticks += round((last - ticks) / wrap) * wrap
                stamp = round(ticks * tick)
                if self._nanoseconds:
                    stamp += int(cells[self._nanoseconds.index])
            except (DecimalException, IndexError, ValueError, OverflowError):
                return None
            last = ticks
            return stamp if abs(stamp) < 2**62 else None

        return read


def _maker(header: Header, preamble: str, time: Column | None, step: float) -> str:
    names = header.by_name
    if "gyrx" in names and ("sampletimefine" in names or "packetcounter" in names):
        if re.search(r"devicetag|syncstatus", preamble, re.IGNORECASE):
            return "dot"
        if "//" in preamble:
            return "mt"
        if time is not None and time.name == "sampletimefine":
            return "dot" if step > 1200 else "mt"  # microseconds against tenths of a millisecond
    if "time" in names and "fx" in names and "wx" in names:
        return "paper"
    return "plain" if {"t", "wx", "ax"} <= set(names) or "angularvelocityx" in names else ""


def scales(
    path: Path, header: Header, maker: str, probe: list[list[str]], options: ReadOptions
) -> tuple[list[float], bool]:
    """Return the factors that take the six columns to SI, and whether SI was only assumed."""
    values = np.array(
        [[number(cells[c.index]) for c in header.gyro + header.accel] for cells in probe]
    )
    values = values[(np.abs(values) < 1e100).all(axis=1)]
    force = np.linalg.norm(values[:, 3:], axis=1)
    accel_doubt = len(values) > 0 and not GRAVITY / 2 < np.median(force) < 3 * GRAVITY
    # In rad/s, no MEMS gyro reads 40, nor is it this restless while the accelerometer is calm.
    gyro_doubt = len(values) > 1 and (
        np.median(np.abs(values[:, :3]).max(axis=1)) > 40
        or np.median(np.abs(np.diff(values[:, :3], axis=0)))
        > max(
            0.015,
            np.median(np.abs(np.diff(values[:, 3:], axis=0))) * GRAVITY / np.median(force + 1e-9),
        )
    )
    usual_gyro = "deg/s" if maker in ("dot", "paper") else "rad/s"
    result, assumed = [], False
    for columns, flag, given, units, usual, doubt in (
        (header.gyro, "--gyro-unit", options.gyro_unit, GYRO_UNITS, usual_gyro, gyro_doubt),
        (header.accel, "--accel-unit", options.accel_unit, ACCEL_UNITS, "m/s2", accel_doubt),
    ):
        for column in columns:
            unit = given or column.unit
            if (unit and unit not in units) or (not unit and not maker and doubt):
                cause = (
                    f"is in '{unit}'" if unit else f"states no unit, and does not look like {usual}"
                )
                raise ImuArrayError(
                    f"{path}: column '{column.name}' {cause}. Give its unit with {flag}"
                    f" {' or '.join(units)}."
                )
            assumed |= not unit and not maker
            result.append(units[unit or usual])
    return result, assumed
