"""Files that appear whole or not at all, and sets of files that appear together or not at all."""

import contextlib
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..dsp.checks import InputError

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath, in_place: bool = False) -> None:
    """Raise `InputError` unless ``path`` can be made or replaced, or written ``in_place``. Touch nothing."""
    target = Path(os.path.realpath(path))
    try:
        needed = target if target.exists() and in_place else target.parent
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        os.stat(f"{target.parent}/.")
        if not os.access(needed, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def refuse_overwrite(output: FilePath, *inputs: FilePath | None) -> None:
    """Raise `InputError` if ``output`` is one of the ``inputs`` that a command was given."""
    for path in inputs:
        if path and os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"the output would overwrite the input {path}: choose another name")


class Replacement:
    """New files that wait in hidden folders beside their places. See `replacing`."""

    def __init__(self) -> None:
        self._folders: list[Path] = []
        self._places: dict[Path, Path] = {}  # of the files that do not simply move up out of their folder
        self._obsolete: list[Path] = []

    def folder(self, destination: FilePath) -> Path:
        """An empty folder. Each file that is left in it goes to ``destination``."""
        self._folders.append(Path(os.path.abspath(destination), f".dfrc-{secrets.token_hex(6)}.part"))
        try:
            self._folders[-1].mkdir()
        except OSError as error:
            raise InputError(f"cannot write to {destination}: {error.strerror}") from error
        return self._folders[-1]

    def stage(self, path: FilePath) -> Path:
        """Where to write the file that is to replace ``path``, or the file that ``path`` links to."""
        check_writable(path)
        target = Path(os.path.realpath(path))
        staged = self.folder(target.parent) / Path(path).name
        self._places[staged] = target
        return staged

    def remove(self, path: Path) -> None:
        """Have ``path`` go with the old files, even if nothing replaces it."""
        self._obsolete.append(Path(os.path.abspath(path)))

    def _place(self, staged: Path) -> Path:
        return self._places.get(staged, staged.parent.parent / staged.name)

    def _commit(self) -> None:
        """All the old files leave before any new one comes, so that not even a kill can mix them."""
        moves = [(new, self._place(new)) for folder in self._folders for new in sorted(folder.iterdir())]
        old = [path for path in {place for _, place in moves} | set(self._obsolete) if os.path.lexists(path)]
        if folders := [path for path in old if path.is_dir()]:
            raise InputError(f"cannot write {folders[0]}: it is not a regular file")
        if len(moves) == 1 and set(old) <= {moves[0][1]}:
            os.replace(*moves[0])  # one step, so the name is never missing
            return
        moves[:0] = [(path, self.folder(path.parent) / path.name) for path in sorted(old, reverse=True)]
        begun = []
        try:
            for move in moves:
                begun.append(move)
                os.replace(*move)
        except BaseException:
            hidden, self._folders = self._folders, []  # if undoing fails too, they hold the only copies
            for source, destination in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(destination, source)
            self._folders = hidden
            raise

    def _clear(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def replacing() -> Iterator[Replacement]:
    """Yield a `Replacement`, whose files all take their places once the block ends without an error.

    After an error or an interrupt the old files are as they were, and nothing hidden is left.
    """
    batch = Replacement()
    try:
        yield batch
        batch._commit()
    except OSError as error:
        if isinstance(error.filename, str | Path) and Path(error.filename).parent in batch._folders:
            error.filename = str(batch._place(Path(error.filename)))
        raise
    finally:
        try:
            batch._clear()
        except KeyboardInterrupt:  # deleting a large old file takes long enough to be interrupted
            batch._clear()
            raise


class _File(io.FileIO):
    """A file that is named in the error of a failed write."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = self.name
            raise


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces ``path`` once the block ends without an error."""
    with replacing() as batch, io.BufferedWriter(_File(batch.stage(path), "x")) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
