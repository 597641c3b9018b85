"""Our settings of Fast DDS. The profiles beside this file hold them.

A reliable subscriber that is new, or has lost messages, gets nothing until it has asked for what
the publisher still holds. It asks for 256 messages after each heartbeat, and by default there is
one in three seconds, so one dead or paused subscriber holds up others. The profiles make that ten
a second.

By default, each message also wakes a timer thread, which marks it as one that may be asked for
again. The profiles have that done for all messages together, twenty times a second.

Resource limits cap the depth that a QoS profile asks for: by default at 5,000 messages for a
subscriber and, from Fast DDS 2.14.6 and 3.2.5 on, at 400 for a publisher. The profiles raise both
to the largest queue_depth. Memory is taken only as messages come.

While a process is stopped, nothing fills its queues, so its messages must wait in the transport.
Shared memory cannot keep them: a publishing process has 512 buffers, and after one to two seconds
it declares the stopped listener's port dead, with all that waits there. A socket keeps what fits
its buffer for any time. So the profiles named `_udp` also have the process receive over UDP alone,
with a buffer of 16 MiB or as much as Linux grants. It still sends through shared memory.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PROFILES = {
    "libfastdds.so": ("FASTDDS_DEFAULT_PROFILES_FILE", "fast_dds_3.xml"),
    "libfastrtps.so": ("FASTRTPS_DEFAULT_PROFILES_FILE", "fast_dds_2.xml"),
}
"""By the library's name, which tells its version. Each version refuses the other's profile."""
VARIABLES = [variable for variable, _ in PROFILES.values()]
FOUND_IN_FOLDER = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
CHOSEN_TRANSPORTS = ("FASTDDS_BUILTIN_TRANSPORTS", "ROS2_EASY_MODE")
"""With these variables, the user chooses the transports."""
BUFFER_LIMIT = Path("/proc/sys/net/core/rmem_max")
SMALLEST_BUFFER = 512 * 1280 // 2
"""Bytes. A smaller socket buffer holds less than the 512 messages of shared memory: Linux counts
up to 1,280 bytes for an Imu message, and grants twice the limit."""


def receives_over_udp() -> bool:
    """Tell whether a socket holds more than shared memory here, and the choice is ours."""
    # ROS_LOCALHOST_ONLY binds ROS's own UDP transport to the loopback, but would not bind ours.
    if any(map(os.environ.get, CHOSEN_TRANSPORTS)) or os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return False
    try:
        return int(BUFFER_LIMIT.read_text()) >= SMALLEST_BUFFER
    except (OSError, ValueError):
        return False


def _environment() -> dict[str, str]:
    if any(map(os.environ.get, VARIABLES)) or any(map(os.path.exists, FOUND_IN_FOLDER)):
        return {}
    folders = [*os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep), f"{sys.prefix}/lib"]
    for folder in filter(None, folders):
        for library, (variable, name) in PROFILES.items():
            if any(Path(folder).glob(f"{library}*")):
                file = name.replace(".xml", "_udp.xml") if receives_over_udp() else name
                return {variable: str(Path(__file__).with_name(file))}
    return {}


@contextmanager
def own_profiles() -> Iterator[None]:
    """Nodes that are created inside get our profiles, unless the user has profiles."""
    added = _environment()
    os.environ.update(added)
    try:
        yield
    finally:
        for variable in added:
            os.environ.pop(variable, None)
