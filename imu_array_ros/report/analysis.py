"""One pass over a recording, which gives all that the report shows."""

from statistics import median_low
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.health.findings import SETUP
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.statistics import without_outliers
from imu_array_ros.core.study import StreamAtRest, Study
from imu_array_ros.core.types import SECOND, Finding, Samples
from imu_array_ros.files.parameters import AlignmentParameters, Parameters
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.report.attitude_track import AttitudeTrack
from imu_array_ros.report.on_map import MapRun
from imu_array_ros.report.overview import Overview
from imu_array_ros.report.progress import Progress
from imu_array_ros.report.rest_keeper import RestKeeper
from imu_array_ros.report.tracks import Tracks

SHORTEST_REST, ENOUGH_REST = 1.0, 10.0  # s
FEWEST_SAMPLES = 10
MOST_STUDIED = 6_000_000
"""Samples of all sensors together. It is somewhat less than `RestKeeper` holds."""
ROWS_AT_A_TIME = 100_000
LONGEST_ABSENCE = 0.1
"""A sensor that is out for more than this share of the rest does not count as one of the array."""
NOT_BLENDED = ("disabled", "duplicate", "slow")
"""Findings that are no fault, and still keep a sensor's noise out of the fused samples."""
RECORD_A_REST = "Record a minute or more with the array standing still."


class Span(NamedTuple):
    """The time for which a finding held, in seconds from the first fused sample."""

    finding: Finding
    start: float
    end: float


class Analysis:
    """`study` is None if the array never rests; `notes` then says why."""

    def __init__(
        self,
        recording: Recording,
        parameters: Parameters,
        magnetometer: bool = False,
        truth: str | None = None,
    ) -> None:
        """This opens the other inputs and the truth. `run` does the work."""
        self.recording, self.parameters = recording, parameters
        self.settings = parameters.of(AlignmentParameters)
        self.replay = Replay(recording, parameters, Stage.ALIGNMENT, magnetometer)
        self._keeper = RestKeeper(len(recording.names), self.settings)
        self.overview = Overview(self.replay, self._keeper.add_messages)
        self.track = AttitudeTrack(self.replay)
        self.tracks = Tracks(recording, parameters, magnetometer, truth)
        self.on_map = MapRun(recording, parameters, magnetometer)
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.rest: Window | None = None
        self.study: Study | None = None
        self.apart: dict[str, StreamAtRest] = {}
        """The sensors at rest that were not fused then, and so are no part of `study`."""

    def run(self, progress: Progress) -> None:
        recording = self.recording
        self.tracks.run(progress)  # first, since it may refuse the truth
        self.on_map.run(progress)
        messages = progress(recording.messages(), recording.count, "Fusing")
        for handover in self.overview.handovers(messages):
            self._keeper.add_fused(handover.fused)
            self.track.add(handover)
        self._keeper.finish()
        self.findings = self.overview.findings() + self.track.findings()

        rest, seconds = self._keeper.rest, self.overview.seconds
        # In a long drive, some second is bound to look quiet by chance.
        enough = SHORTEST_REST * min(1 + seconds / 200, 3)
        if rest and rest.seconds >= enough and rest.count >= FEWEST_SAMPLES:
            self._study(rest, progress)
        if self.study is None:
            cause = (
                "is too short"
                if seconds < 2 * SHORTEST_REST
                else "is never at rest for long enough"
            )
            self.notes.append(
                f"The recording {cause}, so it cannot show bias, noise or drift. {RECORD_A_REST}"
                " Switch off engines and fans, since vibration counts as motion."
            )
        elif self.is_rough:
            self.notes.append(
                f"The longest rest is {self.study.seconds:.1f} s, which is too little: the figures"
                f" for bias, noise and drift are rough. {RECORD_A_REST}"
            )

    def unused_topics(self) -> dict[inputs.InputKind, list[str]]:
        """Return the bag's topics of each kind that has a flag, and was not asked for."""
        types = {t: k for s in self.recording.storages for t, k in s.types.items() if s.counts[t]}
        unused = {
            kind: [
                topic
                for wanted in kind.message_types
                for topic, own in types.items()
                if own == wanted
                and "imu_array/" not in topic
                and "cmd" not in topic
                and absolute(topic) != absolute(self.tracks.source or "")
            ]
            for kind in inputs.with_flags()
            if not getattr(self.settings, kind.parameter)
        }
        return {kind: topics for kind, topics in unused.items() if topics}

    @property
    def is_rough(self) -> bool:
        return self.study is not None and self.study.seconds < ENOUGH_REST

    @property
    def length(self) -> float:
        """The end of the time axis."""
        span = (self.replay.last_stamp - self.replay.first_stamp) / SECOND
        return max(span, self.overview.seconds, 0.1)

    def spans(self) -> list[Span]:
        spans: list[Span] = []
        going: dict[tuple[str | None, str, bool], int] = {}
        for event in self.replay.events:
            finding, time = event.finding, max(self.replay.seconds_at(event.start), 0.0)
            kind = finding.sensor, finding.code, finding.fault
            if event.began:
                going[kind] = len(spans)
                spans.append(Span(finding, time, self.length))
            elif (index := going.pop(kind, None)) is not None:
                spans[index] = spans[index]._replace(end=time)
        return spans

    # The rest

    def _study(self, rest: Window, progress: Progress) -> None:
        start, end = self._studied_part(rest)
        names, calibration = self.recording.names, self.replay.imu.calibration()
        unusable = {f.sensor for f in self.replay.imu.findings() if f.fault and f.code in SETUP}
        shifts = self._clock_shifts([calibration[name] for name in names])
        samples, streams = {}, {}
        for k, name in progress(enumerate(names), len(names), "Studying the rest"):
            own = self._keeper.take(k, start - shifts[k], end - shifts[k])
            if len(own.stamps) < FEWEST_SAMPLES:
                self.notes.append(f"{name} has too few samples during the rest to be studied.")
            elif name in unusable:
                self.notes.append(f"{name} is not studied at rest, because of its set-up mistake.")
            else:
                samples[name] = self._prepared(k, own, calibration[name], shifts[k])
                streams[name] = StreamAtRest.of(samples[name])
        fused = self._keeper.take(-1, start, end)
        if not samples or len(fused.stamps) < FEWEST_SAMPLES:
            return
        absent = self._absent(self.replay.seconds_at(start), self.replay.seconds_at(end))
        members = [name for name in samples if name not in absent] or list(samples)
        self.apart = {name: own for name, own in streams.items() if name not in members}
        self.rest = rest
        self.study = Study(
            {name: samples[name] for name in members},
            {name: streams[name] for name in members},
            fused,
            self.settings.gravity,
        )

    def _studied_part(self, rest: Window) -> tuple[int, int]:
        # A window starts at the stamp of the sample before it, if there is one.
        start = rest.start + (rest.start > self.replay.first_stamp)
        load = sum(own.rate or 0.0 for own in self.overview.sensors().values())
        if rest.seconds * load <= MOST_STUDIED:
            return start, rest.end
        self.notes.append(
            f"Only the first {MOST_STUDIED / load:.0f} s of the rest are studied, since the limit"
            f" is {MOST_STUDIED:,} samples. To study a longer time, choose fewer --topics."
        )
        return start, start + int(MOST_STUDIED / load * SECOND)

    def _clock_shifts(self, sensors: list[SensorCalibration]) -> list[int]:
        """Return the ns that bring each sensor's stamps onto the array's clock.

        As in the fusion, the times of arrival do that for a sensor with a clock of its own.
        """
        shifts = [round((sensor.time_offset or 0.0) * SECOND) for sensor in sensors]
        apart = {finding.sensor for finding in self.findings if finding.code == "other_clock"}
        is_apart = [name in apart for name in self.recording.names]
        delays = [self._keeper.delay(k) - shift for k, shift in enumerate(shifts)]
        usual = median_low([d for d, own in zip(delays, is_apart, strict=True) if not own] or [0])
        return [shift + (delays[k] - usual) * is_apart[k] for k, shift in enumerate(shifts)]

    def _prepared(self, k: int, raw: Samples, sensor: SensorCalibration, shift: int) -> Samples:
        """Drop the outliers, and convert to the array's axes, units and clock, in place."""
        own, outliers = without_outliers(raw)
        if len(outliers):
            self._name_outliers(k, outliers.tolist(), shift)
        np.add(own.stamps, shift, out=own.stamps)
        for part in np.array_split(own.values, len(own.values) // ROWS_AT_A_TIME + 1):
            part[:] = sensor.corrected(part)
        return own

    def _absent(self, start: float, end: float) -> set[str | None]:
        """Return the sensors that were not fused for a notable part of this time."""
        seconds: dict[str | None, float] = {}
        for finding, first, last in self.spans():
            if finding.fault or finding.code in NOT_BLENDED:
                overlap = max(min(last, end) - max(first, start), 0.0)
                seconds[finding.sensor] = seconds.get(finding.sensor, 0.0) + overlap
        return {name for name, out in seconds.items() if out > LONGEST_ABSENCE * (end - start)}

    def _name_outliers(self, k: int, stamps: list[int], shift: int) -> None:
        times = ", ".join(f"{self.replay.seconds_at(stamp + shift):.2f}" for stamp in stamps[:5])
        lines = ", ".join(map(str, self.recording.locate(k, stamps[:5])))
        where = f"at {times} s" + (f" (line {lines})" if lines else "")
        what = "one sample that is" if len(stamps) == 1 else f"{len(stamps)} samples that are"
        message = (
            f"Its figures at rest leave out {what} far off, {where}. If this happens often, check"
            " the link."
        )
        self.findings.append(Finding(self.recording.names[k], "outliers", message))
