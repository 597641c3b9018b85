"""Which clock the array is on, when its sensors do not agree."""

from statistics import median_low

from imu_array_ros.core.fusion.lane import Lane, mean_step
from imu_array_ros.core.types import SECOND, Message

SAME_CLOCK = SECOND // 2
"""Stamps nearer to each other than this are taken to be from one clock."""
LONGEST_PAUSE = 10 * SECOND
CONFIRMATION = SECOND // 4
"""How long a run of stamps on a new clock must last before the array follows it."""


def is_jump(step: int) -> bool:
    """Tell whether this step between two output stamps starts a new run. All nodes share this."""
    return step <= 0 or step > LONGEST_PAUSE


def starting_stamp(messages: list[Message]) -> int:
    """Return the first stamp on the clock that most sensors share; ties go to the first sensor."""
    stamps: dict[int, list[int]] = {}
    for sensor, stamp, _, _ in messages:
        stamps.setdefault(sensor, []).append(stamp)
    spans = []
    for sensor in sorted(stamps):
        own = stamps[sensor]
        middle = median_low(own)
        reach = SAME_CLOCK + (mean_step(own) or 0) * len(own)
        plausible = sorted(s for s in own if abs(s - middle) <= reach)
        spans.append((plausible[0], plausible[-1]))

    def peers(span: tuple[int, int]) -> list[int]:
        return [a for a, b in spans if a - SAME_CLOCK <= span[1] and span[0] <= b + SAME_CLOCK]

    largest = max(map(peers, spans), key=len)
    return min(largest)


def has_moved(lanes: list[Lane], lane: Lane) -> bool:
    """Tell whether more sensors are on the clock of this lane's doubted run than on the array's."""
    run = lane.doubted
    newest = run[-1][1]
    since = next((m[3] for m in reversed(run) if newest - m[1] >= CONFIRMATION), None)
    if since is None or len(run) < 3:
        return False
    reach = SAME_CLOCK + lane.gap
    moved = sum(len(o.doubted) > 1 and abs(o.doubted[-1][1] - newest) <= reach for o in lanes)
    stayed = sum(not o.doubted and o.accepted_at > since for o in lanes)
    return moved > stayed
