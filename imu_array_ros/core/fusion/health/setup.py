"""Mistakes in the set-up, and whose axes the array has.

A sensor's mean shows its units and two angles of its mounting at once. Motion shows the rest.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.model.mounting import LIVELY, Fit, Varying, fit_mounting
from imu_array_ros.core.fusion.model.sensor_model import SensorModels
from imu_array_ros.core.fusion.model.slices import Slices
from imu_array_ros.core.fusion.robust import PerSensor, square
from imu_array_ros.core.rotations import angle_of
from imu_array_ros.core.types import ACCEL, GRAVITY, GYRO, TRIADS, Array

PLAUSIBLE_OFFSET = (0.35, 2.7)
"""The worst biases on MEMS data sheets, in rad/s and m/s^2. The second also allows for a tilt
of `MISPLACED`."""
MISPLACED = np.radians(15.0)
"""A sensor that is turned further has another mounting. Less is learnt as it goes."""
WRONG_SCALE = 1.25
FASTEST_RATE = 75.0
"""rad/s. No MEMS gyro measures this."""
DEGREES = 180 / np.pi
KNOWN = np.radians(4.0)
"""A mounting is known once each of its angles has this sigma."""
GOOD_FIT = 0.2
"""The share of a motion's energy that the fit of a mounting may leave unexplained."""
CLEAR_IMPROVEMENT = 8.0
"""A sensor in use is taken out if another mounting or scale fits this many times better."""
RECENT, REMEMBERED, FEWEST = 8, 120, 3
"""Blocks in which a sensor in use is judged, in which a waiting one is, and that either takes."""
POSED_VOTE = 100.0
"""A pose from the calibration or TF outweighs any number of sensors without one."""

SPOILS = {
    "accel_in_g": (False, True),
    "no_gravity": (False, True),
    "accel_scale": (False, True),
    "gyro_in_degrees": (True, False),
    "gyro_offset": (True, False),
    "gyro_scale": (True, False),
    "gravity_sign": (True, True),
    "flipped_axis": (True, True),
    "mounting": (True, True),
    "slipped": (True, True),
}
"""The triads that each mistake keeps out of the mean."""
SHOWN_BY_MEANS = ("accel_in_g", "no_gravity", "gyro_offset")
Mistakes = dict[str, float]
"""Codes, each with the factor by which the sensor is off, if it has one."""


class Motion(NamedTuple):
    """A block's slices, as each sensor read them."""

    readings: Array  # (K, S, 6)
    terms: Array  # (S, 12)
    whole: Array  # (K,) the sensors that have all of them


class Setup(PerSensor):
    """`mistakes` keep sensors out, and `mounted` holds the ones whose mounting has been learnt."""

    SHARED = ("settled_twice",)

    def __init__(self, posed: list[bool]) -> None:
        count = len(posed)
        self.mistakes: list[Mistakes] = [{} for _ in posed]
        self.mounted = np.zeros(count, bool)
        self.checked = np.zeros(count, bool)
        self.confirmed = np.zeros(count, bool)
        """Motion has shown these sensors to agree with the array about all axes."""
        self.barred = np.zeros((count, 2), bool)
        self.settled_twice = False
        self._votes = np.where(posed, POSED_VOTE, 1.0)
        self._by_motion = np.zeros(count, bool)
        self._motions: deque[Motion] = deque(maxlen=REMEMBERED)

    def _set(self, k: int, mistakes: Mistakes, by_motion: bool = False) -> None:
        self.mistakes[k], self._by_motion[k] = mistakes, by_motion and bool(mistakes)
        self.barred[k] = np.any([(False, False), *(SPOILS[code] for code in mistakes)], axis=0)

    def take_over(self, old: "Setup") -> None:
        """Go on from the set-up of an array whose founders were outvoted."""
        self.settled_twice = True
        for k in np.flatnonzero(old._by_motion).tolist():
            self._set(k, old.mistakes[k], by_motion=True)

    def reopen(self, k: int) -> None:
        """Check a sensor again that was silent: it may have been set up anew."""
        self.checked[k] = self.confirmed[k] = False
        self._set(k, {})
        self._forget_motion(k)

    def _forget_motion(self, k: int) -> None:
        for motion in self._motions:
            motion.whole[k] = False

    def _majority(self, agree: Array, members: Array, founders: Array) -> int:
        """Return the member that most agree with; on a tie, the first. Founders that are away still
        count for the array as it is, and its axes change only once."""
        votes = self._votes * ~self.mounted
        score = (agree & members) @ votes + 1e-3
        incumbent = (agree & members & founders).any(axis=1)
        score += incumbent * (votes @ (self.settled_twice | (founders & ~members)))
        score += incumbent * (not members.all()) / 2  # one that is yet to come may break the tie
        return int(np.argmax(np.where(members, score, -1.0)))

    def check_means(self, means: Array, noise: Array, seen: Array, founders: Array) -> None:
        """Check the new sensors by their means (K, 6) and noise densities (K,) of the gyro."""
        force = np.sqrt(square(means[:, ACCEL]))
        plausible = seen[:, 1] & (self.checked | ((force > GRAVITY / 2) & (force < 20 * GRAVITY)))
        accel_out, up = self._outsiders(1, means, plausible, founders)
        rate = np.sqrt(square(means[:, GYRO]))
        measured = seen[:, 0] & (noise > 1e-6)
        quiet = np.sort(noise[measured])[(measured.sum() - 1) // 2] if measured.any() else np.inf
        # Both its noise and its bias are 57 times too large. Noise alone is no proof.
        loud = (noise > DEGREES / 2 * quiet) & (noise < 2 * DEGREES * quiet)
        degrees = seen[:, 0] & ((loud & (rate > PLAUSIBLE_OFFSET[0])) | (rate > FASTEST_RATE))
        gyro_out, turn = self._outsiders(0, means, seen[:, 0] & ~degrees & ~accel_out, founders)
        # If the founders are outvoted, all are checked again.
        outvoted = (accel_out | gyro_out | degrees)[founders & seen.all(axis=1)]
        again = len(outvoted) > 0 and outvoted.all()
        for k in np.flatnonzero(
            seen.any(axis=1) & (again | ~self.checked) & ~self._by_motion
        ).tolist():
            found: Mistakes = {}
            if seen[k, 1] and not plausible[k]:
                found |= _unit_mistake(means[k, ACCEL], up if plausible.any() else None)
            elif accel_out[k]:
                found |= _force_mistake(means[k, ACCEL], up)
            if degrees[k] or gyro_out[k]:
                found |= (
                    {"gyro_in_degrees": DEGREES} if degrees[k] else _rate_mistake(rate[k], turn)
                )
            # The first name stands, and a wrong mounting can look right in another pose.
            turned = {"mounting", "gravity_sign"} & set(self.mistakes[k])
            if not (turned or (found and self.mistakes[k])):
                self._set(k, found)
            self.checked[k] = seen[k].all() and not self.mistakes[k]

    def _outsiders(
        self, triad: int, means: Array, members: Array, founders: Array
    ) -> tuple[Array, Array]:
        """Return the members whose mean is not the majority's, and that mean."""
        means = means[:, TRIADS[triad]]
        slack = np.abs(np.sqrt(square(means)) - GRAVITY * triad) / 4
        limit = PLAUSIBLE_OFFSET[triad] + np.minimum(slack[:, None], slack)
        agree = square(means[:, None] - means) < limit**2
        reference = self._majority(agree, members, founders)
        # Agreeing with one that agrees with the reference will do: biases scatter to both sides.
        near = agree[agree[reference] & members].any(axis=0)
        return members & ~near, means[reference]

    def remember(self, readings: Array, slices: Slices, whole: Array) -> None:
        self._motions.append(Motion(readings, slices.motion, whole))

    def _window(self, blocks: int, sensors: Array | list[int]) -> list[Array] | None:
        motions = [m for m in list(self._motions)[-blocks:] if m.whole[sensors].all()]
        if len(motions) < FEWEST:
            return None
        readings, terms, _ = zip(*motions, strict=True)
        return [np.concatenate(readings, axis=1), np.concatenate(terms)]

    def check_motion(self, founders: Array, members: Array, noise: Array) -> None:
        """Take out the members that feel the majority's motion, but turned or scaled.

        `noise` (K, 2) is the variance of a slice.
        """
        if members.sum() < 2 or (window := self._window(RECENT, members)) is None:
            return
        readings, terms = window
        varying = Varying(terms)(readings * members[:, None, None])
        agree = np.ones((len(members),) * 2, bool)
        for triad, axes in enumerate(TRIADS):
            flat = varying[:, :, axes].reshape(len(members), -1)
            products = flat @ flat.T / len(terms)
            energy, doubt = np.diag(products), 4 * noise[:, triad] + LIVELY[triad] ** 2 / 2
            limit = MISPLACED**2 * np.minimum(energy[:, None], energy) + doubt[:, None] + doubt
            agree &= energy[:, None] + energy - 2 * products < limit
            if axes is GYRO:  # in a tie, a gyro that reads 57 times more is not the one to follow
                modest = energy < (DEGREES / 2) ** 2 * energy[members].min()
        clear = (agree & members)[members].sum(axis=1).max() > members.sum() / 2
        reference = self._majority(agree, members & (modest | clear), founders)
        signal = readings[agree[reference] & members].mean(axis=0)
        for k in np.flatnonzero(members & ~agree[reference]).tolist():
            fit = fit_mounting(readings[k], signal, terms, noise[reference])
            shown = fit.lively & (
                fit.departure > np.maximum(CLEAR_IMPROVEMENT * fit.misfit, MISPLACED**2)
            )
            clearly_turned = (
                angle_of(fit.mat) > MISPLACED + 4 * fit.sigma and fit.misfit[0] < GOOD_FIT
            )
            if clearly_turned or (shown & (fit.misfit < GOOD_FIT)).any():
                found = _shape(fit, bool(self.confirmed[k]))
                self._set(k, found, by_motion=True)

    def survey(
        self, k: int, models: SensorModels, peers: Array, noise: Array, learn_mounting: bool
    ) -> bool:
        """Let the motion so far speak on a sensor that is kept out. Tell if it may now join."""
        if set(self.mistakes[k]) & set(SHOWN_BY_MEANS):
            return False
        if (
            not peers.any()
            or (window := self._window(REMEMBERED, [k, *np.flatnonzero(peers)])) is None
        ):
            return False
        fit = fit_mounting(window[0][k], window[0][peers].mean(axis=0), window[1], noise)
        if fit.sigma > KNOWN or not (fit.lively[0] and fit.misfit[0] < GOOD_FIT):
            return False
        found = _shape(fit, "slipped" in self.mistakes[k])
        turned = "mounting" in found or "slipped" in found
        if found and not (turned and learn_mounting and len(found) == 1):
            self._set(k, found, by_motion=True)
            return False
        models.remount(k, fit.mat)
        self.mounted[k] |= turned
        self.checked[k] = True
        self._set(k, {})
        self._forget_motion(k)
        return True


def _shape(fit: Fit, was_confirmed: bool) -> Mistakes:
    """Name a gain by its shape."""
    turned, found = angle_of(fit.mat) > MISPLACED / 1.5, {}
    if fit.scales[1] < 0 < fit.scales[0] and not turned:
        return {"gravity_sign": -1.0}
    if fit.scales.min() < 0:
        return {"flipped_axis": -1.0}
    for triad, (code, unit_code, factor) in enumerate(_SCALE_CODES):
        scale = float(fit.scales[triad])
        if not 1 / WRONG_SCALE < scale < WRONG_SCALE:
            found[unit_code if 1 / WRONG_SCALE < scale / factor < WRONG_SCALE else code] = scale
    # Where one angle is unknown, the fit turns about it at random, so that alone says nothing.
    if turned and (not found or fit.sigma < KNOWN):
        found["slipped" if was_confirmed else "mounting"] = 1.0
    return found


_SCALE_CODES = (
    ("gyro_scale", "gyro_in_degrees", DEGREES),
    ("accel_scale", "accel_in_g", 1 / GRAVITY),
)


def _unit_mistake(force: Array, up: Array | None) -> Mistakes:
    size = float(np.linalg.norm(force))
    wanted = GRAVITY if up is None else float(np.linalg.norm(up))
    upright = up is not None and force @ up > 0.95 * size * wanted
    if abs(size * GRAVITY / wanted - 1) < 0.1 and (up is None or upright or abs(size - 1) < 0.05):
        return {"accel_in_g": 1 / GRAVITY}
    scaled = size > GRAVITY or (upright and size > GRAVITY / 20)
    return {"accel_scale" if scaled else "no_gravity": size / wanted}


def _force_mistake(force: Array, up: Array) -> Mistakes:
    factor = float(np.linalg.norm(force) / np.linalg.norm(up))
    if np.linalg.norm(force + up) < GRAVITY / 3:
        return {"gravity_sign": -1.0}
    return {"mounting" if abs(factor - 1) < 0.2 else "accel_scale": factor}


def _rate_mistake(size: float, turn: Array) -> Mistakes:
    """Name a mean rate that is not the majority's. Only in a turn can it be a gain."""
    rate = float(np.linalg.norm(turn))
    factor = size / max(rate, 1e-9)
    if abs(factor - 1) < 0.2:
        return {"mounting": 1.0}
    if rate < PLAUSIBLE_OFFSET[0] / 2:
        return {"gyro_offset": 1.0}
    return {"gyro_in_degrees" if DEGREES / 2 < factor < 2 * DEGREES else "gyro_scale": factor}
