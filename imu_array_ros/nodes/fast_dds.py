"""A setting of Fast DDS without which one dead or paused subscriber holds up others for seconds.

A reliable subscriber that is new, or has lost messages, gets nothing until it has asked for what
the publisher still holds. It asks for 256 messages after each heartbeat, and by default there is
one in three seconds. The profiles beside this file make that ten a second.
"""

import os
from pathlib import Path

PROFILES = {
    "FASTRTPS_DEFAULT_PROFILES_FILE": "fast_dds_2.xml",
    "FASTDDS_DEFAULT_PROFILES_FILE": "fast_dds_3.xml",
}
FOUND_IN_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def quicken_heartbeats() -> None:
    """Call it before rclpy.init. A user's own profiles stay as they are."""
    if not (any(map(os.environ.get, PROFILES)) or any(map(os.path.exists, FOUND_IN_FOLDER))):
        for variable, name in PROFILES.items():
            os.environ[variable] = str(Path(__file__).with_name(name))
