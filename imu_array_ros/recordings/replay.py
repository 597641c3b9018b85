"""A recording through the pipeline, with all its inputs in the order of their arrival."""

import heapq
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter

from imu_array_ros.core.calibration.record import Calibration
from imu_array_ros.core.fusion.virtual_imu import Event
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.on_map import OnMap
from imu_array_ros.core.types import SECOND, Finding, Message, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_for, robot_for
from imu_array_ros.files.parameters import (
    AlignmentParameters,
    InsParameters,
    Parameters,
    VirtualImuParameters,
    listed_sensors,
)
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.pipeline import Handover, Pipeline, Sample, Stage
from imu_array_ros.pipeline.stages import Inlet
from imu_array_ros.recordings.finding_log import FindingLog, of_events
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.recordings.side_streams import SideStream
from imu_array_ros.wire.readings import Reading

MOST_EVENTS = 20_000
START_UP = 2.0
"""s. A magnetometer may begin this much later than the IMUs without being called silent."""

Arrival = tuple[int, Inlet, Reading]


def calibration_of(
    recording: Recording, parameters: VirtualImuParameters, given: Calibration | None = None
) -> tuple[Calibration, list[Finding]]:
    """Join the calibration file with the recording's /tf_static, and tell it the time offsets."""
    calibration, findings = calibration_for(parameters.calibration_file, recording.names)
    calibration = calibration if given is None else given
    recording.time_offsets = {name: s.time_offset or 0.0 for name, s in calibration.items()}
    return recording.tree.complete(calibration, recording.frames, parameters.frame_id), findings


class Replay:
    """Iterate over `handovers` for the fused stream, or over `samples` for the filters' results."""

    def __init__(
        self,
        recording: Recording,
        parameters: Parameters,
        last: Stage = Stage.FUSION,
        magnetometer: bool = False,
        given: Iterable[SideStream] = (),
        calibration: Calibration | None = None,
    ) -> None:
        """`magnetometer` asks for all of the recording's. A stream that is `given` takes the place
        of the one that its parameter names, and a `calibration` that of the file's IMUs."""
        self.recording, self.settings = recording, parameters.of(VirtualImuParameters)
        self.calibration, self._set_up = calibration_of(recording, self.settings, calibration)
        self.pipeline = Pipeline(recording.names, parameters, self.calibration, last)
        self.fusion, self.imu = self.pipeline.fusion, self.pipeline.fusion.imu
        self.sources: list[tuple[SideStream, Inlet]] = []
        self._set_up_imus()
        self._set_up_magnetometers(self._chosen_magnetometers(magnetometer))
        if last is not Stage.FUSION:
            self._set_up_filters({stream.kind: stream for stream in given})

        self.events: list[Event] = []
        self.fused_count = self.count = 0
        """Of the fused samples, and of the last filter's results."""
        self.first_stamp = self.last_stamp = 0
        self._of_magnetometers, self._of_filter = FindingLog(), FindingLog()

    @property
    def aligner(self) -> Aligner:
        return self.pipeline.alignment.core

    @property
    def navigator(self) -> Navigator:
        return self.pipeline.ins.core

    @cached_property
    def poses(self) -> Navigator | OnMap:
        """What gives the pose that a command writes: with fixes, the one on the map."""
        return OnMap(self.navigator) if self.navigator.fixes else self.navigator

    @property
    def datum(self) -> Row:
        """Of the map, once it is known."""
        fixes = self.navigator.fixes
        return fixes.reception.local.datum if fixes and fixes.reception.local else ()

    # Setting up

    def _set_up_imus(self) -> None:
        names, settings = self.recording.names, self.settings
        self.imu.stated = self.recording.stated
        self.fusion.frames.update(self.recording.frames)
        listed_sensors("ignore_absent", map(absolute, settings.ignore_absent), names)  # may raise
        disabled = listed_sensors("disabled_topics", map(absolute, settings.disabled_topics), names)
        if disabled:
            self.imu.reconfigure(names, settings, self.calibration, disabled)

    def _chosen_magnetometers(self, is_asked_for: bool) -> list[SideStream]:
        """Return those of `magnetometer_topics`; without it, all if `is_asked_for`, and else none.

        A robot's parameter file may name more than was recorded, so that alone is no error.
        """
        recording, named = self.recording, list(map(absolute, self.settings.magnetometer_topics))
        try:
            recorded = recording.magnetometers() if named or is_asked_for else []
        except ImuArrayError:
            if is_asked_for:
                raise
            recorded = []
        known = [each.name for each in recorded]
        if missing := [name for name in named if name not in known]:
            text = (
                f"Parameter 'magnetometer_topics' has {', '.join(missing)}, but {recording.label}"
                f" has {', '.join(known) or 'no magnetometer'}. Correct the parameter, or leave it"
                " out."
            )
            if is_asked_for and missing == named:
                raise ImuArrayError(text)
            recording.warn(None, "magnetometer_topics", text)
        return [each for each in recorded if each.name in named or not named]

    def _set_up_magnetometers(self, streams: list[SideStream]) -> None:
        if streams:
            tables = {each.name: each.sensor for each in streams if each.sensor}
            names, file = [each.name for each in streams], self.settings.calibration_file
            self.fusion.use_magnetometers(names, file, tables=tables)
        for index, stream in enumerate(streams):
            self.sources.append((stream, self.pipeline.magnetometer_inlet(index)))

    def _set_up_filters(self, given: dict[inputs.InputKind, SideStream]) -> None:
        pipeline = self.pipeline
        for kind in inputs.of_filters():
            if stream := self._usable_stream(kind, given.get(kind)):
                self.sources.append((stream, pipeline.inlet(kind, stream.frame)))
                self._warn_of_assumed_frame(stream)
        pipeline.place(self.recording.tree, self.settings.frame_id)
        if pipeline.last is Stage.INS and not self.navigator.base.is_located:
            raise ImuArrayError(f"{self.recording.label}: {self.navigator.base.problem}")

    @property
    def _filter_settings(self) -> InsParameters | AlignmentParameters:
        of = self.pipeline.parameters.of
        return of(InsParameters) if self.pipeline.last is Stage.INS else of(AlignmentParameters)

    def _usable_stream(self, kind: inputs.InputKind, given: SideStream | None) -> SideStream | None:
        """Return the given stream, or else the one that the kind's parameter names, if any."""
        source = getattr(self._filter_settings, kind.parameter, "")
        try:
            stream = given or (self.recording.side_stream(kind, source) if source else None)
            if stream:
                _check_overlap(stream, self.recording)
            return stream
        except ImuArrayError as error:
            if not kind.is_dispensable:
                raise
            self.recording.warn(None, kind.parameter, f"{kind.parameter} is unused. {error}")
            return None

    def _warn_of_assumed_frame(self, stream: SideStream) -> None:
        """Only a message can name a frame. A table is in `base_frame` by definition."""
        topics = [absolute(topic) for storage in self.recording.storages for topic in storage.types]
        if stream.name in topics and not stream.frame:
            for code, text in stream.kind.frame_warnings(
                stream.name, self._filter_settings
            ).items():
                self.recording.warn(None, code, text)

    # Running

    def handovers(self, messages: Iterable[Message] | None = None) -> Iterator[Handover]:
        """Fuse these messages, or else the recording's. Raise if that gives nothing."""
        messages = self.recording.messages() if messages is None else messages
        imu, push = self.imu, self.pipeline.push
        for message in self._with_side_streams(messages) if self.sources else messages:
            push(*message)
            if imu.pieces:
                yield from self._fused()
        imu.flush()
        yield from self._fused()
        if not self.fused_count:
            faults = [f for f in self.findings() if f.fault]
            why = " ".join(f"{f.sensor or 'Array'}: {f.message}" for f in faults[:3])
            raise ImuArrayError(
                f"{self.recording.label} gave no fused sample."
                f" {why or 'It has no usable rows; check the recording.'}"
            )

    def _with_side_streams(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Yield the IMUs' messages, and before each give the inlets what has arrived by then."""
        others = heapq.merge(*(_arrivals(*each) for each in self.sources), key=itemgetter(0))
        due = next(others, None)
        for message in messages:
            now = message[3]  # its time of arrival
            while due and due[0] <= now:
                _, inlet, reading = due
                inlet(reading)
                due = next(others, None)
            yield message

    def _fused(self) -> Iterator[Handover]:
        self.events += islice(self.imu.events, max(MOST_EVENTS - len(self.events), 0))
        self.imu.events.clear()
        for handover in self.pipeline.handovers():
            stamps = handover.fused.stamps
            self.first_stamp = self.first_stamp if self.fused_count else stamps[0]
            self.last_stamp = stamps[-1]
            self.fused_count += len(stamps)
            self._look_at_magnetometers()
            yield handover

    def _look_at_magnetometers(self) -> None:
        magnetometers, seconds = self.fusion.magnetometers, self.seconds_at(self.last_stamp)
        if magnetometers and seconds > START_UP:
            faults = (finding for finding in magnetometers.status().findings if finding.fault)
            self._of_magnetometers.note(seconds, faults)

    def follow(self, handover: Handover) -> Iterator[Sample]:
        """As `Pipeline.follow`. It also notes the warnings that a node would show."""
        for sample in self.pipeline.follow(handover):
            self.count += 1
            yield sample
        warnings = self.pipeline.last_filter.warnings().items()
        seconds = self.seconds_at(handover.fused.stamps[-1])
        self._of_filter.note(seconds, (Finding(None, code, text) for code, text in warnings))

    def samples(self, messages: Iterable[Message] | None = None) -> Iterator[Sample]:
        """Yield each sample for which the last filter then holds a result. Raise if none has."""
        for handover in self.handovers(messages):
            yield from self.follow(handover)
        if not self.count:
            raise ImuArrayError(f"{self.recording.label} gave no {self._why_no_result()}")

    def pose_stamps(self, messages: Iterable[Message] | None = None) -> Iterator[int]:
        """The same for the stamps at which `poses` has a solution."""
        poses, count = self.poses, 0
        for stamp, *_ in self.samples(messages):
            if poses.has_solution:
                count += 1
                yield stamp
        self.count = count
        if not count:
            causes = " ".join(finding.message for finding in self.filter_findings())
            raise ImuArrayError(f"{self.recording.label} gave no pose on the map. {causes}")

    # Results

    def seconds_at(self, stamp: int) -> float:
        return (stamp - self.first_stamp) / SECOND

    def learnt_text(self) -> str:
        """Return a calibration file with all that has been learnt."""
        fixes = self.navigator.fixes if self.pipeline.last is Stage.INS else None
        robot = robot_for(self.settings.calibration_file)
        return self.fusion.learnt_text(robot, fixes.lessons() if fixes else None)

    def _why_no_result(self) -> str:
        aligner = self.aligner
        if self.pipeline.last is Stage.ALIGNMENT:
            return f"attitude. {aligner.problem or 'It is too short, or has no gravity in it.'}"
        if causes := self.filter_findings():  # such as odometry that could not start the INS
            return f"pose. {' '.join(finding.message for finding in causes)}"
        return (
            f"alignment: it neither rests for {aligner.settings.duration:g} s nor stops after a"
            f" start in motion. {aligner.problem} Record with a longer rest, or pass"
            " -p duration:=SECONDS."
        )

    def findings(self) -> list[Finding]:
        return self.fusion_findings() + self.filter_findings()

    def fusion_findings(self) -> list[Finding]:
        """Return each kind of finding once per sensor, with when it held."""
        found = self._set_up + self.recording.warnings + self.fusion.frame_pitch.findings()
        found += of_events(self.events, self.first_stamp, found)
        return found + self.magnetometer_findings()

    def magnetometer_findings(self) -> list[Finding]:
        """Return their faults, and what is still unknown of them at the end."""
        if self.fusion.magnetometers is None:
            return []
        unknown = [f for f in self.fusion.magnetometers.status().findings if not f.fault]
        return [*self.fusion.magnetometer_set_up, *self._of_magnetometers.findings(), *unknown]

    def filter_findings(self) -> list[Finding]:
        return list(self._of_filter.findings())


def _check_overlap(stream: SideStream, recording: Recording) -> None:
    """Raise if no reading arrives while the IMUs' samples do, as with a table on another clock."""
    arrivals = (message[3] for message in recording.messages())
    first = next(arrivals, None)
    if first is None:
        return  # the fusion says why there are no samples
    later = stream.arrivals[stream.arrivals >= first]
    if len(later) and any(arrival >= later[0] for arrival in chain([first], arrivals)):
        return
    problem = f"The {stream.kind.name} {stream.name} has no usable sample in the time of the IMUs."
    if not len(stream.arrivals):
        raise ImuArrayError(
            f"{problem} Check that its values are finite, that it has their clock, and that it lies"
            " between --start and --end."
        )
    lead = (int(stream.arrivals[0]) - first) / SECOND
    raise ImuArrayError(
        f"{problem} It begins {abs(lead):,.1f} s {'after' if lead > 0 else 'before'} them, so it is"
        " of another clock or another drive. Stamp both with the same clock, in the same unit."
    )


def _arrivals(stream: SideStream, inlet: Inlet) -> Iterator[Arrival]:
    for stamp, values, arrival in stream.samples():
        yield arrival, inlet, Reading(stamp, stream.frame, values)
