"""Pulse compression: each frame meets the filter of the waveform that it carries."""

import numpy as np
import scipy.fft

from .bank import Bank
from .fft import FftPlan, aligned_zeros
from .jit import kernel

_BATCH_SAMPLES = 1 << 15  # a batch and its spectra stay in the level 2 cache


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


class PulseCompressor:
    """Turns frames into range profiles, z_m[r] = (frame_m * h_k(m))[r + delay], in complex64.

    Frames never mix, so a bad sample spoils only its own. An instance belongs to one thread.
    """

    def __init__(self, bank: Bank) -> None:
        spectra = filter_spectra(bank)
        size = spectra.shape[1]
        self._pri = bank.pri
        self._spectra = (spectra / size).astype(np.complex64)
        most = int(np.clip(_BATCH_SAMPLES // size // 8 * 8, 2, 256))
        buffers = [aligned_zeros((most, size)) for _ in range(3)]
        self._plans = [  # the smaller batches take what is left over
            (
                FftPlan(buffers[0][:rows], buffers[1][:rows]),
                FftPlan(buffers[2][:rows], buffers[1][:rows], inverse=True),
            )
            for rows in sorted({most, min(most, 6), 1}, reverse=True)
        ]

    def __call__(self, frames: np.ndarray, symbols: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Compress ``frames`` (pulses × PRI). ``symbols`` must have passed `as_symbols`."""
        if out is None:
            out = np.empty(frames.shape, np.complex64)
        done = 0
        for forward, inverse in self._plans:
            rows, size = forward.source.shape
            while len(frames) - done >= rows:
                batch, done = slice(done, done + rows), done + rows
                if size == self._pri:
                    multiply_rows(forward(frames[batch]), self._spectra, symbols[batch], inverse.source)
                    inverse(target=out[batch])
                else:
                    forward.source[:, : self._pri] = frames[batch]
                    multiply_rows(forward(), self._spectra, symbols[batch], inverse.source)
                    out[batch] = inverse()[:, : self._pri]
        return out
