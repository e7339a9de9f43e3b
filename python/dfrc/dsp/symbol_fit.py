"""Does a list of symbols fit aligned frames? With the right one, the echoes gather in few cells of a map.

Each pulse is matched across the end of its frame, since a late echo runs on into the next. Shifting the list
by one line is then the same as moving every echo by one PRI, and only causality tells the two apart: an echo
may come any time after its pulse, but not before it.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .banks.bank import Bank
from .maps.doppler import power

PULSES = 128  # that are worth looking at
_MAX_SHIFT, _SHUFFLES = 4, 4
_SIGMAS = 15  # of white noise's sharpness. The filters colour it, which widens that a few times
_CLEARLY = 3.0


def _spectra(bank: Bank, frames: np.ndarray, lead: int) -> np.ndarray:
    """For each pulse, the DFT of the samples that its echoes fill, at delays from −lead to PRI − lead."""
    span = bank.pri + bank.pulse_length
    windows = sliding_window_view(frames.ravel()[_MAX_SHIFT * bank.pri - lead :], span)[:: bank.pri]
    return scipy.fft.fft(windows[: len(frames) - 2 * _MAX_SHIFT], scipy.fft.next_fast_len(span))


def _sharpness(bank: Bank, spectra: np.ndarray, symbols: np.ndarray) -> float:
    """By how many standard deviations the map's fourth moment exceeds that of noise."""
    used, index = np.unique(symbols, return_inverse=True)
    matched = np.fft.fft(bank.waveforms[used], spectra.shape[1]).conj()[index]
    cells = power(np.fft.fft(np.fft.ifft(spectra * matched)[:, : bank.pri], axis=0))
    return float((np.mean(cells**2) / (np.mean(cells) ** 2 + 1e-300) - 2) * np.sqrt(cells.size / 4))


def find_shift(bank: Bank, frames: np.ndarray, symbols: np.ndarray) -> int | None:
    """How many symbols too many the list has at its start: 0 if it fits, or if the echoes cannot tell.

    A negative number says that it lacks some, or else that the echoes come from that many PRIs away.
    None says that there are echoes, and that they fit a shuffled list about as well.
    """
    if len(frames) < 6 * _MAX_SHIFT or not np.isfinite(frames).all():
        return 0
    frames, pulses = frames - frames.mean(dtype=complex), np.arange(_MAX_SHIFT, len(frames) - _MAX_SHIFT)
    spectra = _spectra(bank, frames, bank.samples_per_chip)  # with the whole main lobe of an echo at range 0
    fits = {s: _sharpness(bank, spectra, symbols[pulses + s]) for s in range(-_MAX_SHIFT, _MAX_SHIFT + 1)}
    given, rng = symbols[pulses], np.random.default_rng(0)
    shuffled = [rng.permutation(given) for _ in range(_SHUFFLES)]
    chance = max(_sharpness(bank, spectra, s) for s in shuffled)
    # A recording that starts a little late has echoes before their frames, by up to half a pulse.
    fits[0] = max(fits[0], _sharpness(bank, _spectra(bank, frames, bank.pulse_length // 2), given))
    best, second = sorted(fits, key=lambda shift: -fits[shift])[:2]
    if best < 0 and fits[0] > _CLEARLY * max(chance, 0) + _SIGMAS:
        return 0  # if the list lacked symbols, the nearer echoes would come before their pulses
    if fits[best] > _CLEARLY * max(fits[second], 0) + _SIGMAS:
        return best
    # A list that repeats fits many shifts, and waveforms that are alike fit any list.
    ideal = np.fft.fft(bank.waveforms[given], bank.pri)
    telling = _sharpness(bank, ideal, given) > 2 * _CLEARLY * max(
        _sharpness(bank, ideal, s) for s in shuffled
    )
    return None if telling and min(chance, fits[0]) > _SIGMAS and fits[0] < _CLEARLY * chance else 0
