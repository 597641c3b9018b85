"""Outputs appear whole or not at all, and replace only what the same command wrote."""

import os
import signal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.ownership import written_by


@dataclass(frozen=True)
class OutputFile:
    """A file or folder that `command` is to write, and the `inputs` that it reads."""

    target: Path
    command: str
    force: bool
    inputs: Iterable[Path] = ()

    def check(self) -> None:
        """Refuse a target that must not be written, before any work is done."""
        target, resolved = self.target, self.target.resolve()
        for source in self.inputs:
            if resolved == source.resolve() or resolved in source.resolve().parents:
                raise ImuArrayError(
                    f"Output {target} would replace the input {source}. Choose another."
                )
        if not target.exists() or (target.is_dir() and not _visible(target)):
            return
        if not self.force:
            raise ImuArrayError(f"Output {target} exists. Choose another name, or pass --force.")
        is_empty = target.is_file() and not target.stat().st_size
        if not is_empty and not written_by(self.command, resolved):
            raise self._not_ours(target)

    def _not_ours(self, path: Path) -> ImuArrayError:
        return ImuArrayError(
            f"{path} was not written by '{self.command}', so --force does not replace it. Move it"
            " away, or choose another output."
        )

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Give a path to write a file or folder to; it becomes the target if the block succeeds."""
        try:
            self.check()
            target = self.target.resolve()
            # On the target's file system, which for a mount point is not its parent's.
            places = [target] * os.path.ismount(target) + list(target.parents)
            near = next(path for path in places if path.is_dir())
            near = near if os.access(near, os.W_OK) or not target.is_dir() else target
            with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=near) as folder:
                yield (draft := Path(folder) / target.name)
                self.check()
                with _uninterrupted():
                    self._move(draft, target)
        except OSError as error:
            raise ImuArrayError(
                f"Cannot write {self.target}: {error.strerror or error}. Check the path and the"
                " free space."
            ) from error

    def _move(self, draft: Path, target: Path) -> None:
        if not (draft.is_dir() and target.is_dir()):
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():
                target.rmdir()  # fails unless it is empty
            elif draft.is_dir():
                target.unlink(missing_ok=True)
            os.replace(draft, target)
            return
        # File by file: the folder may hold the user's things, or be a shell's working directory.
        old = written_by(self.command, target)
        moves = {f: target / f.relative_to(draft) for f in draft.rglob("*") if f.is_file()}
        for place in moves.values():
            if os.path.lexists(place) and place not in old:
                raise self._not_ours(place)
            if place.parent.is_symlink() or place.parent.is_file():
                raise self._not_ours(place.parent)
        for file, place in moves.items():
            place.parent.mkdir(exist_ok=True)
            os.replace(file, place)
        for file in set(old) - set(moves.values()):
            file.unlink()


_PARTIAL = ".partial-"


def _visible(folder: Path) -> bool:
    return any(not entry.name.startswith(_PARTIAL) for entry in folder.iterdir())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
