"""Follows the fixes while the heading on the map is unknown, and finds it.

An angle that may be anything cannot be linearised. But as a complex factor c = exp(j angle), which
takes the filter's axes to the map's, it enters linearly. So a small Kalman filter holds

    place' = c travel + velocity dt + drift dt^2 / 2       with wheels, the last two are zero
    velocity' = c speeding + drift dt                      without, the travel is zero
    fix = place + lasting error + new error

with c starting at 0 +- 1. The place then stays with the fixes, and its sigma covers every direction
in which the robot may have gone. A complex variance is the sum of those of both parts.
"""

import cmath
import math

import numpy as np

from imu_array_ros.core.navigation.fixes.scatter import FixErrors, fading
from imu_array_ros.core.navigation.trail import Motion
from imu_array_ros.core.types import SECOND, Array

PLACE, FACTOR, VELOCITY, DRIFT, LASTING = range(5)
WAY_NOISE = 0.1
"""m per root metre, by which the wheels' way may be off while their axes are still being learnt."""
FIRST_SPEED, FIRST_DRIFT = 10.0, 0.5
"""m/s and m/s^2. Without wheels, the velocity is unknown, and a wrong tilt lets gravity leak in."""
SPEED_NOISE, DRIFT_NOISE = 0.05, 0.03
"""Their random walks, per root second."""
FOUND = 0.12
"""rad. With this sigma, the heading is known well enough to be linearised."""
WORST_SCALE = 1.4
"""If c is longer or shorter by more than this factor, the motion does not fit the fixes."""


class Search:
    def __init__(self, time: int, place: complex, errors: FixErrors, has_wheels: bool) -> None:
        """Start at a fix."""
        self.time, self._has_wheels, self._sigma = time, has_wheels, errors.lasting
        self._state = np.array([place, 0, 0, 0, 0], complex)
        unseen = (0.0, 0.0) if has_wheels else (FIRST_SPEED, FIRST_DRIFT)
        variances = 2 * np.square([errors.new, math.sqrt(0.5), *unseen, 0.0])
        tied = np.array([1.0, 0, 0, 0, -1.0])  # the place is wrong by just the lasting error
        self._covariance: Array = (
            np.diag(variances) + 2 * errors.lasting**2 * np.outer(tied, tied) + 0j
        )

    def ahead(self, time: int, motion: Motion) -> tuple[Array, Array]:
        """Return the state and its covariance at a later time, after this motion."""
        dt, move, noise = (time - self.time) / SECOND, np.eye(5, dtype=complex), np.zeros((5, 5))
        if self._has_wheels:
            move[PLACE, FACTOR] = travel = complex(*motion.travel_n[:2])
            noise[PLACE, PLACE] = WAY_NOISE**2 * abs(travel)
        else:
            speeding = complex(*motion.speeding_n[:2])
            move[PLACE, FACTOR:LASTING] = speeding * dt / 2, dt, dt * dt / 2
            move[VELOCITY, [FACTOR, DRIFT]] = speeding, dt
            noise[VELOCITY, VELOCITY], noise[DRIFT, DRIFT] = (
                SPEED_NOISE**2 * dt,
                DRIFT_NOISE**2 * dt,
            )
        return move @ self._state, move @ self._covariance @ move.conj().T + 2 * noise

    def advance(
        self, time: int, motion: Motion, turning: float, sigma: float | None = None
    ) -> None:
        """The filter's heading has gained the variance `turning`. `sigma` is the lasting
        error's."""
        self._state, covariance = self.ahead(time, motion)
        kept, added = fading((time - self.time) / SECOND, self._sigma, sigma or self._sigma)
        self.time, self._sigma = time, sigma or self._sigma
        self._state[LASTING] *= kept
        covariance[LASTING] *= kept
        covariance[:, LASTING] *= kept
        covariance[LASTING, LASTING] += 2 * added
        covariance[FACTOR, FACTOR] += 2 * turning
        self._covariance = covariance

    def residual(self, fix: complex) -> complex:
        return complex(self._state[PLACE] + self._state[LASTING] - fix)

    def observe(self, fix: complex, sigma: float, gate: float) -> bool:
        """Take a fix with this new error, unless its chi-square is above `gate`."""
        return self._update(np.eye(5)[PLACE] + np.eye(5)[LASTING], fix, 2 * sigma**2, gate)

    def suggest(self, angle: float, sigma: float) -> None:
        """Something else has shown the angle, such as a compass."""
        self._update(np.eye(5)[FACTOR], cmath.exp(1j * angle), 2 * sigma**2, math.inf)

    def _update(self, row: Array, value: complex, noise: float, gate: float) -> bool:
        spread, miss = self._covariance @ row, value - row @ self._state
        variance = (row @ spread).real + noise
        if 2 * abs(miss) ** 2 > gate * variance:
            return False
        self._state = self._state + spread * miss / variance
        self._covariance = self._covariance - np.outer(spread, spread.conj()) / variance
        return True

    def follow_turn(self, angle: float) -> None:
        """The filter's axes have been turned by this angle."""
        turn = np.ones(5, complex)
        turn[FACTOR] = cmath.exp(-1j * angle)
        self._state, self._covariance = (
            self._state * turn,
            self._covariance * np.outer(turn, turn.conj()),
        )

    @property
    def angle(self) -> float:
        return cmath.phase(self._state[FACTOR])

    @property
    def angle_sigma(self) -> float:
        """rad. It is that of an angle that may be anything, until c stands out of its doubt."""
        size, sigma = abs(self._state[FACTOR]), math.sqrt(self._covariance[FACTOR, FACTOR].real / 2)
        return sigma / size if size > 3 * sigma else math.pi / math.sqrt(3)

    @property
    def has_found(self) -> bool:
        return self.angle_sigma < FOUND and 1 / WORST_SCALE < abs(self._state[FACTOR]) < WORST_SCALE
