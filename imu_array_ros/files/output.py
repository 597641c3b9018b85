"""Outputs appear whole or not at all, and replace nothing unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from imu_array_ros.errors import ImuArrayError

_OUR_FOLDERS = ("metadata.yaml", "summary.json", "SIMULATED.txt")


def check_target(target: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a target that must not be written, before any work is done."""
    resolved = target.resolve()
    for source in inputs:
        if resolved == source.resolve() or resolved in source.resolve().parents:
            raise ImuArrayError(
                f"Output {target} would replace the input {source}. Choose another."
            )
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    if not force:
        raise ImuArrayError(f"Output {target} exists. Choose another name, or pass --force.")
    if not target.is_file() and not any((target / name).is_file() for name in _OUR_FOLDERS):
        raise ImuArrayError(
            f"Output {target} is not a file, a bag, a report or a simulation, so --force does not"
            " replace it. Choose another name."
        )


@contextmanager
def staged(target: Path, force: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a path to write a file or folder to; it becomes `target` if the block succeeds."""
    check_target(target, force, inputs)
    target = target.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
            draft = Path(folder) / "new" / target.name
            draft.parent.mkdir()
            yield draft
            check_target(target, force)
            if target.is_dir() and draft.is_dir():
                _keep_strangers(target, draft)
            if target.exists() and (target.is_dir() or draft.is_dir()):
                target.rename(Path(folder) / "old")
            os.replace(draft, target)
    except OSError as error:
        raise ImuArrayError(
            f"Cannot write {target}: {error.strerror or error}. Check the path and the free space."
        ) from error


def _keep_strangers(old: Path, new: Path) -> None:
    """Carry over what the user put into a folder that is being replaced, but no old data."""
    data = (".db3", ".mcap", ".zstd", ".db3-wal", ".db3-shm")
    for entry in old.iterdir():
        ours = entry.name.endswith(data) or entry.name in (*_OUR_FOLDERS, "imu.yaml", "figures")
        simulated = (old / "SIMULATED.txt").exists() and entry.match("imu_*.csv")
        if not (ours or simulated or (new / entry.name).exists()):
            copy = shutil.copytree if entry.is_dir() else shutil.copy2
            copy(entry, new / entry.name)
