"""A recording that is made of a caller's NumPy arrays."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from imu_array_ros.core.types import Samples
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.pipeline.inputs import MAGNETOMETER, InputKind
from imu_array_ros.recordings.recording import MemoryRecording, absolute
from imu_array_ros.recordings.side_streams import SideStream

Series = tuple[ArrayLike, ArrayLike]
"""Stamps (n,) in integer nanoseconds, and one row of values for each stamp."""


def _checked(label: str, series: Series, shape: str, widths: tuple[int, ...]) -> Samples:
    """`shape` describes the `widths` to the user."""
    try:
        stamps, values = series
        stamps, values = np.asarray(stamps), np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ImuArrayError(
            f"{label} is not a pair of arrays of numbers. Give (stamps, values)."
        ) from error
    if stamps.ndim != 1 or not len(stamps):
        raise ImuArrayError(f"{label} has stamps of shape {stamps.shape}. Give (n,), with n > 0.")
    if stamps.dtype.kind not in "iu":
        raise ImuArrayError(
            f"{label} has stamps of type {stamps.dtype}. Give integer nanoseconds. For times in"
            " seconds, that is numpy.round(times * 1e9).astype('int64')."
        )
    columns = values[:, None] if values.ndim == 1 else values
    if columns.shape not in [(len(stamps), width) for width in widths]:
        raise ImuArrayError(
            f"{label} has {len(stamps)} stamps and values of shape {values.shape}. Give {shape}."
        )
    return Samples(stamps.astype(np.int64), columns)


class ArrayRecording(MemoryRecording):
    """Each magnetometer has the name of the IMU that carries it. Names become topic names."""

    def __init__(self, imus: Mapping[str, Series], magnetometers: Mapping[str, Series]) -> None:
        if not imus or not all(isinstance(name, str) for name in imus):
            raise ImuArrayError("'imus' needs named sensors. Give {'left': (stamps, values), ...}.")
        shape = "(n, 6): wx, wy, wz in rad/s and ax, ay, az in m/s^2"
        samples = {absolute(n): _checked(f"IMU '{n}'", own, shape, (6,)) for n, own in imus.items()}
        if len(samples) < len(imus):
            raise ImuArrayError("Two names in 'imus' differ only by a leading slash. Rename one.")
        fields = [_field(name, own, list(samples)) for name, own in magnetometers.items()]
        super().__init__(samples, "The input", fields)


def _field(imu: str, series: Series, imus: list[str]) -> SideStream:
    name = absolute(imu)
    if name not in imus:
        raise ImuArrayError(
            f"Magnetometer '{imu}' must have the name of the IMU that carries it."
            f" {suggestion(name, imus)}"
        )
    own = _checked(f"Magnetometer '{imu}'", series, "(n, 3)", (3,))
    return SideStream(MAGNETOMETER, f"{name}/mag", own.stamps, own.values, own.stamps, sensor=name)


def stream_of(kind: InputKind, series: Series) -> SideStream:
    """Take the columns that this kind needs, or all of them. They arrive at their stamps."""
    needed, every = kind.needed, len(kind.columns)
    shape = (
        f"{'(n,)' if needed == 1 else f'(n, {needed})'} for {', '.join(kind.needed_columns)}, or"
        f" (n, {every}) for {', '.join(kind.columns)}"
    )
    own = _checked(
        f"The {kind.name}",
        series,
        shape,
        tuple(range(needed, every + 1)) if kind.may_be_cut else (needed, every),
    )
    values = np.pad(own.values, ((0, 0), (0, every - own.values.shape[1])))
    return SideStream(kind, kind.name, own.stamps, values, own.stamps)
