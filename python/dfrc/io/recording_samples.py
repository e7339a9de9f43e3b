"""The complex sample types of SigMF, and their conversion to complex64."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..dsp.checks import InputError
from ..dsp.jit import kernel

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
_UHD_NAMES = {"short": "ci16", "float": "cf32", "double": "cf64"}  # as rx_samples_to_file has them
_DATATYPE = re.compile(r"([cr])(f32|f64|i24(?!_be)|[iu]32|[iu]16|[iu]8)(_le|_be)?")


@dataclass(frozen=True)
class SampleType:
    """How one complex sample is stored: I, then Q, each as a ``component``."""

    component: np.dtype
    spare_bits: int = field(default=0, compare=False)  # that an integer leaves unused at its top

    @classmethod
    def parse(cls, datatype: str) -> "SampleType":
        """Read a SigMF name such as ``ci16_le``. With no byte order it is little-endian."""
        name = datatype.strip().lower()
        if name == "ci24in32":  # SDRangel's own
            return cls(np.dtype("<i4"), spare_bits=8)
        match = _DATATYPE.fullmatch(RAW_SUFFIXES.get(f".{name}") or _UHD_NAMES.get(name, name))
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

    def convert(self, stored: np.ndarray, channel: int, out: np.ndarray) -> None:
        """Fill ``out`` from one channel of the ``stored`` bytes. Integers are scaled to [−1, 1)."""
        pairs = stored.view(f"u{self.size}" if self.size in (2, 4, 8) else f"V{self.size}")
        own = pairs[channel :: len(pairs) // len(out)]
        if self.component == np.float32:
            out.view(pairs.dtype)[...] = own
            return
        components = np.ascontiguousarray(own).view(self.component)
        values, kind = out.view(np.float32), self.component.kind
        if kind == "V":
            padded = np.zeros((len(components), 4), np.uint8)
            padded[:, 1:] = components.view(np.uint8).reshape(-1, 3)
            components = padded.view("<i4").ravel()
        if kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):  # NaN and infinity invalidate their CPI later
                values[...] = components
        else:
            native = components.astype(components.dtype.newbyteorder("="), copy=False)
            step = 2.0 ** (1 + self.spare_bits - 8 * native.itemsize)
            _scale(native, np.float32(step), np.float32(kind == "u"), values)


@kernel
def _scale(components: np.ndarray, step: np.float32, middle: np.float32, out: np.ndarray) -> None:
    """out = components·step − middle"""
    for n in range(len(out)):
        out[n] = np.float32(components[n]) * step - middle
