"""A DDS domain of one's own, on this machine alone, for demos, tests and benchmarks."""

import os
import random
import socket

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import fast_dds

CONFINABLE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")
"""The middlewares that are known to keep to the discovery range. Zenoh ignores it."""
OUTWARD = (
    *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "CYCLONEDDS_URI"),
    *fast_dds.VARIABLES,
)
"""Variables that can name other machines, directly or in a file."""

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
    """Set the environment of this process and its children. Call it before importing rclpy."""
    if domain is None:
        domain = next(filter(_claim, random.SystemRandom().sample(range(20, 100), 80)), None)
    if domain is None:
        raise ImuArrayError("Every DDS domain from 20 to 99 is in use. Pass --domain-id.")
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for variable in OUTWARD:
        os.environ.pop(variable, None)
    os.environ["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS's profiles in the working directory
    if os.environ.get("RMW_IMPLEMENTATION") not in CONFINABLE:
        os.environ.pop("RMW_IMPLEMENTATION", None)  # ROS 2's default is Fast DDS
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain


def check_confined() -> None:
    """Refuse a middleware that `isolate` cannot keep on this machine. Call it before rclpy.init."""
    from rclpy.utilities import get_rmw_implementation_identifier

    if (name := get_rmw_implementation_identifier()) not in CONFINABLE:
        raise ImuArrayError(
            f"The middleware {name} cannot be kept on this machine, so a robot could receive the"
            " played data. Install rmw_fastrtps_cpp, or set RMW_IMPLEMENTATION=rmw_cyclonedds_cpp."
        )
