"""Read numeric arrays from untrusted MATLAB files, up to -v7, with no more memory than a bank can need.

SciPy reads version 4. Version 5 is read here, because SciPy crashes the process on a damaged type, and gives
up on a workspace that holds an object. Damage raises many kinds of error: see `errors.as_damage`.
"""

import functools
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from ..dsp.banks.filter_plan import MAX_BANK_VALUES
from ..dsp.checks import InputError
from .arrays import MAX_ARRAY_BYTES
from .text import quoted

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_STRUCT, _NUMERIC = 2, range(6, 16)  # classes of array
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_HEADER_BYTES, _MAX_VARIABLE_BYTES = 1 << 12, 2 * MAX_ARRAY_BYTES
_MAX_DEPTH = 8  # of structs within structs


class Variable(NamedTuple):
    name: str  # a struct's field is struct.field
    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], np.ndarray]


class _Header(NamedTuple):
    kind: int  # MATLAB's class
    flags: int
    shape: tuple[int, ...]
    name: str
    rest: Iterator[tuple[int, memoryview]]  # the elements that follow


def read_matlab(file: IO[bytes], wanted: str) -> np.ndarray:
    """The variable called ``wanted``, or else the only numeric array."""
    arrays = _variables(file, in_structs=False)
    found = [arrays[wanted]] if wanted in arrays else _not_scalars(arrays)
    return _load(_only(found, f"name the right one '{wanted}'", "cell arrays and structs"))


def read_matlab_samples(file: IO[bytes], wanted: str | None) -> tuple[np.ndarray, float]:
    """The array called ``wanted``, or else the only one, or the only complex one; and ``fs``, or 0.

    Structs are opened only if the samples are not outside them.
    """
    arrays = _variables(file, in_structs=False)
    if (wanted not in arrays) if wanted else not _not_scalars(arrays):
        arrays |= _variables(file, in_structs=True)
    if wanted and wanted not in arrays:
        raise InputError(f"it has no {quoted(wanted)}, but {', '.join(map(quoted, list(arrays)[:8]))}")
    found = [arrays[wanted]] if wanted else _not_scalars(arrays)
    samples = _only(
        [each for each in found if each.is_complex] or found, "choose one with --variable", "cells"
    )
    scalars = {each.name.lower(): each for each in reversed(arrays.values()) if each.shape == (1, 1)}
    rate = scalars.get(f"{samples.name.rpartition('.')[0]}.fs".lower()) or scalars.get("fs")
    return _load(samples), float(rate.load().real.item()) if rate else 0.0


def _not_scalars(arrays: dict[str, Variable]) -> list[Variable]:
    return [each for each in arrays.values() if math.prod(each.shape) > 1]


def _only(found: list[Variable], advice: str, unread: str) -> Variable:
    if not found:
        raise InputError(f"it holds no numeric array ({unread} are not read)")
    if len(found) > 1:
        raise InputError(
            f"it holds several arrays ({', '.join(quoted(v.name) for v in found[:5])}): {advice}"
        )
    return found[0]


def _load(variable: Variable) -> np.ndarray:
    if math.prod(variable.shape) > MAX_BANK_VALUES:
        raise InputError(f"the array is too large: the limit is {MAX_BANK_VALUES} values")
    return variable.load()


def _variables(file: IO[bytes], in_structs: bool) -> dict[str, Variable]:
    """The numeric arrays that stand alone, or those that are fields of structs."""
    file.seek(0)
    start = file.read(128)
    if start.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 format is not supported: save the file with -v7")
    if 0 in start[:4]:  # the mark of version 4, which has no structs
        return {} if in_structs else _version_4_variables(file)
    order = {b"IM": "<", b"MI": ">"}[start[126:]]
    found: list[Variable] = []
    position, end = 128, file.seek(0, os.SEEK_END)
    while position < end:
        body = functools.partial(_read_body, file, position, order)
        header = _header(body(_HEADER_BYTES), order)
        if in_structs and header.kind == _STRUCT:
            found += _fields(_header(body(_MAX_VARIABLE_BYTES), order), header.name, order)
        elif (
            not in_structs and _is_numeric(header) and header.name
        ):  # objects keep their data in a nameless one
            found.append(_variable(header, header.name, functools.partial(body, _MAX_VARIABLE_BYTES), order))
        file.seek(position)
        position += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    return {variable.name: variable for variable in found}


def _version_4_variables(file: IO[bytes]) -> dict[str, Variable]:
    import scipy.io

    def load(name: str) -> np.ndarray:
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    file.seek(0)
    return {
        name: Variable(name, tuple(map(int, shape)), False, functools.partial(load, name))
        for name, shape, kind in scipy.io.whosmat(file)
        if kind == "double"
    }


def _read_body(file: IO[bytes], position: int, order: str, most: int) -> memoryview:
    """Up to ``most`` bytes of the variable at ``position``, after its tag."""
    file.seek(position)
    kind, size = struct.unpack(f"{order}II", file.read(8))
    body = file.read(min(size, most))
    if kind == _COMPRESSED:
        return memoryview(zlib.decompressobj().decompress(body, most))[8:]
    return memoryview(body)


def _header(body: memoryview, order: str) -> _Header:
    """Only a numeric array or a struct is read past its class: an object's header has another form."""
    elements = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(elements)[1])[0] if len(body) else 0
    if flags & 0xFF not in (_STRUCT, *_NUMERIC):
        return _Header(flags & 0xFF, flags, (), "", elements)
    shape = tuple(np.frombuffer(next(elements)[1], f"{order}i4").tolist())
    return _Header(flags & 0xFF, flags, shape, bytes(next(elements)[1]).decode("latin-1"), elements)


def _is_numeric(header: _Header) -> bool:
    return header.kind in _NUMERIC and not header.flags & _LOGICAL_FLAG


def _variable(header: _Header, name: str, body: Callable[[], memoryview], order: str) -> Variable:
    is_complex = bool(header.flags & _COMPLEX_FLAG)

    def load() -> np.ndarray:
        elements = _header(body(), order).rest
        kind, content = next(elements)
        values = np.frombuffer(content, order + _NUMBER_TYPES[kind]).reshape(header.shape, order="F")
        if is_complex:
            kind, content = next(elements)
            values = values.astype(complex)
            values.imag = np.frombuffer(content, order + _NUMBER_TYPES[kind]).reshape(header.shape, order="F")
        return values

    return Variable(name, header.shape, is_complex, load)


def _fields(header: _Header, name: str, order: str) -> list[Variable]:
    """The numeric arrays in a struct, and in the structs within it. An array of structs is not read."""
    if math.prod(header.shape) != 1 or name.count(".") >= _MAX_DEPTH:
        return []
    width, names = struct.unpack(f"{order}i", next(header.rest)[1])[0], bytes(next(header.rest)[1])
    found = []
    for start in range(0, len(names), width):
        path = f"{name}.{names[start : start + width].partition(bytes(1))[0].decode('latin-1')}"
        body = next(header.rest)[1]
        field = _header(body, order)
        if field.kind == _STRUCT:
            found += _fields(field, path, order)
        elif _is_numeric(field):
            found.append(_variable(field, path, body.toreadonly, order))  # its body is at hand already
    return found


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each data element. Each starts on 8 bytes, and a small one shares its tag's."""
    at = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", body, at)
        start = at + 8
        if kind >> 16:
            kind, size, start = kind & 0xFFFF, kind >> 16, at + 4
        yield kind, body[start : start + size]
        at = -(-(start + size) // 8) * 8
