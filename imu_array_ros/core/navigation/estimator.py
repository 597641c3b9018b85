"""The life cycle of a filter and its aids. It knows no aid by name.

    for each sample   predict; let corrections into the output; give each aid its `step`
    for each slice    collect the aids' evidence, look for a stop, and give each aid `end_slice`
    on a long gap     ask the aids to `cover` it; after an outage, put the biases in doubt
    on proof          that the filter is lost, level it afresh

`Aligner` and `Navigator` are its two configurations. Each chooses the aids and starts the filter.
"""

from collections.abc import Callable, Mapping

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import RobotCalibration, SlowErrors
from imu_array_ros.core.fusion.intake.timeline import OUTAGE
from imu_array_ros.core.navigation.aids.aid import Aid, AidRecord, AidStatus, FilterLostError
from imu_array_ros.core.navigation.gain_prior import GainPrior
from imu_array_ros.core.navigation.gaps import LONGEST_BRIDGE
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.output import Output
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.stops import Evidence, Stop, StopDetector
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import ACCEL, SECOND, Continuity, Row

MOTION_TOPIC = "the motion topic"


class Estimator:
    _gain_prior: GainPrior  # each filter gets its own

    def __init__(self, settings: NavigationSettings, output: Output) -> None:
        self.slow, self.robot = SlowErrors(), RobotCalibration()
        self.clock = Timekeeper()
        self.hint = MotionHint()
        self.aids: list[Aid] = []
        """They take their turns in this order."""
        self.ins: Ins | None = None
        self.output = output
        self.outages = 0
        self.recoveries = 0
        """How often the filter proved to be wrong."""
        self._rest, self._stops = RestDetector(settings), StopDetector(settings)
        self._evidence: set[Evidence] = set()
        self._last_veto = ""  # the source that reported motion at the end of the last slice

    @property
    def stamp(self) -> int | None:
        return self.clock.stamp

    def tell_motion(self, stamp: int, twist: Row) -> None:
        """Take a twist of `motion_topic`. It counts from now on, whatever its stamp."""
        if self.clock.stamp is not None:
            self.hint.tell(self.clock.time, twist)

    def calibrate(self, robot: RobotCalibration) -> None:
        """Its sigmas count from the next filter on."""
        self.robot = robot

    # The aids

    def add_aid(self, aid: Aid) -> None:
        self.aids.append(aid)
        if self.ins:
            aid.start(self.ins)

    def _switch(self, aid: Aid, wanted: bool) -> None:
        if wanted and aid not in self.aids:
            self.add_aid(aid)
        elif not wanted and aid in self.aids:
            self.aids.remove(aid)

    def place(self, tree: FrameTree, array_frame: str, frames: Mapping[str, str]) -> None:
        """Take the static transforms, and the frame of each aid's source by the aid's name."""
        for aid in self.aids:
            aid.place(tree, array_frame, frames.get(aid.name, ""))

    def aid_statuses(self) -> list[AidStatus]:
        return [aid.status() for aid in self.aids]

    def aid_records(self) -> dict[str, AidRecord]:
        return {aid.name: aid.record for aid in self.aids}

    def warnings(self) -> dict[str, str]:
        """Return what costs accuracy at present: a code for each cause, and its text."""
        return {code: text for aid in self.aids for code, text in aid.warnings().items()}

    def _extra_heading_variance(self, ins: Ins) -> float:
        """Return the variance of the heading that the aids hold outside the filter."""
        return sum(aid.extra_heading_sigma(ins.stamp) ** 2 for aid in self.aids)

    # The stream

    def _advance(self, stamp: int, told: Continuity) -> int:
        """Move the clock on to a sample, and return its time."""
        is_first = self.clock.stamp is None
        if self.clock.advance(stamp, told):
            self._start_afresh()
        elif is_first:
            for aid in self.aids:
                aid.first_sample()
        return self.clock.time

    def _start_afresh(self) -> None:
        """The stream has begun a new run. A subclass also drops its filter."""
        for aid in self.aids:
            aid.record = AidRecord()
            aid.forget()

    def _use(self, ins: Ins) -> None:
        """Go on with this new filter."""
        self.ins, self._gain_prior = ins, GainPrior(ins, self.robot.gyro_gain)
        self.output.clear()
        for aid in self.aids:
            aid.start(ins)

    def _step(self, ins: Ins, time: int, values: Row, variances: Row) -> bool:
        """Integrate one sample, and let the aids measure. Return False if a gap was coasted."""
        elapsed, cover = time - ins.stamp, None
        if elapsed > LONGEST_BRIDGE * SECOND:
            cover = next(filter(None, (aid.cover(ins, time) for aid in self.aids)), None)
        integrated = ins.update(time, values, variances, self._rest.latest, cover)
        if elapsed > OUTAGE:
            self.outages += 1
            self._after_outage(ins)
        self.output.let_in(elapsed / SECOND)
        if seconds := ins.take_seconds_for_aids():
            self._give_turns(ins, lambda aid: aid.step(ins, seconds))
        return integrated

    def _next_slice(self, time: int, values: Row, variances: Row) -> Window | None:
        """Pass a sample to the detectors of rests and stops. Return the slice that it ends."""
        told = self.hint.evidence(time)
        veto = MOTION_TOPIC if told is Evidence.MOVING else self._last_veto
        if not self._rest.push(time, values, variances, veto):
            return None
        assert self._rest.latest is not None
        said = {MOTION_TOPIC: told} | {f"the {aid.name}": aid.evidence(time) for aid in self.aids}
        self._evidence = set(said.values())
        self._last_veto = next((who for who, what in said.items() if what is Evidence.MOVING), "")
        self._stops.push(self._rest.latest, self._evidence)
        return self._rest.latest

    def _end_slice(self, ins: Ins, stop: Stop | None) -> None:
        self._gain_prior.cover(self.slow.gain_spread)
        self._give_turns(ins, lambda aid: aid.end_slice(ins, stop))

    def _give_turns(self, ins: Ins, turn: Callable[[Aid], None]) -> None:
        try:
            for aid in self.aids:
                turn(aid)
        except FilterLostError as lost:
            self.recoveries += 1
            self._level(ins)
            if lost.biases_too:
                ins.widen_biases()
        self._pass_on_corrections(ins)

    def _pass_on_corrections(self, ins: Ins) -> None:
        """Hand the output what the aids have corrected, and tell it whether it may move."""
        output = self.output
        output.withhold(ins)
        output.is_held = any(aid.holds_pose for aid in self.aids)
        output.must_turn = any(aid.insists_on(output.easing.turn) for aid in self.aids)

    def _after_outage(self, ins: Ins) -> None:
        ins.widen_biases()
        for aid in self.aids:
            aid.after_outage(ins)

    def _level(self, ins: Ins) -> None:
        """Start the tilt afresh. A subclass also forgets the velocity."""
        ins.level(ins.values[ACCEL])
