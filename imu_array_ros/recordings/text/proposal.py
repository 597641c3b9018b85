"""Flags for a table that was not understood. They are tried before they are suggested."""

import re
from copy import copy
from dataclasses import replace
from itertools import islice, product

import numpy as np

from imu_array_ros.core.types import GRAVITY, Array
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.text import choice
from imu_array_ros.recordings.text.clock import ticks_in
from imu_array_ros.recordings.text.columns import ACCEL_UNITS, WITHOUT_GRAVITY, Column
from imu_array_ros.recordings.text.layout import best_pairs, triads_of
from imu_array_ros.recordings.text.sensor import TextSensor
from imu_array_ros.recordings.text.table import Table

JUDGED_ROWS = 3000
MOST_COLUMNS = 200
BLOCK_ROWS = 10
"""Rows that are averaged before the turning of gravity is compared with a gyro."""
GRAVITY_TOLERANCE = 0.35
"""The log of the factor by which motion may change the usual size of an acceleration."""
SMALLEST_RATE = 2e-4
"""rad/s. The noise of a MEMS gyro exceeds this; a magnetic field in tesla does not."""
SLOWEST_GUESS = 2.0
"""Hz. Where a step fits two units of time, the one that gives at least this rate is suggested."""
_OTHER_QUANTITY = re.compile(r"debug|dbg|temp|euler|roll|pitch|yaw|quat|^q[wxyz\d]$|^pos", re.I)
_COUNTS = re.compile(r"raw|adc|lsb|count", re.I)


def _values(table: Table) -> Array:
    """Return the first rows as numbers, with 0 for a cell that is no number."""
    width = len(table.columns)
    rows = (table.split(line) for _, line in islice(table.data_lines(), JUDGED_ROWS))
    values = [[float(ticks_in(c) or 0) for c in row[:width]] for row in rows if len(row) >= width]
    return np.array(values).reshape(-1, width)


def _clocks(table: Table, values: Array) -> list[int]:
    """Return the columns that rise. One named as a time comes first, and a row count last."""
    steps = np.diff(values, axis=0)
    rises = ((steps < 0).mean(axis=0) < 0.02) & ((steps > 0).mean(axis=0) > 0.3)

    def order(index: int) -> tuple[bool, ...]:
        column = table.columns[index]
        is_other = bool(_OTHER_QUANTITY.search(column.label))
        return column.role != "time", is_other, bool(np.median(steps[:, index]) == 1)

    return sorted(np.flatnonzero(rises).tolist(), key=order)


def _triples(table: Table, free: list[Column], role: str) -> list[list[int]]:
    """Return the triad that the header names for this role, or else all runs of three columns."""
    named = [c for c in table.columns if c.role == role and c.rank < WITHOUT_GRAVITY]
    triples = [
        [column.index for column in sorted(named[i : i + 3], key=lambda c: c.axis or 0)]
        for i in range(len(named) - 2)
        if [column.axis for column in named[i : i + 3]] in ([0, 1, 2], [2, 1, 0])
    ]
    indices = {column.index for column in free if column.role in ("", role)}
    runs = [[i, i + 1, i + 2] for i in sorted(indices) if {i + 1, i + 2} <= indices]
    return triples or runs


def _oddness(table: Table, triple: list[int], values: Array) -> float:
    """Return a penalty for raw counts, and for three columns that do not look like one vector."""
    own, labels = values[:, triple], [table.columns[index].label for index in triple]
    is_whole = (own == own.round()).all(axis=0)
    are_counts = is_whole.any() or any(map(_COUNTS.search, labels))
    differing = sum(len(set(letters)) > 1 for letters in zip(*labels, strict=False))
    steps = np.abs(np.diff(own, axis=0))
    noise = np.array([np.median(axis[axis > 0]) for axis in steps.T])
    unlike_noise = float(np.log10(noise.max() / noise.min()))
    return 3.0 * are_counts + (differing > 1) + unlike_noise + 0.01 * triple[0]


def _block_means(vectors: Array) -> Array:
    """Average out vibration and noise."""
    length = min(BLOCK_ROWS, len(vectors))
    return vectors[: len(vectors) // length * length].reshape(-1, length, 3).mean(axis=1)


def _accel_unit(forces: Array) -> str | None:
    """Return the unit in which these have the size of gravity, if there is one."""
    size = float(np.median(np.linalg.norm(_block_means(forces), axis=1))) + 1e-12
    errors = {unit: abs(np.log(size * factor / GRAVITY)) for unit, factor in ACCEL_UNITS.items()}
    return next((unit for unit, error in errors.items() if error < GRAVITY_TOLERANCE), None)


def _accel_penalty(forces: Array) -> float:
    """An accelerometer's size is that of gravity, and is steady."""
    sizes = np.linalg.norm(_block_means(forces), axis=1) + 1e-12
    unit = _accel_unit(forces)
    error = abs(np.log(np.median(sizes) * ACCEL_UNITS[unit] / GRAVITY)) if unit else 1.0
    # Many vectors have a size near 1, but few are near 9.8 by chance.
    return float(5 * error + 2 * sizes.std() / sizes.mean() + (unit != "m/s2"))


def _gyro_penalty(rates: Array, forces: Array) -> float:
    """A gyro's usual value is small beside its swings, and gravity turns by up' = up x rate."""
    usual = np.median(rates, axis=0)
    swing = np.median(np.linalg.norm(rates - usual, axis=1)) + 1e-12
    steadiness = np.log10(1 + np.linalg.norm(usual) / swing)
    is_tiny = np.abs(rates).max() < SMALLEST_RATE
    rate, up = _block_means(rates), _block_means(forces)
    told, seen = np.cross(up[1:] + up[:-1], rate[1:] + rate[:-1]), np.diff(up, axis=0)
    agreement = (told * seen).sum() / (np.linalg.norm(told) * np.linalg.norm(seen) + 1e-30)
    return float(steadiness + 3 * is_tiny - 3 * agreement)


def _likeliest_triads(table: Table, values: Array, clocks: list[int]) -> list[list[int]]:
    """Return the columns of the gyro and of the accelerometer, or nothing."""
    free = [
        c
        for c in table.columns
        if c.index not in clocks
        and c.rank < WITHOUT_GRAVITY
        and not _OTHER_QUANTITY.search(c.label)
    ]

    def varying(triples: list[list[int]]) -> list[list[int]]:
        return [triple for triple in triples if np.ptp(values[:, triple], axis=0).all()]

    def penalty(pair: tuple[list[int], list[int]]) -> float:
        gyro, accel = pair
        odd = _oddness(table, gyro, values) + _oddness(table, accel, values)
        forces = values[:, accel]
        return odd + _accel_penalty(forces) + _gyro_penalty(values[:, gyro], forces)

    accels = varying(_triples(table, free, "accel"))
    accels.sort(key=lambda a: _accel_penalty(values[:, a]) + _oddness(table, a, values))
    pairs = product(varying(_triples(table, free, "gyro")), accels[:3])
    apart = [(gyro, accel) for gyro, accel in pairs if not set(gyro) & set(accel)]
    return list(min(apart, key=penalty)) if apart else []


def _reads(table: Table, options: ReadOptions) -> bool:
    trial = copy(table)
    try:
        trial.columns = choice.apply(options.columns, table)
        pairs = list(best_pairs(triads_of(trial)).values())
        return bool(pairs) and (
            TextSensor(*pairs[0], len(pairs) > 1, options).clock.period < 1e9 / SLOWEST_GUESS
        )
    except ImuArrayError:
        return False


def _spelt(triple: list[int]) -> str:
    first, second, third = (index + 1 for index in triple)
    is_run = (second, third) == (first + 1, first + 2)
    return f"{first}:{third}" if is_run else f"{first}+{second}+{third}"


def _suggestion(table: Table) -> str:
    if not 6 <= len(table.columns) <= MOST_COLUMNS or len(values := _values(table)) < 3:
        return ""
    clocks = _clocks(table, values)
    if not (triads := _likeliest_triads(table, values, clocks)):
        return ""
    gyro, accel = triads
    spec = f"gyro={_spelt(gyro)},accel={_spelt(accel)}"
    unit, rates = _accel_unit(values[:, accel]), values[:, gyro]
    if unit is None or (rates == rates.round()).all():
        if not (values[:, gyro + accel] % 1).any():
            return (
                f"Columns {_spelt(gyro)} look like a gyro's raw counts, and {_spelt(accel)} like an"
                " accelerometer's. Name the columns with --columns, and give the size of one count"
                " from the data sheet with --gyro-unit and --accel-unit."
            )
        return ""
    base = ReadOptions(accel_unit=None if unit == "m/s2" else unit)
    timings = [
        replace(base, columns=f"time={index + 1},{spec}", time_unit=time_unit)
        for index in clocks[:2]
        for time_unit in (None, "ms", "us", "ns")
    ]
    timings.append(replace(base, columns=spec, sample_rate=100.0))  # any rate serves for the trial
    for timing, gyro_unit in product(timings, (None, "deg/s")):
        if _reads(table, options := replace(timing, gyro_unit=gyro_unit)):
            return _as_sentence(options)
    return ""


def _as_sentence(options: ReadOptions) -> str:
    units = {"time": options.time_unit, "gyro": options.gyro_unit, "accel": options.accel_unit}
    flags = [f"--{name}-unit {unit}" for name, unit in units.items() if unit]
    rate = " It has no time column, so give its rate with --sample-rate HZ."
    return (
        f"{rate * bool(options.sample_rate)} Its numbers fit these flags, if they agree with the"
        f" logger: {' '.join([f'--columns {options.columns!r}', *flags])}"
    ).strip()


def advice(table: Table) -> str:
    """List the columns, and say how to name them."""
    general = "If it has both, name them with --columns, as docs/files.md describes."
    return f"{choice.listing(table)} {_suggestion(table) or general}"
