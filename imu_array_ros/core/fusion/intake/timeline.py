"""Which clock the array is on, and what a jump of its stamps means."""

from collections.abc import Callable
from statistics import median, median_low

from imu_array_ros.core.fusion.intake.block import Delivery
from imu_array_ros.core.fusion.intake.stream import Stream, mean_step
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
SAME_PACE = 0.2
"""Stamps are those of a working clock if they advance as the array's do, to within this share."""
CLOCK_PULL = 0.02
"""The share of its error by which the offset of a sensor's own clock is corrected in each block."""


def is_replay(stamp: int, first_stamp: int, likely: bool = True) -> bool:
    """Tell whether a jump back to `stamp` looks like a recording that starts again."""
    if not likely:
        return abs(stamp - first_stamp) < SMALLEST_STEP // 2
    return -EARLIEST_REPLAY < stamp - first_stamp < SAME_CLOCK


def starting_stamp(stamps: list[list[int]], host_stamp: int) -> int:
    """Return the first stamp on the clock that most sensors share.

    A tie goes to the clock that is nearest to this computer's, which reads `host_stamp`.
    """
    spans = []
    for own in filter(None, stamps):
        middle = median_low(own)
        reach = SAME_CLOCK + (mean_step(own) or 0) * len(own)
        plausible = sorted(s for s in own if abs(s - middle) <= reach)
        spans.append((plausible[0], plausible[-1]))

    def peers(span: tuple[int, int]) -> list[int]:
        return [a for a, b in spans if a - SAME_CLOCK <= span[1] and span[0] <= b + SAME_CLOCK]

    groups = [peers(span) for span in spans]
    largest = max(groups, key=lambda group: (len(group), -abs(min(group) - host_stamp)))
    return min(largest)


def confirmed_since(stream: Stream) -> int | None:
    """Return an arrival after which this stream's pending run has lasted long enough, if it has."""
    run = stream.pending
    if len(run) < 3 or run[0][1] > (latest := run[-1][1] - CONFIRMATION):
        return None
    return next(m[3] for m in reversed(run) if m[1] <= latest)


def movers(
    streams: list[Stream], stream: Stream, since: int, stamp_at: Callable[[int], int]
) -> list[Stream]:
    """Return the streams on the clock of this one's pending run, if the array is to follow them.

    It does if they outnumber the rest, or are as many and have this computer's clock.
    """
    newest, reach = stream.pending[-1][1], SAME_CLOCK + stream.gap
    moved = [o for o in streams if o.pending and abs(o.pending[-1][1] - newest) <= reach]
    present = [o for o in streams if not o.pending and o.accepted_at > since]
    # A sensor with a clock of its own stays whatever the host's clock does, so it says little.
    stayed = sum(0.1 if o.clock_offset else 1.0 for o in present)
    host = stamp_at(stream.pending[-1][3])
    comes_home = abs(newest - host) < SAME_CLOCK < min(abs(o.head - host) for o in streams)
    votes = sum(len(o.pending) > 1 for o in moved) + comes_home / 2
    return moved if votes > stayed else []


def own_clock_offset(stream: Stream, leader: Stream) -> int | None:
    """Return what brings a stream's pending run onto the leader's clock, if it keeps that pace.

    Samples that arrive at the same time were taken at about the same time.
    """
    run = stream.pending
    offsets = [leader.head + (arrival - leader.accepted_at) - stamp for _, stamp, _, arrival in run]
    marked = [(head, at) for head, at in leader.marks if head < leader.head]
    pace = (leader.accepted_at - marked[0][1]) / (leader.head - marked[0][0]) if marked else 1.0
    expected = pace * (run[-1][1] - run[0][1])
    if abs(run[-1][3] - run[0][3] - expected) > SAME_PACE * expected:
        return None
    return min(offsets[-3:])


def follow_own_clocks(streams: list[Stream], deliveries: list[Delivery]) -> None:
    """Keep each sensor that has a clock of its own in step with the others, by its arrivals."""

    def earliness(stream: Stream) -> int:
        return stream.head - stream.time_offset + stream.clock_offset - stream.accepted_at

    present = [stream for stream, own in zip(streams, deliveries, strict=True) if own.counts[0]]
    usual = [earliness(stream) for stream in present if not stream.clock_offset]
    for stream in present:
        if stream.clock_offset and usual:
            error = median(each - earliness(stream) for each in usual)
            if abs(error) < SAME_CLOCK:
                stream.clock_offset += round(CLOCK_PULL * error)
                stream.move(round(CLOCK_PULL * error))
