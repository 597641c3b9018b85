"""Two settings of Fast DDS for reliable streams.

A reliable subscriber that is new, or has lost messages, gets nothing until it has asked for what
the publisher still holds. It asks for 256 messages after each heartbeat, and by default there is
one in three seconds, so one dead or paused subscriber holds up others. The profiles beside this
file make that ten a second.

By default, each message also wakes a timer thread, which marks it as one that may be asked for
again. The profiles have that done for all messages together, twenty times a second.
"""

import os
import sys
from pathlib import Path

PROFILES = {
    "libfastdds.so": ("FASTDDS_DEFAULT_PROFILES_FILE", "fast_dds_3.xml"),
    "libfastrtps.so": ("FASTRTPS_DEFAULT_PROFILES_FILE", "fast_dds_2.xml"),
}
"""By the library's name, which tells its version. Each version refuses the other's profile."""
FOUND_IN_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def quicken_heartbeats() -> None:
    """Call it before rclpy.init. A user's own profiles stay."""
    variables = [variable for variable, _ in PROFILES.values()]
    if any(map(os.environ.get, variables)) or any(map(os.path.exists, FOUND_IN_FOLDER)):
        return
    folders = [*os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep), f"{sys.prefix}/lib"]
    for folder in filter(None, folders):
        for library, (variable, name) in PROFILES.items():
            if any(Path(folder).glob(f"{library}*")):
                os.environ[variable] = str(Path(__file__).with_name(name))
                return
