"""The unit of a time column that states none.

Units are a factor of 1,000 apart, so a rough expectation picks one. For an IMU that is its rate.
Other sources may have any rate, but they were recorded at the same time as the IMUs.
"""

from statistics import median
from typing import NamedTuple

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.columns import TIME_UNITS, Column
from imu_array_ros.recordings.text.table import Table

SLOWEST_IMU, SLOWEST_SIDE_TABLE, FASTEST = 0.99, 0.11, 8000.0
"""Hz. The rates that a unit may imply, where only the rate speaks for it."""
LONGEST_PLAIN_STEP = 1.5
"""A column that is in seconds by convention is taken to be so up to this step."""
SAME_TIME = 0.2
"""Two spans cover about the same time if their overlap is this share of their union."""
SOME_TIME = 0.01
"""A smaller share shows nothing: a table shrunk by a wrong unit often falls within the IMUs'."""
DATES = (1e18, 2.2e18)
"""ns since 1970: the years 2001 to 2039."""


class StampRange(NamedTuple):
    """From one stamp to another, in ns."""

    start: float
    end: float

    def overlap(self, other: "StampRange") -> float:
        """Return the time that both cover, as a share of the time that either covers."""
        both = min(self.end, other.end) - max(self.start, other.start)
        either = max(self.end, other.end) - min(self.start, other.start)
        return both / either if both > 0 else 0.0


class Ticks(NamedTuple):
    """A time column's `first` values and its usual `step`, in its own unit, and its `rows`."""

    table: Table
    column: Column
    first: list[float]
    step: float
    rows: int

    def span(self, unit: str) -> StampRange:
        start = median(self.first[:3]) * TIME_UNITS[unit]  # the very first may be a stray zero
        return StampRange(start, start + self.rows * self.step * TIME_UNITS[unit])

    def plausible_units(self, slowest: float) -> list[str]:
        """Return the units that give a plausible rate, or the one that also gives a date."""
        fits = [u for u, ns in TIME_UNITS.items() if slowest < SECOND / (self.step * ns) < FASTEST]
        return [u for u in fits if DATES[0] < self.first[-1] * TIME_UNITS[u] < DATES[1]] or fits


def unit_of_imu(ticks: Ticks, maker: str) -> str:
    if maker in ("plain CSV", "the paper's CSV") and ticks.step < LONGEST_PLAIN_STEP:
        return "s"
    choices = ticks.plausible_units(SLOWEST_IMU)
    if len(choices) != 1:
        raise ImuArrayError(
            f"{ticks.table.path}: its time column steps by {ticks.step:g} and states no unit."
            f" {'Several units give' if choices else 'No unit gives'} a rate within the limits"
            f" of 1 to {FASTEST:,g} Hz. Give the unit with --time-unit s, ms, us or ns, or the"
            " rate with --sample-rate HZ."
        )
    return choices[0]


def unit_beside_imus(ticks: Ticks, imus: StampRange, flag: str | None) -> str:
    """The `flag` --time-unit is meant for the IMUs, so it counts only where a doubt is left."""
    overlaps = {unit: ticks.span(unit).overlap(imus) for unit in TIME_UNITS}
    best = max(overlaps, key=overlaps.__getitem__)
    if overlaps[best] > SAME_TIME:
        return best
    plausible = ticks.plausible_units(SLOWEST_SIDE_TABLE)
    choices = [unit for unit in plausible if overlaps[unit] > SOME_TIME] or plausible
    if len(choices) == 1:
        return choices[0]
    if flag and (flag in choices or not choices):
        return flag
    if ticks.column.key == "t" and "s" in choices and ticks.step < LONGEST_PLAIN_STEP:
        return "s"
    name = ticks.column.label
    raise ImuArrayError(
        f"{ticks.table.path}: its time column {ticks.column} steps by {ticks.step:g} and states no"
        " unit, and in none does it cover about the same time as the IMUs. Put the unit into the"
        f" header, as in '{name} [s]' or '{name} [ms]'."
    )
