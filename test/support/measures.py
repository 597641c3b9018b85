"""The errors that an integrating consumer sees, and faults to put on real recordings."""

import numpy as np
from campaign import claimed, integrals
from scipy.spatial.transform import Rotation

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import SECOND, TRIADS, Samples

__all__ = ["claimed", "integrals"]
SPAN = 0.5


def stream_error(times, values, variances, truth_at, start):
    """Return per triad the RMS error of half-second integrals, and that over the claimed sigma.

    A constant and a common delay are taken out.
    """
    edges = np.arange(start, times[-1] - 0.2, SPAN)
    true = truth_at(times)
    errors = integrals(times, values - true, edges)
    slopes = np.diff(truth_at(edges), axis=0)
    errors, slopes = errors - errors.mean(axis=0), slopes - slopes.mean(axis=0)
    scale = np.repeat([rms(errors[:, t]) for t in TRIADS], 3) + 1e-12
    delay = np.sum(errors * slopes / scale**2) / (np.sum((slopes / scale) ** 2) + 1e-9)
    error = np.array([rms((errors - delay * slopes)[:, t]) for t in TRIADS])
    stated = claimed(times, variances, edges)
    return error, error / [np.sqrt(stated[:, t].mean()) for t in TRIADS]


def common_spans(one, other, start=30.0):
    """Return the edges of the half seconds, and those in which neither stream has a gap."""
    edges = np.arange(start, min(one[-1], other[-1]) - 0.2, SPAN)
    kept = np.ones(len(edges) - 1, bool)
    for times in (one, other):
        for i in np.flatnonzero(np.diff(times) > 0.1):
            kept &= (edges[1:] < times[i]) | (edges[:-1] > times[i + 1])
    return edges, kept


def halves_error(one, other, edges, kept):
    """Return per triad what two streams (times, values) differ by, beyond any fixed geometry."""
    times, values = one
    a, b = integrals(*one, edges), integrals(*other, edges)
    both = values + np.transpose([np.interp(times, other[0], column) for column in other[1].T])
    slopes = np.diff([np.interp(edges, times, column) for column in both.T]).T
    products = [both[:, i] * both[:, j] for i in range(3) for j in range(i + 1)]
    terms = [np.ones((len(a), 1)), a + b, slopes, integrals(times, np.transpose(products), edges)]
    design, difference = np.hstack(terms)[kept], (a - b)[kept]
    left = difference - design @ np.linalg.lstsq(design, difference, rcond=None)[0]
    return np.array([rms(left[:, t]) for t in TRIADS])


def plain_mean(samples, origin):
    times = (samples[0].stamps - origin) / SECOND
    each = [
        [np.interp(times, (own.stamps - origin) / SECOND, column) for column in own.values.T]
        for own in samples
    ]
    return times, np.mean(each, axis=0).T


def turned(own, rotation, since=-np.inf):
    values, late = own.values.copy(), own.stamps >= since
    for triad in TRIADS:
        values[late, triad] = rotation.apply(values[late, triad])
    return Samples(own.stamps, values)


MODEST_FAULTS = ["gyro 0.02", "gyro 0.1", "accel 0.5", "slip", "delay"]


def with_modest_fault(own, fault, since, axis):
    """`since` is a stamp."""
    values, late = own.values.copy(), own.stamps >= since
    if fault == "slip":
        return turned(own, Rotation.from_rotvec(np.radians(3) * np.eye(3)[axis]), since)
    if fault == "delay":
        return Samples(own.stamps + late * 30_000_000, values)
    triad, size = fault.split()
    values[late, axis + 3 * (triad == "accel")] += float(size)
    return Samples(own.stamps, values)
