"""Mistakes in the set-up: units, gravity and mounting."""

import numpy as np

from imu_array_ros.core.fusion.channel import Channel, TriadBlock
from imu_array_ros.core.fusion.robust import median, square
from imu_array_ros.core.types import GRAVITY, Array

PLAUSIBLE_OFFSET = (0.35, 2.0)
"""The worst biases on MEMS data sheets, in rad/s and m/s^2. More than that is no bias."""
MISALIGNED = np.radians(10.0)
LIVELY = (0.05, 0.3)
"""The change of rate and of specific force that it takes to show a mounting."""

SPOILS = {
    "accel_in_g": (False, True),
    "no_gravity": (False, True),
    "accel_scale": (False, True),
    "gyro_in_degrees": (True, False),
    "gyro_offset": (True, False),
    "gravity_sign": (True, True),
    "mounting": (True, True),
}
"""The triads that each mistake keeps out of the mean."""


def _reference(agree: Array, members: Array) -> int:
    """Return the member that most members agree with; on a tie, the first."""
    return int(np.argmax((agree & members).sum(axis=1) * members + members))


class SetupChecks:
    """A sensor is checked until it passes. After that, only motion can show it misplaced."""

    def __init__(self, count: int) -> None:
        self._passed = np.zeros((2, count), bool)
        self._static: list[list[str]] = [[""] * count, [""] * count]
        self._latched = [""] * count
        self._strikes = np.zeros((2, count), int)

    def mistakes(self, sensor: int) -> list[str]:
        found = (self._static[0][sensor], self._static[1][sensor], self._latched[sensor])
        return [code for code in dict.fromkeys(found) if code]

    def barred(self, triad: int) -> Array:
        found = zip(*self._static, self._latched, strict=True)
        return np.array([any(c and SPOILS[c][triad] for c in codes) for codes in found])

    def check_static(self, triad: int, block: TriadBlock) -> None:
        """Check the sensors that are new, or back from silence and perhaps set up anew."""
        seen = block.valid.sum(axis=0) > 1
        for k, reason in enumerate(block.missing):
            if reason == "silent":
                self._passed[triad, k], self._latched[k], self._static[triad][k] = False, "", ""
        open_cases = np.flatnonzero(seen & ~self._passed[triad])
        if not len(open_cases):
            return
        means = median(block.signal, block.valid[:, :, None])
        check = self._accel_mistakes if triad else self._gyro_mistakes
        found = check(block, means, seen)
        for k in open_cases.tolist():
            # A wrong mounting can look right in another pose, so it is never acquitted.
            if self._static[triad][k] not in ("mounting", "gravity_sign"):
                self._static[triad][k] = found[k] and (self._static[triad][k] or found[k])
                self._passed[triad, k] = not found[k]

    def _outsiders(self, triad: int, means: Array, members: Array) -> tuple[Array, Array]:
        """Return the members whose mean is not the reference's, and that mean."""
        distance = np.sqrt(square(means[:, None] - means))
        size = np.sqrt(square(means))
        slack = np.abs(size - GRAVITY * triad) / 4
        agree = distance < PLAUSIBLE_OFFSET[triad] + np.minimum(slack[:, None], slack)
        proven = members & self._passed[triad]
        reference = _reference(agree, proven if proven.any() else members)
        # Agreeing with one that agrees with the reference will do: biases scatter to both sides.
        near = agree[agree[reference] & members].any(axis=0)
        return members & ~near, means[reference]

    def _accel_mistakes(self, block: TriadBlock, means: Array, seen: Array) -> list[str]:
        lengths = np.sqrt(square(block.signal))
        size = median(lengths, block.valid)
        wobble = median(np.abs(lengths - size), block.valid)
        members = seen & (self._passed[1] | ((size > GRAVITY / 2) & (size < 20 * GRAVITY)))
        outside, reference = self._outsiders(1, means, members)
        found = [""] * len(seen)
        for k in np.flatnonzero(seen & ~members):
            fits = members.any() and np.linalg.norm(GRAVITY * means[k] - reference) < GRAVITY / 4
            in_g = fits or (abs(size[k] - 1) < 0.1 and wobble[k] < 0.02)
            found[k] = (
                "accel_in_g" if in_g else "no_gravity" if size[k] < GRAVITY else "accel_scale"
            )
        for k in np.flatnonzero(outside):
            opposed = np.linalg.norm(means[k] + reference) < GRAVITY / 3
            same_size = abs(np.linalg.norm(means[k]) - np.linalg.norm(reference)) < GRAVITY / 5
            found[k] = "gravity_sign" if opposed else "mounting" if same_size else "accel_scale"
        return found

    def _gyro_mistakes(self, block: TriadBlock, means: Array, seen: Array) -> list[str]:
        size = np.sqrt(square(means))
        noise = np.sqrt(block.own.variance.mean(axis=1) * block.periods)
        measured = seen & (noise > 1e-6)
        quiet = np.sort(noise[measured])[(measured.sum() - 1) // 2] if measured.any() else np.inf
        # 57 times the noise of its peers, or faster than any MEMS gyro can measure.
        degrees = seen & (
            ((noise > 30 * quiet) & (noise < 120 * quiet) & (noise > 1e-3)) | (size > 75)
        )
        outside, reference = self._outsiders(0, means, seen & ~degrees)
        found = ["gyro_in_degrees" if flag else "" for flag in degrees]
        rate = float(np.linalg.norm(reference))
        for k in np.flatnonzero(outside):
            turned = abs(size[k] - rate) < 0.2 * rate
            scaled = size[k] > 20 * rate
            found[k] = "mounting" if turned else "gyro_in_degrees" if scaled else "gyro_offset"
        return found

    def check_motion(self, triad: int, block: TriadBlock, channel: Channel) -> bool:
        """Look for a sensor that feels the array's motion, but turned. Tell if one was found."""
        members = block.valid.all(axis=0) & ~self.barred(triad) & channel.noise.known
        if members.sum() < 2:
            return False
        offsets = channel.offsets
        changes = (block.signal - (offsets.stiff[:, 0] + offsets.origin)) * members[:, None]
        flat = changes.transpose(1, 0, 2).reshape(len(members), -1)
        products = flat @ flat.T / len(changes)
        energy = np.diag(products)
        distance = energy[:, None] + energy - 2 * products
        rough = 25 * block.own.variance.sum(axis=1)
        agree = distance < MISALIGNED**2 * energy[:, None] + LIVELY[triad] ** 2 + rough
        reference = _reference(agree, members)
        lengths = np.sqrt(square(changes))
        mismatch = ((lengths - lengths[:, reference, None]) ** 2).mean(axis=0)
        turned = members & ~agree[reference] & (mismatch < distance[reference] / 100)
        # A bias can keep the length too, but not while the signal varies.
        varied = changes[:, reference].var(axis=0).sum() > rough[reference]
        self._strikes[triad] = (self._strikes[triad] + turned * varied) * ~(
            agree[reference] & varied
        )
        found = np.flatnonzero(members & (self._strikes[triad] >= 3))
        for k in found:
            self._latched[k], self._strikes[triad, k] = "mounting", 0
        return bool(len(found))
