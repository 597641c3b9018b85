"""Reading MCAP and ROS 1 bags that were cut off. Their libraries need the index at the end."""

import bz2
import io
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LARGEST_RECORD = 1 << 28
MCAP_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"

Record = tuple[str, str, int, bytes]
"""Topic, type, time of recording, serialised message."""


def _unpacked(compression: bytes, data: bytes) -> IO[bytes]:
    """Return as much of a chunk as can be had."""
    makers = {
        b"zstd": zstd.ZstdDecompressor,
        b"lz4": lz4.frame.LZ4FrameDecompressor,
        b"bz2": bz2.BZ2Decompressor,
    }
    try:
        if compression in makers:
            data = makers[compression]().decompress(data, LARGEST_RECORD)
    except (zstd.ZstdError, RuntimeError, OSError):
        data = b""
    return io.BytesIO(data)


def _sized(stream: IO[bytes], size_format: str) -> tuple[bytes, bool]:
    """Read a length and that many bytes; tell whether they were all there."""
    head = stream.read(struct.calcsize(size_format))
    if len(head) < struct.calcsize(size_format):
        return b"", False
    (size,) = struct.unpack(size_format, head)
    data = stream.read(min(size, LARGEST_RECORD))
    return data, len(data) == size


def mcap_records(path: Path, definitions: dict[str, str]) -> Iterator[Record]:
    """Yield the messages, and add the definition of each type that is met to `definitions`."""
    schemas: dict[bytes, str] = {}
    channels: dict[bytes, tuple[str, str]] = {}

    def walk(stream: IO[bytes], top: bool) -> Iterator[Record]:
        while (opcode := stream.read(1)) not in (b"", b"\0"):
            data, whole = _sized(stream, "<Q")
            body = io.BytesIO(data)
            if opcode == b"\x06" and top:
                body.seek(28)
                compression = _sized(body, "<I")[0]
                yield from walk(_unpacked(compression, _sized(body, "<Q")[0]), False)
            elif not whole:
                return
            elif opcode == b"\x03":
                key = body.read(2)
                kind, _, text = (_sized(body, "<I")[0].decode(errors="replace") for _ in range(3))
                schemas[key] = kind
                if text:
                    definitions[kind] = text
            elif opcode == b"\x04":
                key, kind = body.read(2), schemas.get(body.read(2), "")
                channels[key] = _sized(body, "<I")[0].decode(errors="replace"), kind
            elif opcode == b"\x05" and data[:2] in channels:
                yield *channels[data[:2]], int.from_bytes(data[6:14], "little"), data[22:]

    with path.open("rb") as file:
        if file.read(len(MCAP_MAGIC)) == MCAP_MAGIC:
            yield from walk(file, True)


def _fields(data: bytes) -> dict[bytes, bytes]:
    stream, result = io.BytesIO(data), {}
    while field := _sized(stream, "<I")[0]:
        name, _, value = field.partition(b"=")
        result[name] = value
    return result


def ros1_records(path: Path, definitions: dict[str, str]) -> Iterator[Record]:
    """Yield the messages, and add the definition of each type that is met to `definitions`."""
    connections: dict[bytes | None, tuple[str, str]] = {}

    def walk(stream: IO[bytes], top: bool) -> Iterator[Record]:
        while header := _fields(_sized(stream, "<I")[0]):
            data, whole = _sized(stream, "<I")
            opcode = header.get(b"op")
            if opcode == b"\x05" and top:
                # A chunk that was still open has size 0, and its records follow in the file.
                yield from walk(_unpacked(header.get(b"compression", b""), data), False)
            elif not whole:
                return
            elif opcode == b"\x07":
                kind = (
                    _fields(data).get(b"type", b"").decode(errors="replace").replace("/", "/msg/")
                )
                if text := _fields(data).get(b"message_definition"):
                    definitions[kind] = text.decode(errors="replace")
                topic = header.get(b"topic", b"").decode(errors="replace")
                connections[header.get(b"conn")] = topic, kind
            elif opcode == b"\x02" and header.get(b"conn") in connections:
                seconds, nanoseconds = struct.unpack("<II", header.get(b"time", b"").ljust(8)[:8])
                yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data

    with path.open("rb") as file:
        if file.read(len(ROS1_MAGIC)) == ROS1_MAGIC:
            yield from walk(file, True)
