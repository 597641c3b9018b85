"""A recording's magnetometers, through the same array that the virtual IMU node runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from heapq import merge
from operator import itemgetter

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic.array import FusedField, MagnetometerArray
from imu_array_ros.core.magnetic.carriers import carrier_name, carriers
from imu_array_ros.core.magnetic.status import CompassStatus
from imu_array_ros.core.types import SECOND, Array, Continuity, Finding, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import magnetometers_for
from imu_array_ros.files.parameters import VirtualImuParameters
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.recordings.side_streams import MagneticFields

START_UP = 2 * SECOND
"""A magnetometer may begin this much later than the IMUs without being called silent."""


def chosen_magnetometers(
    recording: Recording, parameters: VirtualImuParameters, is_asked_for: bool
) -> list[MagneticFields]:
    """Return those of `magnetometer_topics`; without it, all if `is_asked_for`, and else none.

    A robot's parameter file may name more than was recorded, so that alone is no error.
    """
    named = [absolute(topic) for topic in parameters.magnetometer_topics]
    if not (named or is_asked_for):
        return []
    try:
        recorded = recording.magnetometers()
    except ImuArrayError:
        if is_asked_for:
            raise
        recorded = []
    known = [each.name for each in recorded]
    if missing := [name for name in named if name not in known]:
        text = (
            f"Parameter 'magnetometer_topics' has {', '.join(missing)}, but {recording.label} has"
            f" {', '.join(known) or 'no magnetometer'}. Correct the parameter, or leave it out."
        )
        if is_asked_for and missing == named:
            raise ImuArrayError(text)
        recording.warn(None, "magnetometer_topics", text)
    return [each for each in recorded if each.name in named or not named]


@dataclass
class _Fault:
    finding: Finding
    first: float  # s from the start
    seconds: float = 0.0


class MagneticReplay:
    """Pass the IMU messages through `beside`, and each fused block to `update`."""

    def __init__(
        self,
        recording: Recording,
        streams: Sequence[MagneticFields],
        imu: VirtualImu,
        calibration_file: str,
    ) -> None:
        names = [each.name for each in streams]
        calibration, self._set_up = magnetometers_for(calibration_file, names)
        self.array = MagnetometerArray(names, calibration)
        self.absolute_from: float | None = None
        """Seconds from the start until the field first gave an absolute heading."""
        self._streams, self._imu = streams, imu
        frames = {name: recording.frames.get(name, "") for name in recording.names}
        self._carriers = [
            carrier_name(each.name, each.frame, frames) or each.sensor for each in streams
        ]
        self._faults: dict[tuple[str | None, str], _Fault] = {}
        self._seconds = 0.0

    def beside(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Yield the messages, and push each magnetometer sample at its time of arrival."""
        samples = merge(*map(self._numbered, range(len(self._streams))), key=itemgetter(3))
        due = next(samples, None)
        self.array.mount(carriers(self._imu, self._carriers))
        for message in messages:
            while due and due[3] <= message[3]:
                self.array.push(*due[:3])
                due = next(samples, None)
            yield message

    def _numbered(self, index: int) -> Iterator[Message]:
        for stamp, values, _, arrival in self._streams[index].samples():
            yield index, stamp, values, arrival

    def update(self, stamps: list[int], rows: Array, continuity: Continuity) -> list[FusedField]:
        self.array.mount(carriers(self._imu, self._carriers))
        fields = self.array.update(stamps, rows, continuity)
        seconds = (stamps[-1] - stamps[0]) / SECOND * len(stamps) / max(len(stamps) - 1, 1)
        self._seconds += seconds
        self._note(self.array.status(), seconds)
        return fields

    def _note(self, status: CompassStatus, seconds: float) -> None:
        if status.is_absolute and self.absolute_from is None:
            self.absolute_from = self._seconds
        for finding in status.findings:
            if finding.fault and self._seconds * SECOND > START_UP:
                fault = _Fault(finding, self._seconds - seconds)
                self._faults.setdefault((finding.sensor, finding.code), fault).seconds += seconds

    def findings(self) -> list[Finding]:
        """Return each kind of fault once per magnetometer, and what is still unknown at the end."""
        faults = [
            Finding(
                sensor,
                code,
                f"{fault.finding.message} (First at {fault.first:.1f} s, for"
                f" {fault.seconds:.1f} s in all.)",
                fault=True,
            )
            for (sensor, code), fault in self._faults.items()
        ]
        return self._set_up + faults + [f for f in self.array.status().findings if not f.fault]
