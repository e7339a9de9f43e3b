"""Write SigMF and raw recordings: live, so that one cut short still opens, or whole or not at all."""

import contextlib
import json
import os
import tarfile
import tempfile
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from ..dsp.banks.bank import MAX_SYMBOLS, Bank
from ..dsp.checks import InputError, as_float, as_int, as_symbols
from . import recording_files as files
from .atomic import atomic_write
from .bank_file import save_bank
from .recording_metadata import EXTENSION, Fields, add_capture, add_invalid
from .recording_samples import RAW_SUFFIXES

_SIGMF_VERSION = "1.2.0"
_SAMPLE = np.dtype("<c8")
_MAX_HZ = 1e12  # SigMF's limit
_PARTS = (
    files.DATA,
    files.SYMBOLS,
    files.BANK,
    files.JOURNAL,
    files.META,
)  # the data first, the metadata last


class RecordingWriter:
    """Appends to a recording that can be opened at any moment. An older one of that name is replaced.

    A ``path`` that ends in .cf32 gets the samples alone (``raw``), and any other a SigMF pair of cf32_le.
    Tags go to a journal ahead of their samples, and into the metadata on `close`. Symbols may be written
    from another thread than samples, and at their own pace.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        bank: Bank | None = None,
        pulses: int | None = None,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        aligned: bool = True,
        description: str = "",
    ) -> None:
        self.path = _output_path(path)
        if self.path.name.lower().endswith(files.ARCHIVE):
            raise InputError(f"cannot record live into the archive {path}: end its name in {files.META}")
        self.raw = not self.path.name.endswith(files.META)
        self.num_samples = self.num_symbols = 0
        self._shown_as = self.path
        self._alphabet = bank.num_symbols if bank else MAX_SYMBOLS
        self._rate = as_float("sample_rate_hz", sample_rate_hz, 0, _MAX_HZ)
        carrier_hz = as_float("carrier_hz", carrier_hz, 0, _MAX_HZ)
        self._tuning = {"core:frequency": carrier_hz} if carrier_hz else {}
        optional = {
            "core:sample_rate": self._rate,
            "core:description": description,
            "dfrc:pulses": None if pulses is None else as_int("pulses", pulses, 1),
            "dfrc:bank": bank and self._part(files.BANK).name,
        }
        self._fields: Fields = {
            "core:datatype": "cf32_le",
            "core:version": _SIGMF_VERSION,
            "core:recorder": f"gr-dfrc {__version__}",
            "core:extensions": [EXTENSION],
            "dfrc:aligned": bool(aligned),
        } | {key: value for key, value in optional.items() if value}
        self._captures: list[Fields] = [{"core:sample_start": 0} | self._tuning]
        self._annotations: list[Fields] = []
        self._symbols_crc = 0
        self._streams: dict[str, BinaryIO] = {}
        self._lock = threading.RLock()
        self.closed = self._failed = False
        self._create(bank)

    def _part(self, suffix: str) -> Path:
        return self.path if self.raw else self.path.with_name(files.base_name(self.path.name) + suffix)

    def _create(self, bank: Bank | None) -> None:
        with atomic_write(self._part(files.DATA)):  # a new file, so that a reader of the old one is unharmed
            _remove_all_but_data(self.path)
        if self.raw:
            return
        if bank:
            save_bank(bank, self._part(files.BANK))
        self._part(files.JOURNAL).touch()
        self._part(files.SYMBOLS).touch()
        self._save_metadata(complete=False)

    def _save_metadata(self, complete: bool) -> None:
        fields = self._fields | {"dfrc:complete": complete}
        if self.num_symbols or not complete:
            fields["dfrc:symbols"] = self._part(files.SYMBOLS).name
        if self.num_symbols and complete:
            fields["dfrc:symbols_crc32"] = self._symbols_crc
        metadata = {"global": fields, "captures": self._captures, "annotations": self._annotations}
        with atomic_write(self.path) as file:
            file.write(json.dumps(metadata, indent=2, allow_nan=False).encode() + b"\n")

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except OSError as error:
                self._failed = True
                raise OSError(error.errno, error.strerror, str(self._shown_as)) from error

    def _append(self, suffix: str, content: Any) -> None:
        """Hand ``content`` to the operating system, where it outlives this process."""
        if self.raw and suffix != files.DATA:
            return
        with self._writing():
            if self.closed:
                raise InputError(f"cannot add to {self._shown_as}: it is closed")
            if suffix not in self._streams:
                self._streams[suffix] = self._part(suffix).open("ab", buffering=0)
            rest = memoryview(content)
            while len(rest):
                rest = rest[self._streams[suffix].write(rest) :]

    def write(self, samples: ArrayLike) -> None:
        values = np.ascontiguousarray(samples, _SAMPLE).reshape(-1)
        self._append(files.DATA, values.view(np.uint8))
        self.num_samples += len(values)

    def write_symbols(self, symbols: ArrayLike) -> None:
        values = as_symbols(symbols, self._alphabet, self.num_symbols).tobytes()
        self._append(files.SYMBOLS, values)
        self._symbols_crc = zlib.crc32(values, self._symbols_crc)
        self.num_symbols += len(values)

    def _note(self, entry: Fields) -> None:
        self._append(files.JOURNAL, json.dumps(entry).encode() + b"\n")

    def mark_invalid(self, sample: int, reason: str) -> None:
        """Store an invalid tag. Give tags in order, and before their samples."""
        with self._lock:
            self._note({"core:sample_start": int(sample), "dfrc:invalid": reason})
            add_invalid(self._annotations, int(sample), reason)

    def mark_time(self, sample: int, seconds: int, fraction: float, rate_hz: float = 0.0) -> None:
        """Store ``rx_time`` and ``rx_rate`` tags as a capture, whose ``core:global_index`` shows any loss."""
        capture: Fields = {"core:sample_start": int(sample), **self._tuning}
        capture["dfrc:rx_time"] = [as_int("rx_time", seconds, 0), as_float("rx_time's fraction", fraction)]
        if as_float("rx_rate", rate_hz, 0, _MAX_HZ):
            capture["dfrc:rx_rate"] = float(rate_hz)
        with self._lock:
            last = self._captures[-1]
            elapsed = int(sample) - last["core:sample_start"]
            if "dfrc:rx_time" in last:
                whole, part = last["dfrc:rx_time"]
                elapsed = max(elapsed, round((seconds - whole + (fraction - part)) * (rate_hz or self._rate)))
            capture["core:global_index"] = min(last.get("core:global_index", 0) + elapsed, 2**63 - 1)
            self._note(capture)
            add_capture(self._captures, capture)

    def close(self) -> None:
        """Finish the recording. After a failed write it stays marked as cut short."""
        with self._writing(), contextlib.ExitStack() as stack:
            if self.closed:
                return
            self.closed = True
            for stream in self._streams.values():
                stack.enter_context(stream)
            if self._failed:
                data = self._part(files.DATA)
                os.truncate(data, data.stat().st_size // _SAMPLE.itemsize * _SAMPLE.itemsize)
                return
            for stream in self._streams.values():
                os.fsync(stream.fileno())
            if not self.raw:
                self._save_metadata(complete=True)
                self._part(files.JOURNAL).unlink()
                if not self.num_symbols:
                    self._part(files.SYMBOLS).unlink()


def _output_path(path: str | os.PathLike[str]) -> Path:
    """The raw file, the archive or the metadata file that ``path`` stands for."""
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if not target.name or os.fspath(path).endswith("/"):
        raise InputError(f"cannot write a recording to {os.fspath(path)!r}: give a file name")
    if RAW_SUFFIXES.get(suffix, "cf32") != "cf32" or target.name.lower().endswith(files.ARCHIVES[1:]):
        raise InputError(f"cannot write {path}: recordings are written as SigMF, or as raw .cf32")
    if suffix not in (*RAW_SUFFIXES, files.ARCHIVE):
        target = target.with_name(files.base_name(target.name) + files.META)
    for part in _parts(target):
        if os.path.exists(part) and not os.path.isfile(part):
            raise InputError(f"cannot write {part}: it is not a regular file")
    return target


def _parts(path: Path) -> list[Path]:
    if not path.name.endswith(files.META):
        return [path]
    return [path.with_name(files.base_name(path.name) + suffix) for suffix in _PARTS]


def _remove_all_but_data(path: Path) -> None:
    for part in reversed(_parts(path)[1:]):
        part.unlink(missing_ok=True)


@contextlib.contextmanager
def write_recording(path: str | os.PathLike[str], **options: Any) -> Iterator[RecordingWriter]:
    """Yield a `RecordingWriter` whose recording appears only once the block ends without an error.

    ``options`` are the writer's. A ``path`` that ends in .sigmf gets an archive. Afterwards the
    writer's ``path`` is the finished file.
    """
    target = _output_path(path)
    packed = target.suffix.lower() == files.ARCHIVE
    try:
        scratch = tempfile.TemporaryDirectory(".part", f".{target.name[:100]}.", target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    with scratch as folder:
        writer = RecordingWriter(Path(folder, target.stem + files.META if packed else target.name), **options)
        writer._shown_as = target
        try:
            yield writer
        finally:
            writer.close()
        written = [part for part in _parts(writer.path) if part.exists()]
        if packed:
            with atomic_write(target) as file, tarfile.open(fileobj=file, mode="w") as archive:
                for part in written:
                    archive.add(part, f"{target.stem}/{part.name}")
        else:
            _remove_all_but_data(target)
            for part in written:
                part.replace(target.with_name(part.name))
    writer.path = target
