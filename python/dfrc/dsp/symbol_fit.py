"""Does a list of symbols fit aligned frames? With the right one, the echoes gather in few cells of a map."""

import numpy as np

from .banks.bank import Bank
from .maps.doppler import power

PULSES = 128  # that are worth looking at
_MAX_SHIFT, _SHUFFLES = 4, 4
_SIGMAS = 15  # of white noise's sharpness. The filters colour it, which widens that a few times
_CLEARLY = 3.0


def _sharpness(bank: Bank, spectra: np.ndarray, symbols: np.ndarray) -> float:
    """By how many standard deviations the map's fourth moment exceeds that of noise."""
    used, index = np.unique(symbols, return_inverse=True)
    matched = np.fft.fft(bank.waveforms[used], bank.pri).conj()[index]
    cells = power(np.fft.fft(np.fft.ifft(spectra * matched), axis=0))
    return float((np.mean(cells**2) / (np.mean(cells) ** 2 + 1e-300) - 2) * np.sqrt(cells.size / 4))


def find_shift(bank: Bank, frames: np.ndarray, symbols: np.ndarray) -> int | None:
    """How many symbols too many the list has at its start: 0 if it fits, or if the echoes cannot tell.

    None says that there are echoes, and that they fit a shuffled list about as well.
    """
    if len(frames) < 6 * _MAX_SHIFT or not np.isfinite(frames).all():
        return 0
    pulses = np.arange(_MAX_SHIFT, len(frames) - _MAX_SHIFT)
    spectra = np.fft.fft(frames[pulses] - frames.mean())
    shifts = {s: _sharpness(bank, spectra, symbols[pulses + s]) for s in range(-_MAX_SHIFT, _MAX_SHIFT + 1)}
    best, *others = sorted(shifts, key=lambda shift: -shifts[shift])
    if shifts[best] > _CLEARLY * max(shifts[others[0]], 0) + _SIGMAS:
        return best
    # A list that repeats fits many shifts, and waveforms that are alike fit any list.
    given = symbols[pulses]
    ideal, rng = np.fft.fft(bank.waveforms[given], bank.pri), np.random.default_rng(0)
    lists = [rng.permutation(given) for _ in range(_SHUFFLES)]
    telling = _sharpness(bank, ideal, given) > 2 * _CLEARLY * max(_sharpness(bank, ideal, s) for s in lists)
    chance = max(_sharpness(bank, spectra, s) for s in lists)
    return None if telling and min(chance, shifts[0]) > _SIGMAS and shifts[0] < _CLEARLY * chance else 0
