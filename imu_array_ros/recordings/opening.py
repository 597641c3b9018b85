"""From the paths that a user gives to a recording."""

from collections.abc import Sequence
from pathlib import Path

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.text import natural_order
from imu_array_ros.recordings.recording import ReadOptions, Recording
from imu_array_ros.recordings.text.recording import TextRecording

BAG_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd", ".active")
TEXT_SUFFIXES = (".csv", ".txt", ".tsv")


def _files_in(folder: Path) -> list[Path]:
    files = [f for f in folder.iterdir() if f.is_file() and not f.name.startswith((".", "~$"))]
    files.sort(key=natural_order)
    bags = [f for f in files if f.suffix.lower() in BAG_SUFFIXES]
    # 'ros2 bag play' leaves an unpacked copy beside a compressed file.
    bags = [f for f in bags if not (f.suffix == ".zstd" and f.with_suffix("") in bags)]
    texts = [f for f in files if f.suffix.lower() in TEXT_SUFFIXES]
    return (
        bags or texts or sorted([*folder.glob("imu*/data.csv"), *folder.glob("mav0/imu*/data.csv")])
    )


def open_recording(
    inputs: str | Path | Sequence[str | Path], options: ReadOptions | None = None
) -> Recording:
    """Open a bag, text files, or a folder of them."""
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
    bags = [file for file in files if file.suffix.lower() in BAG_SUFFIXES]
    if not bags:
        return TextRecording(paths, files, paths, options or ReadOptions())
    if len(bags) < len(files):
        raise ImuArrayError(
            f"{bags[0]} is a bag, but other inputs are not. Give one kind at a time."
        )
    from imu_array_ros.recordings.bag_recording import BagRecording

    return BagRecording(paths, bags, options or ReadOptions())
