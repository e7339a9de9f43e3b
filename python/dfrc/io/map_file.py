"""Range-Doppler maps as a float32 ``.npy`` file, CPI × Doppler × range, written as they come."""

import contextlib
import os
import struct
from collections.abc import Callable, Iterator

import numpy as np

from .atomic import atomic_write

_HEADER_BYTES = 128  # fixed, so that the header can be written again once the count is known


def _header(shape: tuple[int, int, int]) -> bytes:
    magic = np.lib.format.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - 10)
    fields = repr({"descr": "<f4", "fortran_order": False, "shape": shape})
    return (magic + fields.encode()).ljust(_HEADER_BYTES - 1) + b"\n"


@contextlib.contextmanager
def write_maps(
    path: str | os.PathLike[str], rows: int, columns: int
) -> Iterator[Callable[[np.ndarray], object]]:
    """Yield a function that appends cells. The file appears, with its whole maps, when the block ends."""
    with atomic_write(path) as file:
        file.seek(_HEADER_BYTES)
        yield lambda cells: file.write(np.ascontiguousarray(cells, "<f4").data)
        count = (file.tell() - _HEADER_BYTES) // (4 * rows * columns)
        file.seek(0)
        file.write(_header((count, rows, columns)))
