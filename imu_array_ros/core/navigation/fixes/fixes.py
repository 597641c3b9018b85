"""The fixes as an aid of the estimator: its life cycle, and what it tells others."""

import math
from collections.abc import Callable

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.lessons import Lessons
from imu_array_ros.core.geodesy import datum_text
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.base_frame import BaseFrame
from imu_array_ros.core.navigation.fixes.follower import Follower, MapPose
from imu_array_ros.core.navigation.fixes.reception import OLDEST, FixFault, FixReception
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import gain_row
from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.navigation.wheels.drive import Drive
from imu_array_ros.core.navigation.wheels.odometry import Odometry
from imu_array_ros.core.navigation.wheels.vehicle import IN_PLACE
from imu_array_ros.core.rotations import turn_about_vertical
from imu_array_ros.core.types import SECOND, Array, Row

ANTENNA_IN_TF, ANTENNA_UNKNOWN = 0.03, 0.4
"""m: the sigma of the antenna's place. Where TF lacks it, it is taken to be at the robot's
origin."""
COMPASS_SIGMA = 0.1
"""rad. A compass may lack its declination, so the motion must still be able to correct it."""
LOOSER = 2.5
"""The factor on the first sigmas of the gyros' gain about the vertical and of the wheels' scale,
unless they are calibrated. What can be learnt should not be held too tightly."""
LONGEST_WAIT = 2 * SECOND
"""A fix waits at most so long until the wheels' way up to its stamp is known."""
UNAIDED = 120 * SECOND
"""For so long after the last fix, the filter's own velocity is better than a guess."""
TOLD_FOR = 5 * SECOND
"""An event stays in the warnings for this time."""
UNKNOWN_SCALE = 1.0
"""The sigma of the wheels' scale, if there are none."""
MOVING = 0.3
"""m/s beyond three sigmas."""

TEXTS = {
    FixFault.SILENT: "No fixes come, so the pose on the map drifts. Unless the robot is under a"
    " roof, check fix_topic and its driver.",
    FixFault.NO_FIX: "The receiver has no fix, so the pose on the map drifts. Give its antenna a"
    " view of the sky.",
    FixFault.ZERO: "The fixes lie at latitude 0 and longitude 0, or off the globe, so they are not"
    " used. Wait until the receiver has a fix, and check that its driver gives degrees.",
    FixFault.STAMPS: f"The fixes' stamps are more than {OLDEST / SECOND:g} s from those of the"
    " IMUs, so they are on another clock and are not used. Have the receiver's driver stamp by"
    " this computer's clock.",
    FixFault.JUMP: "The fixes have jumped by {size:.3g} m, and are left out. They are believed if"
    " they stay there. Keep the antenna away from walls and from electronics.",
    FixFault.MOVED: "The fixes went on disagreeing, so the pose on the map was moved to them by"
    " {size:.3g} m. If this recurs, check the antenna's view of the sky, and the odometry.",
    FixFault.HEADING: "The heading on the map is not known yet. {motion} So would a compass.",
}
MOTIONS = {
    True: "Some ten metres, forwards or backwards, would show it.",
    False: "With no odometry, a brisk change of speed or a curve would show it.",
}


class Fixes(Aid):
    """Call `tell` for each fix, whenever it comes. It must take its turn after the odometry."""

    name = "fix"

    def __init__(
        self,
        clock: Timekeeper,
        datum: Row,
        odometry: Callable[[], Odometry | None],
        has_north: Callable[[], bool],
    ) -> None:
        """`has_north` tells whether a compass has turned the filter's axes to east and north."""
        self._clock, self._odometry, self._has_north = clock, odometry, has_north
        self.reception, self._antenna = FixReception(clock, datum), BaseFrame("")
        self.follower: Follower | None = None
        """There is one from the first fix that a filter has seen."""
        self.forget()

    def tell(self, stamp: int, values: Row) -> None:
        self.reception.tell(stamp, values)

    def locate(self, tree: FrameTree, array_frame: str, frame: str, odometry_frame: str) -> None:
        """Find the antenna's `frame` in TF, from the array or else from the odometry's frame."""
        self._antenna = BaseFrame(frame)
        self._antenna.locate(tree, array_frame, odometry_frame)

    def use_datum(self, datum: Row) -> None:
        """Take the datum of an earlier process. Call it before a pose on the map is published."""
        if self.reception.local is None or self.reception.local.datum != tuple(datum):
            self.reception = FixReception(self._clock, datum)
            self.follower = None

    # The life cycle

    def forget(self) -> None:
        self.reception.forget()
        self._ins: Ins | None = None
        self.follower = None
        self._jump: tuple[int, float] | None = None

    def start(self, ins: Ins) -> None:
        """A heading that an earlier filter had found on the map is handed on."""
        old, pose = self._ins, self.pose()
        self._ins, self.follower = ins, None
        if old and pose and pose.covariance_n[5, 5] < 1.0:
            self.follower = self._follower(ins)
            yaw = pose.yaw + turn_about_vertical(old.mat_nb @ ins.mat_nb.T)
            self.follower.hint = yaw, pose.covariance_n[5, 5] ** 0.5

    def _follower(self, ins: Ins) -> Follower:
        prior, row = ins.settings.gain_sigma**2, gain_row(ins.usual_up_b, ins.size)
        if ins.expected(row) > prior / 2:  # else it is calibrated, or has been learnt
            ins.change_prior(row, (LOOSER**2 - 1) * prior)
        odometry = self._odometry()
        track = odometry.track if odometry else None
        if track:
            track.loosen_scale(LOOSER)
        return Follower(ins, self, track, ANTENNA_IN_TF if self._is_placed else ANTENNA_UNKNOWN)

    @property
    def _is_placed(self) -> bool:
        return bool(self._antenna.name) and self._antenna.is_located

    def step(self, ins: Ins, seconds: float) -> None:
        waiting, odometry = self.reception.waiting, self._odometry()
        drive = odometry.drive if odometry else None
        while waiting and waiting[0].time <= self._due_until(ins, drive):
            fix = waiting.popleft()
            if fix.time > ins.stamp - OLDEST - SECOND:
                self.follower = follower = self.follower or self._follower(ins)
                if self._has_north() and (not drive or drive.vehicle.knows_direction):
                    follower.take_compass(COMPASS_SIGMA)
                follower.take(fix, self._antenna_b())
                if follower.dispute and follower.dispute.is_large:
                    self._jump = ins.stamp, follower.dispute.size
        if self.follower:
            self.follower.keep_up()

    def _due_until(self, ins: Ins, drive: Drive | None) -> int:
        """Return the newest time of a fix that need not wait any longer."""
        known = drive.known_until if drive else ins.stamp
        return min(max(known, ins.stamp - LONGEST_WAIT), ins.stamp)

    def _antenna_b(self) -> Array:
        if not self._is_placed:
            return np.zeros(3)
        odometry = self._odometry()
        vehicle = odometry.drive.vehicle.mounting if odometry and odometry.drive else IN_PLACE
        return np.asarray(self._antenna.mounting(vehicle).lever_b - vehicle.lever_b)

    # What it knows beside its measurements

    def pose(self) -> MapPose | None:
        return self.follower.pose() if self.follower else None

    @property
    def has_heading(self) -> bool:
        return bool(self.follower and self.follower.has_heading)

    @property
    def holds_tilt(self) -> bool:
        used_at = self.follower.used_at if self.follower and self.has_heading else None
        return used_at is not None and self._clock.time - used_at < UNAIDED

    def evidence(self, time: int) -> Evidence:
        """Without wheels, steady travel would pass for a stop."""
        if self.follower is None or self._odometry() or not self.reception.is_flowing:
            return Evidence.NONE
        speed, sigma = self.follower.speed
        return Evidence.MOVING if speed > MOVING + 3 * sigma else Evidence.NONE

    def lessons(self) -> Lessons | None:
        """Return what the filter has learnt of the gyros' gain and the wheels' scale."""
        ins, odometry = self._ins, self._odometry()
        if ins is None or not self.has_heading:
            return None
        up_b, track = ins.usual_up_b, odometry and odometry.track
        gain = 1 / (1 - up_b @ np.reshape(ins.strapdown.gains[:9], (3, 3)) @ up_b)
        sigma = float(ins.expected(gain_row(up_b, ins.size))) ** 0.5
        scale, scale_sigma = track.learnt_scale() if track else (1.0, UNKNOWN_SCALE)
        return Lessons(up_b, float(gain), sigma, scale, scale_sigma)

    # What the user is told

    def warnings(self) -> dict[str, str]:
        follower, sizes = self.follower, dict[FixFault, float]()
        if fault := self.reception.fault:
            sizes[fault] = 0.0
        for fault, event in (
            (FixFault.JUMP, self._jump),
            (FixFault.MOVED, follower and follower.moved),
        ):
            if event and self._clock.time - event[0] < TOLD_FOR:
                sizes[fault] = event[1]
        if follower and not follower.has_heading:
            sizes[FixFault.HEADING] = 0.0
        motion = MOTIONS[self._odometry() is not None]
        return {f.value: TEXTS[f].format(size=size, motion=motion) for f, size in sizes.items()}

    def status(self) -> AidStatus:
        code, reason = next(iter(self.warnings().items()), ("", ""))
        pose, local = self.pose(), self.reception.local
        if pose is None or local is None:
            return AidStatus(self.name, False, reason or "The first fix is awaited.", code)
        values: dict[str, float | str] = {
            "datum": datum_text(local.datum),
            "antenna": "TF" if self._is_placed else "not in TF",
            "position_sigma": math.sqrt(pose.covariance_n[0, 0] + pose.covariance_n[1, 1]),
            "heading_sigma": math.sqrt(pose.covariance_n[5, 5]),
        }
        if lessons := self.lessons():
            values |= {"gyro_gain": lessons.gain, "odometry_scale": lessons.scale}
        is_used = self.reception.is_flowing and not (self.follower and self.follower.dispute)
        return AidStatus(self.name, is_used, reason, code, values)
