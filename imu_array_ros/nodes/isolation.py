"""A DDS domain of one's own, on this machine alone, for demos, tests and benchmarks."""

import os
import random
import socket

from imu_array_ros.errors import ImuArrayError

_claims: list[socket.socket] = []


def _claim(domain: int) -> bool:
    """Take a domain if no participant is in it, and hold a port that marks it as ours."""
    base = 7400 + 250 * domain  # the RTPS port mapping
    for port in (base + 10, base + 12, base + 249):
        probe = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            probe.close()
            return False
        if port == base + 249:
            _claims.append(probe)
        else:
            probe.close()
    return True


def isolate(domain: int | None = None) -> int:
    """Set the environment of this process and its children. Call it before rclpy.init."""
    if domain is None:
        domain = next(filter(_claim, random.SystemRandom().sample(range(20, 100), 80)), None)
    if domain is None:
        raise ImuArrayError("Every DDS domain from 20 to 99 is in use. Pass --domain-id.")
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for outward in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(outward, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain
