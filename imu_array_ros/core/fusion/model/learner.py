"""Learning from a block: the steps in their order. Each step has a module of its own."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_axis, per_triad
from imu_array_ros.core.fusion.model import diagnosis, placing, symptoms, updates
from imu_array_ros.core.fusion.model.changes import SignalHistory
from imu_array_ros.core.fusion.model.comparison import Comparison, MotionDetector, compare
from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.initialisation import Initialisation
from imu_array_ros.core.fusion.model.innovation_test import Verdicts, innovation_test
from imu_array_ros.core.fusion.model.mounting import tilt
from imu_array_ros.core.fusion.model.routine import SETTLING_TIME, Passed, Routine, are_sound
from imu_array_ros.core.fusion.model.sensor_model import OFFSET
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS, LEVEL, is_still
from imu_array_ros.core.fusion.model.stability import Ensemble
from imu_array_ros.core.fusion.sensor import Sensor, of_triads
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import GYRO, SECOND, Array

SAME_TILT = np.radians(7.0)
"""A sensor that comes before the first motion, and is tilted by less, becomes a datum sensor."""
SHORTEST_RESET, RESET_MEMORY = 0.1, 3.0
"""s. A sensor that is away for the first may have been reset. It is believed last for the second,
which a small step of its bias takes to show."""


class BlendedBlock(NamedTuple):
    """A block as it was blended."""

    stamps: Array  # (n,)
    period: float  # s
    signal: Array  # (n, 6) the array's output
    corrected: Array  # (K, n, 6) each sensor as the array would read
    valid: Array  # (K, n, 2) the samples that are measurements
    sigma: Array  # (K, 6) of a sample's distance from the others
    rank: Array  # (K,) whom to believe without a majority, the lowest first
    disturbed: Array  # (K,) the sensors whose own stream has just had a gap or a leap


class Learner:
    """Keeps what belongs to the array as a whole, and renews what is known of its sensors."""

    def __init__(self, sensors: list[Sensor], settings: FusionSettings) -> None:
        self.sensors, self.settings = sensors, settings
        self.datum, self.motion = Datum(), MotionDetector(np.zeros(6))
        self.initialisation = Initialisation(self.datum, settings.gravity)
        self.time = 0.0  # s of data so far
        self.has_rested = False
        self.gyro_gains = self.datum.gyro_gains(sensors)
        self.signal_variance = np.zeros(6)  # within the last block
        self._ensemble, self._history = Ensemble(), SignalHistory()
        self._sound_since = 0.0
        self.routine: Routine | None = None
        """There is one while the array has settled."""

    def take_offsets(self, corrected: Array, valid: Array) -> None:
        """Take the offsets from a block (K, n, 6) at once: at the start, or after an outage."""
        self.datum.renew_shares(self.sensors, self.settings.weighting == "equal")
        signal = self.initialisation.take_offsets(self.sensors, corrected, valid)
        self.routine = None
        if self.time:  # the sensors may have been off, so their offsets are new
            for sensor in self.sensors:
                sensor.model.reopen_offset(0)
                sensor.model.reopen_offset(1)
        else:
            self.motion = MotionDetector(self.initialisation.begin(self.sensors, signal))
        self._apply_models()

    def keep_bias_of(self, old: "Learner", weights: Array) -> None:
        """Give the array the bias that it had with an `old` learner, under these weights (K, 6)."""
        before = np.array([sensor.model.applied[OFFSET] for sensor in old.sensors])
        now = np.array([sensor.model.applied[OFFSET] for sensor in self.sensors])
        self.datum.shift_bias(self.sensors, (weights * (before - now)).sum(axis=0))
        self._apply_models()

    def passes_over(
        self, stamps: list[int], period: float, signal: Array, corrected: Array
    ) -> bool:
        """Tell whether a block with no gap is routine, and so needs no `learn`."""
        if self.routine is None:
            return False
        is_moving = self.motion.would_move(signal)
        if not self.routine.passes(corrected, signal, len(stamps) * period, is_moving):
            return False
        self._advance(np.array(stamps), period, signal)
        return True

    def learn(self, block: BlendedBlock) -> None:
        if len(block.stamps) < FEWEST_EPOCHS:
            return
        passed = self.routine.passed if self.routine else Passed.none(len(self.sensors))
        self.routine = None
        sensors, mean, is_at_rest = self.sensors, block.signal.mean(axis=0), is_still(block.signal)
        self.signal_variance = np.square(block.signal - mean).mean(axis=0)
        self.has_rested |= is_at_rest
        self.initialisation.watch(mean, self.time)

        # 1. Hold each sensor against its model, and the sensors against each other.
        everyone = self._compare(block, passed.seconds)
        placed = of_triads(sensors, lambda triad: triad.is_placed)
        placed &= [[sensor.is_available] for sensor in sensors]
        comparison = everyone._replace(covered=everyone.covered & placed)
        disturbed = self._most_disturbed(block)
        rank = block.rank + len(sensors) * disturbed
        verdicts = innovation_test(sensors, comparison, self.motion.is_moving, rank)

        # 2. Move the states on, and reopen the model of a sensor that has changed.
        were_active = of_triads(sensors, lambda triad: triad.is_active)
        fitting = self._examine(comparison, verdicts, disturbed)

        # 3. Learn from the triads that fit. The datum takes note of who has come or gone before
        # the models change, and afterwards shifts them so that the array stays where it is.
        since_last = passed.joined_with(comparison)
        centred = updates.Centred.of(sensors, since_last, fitting)
        self.datum.renew_shares(sensors, self.settings.weighting == "equal")
        updates.observe_offsets(sensors, since_last)
        stabilities = [sensor.stability for sensor in sensors]
        resting = (mean + passed.signal_sum) / (1 + passed.blocks) if is_at_rest else None
        self._ensemble.advance(stabilities, since_last.seconds, resting)
        updates.update_models(sensors, since_last, centred, verdicts.scale, fitting)
        self.datum.hold(sensors, since_last.seconds)
        self.datum.lock(
            sensors, comparison.residuals[:, LEVEL] * per_axis(fitting), comparison.seconds
        )
        self._apply_models()
        if not self.motion.is_moving:
            for sensor in compress(sensors, were_active[:, 0] & fitting[:, 0]):
                sensor.model.note_rest(mean[GYRO])

        # 4. Learn the noise. The first block of a misfit counts too, or bumps would never be noise.
        updates.note_misfits(sensors, comparison, verdicts)
        teachers = fitting | (comparison.covered & were_active)
        updates.update_noise(sensors, since_last, centred, verdicts.scale, teachers, is_at_rest)

        # 5. Survey the sensors whose mounting or unit is not known.
        self._place(everyone)
        self.gyro_gains = self.datum.gyro_gains(sensors)
        if not are_sound(sensors):
            self._sound_since = self.time
        elif self.time - self._sound_since > SETTLING_TIME:
            variance = centred.variance(comparison.noise + comparison.uncertainty)
            self.routine = Routine(sensors, block.corrected, variance)

    def _advance(self, stamps: Array, period: float, signal: Array) -> Array:
        """Move the time on by a block, and return the times of its epochs."""
        times: Array = self.time + (stamps - stamps[0]) / SECOND
        self.time = float(times[-1]) + period
        self._history.add(times, signal)
        return times

    def _compare(self, block: BlendedBlock, seconds_passed: float) -> Comparison:
        times = self._advance(block.stamps, block.period, block.signal)
        for sensor in self.sensors:
            sensor.model.predict(seconds_passed + len(times) * block.period, sensor.stability.walks)
        residuals = block.corrected - block.signal
        if not block.valid.all():
            residuals = np.where(per_axis(block.valid), residuals, 0.0)
        spikes = symptoms.spikes(self.sensors, residuals, block.sigma, block.signal, block.valid)
        valid = block.valid & ~spikes
        return compare(
            self.sensors, self.motion, times, block.period, block.signal, residuals, valid
        )

    def _most_disturbed(self, block: BlendedBlock) -> Array:
        """Return (K,) the sensors that may have been reset, or else those that have had a leap.

        A leap may be chance, so it must not take the blame off a sensor that was away.
        """
        missing = block.period * (~block.valid.any(axis=2)).sum(axis=1)
        for sensor in compress(self.sensors, missing > SHORTEST_RESET):
            if sensor.triads[0].is_blended and not sensor.is_slow:
                sensor.away_at = self.time
        were_away = np.array([self.time - each.away_at < RESET_MEMORY for each in self.sensors])
        return were_away if were_away.any() and not were_away.all() else block.disturbed

    def _examine(self, comparison: Comparison, verdicts: Verdicts, disturbed: Array) -> Array:
        """Act on each sensor's symptoms, and return the triads (K, 2) that have none."""
        sensors, covered = self.sensors, comparison.covered
        found, judged = symptoms.of_block(sensors, comparison, verdicts), covered.sum(axis=0)
        circumstances = diagnosis.Circumstances(
            time=self.time,
            seconds=comparison.seconds,
            is_moving=self.motion.is_moving,
            judges=int(judged.min() or judged.max()),
            has_reference=any(s.is_reference and s.triads[0].is_blended for s in sensors),
            only_disturbed=sensors[disturbed.argmax()] if disturbed.sum() == 1 else None,
        )
        for k, (sensor, own, is_covered) in enumerate(
            zip(sensors, found.tolist(), covered.tolist(), strict=True)
        ):
            diagnosis.count_fits(sensor, own, is_covered, circumstances)
            if sensor.episode and any(is_covered):
                typical = median(comparison.noise, per_axis(covered)[:, None])
                variance = (comparison.noise[k] + typical / 2).sum(axis=0) * per_axis(
                    verdicts.scale
                )
                evidence = comparison.observation(k), np.sqrt(variance), self._history
                diagnosis.diagnose(sensor, own, circumstances, *evidence)
        return np.asarray(covered & (found == ""))

    def _apply_models(self) -> None:
        """Gains and lever arms are applied to all sensors or to none, so that the datum holds."""
        datum = self.datum
        datum.has_geometry = datum.has_geometry or any(s.model.shows_geometry for s in self.sensors)
        for sensor in self.sensors:
            sensor.model.apply(datum.has_geometry, datum.steering)

    def _place(self, comparison: Comparison) -> None:
        for k, sensor in enumerate(self.sensors):
            if sensor.dead.was_always_dead:  # else its share was sound, and it only leaves
                self.datum.remove(sensor)
            placing.check_gain(sensor, self.sensors, self.datum)
            if not placing.needs_survey(sensor) or not comparison.covered[k].any():
                continue
            if not sensor.is_proved and all(sensor.mounting.problems):
                self.datum.remove(sensor)
            blended = per_axis(of_triads(self.sensors, lambda triad: triad.is_blended))
            noise = per_triad(median(comparison.noise.sum(axis=1), blended, 1.0)) / 3
            observation = comparison.observation(k)
            has_new_model = placing.try_to_place(
                sensor,
                observation,
                noise,
                self.motion.is_moving,
                self.settings.learn_mounting,
                self.time,
            )
            if has_new_model:
                sensor.model.start_from_rest()
            is_like_the_array = not sensor.mounting.is_turned and tilt(observation) < SAME_TILT
            if has_new_model and is_like_the_array and not self.initialisation.has_moved:
                self.datum.add(sensor, self.sensors)
