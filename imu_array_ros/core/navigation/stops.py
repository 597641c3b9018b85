"""Stops as robots have them: a second or two, with motors running, or in a hand.

Vibration cancels in a slice's mean, so a stop is judged, and weighted, by how those means scatter.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.rest import LONGEST_GAP, Window
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import Array

SLICES = 4
CORRELATED = 4.0
"""What scatters beyond the noise is motion, which lasts for about this many slices."""
CHANCE = 3.0
"""The scatter of so few means may be this many times their variance by chance."""
NOISIEST = 0.4
"""The share of rest_accel_sigma by which the slices' specific force may scatter."""


class Stop(NamedTuple):
    """The slice before the newest, which may hold the start of a motion. Arrays are (6,)."""

    piece: Window
    variance: Array  # of its mean, as a measure of bias and gravity
    sway: Array  # the part of it that is motion
    seconds: float  # since the stop began
    first_mean: Array


class StopDetector:
    def __init__(self, settings: NavigationSettings) -> None:
        sigmas = [settings.rest_gyro_sigma, NOISIEST * settings.rest_accel_sigma]
        self._limit = np.repeat(sigmas, 3) ** 2
        self._slices: deque[Window] = deque(maxlen=SLICES)
        self.stop: Stop | None = None

    def push(self, piece: Window, vetoed: bool) -> Stop | None:
        slices, before, self.stop = self._slices, self.stop, None
        if vetoed or (slices and piece.start - slices[-1].end > LONGEST_GAP // 2):
            slices.clear()
        if not vetoed:
            slices.append(piece)
        if len(slices) == SLICES:
            means = np.array([each.mean for each in slices])
            apart = means - means.sum(axis=0) / SLICES
            scatter, middle = (apart * apart).sum(axis=0) / (SLICES - 1), slices[-2]
            if (scatter < self._limit).all():
                pooled = scatter.reshape(2, 3).mean(axis=1).repeat(3)
                # A lone sensor states its vibration as noise, but the means show what is left.
                noise = np.minimum(middle.mean_variance, CHANCE * (scatter + pooled) + 1e-18)
                excess = np.maximum(scatter - CHANCE * noise, 0.0)
                sway = CORRELATED * (excess + excess.reshape(2, 3).mean(axis=1).repeat(3)) / 2
                seconds = (before.seconds if before else 0.0) + middle.seconds
                first = before.first_mean if before else middle.mean
                self.stop = Stop(middle, noise + sway, sway, seconds, first)
        return self.stop
