"""A triad's unit: from the flags, else the header, else the format. Physics checks the rest."""

import math
import re
from collections.abc import Sequence

import numpy as np

from imu_array_ros.core.types import ACCEL, GRAVITY, GYRO, SECOND, Array, Row, Samples
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.text.columns import ACCEL_UNITS, FIELD_UNITS, GYRO_UNITS, unit_of
from imu_array_ros.recordings.text.layout import TriadColumns

UNITS = {"gyro": GYRO_UNITS, "accel": ACCEL_UNITS, "mag": FIELD_UNITS}
IN_DEGREES = ("Xsens DOT", "the paper's CSV")
CHECKED_ROWS = 8000
"""Rows that units are checked on. A robot may well rest during the first thousands."""
FASTEST_RATE = 40.0
"""rad/s. No MEMS gyro reads more."""
TURN_WINDOW, BRISK_TIPPING, UNEXPLAINED = 0.25, 1.0, 0.2
"""If the gyro tips by more than this many rad/s over windows of this many seconds, and gravity
turns by less than this share of that, the rates are not in rad/s."""


def factor_of(given: str, role: str) -> float:
    """Read a flag's unit. A number before it is the size of a converter's count, as in 0.061mg."""
    match = re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)?[ *]?(.+)", given)
    factor = float(match[1] or 1) * UNITS[role].get(match[2], 0.0) if match else 0.0
    if not 0 < factor < math.inf:
        raise ImuArrayError(
            f"--{role}-unit is '{given}'. Give {' or '.join(UNITS[role])}; for raw counts, put the"
            " size of one count before the unit, as in 0.061mg."
        )
    return factor


def _in_comment(triad: TriadColumns) -> str | None:
    """Find a remark such as 'gyro in deg/s' above the header."""
    gap = r"[\s:=(\[]{1,4}"
    pattern = (
        triad.role[:3] + rf"[a-z]{{0,12}}(?:{gap}(?:in|units?)\b)?{gap}([^\s,;\"')\]]{{1,20}})"
    )
    found = re.findall(pattern, triad.table.preamble.lower())
    return next(filter(None, (unit_of(text, triad.role) for text in found)), None)


def stated_units(triad: TriadColumns, maker: str, options: ReadOptions) -> list[str | None]:
    """Return the three columns' units, as far as anything states them."""
    if triad.role not in ("gyro", "accel"):  # a magnetometer may be in any unit
        return [c.unit if c.unit in UNITS.get(triad.role, ()) else None for c in triad.columns]
    if given := options.gyro_unit if triad.role == "gyro" else options.accel_unit:
        return [given] * 3
    for column in triad.columns:
        if column.unit and column.unit not in UNITS[triad.role]:
            raise ImuArrayError(
                f"{triad.table.path}: column {column} is in '{column.unit}'. Give its unit with"
                f" --{triad.role}-unit {' or '.join(UNITS[triad.role])}, with any factor before it,"
                " as in 0.001deg/s."
            )
    usual = "deg/s" if triad.role == "gyro" and maker in IN_DEGREES else si_unit(triad.role)
    return [c.unit or _in_comment(triad) or (usual if maker else None) for c in triad.columns]


def si_unit(role: str) -> str:
    return next(iter(UNITS[role]))


def measurements(rows: Sequence[tuple[int, Row]]) -> Samples:
    """Return the stamped rows without those that are all zeros or not finite."""
    stamps = np.array([stamp for stamp, _ in rows])
    values = np.array([row for _, row in rows]).reshape(-1, 6)
    sane = (np.abs(values) < 1e100).all(axis=1) & values.any(axis=1)
    return Samples(stamps[sane], values[sane])


def check_unstated(samples: Samples, labels: list[str], stated: list[bool], subject: str) -> None:
    """Refuse a gyro or an accelerometer whose unit is not `stated`, unless it fits SI."""
    doubts = gyro_doubt(samples), accel_doubt(samples.values)
    refusals = [
        f"{label} state no unit, and {doubt}"
        for label, is_stated, doubt in zip(labels, stated, doubts, strict=True)
        if doubt and not is_stated
    ]
    if refusals:
        raise ImuArrayError(f"{subject} {' Also, '.join(refusals)}")


def accel_doubt(values: Array) -> str:
    """Say why these accelerations cannot be in m/s^2, with the cure; or nothing."""
    size = float(np.median(np.linalg.norm(values[:, ACCEL], axis=1)))
    if GRAVITY / 2 < size < 3 * GRAVITY:
        return ""
    fits = [unit for unit, factor in ACCEL_UNITS.items() if 0.7 < size * factor / GRAVITY < 1.4]
    cure = "Log the acceleration with gravity included, or pass --accel-unit"
    if fits:
        cure = f"Pass --accel-unit {fits[0]}"
    elif size > GRAVITY:
        cure = (
            f"If they are raw counts, pass the size of one: about --accel-unit {1e3 / size:.3g}mg"
        )
    return f"their usual size is {size:.3g}, not the 9.8 m/s^2 of gravity. {cure}."


def gravity_lags(samples: Samples) -> bool:
    """Tell whether gravity turns far less than the gyro, taken as rad/s, would have it."""
    seconds = (samples.stamps - samples.stamps[0]) / SECOND
    length = max(round(TURN_WINDOW / max(float(np.median(np.diff(seconds))), 1e-5)), 1)
    count = len(seconds) // length
    if count < 4:
        return False
    means = samples.values[: count * length].reshape(count, length, 6).mean(axis=1)
    up = means[:, ACCEL] / (np.linalg.norm(means[:, ACCEL], axis=1, keepdims=True) + 1e-9)
    tipping = np.cross(means[1:, GYRO] + means[:-1, GYRO], up[1:] + up[:-1]) / 4
    told = np.linalg.norm(tipping, axis=1)
    seen = np.linalg.norm(np.diff(up, axis=0), axis=1) / np.maximum(
        np.diff(seconds[::length])[: count - 1], TURN_WINDOW / 2
    )
    brisk = told > BRISK_TIPPING
    return bool(brisk.sum() > 2 and seen[brisk].sum() < UNEXPLAINED * told[brisk].sum())


def gyro_doubt(samples: Samples) -> str:
    """Say why these rates cannot be in rad/s, with the cure; or nothing."""
    rates, forces = samples.values[:, GYRO], samples.values[:, ACCEL]
    restless = np.median(np.abs(np.diff(rates, axis=0)))
    shaken = (
        np.median(np.abs(np.diff(forces, axis=0)))
        * GRAVITY
        / (np.median(np.linalg.norm(forces, axis=1)) + 1e-9)
    )
    causes = {
        "they are more than any gyro measures": np.quantile(np.abs(rates).max(axis=1), 0.97)
        > FASTEST_RATE,
        "gravity turns far less than they imply": gravity_lags(samples),
        "they are far too noisy for such a quiet accelerometer": restless > max(0.015, shaken),
    }
    cause = next((text for text, holds in causes.items() if holds), "")
    cure = "Pass --gyro-unit deg/s, or --gyro-unit rad/s if that is right after all."
    if (rates == rates.round()).all():
        cure = "If they are raw counts, pass the size of one count, as in --gyro-unit 0.00763deg/s."
    return cause and f"they do not fit rad/s, because {cause}. {cure}"
