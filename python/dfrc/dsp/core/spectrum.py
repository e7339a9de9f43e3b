"""Means and frequencies along a run of pulses."""

import functools

import numpy as np
import scipy.fft


@functools.lru_cache(64)
def hann(count: int) -> np.ndarray:
    """Weights for a mean that moving echoes do not disturb. Callers share them, and must not change them."""
    window = np.hanning(count + 2)[1:-1]
    return window / window.sum()


def median(values: np.ndarray) -> float:
    """The upper median of a short row, in a tenth of the time that NumPy's takes."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def peak_frequency(values: np.ndarray) -> float:
    """The frequency of the highest peak in their spectrum, in cycles per value."""
    size = 8 * scipy.fft.next_fast_len(len(values))
    spectrum = np.abs(scipy.fft.fft(values * hann(len(values)), size))
    peak = int(spectrum.argmax())
    low, top, high = spectrum.take([peak - 1, peak, peak + 1], mode="wrap")
    return float(((peak + (high - low) / (2 * (2 * top - low - high) + 1e-300)) / size + 0.5) % 1 - 0.5)


def doppler_distance(dopplers: np.ndarray | float, centre: float) -> np.ndarray:
    """How far each Doppler lies from ``centre`` on a map, whose two ends meet: from 0 to 0.5."""
    apart = np.subtract(dopplers, centre)
    return np.abs(apart - np.rint(apart))
