"""Findings over a whole recording: each kind once, with when it held. A node shows the present."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from imu_array_ros.core.fusion.virtual_imu import Event
from imu_array_ros.core.types import SECOND, Finding

SAID_BY_LINE = {"zero_row": "rows_zeros"} | dict.fromkeys(
    ("not_finite0", "not_finite1"), "rows_not_finite"
)
"""For a finding of the fusion, the one in which a table's reader says the same with its lines."""


@dataclass
class _Logged:
    finding: Finding
    first: float  # s
    last: float = 0.0


class FindingLog:
    """For findings that are looked at now and then."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str | None, str], _Logged] = {}

    def note(self, seconds: float, present: Iterable[Finding]) -> None:
        for finding in present:
            key = finding.sensor, finding.code
            self._entries.setdefault(key, _Logged(finding, seconds)).last = seconds

    def findings(self) -> Iterator[Finding]:
        """Yield each as it was first given."""
        for each in self._entries.values():
            when = f"First at {each.first:.1f} s, last at {each.last:.1f} s."
            yield replace(each.finding, message=f"{each.finding.message} ({when})")


def of_events(events: list[Event], first_stamp: int, told: list[Finding]) -> Iterator[Finding]:
    """Sum up the fusion's events, but for those that have been `told` by a table's reader."""
    beginnings: dict[tuple[str | None, str], list[Event]] = {}
    for event in events:
        if event.began:
            beginnings.setdefault((event.finding.sensor, event.finding.code), []).append(event)
    known = {(finding.sensor, finding.code) for finding in told}
    for (sensor, code), own in beginnings.items():
        if (sensor, SAID_BY_LINE.get(code)) not in known:
            when = f"First at {max(own[0].start - first_stamp, 0) / SECOND:.1f} s"
            often = f", {len(own)} times in all" if own[1:] else ""
            fault = any(event.finding.fault for event in own)
            yield Finding(sensor, code, f"{own[0].finding.message} ({when}{often}.)", fault)
