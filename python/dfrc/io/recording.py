"""Read recordings of any size, a piece at a time."""

import bisect
import functools
import hashlib
import io
import os
import zlib
from pathlib import Path

import numpy as np

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_int, warn
from . import recording_files as files
from .bank_file import load_bank
from .captures.channels import with_channels
from .captures.identify import open_capture
from .errors import within
from .recording_layout import lay_out
from .recording_metadata import Fields, add_journal, check_metadata, parse_metadata
from .recording_samples import SampleType

MAX_CHANNELS = 4096
MAX_CHECKSUM_BYTES = 32 << 20
_MAX_ATTACHMENT_BYTES = 2 << 30
_PIECE_BYTES = 1 << 20


class Recording:
    """One channel of a recording, or with "all" each of them, as complex64.

    Get one from `open_recording`.

    Samples are counted along time: those that were lost (``gaps``) read as zeros, so that the pulse
    count holds. A ``sample_rate_hz`` or ``carrier_hz`` of 0 is unknown. ``aligned`` is False if the
    recorder sat before the Pulse Aligner, and ``complete`` is False if it was cut short.
    """

    def __init__(
        self,
        name: str,
        metadata: Fields,
        data: files.Member,
        channel: int | str,
        container: files.Folder | files.Archive | None,
        shape: tuple[int, ...],
    ) -> None:
        self.name = name
        #: Where the rate and the carrier were found, and why the carrier might be wrong.
        self.source, self.carrier_caveat = "its SigMF metadata", ""
        self.shape = shape  # if the file holds a matrix
        self._fields, self._data, self._container = metadata["global"], data, container
        self._type = SampleType.parse(self._fields["core:datatype"])
        stored_channels = self._fields.get("core:num_channels", 1)
        self.stored_channels = as_int("core:num_channels", stored_channels, 1, MAX_CHANNELS)
        #: The channels that are read.
        self.channels = range(self.stored_channels) if channel == "all" else [as_int("channel", channel, 0)]
        if self.channels[0] >= self.stored_channels:
            raise InputError(f"there is no channel {channel}: it has {self.stored_channels}, numbered from 0")
        self._stride = self._type.size * self.stored_channels
        layout = lay_out(name, metadata, data.size, self._stride)
        self._segments = layout.segments
        self.num_samples: int = layout.segments[-1].samples.stop
        self.gaps, self.invalid, self.timestamps = layout.gaps, layout.invalid, layout.timestamps
        self.health = layout.health
        self.sample_rate_hz = float(self._fields.get("core:sample_rate", 0))
        self.carrier_hz = layout.carrier_hz
        self.pulses: int | None = self._fields.get("dfrc:pulses")
        self.aligned: bool = self._fields.get("dfrc:aligned", True)
        self.complete: bool = self._fields.get("dfrc:complete", True)
        if not self.complete:
            warn(f"{name} was cut short, or is still being recorded: it holds {self.num_samples} samples")

    def check_rows(self, pri: int) -> None:
        """Refuse a matrix whose rows are not frames."""
        if self.shape and self.shape[1] % pri:
            advice = "transpose it" if self.shape[0] == pri else "save channels × samples, or pulses × PRI"
            raise InputError(
                f"{self.name} is {self.shape[0]} × {self.shape[1]}, but the PRI is {pri}: {advice}"
            )

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """Return ``count`` samples from ``start``, or as many as are left."""
        start = as_int("start", start, 0, self.num_samples)
        left = self.num_samples - start
        samples = np.empty(left if count is None else min(left, as_int("count", count, 0)), np.complex64)
        self.read_into(start, samples)
        return samples

    def read_into(self, start: int, out: np.ndarray, *others: np.ndarray) -> None:
        """Fill contiguous complex64 arrays with the samples from ``start``, of one channel after another."""
        stop, outs = start + len(out), (out, *others)
        if not 0 <= start <= stop <= self.num_samples:
            raise InputError(f"{self.name} has {self.num_samples} samples: cannot read {start} to {stop}")
        index = bisect.bisect_right(self._segments, start, key=lambda segment: segment.samples.stop)
        at = start
        while at < stop:
            kept, position = self._segments[index]
            first, last = min(max(at, kept.start), stop), min(kept.stop, stop)
            for each in outs:
                each[at - start : first - start] = 0
            if first < last:
                parts = [each[first - start : last - start] for each in outs]
                self._read_stored(position + (first - kept.start) * self._stride, parts)
            at, index = last, index + 1

    def _read_stored(self, position: int, outs: list[np.ndarray]) -> None:
        if self._type.component == np.float32 and self.stored_channels == 1:
            self._data.read_into(position, outs[0].view(np.uint8))
            return
        piece = max(_PIECE_BYTES // self._stride, 1)
        for first in range(0, len(outs[0]), piece):
            stored = np.empty(min(piece, len(outs[0]) - first) * self._stride, np.uint8)
            self._data.read_into(position + first * self._stride, stored)
            for channel, out in zip(self.channels, outs, strict=False):
                self._type.convert(stored, channel, out[first : first + piece])

    def fails_checksum(self) -> bool:
        """Whether the data differs from its ``core:sha512``. Over 32 MiB it is not checked."""
        expected = self._fields.get("core:sha512", "").lower()
        if not expected or self._data.size > MAX_CHECKSUM_BYTES:
            return False
        digest = hashlib.sha512()
        for position in range(0, self._data.size, _PIECE_BYTES):
            digest.update(self._data.read(position, _PIECE_BYTES))
        return digest.hexdigest() != expected

    @functools.cached_property
    def symbols(self) -> np.ndarray | None:
        """The symbols sent, if they were stored. A live run may leave more or fewer than its frames."""
        content = self._attachment("dfrc:symbols", files.SYMBOLS)
        if content is None:
            return None
        if self._fields.get("dfrc:symbols_crc32") not in (None, zlib.crc32(content)):
            raise InputError(f"the symbols stored with {self.name} are damaged, or are another recording's")
        return np.frombuffer(content, np.uint8) if content else None

    @functools.cached_property
    def bank(self) -> Bank | None:
        """The bank in use, if it was stored."""
        content = self._attachment("dfrc:bank", files.BANK)
        with within(f"the bank stored with {self.name}"):
            return None if content is None else load_bank(io.BytesIO(content))

    def _attachment(self, key: str, suffix: str) -> bytearray | None:
        """Read the file that shares the recording's name, which may have changed, or else ``key``'s."""
        if self._container is None or key not in self._fields:
            return None
        for name in (files.base_name(self._container.meta_name) + suffix, _file_name(self._fields, key)):
            if self._container.has(name):
                return self._container.open(name).read_all(_MAX_ATTACHMENT_BYTES)
        warn(f"{self.name} was stored with {self._fields[key]!r}, which is missing")
        return None


def open_recording(
    path: str | os.PathLike[str],
    datatype: str | None = None,
    channel: int | str = 0,
    channels: int = 1,
    variable: str | None = None,
    *,
    pri: int = 0,
) -> Recording:
    """Open a SigMF pair, by either file or their common name; a SigMF archive; or another program's file.

    ``datatype`` is a raw file's sample type, such as ``ci16``, where the end of its name does not tell, and
    ``channels`` is how many it interleaves. ``variable`` chooses an array from a MATLAB file.
    The ``pri``, if it is known, tells a matrix of channels from one of frames.
    """
    if not os.fspath(path):
        raise InputError("no recording is named")
    path, channels = Path(path).expanduser(), as_int("channels", channels, 1, MAX_CHANNELS)
    capture = None
    if container := _find_sigmf(path):
        metadata, data = _open_sigmf(container)
    else:
        capture = with_channels(
            open_capture(path, datatype, channels, variable), channel != 0 or channels > 1, pri
        )
        metadata, data = capture.metadata, capture.data
    with within(path):
        stored = metadata["global"]["core:datatype"]
        if datatype and SampleType.parse(datatype) != SampleType.parse(stored):
            raise InputError(f"its metadata gives the sample type as {stored!r}, not {datatype}")
        if channels not in (1, count := metadata["global"].get("core:num_channels", 1)):
            raise InputError(f"its metadata gives {count} channel(s), not {channels}")
        recording = Recording(str(path), metadata, data, channel, container, capture.shape if capture else ())
    if capture:
        recording.source, recording.carrier_caveat = capture.source, capture.carrier_caveat
    return recording


def _find_sigmf(path: Path) -> files.Folder | files.Archive | None:
    """The SigMF recording that ``path`` names, or None for a raw file."""
    name = path.name.lower()
    if name.endswith(files.ARCHIVES):
        return files.Archive(path)
    if name.endswith(files.META):
        return files.Folder(path)
    if name.endswith(".sigmf-collection"):
        raise InputError(f"{path} is a SigMF collection: name one of its recordings")
    meta = path.parent / (files.base_name(path.name) + files.META)
    if not os.path.isfile(path) or name.endswith(files.DATA):
        return files.Folder(meta) if os.path.exists(meta) else None
    for candidate in (meta, path.with_suffix(files.META)):  # the data file of a non-conforming dataset
        fields = parse_metadata(files.open_member(candidate))["global"] if os.path.isfile(candidate) else {}
        if fields.get("core:dataset") == path.name:
            return files.Folder(candidate)
    return None


def _open_sigmf(container: files.Folder | files.Archive) -> tuple[Fields, files.Member]:
    base = files.base_name(container.meta_name)
    metadata = parse_metadata(container.open(container.meta_name))
    if metadata["global"].get("dfrc:complete") is False:
        if container.has(base + files.JOURNAL):
            add_journal(metadata, container.open(base + files.JOURNAL))
        else:
            warn(f"{base + files.JOURNAL!r} is missing, so the gaps in {container.path} are unknown")
    with within(container.path):
        metadata = check_metadata(metadata)
        fields = metadata["global"]
        name = _file_name(fields, "core:dataset") if "core:dataset" in fields else base + files.DATA
        if not container.has(name):
            raise InputError(f"its data file {name!r} is missing")
    return metadata, container.open(name)


def _file_name(fields: Fields, key: str) -> str:
    name = str(fields[key])
    if "/" in name or not name.isprintable():
        raise InputError(f"{key} must name a file beside the metadata, not {name!r}")
    return name
