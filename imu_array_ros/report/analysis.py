"""Two passes over a recording: one to fuse it and find its rest, one to load that rest."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.health.findings import SETUP
from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.rest import Window, rests
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.statistics import without_outliers
from imu_array_ros.core.study import Study
from imu_array_ros.core.types import SECOND, Array, Finding, Message, Row, Samples
from imu_array_ros.files.parameters import AlignmentParameters, Parameters
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.replay import Fusion

SHORTEST_REST, ENOUGH_REST = 1.0, 10.0
NOTED_GAP = 0.1  # s
MOVED = 0.02
"""rad/s. An array whose rate varies by more is in motion."""
MOST_FOLLOWED = 500_000
"""Fused samples for which the attitude is shown."""
FEWEST_SAMPLES = 10
MOST_FUSED, MOST_STUDIED, MOST_TIMED = 2_000_000, 6_000_000, 200_000

Progress = Callable[[Iterable[Message], int, str], Iterable[Message]]


@dataclass(frozen=True)
class Timing:
    count: int
    rate: float | None
    jitter: float | None  # s
    gaps: int
    longest_gap: float | None  # s


class StampTally:
    """One sensor's steps between stamps: the first of them, and all the long ones."""

    def __init__(self) -> None:
        self.count, self.last = 0, 0
        self._steps, self._ends = array("d"), array("q")
        self._usual, self._long_step = 0, 0.0

    def add(self, stamp: int) -> None:
        step, self.last = stamp - self.last, stamp
        self.count += 1
        if self.count == MOST_TIMED and self._steps:
            self._long_step = 1.5 * float(np.median(self._steps))
        if self.count > 1 and step > self._long_step and len(self._steps) < 2 * MOST_TIMED:
            self._steps.append(step)
            self._ends.append(stamp)
            self._usual += not self._long_step

    def _limit(self) -> float:
        return 1.75 * float(np.median(self._steps[: self._usual])) if self._usual else np.inf

    def gaps(self, origin: int) -> Array:
        """Return (n, 2): each gap's start, in seconds from `origin`, and its length."""
        steps = np.asarray(self._steps)
        spans = np.column_stack([np.asarray(self._ends) - steps - origin, steps])
        return np.asarray(spans[steps > self._limit()] / SECOND)

    def timing(self) -> Timing:
        if not self._usual:
            return Timing(self.count, None, None, 0, None)
        steps, gaps = np.asarray(self._steps), self.gaps(0)[:, 1]
        usual = steps[: self._usual][steps[: self._usual] <= self._limit()] / SECOND
        longest = float(gaps.max()) if len(gaps) else None
        return Timing(self.count, float(1 / usual.mean()), float(usual.std()), len(gaps), longest)


class Analysis:
    """`study` is None if the array never rests; `notes` then says why."""

    def __init__(
        self,
        recording: Recording,
        parameters: Parameters,
        progress: Progress,
        magnetometer: bool = False,
    ) -> None:
        self.recording, self.parameters = recording, parameters
        self.settings = parameters.of(AlignmentParameters)
        self.fusion = Fusion(recording, parameters, magnetometer)
        self.notes: list[str] = []
        self.study: Study | None = None
        self._stamps, self._values = array("q"), array("d")
        self._aligner = Aligner(self.settings)
        self.attitudes: list[list[float]] = []
        """Five times a second: the time, roll, pitch, yaw, and the sigmas of tilt and heading."""
        self._tallies = [StampTally() for _ in recording.names]
        messages = self._tallied(progress(recording.messages(), recording.count, "Fusing"))
        windows = rests(self._kept(self.fusion.blocks(messages)), self.settings)
        still = (w for w in windows if np.linalg.norm(w.mean[:3]) < self.settings.max_gyro_bias)
        self.rest = max(still, key=lambda window: window.seconds, default=None)
        self.timing = {n: t.timing() for n, t in zip(recording.names, self._tallies, strict=True)}
        self.gaps = {
            name: tally.gaps(self.fusion.first_stamp)
            for name, tally in zip(recording.names, self._tallies, strict=True)
        }
        self.findings = self.fusion.findings() + self._name_gaps()
        self.compass = self.fusion.magnetic.array.status() if self.fusion.magnetic else None
        """Whether the heading is absolute at the end, and each magnetometer's iron and state."""
        if self.compass:
            self.notes.append(self.compass.summary)
        self.moved = bool(np.reshape(self._values, (-1, 6))[:, :3].std(axis=0).max() > MOVED)
        self.seconds = max(self.fusion.count - 1, 0) / self.rate
        # In a long drive, some second is bound to look quiet by chance.
        enough = SHORTEST_REST * min(1 + self.seconds / 200, 3)
        if self.rest and self.rest.seconds >= enough and self.rest.count >= FEWEST_SAMPLES:
            self._study(self.rest, progress)
        if self.study is None:
            self.rest = None
            cause = "is too short" if self.seconds < 2 * SHORTEST_REST else "is never at rest"
            self.notes.append(
                f"The recording {cause}, so it cannot show bias, noise or drift. Record a"
                " minute or more with the array standing still."
            )
        elif self.study.seconds < ENOUGH_REST:
            self.notes.append(
                f"The longest rest is {self.study.seconds:.1f} s, which is too little: bias, noise"
                " and drift are rough. Record a minute or more with the array standing still."
            )

    @property
    def rate(self) -> float:
        return max(timing.rate or 1.0 for timing in self.timing.values())

    def _tallied(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            self._tallies[message[0]].add(message[1] or message[3])
            yield message

    def _kept(self, blocks: Iterable[Fused]) -> Iterator[tuple[int, Row, Row]]:
        for fused in blocks:
            if len(self._stamps) < MOST_FUSED:
                self._stamps.extend(fused.stamps)
                self._values.frombytes(fused.values.tobytes())
                self.fusion.tell_fields(self._aligner)
                for sample in self.fusion.samples(fused):
                    if len(self._stamps) < MOST_FOLLOWED and self._aligner.update(*sample):
                        self._note_attitude(sample[0])
                    yield sample[:3]
        if self.fusion.count > len(self._stamps):
            self.notes.append(
                f"Rest was sought in the first {MOST_FUSED:,} fused samples. See --start."
            )

    def _note_attitude(self, stamp: int) -> None:
        time, aligner = (stamp - self.fusion.first_stamp) / SECOND, self._aligner
        if aligner.has_attitude and not (
            self.attitudes and 0 <= time - self.attitudes[-1][0] < 0.2
        ):
            angles = rpy_from_mat(mat_from_quat(aligner.quat_nb))
            east, north, up = aligner.covariance[::4]
            # Without a compass, only the growth of the heading's sigma is of interest.
            at_start = 0.0 if self.fusion.magnetic else self.settings.initial_yaw_sigma**2
            heading = max(up - at_start, 0.0) ** 0.5
            self.attitudes.append([time, *angles, ((east + north) / 2) ** 0.5, heading])
            aligner.slow = (
                self.fusion.imu.slow_errors() if len(self.attitudes) % 25 == 1 else aligner.slow
            )

    def _name_gaps(self) -> list[Finding]:
        found = []
        for name, gaps in self.gaps.items():
            least = max(NOTED_GAP, 5 / (self.timing[name].rate or 1.0))
            if len(long := gaps[gaps[:, 1] > least]):
                start, length = long[long[:, 1].argmax()]
                what = f"{len(long)} gaps, the longest" if len(long) > 1 else "a gap"
                message = (
                    f"It has {what} of {length:.1f} s at {start:.1f} s. Check its link and the"
                    " logger's load."
                )
                found.append(Finding(name, "gap", message))
        return found

    def _study(self, rest: Window, progress: Progress) -> None:
        recording, calibration = self.recording, self.fusion.calibration
        # A window starts at the stamp of the sample before it, if there is one.
        start, end = rest.start + (rest.start > self.fusion.first_stamp), rest.end
        load = sum(timing.rate or 0.0 for timing in self.timing.values())
        if rest.seconds * load > MOST_STUDIED:
            end = start + int(MOST_STUDIED / load * SECOND)
            self.notes.append(
                f"Only the first {(end - start) / SECOND:.0f} s of the rest are studied: the limit"
                f" is {MOST_STUDIED:,} samples. Fewer --topics allow more."
            )
        sensors = [calibration.get(name, SensorCalibration()) for name in recording.names]
        shifts = [round((sensor.time_offset or 0.0) * SECOND) for sensor in sensors]

        def at_rest() -> Iterator[Message]:
            taken = 0
            for k, stamp, row, arrival in progress(
                recording.messages(), recording.count, "Loading"
            ):
                shifted = (stamp or arrival) + shifts[k]
                if start <= shifted <= end and (taken := taken + 1) < 1.2 * MOST_STUDIED:
                    yield k, shifted, row, arrival

        loaded, studied = recording.load(at_rest()), {}
        for k, (name, sensor) in enumerate(zip(recording.names, sensors, strict=True)):
            own, outliers = without_outliers(loaded.pop(name).clean())
            if len(outliers):
                self._name_outliers(k, (outliers - shifts[k]).tolist())
            if len(own.stamps) < FEWEST_SAMPLES:
                self.notes.append(f"{name} has too few samples during the rest to be studied.")
            elif any(f.sensor == name and f.code in SETUP for f in self.findings):
                self.notes.append(f"{name} is left out of the study for its set-up mistake.")
            else:
                studied[name] = Samples(own.stamps, sensor.corrected(own.values))
        fused = Samples(np.asarray(self._stamps), np.asarray(self._values).reshape(-1, 6))
        if studied:
            self.study = Study(studied, fused.between(start, end).clean(), self.settings.gravity)

    def _name_outliers(self, k: int, stamps: list[int]) -> None:
        name = self.recording.names[k]
        times = ", ".join(
            f"{(stamp - self.fusion.first_stamp) / SECOND:.2f}" for stamp in stamps[:5]
        )
        lines = ", ".join(map(str, self.recording.locate(k, stamps[:5])))
        where = f"at {times} s" + (f" (line {lines})" if lines else "")
        what = "A sample is" if len(stamps) == 1 else f"{len(stamps)} samples are"
        message = f"{what} far off, {where}, and left out. If this recurs, check the link."
        self.findings = [f for f in self.findings if f.sensor != name or "outlier" not in f.code]
        self.findings.append(Finding(name, "outliers", message))
