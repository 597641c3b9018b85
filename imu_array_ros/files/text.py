"""Text as people's programs save it."""

import codecs
import re
from pathlib import Path
from typing import TextIO

from imu_array_ros.errors import ImuArrayError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def open_text(path: Path) -> TextIO:
    """Open a file in whatever common encoding and line ending it has."""
    if not path.is_file():
        cause = "is not a regular file" if path.exists() else "does not exist"
        raise ImuArrayError(f"{path} {cause}. Check the path.")
    try:
        with path.open("rb") as stream:
            head = stream.read(1 << 16)
        return path.open(encoding=_encoding(head), errors="replace")
    except OSError as error:
        raise ImuArrayError(f"{path}: {error.strerror}. Check its permissions.") from error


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
