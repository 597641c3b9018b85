"""The way of each interval, from the filter's steps to the track, the fits and the tilt.

An interval waits until the odometry for it has come, or is given up. Then:

1. The judge decides which twist counts: the wheels', or a bridge.
2. The track takes that twist's way, in place of the provisional one.
3. The vehicle's fits learn from the raw samples, whatever the verdict was.
4. Each second, the wheels' acceleration shows the tilt.
"""

import math
from collections import deque

from imu_array_ros.core.calibration.record import SCALE_SIGMA
from imu_array_ros.core.navigation.aids.aid import Aid
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.steps import Step
from imu_array_ros.core.navigation.wheels.intervals import Interval, IntervalCutter
from imu_array_ros.core.navigation.wheels.judge import Judge
from imu_array_ros.core.navigation.wheels.levelling import Levelling
from imu_array_ros.core.navigation.wheels.reception import Reception
from imu_array_ros.core.navigation.wheels.track import WheelTrack
from imu_array_ros.core.navigation.wheels.twists import STANDING
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.types import SECOND

OLD_SAMPLE = SECOND // 4
"""An older sample no longer gives the present speed by itself."""
STANDING_SIGMA = 0.002
"""m/s that a vehicle may have while its wheels stand."""


class Drive:
    """It lasts as long as its filter and its vehicle do. Without a `track`, it only levels."""

    def __init__(
        self,
        ins: Ins,
        aid: Aid,
        reception: Reception,
        vehicle: VehicleModel,
        track: WheelTrack | None,
    ) -> None:
        """`aid` keeps the record of the measurements."""
        self._ins, self._reception, self.vehicle, self._track = ins, reception, vehicle, track
        self._steps, self._cutter = ins.keep_steps(), IntervalCutter(vehicle.mat_bh)
        self.judge, self._levelling = Judge(vehicle), Levelling(ins, aid, vehicle, self._cutter)
        self._waiting: deque[Interval] = deque()
        self.settled_until: int | None = None
        self.twist = STANDING
        """The provisional twist, with which the position moves until the next verdict."""
        self.unjudged_sigma = 0.0
        """m: the error of the way since the last verdict."""
        self._doubt = 0.0  # m/s, of the last verdict
        self.judged = self.trusted = 0
        """Counts of intervals: all, and those in which the wheels were sound."""
        self._go_on()

    def step(self) -> bool:
        """Take the filter's new steps, and settle what is due. Tell whether more was learnt."""
        for step in self._steps.take():
            self._cut(step)
        has_learnt = False
        while self._waiting and self._reception.is_due(self._waiting[0].end):
            has_learnt |= self._settle(self._waiting.popleft())
        self._reception.twists.forget_before(self._ins.stamp)
        if has_learnt:
            self.vehicle.update(self._ins)
        self._go_on()
        return has_learnt

    @property
    def known_until(self) -> int:
        """Up to this time the way is judged, or rests on samples that were fresh."""
        is_quick = self._reception.twists.period <= OLD_SAMPLE
        return (self.settled_until or 0) + OLD_SAMPLE * is_quick

    @property
    def velocity_sigma(self) -> float:
        """m/s: the error of `twist`."""
        share = math.hypot(
            self._track.scale_sigma if self._track else SCALE_SIGMA, self.vehicle.doubtful_share
        )
        noise = self.judge.noise if self.twist.moves else STANDING_SIGMA
        return math.hypot(noise, share * self.twist.speed, self._doubt)

    def _cut(self, step: Step) -> None:
        """A gap that the wheels have covered ends the interval before it, and is in none."""
        interval = self._cutter.skip(step) if step.is_covered else self._cutter.add(step)
        if interval:
            interval.drift = self._levelling.drift()
            self._waiting.append(interval)
        if self._track and interval:
            self._track.add(interval.travel_n, interval.rate * interval.seconds)
        if self._track and step.is_covered:
            self._track.add(step.travel_n, step.turn)

    def _settle(self, interval: Interval) -> bool:
        vehicle, judge, twists = self.vehicle, self.judge, self._reception.twists
        if interval.start != self.settled_until:  # the IMUs' velocity does not go on across a gap
            for part in (judge, self._levelling, vehicle.fit):
                part.interrupt()
        self.settled_until = interval.end
        interval.wheels = twists.mean(interval.start, interval.end)
        interval.period = twists.period / SECOND
        interval.repeats_for = twists.repeated_for(interval.end) / SECOND

        self._judge_and_count(interval)
        has_learnt = vehicle.learn(self._ins, interval, twists.has_turned and not judge.overrules)

        is_sound = interval.wheels is not None and not (judge.overrules or vehicle.is_misread)
        self.judged, self.trusted = self.judged + 1, self.trusted + is_sound
        if not is_sound:
            self._levelling.interrupt()
        elif self._levelling.add(interval):
            self._levelling.level(judge.noise)
            self._levelling.set_velocity(self.twist, self.velocity_sigma)
            has_learnt = has_learnt or not vehicle.fit.line  # the vertical, before any fit
        return has_learnt

    def _judge_and_count(self, interval: Interval) -> None:
        if self.vehicle.is_misread:  # the judge would take every curve for a slip
            self.judge.interrupt()
        changed, self._doubt = self.judge.judge(interval)
        if self._track:
            to_filter = self._cutter.to_filter(self._ins.mat_nb)
            for each in changed:
                each.turn_to(self._steps.axes)
                self._track.count(self.vehicle, each, to_filter)
            bridged = self._doubt * sum(each.seconds for each in changed)
            self._track.doubt(interval, bridged, self.vehicle.doubtful_share)

    def _go_on(self) -> None:
        """Choose the provisional twist, by the newest sample and what the IMUs have felt."""
        now, twists, last = self._ins.stamp, self._reception.twists, self.judge.last
        latest, change = twists.latest(now), 0j
        if last:
            before = last.counted.level * self.vehicle.axis.value
            felt = before * last.direction + self._cutter.velocity - last.velocity
            change = felt / self._cutter.heading - before
            self.unjudged_sigma = abs(change) * (now - last.middle + twists.period) / SECOND / 2
        is_old = latest is not None and now - latest.time > OLD_SAMPLE
        self.twist = self.judge.provisional(latest and latest.twist, is_old, change, now)
        if self._track:
            self._track.carry(self.vehicle, self.twist)
