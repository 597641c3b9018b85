"""Flags for a table that was not understood. They are tried before they are suggested."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice, product

import numpy as np

from imu_array_ros.core.types import Array
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.text import choice
from imu_array_ros.recordings.text.candidates import candidates, names_something_else
from imu_array_ros.recordings.text.clock import ticks_in
from imu_array_ros.recordings.text.columns import TIME_UNITS, Column
from imu_array_ros.recordings.text.evidence import Pair, accel_unit, are_counts, likeliest_pair
from imu_array_ros.recordings.text.layout import best_pairs, triads_of
from imu_array_ros.recordings.text.sensor import TextSensor
from imu_array_ros.recordings.text.table import Table

JUDGED_CELLS = 300_000
"""Enough to get past an opening rest, and few enough to read in a moment."""
MOST_COLUMNS = 200
SLOWEST_GUESS = 2.0
"""Hz. Where a step fits two units of time, the one that gives at least this rate is suggested."""


def _values(table: Table) -> Array:
    """Return the first rows as numbers, with 0 for a cell that is no number."""
    width = len(table.columns)
    rows = (table.split(line) for _, line in islice(table.data_lines(), JUDGED_CELLS // width))
    values = [[float(ticks_in(c) or 0) for c in row[:width]] for row in rows if len(row) >= width]
    return np.array(values).reshape(-1, width)


def _rising(table: Table, values: Array) -> list[Column]:
    steps = np.diff(values, axis=0)
    rises = ((steps < 0).mean(axis=0) < 0.02) & ((steps > 0).mean(axis=0) > 0.3)
    return [table.columns[index] for index in np.flatnonzero(rises)]


def _clocks(table: Table, values: Array) -> list[list[Column]]:
    """Return the columns that may hold the time, the likeliest first. A time may take two."""
    rising = _rising(table, values)
    named = [column for column in table.columns if column.role == "time"]
    parts = [column for column in table.columns if column.role == "nanoseconds"]
    pairs = [[s, ns] for s, ns in product(named, parts) if s.unit == "s" and s.sensor == ns.sensor]
    named += [column for column in parts if column in rising and not pairs]
    named.sort(key=lambda column: column not in rising)  # a coarse time is better than none
    unnamed = [
        column
        for column in rising
        if not (column.role or names_something_else(column))
        and np.median(np.diff(values[:, column.index])) != 1  # that counts the rows
    ]
    return pairs + [[column] for column in named + unnamed[:2]]


def _trials(table: Table, values: Array, base: ReadOptions) -> Iterator[tuple[ReadOptions, float]]:
    """Yield `base` with each way to tell the time, and the rate in Hz that it must give."""
    for clock in _clocks(table, values):
        timed = replace(base, columns=f"time={_spelt([c.index for c in clock])},{base.columns}")
        if clock[0].unit in TIME_UNITS:
            yield timed, 0.0
        else:
            for unit in (None, "ms", "us", "ns"):
                yield replace(timed, time_unit=unit), SLOWEST_GUESS
    yield replace(base, sample_rate=100.0), 0.0  # any rate serves for the trial


def _reads(table: Table, options: ReadOptions, slowest: float) -> bool:
    trial = copy(table)
    try:
        trial.columns = choice.apply(options.columns, table)
        pairs = list(best_pairs(triads_of(trial)).values())
        return bool(pairs) and (
            TextSensor(*pairs[0], len(pairs) > 1, options).clock.period * slowest < 1e9
        )
    except ImuArrayError:
        return False


def _spelt(indices: Sequence[int]) -> str:
    numbers = [index + 1 for index in indices]
    is_run = numbers == [numbers[0] + step for step in range(3)]
    return f"{numbers[0]}:{numbers[2]}" if is_run else "+".join(map(str, numbers))


def _suggestion(table: Table) -> str:
    if not 6 <= len(table.columns) <= MOST_COLUMNS:
        return ""
    if not all(candidates(table.columns, role) for role in ("gyro", "accel")):
        return ""
    if len(values := _values(table)) < 3:
        return ""
    rising = _rising(table, values)
    if not (pair := likeliest_pair([c for c in table.columns if c not in rising], values)):
        return ""
    gyro, accel = list(pair.gyro.indices), list(pair.accel.indices)
    if are_counts(values[:, gyro + accel]):
        return (
            f"Columns {_spelt(gyro)} look like a gyro's raw counts, and {_spelt(accel)} like an"
            " accelerometer's. Name the columns with --columns, and give the size of one count"
            " from the data sheet with --gyro-unit and --accel-unit."
        )
    unit = accel_unit(values[:, accel])
    if unit is None or are_counts(values[:, gyro]):
        return ""
    spec = f"gyro={_spelt(gyro)},accel={_spelt(accel)}"
    base = ReadOptions(columns=spec, accel_unit=None if unit == "m/s2" else unit)
    for (timing, slowest), gyro_unit in product(_trials(table, values, base), (None, "deg/s")):
        if _reads(table, options := replace(timing, gyro_unit=gyro_unit), slowest):
            return _caveats(table, pair, options) + _as_sentence(options)
    return ""


def _caveats(table: Table, pair: Pair, options: ReadOptions) -> str:
    text = "" if pair.is_confirmed else "Its motion does not show which columns are the gyro's. "
    if options.sample_rate:
        times = [column for column in table.columns if column.role == "time"]
        lack = f"Its column {times[0]} is no usable time" if times else "It has no time column"
        text += f"{lack}, so give its rate with --sample-rate HZ. "
    return text


def _as_sentence(options: ReadOptions) -> str:
    units = {"time": options.time_unit, "gyro": options.gyro_unit, "accel": options.accel_unit}
    flags = [f"--{name}-unit {unit}" for name, unit in units.items() if unit]
    return (
        "Its numbers fit these flags, if they agree with the logger:"
        f" {' '.join([f'--columns {options.columns!r}', *flags])}"
    )


def advice(table: Table) -> str:
    """List the columns, and say how to name them."""
    general = "If it has both, name them with --columns, as docs/files.md describes."
    return f"{choice.listing(table)} {_suggestion(table) or general}"
