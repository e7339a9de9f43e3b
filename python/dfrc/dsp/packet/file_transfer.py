"""A file as a run of packets, and back.

The file is followed by its SHA-256 and cut into chunks. Each payload says which file it belongs to,
how long that is and which chunk it holds, so any one packet tells a receiver what to expect.
"""

import hashlib
import struct
from collections.abc import Iterator

import numpy as np

from ..checks import InputError
from .packets import bits_per_symbol, encode_packet, idle_symbols, packet_symbols

FILE_VERSION = 1
MAX_FILE_BYTES = 16 << 20
#: With its label and CRC, a chunk fills two Reed-Solomon codewords.
CHUNK_BYTES = 428
#: Idle pulses before and after a file, for a receiver that starts late or stops early.
LEAD_PULSES, TAIL_PULSES = 128, 64

_MAGIC = b"\xdf\x46"
_LABEL = struct.Struct(">2sB5sIH")  # magic, version, start of the SHA-256, file length, chunk number
_DIGEST_BYTES = 32


def chunk_count(length: int) -> int:
    return -(-(length + _DIGEST_BYTES) // CHUNK_BYTES)


def _chunk_bytes(length: int, index: int) -> int:
    return min(CHUNK_BYTES, length + _DIGEST_BYTES - index * CHUNK_BYTES)


def file_payloads(content: bytes) -> Iterator[bytes]:
    """The payloads that carry ``content``."""
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"a file can have at most {MAX_FILE_BYTES} bytes, not {len(content)}")
    digest = hashlib.sha256(content).digest()
    stream = content + digest
    for index in range(chunk_count(len(content))):
        label = _LABEL.pack(_MAGIC, FILE_VERSION, digest, len(content), index)
        yield label + stream[index * CHUNK_BYTES : (index + 1) * CHUNK_BYTES]


def file_pulses(length: int, num_symbols: int, fec: bool = True) -> int:
    """How many symbols `file_symbols` gives for a file of ``length`` bytes."""
    sizes = (_LABEL.size + _chunk_bytes(length, index) for index in range(chunk_count(length)))
    return LEAD_PULSES + sum(packet_symbols(size, num_symbols, fec) for size in sizes) + TAIL_PULSES


def payload_share(num_symbols: int) -> float:
    """How much of a long file's transmission is the file itself."""
    pulses = packet_symbols(_LABEL.size + CHUNK_BYTES, num_symbols, fec=True)
    return 8 * CHUNK_BYTES / (pulses * bits_per_symbol(num_symbols))


def file_symbols(content: bytes, num_symbols: int, fec: bool = True) -> Iterator[np.ndarray]:
    """The symbols of a whole transmission, in runs: lead-in, each packet, and tail."""
    yield idle_symbols(LEAD_PULSES, num_symbols)
    for index, payload in enumerate(file_payloads(content)):
        yield encode_packet(payload, num_symbols, index, fec)
    yield idle_symbols(TAIL_PULSES, num_symbols, seed=1)


class ReceivedFile:
    """The chunks of one file that have arrived."""

    def __init__(self, length: int) -> None:
        self.length, self.packets = length, chunk_count(length)
        self.chunks: dict[int, bytes] = {}

    def missing(self) -> list[range]:
        """The runs of packet numbers that have not arrived."""
        fences = [-1, *sorted(self.chunks), self.packets]
        return [range(a + 1, b) for a, b in zip(fences, fences[1:], strict=False) if b > a + 1]

    def byte_range(self, packets: range) -> range:
        """The bytes of the file that ``packets`` hold. It is empty if they hold only the checksum."""
        return range(self.length)[packets.start * CHUNK_BYTES : packets.stop * CHUNK_BYTES]

    def content(self) -> bytes:
        """The file, with zeros in place of what is missing."""
        return self._stream()[: self.length]

    def is_intact(self) -> bool:
        """Whether every chunk has arrived, and the file matches its SHA-256."""
        if len(self.chunks) < self.packets:
            return False
        stream = self._stream()
        return hashlib.sha256(stream[: self.length]).digest() == stream[self.length :]

    def _stream(self) -> bytes:
        blank = bytes(CHUNK_BYTES)
        return b"".join(self.chunks.get(index, blank) for index in range(self.packets))


class FileCollector:
    """Sorts payloads into ``files``, in order of first arrival. Repeats of a file fill each other's gaps."""

    def __init__(self) -> None:
        self.files: dict[tuple[bytes, int], ReceivedFile] = {}
        self.other_packets = 0

    def add(self, payload: bytes) -> None:
        if len(payload) < _LABEL.size or not payload.startswith(_MAGIC):
            self.other_packets += 1
            return
        _, version, name, length, index = _LABEL.unpack_from(payload)
        if version > FILE_VERSION:
            raise InputError(
                f"the file was sent in format version {version}, and this release reads "
                f"version {FILE_VERSION}: update gr-dfrc"
            )
        chunk = payload[_LABEL.size :]
        if length > MAX_FILE_BYTES or not chunk or len(chunk) != _chunk_bytes(length, index):
            self.other_packets += 1
            return
        self.files.setdefault((name, length), ReceivedFile(length)).chunks[index] = chunk

    def best(self) -> ReceivedFile | None:
        """The first intact file, or else the one with the most packets."""
        files = self.files.values()
        intact = next((file for file in files if file.is_intact()), None)
        return intact or max(files, key=lambda file: len(file.chunks), default=None)
