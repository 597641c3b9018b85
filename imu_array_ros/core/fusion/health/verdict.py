"""The verdict on one triad of one sensor, with hysteresis."""

import math

import numpy as np

from imu_array_ros.core.types import Array

STRIKES = 3
"""Blocks with a symptom that make a verdict. A block without one takes back half a strike."""
PATIENT_STRIKES = 8
"""The same while the first motion may yet show the sensor to be mounted another way."""
PROBATION, SHORT_PROBATION = 3.0, 1.0
"""Seconds without a symptom before a sensor is used again; short if its bad samples are plain."""
NEW_NORMAL = 60.0
"""A bias or noise that has been steady for this many seconds is learnt anew."""
SPIKE_MEMORY = 10.0
SPIKING, MOST_SPIKES = 2.5, 4.0
MISSING = ("silent", "absent", "not_finite")
PROVEN_AT_ONCE = (*MISSING, "frozen", "clipped", "spiking")
SELF_EVIDENT = (*MISSING, "clipped", "joining")
"""States whose bad samples show for what they are, so that the others can be believed."""
LEARNING = ("ok", "joining", "lagging", "slipped")
"""States in which the model learns from the sensor."""


class Verdict:
    """`state` is "ok" or the reason for being left out. `symptom` is that of the last block."""

    def __init__(self) -> None:
        self.state, self.symptom = "joining", ""
        self.strikes = self._well_for = self._steady_for = self._spikes = 0.0
        self._levels: list[Array] = []

    @property
    def is_quiet(self) -> bool:
        """A block without a symptom would change nothing."""
        return self.state == "ok" and not (self.strikes or self._spikes > 0.1 or self.symptom)

    @property
    def spare(self) -> bool:
        return self.state in ("ok", "spiking", *SELF_EVIDENT) or self._well_for > 0

    def is_spiking(self, spikes: int, seconds: float) -> bool:
        self._spikes = min(self._spikes * math.exp(-seconds / SPIKE_MEMORY) + spikes, MOST_SPIKES)
        return spikes > 0 and self._spikes > SPIKING

    def acquit(self, seconds: float) -> None:
        self.symptom, self.strikes, self._steady_for = "", max(self.strikes - 0.5, 0.0), 0.0
        self._levels = []
        if self.state != "ok":
            self._well_for += seconds
            if self._well_for >= (SHORT_PROBATION if self.state in SELF_EVIDENT else PROBATION):
                self.state, self._well_for, self.strikes = "ok", 0.0, 0.0

    def charge(
        self, symptom: str, level: Array, limit: float, seconds: float, patient: bool
    ) -> bool:
        """Note a symptom; `level` (3,) is the residual. Tell if the verdict is in."""
        self.symptom, self._well_for = symptom, 0.0
        if symptom in PROVEN_AT_ONCE:
            self.state, self.strikes, self._spikes = (
                symptom,
                0.0,
                self._spikes * (symptom == "spiking"),
            )
            return True
        self.strikes = min(self.strikes + 1, PATIENT_STRIKES)
        self._levels = [*self._levels[-STRIKES:], level]
        sizes = np.linalg.norm(self._levels, axis=1)
        moved = np.linalg.norm(level - self._levels[0]) > max(limit, sizes[-1] / 10)
        self._steady_for = 0.0 if moved and symptom != "noisy" else self._steady_for + seconds
        if self.strikes < (PATIENT_STRIKES if patient else STRIKES):
            return False
        # The first block may hold only a part of a step.
        creeps = len(sizes) > 2 and np.diff(sizes[-3:]).min() > max(limit / 5, sizes[-1] / 10)
        if symptom == "biased" and (creeps or self.state == "drifting"):
            symptom = "drifting"
        self.state = symptom
        return True

    @property
    def has_settled(self) -> bool:
        return self._steady_for > NEW_NORMAL

    def begin(self, state: str) -> None:
        """Start afresh in this state."""
        self.state, self.symptom = state, ""
        self.strikes = self._well_for = self._steady_for = 0.0
