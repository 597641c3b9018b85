"""Where a table's text comes from: a text file, a sheet of a workbook, or a topic of a PX4 log.

Workbooks and PX4 logs are converted to text in the temporary folder. One reader then serves all
three, and can pass over a table many times without holding it in memory.
"""

import io
import os
import tempfile
import warnings
import weakref
from collections.abc import Iterable
from contextlib import closing, redirect_stdout
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files import binary
from imu_array_ros.files.text import binary_format

LARGEST_CONVERTED = 4 << 30
"""Bytes of text. A small compressed file must not fill the disk."""
PX4_TOPICS = (
    "sensor_combined",
    "sensor_gyro",
    "sensor_accel",
    "vehicle_imu",
    "sensor_mag",
    "vehicle_magnetometer",
)


class Source:
    """`path` names the table in messages, as FILE/PART for a part. `text` is the file to read."""

    def __init__(self, path: Path, text: Path | None = None) -> None:
        self.path, self.text = path, text or path
        self.is_damaged = False


def converted(path: Path, rows: Iterable[Iterable[Any]]) -> Source:
    """Write rows to a temporary file, which lasts as long as the returned source."""
    handle, name = tempfile.mkstemp(prefix="imu-array-", suffix=".tsv")
    source, size = Source(path, Path(name)), 0
    weakref.finalize(source, source.text.unlink, missing_ok=True)
    with os.fdopen(handle, "w", encoding="utf-8") as file:
        for row in rows:
            size += file.write("\t".join(map(_cell_text, row)) + "\n")
            if size > LARGEST_CONVERTED:
                raise ImuArrayError(f"{path} is over the limit of 4 GB as text. Split it.")
    return source


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.001 from looking like a number with a thousands separator.
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}"
    return "" if value is None else " ".join(str(value).split())


def _sheets(path: Path) -> list[Source]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and charts
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sources = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state a size that leaves rows out
                part = path / sheet.title.replace(".", "_").replace("/", "_")
                sources.append(converted(part, sheet.iter_rows(values_only=True)))
    filled = [source for source in sources if source.text.stat().st_size] or sources[:1]
    if len(filled) == 1:
        filled[0].path = path
    return filled


def _px4_topics(path: Path) -> list[Source]:
    """Return the sensors' topics, under the names that ulog2csv would give them."""
    import pyulog

    with redirect_stdout(io.StringIO()):  # it prints its warnings
        log = pyulog.ULog(str(path), list(PX4_TOPICS))
    sources = []
    for topic in log.data_list:
        names = sorted(topic.data, key=lambda name: name != "timestamp")
        names = [name for name in names if not name.startswith("_padding")]
        rows = zip(*(map(str, topic.data[name]) for name in names), strict=True)
        part = path / f"{path.stem}_{topic.name}_{topic.multi_id}".replace(".", "_")
        sources.append(converted(part, (row for each in ([names], rows) for row in each)))
        sources[-1].is_damaged = log.file_corruption
    if all("mag" in topic.name for topic in log.data_list):
        raise ImuArrayError(
            f"{path} is a PX4 log with no IMU samples. Log the topic sensor_combined, as the"
            " default SDLOG_PROFILE does."
        )
    return sources


def sources_in(path: Path) -> list[Source]:
    """Return the tables of a file, whose format is told from its content."""
    kind = binary_format(path)
    if kind not in (binary.WORKBOOK, binary.ULOG):
        return [Source(path)]
    try:
        return _sheets(path) if kind is binary.WORKBOOK else _px4_topics(path)
    except ImuArrayError:
        raise
    except ImportError as error:
        # With its dependencies, pyulog would replace an older NumPy.
        package = "openpyxl" if kind is binary.WORKBOOK else "--no-deps pyulog"
        raise ImuArrayError(
            f"{path} is {kind.name}, and the library that reads it is missing. Install it with"
            f" 'pip install {package}'."
        ) from error
    except Exception as error:  # neither library has one error for a damaged file
        raise ImuArrayError(
            f"{path} is {kind.name} that cannot be read ({str(error)[:100]}). Copy it again from"
            " its source, or export it as CSV."
        ) from error
