"""Which twist counts for an interval: the wheels', or a bridge that the accelerometers build.

A mismatch beyond the tolerance opens a dispute, and a bridge takes the wheels' place. It is kept
between zero, the velocity before it and the wheels', so it cannot run away. The dispute ends when

    the wheels agree again                  the bridge stays
    the mismatch keeps growing, or lasts    the bridge is taken back: in doubt the wheels count

A slip is a step in the mismatch, whereas a wrong tilt makes it grow without end. So a bridge
stays only if the wheels bear it out. There are two exceptions, in which the wheels cannot: a
vehicle that was felt to stop, as at a wall, and a twist that is frozen. Their bridges stay in any
case, but after `LONGEST_HOLD` the wheels count again from there on.

While the wheels are silent, a bridge is kept below the fastest that they have read.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from imu_array_ros.core.navigation.wheels.bridge import Bridge, between
from imu_array_ros.core.navigation.wheels.comparison import (
    LEAST_TOLERANCE,
    NOISE_SIGMAS,
    SIGMAS,
    are_idle,
    compare,
)
from imu_array_ros.core.navigation.wheels.faults import Fault
from imu_array_ros.core.navigation.wheels.intervals import PER_SECOND, Interval
from imu_array_ros.core.navigation.wheels.twists import STANDING, Twist
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.types import SECOND

SPANS = (3, 10)
"""Intervals over which the changes are compared: 0.6 s for a sudden slip, 2 s for a gentle one."""
FIRST_MISMATCH, MISMATCH_MEMORY = 0.03, 50
"""The usual mismatch begins at this many m/s, and is then measured over so many intervals."""
LONGEST_DISPUTE, LONGEST_HOLD = 5.0, 30.0
"""s for which a dispute may last, and the same for the two exceptions."""
REVISABLE = 10
"""s. A bridge that is taken back is revised for no longer than this."""
BLOCKED_TIME = 2.0
"""s for which a vehicle must be felt to stand, to count as blocked. A tilt error passes zero."""
STEP_TIME, LONGEST_GROWTH = 0.6, 2.0
"""s. A slip's step takes less than the first. No slip and no hand speeds up for the second."""
NAMING_TIME = 2 * SECOND
"""A dispute is named once it has proved to be no tilt error, and for this long afterwards."""
LONGEST_LOCK = 1.5
"""s. Wheels that read zero for longer, while the robot goes on, are off the ground."""
DOUBT_TIME = 10.0
"""s within which the doubt fades, after a dispute that was not resolved."""


@dataclass
class Dispute:
    bridge: Bridge
    opened: int
    fault: Fault = Fault.SLIP
    mismatches: list[float] = field(default_factory=list)  # m/s, one for each interval
    stood_for: float = 0.0  # s, in all, for which the bridge's velocity has been zero
    grown_for: float = 0.0  # s in a row for which the mismatch has grown

    @property
    def largest(self) -> float:
        return max(self.mismatches)

    @property
    def is_blocked(self) -> bool:
        return self.stood_for >= BLOCKED_TIME

    def follow(self, now: Interval, mismatch: float) -> None:
        """A mismatch grows if it does so at half its mean pace or more."""
        self.mismatches.append(mismatch)
        recent = self.mismatches[-SPANS[0] - 1 :]
        pace = mismatch * SECOND / (now.middle - self.bridge.anchor.middle)
        grows = mismatch - recent[0] >= pace * (len(recent) - 1) * now.seconds / 2
        self.grown_for = self.grown_for + now.seconds if grows else 0.0
        self.stood_for += now.seconds * self.bridge.stands(now, self.largest / 2)


class Verdict(NamedTuple):
    changed: list[Interval]  # those whose `counted` was set, the newest last
    doubt: float = 0.0  # m/s by which they may be wrong, beyond the usual errors


class Judge:
    """Call `judge` for each interval, in order, once its `wheels` are set or given up."""

    def __init__(self, vehicle: VehicleModel) -> None:
        self._vehicle = vehicle
        self._variances = [FIRST_MISMATCH**2] * len(SPANS)
        self._counts = [MISMATCH_MEMORY // 5] * len(SPANS)
        self._fastest = 0j  # that the wheels have read, forward and sideways
        self._recent: deque[Interval] = deque(maxlen=max(SPANS) + PER_SECOND * REVISABLE)
        self.interrupt()

    def interrupt(self) -> None:
        """The IMUs' velocity does not go on from the last interval's."""
        self._recent.clear()
        self._trusted = 0  # how many of those in a row had the wheels, and no dispute
        self._dispute: Dispute | None = None
        self._silence: Bridge | None = None
        self._named: tuple[Fault, int] | None = None  # and when
        self._doubt = 0.0

    @property
    def noise(self) -> float:
        """m/s: the error of one interval's velocity, as the usual mismatch shows it."""
        return math.sqrt(self._variances[0] / 2)

    @property
    def last(self) -> Interval | None:
        return self._recent[-1] if self._recent else None

    @property
    def overrules(self) -> bool:
        return self._dispute is not None

    @property
    def fault(self) -> Fault | None:
        named, last = self._named, self.last
        return named[0] if named and last and last.end - named[1] < NAMING_TIME else None

    def judge(self, now: Interval) -> Verdict:
        before = self.last
        self._recent.append(now)
        if now.wheels is None:
            return self._bridge_silence(before or now, now)
        now.counted, self._silence = now.wheels, None
        self._dispute = self._dispute or self._look_for_dispute(now)
        if self._dispute:
            return self._settle(self._dispute, now, now.wheels)
        level, fastest = now.wheels.level, self._fastest
        self._fastest = complex(
            max(fastest.real, abs(level.real)), max(fastest.imag, abs(level.imag))
        )
        self._doubt *= now.wheels.moves * math.exp(-now.seconds / DOUBT_TIME)
        return Verdict([now], self._doubt if self._doubt > self.noise else 0.0)

    def provisional(self, read: Twist | None, is_old: bool, change: complex, now: int) -> Twist:
        """Return the twist to go on with, until the next verdict.

        That is the newest that the wheels have `read`, as far as the IMUs bear it out. They have
        felt this `change` of the velocity since the last verdict, in the nominal axes. It is
        added to a sample that `is_old`, as those of a slow source soon are.
        """
        last, vehicle = self.last, self._vehicle
        if last is None:
            return read or STANDING
        expected, drift = last.counted.level, last.drift * (now - last.middle) / SECOND
        if self.overrules:
            return last.counted
        if read is None or is_old:
            is_clear = vehicle.knows_direction and abs(change) > LEAST_TOLERANCE + drift
            twist = read or Twist(expected)
            felt = twist.level + is_clear * change / vehicle.axis.value
            has_stopped = (felt * twist.level.conjugate()).real < 0
            return twist._replace(level=0j if has_stopped else self._possible(felt, twist.level))
        leap = read.level - expected
        reach = LEAST_TOLERANCE + NOISE_SIGMAS * self.noise + SIGMAS * (drift + abs(change))
        return (
            read._replace(level=expected + leap * reach / abs(leap)) if abs(leap) > reach else read
        )

    def _possible(self, velocity: complex, read: complex = 0j) -> complex:
        return between(velocity, -self._fastest, self._fastest, read)

    def _since(self, anchor: Interval) -> list[Interval]:
        return [each for each in self._recent if each.start >= anchor.end]

    # Disputes

    def _look_for_dispute(self, now: Interval) -> Dispute | None:
        self._trusted = min(self._trusted + 1, len(self._recent))
        for k, span in enumerate(SPANS):
            if self._trusted < span + 2:
                break
            then, anchor = self._recent[-span - 1], self._recent[-span - 2]
            comparison, usual = compare(self._vehicle, then, now), FIRST_MISMATCH
            if not are_idle(then.counted, now.counted):
                usual = math.sqrt(self._variances[k])
                if not now.may_be_frozen:
                    self._note_mismatch(k, comparison.mismatch)
            # Two earlier intervals must bear it out, or else the first is the one that is wrong.
            is_odd = comparison.excess(usual) > 0 and not _thaws(anchor, now)
            if is_odd and compare(self._vehicle, anchor, now).excess(usual) > 0:
                return Dispute(Bridge(self._vehicle, anchor), now.start)
        return None

    def _note_mismatch(self, k: int, mismatch: float) -> None:
        """A slip counts as no more than three sigma, so that it is not learnt as usual."""
        square = min(mismatch**2, 9 * self._variances[k] + FIRST_MISMATCH**2)
        self._counts[k] = min(self._counts[k] + 1, MISMATCH_MEMORY)
        self._variances[k] += (square - self._variances[k]) / self._counts[k]

    def _settle(self, dispute: Dispute, now: Interval, wheels: Twist) -> Verdict:
        bridge, seconds = dispute.bridge, (now.end - dispute.opened) / SECOND
        # The line from the last bad sample lasts for one period, and must anchor no new bridge.
        self._trusted, before = -int(now.period * PER_SECOND), dispute.fault
        dispute.follow(now, self._mismatch(bridge, now, wheels))
        dispute.fault = _fault_of(dispute, now)
        is_over = self._is_over(dispute, before)
        if seconds > STEP_TIME and not dispute.grown_for:
            self._named = before if is_over else dispute.fault, now.end
        if is_over or seconds > LONGEST_HOLD:
            self._dispute, self._doubt = None, 0.0 if is_over else dispute.mismatches[-1]
            return Verdict([now], self._doubt)
        if self._has_failed(dispute, now, seconds):
            return self._take_back(dispute, now)
        changed = self._since(bridge.anchor) if now.start == dispute.opened else [now]
        for each in changed:
            each.counted = Twist(self._bridged(dispute, each))
        is_lifted = are_idle(bridge.anchor.counted, wheels)
        return Verdict(changed, dispute.largest if is_lifted else bridge.sigma(now))

    def _mismatch(self, bridge: Bridge, now: Interval, wheels: Twist) -> float:
        """Sizes may agree by chance, in a curve. To end a dispute, the directions must too."""
        by_size = abs(compare(self._vehicle, bridge.anchor, now).mismatch)
        by_direction = abs(bridge.velocity(now) - wheels.level)
        return max(by_size, by_direction) if self._vehicle.knows_direction else by_size

    def _is_over(self, dispute: Dispute, fault_before: Fault) -> bool:
        """The wheels are sound again."""
        *_, before, mismatch = math.inf, *dispute.mismatches
        # The wheels grip again: the mismatch has more than halved, and falls no further.
        has_grip = before - self.noise <= mismatch < dispute.largest / 2
        # A lifted robot's wheels turn again, or a frozen twist has changed.
        is_back = fault_before is not Fault.SLIP and dispute.fault is Fault.SLIP
        return has_grip or is_back

    def _has_failed(self, dispute: Dispute, now: Interval, seconds: float) -> bool:
        """The bridge runs away as a wrong tilt would make it, or it has lasted for too long."""
        if dispute.fault is Fault.FROZEN:  # the vehicle may speed up meanwhile, but only so far
            return abs(dispute.bridge.velocity(now)) > 2 * abs(self._fastest)
        is_late = dispute.grown_for > LONGEST_GROWTH or seconds > LONGEST_DISPUTE
        return is_late and not dispute.is_blocked

    def _take_back(self, dispute: Dispute, now: Interval) -> Verdict:
        anchor, mismatch = dispute.bridge.anchor, dispute.mismatches[-1]
        self._dispute, since = None, self._since(anchor)
        self._doubt = 0.0 if dispute.grown_for > LONGEST_GROWTH else mismatch  # it was the tilt
        for each in since:
            each.counted = each.wheels or STANDING
        return Verdict(since, self._doubt)

    def _bridged(self, dispute: Dispute, now: Interval) -> complex:
        if dispute.is_blocked or dispute.bridge.stands(now, dispute.largest / 2):
            return 0j
        felt = dispute.bridge.velocity(now)
        if dispute.fault is Fault.FROZEN:
            return self._possible(felt)
        return between(felt, 0j, dispute.bridge.before, (now.wheels or STANDING).level)

    # Silence

    def _bridge_silence(self, before: Interval, now: Interval) -> Verdict:
        """With no wheels, a change of speed counts as far as it stands out of the IMUs' drift."""
        self._trusted, self._dispute = 0, None
        bridge = self._silence = self._silence or Bridge(self._vehicle, before)
        felt, sigma = bridge.velocity(now), bridge.sigma(now)
        if not bridge.stands(now, abs(bridge.before) / 2):
            is_clear = abs(felt - bridge.before) > sigma
            now.counted = Twist(self._possible(felt) if is_clear else bridge.before)
        return Verdict([now], sigma)


def _fault_of(dispute: Dispute, now: Interval) -> Fault:
    anchor, seconds = dispute.bridge.anchor, (now.end - dispute.opened) / SECOND
    if are_idle(now.counted):
        is_locked = not are_idle(anchor.counted) and now.repeats_for < LONGEST_LOCK
        return Fault.SLIP if is_locked else Fault.LIFTED
    return Fault.FROZEN if now.repeats_for > seconds + STEP_TIME else Fault.SLIP


def _thaws(anchor: Interval, now: Interval) -> bool:
    """A twist that leaps out of a long repetition may have been frozen, and now be right."""
    return anchor.may_be_frozen and not now.may_be_frozen
