"""Find the timing and carrier offset of a pulse train whose symbols are unknown.

The power, folded at the PRI, says cheaply whether there are pulses and roughly where. Only then are
all K matched filters tried at every delay and carrier offset.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..banks.bank import Bank
from ..checks import InputError
from .excision import Excisor
from .rake import noise_peak
from .windowing import row_energy

#: The pulses that one search looks at.
SPAN_PULSES = 32

# Thresholds, in standard deviations of noise.
_FOLD_THRESHOLD = 3.5
_MATCH_THRESHOLD = 4.0
_PEAK_DEVIATION = math.pi / math.sqrt(6)  # of the largest of many exponential variables
_MAX_CELLS = 2**26
# The matched search is rationed, so that pulses of another bank cannot make the receiver crawl:
# this many FFT points are earned per sample searched, and a few searches can be saved up.
_POINTS_PER_SAMPLE = 40
_SAVED_SEARCHES = 6


class Fix(NamedTuple):
    """Where a pulse train was found."""

    time: float  # of its first pulse, in samples from the start of the search
    period: float  # in samples
    carrier_offset: float  # in cycles per sample


class Acquisition:
    """Searches `SPAN_PULSES` PRIs at a time. It reads ``margin`` samples beyond each end of them."""

    def __init__(self, bank: Bank, max_carrier_offset: float, max_clock_offset: float) -> None:
        self._pri, self._length = bank.pri, bank.pulse_length
        self._pulses = 16 if bank.num_symbols <= 32 else 8
        # With little or no gap between pulses, the power says nothing, and every delay is tried.
        self._has_gap = 4 * self._length <= 3 * self._pri
        drift = max_clock_offset * self._pri
        self._reach = (self._length if self._has_gap else self._pri) // 2 + math.ceil(drift * SPAN_PULSES)
        self._size = scipy.fft.next_fast_len(self._length + 2 * self._reach, real=True)
        bins = math.ceil(max_carrier_offset * self._size - 0.25)
        self._bins = np.arange(-bins, bins + 1)
        slopes = round(drift * self._pulses / bank.samples_per_chip)
        self._drifts = np.arange(-slopes, slopes + 1) * drift / (slopes + 0.5)
        if len(self._bins) * self._pulses * self._size > _MAX_CELLS:
            raise InputError(
                f"a pulse of {self._length} samples is too long to search over carrier offsets of "
                f"±{max_carrier_offset:g} cycles per sample: lower the largest carrier offset"
            )
        spectra = scipy.fft.fft(bank.waveforms, self._size)
        self._filters = (spectra.conj() / np.linalg.norm(spectra, axis=1, keepdims=True)).astype(np.complex64)
        self._excisor = Excisor(bank, scipy.fft.next_fast_len(max(self._size, 64), real=True))
        self.margin = self._excisor.margin + self._excisor.width + self._reach
        cost = self._filters.size * len(self._bins) * self._pulses
        self._income = _POINTS_PER_SAMPLE * SPAN_PULSES * self._pri / cost
        self._searches = float(_SAVED_SEARCHES)

    def search(self, samples: np.ndarray, start: int) -> Fix | None:
        """Look for pulses in the span from ``samples[start]``. They must be there from its beginning."""
        self._searches = min(self._searches + self._income, _SAVED_SEARCHES)
        rough = self._fold(samples, start) if self._has_gap else self._pri // 2
        if rough is None or self._searches < 1:
            return None
        self._searches -= 1
        starts = start + rough - self._reach + self._pri * np.arange(self._pulses)
        windows = self._excisor.clean(samples, starts)[:, : self._size]
        fix = self._best_cell(self._surfaces(windows))
        return fix and fix._replace(time=fix.time + rough - self._reach)

    def _fold(self, samples: np.ndarray, start: int) -> int | None:
        """The start of the pulse-long run with the most power, if it stands out in the span's first half."""
        span = SPAN_PULSES * self._pri
        starts = np.arange(start, start + span, self._excisor.width)
        frames = self._excisor.clean(samples, starts, band_limit=True).ravel()[:span].reshape(-1, self._pri)
        power = _unit_mean(frames.real**2 + frames.imag**2)
        runs = uniform_filter1d(power, self._length, mode="wrap", origin=-(self._length // 2))
        folded = runs.mean(axis=0)
        peak = int(folded.argmax())
        deviation = math.sqrt(runs.var(axis=0).mean() / SPAN_PULSES)
        early = runs[: self._pulses // 2, peak].mean() - runs[: self._pulses // 2].mean()
        excess = folded[peak] - folded.mean()
        return peak if excess > _FOLD_THRESHOLD * deviation and early > excess / 4 else None

    def _surfaces(self, windows: np.ndarray) -> np.ndarray:
        """Pulses × carrier offsets × delays: the largest of the K output powers, over their mean on noise."""
        spectra = scipy.fft.fft(windows, norm="ortho")
        spectra /= np.sqrt(np.maximum(row_energy(spectra), np.float32(1e-37)))[:, None]
        surfaces = np.empty((self._pulses, len(self._bins), 2 * self._reach + 1), np.float32)
        group = max(2**17 // self._filters.size, 1)
        for index, shift in enumerate(self._bins):
            shifted = np.roll(spectra, -shift, axis=1)
            for first in range(0, self._pulses, group):
                rows = slice(first, first + group)
                outputs = scipy.fft.ifft(shifted[rows, None] * self._filters, overwrite_x=True)
                surfaces[rows, index] = np.abs(outputs[..., : surfaces.shape[2]]).max(axis=1) ** 2
        scaled = _unit_mean(surfaces.reshape(self._pulses, -1)).reshape(surfaces.shape)
        return noise_peak(len(self._filters)) * scaled

    def _best_cell(self, surfaces: np.ndarray) -> Fix | None:
        """The best straight line through the pulses' surfaces, judged by the weaker of its two halves."""
        half = self._pulses // 2
        best_score = noise_peak(len(self._filters)) + _MATCH_THRESHOLD * _PEAK_DEVIATION / math.sqrt(half)
        best = None
        from_middle = np.arange(self._pulses) - (self._pulses - 1) / 2
        edge = round(self._drifts[-1] * from_middle[-1])
        shifted = sliding_window_view(surfaces, surfaces.shape[2] - 2 * edge, axis=2)
        for drift in self._drifts:
            lines = shifted[np.arange(self._pulses), :, edge + np.round(drift * from_middle).astype(int)]
            scores = np.minimum(lines[:half].mean(axis=0), lines[half:].mean(axis=0))
            if scores.max() > best_score:
                best_score = scores.max()
                index, delay = np.unravel_index(scores.argmax(), scores.shape)
                time = float(delay + edge + drift * from_middle[0])
                best = Fix(time, float(self._pri + drift), float(self._bins[index] / self._size))
        return best


def _unit_mean(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(rows.mean(axis=1, keepdims=True), np.float32(1e-37))
