"""What `Aligner` and `Navigator` share: a filter, its aids, and the stops that they look for."""

from collections import deque

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.intake.timeline import OUTAGE
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus, FilterLostError
from imu_array_ros.core.navigation.aids.magnetometer import WRONG_HEADING, Compass, Stage
from imu_array_ros.core.navigation.aids.odometry import OPENING, Odometry
from imu_array_ros.core.navigation.aids.zero_rate import ZeroRate
from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.stops import Evidence, Stop, StopDetector
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.navigation.wheels.vehicle import Mounting
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import ACCEL, SECOND, Array, Continuity, Row

MOTION_TOPIC, ODOMETRY = "the motion topic", "the odometry"
"""The sources that can report motion, as the user is told of them."""


class AidedFilter:
    """Runs `ins` and gives each aid its turn. A subclass chooses the aids and starts the filter."""

    def __init__(self, settings: NavigationSettings) -> None:
        self.slow = SlowErrors()
        self.clock = Timekeeper()
        self.hint = MotionHint()
        self.zero_rate = ZeroRate()
        self.magnetometer = Compass(self.clock, settings.declination)
        """It joins the aids with the first field that comes. Its declination cannot change."""
        self.odometry: Odometry | None = None
        self.aids: list[Aid] = []
        """They take their turns in this order. `Gravity` needs the verdict of `ZeroRate` first."""
        self.ins: Ins | None = None
        self.easing = Easing()
        self.outages = 0
        self.recoveries = 0
        """How often the filter proved to be wrong."""
        self._rest, self._stops = RestDetector(settings), StopDetector(settings)
        self._evidence: set[Evidence] = set()
        self._last_veto = ""  # the source that reported motion at the end of the last slice
        self._slices: deque[Window] = deque(maxlen=OPENING)

    @property
    def stamp(self) -> int | None:
        return self.clock.stamp

    def tell_motion(self, stamp: int, twist: Row) -> None:
        """Take a twist of `motion_topic`. It counts from now on, whatever its stamp."""
        if self.clock.stamp is not None:
            self.hint.tell(self.clock.stamp - self.clock.shift, twist)

    def tell_field(self, stamp: int, field_b: Array, covariance: Array) -> None:
        """Take a field of imu_array/mag."""
        self._switch(self.magnetometer, True)
        self.magnetometer.tell(stamp, field_b, covariance)

    def use_odometry(self) -> Odometry:
        """Add the odometry aid, and return it to be told its samples."""
        self.odometry = Odometry(self.clock, self._slices)
        self.add_aid(self.odometry)
        return self.odometry

    def place(self, tree: FrameTree, array_frame: str, odometry_frame: str) -> None:
        """Take what the static transforms say. Call it again whenever more is known."""
        if self.odometry and (mounting := Mounting.in_tree(tree, odometry_frame, array_frame)):
            self.odometry.vehicle.give(mounting)

    def add_aid(self, aid: Aid) -> None:
        self.aids.append(aid)
        if self.ins:
            aid.start(self.ins)

    def _switch(self, aid: Aid, wanted: bool) -> None:
        if wanted and aid not in self.aids:
            self.add_aid(aid)
        elif not wanted and aid in self.aids:
            self.aids.remove(aid)
            if self.ins:
                aid.start(self.ins)  # so that its last verdict does not stay

    def aid_statuses(self) -> list[AidStatus]:
        return [aid.status() for aid in self.aids]

    def warnings(self) -> dict[str, str]:
        """Return what costs accuracy at present: a code for each cause, and its text."""
        return {aid.warning: aid.reason for aid in self.aid_statuses() if aid.warning}

    def _extra_heading_variance(self, ins: Ins) -> float:
        """Return the variance of the heading that the aids hold outside the filter."""
        return sum(aid.extra_heading_sigma(ins.stamp) ** 2 for aid in self.aids)

    def _is_new_run(self, stamp: int, told: Continuity) -> bool:
        """Move the clock on to a sample. Tell whether the stream has started afresh with it."""
        if not self.clock.advance(stamp, told):
            return False
        self._slices.clear()
        if self.odometry:
            self.odometry.forget()
        return True

    def _use(self, ins: Ins) -> None:
        """Go on with this new filter."""
        self.ins, self.easing = ins, Easing()
        for aid in self.aids:
            aid.start(ins)

    def _step(self, ins: Ins, time: int, values: Row, variances: Row) -> bool:
        """Integrate one sample, and let the aids measure. Return False if a gap was coasted."""
        elapsed = time - ins.stamp
        integrated = ins.update(time, values, variances, self._rest.latest)
        if elapsed > OUTAGE:
            self.outages += 1
            self._after_outage(ins)
        if self.easing.turn and self._may_turn():
            self.easing.let_in_turn(elapsed / SECOND)
        if seconds := ins.take_seconds_for_aids():
            try:
                for aid in self.aids:
                    aid.step(ins, seconds)
            except FilterLostError as lost:
                self._recover(ins, lost)
            self._withhold_corrections(ins)
        return integrated

    def _may_turn(self) -> bool:
        """A robot that stands must not seem to turn, so corrections wait until it moves.

        But it must not set off with a heading that its compass has shown to be wrong.
        """
        is_wrong = self.magnetometer.stage is Stage.FIXED and abs(self.easing.turn) > WRONG_HEADING
        return is_wrong or not self.zero_rate.is_standing

    def _next_slice(self, time: int, values: Row, variances: Row) -> Window | None:
        """Pass a sample to the detectors of rests and stops. Return the slice that it ends."""
        told = self.hint.evidence(time)
        veto = MOTION_TOPIC if told is Evidence.MOVING else self._last_veto
        if not self._rest.push(time, values, variances, veto):
            return None
        assert self._rest.latest is not None
        self._evidence = {told, *(aid.evidence(time) for aid in self.aids)}
        self._last_veto = ""
        if Evidence.MOVING in self._evidence:
            self._last_veto = MOTION_TOPIC if told is Evidence.MOVING else ODOMETRY
        self._slices.append(self._rest.latest)
        self._stops.push(self._rest.latest, self._evidence)
        return self._rest.latest

    def _end_slice(self, ins: Ins, stop: Stop | None) -> None:
        try:
            for aid in self.aids:
                aid.end_slice(ins, stop)
        except FilterLostError as lost:
            self._recover(ins, lost)
        self._withhold_corrections(ins)

    def _withhold_corrections(self, ins: Ins) -> None:
        self.easing.withhold(*ins.take_corrections())

    def _after_outage(self, ins: Ins) -> None:
        ins.widen_biases()

    def _recover(self, ins: Ins, lost: FilterLostError) -> None:
        self.recoveries += 1
        self._level(ins)
        if lost.biases_too:
            ins.widen_biases()

    def _level(self, ins: Ins) -> None:
        """Start the tilt afresh. A subclass also forgets the velocity."""
        ins.level(ins.values[ACCEL])
        if self.odometry:
            self.odometry.readmit()
