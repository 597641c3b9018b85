"""Which clock the array is on, and what a jump of its stamps means."""

from statistics import median_low

from imu_array_ros.core.fusion.intake.lane import Lane, mean_step
from imu_array_ros.core.types import SECOND

SAME_CLOCK = SECOND // 2
"""Stamps nearer to each other than this are taken to be from one clock."""
LONGEST_PAUSE = 10 * SECOND
CONFIRMATION = SECOND // 4
"""How long a run of stamps on a new clock must last before the array follows it."""
SMALLEST_STEP = SECOND // 10
OUTAGE = SECOND
"""After a pause this long, the sensors may have been off, and have new biases."""
STEP_SHARE = 0.25
"""A jump ahead is a step of the clock if less than this share of it passed between the arrivals."""
EARLIEST_REPLAY = 600 * SECOND
"""A replay that starts again lands at the first stamp seen, or at most this long before it."""


def is_replay(stamp: int, first_stamp: int, likely: bool = True) -> bool:
    """Tell whether a jump back to `stamp` looks like a recording that starts again."""
    if not likely:
        return abs(stamp - first_stamp) < SMALLEST_STEP // 2
    return -EARLIEST_REPLAY < stamp - first_stamp < SAME_CLOCK


def starting_stamp(stamps: list[list[int]]) -> int:
    """Return the first stamp on the clock that most sensors share; ties go to the first sensor."""
    spans = []
    for own in filter(None, stamps):
        middle = median_low(own)
        reach = SAME_CLOCK + (mean_step(own) or 0) * len(own)
        plausible = sorted(s for s in own if abs(s - middle) <= reach)
        spans.append((plausible[0], plausible[-1]))

    def peers(span: tuple[int, int]) -> list[int]:
        return [a for a, b in spans if a - SAME_CLOCK <= span[1] and span[0] <= b + SAME_CLOCK]

    groups = [peers(span) for span in spans]
    largest = max(groups, key=len)
    return min(largest)


def confirmed_since(lane: Lane) -> int | None:
    """Return an arrival after which this lane's doubted run has lasted long enough, if it has."""
    run = lane.doubted
    if len(run) < 3 or run[0][1] > (latest := run[-1][1] - CONFIRMATION):
        return None
    return next(m[3] for m in reversed(run) if m[1] <= latest)


def movers(lanes: list[Lane], lane: Lane, since: int) -> list[Lane]:
    """Return the lanes on the clock of this one's doubted run, if they outnumber the rest."""
    newest, reach = lane.doubted[-1][1], SAME_CLOCK + lane.gap
    moved = [o for o in lanes if o.doubted and abs(o.doubted[-1][1] - newest) <= reach]
    stayed = sum(not o.doubted and o.accepted_at > since for o in lanes)
    return moved if sum(len(o.doubted) > 1 for o in moved) > stayed else []
