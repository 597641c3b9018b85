"""The section `magnetometers` of the calibration file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from imu_array_ros.core.magnetic.record import MagnetometerCalibration, axes_names
from imu_array_ros.core.types import Array
from imu_array_ros.files.calibration_values import matrix_within, time_offset, vector_within
from imu_array_ros.files.yaml_reader import Entry

AXES = {
    sign + name: float(f"{sign}1") * row
    for name, row in zip("xyz", np.eye(3), strict=True)
    for sign in ("", "+", "-")
}


def _axes(entry: Entry) -> Array:
    names = [item.text().lower() for item in entry.items()]
    if sorted(name.lstrip("+-") for name in names) != ["x", "y", "z"] or not set(names) <= {*AXES}:
        raise entry.error("must name x, y and z once each, with their signs, as in [y, x, -z].")
    return np.array([AXES[name] for name in names])


def _covariance(entry: Entry) -> Array:
    covariance = entry.array(12, 12)
    if np.abs(covariance).max() < 1e18:
        covariance = (covariance + covariance.T) / 2
        variances = np.linalg.eigvalsh(covariance)
        if variances[0] >= -1e-7 * variances[-1]:  # what rounding to nine digits may cost
            return covariance
    raise entry.error("is not a covariance. Leave the key out, or calibrate again.")


_READERS: dict[str, Callable[[Entry], Any]] = {
    "axes": _axes,
    "matrix": matrix_within(1e-18, 1e9),
    "bias": vector_within(1e9, "the magnetometer's own units"),
    "time_offset": time_offset,
    "covariance": _covariance,
}


def read_entry(entry: Entry) -> MagnetometerCalibration:
    keys = entry.mapping(_READERS)
    return MagnetometerCalibration(**{key: _READERS[key](value) for key, value in keys.items()})


def entry_values(magnetometer: MagnetometerCalibration) -> dict[str, Any]:
    """Return the value of each key. `axes` becomes its names; the others stay numbers."""
    axes = magnetometer.axes
    return vars(magnetometer) | {"axes": None if axes is None else axes_names(axes)}
