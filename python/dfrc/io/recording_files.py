"""The files of a SigMF recording, side by side in a folder or packed in an archive."""

import contextlib
import io
import lzma
import os
import stat
import tarfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ..dsp.checks import InputError

META = ".sigmf-meta"
DATA = ".sigmf-data"
SYMBOLS = ".dfrc-symbols"
BANK = ".dfrc-bank.npz"
JOURNAL = ".dfrc-journal"
ARCHIVE = ".sigmf"
ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError)


def base_name(name: str) -> str:
    """``name`` without the ending of a SigMF file."""
    return next((name[: -len(end)] for end in (META, DATA, *ARCHIVES) if name.lower().endswith(end)), name)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error
    except _DAMAGE as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise InputError(f"cannot read {name}: the archive is damaged or cut short ({cause})") from error


class Member:
    """One file of a recording, read in pieces from any thread: ``size`` bytes at ``offset`` in ``stream``."""

    def __init__(self, name: str, stream: Any, size: int, offset: int = 0) -> None:
        self.name, self.size = name, size
        self._stream, self._offset = stream, offset
        self._lock = threading.Lock()
        weakref.finalize(self, stream.close)

    def read_into(self, position: int, buffer: Any) -> None:
        """Fill ``buffer``. From a plain file this makes no copy, and does not hold the GIL."""
        rest = memoryview(buffer).cast("B")
        with self._lock, _reading(self.name):
            self._stream.seek(self._offset + position)
            while len(rest) and (count := self._stream.readinto(rest)):
                rest = rest[count:]
        if len(rest):
            raise InputError(f"cannot read {self.name}: it became shorter after it was opened")

    def read(self, position: int, count: int) -> bytes:
        """``count`` bytes, or as many of them as the file has."""
        content = bytearray(max(min(count, self.size - position), 0))
        if content:
            self.read_into(position, content)
        return bytes(content)

    def read_all(self, limit: int) -> bytearray:
        if self.size > limit:
            raise InputError(f"{self.name} is too large: the limit is {limit >> 20} MiB")
        content = bytearray(self.size)
        self.read_into(0, content)
        return content


def open_member(path: Path) -> Member:
    """Open a plain file."""
    with _reading(str(path)):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for its writer
            raise InputError(f"cannot read {path}: it is not a regular file")
        return Member(str(path), io.FileIO(path), status.st_size)


class Folder:
    """The files beside the metadata file ``meta_name``."""

    def __init__(self, path: Path) -> None:
        self.path, self.meta_name = path, path.name

    def has(self, name: str) -> bool:
        return os.path.exists(self.path.parent / name)

    def open(self, name: str) -> Member:
        return open_member(self.path.parent / name)


class Archive:
    """The files beside the one metadata file in a tar or zip archive, read where they lie."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._zipped = open_member(path).read(0, 6).startswith(b"PK\x03\x04")
        with _reading(str(path)), self._open_archive() as archive:
            if self._zipped:
                entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
            else:
                entries = {entry.name: entry for entry in archive if entry.isfile()}
        files = {PurePosixPath(name): entry for name, entry in entries.items()}
        metas = [name for name in files if name.suffix == META and not name.name.startswith("._")]
        if len(metas) != 1:
            advice = ": unpack it and name one of them" if metas else ""
            raise InputError(f"{path} holds {len(metas) or 'no'} {META} files{advice}")
        self.meta_name = metas[0].name
        self._entries = {name.name: entry for name, entry in files.items() if name.parent == metas[0].parent}

    def _open_archive(self) -> Any:
        return zipfile.ZipFile(self.path) if self._zipped else tarfile.open(self.path)

    def has(self, name: str) -> bool:
        return name in self._entries

    def open(self, name: str) -> Member:
        if not self.has(name):
            raise InputError(f"{self.path} does not hold {name!r}")
        entry, label = self._entries[name], f"{name!r} in {self.path}"
        with _reading(label):
            archive = self._open_archive()  # one for each member, so that each has its own position
            if self._zipped:
                member = Member(label, archive.open(entry), entry.file_size)
            elif entry.issparse():
                member = Member(label, archive.extractfile(entry), entry.size)
            else:
                member = Member(label, archive.fileobj, entry.size, entry.offset_data)
        weakref.finalize(member, archive.close)
        return member
