"""The link's error correction: interleaved Reed-Solomon (255, 223) codewords, through ``reedsolo``."""

import functools
from typing import Any

import numpy as np

from ..checks import InputError

PARITY_BYTES = 32
_DATA_BYTES = 255 - PARITY_BYTES
# Erasing the least reliable bytes mends more than 16, but leaves less parity to find the others with.
_ERASURE_COUNTS = (0, 12, 20, 26)


@functools.cache
def codec() -> Any:
    """The ``reedsolo`` codec. Raises `InputError` if that package is absent."""
    try:
        import reedsolo
    except ImportError:
        raise InputError("error correction needs the reedsolo package: pip install reedsolo") from None
    return reedsolo.RSCodec(PARITY_BYTES, fcr=0, prim=0x11D, generator=2)


def parity_length(data_length: int) -> int:
    return PARITY_BYTES * -(-data_length // _DATA_BYTES)


def parity(data: bytes) -> bytes:
    """The parity of ``data``. Of n codewords, the i-th holds ``data[i::n]`` and ``parity[i::n]``."""
    result = bytearray(parity_length(len(data)))
    depth = len(result) // PARITY_BYTES
    for i in range(depth):
        result[i::depth] = codec().encode(data[i::depth])[-PARITY_BYTES:]
    return bytes(result)


def correct(received: bytes, data_length: int, reliability: np.ndarray) -> bytes | None:
    """Return the data of ``received`` (data, then parity), or None if it is beyond repair.

    ``reliability`` ranks the received bytes. The result can be wrong, so check it with a CRC.
    """
    depth = parity_length(data_length) // PARITY_BYTES
    values = np.frombuffer(received, np.uint8)
    data = bytearray(data_length)
    for i in range(depth):
        places = np.r_[i:data_length:depth, data_length + i : len(received) : depth]
        mended = _decode(values[places].tobytes(), np.argsort(reliability[places], kind="stable"))
        if mended is None:
            return None
        data[i::depth] = mended
    return bytes(data)


def _decode(codeword: bytes, worst_first: np.ndarray) -> bytearray | None:
    decoder = codec()
    from reedsolo import ReedSolomonError

    for count in _ERASURE_COUNTS:
        try:
            return decoder.decode(codeword, erase_pos=worst_first[:count].tolist())[0]
        except ReedSolomonError:
            continue
    return None
