"""The bank: the waveforms, filters and PRI that transmitter and receiver share."""

from dataclasses import dataclass

import numpy as np

MAX_SYMBOLS = 256  # a symbol travels as one byte


@dataclass(frozen=True, eq=False)
class Bank:
    """K waveforms and the K filters that compress them. Immutable."""

    waveforms: np.ndarray  # K × L, complex128
    filters: np.ndarray  # K × Lf, complex128, applied by convolution
    circular: bool  # if true, Lf is the PRI and the convolution wraps
    delay: int  # index of the response's peak
    pri: int
    filter_name: str = "custom"
    samples_per_chip: int = 1

    @property
    def num_symbols(self) -> int:
        return self.waveforms.shape[0]

    @property
    def pulse_length(self) -> int:
        return self.waveforms.shape[1]
