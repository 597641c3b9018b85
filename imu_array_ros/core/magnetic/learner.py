"""Learns one magnetometer's axes and iron: collects readings, and fits each hypothesis to them."""

import math
from dataclasses import replace

import numpy as np

from imu_array_ros.core.magnetic.fit import Batch, IronFit, fit
from imu_array_ros.core.magnetic.gyro_frame import FieldReading, GyroBias
from imu_array_ros.core.magnetic.hypotheses import Guesses
from imu_array_ros.core.magnetic.iron import Iron, IronSigmas
from imu_array_ros.core.magnetic.level import LevelField, with_mixture_covariance
from imu_array_ros.core.magnetic.record import axes_names
from imu_array_ros.core.magnetic.sway import Sway
from imu_array_ros.core.types import SECOND, Array

READING_SPACING = math.radians(4.0)
"""A reading is kept once the array has turned this far since the last. Rest teaches nothing."""
SLOWEST_READINGS = 7.0
"""Seconds. An array that takes longer for that spacing does not count as turning."""
SHORTEST_SEGMENT, LONGEST_SEGMENT = 4, 60
"""Readings."""
SEGMENT_TIME, SEGMENT_DRIFT = 20.0, 0.15
"""A segment also ends after this many seconds, or when the gyros may have drifted this many rad."""
BATCH_SIZE = 300
"""After this many readings, the fits become the priors of the next batch. That bounds the work."""
AGEING = IronSigmas(hard_iron=0.005, soft_iron=0.003, misalignment=1e-4, lag=0.002)
"""How much a magnetometer may change from one batch to the next."""
REFIT_GROWTH, REFIT_WHILE_LEARNING, REFIT_WHEN_KNOWN = 0.15, 15, 60
"""The hypotheses are fitted again when the batch has grown by this share, or by the first number
of readings. Once they have been through a whole batch, they wait for the second number."""
LEAST_BIAS_SIGMA = 0.002
"""rad/s. The gyro bias in motion is never quite that of the last rest."""
FIRST_NOISE, LEAST_NOISE, WORST_NOISE = 0.015, 0.003, 0.06
"""A reading's sigma as a share of the field: the first guess, the least that is believed, and the
most with which a fit still counts as an explanation."""
FIRST_NOISE_READINGS = 10
"""That first guess weighs as much as this many readings."""
PLAUSIBLE, REMEMBERED = 0.03, 1e-4
"""Odds against the best hypothesis, above which another counts in the covariance, or is kept."""
REWEIGH_AFTER = 50
"""The hypotheses are weighed again after this many readings of sway."""


def _seconds(earlier: FieldReading, later: FieldReading) -> float:
    return (later.stamp - earlier.stamp) / SECOND


class IronLearner:
    """Call `add` with each reading, and `work` once in each step.

    The readings are collected in a batch. In a round, each hypothesis is fitted to the batch so
    far, starting from its prior. `work` fits at most one, so that a live node is never held up for
    long. When the batch is full, the results become the priors, and a new batch begins.

    A hypothesis passes through these lists:

        _priors      what was known before this batch
        _to_fit      `_begin_round` puts the priors here, and fresh guesses while `_from_scratch`
        _round_fits  `work` moves one here in each step, with its fit
        _posteriors  `_end_round` keeps the fits here, if the best one explains the readings
        plausible    `_choose` keeps the likely posteriors here, weighed by the sway, and `best`

    After a full batch, the posteriors that are not ruled out become the next `_priors`.
    """

    def __init__(self, guesses: Guesses, priors: list[Iron], from_scratch: bool) -> None:
        """Start from these priors; `from_scratch` adds the hypotheses of an unknown sensor."""
        self.guesses, self._priors, self._from_scratch = guesses, priors, from_scratch
        self._segments: list[list[FieldReading]] = [[]]
        self._new_readings = 0  # since the last round began
        self._must_refit = False
        self._batch: Batch | None = None
        self._to_fit: list[Iron] = []
        self._round_fits: list[IronFit] = []
        self._noise = 0.0
        self._sway = Sway()
        self._posteriors: list[Iron] = []
        self.explains = False
        """The last fit left residuals as small as those of a working magnetometer."""
        self.strength: float | None = None
        """The field's length in the last fit that explained its readings."""
        self._choose(self._all_priors(None))

    def add(self, reading: FieldReading, bias: GyroBias) -> None:
        segment = self._segments[-1]
        if segment:
            turn = np.linalg.norm(reading.turned_g - segment[-1].turned_g)
            if turn < READING_SPACING + 2 * bias.sigma * _seconds(segment[-1], reading):
                if len(segment) == 1 and _seconds(segment[0], reading) > SLOWEST_READINGS:
                    segment[0] = reading  # the segment begins when the array turns
                return
            longest = min(SEGMENT_TIME, SEGMENT_DRIFT / bias.sigma)
            if len(segment) >= LONGEST_SEGMENT or _seconds(segment[0], reading) > longest:
                self._end_segment()
        self._segments[-1].append(reading)
        self._new_readings += 1

    def forget_the_past(self) -> None:
        """The gyro frame begins anew, so no earlier reading compares with a later one."""
        self._end_segment()
        self._sway.forget_the_past()

    def _end_segment(self) -> None:
        if len(self._segments[-1]) < SHORTEST_SEGMENT:
            self._segments.pop()
        self._segments.append([])

    def remount(self, mat_bs: Array) -> None:
        """The magnetometer's IMU proves to be mounted like this. So guess its axes again."""
        self.guesses.mat_bs = mat_bs
        if self._from_scratch or not self.guesses.stored():
            self._priors, self._to_fit, self._posteriors = [], [], []
            self._from_scratch = self._must_refit = True
            self._choose(self._all_priors(None))

    def work(self, bias: GyroBias, reading: FieldReading, up_g: Array) -> None:
        """Go on with the fits, or else weigh their results by the sway."""
        self._sway.add(reading, up_g)
        if not self._to_fit:
            self._begin_round(bias)
        if self._to_fit and self._batch:
            self._round_fits.append(fit(self._to_fit.pop(), self._batch, self._noise))
            if not self._to_fit:
                self._end_round(self._batch, bias, reading, up_g)
        elif len(self._posteriors) > 1 and self._sway.unweighed >= REWEIGH_AFTER:
            self._choose(self._sway.weighed(self._posteriors, reading, up_g))

    def field(self, reading: FieldReading, up_g: Array) -> LevelField:
        """Return the best hypothesis' field, with a covariance that covers all plausible ones."""
        each = [iron.level_field(reading, up_g) for iron in self.plausible]
        best = self.best.level_field(reading, up_g) if self.best.presumed else each[0]
        return with_mixture_covariance(best, each, self._odds)

    def _all_priors(self, batch: Batch | None) -> list[Iron]:
        if not self._from_scratch:
            return list(self._priors)
        return self._priors + self.guesses.fresh(batch, self.best if batch else None)

    def _begin_round(self, bias: GyroBias) -> None:
        segments = [each for each in self._segments if len(each) >= SHORTEST_SEGMENT]
        count = sum(map(len, segments))
        is_known = self.explains and not self._from_scratch
        needed = REFIT_WHEN_KNOWN if is_known else min(REFIT_GROWTH * count, REFIT_WHILE_LEARNING)
        is_due = self._must_refit or self._new_readings >= max(needed, SHORTEST_SEGMENT)
        if not segments or not is_due:
            return
        self._must_refit, self._new_readings = False, 0
        self._batch = Batch(segments, bias.value, max(bias.sigma, LEAST_BIAS_SIGMA))
        self._to_fit, self._round_fits = self._all_priors(self._batch), []
        self._noise = self._noise or FIRST_NOISE * self.best.unit
        if count >= BATCH_SIZE:
            self._segments = [[]]

    def _end_round(self, batch: Batch, bias: GyroBias, reading: FieldReading, up_g: Array) -> None:
        best = max(self._round_fits, key=lambda each: each.iron.log_weight)
        full_scale = best.strength * best.iron.unit
        self._noise = _noise(self._round_fits, len(batch.raw), full_scale)
        self.explains = best.scatter < WORST_NOISE * full_scale
        if not self.explains:
            return
        self.strength = best.strength
        bias.take_fit(best.gyro_bias, best.gyro_bias_sigma)
        self._posteriors = [each.iron for each in self._round_fits]
        weighed = self._sway.weighed(self._posteriors, reading, up_g)
        self._choose(weighed)
        if len(batch.raw) >= BATCH_SIZE:
            # The sway is weighed anew each time, so it must not go into the priors.
            least = _top_weight(weighed) + math.log(REMEMBERED)
            pairs = zip(self._posteriors, weighed, strict=True)
            self._priors = [
                own.widened(AGEING, best.strength) for own, now in pairs if now.log_weight > least
            ]
            self._from_scratch = False

    def _choose(self, hypotheses: list[Iron]) -> None:
        top = _top_weight(hypotheses)
        ranked = sorted(hypotheses, key=lambda iron: -iron.log_weight)
        scaled = [replace(iron, log_weight=iron.log_weight - top) for iron in ranked]
        self.plausible = [
            iron for iron in scaled if not iron.presumed and iron.log_weight > math.log(PLAUSIBLE)
        ]
        """The likeliest comes first, and has the weight 1."""
        axes = axes_names(self.plausible[0].inverse_gain)
        self.best = next(iron for iron in scaled if axes_names(iron.inverse_gain) == axes)
        """That one, or a likelier one with the same axes that presumes a calibrated sensor."""
        self._odds = np.exp([iron.log_weight for iron in self.plausible])


def _noise(fits: list[IronFit], readings: int, full_scale: float) -> float:
    """Return the noise for the next round: that of the closest fit, however improbable it is.

    The misfit of a wrong hypothesis must not pass for noise, or it would stay in the lead. A few
    readings can be fitted too well, so the first guess counts as some more of them.
    """
    squares = np.square([min(each.scatter for each in fits), FIRST_NOISE * full_scale])
    variance = np.average(squares, weights=[readings, FIRST_NOISE_READINGS])
    return max(math.sqrt(variance), LEAST_NOISE * full_scale)


def _top_weight(hypotheses: list[Iron]) -> float:
    """Return the log weight of the best hypothesis that presumes nothing."""
    return max(iron.log_weight for iron in hypotheses if not iron.presumed)
