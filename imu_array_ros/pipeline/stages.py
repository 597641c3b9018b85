"""The three stages. This is the only place in which their cores are built and wired."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.lessons import Lessons
from imu_array_ros.core.calibration.record import Calibration, GainSigma, RobotCalibration
from imu_array_ros.core.frame_pitch import FramePitch
from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic.array import FusedField, MagnetometerArray
from imu_array_ros.core.magnetic.carriers import carrier_name, carriers
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import SECOND, Array, Continuity, Finding, Row
from imu_array_ros.files.calibration_file import learnt_text, magnetometers_for, robot_for
from imu_array_ros.files.parameters import AlignmentParameters, InsParameters, VirtualImuParameters
from imu_array_ros.files.text import topic_name
from imu_array_ros.pipeline.inputs import InputKind
from imu_array_ros.wire.readings import Reading

Core = TypeVar("Core", Aligner, Navigator)
Inlet = Callable[[Reading], None]
"""Takes the readings of one source."""
KeepUp = Callable[[int], None]
"""Is called with the stamp of a fused sample, and hands the inlets what has arrived before it."""

MOUNTING_PERIOD = SECOND // 2
"""So often the magnetometers are told how their IMUs are mounted."""


class FusionStage:
    """Push the IMUs' samples into `imu`, and give what it has fused to `follow`."""

    def __init__(
        self,
        names: Sequence[str],
        parameters: VirtualImuParameters,
        calibration: Calibration | None = None,
        stamp_at: Callable[[int], int] = int,
    ) -> None:
        self.imu = VirtualImu(names, parameters, calibration, stamp_at)
        self.frames: dict[str, str] = {}
        """The frame_id of each IMU and magnetometer, as far as it is known."""
        self.frame_pitch = FramePitch(parameters.gravity)
        self.magnetometers: MagnetometerArray | None = None
        self.magnetometer_set_up: list[Finding] = []
        self._tables: Mapping[str, str] = {}
        self._stamp = self._mounted_at = 0

    def use_magnetometers(
        self,
        names: Sequence[str],
        calibration_file: str,
        resolve: Callable[[str], str] = topic_name,
        tables: Mapping[str, str] | None = None,
    ) -> None:
        """Start these afresh; or raise, having changed nothing.

        `tables` gives for a magnetometer the IMU in whose table it was recorded.
        """
        calibration, self.magnetometer_set_up = magnetometers_for(calibration_file, names, resolve)
        self.magnetometers, self._tables = MagnetometerArray(names, calibration), tables or {}
        self._mount()

    def magnetometer_inlet(self, index: int) -> Inlet:
        def take(reading: Reading) -> None:
            assert self.magnetometers is not None
            name = self.magnetometers.names[index]
            if name not in self.frames:
                self.frames[name] = reading.frame
                self._mount()
            self.magnetometers.push(index, reading.stamp or self._stamp, reading.values)

        return take

    def follow(
        self,
        stamps: list[int],
        rows: Array | Sequence[Row],
        told: Continuity,
        keep_up: KeepUp = lambda stamp: None,
    ) -> list[FusedField]:
        """Take fused samples, and return the fused magnetic fields among them."""
        self.frame_pitch.update(stamps, rows, told.runs)
        if self.magnetometers is None:
            return []
        if abs(stamps[-1] - self._mounted_at) >= MOUNTING_PERIOD:
            self._mounted_at = stamps[-1]
            self._mount()
        fields = []
        for stamp, row in zip(stamps, rows, strict=True):
            self._stamp = stamp  # for the readings that have none
            keep_up(stamp)
            fields += self.magnetometers.update([stamp], [row], told)
        return fields

    def _mount(self) -> None:
        assert self.magnetometers is not None
        imus = {name: self.frames.get(name, "") for name in self.imu.names}
        names = [
            carrier_name(name, self.frames.get(name, ""), imus) or self._tables.get(name)
            for name in self.magnetometers.names
        ]
        self.magnetometers.mount(carriers(self.imu, names))

    def learnt_text(self, robot: RobotCalibration, lessons: Lessons | None = None) -> str:
        """Return a calibration file with all that has been learnt, on top of the `robot` given.

        The file makes the gyros alike, so it must keep the doubt that their differences showed.
        """
        for axis, sigma in zip(np.eye(3), self.imu.slow_errors().gain_spread, strict=True):
            if sigma > NavigationSettings.gain_sigma:
                robot = robot.with_gain(GainSigma(axis, sigma))
        sensors = self.imu.calibration()
        if lessons:
            sensors, robot = lessons.added_to(sensors, robot)
        iron = self.magnetometers.calibration() if self.magnetometers else None
        return learnt_text(sensors, iron, robot)


class FilterStage(Generic[Core]):
    """The alignment or the INS. Give each fused sample to `core.update`."""

    def __init__(self, core: Core, calibration_file: str) -> None:
        self.core: Core = core
        core.calibrate(robot_for(calibration_file))
        self._tree, self._array_frame = FrameTree(), ""
        self._frames: dict[str, str] = {}  # by the name of their kind

    def inlet(self, kind: InputKind, frame: str = "") -> Inlet:
        """Make the filter use this input. Its `frame` may be known before its first reading."""
        assert kind.connect is not None
        tell, frames = kind.connect(self.core), self._frames
        given = kind.given_frame(self.core.settings)
        frames[kind.name] = given or frame

        def take(reading: Reading) -> None:
            if not given and reading.frame != frames[kind.name]:
                frames[kind.name] = reading.frame
                self.place(self._tree, self._array_frame)
            tell(reading.stamp, reading.values)

        return take

    def place(self, tree: FrameTree, array_frame: str) -> None:
        """Take the static transforms. Call it again whenever either argument has changed."""
        self._tree, self._array_frame = tree, array_frame
        if array_frame:
            self.core.place(tree, array_frame, self._frames)


def alignment_stage(parameters: AlignmentParameters) -> FilterStage[Aligner]:
    return FilterStage(Aligner(parameters), parameters.calibration_file)


def ins_stage(parameters: InsParameters) -> FilterStage[Navigator]:
    never_jumps = parameters.publish_tf or bool(parameters.fix_topic)
    navigator = Navigator(parameters, parameters.base_frame, never_jumps)
    return FilterStage(navigator, parameters.calibration_file)
