"""What stands between our track and the truth, by least squares.

With h our heading, w our way in the vehicle's axes, and T the time that the vehicle has moved,

    true heading(t + clock) = (h(t) - bias T) / gain
    true place(t + clock)   = sum of dw(t + delay) exp(j true heading) / scale
                              + lever exp(j true heading)

Both tracks drift, so they are compared in short segments, each after its own best turn and shift.
The errors within a segment are much alike. So it counts as a few samples only, and the sigmas are
at least those of a jackknife over the segments.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from imu_array_ros.core.truth.track import Track, wrapped
from imu_array_ros.core.types import SECOND, Array

PERIOD = 0.1
"""s. A faster truth is thinned."""
SEGMENTS, SHORTEST, LONGEST = 10, 4.0, 30.0
"""The motion is cut into this many segments, within these lengths in s."""
SAMPLES_PER_SEGMENT = 3
SLOWEST, SLOWEST_TURN = 0.02, 0.02
"""m/s and rad/s, over two seconds. A slower vehicle stands, which shows nothing."""
LEAST_ERRORS = 0.003, 5e-4
"""m and rad. No truth is taken to fit better."""
FAR_OUT = 2.5
"""In usual errors. A sample that is further off loses weight, as in Cauchy's loss."""
ROUNDS = 3


class Unknowns(NamedTuple):
    clock: float  # s by which the truth's stamps are late
    gain: float  # our turns over the true ones
    bias: float  # rad/s
    scale: float  # our way over the true one
    delay: float  # s by which our way lags our heading
    forward: float  # m: where the truth's point lies on the vehicle
    left: float


PRIOR = Unknowns(clock=1.0, gain=0.3, bias=0.02, scale=3.0, delay=0.15, forward=2.0, left=2.0)
"""Sigmas. They only hold what the drive does not show."""


class DriveFit(NamedTuple):
    values: Unknowns
    sigmas: Unknowns
    place_error: float  # m that is left within a segment, as a robust RMS; NaN with no places
    heading_error: float  # rad, the same
    unexplained: tuple[float, float]  # each of the two over how much the truth moves in a segment
    way: float  # m, and
    turn: float  # rad, in a usual segment


def is_moving(own: Track, stamps: Array) -> Array:
    before, after = own.at(stamps - SECOND), own.at(stamps + SECOND)
    drives = np.abs(after.places - before.places) > 2 * SLOWEST
    return np.asarray(drives | (np.abs(after.headings - before.headings) > 2 * SLOWEST_TURN))


class _DriveProblem:
    def __init__(self, own: Track, truth: Track, clock: float) -> None:
        truth = truth.thinned(PERIOD)
        stamps = truth.delayed(-clock).stamps
        kept = own.covers(stamps) & is_moving(own, stamps)
        self.truth = truth.only(kept)
        self._origin, self._own = own.stamps[0], own
        self._times = (own.stamps - self._origin) / SECOND
        # Only wheels tell for sure when the vehicle stands, and its heading is held.
        moves = is_moving(own, own.stamps[1:]) | (not own.has_places)
        self._moved = np.r_[0.0, np.cumsum(np.diff(self._times) * moves)]
        local = np.diff(own.places) * np.exp(-1j * (own.headings[1:] + own.headings[:-1]) / 2)
        self._ways = np.r_[0.0, np.cumsum(local)]
        moved = np.interp(stamps[kept], own.stamps, self._moved)
        length = np.clip(np.ptp(moved) / SEGMENTS, SHORTEST, LONGEST)
        self.segments = np.unique((moved - moved[0]) // length, return_inverse=True)[1]
        self.counts = np.bincount(self.segments)

    def sums(self, values: Array) -> Array:
        """Return for each sample the complex sum over its segment."""
        real, imaginary = (np.bincount(self.segments, part) for part in (values.real, values.imag))
        return np.asarray((real + 1j * imaginary)[self.segments])

    def centred(self, values: Array) -> Array:
        return np.asarray(values - self.sums(values) / self.counts[self.segments])

    def misses(self, x: Unknowns) -> tuple[Array, Array]:
        """Return what is left of each true place and heading. What either track lacks is NaN."""
        times, truth = self._times, self.truth
        headings = (self._own.headings - x.bias * self._moved) / x.gain
        ways = np.diff(np.interp(times + x.delay, times, self._ways)) / x.scale
        places = np.r_[0.0, np.cumsum(ways * np.exp(1j * (headings[1:] + headings[:-1]) / 2))]
        places = places + complex(x.forward, x.left) * np.exp(1j * headings)

        at = (truth.stamps - self._origin) / SECOND - x.clock
        own, true = self.centred(np.interp(at, times, places)), self.centred(truth.places)
        best_turn = np.exp(1j * np.angle(self.sums(true * own.conj())))
        apart = truth.headings - np.interp(at, times, headings)
        return true - best_turn * own, wrapped(apart - np.angle(self.sums(np.exp(1j * apart))))

    def weights(self, miss: Array, least: float) -> Array:
        usual = max(usual_size(miss), least)
        share = np.minimum(SAMPLES_PER_SEGMENT / self.counts[self.segments], 1.0)
        return np.asarray(np.sqrt(share / (usual**2 + np.abs(miss / FAR_OUT) ** 2)))


def usual_size(values: Array) -> float:
    """Return an RMS that a few outliers do not change."""
    return float(np.quantile(np.abs(values), 0.68))


def fit_drive(own: Track, truth: Track, clock: float) -> DriveFit:
    """`clock` is a first guess. The vehicle must move while both tracks last."""
    problem = _DriveProblem(own, truth, clock)
    prior = values = Unknowns(clock, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0)

    def residuals(x: Array, of_places: Array, of_headings: Array) -> Array:
        places, headings = problem.misses(Unknowns(*x))
        parts = places.real * of_places, places.imag * of_places, headings * of_headings
        return np.nan_to_num(np.concatenate([*parts, (x - prior) / PRIOR]))

    for _ in range(ROUNDS):
        weights = tuple(map(problem.weights, problem.misses(values), LEAST_ERRORS))
        result = least_squares(residuals, values, x_scale=PRIOR, max_nfev=20, args=weights)
        values = Unknowns(*result.x.tolist())
    segments = np.r_[np.tile(problem.segments, 3), np.full(len(PRIOR), -1)]
    sigmas = Unknowns(*jackknife_sigmas(result.jac, result.fun, segments).tolist())

    place_error, heading_error = map(usual_size, problem.misses(values))
    true = problem.truth
    reach, swing = (usual_size(problem.centred(each + 0j)) for each in true[1:])
    unexplained = place_error / max(reach, 1e-9), heading_error / max(swing, 1e-9)
    driven = own.at(true.delayed(-values.clock).stamps)
    way, turn = (np.abs(np.diff(each)).sum() / len(problem.counts) for each in driven[1:])
    return DriveFit(values, sigmas, place_error, heading_error, unexplained, way, turn)


def jackknife_sigmas(jacobian: Array, residuals: Array, groups: Array) -> Array:
    """Return the sigmas of a weighted least-squares fit. Rows of the group -1 are priors.

    To leave a group g out moves the result by (H - Jg' Jg)^-1 Jg' rg, with H = J' J. The squares
    of these moves add up to the variance, unless H^-1 gives a larger one.
    """
    information, variances = jacobian.T @ jacobian, np.zeros(jacobian.shape[1])
    for group in range(groups.max() + 1):
        rows, own = jacobian[groups == group], residuals[groups == group]
        variances += np.linalg.solve(information - rows.T @ rows, rows.T @ own) ** 2
    return np.asarray(np.sqrt(np.maximum(variances, np.linalg.inv(information).diagonal())))
