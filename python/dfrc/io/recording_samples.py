"""The complex sample types of SigMF, and their conversion to complex64."""

import re
from dataclasses import dataclass

import numpy as np

from ..dsp.checks import InputError

#: The sample type that the ending of a raw file's name stands for.
RAW_SUFFIXES = {
    ".cf32": "cf32",
    ".fc32": "cf32",
    ".cfile": "cf32",
    ".cf64": "cf64",
    ".ci16": "ci16",
    ".cs16": "ci16",
    ".sc16": "ci16",
    ".ci8": "ci8",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
_DATATYPE = re.compile(r"([cr])(f32|f64|i24(?!_be)|[iu]32|[iu]16|[iu]8)(_le|_be)?")


@dataclass(frozen=True)
class SampleType:
    """How one complex sample is stored: I, then Q, each as a ``component``."""

    component: np.dtype

    @classmethod
    def parse(cls, datatype: str) -> "SampleType":
        """Read a SigMF name such as ``ci16_le``. With no byte order it is little-endian."""
        name = datatype.strip().lower()
        match = _DATATYPE.fullmatch(RAW_SUFFIXES.get(f".{name}", name))
        if not match:
            raise InputError(
                f"unknown sample type {datatype!r}: the types are cf32, cf64, ci32, ci16, ci8, cu32, cu16 "
                "and cu8, with _le or _be for the byte order"
            )
        domain, number, order = match.groups()
        if domain == "r":
            raise InputError(f"the samples are real-valued ({name}), but complex (I/Q) samples are needed")
        if number == "i24":  # WAV's own
            return cls(np.dtype("V3"))
        return cls(np.dtype(f"{'>' if order == '_be' else '<'}{number[0]}{int(number[1:]) // 8}"))

    @property
    def size(self) -> int:
        """Bytes in one sample."""
        return 2 * self.component.itemsize

    def convert(self, components: np.ndarray, out: np.ndarray) -> None:
        """Fill ``out`` from n × 2 stored values. Integers are scaled to [−1, 1), as by the sigmf package."""
        values = out.view(np.float32).reshape(-1, 2)
        if self.component.kind == "V":
            padded = np.zeros((len(components), 2, 4), np.uint8)
            padded[..., 1:] = np.ascontiguousarray(components).view(np.uint8).reshape(-1, 2, 3)
            values[...] = padded.view("<i4")[..., 0] * np.float32(2.0**-31)
            return
        with np.errstate(over="ignore", invalid="ignore"):  # NaN and infinity invalidate their CPI later
            values[...] = components
        if self.component.kind != "f":
            full_scale = np.float32(2.0 ** (8 * self.component.itemsize - 1))
            if self.component.kind == "u":
                values -= full_scale
            values *= 1 / full_scale
