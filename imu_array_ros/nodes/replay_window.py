"""Which diagnostics belong to a replay: those from the time in which its /clock ran."""

Taken = list[tuple[bytes, int]]
"""Serialised messages, each with its time of arrival."""


class ReplayWindow:
    """Before and after that time, the nodes report only that no data comes."""

    def __init__(self) -> None:
        self._reading: bytes | None = None
        self._began_at: int | None = None
        self._moved_at = 0
        self._held: Taken = []

    def follow_clock(self, readings: Taken) -> None:
        """A player may repeat one reading while it waits."""
        for reading, arrival in readings:
            if self._reading not in (None, reading):
                self._began_at, self._moved_at = self._began_at or arrival, arrival
            self._reading = reading

    def let_through(self, reports: Taken) -> Taken:
        """Hold reports back until the clock has moved on after them, and then return them."""
        waiting = self._held + reports
        self._held = [report for report in waiting if report[1] > self._moved_at]
        return [each for each in waiting if (self._began_at or 0) <= each[1] <= self._moved_at]
