"""I/Q WAV files, as SDR programs write them. SciPy's reader cannot stream 24 bits, and skips ``auxi``."""

import re
import struct

from ...dsp.checks import InputError, warn
from ..recording_files import Member
from .capture import Capture

_TYPES = {(1, 8): "cu8", (1, 16): "ci16", (1, 24): "ci24", (1, 32): "ci32", (3, 32): "cf32", (3, 64): "cf64"}
_EXTENSIBLE = 0xFFFE
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 1 << 20, 1 << 16
_WRAP = 1 << 32


def read_wav(file: Member) -> Capture:
    chunks, data = _chunks(file)
    if not data or len(form := chunks.get(b"fmt ", b"")) < 16:
        raise InputError("the WAV file is cut short or damaged: it lacks its format or its data")
    code, channels, rate, _, align, bits = struct.unpack_from("<HHIIHH", form)
    if code == _EXTENSIBLE:
        code = int.from_bytes(form[24:26], "little")
    if not channels or channels % 2:
        raise InputError(f"the WAV file has {channels} channel(s), but I and Q need two")
    if (code, bits) not in _TYPES or 8 * align != channels * bits:
        raise InputError(f"the WAV file has format {code} with {bits} bits: save plain integers or floats")
    if any(len(part) % align for part in data[:-1]):
        raise InputError("the WAV file is damaged: a data chunk ends inside a sample")
    segments, stored, position = [], 0, 0
    for part in data:
        segments.append({"core:sample_start": stored // align, "core:header_bytes": part.start - position})
        stored, position = stored + len(part), part.stop
    carrier, caveat = _carrier(chunks.get(b"auxi", b""))
    if carrier:
        segments[0]["core:frequency"] = carrier
    datatype, trailing = _TYPES[code, bits], file.size - position
    return Capture(file, datatype, segments, trailing, channels // 2, rate, (), "its WAV header", caveat)


def _chunks(file: Member) -> tuple[dict[bytes, bytes], list[range]]:
    """The other chunks by name, and the bytes of each data chunk. A KiwiSDR writes one every 512 samples."""
    chunks: dict[bytes, bytes] = {}
    data: list[range] = []
    position = 12
    for _ in range(_MAX_CHUNKS):
        header = file.read(position, 8)
        if len(header) < 8 or (data and not any(header)):  # zeros are padding
            return chunks, data
        name, size = struct.unpack("<4sI", header)
        position += 8
        if name == b"data":
            if not data:
                size = _data_size(file, position, size, chunks.get(b"ds64"))
            elif size > file.size - position:
                warn(f"{file.name} is cut short in its last data chunk, which is read as far as it goes")
                size = file.size - position
            data.append(range(position, position + size))
        elif name in (b"fmt ", b"ds64", b"auxi"):
            chunks[name] = file.read(position, min(size, _MAX_CHUNK_BYTES))
        position += size + size % 2
    raise InputError(f"the WAV file has over {_MAX_CHUNKS} chunks: split it, or convert it to one data chunk")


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


def _carrier(auxi: bytes) -> tuple[int, str]:
    """It follows two dates of 16 bytes, and may have wrapped. SDR Console writes XML instead."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return int(match[1]) if match else 0, ""
    carrier = int.from_bytes(auxi[32:36], "little")
    return carrier, f"That has only 32 bits, so the carrier could be {(carrier + _WRAP) / 1e6:.9g} MHz"
