"""Write SigMF and raw recordings: live, so that one cut short still opens, or whole or not at all."""

import contextlib
import json
import os
import tarfile
import threading
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from ..dsp.angle import as_channels
from ..dsp.banks.bank import MAX_SYMBOLS, Bank
from ..dsp.checks import InputError, as_float, as_int, as_symbols
from . import recording_files as files
from .atomic import Replacement, atomic_write, check_writable, replacing
from .bank_file import save_bank
from .recording_metadata import EXTENSION, MAX_LEVEL_DB, Fields, add_entry
from .recording_samples import RAW_SUFFIXES

_SIGMF_VERSION = "1.2.0"
_SAMPLE = np.dtype("<c8")
_MAX_HZ = 1e12  # SigMF's limit
_HEALTH_STEP_DB = 0.5  # less than the noise moves the SNR of a target near the detector's thresholds
_PARTS = (files.DATA, files.SYMBOLS, files.BANK, files.JOURNAL, files.META)


class RecordingWriter:
    """Appends to a recording that can be opened at any moment. An older one of that name is replaced.

    A ``path`` that ends in .cf32 gets the samples alone (``raw``), and any other a SigMF pair of cf32_le.
    Tags go to a journal ahead of their samples, and into the metadata on `close`. Symbols may be written
    from another thread than samples, and at their own pace. A ``deferred`` writer checks its arguments at
    once, and touches no file until `open`.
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
        deferred: bool = False,
        channels: int = 1,
    ) -> None:
        self.path = _output_path(path)
        if self.path.name.lower().endswith(files.ARCHIVE):
            raise InputError(f"cannot record live into the archive {path}: end its name in {files.META}")
        self.raw = not self.path.name.endswith(files.META)
        self.num_samples = self.num_symbols = 0
        self._shown_as, self.channels = self.path, as_channels(channels)
        self._alphabet = bank.num_symbols if bank else MAX_SYMBOLS
        self._rate = as_float("sample_rate_hz", sample_rate_hz, 0, _MAX_HZ)
        carrier_hz = as_float("carrier_hz", carrier_hz, 0, _MAX_HZ)
        self._tuning = {"core:frequency": carrier_hz} if carrier_hz else {}
        optional = {
            "core:sample_rate": self._rate,
            "core:num_channels": self.channels * (self.channels > 1),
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
        self._tags: Fields = {"captures": [{"core:sample_start": 0} | self._tuning], "annotations": []}
        self._health: dict[str, float] = {}  # as it was last stored
        self._symbols_crc = 0
        self._streams: dict[str, BinaryIO] = {}
        self._lock = threading.RLock()
        self._bank = bank
        self.closed = self._failed = self._opened = False
        check_writable(self.path)
        if not deferred:
            self.open()

    def _part(self, suffix: str) -> Path:
        return self.path if self.raw else self.path.with_name(files.base_name(self.path.name) + suffix)

    def open(self) -> None:
        """Put an empty recording in place of the older one, which stays if that fails.

        The files are new ones, so that a reader of the old ones is unharmed.
        """
        if self._opened:
            return
        with replacing() as batch:
            batch.stage(self._part(files.DATA)).touch()
            if not self.raw:
                folder = batch.folder(self.path.parent)
                batch.remove(self._part(files.BANK))
                if self._bank:
                    save_bank(self._bank, folder / self._part(files.BANK).name)
                for suffix in (files.JOURNAL, files.SYMBOLS):
                    (folder / self._part(suffix).name).touch()
                self._save_metadata(folder / self.path.name, complete=False)
        self._opened = True

    def _save_metadata(self, path: Path, complete: bool) -> None:
        fields = self._fields | {"dfrc:complete": complete}
        if self.num_symbols or not complete:
            fields["dfrc:symbols"] = self._part(files.SYMBOLS).name
        if self.num_symbols and complete:
            fields["dfrc:symbols_crc32"] = self._symbols_crc
        metadata = {"global": fields} | self._tags
        with atomic_write(path) as file:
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
            if self.closed or not self._opened:
                raise InputError(f"cannot add to {self._shown_as}: it is not open")
            if suffix not in self._streams:
                self._streams[suffix] = self._part(suffix).open("ab", buffering=0)
            rest = memoryview(content)
            while len(rest):
                rest = rest[self._streams[suffix].write(rest) :]

    def write(self, samples: ArrayLike, *others: ArrayLike) -> None:
        """Append as many samples to each channel."""
        if 1 + len(others) != self.channels:
            raise InputError(f"the recording has {self.channels} channel(s), not {1 + len(others)}")
        together = np.stack([samples, *others], axis=-1) if others else samples
        values = np.ascontiguousarray(together, _SAMPLE).reshape(-1)
        self._append(files.DATA, values.view(np.uint8))
        self.num_samples += len(values) // self.channels

    def write_symbols(self, symbols: ArrayLike) -> None:
        values = as_symbols(symbols, self._alphabet, self.num_symbols).tobytes()
        self._append(files.SYMBOLS, values)
        self._symbols_crc = zlib.crc32(values, self._symbols_crc)
        self.num_symbols += len(values)

    def _note(self, entry: Fields) -> None:
        with self._lock:
            self._append(files.JOURNAL, json.dumps(entry).encode() + b"\n")
            add_entry(self._tags, entry)

    def mark_invalid(self, sample: int, reason: str) -> None:
        """Store an invalid tag. Give tags in order, and before their samples."""
        self._note({"core:sample_start": int(sample), "dfrc:invalid": reason})

    def mark_health(self, sample: int, levels: Mapping[str, float]) -> None:
        """Store the ``levels`` of a health tag, in dB, unless those last stored are nearly the same."""
        new = {key: as_float(key, level, -MAX_LEVEL_DB, MAX_LEVEL_DB) for key, level in levels.items()}
        old = self._health
        if new.keys() != old.keys() or any(abs(new[key] - old[key]) >= _HEALTH_STEP_DB for key in new):
            self._note({"core:sample_start": int(sample), "dfrc:health": new})
            self._health = new

    def mark_time(self, sample: int, seconds: int, fraction: float, rate_hz: float = 0.0) -> None:
        """Store ``rx_time`` and ``rx_rate`` tags as a capture, whose ``core:global_index`` shows any loss."""
        capture: Fields = {"core:sample_start": int(sample), **self._tuning}
        capture["dfrc:rx_time"] = [as_int("rx_time", seconds, 0), as_float("rx_time's fraction", fraction)]
        if as_float("rx_rate", rate_hz, 0, _MAX_HZ):
            capture["dfrc:rx_rate"] = float(rate_hz)
        with self._lock:
            last = self._tags["captures"][-1]
            elapsed = int(sample) - last["core:sample_start"]
            if "dfrc:rx_time" in last:
                whole, part = last["dfrc:rx_time"]
                elapsed = max(elapsed, round((seconds - whole + (fraction - part)) * (rate_hz or self._rate)))
            capture["core:global_index"] = min(last.get("core:global_index", 0) + elapsed, 2**63 - 1)
            self._note(capture)

    def close(self) -> None:
        """Finish the recording. After a failed write it stays marked as cut short."""
        with self._writing(), contextlib.ExitStack() as stack:
            if self.closed or not self._opened:
                return
            self.closed = True
            for stream in self._streams.values():
                stack.enter_context(stream)
            if self._failed:
                data = self._part(files.DATA)
                stride = _SAMPLE.itemsize * self.channels
                os.truncate(data, data.stat().st_size // stride * stride)
                return
            for stream in self._streams.values():
                os.fsync(stream.fileno())
            if not self.raw:
                self._save_metadata(self.path, complete=True)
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


@contextlib.contextmanager
def write_recording(
    path: str | os.PathLike[str], along_with: Replacement | None = None, **options: Any
) -> Iterator[RecordingWriter]:
    """Yield a `RecordingWriter` whose recording appears only once the block ends without an error.

    ``options`` are the writer's. A ``path`` that ends in .sigmf gets an archive. Afterwards the writer's
    ``path`` is the finished file. Given ``along_with``, the recording appears with that one's other files.
    """
    target = _output_path(path)
    packed = target.suffix.lower() == files.ARCHIVE
    with contextlib.nullcontext(along_with) if along_with else replacing() as batch:
        name = target.stem + files.META if packed else target.name
        writer = RecordingWriter(batch.folder(target.parent) / name, **options)
        writer._shown_as = target
        try:
            yield writer
        except BaseException:
            writer._failed = True  # so that closing does not wait for the disk
            raise
        finally:
            writer.close()
        if packed:
            with atomic_write(batch.stage(target)) as file, tarfile.open(fileobj=file, mode="w") as archive:
                for part in filter(Path.exists, _parts(writer.path)):
                    archive.add(part, f"{target.stem}/{part.name}")
                    part.unlink()
        else:
            for part in _parts(target):
                batch.remove(part)
    writer.path = target
