"""The usual live case of `blender.blend`, tuned: one new epoch, on which the sensors agree.

All that is linear is folded into one matrix. It takes the epoch's raw values, the 12 motion terms
and a 1, and gives the six outputs and then checks that must stay within 1: each sensor's distance
from the mean over its limit, and each raw value over the size from which it could be clipped. A
test holds the result to that of the plain form.
"""

import struct

import numpy as np

from imu_array_ros.core.fusion.blend.blender import Past, inverse_limits
from imu_array_ros.core.fusion.blend.weights import Weights
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.stream import GAP_PERIODS, ROW
from imu_array_ros.core.types import ACCEL, GYRO, SECOND

TERMS = struct.Struct("12d")


class FastBlender:
    def __init__(self, weights: Weights) -> None:
        count = len(weights.weights)
        corrected, index = np.zeros((6 * count + 13, count, 6)), np.arange(count)
        corrected[: 6 * count].reshape(count, 6, count, 6)[index, :, index] = weights.matrix
        corrected[-1] = weights.shift
        self._has_levers = weights.lever is not None
        if weights.lever is not None:
            corrected[-13:-1, :, ACCEL] = -weights.lever.transpose(1, 0, 2)
        mean = np.einsum("ika,ka->ia", corrected, weights.weights)
        agreement = ((corrected - mean[:, None]) * inverse_limits(weights)).reshape(len(mean), -1)
        # A raw value from which it could be clipped needs a closer look, and so does a missing one.
        watched = np.flatnonzero(weights.in_use.repeat(3))
        sizes = np.zeros((len(mean), len(watched)))
        sizes[watched, np.arange(len(watched))] = 1 / weights.suspect_sizes.ravel()[watched]
        self._to_rate = mean[:, GYRO].T.copy()
        self._to_all = np.concatenate([mean, agreement, sizes], axis=1).T.copy()
        # To fill the same memory again is faster than to make a new array.
        self._memory, self._size = bytearray(8 * len(mean)), ROW.size * count
        self._vector = np.frombuffer(self._memory)
        self._vector[-1] = 1.0
        self._out = np.empty(len(self._to_all))
        self._values, self._checks = self._out[:6], self._out[6:]
        self._tail = [*weights.fused_variance.tolist(), float(weights.in_use.sum(axis=0).min())]

    def blend_last(self, block: Block, past: Past) -> list[float] | None:
        """Blend the block's newest epoch, and move `past` on. None: it needs the plain form."""
        stamp, period = block.stamps[-1], block.period
        if not past.stamps or stamp - past.stamps[1] > GAP_PERIODS * period:
            return None
        vector, size, (first, second) = self._vector, self._size, past.stamps
        self._memory[:size] = raw = block.values[-size:]
        if self._has_levers:  # `backward_derivative` and `motion_terms`, in plain floats
            x, y, z = self._to_rate.dot(vector).tolist()
            (a, b, c), (d, e, f) = past.rates
            least = int(period) / 2
            earlier = second - first if second - first > least else least
            later = stamp - second if stamp - second > least else least
            share = later / (earlier + later)
            new, old = SECOND * (1 + share) / later, SECOND * share / earlier
            dx, dy = new * (x - d) - old * (d - a), new * (y - e) - old * (e - b)
            dz = new * (z - f) - old * (f - c)
            xy, xz, yz = x * y, x * z, y * z
            TERMS.pack_into(
                self._memory, size, x * x, xy, xz, xy, y * y, yz, xz, yz, z * z, dx, dy, dz
            )
        self._to_all.dot(vector, self._out)
        checks = self._checks
        if checks[checks.argmax()] >= 1.0 or checks[checks.argmin()] <= -1.0:
            return None
        values = self._values.tolist()
        past.raw, past.stamps, past.rates = raw, [second, stamp], [past.rates[1], values[:3]]
        return values + self._tail
