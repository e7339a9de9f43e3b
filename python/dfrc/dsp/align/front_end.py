"""What a receiver adds to its samples: a DC offset, and clipping."""

import functools
import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..banks.bank import Bank
from ..jit import kernel
from ..maps.doppler import slow_time_window

_SEGMENTS = 16  # of a frame, in the search for a quiet stretch
_MAX_PULSES = 64
_MIN_REGRESSION_PULSES = 16
_TINY = 1e-60
_MAGNITUDE = np.int32(0x7FFFFFFF)  # the bits of a float32 but its sign; they sort as the magnitudes do

_window = functools.lru_cache(maxsize=8)(slow_time_window)


@kernel
def _largest(bits: np.ndarray) -> int:
    largest = np.int32(0)
    for n in range(len(bits)):
        largest = max(largest, np.int32(bits[n] & _MAGNITUDE))
    return int(largest)


@kernel
def _count_from(bits: np.ndarray, low: np.int32) -> int:
    count = np.int32(0)
    for n in range(len(bits)):
        count = np.int32(count + (np.int32(bits[n] & _MAGNITUDE) >= low))
    return int(count)


def peak_level(samples: np.ndarray) -> float:
    """The largest |I| or |Q| of contiguous complex64 samples, or NaN if one of them is."""
    return float(np.int32(_largest(samples.view(np.int32))).view(np.float32))


def is_clipped(samples: np.ndarray) -> bool:
    """Whether I and Q pile up at exactly their largest value. That needs no knowledge of the full scale."""
    bits, peak = samples.view(np.int32), peak_level(samples)

    def count_from(level: float) -> int:
        return _count_from(bits, np.float32(level).view(np.int32))

    at_peak = count_from(peak)
    if at_peak < max(8, 2e-4 * len(bits)):
        return False
    # Noiseless pulses repeat their peak too, and so does weak noise in a few steps of the ADC.
    noisy = count_from(1e-9 * peak) > 0.4 * len(bits)
    return noisy and 0 < count_from(0.9 * peak) - at_peak < 50 * at_peak


def _from_quiet_range(frames: np.ndarray) -> tuple[complex, float]:
    """(offset, variance) from the stretches of the PRI that hold no echo."""
    pulses, pri = frames.shape
    width = max(pri // _SEGMENTS, 1)
    segments = (
        frames[:, pri % width :].reshape(pulses, -1, width).transpose(1, 0, 2).reshape(-1, pulses * width)
    )
    means = segments.mean(axis=1)
    parts = (segments - means[:, None]).view(np.float32)
    powers = np.einsum("ij,ij->i", parts, parts).astype(float) / (pulses * width)
    quiet = means[powers <= 3 * powers.min()]
    offset = complex(np.median(quiet.real), np.median(quiet.imag))
    if len(quiet) < 6:
        return offset, powers.min() / len(quiet) / 4
    return offset, 4 * float(np.median(np.abs(quiet - offset))) ** 2 / len(quiet)


def _from_symbols(frames: np.ndarray, sums: np.ndarray) -> tuple[complex, float]:
    """(offset, variance) when echoes fill the PRI. ``sums`` holds X(0) of each frame's waveform.

    R(0) / X(0) = C(0) + offset·PRI / X(0). The scene's C(0) is confined in Doppler, and the second term,
    which follows the symbols, is not: so it is fitted in the Doppler bins that the scene leaves free.
    """
    pulses, pri = frames.shape
    rows = np.stack([frames.sum(axis=1), np.full(pulses, pri)]) / sums
    if pulses < _MIN_REGRESSION_PULSES or np.ptp(np.abs(sums)) + np.ptp(sums.real) == 0:
        return 0j, math.inf
    seen, model = np.fft.fft((rows - rows.mean(axis=1, keepdims=True)) * _window("blackman-harris", pulses))
    offset, precision = 0j, _TINY
    for _ in range(3):
        weights = 1 / (np.abs(uniform_filter1d(np.abs(seen - offset * model) ** 2, 9, mode="wrap")) + _TINY)
        precision = weights @ np.abs(model) ** 2 + _TINY
        offset = weights @ (seen * model.conj()) / precision
    return offset, 8 / precision


class DcOffset:
    """Follows the receiver's DC offset.

    The samples' mean will not do: it holds the echoes' own mean, and subtracting that adds a constant which
    each filter answers differently. So ``value`` stays 0 until an offset stands clear of its uncertainty.
    """

    def __init__(self, bank: Bank) -> None:
        sums = bank.waveforms.sum(axis=1)
        least = 1e-3 * np.linalg.norm(bank.waveforms, axis=1)
        self._sums = np.where(np.abs(sums) < least, least, sums)
        self._mean, self._variance = 0j, math.inf

    @property
    def value(self) -> complex:
        return self._mean if abs(self._mean) ** 2 > 6 * self._variance else 0j

    def update(self, frames: np.ndarray, symbols: np.ndarray | None = None) -> None:
        """Learn from raw frames. They need be aligned only if their ``symbols`` are given."""
        estimates = [_from_quiet_range(frames[:_MAX_PULSES])]
        if symbols is not None:
            estimates.append(_from_symbols(frames, self._sums[symbols]))
        mean, variance = min(estimates, key=lambda estimate: estimate[1])
        variance += _TINY
        doubt = 1.2 * self._variance
        if doubt == math.inf or abs(mean - self._mean) ** 2 > 12 * (doubt + variance):  # it has jumped
            self._mean, self._variance = complex(mean), variance
        else:
            share = doubt / (doubt + variance)
            self._mean, self._variance = complex(self._mean + share * (mean - self._mean)), share * variance
