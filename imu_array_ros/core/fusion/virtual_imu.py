"""The virtual IMU: K streams in, one stream with its variance out."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration, SlowErrors
from imu_array_ros.core.fusion import findings
from imu_array_ros.core.fusion.fuser import Fuser
from imu_array_ros.core.fusion.synchroniser import Block, Synchroniser
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import MAX_SENSORS, SECOND, Array, Finding
from imu_array_ros.errors import ImuArrayError


class Fused(NamedTuple):
    """Fused samples. `table` is (n, 13): six values, their variances, and the sensors in use."""

    stamps: list[int]
    table: Array

    @property
    def values(self) -> Array:
        return self.table[:, :6]

    @property
    def variances(self) -> Array:
        return self.table[:, 6:12]

    @property
    def sensors(self) -> Array:
        return self.table[:, 12]


class Event(NamedTuple):
    """A finding that began or ended in the block between two stamps."""

    start: int
    end: int
    finding: Finding
    began: bool


@dataclass(frozen=True)
class SensorStatus:
    """One sensor as the array sees it. Arrays hold gyro then accelerometer axes."""

    name: str
    in_use: bool
    rate: float
    weights: Array
    density: Array
    used_share: float


NOTHING = Fused([], np.empty((0, 13)))


class VirtualImu:
    """Call `push` for every message, then `drain` as often or as seldom as suits.

    The first half second is held back while rates, noise and offsets are learnt; it then comes
    out whole.
    """

    def __init__(
        self,
        names: Sequence[str],
        settings: FusionSettings | None = None,
        calibration: Calibration | None = None,
        stamp_at: Callable[[int], int] = int,
    ) -> None:
        self.names, self.settings = list(names), settings or FusionSettings()
        _check(self.names, self.settings)
        self._sensors = [(calibration or {}).get(name, SensorCalibration()) for name in names]
        offsets = [round((sensor.time_offset or 0.0) * SECOND) for sensor in self._sensors]
        self._sync = Synchroniser(offsets, self.settings.max_wait, stamp_at)
        self.push = self._sync.push
        """push(sensor index, stamp in ns, (wx, wy, wz, ax, ay, az), time of arrival in ns)"""
        self.flush = self._sync.flush
        self.events: deque[Event] = deque(maxlen=10_000)
        self.runs = 0
        self._fuser: Fuser | None = None
        self._done = 0  # epochs of the oldest block that are already out
        self._unlearnt: Block | None = None
        self._active: dict[tuple[str | None, str], Finding] = {}
        self._used, self._offered = np.zeros(len(names)), np.zeros(len(names))

    def drain(self, whole_blocks: bool = False) -> Fused:
        """Return the samples that have become ready; only `whole_blocks` of them is cheaper."""
        sync, parts = self._sync, []
        for block in sync.closed:
            self._learn_block()
            if block.starts_run:
                self._begin_run(block)
            parts.append(self._fuse(block))
            self._unlearnt, self._done = block, 0
        sync.closed.clear()
        if len(sync.block.stamps) > self._done and not (sync.block.starts_run or whole_blocks):
            self._learn_block()
            parts.append(self._fuse(sync.block))
        if len(parts) < 2:
            return parts[0] if parts else NOTHING
        stamps = [stamp for part in parts for stamp in part.stamps]
        return Fused(stamps, np.concatenate([part.table for part in parts]))

    def learn(self) -> None:
        """Do the statistics that are due. `drain` would, but a node first wants to publish."""
        if self._unlearnt:
            self._learn_block()
        elif self._fuser:
            self._fuser.study()

    def _learn_block(self) -> None:
        if self._unlearnt is None or self._fuser is None:
            return
        block, self._unlearnt = self._unlearnt, None
        used, offered, found = self._fuser.learn(block, self._sync.max_wait)
        self._used += used
        self._offered += offered
        if block.starts_run and self.runs > 1:
            found.append(findings.CLOCK_JUMP)
        now = {(finding.sensor, finding.code): finding for finding in found}
        span = block.stamps[0], block.stamps[-1]
        self.events.extend(Event(*span, f, True) for k, f in now.items() if k not in self._active)
        self.events.extend(Event(*span, f, False) for k, f in self._active.items() if k not in now)
        self._active = now

    @property
    def awaited(self) -> int | None:
        return self._sync.awaited

    def recalibrate(self, calibration: Calibration) -> None:
        """Use these poses and gains, and learn afresh, from the next block on."""
        self._sensors = [calibration.get(name, SensorCalibration()) for name in self.names]
        if self._fuser:
            self._fuser.recalibrate(self._sensors)

    def findings(self, now: int | None = None) -> list[Finding]:
        """Return what is wrong at present. `now`, on the arrival clock, reveals total silence."""
        gap = max(lane.gap for lane in self._sync.lanes)
        if now is not None and now - self._sync.last_arrival > SECOND + gap:
            silent = [findings.silent(name) for name in self.names]
            return [findings.too_few(0, self.settings.min_sensors), *silent]
        return list(self._active.values())

    def sensors(self) -> list[SensorStatus]:
        weights = density = np.zeros((len(self.names), 6))
        if self._fuser:
            weights = np.hstack([channel.weights for channel in self._fuser.channels])
            density = np.hstack([channel.density for channel in self._fuser.channels])
        shares = self._used / np.maximum(self._offered, 1)
        rates = [SECOND / lane.period if lane.period else 0.0 for lane in self._sync.lanes]
        return [
            SensorStatus(name, bool(weights[k].any()), rates[k], weights[k], density[k], shares[k])
            for k, name in enumerate(self.names)
        ]

    def slow_errors(self) -> SlowErrors:
        return self._fuser.slow_errors() if self._fuser else SlowErrors.of_mean(self._sensors)

    def _begin_run(self, block: Block) -> None:
        self.runs += 1
        self._fuser = Fuser(self.names, self._sensors, self.settings, block)

    def _fuse(self, block: Block) -> Fused:
        assert self._fuser is not None
        done, self._done = self._done, len(block.stamps)
        if done == self._done:
            return NOTHING
        return Fused(*self._fuser.fuse(block, done))


def _check(names: list[str], settings: FusionSettings) -> None:
    if not 1 <= len(names) <= MAX_SENSORS:
        raise ImuArrayError(
            f"Parameter 'topics' names {len(names)} inputs. Give 1 to {MAX_SENSORS} Imu topics."
        )
    for name in names:
        if names.count(name) > 1:
            raise ImuArrayError(
                f"Parameter 'topics' names {name} twice, which would count it double. Remove one."
            )
    if settings.min_sensors > len(names):
        raise ImuArrayError(
            f"Parameter 'min_sensors' is {settings.min_sensors}, but there are only {len(names)}"
            " inputs. Lower it."
        )
