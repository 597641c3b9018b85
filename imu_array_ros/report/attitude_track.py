"""The attitude that the report draws, and what the odometry and the magnetometers add to it."""

import re
from collections import deque
from dataclasses import replace
from itertools import repeat

import numpy as np

from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.core.navigation.aids.aid import AidStatus
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.wheels.status import OdometryStatus
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.types import GYRO, SECOND, Continuity, Finding
from imu_array_ros.files.parameters import AlignmentParameters
from imu_array_ros.recordings.aiding import Aiding
from imu_array_ros.recordings.replay import Fusion

MOVED = 0.02
"""rad/s. An array whose rate varies by more is in motion."""
LEAD_IN = 120
"""Blocks of half a second. The filter starts this long before the motion, to learn the bias."""
LONGEST_REST = 600
"""Blocks of rest after which the filter is stopped. It would cost more time than the fusion."""
MOST_FOLLOWED = 500_000
"""Samples that the filter takes if it has no aids to report on."""
DRAWN_INTERVAL = 0.2  # s
HEADING_STATE = re.compile(r"^The heading is (not )?absolute\. ?")
"""How the magnetometer aid begins each of its messages."""


class AttitudeTrack:
    """Runs the filter of `imu-array align`. Without aids, it skips the long rests."""

    def __init__(self, fusion: Fusion, settings: AlignmentParameters) -> None:
        self._fusion, self._settings = fusion, settings
        self.rows: list[list[float]] = []
        """The time, roll, pitch, yaw, and the sigmas of tilt and heading."""
        self._aligner: Aligner | None = None
        self._aiding: Aiding | None = None
        if fusion.magnetic or settings.odometry_topic or settings.motion_topic:
            self._aligner = Aligner(settings)
            frame = fusion.parameters.frame_id
            self._aiding = Aiding(fusion.recording, self._aligner, settings, frame)
        self._waiting: deque[tuple[Fused, Continuity]] = deque(maxlen=LEAD_IN)
        self._still_blocks = LONGEST_REST
        self._followed = 0
        self._sums = np.zeros((3, 3))  # of the rates to the powers 0, 1 and 2

    @property
    def has_moved(self) -> bool:
        count, total, squares = self._sums
        return bool((squares / count - (total / count) ** 2).max() > MOVED**2)

    def add(self, fused: Fused) -> None:
        rates = fused.values[:, GYRO]
        self._sums += np.full(3, len(rates)), rates.sum(axis=0), (rates**2).sum(axis=0)
        usual = self._sums[1] / self._sums[0]
        is_moving = ((rates - usual) ** 2).mean(axis=0).max() > MOVED**2
        self._still_blocks = 0 if is_moving else self._still_blocks + 1
        self._waiting.append((fused, self._fusion.continuity))
        if self._aiding or (self._still_blocks < LONGEST_REST and self._followed < MOST_FOLLOWED):
            self._aligner = self._aligner or Aligner(self._settings)
            self._aligner.slow = self._fusion.imu.slow_errors()
            self._fusion.tell_fields(self._aligner)
            while self._waiting:
                self._follow(self._aligner, *self._waiting.popleft())
        else:
            self._aligner = None

    def _follow(self, aligner: Aligner, fused: Fused, continuity: Continuity) -> None:
        self._followed += len(fused.stamps)
        columns = fused.stamps, fused.values.tolist(), fused.variances.tolist()
        for stamp, values, variances, told in zip(*columns, repeat(continuity)):
            if self._aiding:
                self._aiding.until(stamp)
            if aligner.update(stamp, values, variances, told):
                self._note(aligner, (stamp - self._fusion.first_stamp) / SECOND)

    def _note(self, aligner: Aligner, time: float) -> None:
        if self.rows and 0 <= time - self.rows[-1][0] < DRAWN_INTERVAL:
            return
        angles = rpy_from_mat(mat_from_quat(aligner.quat_nb))
        east, north, up = aligner.covariance[::4]
        # Without a compass, only the growth of the heading's sigma is of interest.
        at_start = 0.0 if self._fusion.magnetic else self._settings.initial_yaw_sigma**2
        tilt, heading = ((east + north) / 2) ** 0.5, max(up - at_start, 0.0) ** 0.5
        self.rows.append([time, *angles, tilt, heading])

    def odometry(self) -> OdometryStatus | None:
        return self._aligner.odometry.report() if self._aligner and self._aligner.odometry else None

    def heading(self) -> AidStatus | None:
        """Return the magnetometer aid's status at the end, if a field has reached the filter."""
        aligner = self._aligner
        has_field = aligner and aligner.magnetometer in aligner.aids
        return aligner.magnetometer.status() if aligner and has_field else None

    def aid_records(self) -> dict[str, dict[str, float | str]]:
        """Return the last measurement of each aid that has made one."""
        if self._aligner is None:
            return {}
        records, time = self._aligner.aid_records(), self._aligner.clock.time
        return {name: each.values(time) for name, each in records.items() if each.innovation}

    def findings(self) -> list[Finding]:
        """Return the filter's warnings. They leave it to `heading` to say what the heading is."""
        found = self._aiding.findings() if self._aiding else []
        return [replace(f, message=HEADING_STATE.sub("", f.message)) for f in found]

    def last_warnings(self) -> list[str]:
        """Return the codes of the filter's warnings that still hold at the end."""
        return list(self._aligner.warnings()) if self._aligner else []
