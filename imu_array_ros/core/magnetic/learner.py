"""Learns one magnetometer's axes and iron: collects readings, and fits each hypothesis to them."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from imu_array_ros.core.magnetic.fit import Batch, Fit, fit
from imu_array_ros.core.magnetic.gyro_frame import GyroBias, Reading
from imu_array_ros.core.magnetic.hypotheses import Guesses
from imu_array_ros.core.magnetic.iron import Doubt, Iron
from imu_array_ros.core.magnetic.level import UP, LevelField, covering
from imu_array_ros.core.types import SECOND, Array

READING_SPACING = math.radians(4.0)
"""A reading is kept once the array has turned this far since the last. Rest teaches nothing."""
SHORTEST_SEGMENT, LONGEST_SEGMENT = 4, 60
"""Readings."""
SEGMENT_TIME, SEGMENT_DRIFT = 20.0, 0.15
"""A segment also ends after this many seconds, or when the gyros may have drifted this many rad."""
BATCH_SIZE = 300
"""After this many readings, the fits become the priors of the next batch. That bounds the work."""
AGEING = Doubt(hard_iron=0.005, soft_iron=0.003, misalignment=1e-4, lag=0.002)
"""How much a magnetometer may change from one batch to the next."""
REFIT_GROWTH, REFIT_WHEN_KNOWN = 0.15, 60
"""The hypotheses are fitted again when the batch has grown by this share. Once they have been
through a whole batch, they wait for this many readings."""
LEAST_BIAS_SIGMA = 0.002
"""rad/s. The gyro bias in motion is never quite that of the last rest."""
FIRST_NOISE, LEAST_NOISE, WORST_NOISE = 0.015, 0.003, 0.06
"""A reading's sigma as a share of the field: the first guess, the least that is believed, and the
most with which a fit still counts as an explanation."""
PLAUSIBLE, REMEMBERED = 0.05, 1e-4
"""Odds against the best hypothesis, above which another counts in the covariance, or is kept."""
NORTHERN_SHARE = 0.9
"""The share of robots for which Earth's field points downwards."""


def _seconds(earlier: Reading, later: Reading) -> float:
    return (later.stamp - earlier.stamp) / SECOND


class Learner:
    """Call `add` with each reading, and `work` once in each step.

    `work` fits at most one hypothesis, so that a live node is never held up for long.
    """

    def __init__(self, guesses: Guesses, priors: list[Iron], from_scratch: bool) -> None:
        """Start from these priors; `from_scratch` adds the hypotheses of an unknown sensor."""
        self.guesses, self._priors, self._from_scratch = guesses, priors, from_scratch
        self._segments: list[list[Reading]] = [[]]
        self._unfitted = 0
        self._batch: Batch | None = None
        self._waiting: list[Iron] = []
        self._fits: list[Fit] = []
        self._noise = 0.0
        self.explains = False
        """The last fit left residuals as small as those of a working magnetometer."""
        self.strength: float | None = None
        """The field's length in the last fit that explained its readings."""
        self._choose(self._all_priors(None))

    def add(self, reading: Reading, bias: GyroBias) -> None:
        segment = self._segments[-1]
        if segment:
            turn = np.linalg.norm(reading.turned_g - segment[-1].turned_g)
            if turn < READING_SPACING + 2 * bias.sigma * _seconds(segment[-1], reading):
                if len(segment) == 1 and _seconds(segment[0], reading) > 1 / SEGMENT_DRIFT:
                    segment[0] = reading  # the segment begins when the array turns
                return
            longest = min(SEGMENT_TIME, SEGMENT_DRIFT / bias.sigma)
            if len(segment) >= LONGEST_SEGMENT or _seconds(segment[0], reading) > longest:
                self.end_segment()
        self._segments[-1].append(reading)
        self._unfitted += 1

    def end_segment(self) -> None:
        if len(self._segments[-1]) < SHORTEST_SEGMENT:
            self._segments.pop()
        self._segments.append([])

    def remount(self, mat_bs: Array) -> None:
        """The magnetometer's IMU proves to be mounted like this. So guess its axes again."""
        self.guesses.mat_bs = mat_bs
        if self._from_scratch or not self.guesses.stored():
            self._priors, self._from_scratch, self._waiting = [], True, []
            self._unfitted = BATCH_SIZE
            self._choose(self._all_priors(None))

    def work(self, bias: GyroBias, reading: Reading, up_g: Array) -> None:
        """Go on with the fits. The present reading shows which way each has the field point."""
        if not self._waiting:
            self._begin_round(bias)
        if self._waiting and self._batch:
            self._fits.append(fit(self._waiting.pop(), self._batch, self._noise))
            if not self._waiting:
                self._end_round(self._batch, reading, up_g)

    def field(self, reading: Reading, up_g: Array) -> LevelField:
        """Return the best hypothesis' field, with a covariance that covers all plausible ones."""
        each = [iron.level_field(reading, up_g) for iron in self.plausible]
        best = self.best.level_field(reading, up_g) if self.best.presumed else each[0]
        return covering(best, each, self._odds)

    def _all_priors(self, batch: Batch | None) -> list[Iron]:
        return self._priors + (self.guesses.fresh(batch) if self._from_scratch else [])

    def _begin_round(self, bias: GyroBias) -> None:
        segments = [each for each in self._segments if len(each) >= SHORTEST_SEGMENT]
        count = sum(map(len, segments))
        is_known = self.explains and not self._from_scratch
        needed = REFIT_WHEN_KNOWN if is_known else min(REFIT_GROWTH * count, REFIT_WHEN_KNOWN / 4)
        if not segments or self._unfitted < max(needed, SHORTEST_SEGMENT):
            return
        self._batch = Batch(segments, bias.value, max(bias.sigma, LEAST_BIAS_SIGMA))
        self._waiting, self._fits, self._unfitted = self._all_priors(self._batch), [], 0
        self._noise = self._noise or FIRST_NOISE * self.best.unit
        if count >= BATCH_SIZE:
            self._segments = [[]]

    def _end_round(self, batch: Batch, reading: Reading, up_g: Array) -> None:
        best = max(self._fits, key=lambda each: each.iron.log_weight)
        full_scale = best.strength * best.iron.unit
        # A few readings can be fitted too well, so the first guess counts as ten more of them.
        count = len(batch.raw)
        variance = (count * best.scatter**2 + 10 * (FIRST_NOISE * full_scale) ** 2) / (count + 10)
        self._noise = max(math.sqrt(variance), LEAST_NOISE * best.iron.unit)
        self.explains = best.scatter < WORST_NOISE * full_scale
        if not self.explains:
            return
        self.strength = best.strength
        fitted = [each.iron for each in self._fits]
        self._choose([_with_hemisphere(iron, reading, up_g) for iron in fitted])
        if count >= BATCH_SIZE:
            self._priors = [iron.widened(AGEING) for iron in _likeliest(fitted, REMEMBERED)]
            self._from_scratch = False

    def _choose(self, hypotheses: list[Iron]) -> None:
        self.best = max(hypotheses, key=lambda iron: iron.log_weight)
        self.plausible = [iron for iron in _likeliest(hypotheses, PLAUSIBLE) if not iron.presumed]
        self._odds = np.exp([iron.log_weight for iron in self.plausible])


def _likeliest(hypotheses: list[Iron], least_odds: float) -> list[Iron]:
    """Return those with these odds against the best that presumes nothing, which gets weight 1."""
    top = max(iron.log_weight for iron in hypotheses if not iron.presumed)
    ranked = sorted(hypotheses, key=lambda iron: -iron.log_weight)
    scaled = [replace(iron, log_weight=iron.log_weight - top) for iron in ranked]
    return [iron for iron in scaled if iron.log_weight > math.log(least_odds)]


def _with_hemisphere(iron: Iron, reading: Reading, up_g: Array) -> Iron:
    """Weigh a hypothesis by how usual it is that the field points up or down as it says."""
    field = iron.level_field(reading, up_g)
    down = ndtr(-field.vertical / math.sqrt(field.covariance[UP, UP]))
    share = down * NORTHERN_SHARE + (1 - down) * (1 - NORTHERN_SHARE)
    return replace(iron, log_weight=iron.log_weight + math.log(share))
