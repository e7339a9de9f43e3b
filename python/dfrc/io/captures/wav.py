"""I/Q WAV files, as SDR programs write them. SciPy's reader cannot stream 24 bits, and skips ``auxi``."""

import re
import struct

from ...dsp.checks import InputError, warn
from ..recording_files import Member
from .capture import Capture

_TYPES = {(1, 8): "cu8", (1, 16): "ci16", (1, 24): "ci24", (1, 32): "ci32", (3, 32): "cf32", (3, 64): "cf64"}
_EXTENSIBLE = 0xFFFE
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 256, 1 << 16
_WRAP = 1 << 32


def read_wav(file: Member) -> Capture:
    chunks: dict[bytes, bytes] = {}
    position, data = 12, None
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(position, 8)) < 8:
            break
        name, size = struct.unpack("<4sI", header)
        position += 8
        if name == b"data" and data is None:
            size = _data_size(file, position, size, chunks.get(b"ds64"))
            data = range(position, position + size)
        else:
            chunks[name] = file.read(position, min(size, _MAX_CHUNK_BYTES))
        position += size + size % 2
    if data is None or len(form := chunks.get(b"fmt ", b"")) < 16:
        raise InputError("the WAV file is cut short or damaged: it lacks its format or its data")
    code, channels, rate, _, align, bits = struct.unpack_from("<HHIIHH", form)
    if code == _EXTENSIBLE:
        code = int.from_bytes(form[24:26], "little")
    if not channels or channels % 2:
        raise InputError(f"the WAV file has {channels} channel(s), but I and Q need two")
    if (code, bits) not in _TYPES or 8 * align != channels * bits:
        raise InputError(f"the WAV file has format {code} with {bits} bits: save plain integers or floats")
    segment = {"core:header_bytes": data.start}
    if carrier := _carrier(chunks.get(b"auxi", b"")):
        segment["core:frequency"] = carrier
    return Capture(file, _TYPES[code, bits], [segment], file.size - data.stop, channels // 2, rate)


def _data_size(file: Member, start: int, size: int, ds64: bytes | None) -> int:
    if ds64 and size == _WRAP - 1:  # RF64
        size = int.from_bytes(ds64[8:16], "little")
    left = file.size - start
    if size in (0, _WRAP - 1) or (left - size >= _WRAP and not ds64):
        warn(f"{file.name}: its header was not finished, or cannot hold its size, so it is read to the end")
        return left
    if size > left:
        raise InputError(f"the WAV file is cut short: it should have {size} bytes of samples, and has {left}")
    return size


def _carrier(auxi: bytes) -> int:
    """It follows two dates of 16 bytes. SDR Console writes XML instead."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return int(match[1]) if match else 0
    return int.from_bytes(auxi[32:36], "little")
