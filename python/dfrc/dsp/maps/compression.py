"""Pulse compression: each frame meets the filter of the waveform that it carries."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.fft import FftPlan, aligned_zeros
from ..jit import kernel

_BATCH_SAMPLES = 1 << 12  # a batch and its spectra stay close to the core
_UNITY = np.ones(1, np.complex64)


def filter_spectra(bank: Bank) -> np.ndarray:
    """The K filters' DFTs, advanced so that an echo peaks at its own delay.

    A circular bank's are one PRI long. A linear bank's are longer, so that no lag wraps into the frame.
    """
    if bank.circular:
        return np.fft.fft(np.roll(bank.filters, -bank.delay, axis=1))
    lags = np.arange(bank.filters.shape[1]) - bank.delay
    within = np.abs(lags) < bank.pri
    size = scipy.fft.next_fast_len(bank.pri + int(np.abs(lags[within]).max(initial=0)), real=True)
    taps = np.zeros((bank.num_symbols, size), complex)
    taps[:, lags[within]] = bank.filters[:, within]
    return np.fft.fft(taps)


@kernel
def multiply_rows(rows: np.ndarray, table: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    """out[m] = rows[m] · table[symbols[m]]"""
    for m in range(len(symbols)):
        row, weights, product = rows[m], table[symbols[m]], out[m]
        for n in range(len(row)):
            product[n] = row[n] * weights[n]


@kernel
def _compress(
    frames: np.ndarray,
    symbols: np.ndarray,
    gains: np.ndarray,
    filters: np.ndarray,
    buffers: tuple[np.ndarray, np.ndarray, np.ndarray],
    execute: Callable[[int], None],
    plans: tuple[int, int, int],
    out: np.ndarray,
) -> None:
    padded, transformed, filtered = buffers
    for first in range(0, len(frames), len(padded)):
        count = min(len(padded), len(frames) - first)
        for m in range(count):
            frame, row = frames[first + m], padded[m]
            for n in range(len(frame)):
                row[n] = frame[n]
        execute(plans[0])
        multiply_rows(transformed, filters, symbols[first : first + count], filtered)
        execute(plans[1])
        for m in range(count):
            row, profile, gain = transformed[m], out[first + m], gains[(first + m) % len(gains)]
            for n in range(frames.shape[1]):
                profile[n] = row[n] * gain
    if plans[2]:
        execute(plans[2])


class PulseCompressor:
    """Turns frames into range profiles, z_m[r] = (frame_m * h_k(m))[r + delay], in complex64.

    Frames never mix, so a bad sample spoils only its own. An instance belongs to one thread.
    """

    def __init__(self, bank: Bank) -> None:
        spectra = filter_spectra(bank)
        size = spectra.shape[1]
        self._spectra = (spectra / size).astype(np.complex64)
        padded, transformed, filtered = (
            aligned_zeros((max(1, _BATCH_SAMPLES // size), size)) for _ in range(3)
        )
        self._buffers = padded, transformed, filtered
        self._plans = FftPlan(padded, transformed), FftPlan(filtered, transformed, inverse=True)

    def __call__(
        self,
        frames: np.ndarray,
        symbols: np.ndarray,
        out: np.ndarray | None = None,
        gains: np.ndarray = _UNITY,
        then: FftPlan | None = None,
    ) -> np.ndarray:
        """Compress ``frames`` (pulses × PRI, complex64). ``symbols`` must have passed `as_symbols`.

        Each profile is multiplied by its pulse's entry in ``gains``. ``out`` may have longer rows.
        ``then`` is a transform to run afterwards, without taking the GIL in between.
        """
        if out is None:
            out = np.empty(frames.shape, np.complex64)
        forward, inverse = self._plans
        plans = forward.handle, inverse.handle, then.handle if then else 0
        _compress(frames, symbols, gains, self._spectra, self._buffers, forward.execute, plans, out)
        return out
