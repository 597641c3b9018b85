"""Each triad's symptom in a block: "misfit", "noisy", "spiking", or none.

A misfit shows in the block's means (see `innovation_test`). The other two do not.
"""

import math

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_triad, square
from imu_array_ros.core.fusion.consensus import MAJORITY
from imu_array_ros.core.fusion.model.comparison import Comparison
from imu_array_ros.core.fusion.model.innovation_test import Verdicts
from imu_array_ros.core.fusion.model.slices import SHAPE
from imu_array_ros.core.fusion.sensor import Sensor, TriadState, of_triads
from imu_array_ros.core.types import TRIADS, Array

SPIKE_SUSPICION = 4.5
"""In sigmas of a sample. A block in which no sample is this far out is not searched for spikes."""
SPIKE = 8.0
"""A spike is this many times further out than a typical sensor is at that epoch..."""
JOLT = 3.0
"""...and this many times larger than any jolt, which reaches each sensor a little differently."""
SPIKE_SHARE = 1 / 8
"""If more of a block's samples than this are far out, they are no spikes."""
SPIKE_MEMORY = 10.0  # s
SPIKING, MOST_SPIKES = 2.5, 4.0
"""A triad is spiking above this fading count, which is kept from growing beyond the second."""
NOISY = 3.0
"""A triad is noisy at this many times its usual sigma, and its peers'."""
LASTING_SHARE = 0.3
"""Noise stays in the slices. If less than this share of it does, it is a vibration of the body."""


def of_block(sensors: list[Sensor], comparison: Comparison, verdicts: Verdicts) -> Array:
    """Return the symptom (K, 2) of each triad, or an empty text. Of two, the later one counts."""
    covered, found = comparison.covered, np.full(comparison.covered.shape, "", "<U7")
    found[_spiking(sensors, comparison.seconds) & covered & (covered.sum(axis=0) >= MAJORITY)] = (
        "spiking"
    )
    found[verdicts.misfits] = "misfit"
    found[_noisy(sensors, comparison, verdicts) & covered] = "noisy"
    return found


def spikes(
    sensors: list[Sensor], residuals: Array, sigma: Array, signal: Array, valid: Array
) -> Array:
    """Find and count the samples (K, n, 2) that are far out for an instant, while others are not.

    `residuals` (K, n, 6) have this `sigma` (K, 6), and count where `valid` (K, n, 2).
    """
    found, counts = np.zeros(valid.shape, bool), np.zeros((len(sensors), 2), int)
    if (np.abs(residuals) > SPIKE_SUSPICION * sigma[:, None]).any():
        blended = of_triads(sensors, lambda triad: triad.is_blended)
        for triad, axes in enumerate(TRIADS):
            part, seen = residuals[:, :, axes], valid[:, :, triad]
            usual = median(part.transpose(1, 0, 2), seen.T[:, :, None])
            part = (part - usual[:, None]) * seen[:, :, None]
            distance = square(part / sigma[:, None, axes])
            typical = np.maximum(median(distance, seen & blended[:, triad, None]), 2.0)
            jolt = square(np.diff(signal[:, axes], 2, axis=0)).max(initial=0.0)
            out = (distance > SPIKE**2 * typical) & (square(part) > JOLT**2 * jolt)
            around = np.pad(part, ((0, 0), (2, 2), (0, 0)), "edge")
            out &= square(part - (around[:, :-4] + around[:, 4:]) / 2) > square(part) / 5  # no ramp
            found[:, :, triad] = out & (out.sum(axis=1) <= SPIKE_SHARE * len(signal))[:, None]
        counts = found[:, 0] + (found[:, 1:] & ~found[:, :-1]).sum(axis=1)
    for sensor, own in zip(sensors, counts, strict=True):
        sensor.spike_counts = own
    return found


def _spiking(sensors: list[Sensor], seconds: float) -> Array:
    """Return the triads (K, 2) that had a spike in this block, and too many lately."""
    new = np.array([sensor.spike_counts for sensor in sensors])
    counts = np.array([sensor.noise.spikes for sensor in sensors])
    counts = np.minimum(counts * math.exp(-seconds / SPIKE_MEMORY) + new, MOST_SPIKES)
    for sensor, own in zip(sensors, counts, strict=True):
        sensor.noise.spikes = own
    return np.asarray((new > 0) & (counts > SPIKING))


def _noisy(sensors: list[Sensor], comparison: Comparison, verdicts: Verdicts) -> Array:
    """Return the triads (K, 2) whose own noise has risen far more than that of their peers.

    With w the own measure of the noise, a triad is noisy if all of these hold:

    - w is `NOISY` squared times its peers',
    - it has risen that many times more than theirs since it was last well, and
    - the noise stays in the slices, which a vibration of the body does not.

    This also renews each sensor's `usual_white`.
    """
    whites, voters = per_triad(np.array([s.noise.white for s in sensors])), verdicts.voters
    is_pair = voters.sum(axis=0) < MAJORITY
    calmest = whites.min(axis=0, where=voters, initial=whites.max())
    peers = np.where(is_pair, calmest, median(whites, voters))
    now = np.stack([whites, np.broadcast_to(peers, whites.shape)], axis=1)
    usual = np.array([sensor.noise.usual_white for sensor in sensors])
    usual = np.where(usual > 0, usual, now)

    is_noisy = whites > NOISY**2 * peers
    if is_noisy.any():
        own_rise, peers_rise = (now / usual).transpose(1, 0, 2)
        is_noisy &= own_rise > NOISY**2 * np.maximum(peers_rise, 1.0)
    is_usual = ~is_noisy & of_triads(
        sensors, lambda t: t.state not in (TriadState.SUSPECT, TriadState.FAULTY)
    )
    for sensor, own in zip(sensors, np.where(is_usual[:, None], now, usual), strict=True):
        sensor.noise.usual_white = own
    if is_noisy.any():
        unforeseen = (np.square(verdicts.deviations) - comparison.uncertainty)[:, SHAPE]
        is_noisy &= per_triad(unforeseen.mean(axis=1)) * comparison.seconds > LASTING_SHARE * whites
    return np.asarray(is_noisy)
