"""SDRangel's .sdriq files: a header of 32 bytes that ends in its own CRC, and then the samples."""

import struct
import zlib

from ...dsp.checks import InputError
from ..recording_files import Member
from .capture import Capture

_HEADER = struct.Struct("<IQQIII")  # rate, carrier, time, bits, a spare word, CRC
_TYPES = {16: ("ci16", 4), 24: ("ci24in32", 8)}  # and the bytes of a sample


def is_sdriq(start: bytes) -> bool:
    return (
        len(start) >= _HEADER.size and zlib.crc32(start[: _HEADER.size - 4]) == _HEADER.unpack_from(start)[-1]
    )


def read_sdriq(file: Member) -> Capture:
    rate, carrier, _, bits, _, _ = _HEADER.unpack(file.read(0, _HEADER.size))
    if bits not in _TYPES:
        raise InputError(f"its .sdriq header gives {bits} bits a sample, where 16 or 24 are read")
    datatype, size = _TYPES[bits]
    if (file.size - _HEADER.size) % size:
        raise InputError("the .sdriq file is cut short: it ends inside a sample")
    segment = {"core:header_bytes": _HEADER.size, "core:frequency": carrier}
    return Capture(file, datatype, [segment], sample_rate_hz=rate, source="its .sdriq header")
