"""Estimates with their doubt, and the one rule by which they are applied."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

CLEAR = 3.0
"""An estimate stands out of its doubt from this many sigma on."""


class Estimate(NamedTuple):
    value: complex
    sigma: float

    def beyond_doubt(self, usual: complex = 0.0) -> complex:
        """Return the value as far as it stands out from the usual one.

            usual + (value - usual) max(0, 1 - (CLEAR sigma / |value - usual|)^2)

        This is the non-negative garrote: zero within the doubt, and with no step beyond it.
        """
        apart = self.value - usual
        doubt = CLEAR * self.sigma
        return usual + apart * (1 - (doubt / abs(apart)) ** 2) if abs(apart) > doubt else usual


class PooledEstimate:
    """The weighted mean of estimates from overlapping windows of data.

    `overlap` estimates in a row share their data, and so count as one. If the estimates scatter by
    more than their sigmas allow, the mean's sigma is widened by that ratio (Birge's).
    """

    def __init__(self, prior: Estimate, overlap: int, memory: int) -> None:
        self.estimate = prior
        self._useless, self._overlap = prior.sigma, overlap
        self._estimates: deque[Estimate] = deque(maxlen=memory)

    def __bool__(self) -> bool:
        return bool(self._estimates)

    def add(self, estimate: Estimate) -> None:
        """An estimate that knows no more than the prior is left out."""
        if estimate.sigma >= self._useless:
            return
        self._estimates.append(estimate)
        values, sigmas = np.array(self._estimates).T
        weights = sigmas.real**-2
        mean = complex(weights @ values / weights.sum())
        scatter = float(weights @ np.abs(values - mean) ** 2) / len(values)
        variance = max(scatter, 1.0) / max(weights.sum() / self._overlap, weights.max())
        self.estimate = Estimate(mean, min(math.sqrt(variance), self._useless))
