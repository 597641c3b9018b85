"""Which findings the diagnostics show: brief ones long enough to be seen, and none that flaps."""

from dataclasses import dataclass

from imu_array_ros.core.types import SECOND, Finding

BRIEF, RECURRING = 5 * SECOND, 20 * SECOND
"""How long a notice stays after it has ended, and any finding that came back within that time."""
NEVER_HELD = ("silent", "no_publisher", "wrong_type", "disabled", "too_few", "uncalibrated")
"""States that end for a plain reason, after which they would be untrue."""
EVENTS = ("outage", "clock_step", "clock_jump", "new_reference")


@dataclass
class _Entry:
    finding: Finding
    seen_at: int
    hold: int


class Board:
    def __init__(self) -> None:
        self._entries: dict[tuple[str | None, str], _Entry] = {}

    def post(self, finding: Finding, now: int) -> None:
        """Call it when a finding begins."""
        key = finding.sensor, finding.code
        if finding.code not in NEVER_HELD:
            recurs = key in self._entries and finding.code not in EVENTS
            hold = RECURRING if recurs else 0 if finding.fault else BRIEF
            self._entries[key] = _Entry(finding, now, hold)

    def shown(self, present: list[Finding], now: int) -> list[Finding]:
        """Return the present findings with those that are held, the faults first."""
        found = {(finding.sensor, finding.code): finding for finding in present}
        for key, entry in list(self._entries.items()):
            if key in found:
                entry.finding, entry.seen_at = found[key], now
            elif now - entry.seen_at < entry.hold:
                found[key] = entry.finding
            elif now - entry.seen_at > RECURRING:
                del self._entries[key]
        return sorted(found.values(), key=lambda finding: not finding.fault)
