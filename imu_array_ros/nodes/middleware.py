"""What differs between ROS 2's middlewares, and how the nodes do without it.

Fast DDS notes when each message was received, and its acknowledgements are quick enough to show a
stopped subscriber. Cyclone DDS gives 0 or the time of the take as the time of receipt, and
acknowledges only now and then. Zenoh reports that everything is acknowledged. So the nodes rely on
these two features under Fast DDS alone.
"""

from collections.abc import Sequence

from rclpy.utilities import get_rmw_implementation_identifier


def is_fast_dds() -> bool:
    return str(get_rmw_implementation_identifier()).startswith("rmw_fastrtps")


def estimated_arrivals(sent: Sequence[int], since: int, now: int) -> list[int]:
    """Estimate when the messages arrived that waited on one input from `since` to `now`.

    `sent` has their times of sending. These are on the publisher's clock, so only the differences
    count: the newest message is taken to have arrived now, and the others as much earlier as they
    were sent. The result never falls and stays in the interval, even if that clock stepped.
    """
    arrivals, latest = [], now
    for each in reversed(sent):
        latest = max(min(now - (sent[-1] - each), latest), min(since, now))
        arrivals.append(latest)
    return arrivals[::-1]
