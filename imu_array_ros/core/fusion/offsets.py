"""How each sensor differs from the array, so that no change of weights moves the output.

Two models are kept. The *stiff* one, an offset and a 3 x 3 relative gain, is a regression on the
fused signal that forgets over minutes; a sensor that leaves it is biased or drifting. The *quick*
one follows what is left within seconds. Every update is shifted so that its weighted sum is zero:
the models move the sensors onto the array, never the array.
"""

import numpy as np

from imu_array_ros.core.types import Array

STIFF_MEMORY = 120.0
QUICK_MEMORY = 1.0
GAIN_SIGMA = 0.02
"""Prior of a relative gain: scale error and a degree of misalignment."""
LARGEST_GAIN = 0.1
ANCHORING = 10.0
"""The array's gain is the mean of its sensors' under the weights of these first seconds."""
RELAXATION = 0.3
"""Fused sigmas per second at which the drag of a sensor that has left is given back."""
LARGEST_DRAG = 2.0
"""A drag of more fused sigmas than this is a fault that had better end at once."""
_PRIOR = np.diag([1e-6, *[GAIN_SIGMA**-2] * 3])


def slicing(count: int, seconds: float) -> tuple[int, int]:
    """Return the number and length of the slices, of about 1/8 s, into which a block is cut."""
    slices = max(4, min(int(8 * seconds), count // 3))
    return slices, count // slices


class Offsets:
    """The two models for one triad of K sensors."""

    def __init__(self, count: int) -> None:
        self.origin = np.zeros(3)  # the fused signal at which `stiff[:, 0]` is the offset
        self.stiff = np.zeros((count, 4, 3))
        self.quick = np.zeros((count, 3))
        self._information = np.tile(_PRIOR, (count, 1, 1))
        self._quick_seconds = np.zeros(count)
        self._held = np.zeros(3)
        self._anchor, self._age = np.zeros((count, 3)), 0.0

    def start(self, origin: Array, offsets: Array) -> None:
        self.origin = origin
        self.stiff[:, 0] = offsets

    def affine(self) -> tuple[Array, Array]:
        """Return the stiff model as gains (K, 3, 3) and shifts (K, 3) on the array-frame signal."""
        gains = np.eye(3) - self.stiff[:, 1:]
        centre = self.stiff[:, 0] + self.origin
        return gains, self.origin - (centre[:, None] @ gains)[:, 0]

    def doubt(self, fused: Array) -> Array:
        """Return the variance (K,) per axis that unknown gains may cause under this signal."""
        regressors = np.concatenate([np.ones((len(fused), 1)), fused - self.origin], axis=1)
        moments = regressors.T @ regressors / len(fused)
        covariance = np.linalg.inv(self._information)
        known = self._information[:, 0, 0] > 1.0
        return np.asarray((covariance * moments).sum(axis=(1, 2)) * known)

    def rebase(self, sensors: Array, level: Array) -> None:
        """Accept `level` (K, 3) as the offset of these sensors from now on."""
        self.stiff[sensors, 0] += level[sensors]
        self.quick[sensors] = 0.0
        self._quick_seconds[sensors] = 0.0
        self._information[sensors] = _PRIOR

    def recentre(self, kept: Array) -> None:
        """Undo what a sensor that proved misplaced has done to the array."""
        if not kept.any():
            return
        self.stiff[kept, 1:] -= self.stiff[kept, 1:].mean(axis=0)
        self.stiff[~kept, 1:] = self._anchor[~kept] = 0.0
        self.quick[kept] -= self.quick[kept].mean(axis=0)

    def learn(
        self,
        fused: Array,
        residuals: Array,
        valid: Array,
        level: Array,
        variance: Array,
        trust: Array,
        weights: Array,
        seconds: float,
    ) -> None:
        """Learn from residuals (n, K, 3) about the stiff model, whose mean is `level`."""
        seen = np.asarray(valid.any(axis=0))
        self._quick_seconds = np.where(trust > 0, self._quick_seconds, 0.0) + seconds * seen
        share = seconds / np.clip(self._quick_seconds, seconds, max(QUICK_MEMORY, seconds))
        # Only the sensors that made the array's output may stand for it.
        held = weights * (trust > 0)[:, None] if trust.any() else weights
        held = held / np.maximum(held.sum(axis=0), 1e-300)
        miss = (level - self.quick) * seen[:, None]
        step = (miss - (held * miss).sum(axis=0)) * (share * seen)[:, None]
        self.quick += step - (held * step).sum(axis=0)
        sigma = np.sqrt((weights * weights * variance).sum(axis=0))
        if (trust < 1).any():
            # The pull of a sensor that loses its weight is let go gently, not in a step.
            self.quick += np.clip(
                (held * miss).sum(axis=0), -LARGEST_DRAG * sigma, LARGEST_DRAG * sigma
            )
        most = RELAXATION * seconds * sigma
        self.quick -= np.clip((held * self.quick).sum(axis=0), -most, most)

        slices, length = slicing(len(fused), seconds)
        if not length:
            return
        shape, used = (slices, length), slice(0, slices * length)
        counts = valid[used].reshape(*shape, -1).sum(axis=1)
        means = residuals[used].reshape(*shape, -1, 3).sum(axis=1) / length
        means -= (held * means).sum(axis=1, keepdims=True)
        signal = fused[used].reshape(*shape, 3).mean(axis=1) - self.origin
        # Noise in the regressor would teach a gain at rest. Only real changes pass.
        signal = np.where(
            np.abs(signal - self._held) > np.sqrt(variance.min(axis=0)), signal, self._held
        )
        self._held = signal[-1]
        regressors = np.concatenate([np.ones((slices, 1)), signal], axis=1)
        precision = (counts == length) * (trust * length / variance.mean(axis=1))
        weighted = regressors.T * precision.T[:, None]
        keep = np.exp(-seconds / STIFF_MEMORY * trust)[:, None, None]
        self._information = keep * self._information + (1 - keep) * _PRIOR + weighted @ regressors
        # The ridge keeps a noise-free simulation, whose precision is unbounded, solvable.
        self._information *= 1 + 1e-9 * np.eye(4)
        change = np.linalg.solve(self._information, weighted @ means.transpose(1, 0, 2))
        gains = self.stiff[:, 1:]
        excess = np.abs(gains + change[:, 1:]).max(axis=(1, 2)) > LARGEST_GAIN
        change[excess] = 0.0
        change -= (held[:, None] * change).sum(axis=0)
        self.stiff += change
        self.quick -= regressors.mean(axis=0) @ change
        # Weights that change while gains are still rough would let the array's own gain wander.
        self._age += seconds
        if self._age < ANCHORING or not self._anchor.all(axis=1).any():
            self._anchor += held * seconds
        anchor = self._anchor / np.maximum(self._anchor.sum(axis=0), 1e-300)
        gains -= (anchor[:, None] * gains).sum(axis=0)
