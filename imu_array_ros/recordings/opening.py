"""From the paths that a user gives to a recording."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import binary_format, natural_order
from imu_array_ros.recordings.recording import ReadOptions, Recording
from imu_array_ros.recordings.text.recording import CONVERTED_SUFFIXES, TextRecording

BAG_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd", ".active")
TEXT_SUFFIXES = (".csv", ".txt", ".tsv")
BAG_STARTS = (b"\x89MCAP", b"#ROSBAG V2")


def _files_in(folder: Path) -> list[Path]:
    files = [f for f in folder.iterdir() if f.is_file() and not f.name.startswith((".", "~$"))]
    files.sort(key=natural_order)
    bags = [f for f in files if f.suffix.lower() in BAG_SUFFIXES]
    # 'ros2 bag play' leaves an unpacked copy beside a compressed file.
    bags = [f for f in bags if not (f.suffix == ".zstd" and f.with_suffix("") in bags)]
    tables = [f for f in files if f.suffix.lower() in TEXT_SUFFIXES + CONVERTED_SUFFIXES]
    euroc = sorted([*folder.glob("imu*/data.csv"), *folder.glob("mav0/imu*/data.csv")])
    has_text = any(file.suffix.lower() in TEXT_SUFFIXES for file in tables)
    # As a last resort, a binary file is returned so that the refusal can name its format.
    return (
        bags
        or (tables if has_text else euroc or tables)
        or [*islice(filter(binary_format, files), 1)]
    )


def _is_bag(file: Path) -> bool:
    if file.suffix.lower() in BAG_SUFFIXES:
        return True
    with suppress(OSError), file.open("rb") as stream:
        return stream.read(16).startswith(BAG_STARTS)
    return False


def open_recording(
    inputs: str | Path | Sequence[str | Path], options: ReadOptions | None = None
) -> Recording:
    """Open a bag, a PX4 log, workbooks, text files, or a folder of them."""
    paths = [Path(p).expanduser() for p in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    paths = [path.parent if path.name == "metadata.yaml" else path for path in paths]
    files: list[Path] = []
    for path in paths:
        if not (path.is_file() or path.is_dir()):
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise ImuArrayError(f"{path} {cause}. Give a bag, CSV files, or a folder of them.")
        try:
            files += _files_in(path) if path.is_dir() else [path]
        except OSError as error:
            raise ImuArrayError(f"{path}: {error.strerror}. Check its permissions.") from error
    bags = [file for file in files if _is_bag(file)]
    if not bags:
        return TextRecording(paths, files, paths, options or ReadOptions())
    if len(bags) < len(files):
        raise ImuArrayError(
            f"{bags[0]} is a bag, but other inputs are not. Give one kind at a time."
        )
    from imu_array_ros.recordings.bag_recording import BagRecording

    return BagRecording(paths, bags, options or ReadOptions())
