"""A pose as the bytes of a transform, and many as those of a Path, for viewers."""

import struct
from collections.abc import Mapping, Sequence

from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND

TF_TYPE, PATH_TYPE = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Path"


class _Writer:
    """Little-endian CDR. Each value is aligned to its size, counted after the first four bytes."""

    def __init__(self) -> None:
        self.data = bytearray(b"\x00\x01\x00\x00")

    def numbers(self, kind: str, *values: float) -> None:
        self.data += bytes(-(len(self.data) - 4) % struct.calcsize(kind))
        self.data += struct.pack(f"<{len(values)}{kind}", *values)

    def text(self, text: str) -> None:
        self.numbers("I", len(text.encode()) + 1)
        self.data += text.encode() + b"\0"

    def header(self, stamp: int, frame: str) -> None:
        self.numbers("I", stamp // SECOND % 2**32, stamp % SECOND)
        self.text(frame)

    def pose(self, solution: Solution) -> None:
        w, x, y, z = solution.quat_nb
        self.numbers("d", *solution.position_n, x, y, z, w)


def encode_transforms(stamp: int, transforms: Mapping[tuple[str, str], Solution]) -> bytes:
    """Return a TFMessage. Each key has a parent frame and its child."""
    writer = _Writer()
    writer.numbers("I", len(transforms))
    for (parent, child), solution in transforms.items():
        writer.header(stamp, parent)
        writer.text(child)
        writer.pose(solution)
    return bytes(writer.data)


def encode_path(frame: str, poses: Sequence[tuple[int, Solution]]) -> bytes:
    writer = _Writer()
    writer.header(poses[-1][0], frame)
    writer.numbers("I", len(poses))
    for stamp, solution in poses:
        writer.header(stamp, frame)
        writer.pose(solution)
    return bytes(writer.data)
