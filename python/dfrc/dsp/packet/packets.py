"""The packet format, and bytes to symbols.

A packet is a sync word, three copies of a header, the payload, a CRC-32 and optional parity.
All but the sync word is whitened. Bits go most significant first, log2 K to a symbol.
"""

import hashlib
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..checks import InputError, as_int
from . import reed_solomon

FORMAT_VERSION = 1
MAX_PAYLOAD_BYTES = 4096
SEQUENCE_MODULUS = 1 << 16
PACKET_ALPHABETS = (2, 4, 8, 16, 32, 64, 128, 256)

SYNC_WORD = bytes.fromhex("034776c7272895b0")
HEADER_BYTES = 8
HEADER_COPIES = 3
PREFIX_BYTES = len(SYNC_WORD) + HEADER_COPIES * HEADER_BYTES
CRC_BYTES = 4

_FIELDS = struct.Struct(">BHH")
_FEC_FLAG = 0x01


class Packet(NamedTuple):
    """A packet that passed its CRC."""

    payload: bytes
    sequence: int
    corrected_bytes: int = 0


class Header(NamedTuple):
    """What a receiver must know to read the rest of a packet."""

    length: int
    sequence: int
    fec: bool
    version: int = FORMAT_VERSION

    def pack(self) -> bytes:
        fields = _FIELDS.pack(self.version << 4 | self.fec * _FEC_FLAG, self.length, self.sequence)
        return fields + _crc(fields)[: HEADER_BYTES - _FIELDS.size]

    @classmethod
    def unpack(cls, data: bytes) -> "Header | None":
        """The header in ``data``, or None if its check fails."""
        if not _crc(data[: _FIELDS.size]).startswith(data[_FIELDS.size :]):
            return None
        kind, length, sequence = _FIELDS.unpack_from(data)
        return cls(length, sequence, bool(kind & _FEC_FLAG), kind >> 4)

    def seal(self, payload: bytes) -> bytes:
        """``payload`` and the CRC-32 that covers it and this header."""
        return payload + _crc(self.pack() + payload)

    @property
    def packet_bytes(self) -> int:
        sealed = self.length + CRC_BYTES
        return PREFIX_BYTES + sealed + (reed_solomon.parity_length(sealed) if self.fec else 0)


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CRC_BYTES, "big")


def to_bits(data: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(data, np.uint8))


_LONGEST_PACKET = Header(MAX_PAYLOAD_BYTES, 0, fec=True).packet_bytes
#: The bits that are added, modulo 2, to a packet from its first bit on.
WHITENING = to_bits(
    bytes(len(SYNC_WORD)) + hashlib.shake_128(b"gr-dfrc").digest(_LONGEST_PACKET - len(SYNC_WORD))
)


def bits_per_symbol(num_symbols: int) -> int:
    """log2 K, for a K that can carry packets."""
    if num_symbols not in PACKET_ALPHABETS:
        raise InputError(
            f"packets need a bank of 2, 4, 8, 16, 32, 64, 128 or 256 waveforms, not {num_symbols}"
        )
    return int(num_symbols).bit_length() - 1


def packet_symbols(payload_bytes: int, num_symbols: int, fec: bool = False) -> int:
    """How many pulses a packet takes."""
    return -(-8 * Header(payload_bytes, 0, fec).packet_bytes // bits_per_symbol(num_symbols))


def check_payload(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"a packet holds at most {MAX_PAYLOAD_BYTES} bytes, not {len(payload)}")


def encode_packet(payload: bytes, num_symbols: int, sequence: int = 0, fec: bool = False) -> np.ndarray:
    """Return the uint8 symbols of one packet. ``sequence`` is sent modulo 65536."""
    width = bits_per_symbol(num_symbols)
    check_payload(payload)
    header = Header(len(payload), sequence % SEQUENCE_MODULUS, bool(fec))
    sealed = header.seal(bytes(payload))
    parity = reed_solomon.parity(sealed) if fec else b""
    bits = to_bits(SYNC_WORD + HEADER_COPIES * header.pack() + sealed + parity)
    bits = np.pad(bits ^ WHITENING[: len(bits)], (0, -len(bits) % width))
    return np.packbits(bits.reshape(-1, width), axis=1)[:, 0] >> (8 - width)


def idle_symbols(count: int, num_symbols: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Random symbols to send between packets. A generator gives the same run however it is cut up."""
    rng = seed if isinstance(seed, np.random.Generator) else np.random.default_rng(as_int("seed", seed, 0))
    return (rng.random(count) * num_symbols).astype(np.uint8)
