"""Rest, judged by scatter and steadiness. A resting cheap gyro reads far from zero."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from imu_array_ros.core.differences import noise_variance
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import SECOND, Array, Row

SLICE = SECOND // 4
FEWEST_SAMPLES, MOST_SAMPLES = 3, 4096
LONGEST_GAP = SECOND
RECENT_SLICES = 20


@dataclass(frozen=True)
class Window:
    """Samples summed up: one slice of a quarter second, or several that are joined, as in a rest.

    Arrays hold gyro then accelerometer axes.
    """

    start: int
    end: int
    count: int
    mean: Array
    scatter: Array  # the variance that the samples show
    stated: Array  # the mean of the variances that came with them
    slices: int = 1
    between: Array | float = 0.0  # count times squared distance from `mean`, summed over slices
    tapered_mean: Array = field(default_factory=lambda: np.zeros(6))
    """Of one slice, under a Hann window. Far less vibration leaks into it than into `mean`."""
    roughness: Array = field(default_factory=lambda: np.zeros(6))
    """Of one slice: the variance of noise and vibration, without the motion. It is taken from the
    samples' second differences."""

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / SECOND

    @property
    def mean_variance(self) -> Array:
        """The variance of `mean`: the stated one, unless sway clearly makes it more."""
        stated = np.where(self.stated > 0, self.stated, self.scatter) + 1e-18
        degrees = max(self.slices - 1, 1)
        shown = self.between / degrees
        clear = shown > stated * (1 + 5 * np.sqrt(2 / degrees))
        return np.asarray(np.where(clear, shown, stated) / self.count)

    def joined(self, later: "Window") -> "Window":
        """Return both as one, with zeros for `tapered_mean` and `roughness`."""
        count = self.count + later.count
        share, step = later.count / count, later.mean - self.mean
        apart = step * step * self.count * share
        return Window(
            self.start,
            later.end,
            count,
            self.mean + share * step,
            self.scatter + share * (later.scatter - self.scatter) + apart / count,
            self.stated + share * (later.stated - self.stated),
            self.slices + later.slices,
            self.between + later.between + apart,
        )


@lru_cache(maxsize=16)
def _taper(count: int) -> Array:
    weights = np.hanning(count + 2)[1:-1]
    return np.asarray(weights / weights.sum())


class RestDetector:
    """Cuts the stream into slices, and keeps `window`: the rest that is going on, if any."""

    def __init__(self, settings: NavigationSettings) -> None:
        self.configure(settings)
        self.window: Window | None = None
        self.latest: Window | None = None
        self.reason = ""
        """Why the last slice did not continue the rest; empty if it did."""
        self._recent = np.zeros(6)  # the mean that the next slice is held against
        self._rows: list[float] = []
        self._start: int | None = None
        self._last = 0

    def configure(self, settings: NavigationSettings) -> None:
        sigmas = np.repeat([settings.rest_gyro_sigma, settings.rest_accel_sigma], 3)
        self._most_scatter = sigmas**2
        self._sway = sigmas * np.repeat([0.1, 0.2], 3)

    def push(self, stamp: int, values: Row, variances: Row, veto: str = "") -> bool:
        """Take one sample. Return True if it completed a slice, which is then `latest`.

        `veto` names a source that reports motion, if there is one.
        """
        if self._start is None or stamp - self._last > LONGEST_GAP:
            self._rows, self._start, self.window = [], stamp, None
        self._last = stamp
        self._rows += values
        self._rows += variances
        count = len(self._rows) // 12
        if count < FEWEST_SAMPLES or (stamp - self._start < SLICE and count < MOST_SAMPLES):
            return False
        table = np.array(self._rows).reshape(count, 12)
        means = table.sum(axis=0) / count
        scatter = ((table[:, :6] - means[:6]) ** 2).sum(axis=0) / count
        self.latest = piece = Window(
            self._start,
            stamp,
            count,
            mean=means[:6],
            scatter=scatter,
            stated=means[6:],
            tapered_mean=_taper(count).dot(table[:, :6]),
            roughness=noise_variance(table[:, :6], 2),
        )
        self._rows, self._start = [], stamp
        self._judge(piece, veto)
        return True

    def restart(self) -> None:
        self.window, self._start = None, None

    def _judge(self, piece: Window, veto: str) -> None:
        # The scatter of a few samples is itself uncertain.
        shaking = piece.scatter > self._most_scatter * (1 + (6 / piece.count) ** 2)
        if veto or shaking.any():
            axis = int(np.argmax(piece.scatter / self._most_scatter))
            name = "rest_gyro_sigma" if axis < 3 else "rest_accel_sigma"
            scatter = f"it scatters by {np.sqrt(piece.scatter[axis]):.2g}, which is above {name}"
            self.window, self.reason = None, f"{veto} reports motion" if veto else scatter
            return
        if self.window is not None:
            noise = np.maximum(np.minimum(piece.scatter, self.window.scatter), piece.stated)
            limit = np.maximum(5 * np.sqrt(2 * noise / piece.count), self._sway)
            step = piece.mean - self._recent
            if (np.abs(step) < limit).all():
                self.window, self.reason = self.window.joined(piece), ""
                self._recent = self._recent + step / min(self.window.slices, RECENT_SLICES)
                return
        self.reason = "its rate or tilt changed" if self.window else ""
        self.window, self._recent = piece, piece.mean


def rests(
    samples: Iterable[tuple[int, Row, Row]], settings: NavigationSettings | None = None
) -> Iterator[Window]:
    """Yield every rest in a stream. One that motion ended loses its last slice, to be safe."""
    detector = RestDetector(settings or NavigationSettings())
    before = current = None
    last = None
    for sample in samples:
        if last is not None and sample[0] <= last:
            detector.restart()
        last = sample[0]
        if detector.push(*sample):
            window = detector.window
            if current and (window is None or window.start != current.start):
                if before:
                    yield before
                current = None
            before, current = current, window
    if current:
        yield current


def longest_rest(
    samples: Iterable[tuple[int, Row, Row]], settings: NavigationSettings | None = None
) -> Window | None:
    return max(rests(samples, settings), key=lambda window: window.seconds, default=None)
