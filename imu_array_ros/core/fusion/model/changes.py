"""Why a sensor has stopped fitting its model.

Each possible cause is fitted to the sensor's residuals since then, by least squares. The one that
leaves the least is taken, with a handicap for those that have more freedom.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad
from imu_array_ros.core.fusion.model.mounting import TURNED, is_turned
from imu_array_ros.core.fusion.model.slices import Observation
from imu_array_ros.core.fusion.model.units import named_scale
from imu_array_ros.core.fusion.model.wahba import fit_rotation
from imu_array_ros.core.types import Array

WINDOW = 6
"""Blocks to which the causes are fitted."""
LARGEST_BIAS = np.array([0.35, 2.7])
"""rad/s and m/s^2: the worst biases on MEMS data sheets. The second also allows for a tilt of
`TURNED`."""
SMALLEST_BIAS = np.array([2e-3, 0.02])
"""rad/s and m/s^2. Healthy sensors' biases step by less."""
DRIFT_HORIZON = 5.0
"""s. A drift is slight if it takes longer than this to reach the smallest bias."""
SMALLEST_SLIP, SMALLEST_RESCALING = np.radians(1.2), 0.03
SLIGHT_LAG, LONGEST_LAG = 0.014, 0.3
"""s. Stamps that are taken on arrival slip by the first after any hiccup."""
EXPLAINED = 0.35
"""A cause must leave less than this share of the residuals..."""
GROSS, GROSS_EXPLAINED = 100.0, 0.1
"""...and residuals of this many variances are no accident, so their cause must leave less still."""
HANDICAPS = {
    "step": 1.0,
    "lag": 1.0,
    "turn": 1.1,
    "scale": 1.5,
    "ramp": 2.0,
    "mounting": 2.0,
}
"""What a fit leaves is multiplied by this, so that the simplest cause wins a tie."""
_LAGS = np.sinh(np.linspace(-3, 3, 121)) * LONGEST_LAG / np.sinh(3)
"""The lags that are tried: 1.5 ms apart near zero, and wider apart further out."""


class Cause(NamedTuple):
    """`kind` is one of:

    biased      its offset has stepped              slipped     it has turned a little
    drifting    its offset is moving                rescaled    its gain has changed a little
    lagging     it has shifted in time              remounted   it has another mounting or unit
    noisy       its own samples scatter more        spiking     single samples are far off
    vibration   it is far off, and none of the others explains it
    """

    kind: str
    size: float = 0.0  # the lag in s, the angle in rad, or the factor
    is_slight: bool = False  # healthy sensors change by that much
    triad: int = 0  # whose factor it is


@dataclass
class Episode:
    """The blocks since a sensor stopped fitting its model."""

    start: float  # s
    had_majority: bool  # three sensors or more judged it
    is_ambiguous: bool  # nothing shows whether it is this sensor that is wrong, or the other one
    may_be_turned: bool = False  # the array moved, and no motion had proved this sensor's axes
    symptoms: int = 0  # blocks that it did not fit
    observations: deque[Observation] = field(default_factory=lambda: deque(maxlen=WINDOW))
    cause: Cause | None = None  # as last found


class SignalHistory:
    """The integral of the array's signal over the last blocks, for its mean over any span."""

    def __init__(self) -> None:
        self._blocks: deque[tuple[Array, Array]] = deque(maxlen=WINDOW + 2)

    def add(self, times: Array, signal: Array) -> None:
        self._blocks.append((times, signal))

    def means(self, spans: Array) -> Array:
        """Return the means (..., 6) over spans (..., 2), which are moved inside what is known."""
        times, signal = (np.concatenate(parts) for parts in zip(*self._blocks, strict=True))
        areas = (signal[1:] + signal[:-1]) / 2 * np.diff(times)[:, None]
        integral = np.vstack([np.zeros(6), np.cumsum(areas, axis=0)])
        spans = (
            spans
            + np.maximum(times[0] - spans[..., :1], 0)
            + np.minimum(times[-1] - spans[..., 1:], 0)
        )
        ends = np.stack([np.interp(spans, times, axis) for axis in integral.T], axis=-1)
        lengths = np.maximum(spans[..., 1:] - spans[..., :1], 1e-6)
        return np.asarray((ends[..., 1, :] - ends[..., 0, :]) / lengths)


class _Candidate(NamedTuple):
    cause: Cause
    left: Array  # (m, 6) of the residuals
    form: str  # a key of `HANDICAPS`


def explain(observation: Observation, sigma: Array, history: SignalHistory) -> Cause:
    """Name what a sensor's residuals show. `sigma` (6,) is that of a slice, had nothing changed."""
    seen = np.isfinite(observation.reading)
    residuals = np.where(seen, observation.reading - observation.signal, 0.0)
    weights = seen / sigma

    def cost(left: Array) -> float:
        return float(np.square(left * weights).sum() / seen.sum())

    smallest = SMALLEST_BIAS + per_triad(sigma) / 3  # a shaking body bends, by about sigma
    candidates = [
        *_offsets(observation, residuals, smallest),
        _turn(observation, residuals, weights),
        _rescaling(observation, residuals),
        _lag(observation, residuals, weights, history),
        *_remounting(observation, residuals, sigma),
    ]
    best = min(candidates, key=lambda each: HANDICAPS[each.form] * cost(each.left))
    whole, left = cost(residuals), cost(best.left)
    # What noise alone leaves cannot be explained, and does not count.
    share = (
        GROSS_EXPLAINED
        if whole > GROSS and best.cause.kind in ("biased", "drifting")
        else EXPLAINED
    )
    if left - 1 < share * (whole - 1):
        return best.cause
    return Cause("vibration", is_slight=whole < GROSS)


def _offsets(observation: Observation, residuals: Array, smallest: Array) -> list[_Candidate]:
    """Fit a step of the offsets, and a ramp."""
    mean = residuals.mean(axis=0)
    sizes = np.sqrt(per_triad(mean * mean))
    step = mean * per_axis(np.minimum(LARGEST_BIAS / (sizes + 1e-12), 1.0))
    biased = Cause("biased", is_slight=bool((sizes < smallest).all()))
    times = observation.spans.mean(axis=1) - observation.spans.mean()
    rate = times @ residuals / (times @ times)
    reach = sizes + DRIFT_HORIZON * np.sqrt(per_triad(rate * rate))
    ramp = Cause("drifting", is_slight=bool((reach < smallest).all()))
    return [
        _Candidate(biased, residuals - step, "step"),
        _Candidate(ramp, residuals - step - np.outer(times, rate), "ramp"),
    ]


def _turn(observation: Observation, residuals: Array, weights: Array) -> _Candidate:
    """Fit a small rotation t of both triads: residual = t x signal."""
    effects = np.cross(np.eye(3)[:, None], observation.signal.reshape(-1, 3)).reshape(3, -1, 6)
    design = (effects * weights).reshape(3, -1)
    ridge = np.eye(3) / TURNED**2  # for the angle that the motion does not show
    turn = np.linalg.solve(design @ design.T + ridge, design @ (residuals * weights).ravel())
    angle = float(np.linalg.norm(turn))
    cause = Cause("remounted" if angle > TURNED else "slipped", angle, bool(angle < SMALLEST_SLIP))
    return _Candidate(cause, residuals - np.tensordot(turn, effects, 1), "turn")


def _rescaling(observation: Observation, residuals: Array) -> _Candidate:
    """Fit a factor on each triad: residual = (factor - 1) signal."""
    signal = observation.signal
    energy = per_triad(np.square(signal).sum(axis=0)) + len(signal) * SMALLEST_BIAS**2 * 100
    changes = per_triad((residuals * signal).sum(axis=0)) / energy
    triad = int(np.abs(changes).argmax())
    largest = float(changes[triad])
    kind = "rescaled" if named_scale(1 + largest, 0) == 1.0 else "remounted"
    cause = Cause(kind, 1 + largest, abs(largest) < SMALLEST_RESCALING, triad)
    return _Candidate(cause, residuals - per_axis(changes) * signal, "scale")


def _lag(
    observation: Observation, residuals: Array, weights: Array, history: SignalHistory
) -> _Candidate:
    """Search for a lag: residual = signal(t - lag) - signal(t). Vibration makes that nonlinear."""
    earlier = history.means(observation.spans - _LAGS[:, None, None])
    left = residuals - (earlier - earlier[len(_LAGS) // 2])
    best = int(np.square(left * weights).sum(axis=(1, 2)).argmin())
    lag = float(_LAGS[best])
    return _Candidate(Cause("lagging", lag, abs(lag) < SLIGHT_LAG), left[best], "lag")


def _remounting(observation: Observation, residuals: Array, sigma: Array) -> list[_Candidate]:
    """Fit any rotation and scale, beside a bias. It is a candidate only if it is far from none."""
    usable = np.asarray(np.isfinite(observation.reading[:, ::3]).all(axis=0))
    fit = fit_rotation(observation, usable, per_triad(sigma * sigma) / 3)
    if not is_turned(fit) and all(named_scale(scale, 0) == 1.0 for scale in fit.scales.tolist()):
        return []
    return [
        _Candidate(Cause("remounted"), np.where(per_axis(usable), fit.left, residuals), "mounting")
    ]
