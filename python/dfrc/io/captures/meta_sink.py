"""Files from GNU Radio's File Meta Sink, with the headers inline or detached.

A header is a serialised PMT dictionary. Its few keys are picked out here, because PMT's own reader trusts
the lengths in a damaged one.
"""

import re
import struct
from typing import Any

from ...dsp.checks import InputError, warn
from ..recording_files import Member
from .capture import Capture

_SIZE = 149
_MAX_EXTRA_BYTES, _MAX_SEGMENTS = 1 << 16, 1 << 18
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 5: "cf32", 6: "cf64"}
_DAMAGED = "a File Meta Sink header is cut short or damaged"


def is_header(start: bytes) -> bool:
    return bool(re.match(rb"[\x07\x09]\x07\x02\x00", start)) and _key("strt") in start[:_SIZE]


def _key(name: str) -> bytes:
    return b"\x02" + struct.pack(">H", len(name)) + name.encode()


def _value(header: bytes, name: str) -> Any:
    """A number, a truth value or a time; None if there is no such key."""
    rest = header.partition(_key(name))[2]
    try:
        if rest[:1] == b"\x0c":
            return struct.unpack_from(">xQxd", rest, 5)
        if rest[:1] in _NUMBERS:
            return struct.unpack_from(_NUMBERS[rest[:1]], rest, 1)[0]
    except struct.error:
        return None
    return {b"\x00": True, b"\x01": False}.get(rest[:1])


def _header(file: Member, position: int) -> dict[str, Any]:
    fixed = file.read(position, _SIZE)
    kinds = {
        "strt": int,
        "bytes": int,
        "type": int,
        "size": int,
        "cplx": bool,
        "rx_rate": float,
        "rx_time": tuple,
    }
    header = {name: _value(fixed, name) for name in kinds}
    if not is_header(fixed) or any(type(header[name]) is not kind for name, kind in kinds.items()):
        raise InputError(f"{_DAMAGED}, at byte {position}")
    sound = _SIZE <= header["strt"] <= file.size - position and header["bytes"] >= 0 and header["size"] > 0
    if not (sound and 0 <= header["rx_rate"] < 1e12 and abs(header["rx_time"][1]) < 1e12):
        raise InputError(f"{_DAMAGED}, at byte {position}")
    extra = file.read(position + _SIZE, min(header["strt"] - _SIZE, _MAX_EXTRA_BYTES))
    return header | {"rx_freq": _value(extra, "rx_freq")}


def read_meta_sink(data: Member, detached: Member | None) -> Capture:
    """``detached`` is the .hdr file, if there is one. Jumps in ``rx_time`` become gaps."""
    headers, first = detached or data, _header(detached or data, 0)
    if not first["cplx"] or first["type"] not in _TYPES:
        raise InputError("its File Meta Sink header says that the samples are not complex")
    datatype = _TYPES[first["type"]]
    stride = int(datatype[2:]) // 4
    segments: list[dict[str, Any]] = []
    position = stored = skip = 0
    origin: tuple[int, float] | None = None
    last_stamp = last_count = index = 0  # the time, length and place of the segment before, in samples
    rates = set()
    for _ in range(_MAX_SEGMENTS):
        header = _header(headers, position)
        position += header["strt"]
        skip += 0 if detached else header["strt"]
        left, size = data.size - (stored if detached else position), header["bytes"]
        last = position == headers.size if detached else not is_header(data.read(position, _SIZE))
        if not size and left and last:
            warn(f"{data.name}: its last header was not finished, so it is read to the end")
            size = left
        if size > left or size % stride:
            raise InputError(f"it is cut short: a header promises {size} bytes, and {left} follow")
        if size:
            (seconds, fraction), rate = header["rx_time"], header["rx_rate"]
            origin = origin or (seconds, fraction)
            stamp = round((seconds - origin[0] + fraction - origin[1]) * rate * header["size"] / stride)
            # A tag starts a segment without advancing the time, and the segments after it inherit that lag.
            follows_on = stamp in (last_stamp, last_stamp + last_count)
            index = index + last_count if follows_on else stamp
            last_stamp, last_count = stamp, size // stride
            segment = {
                "core:sample_start": stored // stride,
                "core:header_bytes": skip,
                "core:global_index": index,
            }
            if isinstance(header["rx_freq"], float) and 0 < header["rx_freq"] < 1e13:
                segment["core:frequency"] = header["rx_freq"]
            segments.append(segment)
            rates.add(rate * header["size"] / stride)
            stored, skip, position = stored + size, 0, position + (0 if detached else size)
        if position == headers.size:
            break
    else:
        raise InputError(
            f"it has over {_MAX_SEGMENTS} headers: give the File Meta Sink a larger segment size"
        )
    if len(rates) != 1:
        raise InputError("its sample rate changes" if rates else "it holds no samples")
    if detached and stored < data.size:
        warn(f"{data.name} is longer than its headers say, and is read to the end")
    rate = rates.pop()
    return Capture(
        data, datatype, segments, skip, 1, rate if rate > 1 else 0.0, source="its File Meta Sink header"
    )
