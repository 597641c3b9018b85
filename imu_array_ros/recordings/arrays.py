"""A recording that is made of a caller's NumPy arrays."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from imu_array_ros.core.types import Array, Samples
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.recordings.recording import MemoryRecording, Recording, absolute
from imu_array_ros.recordings.side_streams import MagneticFields, Twists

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


def _unstated(samples: Samples) -> tuple[Array, Array, Array, Array]:
    """Return the arrays of a side stream that states no variances and arrives at its stamps."""
    return samples.stamps, samples.values, np.zeros_like(samples.values), samples.stamps


class ArrayRecording(MemoryRecording):
    """Each magnetometer has the name of the IMU that carries it. Names become topic names."""

    def __init__(self, imus: Mapping[str, Series], magnetometers: Mapping[str, Series]) -> None:
        if not imus or not all(isinstance(name, str) for name in imus):
            raise ImuArrayError("'imus' needs named sensors. Give {'left': (stamps, values), ...}.")
        shape = "(n, 6): wx, wy, wz in rad/s and ax, ay, az in m/s^2"
        samples = {absolute(n): _checked(f"IMU '{n}'", own, shape, (6,)) for n, own in imus.items()}
        if len(samples) < len(imus):
            raise ImuArrayError("Two names in 'imus' differ only by a leading slash. Rename one.")
        super().__init__(samples, "The input")
        self._fields = [self._field(name, own) for name, own in magnetometers.items()]

    def _field(self, imu: str, series: Series) -> MagneticFields:
        name = absolute(imu)
        if name not in self.names:
            raise ImuArrayError(
                f"Magnetometer '{imu}' must have the name of the IMU that carries it."
                f" {suggestion(name, self.names)}"
            )
        samples = _checked(f"Magnetometer '{imu}'", series, "(n, 3)", (3,))
        return MagneticFields(f"{name}/mag", "", *_unstated(samples), sensor=name)

    def _magnetometers(self) -> list[MagneticFields]:
        return self._fields


def twists_of(series: Series, recording: Recording) -> Twists:
    """Return forward speeds (n,), or whole twists (n, 6), as the odometry of a recording."""
    shape = "(n,) for the forward speed in m/s, or (n, 6) for vx, vy, vz, wx, wy, wz"
    samples = _checked("The odometry", series, shape, (1, 6))
    width = samples.values.shape[1]
    padded = Samples(samples.stamps, np.pad(samples.values, ((0, 0), (0, 6 - width))))
    given = tuple(column < width for column in range(6))
    return recording.adopted(Twists("odometry", "", *_unstated(padded), "table", given))
