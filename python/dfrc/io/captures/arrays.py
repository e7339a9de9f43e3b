"""Samples saved from NumPy or MATLAB."""

import math
from dataclasses import replace

import numpy as np

from ...dsp.checks import InputError
from ..arrays import read_npy, read_npy_header
from ..errors import as_damage
from ..matlab import read_matlab_samples
from ..recording_files import Member
from .capture import Capture, datatype_of, matrix_shape


@as_damage("the .npy file is cut short or damaged")
def read_numpy(file: Member) -> Capture:
    """An array in C order is streamed. Any other is read into memory."""
    with open(file.name, "rb") as stream:
        shape, by_columns, dtype = read_npy_header(stream, "it")
        start, size, matrix = stream.tell(), math.prod(shape) * dtype.itemsize, matrix_shape(shape, dtype)
        if not 0 <= size <= file.size - start:
            raise InputError(
                f"it is cut short: it should have {size} bytes of samples, and has {file.size - start}"
            )
        if by_columns and sum(length > 1 for length in shape) > 1:
            stream.seek(0)
            return Capture.of_array(file.name, read_npy(stream, "an array in Fortran order"))
    return Capture(
        file, datatype_of(dtype), [{"core:header_bytes": start}], file.size - start - size, shape=matrix
    )


@as_damage("the MATLAB file is cut short or damaged")
def read_mat(file: Member, variable: str | None) -> Capture:
    with open(file.name, "rb") as stream:
        array, rate = read_matlab_samples(stream, variable)
    if array.dtype.kind != "c":  # MATLAB stores whole doubles as small integers, which are not to be scaled
        array = array.astype(np.float32)
    return replace(Capture.of_array(file.name, array, rate), source="its variable fs")
