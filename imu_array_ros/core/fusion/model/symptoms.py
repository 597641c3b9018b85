"""Two faults that a block's means do not show: single wild samples, and a rise of the noise."""

import math

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_triad, square
from imu_array_ros.core.fusion.sensor import Sensor, State
from imu_array_ros.core.types import TRIADS, Array

SPIKE = 8.0
"""A spike is this many times further out than a typical sensor is at that epoch..."""
JOLT = 3.0
"""...and this many times larger than any jolt, which reaches each sensor a little differently."""
SPIKE_SHARE = 1 / 8
"""If more of a block's samples than this are far out, they are no spikes."""
SPIKE_MEMORY = 10.0  # s
SPIKING, MOST_SPIKES = 2.5, 4.0
"""A triad is spiking above this fading count, which is kept from growing beyond the second."""
LASTING_SHARE = 0.3
"""Noise stays in the slices. If less than this share of it does, it is a vibration of the body."""
NOISY = 3.0
"""A triad is noisy at this many times its usual sigma, and its peers'."""


def find_spikes(
    residuals: Array, sigma: Array, signal: Array, valid: Array, voters: Array
) -> Array:
    """Find the samples (K, n, 2) that are far out for an instant, while the others are not.

    `residuals` (K, n, 6) have this `sigma` (K, 6), and count where `valid` (K, n, 2).
    """
    found = np.zeros(valid.shape, bool)
    for triad, axes in enumerate(TRIADS):
        part, seen = residuals[:, :, axes], valid[:, :, triad]
        usual = median(part.transpose(1, 0, 2), seen.T[:, :, None])
        part = (part - usual[:, None]) * seen[:, :, None]
        distance = square(part / sigma[:, None, axes])
        typical = np.maximum(median(distance, seen & voters[:, triad, None]), 2.0)
        jolt = square(np.diff(signal[:, axes], 2, axis=0)).max(initial=0.0)
        out = (distance > SPIKE**2 * typical) & (square(part) > JOLT**2 * jolt)
        found[:, :, triad] = out & (out.sum(axis=1) <= SPIKE_SHARE * len(signal))[:, None]
    return found


def spiking(sensors: list[Sensor], spikes: Array, seconds: float) -> Array:
    """Count a block's spikes (K, 2), and return the triads that have had too many lately."""
    counts = np.array([sensor.noise.spikes for sensor in sensors])
    counts = np.minimum(counts * math.exp(-seconds / SPIKE_MEMORY) + spikes, MOST_SPIKES)
    for sensor, own in zip(sensors, counts, strict=True):
        sensor.noise.spikes = own
    return np.asarray((spikes > 0) & (counts > SPIKING))


def noisy(sensors: list[Sensor], voters: Array, lasting: Array) -> Array:
    """Return the triads (K, 2) whose own noise has risen far more than that of the `voters`.

    `lasting` (K, 2) is the squared density that their slices show, summed over the axes.
    """
    whites = per_triad(np.array([sensor.noise.white for sensor in sensors]))
    is_pair = voters.sum(axis=0) < 3
    peers = np.where(
        is_pair, whites.min(axis=0, where=voters, initial=np.inf), median(whites, voters)
    )
    found = np.zeros(whites.shape, bool)
    for sensor, white, is_noisy in zip(sensors, whites, found, strict=True):
        now, usual = np.array([white, peers]), sensor.noise.usual_white
        if usual is not None and (white > NOISY**2 * peers).any():
            own_rise, peers_rise = now / usual
            is_noisy[:] = (own_rise > NOISY**2 * np.maximum(peers_rise, 1.0)) & (
                white > NOISY**2 * peers
            )
            is_noisy &= ~is_pair | (peers_rise < NOISY)  # one other cannot vouch for a vibration
        is_usual = [triad.state not in (State.SUSPECT, State.FAULTY) for triad in sensor.triads]
        if np.isfinite(peers).all():
            sensor.noise.usual_white = (
                now if usual is None else np.where(is_usual & ~is_noisy, now, usual)
            )
    return np.asarray(found & (lasting > LASTING_SHARE * whites))
