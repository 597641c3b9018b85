"""Initialising the array: giving it axes, units and a bias, from the first block that can.

The array takes the axes of its datum sensors. If they turn out to have been the wrong choice, the
array is initialised again, and its consumers start afresh.
"""

from dataclasses import replace

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.arithmetic import median, per_axis
from imu_array_ros.core.fusion.model import initial_axes
from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.mounting import UNKNOWN, Mounting
from imu_array_ros.core.fusion.model.sensor_model import OFFSET
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS, is_still
from imu_array_ros.core.fusion.model.units import IN_DEGREES, named_scale, reads_degrees
from imu_array_ros.core.fusion.sensor import Sensor, TriadState, Trigger, of_triads
from imu_array_ros.core.types import ACCEL, GYRO, Array

MOVED = np.repeat([0.05, 0.5], 3)
"""rad/s and m/s^2. Once the output has changed by this much, the array's axes are fixed."""
FIRST_REST = 0.9
"""s. If the array has not moved by then, its consumers measure its bias, which must then stay."""
MEDIAN_DEVIATION = 0.6745
"""The median size of a Gaussian deviation, in sigmas."""
DOUBTFUL_RATE = 1.0
"""rad/s. An array that reads more than this is checked for being in deg/s."""


class Initialisation:
    """In its methods, `raw` (K, n, 6) is a block and `valid` (K, n, 2) its measurements."""

    def __init__(self, datum: Datum, gravity: float) -> None:
        self._datum, self._gravity = datum, gravity
        self.is_done = False
        self.has_moved = False  # the output has shown motion, so the axes are fixed
        self.accel_bias_sigma = 0.0  # of the array's, from those of its datum sensors
        self._first_mean: Array | None = None  # of the output
        self._began_with_reference = False
        self._units_are_confirmed = False  # two sensors have been proved with the array's units

    def choose_datum_sensors(self, sensors: list[Sensor], raw: Array, valid: Array) -> None:
        """Choose them and make them active, if there is a gyro and an accelerometer among them."""
        chosen = initial_axes.best_group(_candidates(sensors, raw, valid, self._gravity))
        if not chosen or not np.any([each.has for each in chosen], axis=0).all():
            return
        for each in chosen:
            sensor, (gyro, accel) = each.sensor, ("" if has else UNKNOWN for has in each.has)
            sensor.remount(replace(sensor.mounting, scales=each.scales, problems=(gyro, accel)))
            for triad in sensor.triads:
                if each.has[triad.index]:
                    triad.on(Trigger.PLACED)
                    triad.on(Trigger.RECOVERED)
            self._began_with_reference |= sensor.is_reference
        for each in chosen:
            self._datum.add(each.sensor, sensors)
            for copy in sensors:
                if copy.duplicate_of == each.sensor.name:
                    _place_like(copy, each.sensor)
        self.is_done = True

    def take_offsets(self, sensors: list[Sensor], corrected: Array, valid: Array) -> Array:
        """Take each blended triad's offset from one block, so that it can be blended at once.

        This is for the start, and for the end of an outage. Return the array's signal (m, 6).
        """
        members = per_axis(valid & of_triads(sensors, lambda triad: triad.is_blended)[:, None])
        compared = members & (members.sum(axis=0) >= min(members.sum(axis=0).max(), 2))
        seen = compared.transpose(1, 0, 2)
        # Each sensor's level is taken out of the centre, which then does not depend on the biases.
        levels = median(corrected.transpose(1, 0, 2), seen)
        centre = median(corrected - levels[:, None], members) + median(levels, seen.any(axis=0))
        differences = (corrected - centre).transpose(1, 0, 2)
        offsets = median(differences, seen)
        scatter = np.square(median(np.abs(differences - offsets), seen) / MEDIAN_DEVIATION)
        common = (self._datum.bias_shares(sensors) * offsets).sum(axis=0)
        for k, sensor in enumerate(sensors):
            sensor.model.parameters[OFFSET] += (offsets[k] - common) * compared[k].any(axis=0)
            sensor.noise.note_scatter(scatter[k])
        signal = median(corrected - (offsets - common)[:, None], members)
        return np.asarray(signal[members.sum(axis=0).min(axis=1) > 0])

    def begin(self, sensors: list[Sensor], signal: Array) -> Array:
        """Note the first block's signal (m, 6), and return the `origin` of the sensors' models."""
        priors = [SlowErrors.of_mean([each.calibration]).accel_bias_sigma for each in sensors]
        shares = self._datum.bias_shares(sensors)[:, -1]
        # Sensors that are further apart than their priors allow show that their mean is further
        # off too. Its variance is the sum of (share offset)^2 / (1 - share).
        offsets = np.array([each.model.parameters[OFFSET][ACCEL] for each in sensors])
        shown = shares**2 / np.maximum(1 - shares, 1e-9) @ np.square(offsets).mean(axis=1)
        self.accel_bias_sigma = max(float(np.linalg.norm(shares * priors)), float(shown) ** 0.5)
        if len(signal) < FEWEST_EPOCHS:
            return np.zeros(6)
        self._first_mean, self._datum.began_at_rest = signal.mean(axis=0), is_still(signal)
        # A gyro's gain acts on its whole rate. Only at rest is its mean a bias, which has no gain.
        return np.asarray(self._first_mean * np.repeat([self._datum.began_at_rest, 1], 3))

    def watch(self, mean: Array, time: float) -> None:
        """Take in the mean output (6,) of a block that began `time` s after the first."""
        if self._first_mean is None:
            self._first_mean = mean
        self.has_moved = self.has_moved or bool((np.abs(mean - self._first_mean) > MOVED).any())
        if (
            time > FIRST_REST and not self.has_moved
        ):  # it stands, if perhaps with its motors running
            self._datum.began_at_rest = True

    def better_start(
        self, sensors: list[Sensor], raw: Array, valid: Array, signal: Array
    ) -> list[Mounting] | None:
        """Return the mountings to start again with, if the array was initialised wrongly.

        That is so if its units are wrong, if the `reference` has come up late, or if the datum
        sensors were outvoted before the array first moved. `signal` (n, 6) is the block's output.
        """
        errors = self._unit_errors(sensors, signal)
        if errors != (1.0, 1.0):
            return [_in_other_units(sensor.mounting, errors) for sensor in sensors]
        awaits_reference = not self._began_with_reference and any(s.is_reference for s in sensors)
        may_be_outvoted = not self.has_moved and any(
            triad.state is TriadState.UNPLACED for sensor in sensors for triad in sensor.triads
        )
        if not (awaits_reference or may_be_outvoted):
            return None
        candidates = _candidates(sensors, raw, valid, self._gravity)
        chosen = [each.sensor for each in initial_axes.best_group(candidates)]
        placed = [sensor for sensor in sensors if not all(sensor.mounting.problems)]
        has_more_votes = sum(map(initial_axes.votes, chosen)) > sum(map(initial_axes.votes, placed))
        is_outvoted = may_be_outvoted and has_more_votes and not set(chosen) & set(placed)
        if is_outvoted or (awaits_reference and any(sensor.is_reference for sensor in chosen)):
            return [Mounting() for _ in sensors]
        return None

    def _unit_errors(self, sensors: list[Sensor], signal: Array) -> tuple[float, float]:
        """Return the factors by which the array's rate and force are too large."""
        if not len(signal):
            return 1.0, 1.0
        mean = signal.mean(axis=0)
        if np.abs(mean[GYRO]).max() > DOUBTFUL_RATE:
            gyros = [s for s in sensors if s.triads[0].is_blended and s.mounting.scales[0] == 1.0]
            densities = [sensor.noise.quiet_gyro_density for sensor in gyros]
            if gyros and reads_degrees(signal, min(densities), self._gravity):
                return IN_DEGREES, 1.0
        agreeing = [s for s in sensors if s.mounting.scales == (1.0, 1.0)]
        self._units_are_confirmed |= sum(sensor.is_proved for sensor in agreeing) > 1
        if len(agreeing) == len(sensors):
            return 1.0, 1.0
        force = float(np.linalg.norm(mean[ACCEL])) / self._gravity
        return initial_axes.unit_errors(sensors, force, self._units_are_confirmed)


def _place_like(copy: Sensor, original: Sensor) -> None:
    """Give a duplicate the mounting of its original, so that it can stand in for it."""
    copy.remount(original.mounting)
    for triad in copy.triads:
        if not original.mounting.problems[triad.index]:
            triad.on(Trigger.PLACED)


def _candidates(
    sensors: list[Sensor], raw: Array, valid: Array, gravity: float
) -> list[initial_axes.Candidate]:
    return [
        initial_axes.candidate(sensor, own, own_valid, gravity)
        for sensor, own, own_valid in zip(sensors, raw, valid, strict=True)
        if sensor.is_available and own_valid.any()
    ]


def _in_other_units(mounting: Mounting, errors: tuple[float, float]) -> Mounting:
    """Return a mounting for an array whose rate and force were too large by these factors."""
    scales = list(mounting.scales)
    for triad, error in enumerate(errors):
        if not mounting.problems[triad]:
            scales[triad] = named_scale(scales[triad] * error, triad) or scales[triad] * error
    return Mounting(mounting.rotation, (scales[0], scales[1]))
