"""The analogue part of a modelled radio: filters, and what happens between them at several times the rate."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin

from ..dsp.core.interpolation import HALF_TAPS

OVERSAMPLING = 3  # third-order products reach 1.5 times the sample rate, and so do not alias

_BATCH_SAMPLES = 1 << 14
_KAISER_BETA = 6.0  # a stop band about 63 dB down
_HALF_LENGTH_CYCLES = 5.5  # of the cutoff frequency. It sets how steep the filter's edge is
_DROOP_DB = 0.9  # at the cutoff, besides the edge's 6 dB

# It takes and returns branches: row p holds the signal p / OVERSAMPLING of a sample after each sample.
Stage = Callable[[np.ndarray], np.ndarray]


def low_pass(cutoff_hz: float | None, sample_rate_hz: float) -> np.ndarray:
    """Symmetric taps at the oversampled rate: a sharp edge, times the gentle droop of an analogue stage.

    Their delay is a whole number of samples. With no cutoff, they are flat almost to the band's edge.
    """
    window = ("kaiser", _KAISER_BETA)
    if cutoff_hz is None:
        return firwin(2 * HALF_TAPS * OVERSAMPLING + 1, 0.5, window=window, fs=OVERSAMPLING)
    cutoff = cutoff_hz / sample_rate_hz
    half = round(_HALF_LENGTH_CYCLES / cutoff) * OVERSAMPLING
    edge = firwin(2 * half - 1, cutoff, window=window, fs=OVERSAMPLING)
    # The taps (s, 1 − 2s, s) have the response 1 − 4s·sin²(πf).
    side = (1 - 10 ** (-_DROOP_DB / 20)) / (2 * math.sin(math.pi * cutoff / OVERSAMPLING)) ** 2
    return np.convolve(edge, [side, 1 - 2 * side, side])


class _Branches:
    """A polyphase filter. It makes a row of output from one stream for each row of ``taps``, or the reverse.

    This is overlap-save. Keeping the taps' spectra makes it much quicker than SciPy's `oaconvolve`.
    """

    def __init__(self, taps: np.ndarray, *, merge: bool) -> None:
        self._merge, self._overlap = merge, taps.shape[1] - 1
        self._size = 16 << self._overlap.bit_length()
        self._spectra = scipy.fft.fft(taps, self._size).astype(np.complex64)[:, None]
        self._past = np.zeros((len(taps) if merge else 1, self._overlap), np.complex64)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        (rows, count), hop = samples.shape, self._size - self._overlap
        joined = np.concatenate([self._past, samples, np.zeros((rows, -count % hop), np.complex64)], axis=1)
        self._past = joined[:, count : count + self._overlap]
        spectra = scipy.fft.fft(sliding_window_view(joined, self._size, axis=1)[:, ::hop]) * self._spectra
        blocks = scipy.fft.ifft(
            spectra.sum(axis=0, keepdims=True) if self._merge else spectra, overwrite_x=True
        )
        return blocks[..., self._overlap :].reshape(len(blocks), -1)[:, :count]


class Analogue:
    """The filter ``up``, the ``stages`` and the filter ``down``, less the filters' delay.

    Output n belongs to input n, so it holds the last few back.
    """

    def __init__(self, up: np.ndarray, stages: Sequence[Stage], down: np.ndarray) -> None:
        self._early = (len(up) // 2 + len(down) // 2) // OVERSAMPLING  # outputs still to be dropped
        spare = OVERSAMPLING - 1
        self._up = _Branches(OVERSAMPLING * np.pad(up, (0, spare)).reshape(-1, OVERSAMPLING).T, merge=False)
        self._down = _Branches(np.pad(down, (spare, 0)).reshape(-1, OVERSAMPLING).T[::-1], merge=True)
        self._stages = stages

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        parts = [np.zeros(0, np.complex64)]
        for start in range(0, len(samples), _BATCH_SAMPLES):
            branches = self._up(samples[None, start : start + _BATCH_SAMPLES])
            for stage in self._stages:
                branches = stage(branches)
            parts.append(self._down(branches)[0])
        early, self._early = self._early, max(self._early - len(samples), 0)
        return np.concatenate(parts)[early:]
