"""The verdict on one triad of one sensor, with hysteresis."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import Array

FULL_TRUST, WELL, NO_TRUST = 1.0, 1.5, 3.0
"""Departures from the array, in units of what is normal. Between the outer two the weight fades."""
VERDICT_BLOCKS = 3
PROBATION = 3.0
SHORT_PROBATION = 1.0
RELEARN = 60.0
"""A bias or noise that has been steady for this long is the sensor's new normal."""
SPIKE_MEMORY = 10.0
SELF_EVIDENT = ("silent", "absent", "not_finite", "clipped", "joining")
"""States whose bad samples show for what they are, so that the others can be believed."""


class Evidence(NamedTuple):
    """What one block shows about one triad of one sensor."""

    missing: str  # why it has too few samples to judge, or ""
    frozen: bool
    pinned: bool  # an axis sits flat at its extreme while the others move on
    departure: float  # of its level from the array, over what is normal
    noisy: bool
    spikes: int
    outvoted: bool  # whether there are enough sensors to blame it
    level: Array
    normal: float  # what `departure` is measured in


class Health:
    """`state` is "ok" or the reason for being left out. `trust` scales the weight."""

    def __init__(self) -> None:
        self.state = "joining"
        self.trust = 0.0
        self.suspect = False
        self._bad_blocks = 0
        self._well_for = 0.0
        self._spike_score = 0.0
        self._creep = 0  # blocks for which it has been departing, short of a fault
        self._anchor = np.zeros(3)
        self._steady_for = 0.0

    @property
    def spare(self) -> bool:
        return self.state in ("ok", "spiking", *SELF_EVIDENT) or self._well_for > 0

    def admit(self) -> None:
        self.state, self.trust = "ok", 1.0

    def judge(self, evidence: Evidence, seconds: float) -> bool:
        """Renew the verdict. Return True if the sensor's offset and noise must be learnt anew."""
        self._spike_score = self._spike_score * math.exp(-seconds / SPIKE_MEMORY) + evidence.spikes
        self._spike_score = min(self._spike_score, 4.0)
        fault, certain = self._symptom(evidence)
        self.suspect = bool(fault) or evidence.spikes > 0
        if not fault:
            self._recover(evidence, seconds)
            return False
        self.trust = self._well_for = 0.0
        self._bad_blocks = 0 if certain else self._bad_blocks + 1
        if self.state in ("silent", "joining") and not certain:
            # It comes back from a restart, or is new: the bias of this power-on is not a fault.
            self.state, self._bad_blocks = "joining", 0
            return True
        if certain or (self._bad_blocks >= VERDICT_BLOCKS and self.state != "drifting"):
            self.state = fault
        return not certain and self._has_settled(evidence, seconds)

    def _symptom(self, evidence: Evidence) -> tuple[str, bool]:
        """Return the fault that this block shows, and whether one block is proof of it."""
        if evidence.missing:
            return evidence.missing, True
        if evidence.frozen:
            return "frozen", True
        if evidence.pinned:
            return "clipped", True
        if evidence.outvoted or self.state != "ok":
            if evidence.noisy:
                return "noisy", False
            if evidence.departure > NO_TRUST:
                return "drifting" if self._creep > 1 else "biased", False
            if evidence.spikes and self._spike_score > 2.5:
                return "spiking", True
        return "", False

    def _recover(self, evidence: Evidence, seconds: float) -> None:
        self._bad_blocks, self._steady_for = 0, 0.0
        self._creep = self._creep + 1 if evidence.departure > FULL_TRUST else 0
        if self.state != "ok":
            well = evidence.departure < WELL or self.state in SELF_EVIDENT
            self._well_for = self._well_for + seconds if well and not evidence.spikes else 0.0
            if self._well_for < (SHORT_PROBATION if self.state in SELF_EVIDENT else PROBATION):
                return
            self.state, self._well_for = "ok", 0.0
        fade = (NO_TRUST - evidence.departure) / (NO_TRUST - FULL_TRUST)
        self.trust = min(max(fade, 0.01), 1.0) if evidence.outvoted else 1.0

    def _has_settled(self, evidence: Evidence, seconds: float) -> bool:
        moved = float(np.linalg.norm(evidence.level - self._anchor))
        if self.state != "noisy" and moved > WELL * evidence.normal:
            before = np.linalg.norm(self._anchor)
            creeps_on = moved < before < np.linalg.norm(evidence.level)
            if self.state == "biased" and creeps_on and self._bad_blocks > VERDICT_BLOCKS:
                self.state = "drifting"
            self._anchor, self._steady_for = evidence.level, 0.0
        self._steady_for += seconds
        return self._steady_for > RELEARN
