"""What a reader finds in a file."""

import io
from dataclasses import dataclass, field

import numpy as np

from ...dsp.checks import InputError
from ..recording_files import Member
from ..recording_metadata import Fields


@dataclass
class Capture:
    """The samples lie in ``data``, as ``segments`` says: each is a SigMF capture. 0 is an unknown rate."""

    data: Member
    datatype: str
    segments: list[Fields] = field(default_factory=lambda: [{}])
    trailing_bytes: int = 0
    channels: int = 1
    sample_rate_hz: float = 0.0
    shape: tuple[int, ...] = ()  # of a matrix, whose rows are read one after another
    source: str = ""  # of the rate and the carrier, for the user
    carrier_caveat: str = ""

    def __post_init__(self) -> None:
        if not 0 <= self.sample_rate_hz < 1e12:
            raise InputError(f"its sample rate is {self.sample_rate_hz:g}")

    @classmethod
    def of_array(cls, name: str, array: np.ndarray, sample_rate_hz: float = 0.0) -> "Capture":
        """From complex values, or from real ones in two columns."""
        shape = matrix_shape(array.shape, array.dtype)
        if array.dtype.kind == "c":
            with np.errstate(over="ignore"):
                array = array.astype(np.complex64)
        content = array.tobytes()
        member = Member(name, io.BytesIO(content), len(content))
        return cls(member, datatype_of(array.dtype), sample_rate_hz=sample_rate_hz, shape=shape)

    @property
    def metadata(self) -> Fields:
        fields = {
            "core:datatype": self.datatype,
            "core:num_channels": self.channels,
            "core:sample_rate": self.sample_rate_hz,
            "core:trailing_bytes": self.trailing_bytes,
        }
        return {"global": fields, "captures": self.segments, "annotations": []}


def datatype_of(dtype: np.dtype) -> str:
    """The SigMF name for complex values, or for pairs of real ones."""
    bits = dtype.itemsize * (4 if dtype.kind == "c" else 8)
    return f"c{'f' if dtype.kind == 'c' else dtype.kind}{bits}{'_be' if dtype.str[0] == '>' else '_le'}"


def matrix_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
    """The shape of an array's samples if they are a matrix, and () for a vector."""
    if dtype.kind in "fiu" and len(shape) > 1 and shape[-1] == 2:
        shape = shape[:-1]
    elif dtype.kind != "c":
        raise InputError(
            f"it holds {dtype.name} of shape {shape}: save complex samples, or I and Q as two columns"
        )
    shape = tuple(length for length in shape if length != 1)
    if len(shape) > 2:
        raise InputError(
            f"its samples have the shape {shape}: save a vector, channels × samples, or pulses × PRI"
        )
    return shape if len(shape) == 2 else ()
