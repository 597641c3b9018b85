"""The findings that hold now, and when each began and ended."""

from collections import deque
from typing import NamedTuple

from imu_array_ros.core.types import Finding

MOST_EVENTS = 10_000


class Event(NamedTuple):
    """A finding that began or ended in the block between two stamps."""

    start: int
    end: int
    finding: Finding
    began: bool


class Journal:
    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self.present: list[Finding] = []

    def record(self, start: int, end: int, found: list[Finding]) -> None:
        """Take in the findings of the block between these stamps."""
        before, now = _by_kind(self.present), _by_kind(found)
        self.events.extend(
            Event(start, end, f, True) for kind, f in now.items() if kind not in before
        )
        self.events.extend(
            Event(start, end, f, False) for kind, f in before.items() if kind not in now
        )
        self.present = list(now.values())


def _by_kind(found: list[Finding]) -> dict[tuple[str | None, str, bool], Finding]:
    return {(finding.sensor, finding.code, finding.fault): finding for finding in found}
