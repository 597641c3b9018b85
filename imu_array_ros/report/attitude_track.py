"""The attitude that the report draws, and what the odometry and the magnetometers add to it."""

import re
from collections import deque
from dataclasses import replace

import numpy as np

from imu_array_ros.core.navigation.aids.aid import AidStatus
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.wheels.status import OdometryStatus
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.types import GYRO, Finding
from imu_array_ros.pipeline.pipeline import Handover
from imu_array_ros.recordings.replay import Replay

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
    """Runs the replay's alignment. Without aids, it skips the long rests."""

    def __init__(self, replay: Replay) -> None:
        self._replay, self._has_aids = replay, bool(replay.sources)
        self.rows: list[list[float]] = []
        """The time, roll, pitch, yaw, and the sigmas of tilt and heading."""
        self._waiting: deque[Handover] = deque(maxlen=LEAD_IN)
        self._still_blocks = LONGEST_REST
        self._followed = 0
        self._sums = np.zeros((3, 3))  # of the rates to the powers 0, 1 and 2

    @property
    def has_moved(self) -> bool:
        count, total, squares = self._sums
        return bool((squares / count - (total / count) ** 2).max() > MOVED**2)

    def add(self, handover: Handover) -> None:
        rates = handover.fused.values[:, GYRO]
        self._sums += np.full(3, len(rates)), rates.sum(axis=0), (rates**2).sum(axis=0)
        usual = self._sums[1] / self._sums[0]
        is_moving = ((rates - usual) ** 2).mean(axis=0).max() > MOVED**2
        self._still_blocks = 0 if is_moving else self._still_blocks + 1
        self._waiting.append(handover)
        if self._has_aids or (self._still_blocks < LONGEST_REST and self._followed < MOST_FOLLOWED):
            while self._waiting:
                self._follow(self._waiting.popleft())
        elif self._replay.aligner.stamp is not None:
            self._replay.pipeline.restart_filters()

    def _follow(self, handover: Handover) -> None:
        self._followed += len(handover.fused.stamps)
        for stamp, *_ in self._replay.follow(handover):
            time = self._replay.seconds_at(stamp)
            if not (self.rows and 0 <= time - self.rows[-1][0] < DRAWN_INTERVAL):
                self._note(self._replay.aligner, time)

    def _note(self, aligner: Aligner, time: float) -> None:
        angles = rpy_from_mat(mat_from_quat(aligner.quat_nb))
        east, north, up = aligner.covariance[::4]
        # Without a compass, only the growth of the heading's sigma is of interest.
        has_compass = self._replay.fusion.magnetometers is not None
        at_start = 0.0 if has_compass else aligner.settings.initial_yaw_sigma**2
        tilt, heading = ((east + north) / 2) ** 0.5, max(up - at_start, 0.0) ** 0.5
        self.rows.append([time, *angles, tilt, heading])

    def odometry(self) -> OdometryStatus | None:
        odometry = self._replay.aligner.odometry
        return odometry.report() if odometry else None

    def heading(self) -> AidStatus | None:
        """Return the magnetometer aid's status at the end, if a field has reached the filter."""
        aligner = self._replay.aligner
        return aligner.magnetometer.status() if aligner.magnetometer in aligner.aids else None

    def aid_records(self) -> dict[str, dict[str, float | str]]:
        """Return the last measurement of each aid that has made one."""
        aligner = self._replay.aligner
        records, time = aligner.aid_records(), aligner.clock.time
        return {name: each.values(time) for name, each in records.items() if each.innovation}

    def findings(self) -> list[Finding]:
        """Return the filter's warnings. They leave it to `heading` to say what the heading is."""
        found = self._replay.filter_findings() if self._has_aids else []
        return [replace(f, message=HEADING_STATE.sub("", f.message)) for f in found]

    def last_warnings(self) -> list[str]:
        """Return the codes of the filter's warnings that still hold at the end."""
        return list(self._replay.aligner.warnings())
