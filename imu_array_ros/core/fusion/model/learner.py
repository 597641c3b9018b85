"""Learning from a block: the steps in their order. Each step has its own module."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.arithmetic import median, per_axis, per_triad, shares
from imu_array_ros.core.fusion.model import diagnosis, founding, noise_learning, placing, symptoms
from imu_array_ros.core.fusion.model.changes import SignalHistory
from imu_array_ros.core.fusion.model.comparison import (
    Comparison,
    Motion,
    Verdicts,
    compare,
    innovation_test,
)
from imu_array_ros.core.fusion.model.datum import Datum, Seat
from imu_array_ros.core.fusion.model.mounting import UNKNOWN, Mounting
from imu_array_ros.core.fusion.model.sensor_model import OFFSET, SCALES
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS, LEVEL, SHAPE, to_patterns
from imu_array_ros.core.fusion.model.stability import Ensemble
from imu_array_ros.core.fusion.model.units import IN_DEGREES, named_scale, reads_degrees
from imu_array_ros.core.fusion.sensor import Event, Sensor, State
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array

CALM = np.repeat([0.01, 0.08], 3) ** 2
"""rad/s and m/s^2, squared. An array that varies more than this is not still."""
MOVED = np.repeat([0.05, 0.5], 3)
"""rad/s and m/s^2. Once the output has changed by this much, the array's axes are fixed."""
LINEARISATION = 0.05
"""The share of an innovation that is taken for error, since a large one is not quite linear."""
MEDIAN_DEVIATION = 0.6745
"""The median size of a Gaussian deviation, in sigmas."""
LARGEST_WALK = 6.0
"""In sigmas of a level. A larger innovation is the start of a fault, and no walk of the bias."""
SETTLED = 0.5
"""A model has settled once its uncertainty is this share of the noise."""
SPIKE_SUSPICION = 4.5
"""In sigmas of a sample. A block in which no sample is this far out is not searched for spikes."""


class Observation(NamedTuple):
    """A block as the learner takes it."""

    stamps: Array  # (n,)
    period: float  # s
    signal: Array  # (n, 6) the array's output
    corrected: Array  # (K, n, 6) each sensor as the array would read
    valid: Array  # (K, n, 2) the samples that are measurements
    weights: Array  # (K, 6) with which the output was blended
    sigma: Array  # (K, 6) of a sample's distance from the others
    rank: Array  # (K,) whom to believe without a majority, the lowest first
    disturbed: Array  # (K,) the sensors whose own stream has just had a gap or a leap


class Learner:
    """Keeps what belongs to the array as a whole, and renews what is known of its sensors."""

    def __init__(self, sensors: list[Sensor], settings: FusionSettings) -> None:
        self.sensors, self.settings = sensors, settings
        self.datum, self.motion = Datum(), Motion(np.zeros(6))
        self.is_founded = False
        self.has_moved = False  # the output has shown motion, so the axes are fixed
        self.is_still = self.has_rested = False
        self.accel_bias_sigma = 0.0  # of the array's, from those of its founders
        self.time = 0.0  # s of data so far
        self.signal_variance = np.zeros(6)  # within the last block
        self.levels = np.zeros((len(sensors), 6))  # each sensor's last mean residual
        self._ensemble, self._history = Ensemble(), SignalHistory()
        self._first_signal = np.zeros(6)
        self._reference_has_founded = False
        self._units_are_confirmed = False
        self._has_geometry = False  # some sensor has shown a gain or a lever arm
        self._force = 0.0
        self._looks_like_degrees = False

    # Founding

    def found(self, raw: Array, valid: Array) -> None:
        """Choose the founders from a block (K, n, 6), if it has a gyro and an accelerometer."""
        elected = founding.elect(self._candidates(raw, valid))
        if not elected or not np.any([each.has for each in elected], axis=0).all():
            return
        for sensor, scales, mean in elected:
            gyro, accel = ("" if np.isfinite(mean[axis]) else UNKNOWN for axis in (0, 3))
            sensor.remount(replace(sensor.mounting, scales=scales, problems=(gyro, accel)))
            for triad, problem in zip(sensor.triads, (gyro, accel), strict=True):
                if not problem:
                    triad.on(Event.PLACED)
                    triad.on(Event.RECOVERED)
            self._reference_has_founded |= sensor.is_reference
        for each in elected:
            self.datum.admit(each.sensor, self.sensors)
        self.is_founded = True

    def take_offsets(self, corrected: Array, valid: Array) -> None:
        """Take each blended triad's offset from a block at once: at the start, or after an
        outage."""
        blended = np.array(
            [[triad.is_blended for triad in sensor.triads] for sensor in self.sensors]
        )
        members = per_axis(valid & blended[:, None])
        centre = median(corrected, members)
        differences, seen = (corrected - centre).transpose(1, 0, 2), members.transpose(1, 0, 2)
        offsets = median(differences, seen)
        self.datum.seat(self.sensors, self._is_equal)
        weights = self.bias_weights
        common = (weights * offsets).sum(axis=0)
        scatter = np.square(median(np.abs(differences - offsets), seen) / MEDIAN_DEVIATION)
        for k, sensor in enumerate(self.sensors):
            sensor.model.parameters[OFFSET] += (offsets[k] - common) * members[k].any(axis=0)
            sensor.noise.note_scatter(scatter[k])
        self._apply_models()
        if self.time:
            for sensor in self.sensors:
                sensor.model.reopen_offset(0)
                sensor.model.reopen_offset(1)
            return
        priors = [SlowErrors.of_mean([s.calibration]).accel_bias_sigma for s in self.sensors]
        self.accel_bias_sigma = float(np.linalg.norm(weights[:, -1] * priors))
        signal = centre[members.sum(axis=0).min(axis=1) > 0] + common
        if len(signal) >= FEWEST_EPOCHS:
            self._first_signal = signal.mean(axis=0)
            self.datum.began_at_rest = _is_still(signal)
        origin = self._first_signal * np.repeat([self.datum.began_at_rest, 1], 3)
        self.motion = Motion(origin)

    def keep_bias_of(self, old: "Learner", weights: Array) -> None:
        """Give the array the bias that it had with an `old` learner, under these weights (K, 6)."""
        before, now = (
            np.array([s.model.parameters[OFFSET] for s in each.sensors]) for each in (old, self)
        )
        self.datum.shift_bias(self.sensors, (weights * (before - now)).sum(axis=0))
        self._apply_models()

    @property
    def gain_shares(self) -> Array:
        """(K, 2) Each triad's share in the array's gain and axes."""
        return np.array(
            [(self.datum.seats.get(s) or Seat()).shares[SCALES[:, 0]] for s in self.sensors]
        )

    @property
    def bias_weights(self) -> Array:
        """(K, 6) Each sensor's share in the changes of the array's bias."""
        return np.array([(self.datum.seats.get(s) or Seat()).shares[OFFSET] for s in self.sensors])

    def _candidates(self, raw: Array, valid: Array) -> list[founding.Candidate]:
        return [
            founding.candidate(sensor, own, own_valid)
            for sensor, own, own_valid in zip(self.sensors, raw, valid, strict=True)
            if sensor.is_available and own_valid.any()
        ]

    def better_start(self, raw: Array, valid: Array) -> list[Mounting] | None:
        """Return the mountings to found the array with again, if it was founded wrongly.

        That is so if its units are wrong, if the `reference` has come up late, or if the founders
        have been outvoted before the array first moved.
        """
        errors = self._unit_errors(raw, valid)
        if errors != (1.0, 1.0):
            return [_in_other_units(sensor.mounting, errors) for sensor in self.sensors]
        waiting = [sensor for sensor in self.sensors if placing.needs_survey(sensor)]
        awaits_reference = bool(self.settings.reference) and not self._reference_has_founded
        if not (awaits_reference or (waiting and not self.has_moved)):
            return None
        elected = [each.sensor for each in founding.elect(self._candidates(raw, valid))]
        founders = [sensor for sensor in self.sensors if not all(sensor.mounting.problems)]
        is_outvoted = not set(elected) & set(founders) and not self.has_moved
        is_outvoted &= sum(map(founding.votes, elected)) > sum(map(founding.votes, founders))
        if is_outvoted or (awaits_reference and any(sensor.is_reference for sensor in elected)):
            return [Mounting() for _ in self.sensors]
        return None

    def _unit_errors(self, raw: Array, valid: Array) -> tuple[float, float]:
        """Return the factors by which the array's rate and force are too large."""
        ordinary = [
            s for s in self.sensors if s.triads[0].is_blended and s.mounting.scales[0] == 1.0
        ]
        if self._looks_like_degrees and ordinary:
            return IN_DEGREES, 1.0
        if all(sensor.mounting.scales == (1.0, 1.0) for sensor in self.sensors):
            self._units_are_confirmed = (
                self._units_are_confirmed or sum(s.is_proved for s in self.sensors) > 1
            )
            return 1.0, 1.0
        return founding.unit_errors(self.sensors, self._force, self._units_are_confirmed)

    # Learning

    def learn(self, block: Observation) -> None:
        """Learn from a block, as it was blended."""
        sensors, count = self.sensors, len(block.stamps)
        if count < FEWEST_EPOCHS:
            return
        seconds = count * block.period
        times = self.time + (block.stamps - block.stamps[0]) / SECOND
        self.time = float(times[-1]) + block.period
        self._history.add(times, block.signal)
        self._watch_signal(block.signal)
        for sensor in sensors:
            sensor.model.predict(seconds, per_axis(sensor.stability.walks))

        residuals = block.corrected - block.signal
        self.levels = residuals.mean(axis=1)
        residuals = np.where(per_axis(block.valid), residuals, 0.0)
        valid = self._without_spikes(block, residuals)
        comparison = compare(
            sensors, self.motion, times, block.period, block.signal, residuals, valid
        )
        placed = np.array([[t.is_placed and s.is_available for t in s.triads] for s in sensors])
        judged = comparison._replace(covered=comparison.covered & placed)
        verdicts = innovation_test(sensors, judged, self.motion.is_moving, block.rank)
        were_active = np.array(
            [[triad.state is State.ACTIVE for triad in s.triads] for s in sensors]
        )
        fitting = self._examine(block, judged, verdicts)

        self.datum.seat(sensors, self._is_equal)
        weights = shares(per_axis(fitting)[:, None] / (judged.noise + judged.uncertainty))
        centred = judged.innovations - (weights * judged.innovations).sum(axis=0)
        self._follow_stability(judged, block.signal)
        self._update_models(judged, centred, weights, verdicts.scale, fitting)
        self.datum.hold(sensors, seconds)
        self._apply_models()

        noise_learning.note_misfits(sensors, judged, verdicts)
        teachers = fitting | (judged.covered & (were_active | self._have_small_misfits()))
        noise_learning.learn_factors(
            sensors, judged, centred, weights, verdicts.scale, teachers, self.is_still
        )
        self._place(comparison)

    @property
    def _is_equal(self) -> bool:
        return self.settings.weighting == "equal"

    def _apply_models(self) -> None:
        """Gains and lever arms are applied to all sensors or to none, so that the datum holds."""
        self._has_geometry = self._has_geometry or any(s.model.shows_geometry for s in self.sensors)
        for sensor in self.sensors:
            sensor.model.apply(self._has_geometry)

    def _watch_signal(self, signal: Array) -> None:
        self.signal_variance, self.is_still = signal.var(axis=0), _is_still(signal)
        self.has_rested |= self.is_still
        mean = signal.mean(axis=0)
        self.has_moved = self.has_moved or bool((np.abs(mean - self._first_signal) > MOVED).any())
        self._force = float(np.linalg.norm(mean[ACCEL]))
        if np.abs(mean[GYRO]).max() > 1.0:
            quietest = min(
                s.noise.quiet_gyro_density for s in self.sensors if not s.mounting.problems[0]
            )
            self._looks_like_degrees = reads_degrees(signal, quietest)

    def _without_spikes(self, block: Observation, residuals: Array) -> Array:
        """Count each triad's spikes, and return the valid samples (K, n, 2) without them."""
        spikes = np.zeros(block.valid.shape, bool)
        if (np.abs(residuals) > SPIKE_SUSPICION * block.sigma[:, None]).any():
            voters = block.weights[:, ::3] > 0
            spikes = symptoms.find_spikes(residuals, block.sigma, block.signal, block.valid, voters)
        starts = spikes[:, 0] + (spikes[:, 1:] & ~spikes[:, :-1]).sum(axis=1)
        for sensor, count in zip(self.sensors, starts, strict=True):
            sensor.spike_counts = count
        return np.asarray(block.valid & ~spikes)

    def _examine(self, block: Observation, comparison: Comparison, verdicts: Verdicts) -> Array:
        """Move each sensor's state on, and act on lasting symptoms. Return the triads that fit."""
        sensors, covered = self.sensors, comparison.covered
        spikes = np.array([sensor.spike_counts for sensor in sensors])
        unforeseen = (np.square(verdicts.deviations) - comparison.uncertainty)[:, SHAPE].mean(
            axis=1
        )
        lasting = per_triad(unforeseen) * comparison.seconds
        found = np.select(
            [
                symptoms.noisy(sensors, verdicts.voters, lasting) & covered,
                verdicts.misfits,
                symptoms.spiking(sensors, spikes, comparison.seconds)
                & covered
                & (covered.sum(axis=0) > 2),
            ],
            ["noisy", "misfit", "spiking"],
            "",
        )
        stamps_wander = sum(sensor.wanders for sensor in sensors) > 1
        has_reference = any(s.is_reference and s.triads[0].is_blended for s in sensors)
        for k, sensor in enumerate(sensors):
            examination = diagnosis.Examination(
                self.time,
                comparison.seconds,
                tuple(found[k].tolist()),
                tuple(covered[k].tolist()),
                bool((covered.sum(axis=0) > 2).all()),
                self.motion.is_moving,
                bool(block.disturbed[k] and block.disturbed.sum() == 1),
                has_reference and not sensor.is_reference,
                bool(covered.any(axis=1).sum() == 1),
            )
            diagnosis.count_fits(sensor, examination)
            if sensor.episode and covered[k].any():
                variance = (
                    comparison.noise[k] + median(comparison.noise, per_axis(covered)[:, None]) / 2
                )
                sigma = np.sqrt(variance.sum(axis=0) * per_axis(verdicts.scale))
                diagnosis.diagnose(
                    sensor, examination, comparison.sighting(k), sigma, self._history, stamps_wander
                )
        return np.asarray(covered & (found == ""))

    def _have_small_misfits(self) -> Array:
        """(K, 1) The sensors whose misfit has no cause and is small, so that it is noise."""
        causes = [sensor.episode.cause if sensor.episode else None for sensor in self.sensors]
        return np.array([[bool(c and c.kind == "vibration" and c.is_slight)] for c in causes])

    def _update_models(
        self, comparison: Comparison, centred: Array, weights: Array, scale: Array, fitting: Array
    ) -> None:
        """Update the model of each triad that fits, from its innovations less their mean.

        The noise of that mean adds to the sensor's own. A sensor that makes up most of the mean is
        mostly compared with itself, and learns so much less.
        """
        of_mean = (weights * weights * comparison.noise).sum(axis=0)
        variance = (comparison.noise + of_mean * (1 - weights)) * per_axis(scale)
        variance /= np.clip(2 * (1 - weights), 1e-9, 1.0)
        # An innovation that is far out is trusted less, so that the start of a fault teaches
        # little.
        variance *= np.maximum(centred * centred / (variance + comparison.uncertainty) / 2, 1.0)
        variance += LINEARISATION**2 * per_axis(per_triad(centred * centred) / 3)
        for k, sensor in enumerate(self.sensors):
            if fitting[k].any() and fitting.sum(axis=0).max() > 1:
                taken = per_axis(fitting[k])
                jacobian = comparison.jacobians[k] * taken[:, None]
                sensor.model.update(jacobian, centred[k] * taken, variance[k])
                sensor.uncertainty = sensor.model.uncertainty(comparison.jacobians[k]).sum(axis=0)

    def _follow_stability(self, comparison: Comparison, signal: Array) -> None:
        for k, sensor in enumerate(self.sensors):
            is_blended = [triad.is_blended and sensor.is_available for triad in sensor.triads]
            reach = LARGEST_WALK * np.sqrt(
                comparison.noise[k, LEVEL] + comparison.uncertainty[k, LEVEL]
            )
            offsets = sensor.model.parameters[OFFSET] + np.clip(
                comparison.innovations[k, LEVEL], -reach, reach
            )
            # While gain, lag and lever are being learnt, their errors would pass for a walk.
            unknown, noise = (
                per_triad(each[k, SHAPE].sum(axis=0))
                for each in (comparison.uncertainty, comparison.noise)
            )
            offsets = np.where(per_axis(is_blended & (unknown < SETTLED * noise)), offsets, np.nan)
            seconds = comparison.seconds * per_axis(comparison.covered[k])
            sensor.stability.observe(
                offsets, comparison.noise[k, LEVEL] * comparison.seconds, seconds
            )
        at_rest = signal.mean(axis=0) if self.is_still else None
        self._ensemble.advance([s.stability for s in self.sensors], comparison.seconds, at_rest)

    def _place(self, comparison: Comparison) -> None:
        """Survey the sensors whose mounting or unit is not known."""
        for k, sensor in enumerate(self.sensors):
            placing.check_gain(sensor, self.datum)
            if not placing.needs_survey(sensor) or not comparison.covered[k].any():
                continue
            if not sensor.is_proved and all(sensor.mounting.problems):
                self.datum.expel(sensor)
            blended = per_axis(np.array([[t.is_blended for t in s.triads] for s in self.sensors]))
            noise = per_triad(median(comparison.noise.sum(axis=1), blended, 1.0)) / 3
            may_turn = self.settings.learn_mounting
            was_placed = placing.try_to_place(
                sensor, comparison.sighting(k), noise, self.motion.is_moving, may_turn, self.time
            )
            if was_placed and not (self.has_moved or sensor.mounting.is_turned):
                self.datum.admit(sensor, self.sensors)


def _is_still(signal: Array) -> bool:
    """Tell whether a block (n, 6) shows nothing but noise: it varies little, and mostly fast."""
    variance = signal.var(axis=0)
    slow = np.square(to_patterns(len(signal))[1:] @ signal).sum(axis=0)
    return bool(
        (variance < CALM).all() and (per_triad(slow) <= per_triad(variance) / 2 + 1e-20).all()
    )


def _in_other_units(mounting: Mounting, errors: tuple[float, float]) -> Mounting:
    """Return a mounting for an array whose rate and force were too large by these factors."""
    gyro, accel = (
        scale if problem else named_scale(scale * error, triad) or scale * error
        for triad, (scale, error, problem) in enumerate(
            zip(mounting.scales, errors, mounting.problems, strict=True)
        )
    )
    return Mounting(mounting.rotation, (gyro, accel))
