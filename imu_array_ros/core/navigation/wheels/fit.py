"""How the wheels' velocity is related to the one that the accelerometers feel.

The fit takes the raw samples, so it rests on nothing that the filter has learnt. In the vehicle's
nominal axes, let u be the wheels' level velocity, f the level specific force, w the rate about z,
p the rates about x and y, e = exp(j I(w)) the heading, and I() the integral over time. Then the
velocity that the IMUs feel is

    felt = I(e f - g I(j e p))
         = axis e (u + delay du/dt)         the wheels, turned and scaled, and a little late
           + lever j w e - height j p e     the array's place on the vehicle
           - axis bias j I(e u)             the gyro bias about z, which is in e and not in f
           + c0 + c1 t + c2 I(e) + c3 I(I(e))

The last line holds the unknown velocity and tilt at the start, and the level biases of the
accelerometers and gyros. All is linear in complex unknowns, and is solved by least squares over
the last seconds. A steady speed or curve cannot be told from that line, and so teaches nothing.
"""

import cmath
import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.wheels.estimate import Estimate, PooledEstimate
from imu_array_ros.core.navigation.wheels.intervals import PER_SECOND, Interval
from imu_array_ros.core.types import Array

WINDOW, SHORTEST_WINDOW = 15, 3
"""Seconds of data in the fit of each second. More would be spoilt by the gyros' own drift."""
MEMORY = 120
"""Fits that make up the consensus."""
PRIORS = np.array([3.0, 1.5, 0.5, 1.5, 0.2, 1000.0, 10.0, 0.5, 0.5])
"""The sigmas of axis, lever, axis delay, height, axis bias, and c0 to c3. They are far wider than
any real value, and only keep the solution finite."""
LEAST_NOISE, FIRST_NOISE = 0.01, 0.05
"""m/s: the error of a second's velocity, at least, and before the residuals have shown it."""
TELLING, EXACT = 5.0, 10.0
"""A fit shows the direction of travel if |axis| is this many sigma, and the scale at this many."""
BEST_DIRECTION, BEST_BIAS = 0.02, 0.003
"""rad and rad/s: no fit is taken to be better, because the accelerometers' axes are not."""
ANY_LEVER, ANY_DELAY, ANY_BIAS = 0.7, 0.15, 0.1
"""m, s and rad/s: the sigmas of what no fit has shown."""
USUAL_SCALES = (0.6, 1.7)
"""Within these, wheels know their scale better than cheap accelerometers do."""
SCALE_FITS, SCALE_MEMORY, SCALE_SPREAD = 16, 40, 0.15
"""Another unit takes this many exact fits, of which the last so many count. Four in five must be
within this share of their median."""
TURNING = 0.2
"""rad/s. A turn on the spot that is faster than this may show the lever arm."""
SIGN_FITS = 3
"""So many fits in a row show that the speed has changed its sign."""


class WindowFit(NamedTuple):
    axis: Estimate
    lever: Estimate
    delayed_axis: Estimate
    height: Estimate
    biased_axis: Estimate


class Raw(NamedTuple):
    """The means of one interval, as the sensors and the wheels gave them."""

    seconds: float
    rate: float
    tipping: complex
    force: complex
    wheels: complex


def fit_window(rows: Sequence[Raw], gravity: float) -> WindowFit:
    """Solve the module's equation for intervals that follow each other."""
    seconds, rate, tipping, force, wheels = np.array(rows).T

    def integral(values: Array) -> Array:  # up to the middle of each interval
        return np.asarray(np.cumsum(values * seconds) - values * seconds / 2)

    heading, ones = np.exp(1j * integral(rate)), np.ones(len(rows))
    felt = integral(heading * force - gravity * integral(1j * heading * tipping))
    terms = np.column_stack(
        [
            heading * wheels,
            1j * rate * heading,
            heading * np.gradient(wheels) / seconds.mean(),
            -1j * tipping * heading,
            -1j * integral(heading * wheels),
            *(ones, integral(ones), integral(heading), integral(integral(heading))),
        ]
    )
    normal, projected = terms.conj().T @ terms, terms.conj().T @ felt
    variance = FIRST_NOISE**2
    for _ in range(2):  # the second time with the variance that the residuals show
        covariance = np.linalg.inv(normal / variance + np.diag(PRIORS**-2))
        solution = covariance @ projected / variance
        squares = float(np.sum(np.abs(felt - terms @ solution) ** 2))
        # The errors of the intervals are alike for about a second.
        variance = PER_SECOND * squares / (len(rows) - len(PRIORS)) + LEAST_NOISE**2
    sigmas = np.sqrt(np.abs(covariance.diagonal()) / 2)  # of the real or the imaginary part
    return WindowFit(*map(Estimate, solution[:5].tolist(), sigmas[:5].tolist()))


def _is_odd(scale: float) -> bool:
    return not USUAL_SCALES[0] < scale < USUAL_SCALES[1]


def _consensus(value: complex, sigma: float) -> PooledEstimate:
    return PooledEstimate(Estimate(value, sigma), WINDOW, MEMORY)


class VelocityFit:
    """The consensus of the fits. Call `add` for each interval, in order."""

    def __init__(self, gravity: float) -> None:
        self._gravity = gravity
        self._window: deque[Raw] = deque(maxlen=WINDOW * PER_SECOND)
        self._count = 0
        self.line = _consensus(1.0, 1.0)
        """The line of travel, as a number of length 1. `signs` tell which way is forward."""
        self.signs: deque[int] = deque(maxlen=MEMORY)
        self.lever, self.height = _consensus(0.0, ANY_LEVER), _consensus(0.0, ANY_LEVER)
        self.delay, self.bias = _consensus(0.0, ANY_DELAY), _consensus(0.0, ANY_BIAS)
        self._scales: deque[float] = deque(maxlen=SCALE_MEMORY)
        self.scale = 1.0
        """The odometry's speed over the true one, as the accelerometers have it."""
        self.has_other_unit = False
        """The scale is beyond doubt none of the `USUAL_SCALES`."""

    def forget_bias(self) -> None:
        self.bias = _consensus(0.0, ANY_BIAS)

    def interrupt(self) -> None:
        """The next interval does not follow the last."""
        self._window.clear()

    def add(self, interval: Interval) -> bool:
        """Return True if a new fit was made."""
        if interval.wheels is None:
            self.interrupt()
            return False
        raw = interval.raw_rate, interval.raw_tipping, interval.raw_force
        self._window.append(Raw(interval.seconds, *raw, interval.wheels.level))
        self._count += 1
        if self._count % PER_SECOND or len(self._window) < SHORTEST_WINDOW * PER_SECOND:
            return False
        if not any(each.wheels or abs(each.rate) > TURNING for each in self._window):
            return False
        self._take(fit_window(self._window, self._gravity))
        return True

    def _take(self, fit: WindowFit) -> None:
        self.lever.add(fit.lever)
        self.height.add(fit.height)
        axis, size = fit.axis.value, abs(fit.axis.value)
        if size > EXACT * fit.axis.sigma:
            self._take_scale(1 / size)
        # A fit with an odd scale has not explained the data, unless the unit is another.
        if size < TELLING * fit.axis.sigma or (_is_odd(1 / size) and not self.has_other_unit):
            return
        sign = 1 if (axis / self.line.estimate.value).real >= 0 else -1
        self.signs.append(sign)
        direction_sigma = math.hypot(fit.axis.sigma / size, BEST_DIRECTION)
        self.line.add(Estimate(sign * axis / size, direction_sigma))
        self.delay.add(
            Estimate((fit.delayed_axis.value / axis).real, fit.delayed_axis.sigma / size)
        )
        bias_sigma = math.hypot(fit.biased_axis.sigma / size, BEST_BIAS)
        self.bias.add(Estimate((fit.biased_axis.value / axis).real, bias_sigma))

    def _take_scale(self, scale: float) -> None:
        self._scales.append(scale)
        self.scale = median = statistics.median(self._scales)
        agreeing = sum(abs(each / median - 1) < SCALE_SPREAD for each in self._scales)
        is_proved = agreeing >= max(SCALE_FITS, 0.8 * len(self._scales))
        self.has_other_unit = _is_odd(self.scale) and (is_proved or self.has_other_unit)

    @property
    def scale_doubt(self) -> float:
        """The share by which the speed may be wrong because of its unit."""
        return abs(1 - 1 / self.scale) if _is_odd(self.scale) else 0.0

    @property
    def usual_sign(self) -> int:
        return 1 if sum(self.signs) >= 0 else -1

    @property
    def present_sign(self) -> int:
        """It differs from `usual_sign` while a speed that has no sign is read in reverse."""
        last = [self.signs[-k] for k in range(1, min(SIGN_FITS, len(self.signs)) + 1)]
        return last[0] if abs(sum(last)) == SIGN_FITS else self.usual_sign

    def yaw(self) -> Estimate:
        """Return the angle from the nominal x axis to the usual direction of travel."""
        line = self.line.estimate
        return Estimate(cmath.phase(self.usual_sign * line.value), line.sigma)
