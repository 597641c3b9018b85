"""The fused stream's stamps on a time that runs steadily, whatever the clock does."""

from imu_array_ros.core.fusion.intake.timeline import is_replay
from imu_array_ros.core.types import SECOND, Continuity

LONGEST_OUTAGE = 3600 * SECOND
"""A longer jump ahead that the stream does not explain is taken for a step of the clock."""


class Timekeeper:
    """A stamp less `shift` is that time."""

    def __init__(self) -> None:
        self.stamp: int | None = None
        self.shift = self.clock_jumps = self.clock_steps = 0
        self._told = Continuity()
        self._first = self._first_shift = self._step = 0

    @property
    def time(self) -> int:
        """Of the last sample."""
        return (self.stamp or 0) - self.shift

    @property
    def first_time(self) -> int:
        return self._first - self._first_shift

    def stamp_at(self, time: int) -> int:
        return time + self.shift

    def advance(self, stamp: int, told: Continuity) -> bool:
        """Take a sample's stamp. Tell whether it starts a new run, which has no past."""
        last, before, self.stamp, self._told = self.stamp, self._told, stamp, told
        if last is None:
            self._first = stamp
            return False
        step = stamp - last
        # A shift of 0 is no news: a sender that has just started, or tells nothing, gives it too.
        if told is not before and told.shift not in (0, before.shift):
            step -= told.shift - before.shift
            self.shift += told.shift - before.shift
            self.clock_steps += 1
        # A stream that says nothing, from a bag or another node, has to be judged by its stamps.
        if told.runs > before.runs or (step <= 0 and is_replay(stamp, self._first)):
            self._first, self._first_shift = stamp, self.shift
            self.clock_jumps += 1
            return True
        if 0 < step < LONGEST_OUTAGE:
            self._step = min(step, self._step or step)
        else:
            self.shift += step - max(self._step, 1)
            self.clock_steps += 1
        return False
