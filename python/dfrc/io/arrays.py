"""Read NumPy and MATLAB arrays from untrusted files: no pickles, and no more memory than a bank can need."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..dsp.banks.filter_plan import MAX_BANK_VALUES
from ..dsp.checks import InputError
from .text import quoted

MAX_ARRAY_BYTES = 16 * MAX_BANK_VALUES

# Of MATLAB files, which are read up to -v7.
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+")
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_MAX_VARIABLE_BYTES = 2 * MAX_ARRAY_BYTES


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


def _numeric_variables(file: IO[bytes]) -> dict[str, tuple[int, tuple[int, ...]]]:
    """Each one's place in the file, and its shape."""
    import scipy.io

    file.seek(0)
    if file.read(10) == b"MATLAB 7.3":
        raise InputError("MATLAB's -v7.3 format is not supported: save the file with -v7")
    file.seek(0)
    return {
        name: (index, shape)
        for index, (name, shape, kind) in enumerate(scipy.io.whosmat(file))
        if _NUMERIC_CLASS.fullmatch(kind)
    }


def read_matlab_scalar(file: IO[bytes], name: str) -> float | None:
    """The number with that name in any letter case, if there is one."""
    found = [n for n, (_, shape) in _numeric_variables(file).items() if (n.lower(), shape) == (name, (1, 1))]
    return float(read_matlab(file, found[0]).real.item()) if found else None


def read_matlab(file: IO[bytes], wanted: str | None, advice: str = "", strict: bool = False) -> np.ndarray:
    """The variable called ``wanted``, or else the only numeric array. Damage raises many kinds of error.

    With ``strict``, a ``wanted`` that is not there is an error. ``advice`` says how to choose among several.
    """
    import scipy.io

    arrays = _numeric_variables(file)
    if strict and wanted and wanted not in arrays:
        raise InputError(f"it has no {quoted(wanted)}, but {', '.join(map(quoted, list(arrays)[:8]))}")
    names = [wanted] if wanted in arrays else [name for name in arrays if math.prod(arrays[name][1]) > 1]
    if not names:
        raise InputError("it holds no numeric array (cell arrays and structs are not read)")
    if len(names) > 1:
        listed = ", ".join(map(quoted, names[:5]))
        raise InputError(
            f"it holds several arrays ({listed}): " + (advice or f"name the right one '{wanted}'")
        )
    index, shape = arrays[names[0]]
    if math.prod(map(int, shape)) > MAX_BANK_VALUES:
        raise InputError(f"the array is too large: the limit is {MAX_BANK_VALUES} values")
    file.seek(0)
    if 0 in file.read(4):  # the mark of version 4
        return scipy.io.loadmat(file, variable_names=names)[names[0]]
    return _read_version_5(file, index).reshape(shape, order="F")


def _read_version_5(file: IO[bytes], index: int) -> np.ndarray:
    """The values of the file's variable ``index``. SciPy's reader crashes the process on a damaged type."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    size = 0
    for _ in range(index + 1):
        file.seek(file.tell() + size)
        kind, size = struct.unpack(f"{order}II", file.read(8))
    body = file.read(min(size, _MAX_VARIABLE_BYTES))
    if kind == _COMPRESSED:
        body = zlib.decompressobj().decompress(body, _MAX_VARIABLE_BYTES)[8:]
    elements = _elements(body, order)
    flags, _shape, _name, real = (next(elements) for _ in range(4))
    values = np.frombuffer(real[1], order + _NUMBER_TYPES[real[0]])
    if not struct.unpack_from(f"{order}I", flags[1])[0] & _COMPLEX_FLAG:
        return values
    kind, imaginary = next(elements)
    joined = values.astype(complex)
    joined.imag = np.frombuffer(imaginary, order + _NUMBER_TYPES[kind]).reshape(values.shape)
    return joined


def _elements(body: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and bytes of each data element. Each starts on 8 bytes, and a small one shares its tag's."""
    at = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", body, at)
        start = at + 8
        if kind >> 16:
            kind, size, start = kind & 0xFFFF, kind >> 16, at + 4
        yield kind, body[start : start + size]
        at = -(-(start + size) // 8) * 8
