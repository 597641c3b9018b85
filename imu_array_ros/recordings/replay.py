"""A recording through the same core that the nodes run, block by block."""

from collections.abc import Iterable, Iterator
from itertools import islice, repeat

import numpy as np

from imu_array_ros.core.calibration.record import Calibration
from imu_array_ros.core.frame_pitch import FramePitch
from imu_array_ros.core.fusion.virtual_imu import Event, Fused, VirtualImu
from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import UNBROKEN, Continuity, Finding, Message, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_for, learnt_text
from imu_array_ros.files.parameters import (
    AlignmentParameters,
    InsParameters,
    Parameters,
    VirtualImuParameters,
    listed_sensors,
)
from imu_array_ros.recordings.aiding import Aiding
from imu_array_ros.recordings.magnetic_replay import MagneticReplay, chosen_magnetometers
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.recordings.side_streams import Twists

CHUNK, MAGNETIC_CHUNK = 1024, 16
MOST_EVENTS = 20_000


def calibration_of(
    recording: Recording, parameters: VirtualImuParameters
) -> tuple[Calibration, list[Finding]]:
    """Join the calibration file with the recording's /tf_static, and tell it the time offsets."""
    calibration, findings = calibration_for(parameters.calibration_file, recording.names)
    recording.time_offsets = {name: s.time_offset or 0.0 for name, s in calibration.items()}
    return recording.tree.complete(calibration, recording.frames, parameters.frame_id), findings


class Fusion:
    """Fuses one recording. `magnetometer` asks for all its magnetometers too."""

    def __init__(
        self, recording: Recording, parameters: Parameters, magnetometer: bool = False
    ) -> None:
        self.recording, self.parameters = recording, parameters.of(VirtualImuParameters)
        self.calibration, self._set_up = calibration_of(recording, self.parameters)
        self.imu = VirtualImu(recording.names, self.parameters, self.calibration)
        self.imu.stated = recording.stated
        disabled, _ = (
            listed_sensors(
                each, map(absolute, filter(None, getattr(self.parameters, each))), recording.names
            )
            for each in ("disabled_topics", "ignore_absent")
        )
        if disabled:
            self.imu.reconfigure(recording.names, self.parameters, self.calibration, disabled)
        self.magnetic: MagneticReplay | None = None
        if streams := chosen_magnetometers(recording, self.parameters, magnetometer):
            file = self.parameters.calibration_file
            self.magnetic = MagneticReplay(recording, streams, self.imu, file)
        self.fields: list[FusedField] = []
        """The fused magnetic fields within the block last yielded."""
        self.events: list[Event] = []
        self._frame_pitch = FramePitch()
        self.count = 0
        self.continuity = Continuity()
        """That of the block last yielded."""
        self.first_stamp = self.last_stamp = 0

    def blocks(self, messages: Iterable[Message]) -> Iterator[Fused]:
        """Yield the fused samples of these messages; raise if there are none."""
        imu, push, stream, ended = self.imu, self.imu.push, iter(messages), False
        chunk, magnetic = CHUNK, self.magnetic
        if magnetic:  # its samples must not run far ahead of the fused ones
            chunk, stream = MAGNETIC_CHUNK * len(imu.names), magnetic.beside(stream)
        while not ended:
            ended = True
            for sensor, stamp, row, arrival in islice(stream, chunk):
                push(sensor, stamp, row, arrival)
                ended = False
            if ended:
                imu.flush()
            imu.learn()
            self.events += islice(imu.events, max(MOST_EVENTS - len(self.events), 0))
            imu.events.clear()
            for stamps, rows, self.continuity in imu.take(whole_blocks=True):
                self.first_stamp = self.first_stamp if self.count else stamps[0]
                self.last_stamp = stamps[-1]
                self.count += len(stamps)
                self._frame_pitch.update(stamps, rows, self.continuity.runs)
                fused = Fused(stamps, np.asarray(rows))
                if magnetic:
                    self.fields = magnetic.update(stamps, fused.values, self.continuity)
                yield fused
        if not self.count:
            faults = [f for f in self.findings() if f.fault]
            why = " ".join(f"{f.sensor or 'Array'}: {f.message}" for f in faults[:3])
            raise ImuArrayError(
                f"{self.recording.label} gave no fused sample."
                f" {why or 'It has no usable rows; check the recording.'}"
            )

    def samples(self, fused: Fused) -> Iterator[tuple[int, Row, Row, Continuity]]:
        """Yield the block that was last yielded as the nodes downstream take it."""
        columns = fused.stamps, fused.values.tolist(), fused.variances.tolist()
        return zip(*columns, repeat(self.continuity))

    def tell_fields(self, *filters: AidedFilter) -> None:
        """Give these filters the magnetic fields of the block last yielded."""
        for field in self.fields:
            for each in filters:
                each.tell_field(*field)

    def learnt_text(self) -> str:
        """Return a calibration file with all that has been learnt."""
        return learnt_text(
            self.imu.calibration(), self.magnetic.array.calibration() if self.magnetic else None
        )

    def findings(self) -> list[Finding]:
        """Return each kind of finding once per sensor, with when it first came and how often."""
        grouped: dict[tuple[str | None, str], list[Event]] = {}
        for event in self.events:
            if event.began:
                grouped.setdefault((event.finding.sensor, event.finding.code), []).append(event)
        result = self._set_up + self.recording.warnings + self._frame_pitch.findings()
        told = {(f.sensor, f.code) for f in result}
        said_by_line = {"zero_row": "rows_zeros", "not_finite0": "rows_not_finite"}
        said_by_line["not_finite1"] = "rows_not_finite"
        for (sensor, code), events in grouped.items():
            if (sensor, said_by_line.get(code)) not in told:
                first = events[0]
                when = f"First at {max(first.start - self.first_stamp, 0) / 1e9:.1f} s"
                often = f", {len(events)} times in all" if events[1:] else ""
                fault = any(event.finding.fault for event in events)
                result.append(
                    Finding(sensor, code, f"{first.finding.message} ({when}{often}.)", fault)
                )
        return result + (self.magnetic.findings() if self.magnetic else [])


class Navigation:
    """Aligns on fused samples and dead-reckons them."""

    def __init__(
        self, fusion: Fusion, parameters: Parameters, twists: Twists | None = None
    ) -> None:
        """`twists` is the odometry, if it is not the recording's `odometry_topic`."""
        self._fusion = fusion
        self.settings = parameters.of(InsParameters)
        self.aligner = Aligner(parameters.of(AlignmentParameters))
        self.navigator = Navigator(
            self.settings, self.settings.base_frame, self.settings.publish_tf
        )
        recording, frame = fusion.recording, fusion.parameters.frame_id
        self.aiding = Aiding(recording, self.navigator, self.settings, frame, twists)
        self._aligner_aiding = Aiding(
            recording, self.aligner, parameters.of(AlignmentParameters), frame, self.aiding.twists
        )
        if not self.navigator.base.is_located:
            raise ImuArrayError(f"{recording.label}: {self.navigator.base.problem}")
        self.count = 0

    def stamps(self, blocks: Iterable[Fused]) -> Iterator[int]:
        """Yield each stamp for which `navigator` then holds a solution; raise if none has."""
        aligner, navigator, started = self.aligner, self.navigator, None
        told = UNBROKEN
        for fused in blocks:
            aligner.slow = navigator.slow = self._fusion.imu.slow_errors()
            self._fusion.tell_fields(aligner, navigator)
            for sample in self._fusion.samples(fused):
                # Once the INS runs, only a new run needs another alignment.
                if navigator.ins is None or sample[3] is not told:
                    self._aligner_aiding.until(sample[0])
                    aligner.update(*sample)
                if aligner.alignment is not None and aligner.alignment is not started:
                    navigator.start(started := aligner.alignment)
                told = sample[3]
                self.aiding.until(sample[0])
                if navigator.update(*sample):
                    self.count += 1
                    yield sample[0]
        if not self.count:
            raise ImuArrayError(
                f"{self._fusion.recording.label} gave no alignment: it neither rests for"
                f" {aligner.settings.duration:g} s nor stops after a start in motion."
                f" {aligner.problem} Record with a longer rest, or pass -p duration:=SECONDS."
            )


def attitudes(
    fusion: Fusion, aligner: Aligner, blocks: Iterable[Fused], aiding: Aiding | None = None
) -> Iterator[tuple[int, Row, Row]]:
    """Yield each sample for which `aligner` then holds an attitude; raise if it never does."""
    any_found = False
    for fused in blocks:
        aligner.slow = fusion.imu.slow_errors()
        fusion.tell_fields(aligner)
        for stamp, values, variances, told in fusion.samples(fused):
            if aiding:
                aiding.until(stamp)
            if aligner.update(stamp, values, variances, told):
                any_found = True
                yield stamp, values, variances
    if not any_found:
        cause = aligner.problem or "It is too short, or has no gravity in it."
        raise ImuArrayError(f"{fusion.recording.label} gave no attitude. {cause}")
