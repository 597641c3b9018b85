"""Text as people's programs save it."""

import codecs
import re
from pathlib import Path
from typing import TextIO

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.binary import Format, format_of

CONTROL_SHARE = 0.03
"""Text has a smaller share of control characters than this. Random bytes have 0.1."""
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f-\x9f]")
_ZERO_RUN = re.compile(r"\x00{64,}")
"""A power loss leaves such runs in text files."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class BinaryFile(ImuArrayError):
    """A file that should be text is not."""

    def __init__(self, path: Path, kind: Format) -> None:
        super().__init__(f"{path} is {kind.name}, not a text file.")
        self.format = kind


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    start = head[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _head(path: Path) -> bytes:
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise ImuArrayError(f"{path} {cause}. Check the path.")
    try:
        with path.open("rb") as stream:
            return stream.read(1 << 16)
    except OSError as error:
        raise ImuArrayError(f"{path}: {error.strerror}. Check its permissions.") from error


def binary_format(path: Path) -> Format | None:
    """Return what a file is if it is not text. The content decides, not the name."""
    head = _head(path)
    text = _ZERO_RUN.sub("", head.decode(_encoding(head), errors="replace")).rstrip("\0")
    return format_of(path, head, len(_CONTROL.findall(text)) > CONTROL_SHARE * len(text))


def open_text(path: Path) -> TextIO:
    """Open a file in whatever common encoding and line ending it has."""
    if kind := binary_format(path):
        raise BinaryFile(path, kind)
    return path.open(encoding=_encoding(_head(path)), errors="replace")


def topic_name(text: str) -> str:
    """Return the valid absolute topic name nearest to `text`."""
    tokens = [re.sub(r"[^A-Za-z0-9]+", "_", part).strip("_") for part in text.split("/")]
    tokens = [f"imu_{token}" if token[0].isdigit() else token for token in tokens if token]
    return "/" + "/".join(tokens or ["imu"])


def spelt_out(text: str, exact: bool = False) -> str:
    """Return a name in Latin letters. If it has to be `exact`, its code points follow."""
    if text.isascii():
        return text
    from anyascii import anyascii

    codes = "".join(f"_{ord(c):x}" for c in text if exact and not c.isascii())
    return str(anyascii(text)) + codes


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A sort key that puts imu_2 before imu_10."""
    parts = re.split(r"(\d+)", str(path))
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]
