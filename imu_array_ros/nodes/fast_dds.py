"""Three settings of Fast DDS for reliable streams. The profiles beside this file hold them.

A reliable subscriber that is new, or has lost messages, gets nothing until it has asked for what
the publisher still holds. It asks for 256 messages after each heartbeat, and by default there is
one in three seconds, so one dead or paused subscriber holds up others. The profiles make that ten
a second.

By default, each message also wakes a timer thread, which marks it as one that may be asked for
again. The profiles have that done for all messages together, twenty times a second.

Resource limits cap the depth that a QoS profile asks for: by default at 5,000 messages for a
subscriber and, from Fast DDS 2.14.6 and 3.2.5 on, at 400 for a publisher. The profiles raise both
to the largest queue_depth. Memory is taken only as messages come.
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


def _environment() -> dict[str, str]:
    if any(map(os.environ.get, VARIABLES)) or any(map(os.path.exists, FOUND_IN_FOLDER)):
        return {}
    folders = [*os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep), f"{sys.prefix}/lib"]
    for folder in filter(None, folders):
        for library, (variable, name) in PROFILES.items():
            if any(Path(folder).glob(f"{library}*")):
                return {variable: str(Path(__file__).with_name(name))}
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
