"""Read NumPy arrays from untrusted files: no pickles, and no more memory than a bank can need."""

import math
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..dsp.banks.filter_plan import MAX_BANK_VALUES
from ..dsp.checks import InputError

MAX_ARRAY_BYTES = 16 * MAX_BANK_VALUES


def read_npy_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    """(shape, whether it is in Fortran order, type). The values follow."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled Python objects, which are never loaded: save plain numbers")
    return shape, by_columns, dtype


def read_npy(file: IO[bytes], name: str) -> np.ndarray:
    """Read one array in .npy format from a seekable file, after checking the size that its header claims."""
    start = file.tell()
    shape, _, dtype = read_npy_header(file, name)
    if math.prod(shape) > MAX_BANK_VALUES or math.prod(shape) * dtype.itemsize > MAX_ARRAY_BYTES:
        raise InputError(
            f"{name} is too large: its shape is {shape}, and the limit is {MAX_BANK_VALUES} values"
        )
    file.seek(start)
    return npy.read_array(file, allow_pickle=False)
