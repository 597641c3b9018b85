"""The odometry as an aid of the estimator: its life cycle, and what it tells the others."""

import math
from dataclasses import replace

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import OdometryCalibration
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.aids.odometry import measure_vertical_bias
from imu_array_ros.core.navigation.gaps import Cover
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.navigation.wheels.absence import Absence
from imu_array_ros.core.navigation.wheels.comparison import are_idle
from imu_array_ros.core.navigation.wheels.drive import Drive
from imu_array_ros.core.navigation.wheels.faults import Fault, describe
from imu_array_ros.core.navigation.wheels.reception import Reception
from imu_array_ros.core.navigation.wheels.status import OdometryStatus
from imu_array_ros.core.navigation.wheels.track import WheelTrack
from imu_array_ros.core.navigation.wheels.vehicle import RigidPose, VehicleModel
from imu_array_ros.core.types import GYRO, SECOND, Row

UNAIDED = 15 * SECOND
"""For so long the gyros keep the tilt well enough without the wheels."""


class Odometry(Aid):
    """Call `tell` for each sample, whenever it comes. With `leads`, it moves the position."""

    name = "odometry"

    def __init__(self, clock: Timekeeper, leads: bool) -> None:
        self._clock, self.leads = clock, leads
        self._given: RigidPose | None = None
        self.calibration = OdometryCalibration()
        self.forget()

    def tell(self, stamp: int, twist: Row) -> None:
        """Take the three velocities and the three rates. A stamp of 0 stands for now."""
        scale, delay = self.calibration.scale, round(self.calibration.delay * SECOND)
        if scale != 1.0:
            twist = (*(speed / scale for speed in twist[:3]), *twist[3:])
        self.reception.tell(stamp and stamp - delay, twist)

    def place(self, tree: FrameTree, array_frame: str, frame: str) -> None:
        """A mounting from TF takes the place of what has been learnt."""
        mounting = RigidPose.in_tree(tree, frame, array_frame)
        if not (mounting and self._given and all(map(np.allclose, self._given, mounting))):
            self._given = mounting

    # The life cycle

    def forget(self) -> None:
        self.reception = Reception(self._clock)
        self.drive: Drive | None = None
        """There is one once a filter has started."""
        self.track: WheelTrack | None = None
        """The same, if the wheels lead."""

    def first_sample(self) -> None:
        self.reception.take_early_samples()

    def start(self, ins: Ins) -> None:
        """What is known of the vehicle is carried over from one filter to the next."""
        self._first_bias = np.array(ins.strapdown.bias[GYRO])
        self.track = WheelTrack(ins, self.calibration) if self.leads else None
        vehicle = self.drive.vehicle if self.drive else VehicleModel(ins, self._given)
        self.drive = Drive(ins, self, self.reception, vehicle, self.track)

    def step(self, ins: Ins, seconds: float) -> None:
        assert self.drive is not None
        vehicle = self.drive.vehicle
        if self.drive.step():
            self._measure_bias(ins, vehicle)
        if vehicle.given is not self._given or vehicle.is_askew:
            self.drive = Drive(
                ins, self, self.reception, VehicleModel(ins, self._given), self.track
            )

    def after_outage(self, ins: Ins) -> None:
        assert self.drive is not None
        self._first_bias = np.array(ins.strapdown.bias[GYRO])
        self.drive.vehicle.forget_bias()

    def _measure_bias(self, ins: Ins, vehicle: VehicleModel) -> None:
        """Give the filter the fits' bias about the vertical, if it has none from a stop.

        The bias with which the filter began, or came out of the last outage, stays as far as the
        fits' does not stand out from it. The rest counts as error.
        """
        found, up_b = vehicle.vertical_bias(), vehicle.mat_bh[:, 2]
        bias = found.beyond_doubt(float(up_b @ self._first_bias)).real
        variance = found.sigma**2 + (found.value.real - bias) ** 2
        if variance < ins.vertical_bias_sigma**2 / 2:  # else the filter has much of this already
            self.observe(ins, measure_vertical_bias(ins, up_b, bias, variance))

    # What it knows beside its measurements

    def evidence(self, time: int) -> Evidence:
        if self.drive and self.drive.judge.overrules:
            return Evidence.NONE if are_idle(self.drive.twist) else Evidence.MOVING
        return self.reception.evidence(time)

    def cover(self, ins: Ins, end: int) -> Cover | None:
        return self.absence(ins).until(end) if self.leads or self.reception.is_flowing else None

    def absence(self, ins: Ins) -> Absence:
        assert self.drive is not None
        return Absence(ins, self.reception.twists, self.drive.twist, self.drive.vehicle)

    @property
    def holds_pose(self) -> bool:
        return self.reception.is_parked

    @property
    def holds_tilt(self) -> bool:
        """The wheels keep the attitude level, or have done so a short while ago."""
        if self.reception.is_flowing and not (self.drive and self.drive.vehicle.is_misread):
            return True
        used_at = self.record.used_at
        return used_at is not None and self._clock.time - used_at < UNAIDED

    def extra_heading_sigma(self, time: int) -> float:
        """If it is the gyros that count turns the wrong way, the heading is off by twice theirs."""
        turns = self.drive and self.drive.vehicle.turn_fit
        return min(2 * turns.largest_turn, math.pi) if turns and turns.is_reversed else 0.0

    # What the user is told

    def faults(self) -> list[Fault]:
        """Return what is wrong at present, with what matters most first."""
        found = [self.reception.fault]
        if self.drive and self.reception.is_flowing:
            found = [self.drive.judge.fault, *self.drive.vehicle.faults()]
        return [fault for fault in found if fault]

    def warnings(self) -> dict[str, str]:
        scale = self.drive.vehicle.fit.scale if self.drive else 1.0
        return {fault.value: describe(fault, scale) for fault in self.faults()}

    def report(self) -> OdometryStatus:
        code, reason = next(iter(self.warnings().items()), ("", ""))
        drive, is_flowing = self.drive, self.reception.is_flowing
        if drive is None or not (is_flowing or code):
            return OdometryStatus(False, reason or "The first odometry is awaited.", code)
        status = OdometryStatus(is_flowing and not drive.judge.overrules, reason, code)
        share = drive.trusted / max(drive.judged, 1)
        return replace(
            status.with_vehicle(drive.vehicle), error=drive.judge.noise, used_share=share
        )

    def status(self) -> AidStatus:
        report = self.report()
        return AidStatus(self.name, report.in_use, report.reason, report.code, report.values())
