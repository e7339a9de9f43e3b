"""The still part of the channel, fitted to the whole transmitted stream, and the leakage's share of it."""

import functools

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS
from ..jit import kernel
from ..maps.compression import filter_spectra

MAX_REACH = 2048  # lags on each side of a fit, which takes time as their square
NO_PULSE = -1
_TRIM_MARGIN = 12  # lags
_TRIM_PULSES, _LEAST_TRIM_PULSES = 200, 16  # in all, and at a time
_LOADING = 1e-5
_HIGH_PASS = (-1) ** np.arange(41) * np.sinc(np.arange(-20, 21) / 4) / 4 * np.kaiser(41, 8)


@functools.lru_cache(maxsize=8)
def pulse_taper(pulses: int) -> np.ndarray:
    """Weights for a mean over pulses that moving echoes do not disturb."""
    window = np.hanning(pulses + 2)[1:-1]
    return window / window.sum()


def is_monotonous(symbols: np.ndarray) -> bool:
    """Whether the symbols change too seldom to tell a delay from one that is a PRI longer."""
    inner = symbols[len(symbols) // 6 : len(symbols) - len(symbols) // 6]
    return np.count_nonzero(inner[1:] != inner[:-1]) < 0.15 * len(inner)


def still_response(bank: Bank, frames: np.ndarray, symbols: np.ndarray, first: int, count: int) -> np.ndarray:
    """h[d] for ``count`` lags from ``first``, such that frames ≈ h * (the transmitted stream).

    The stream is correlated with a copy of itself that tapers to zero over the pulses. That rejects moving
    echoes, and makes the equations exactly Toeplitz with no error at the ends.
    """
    pulses, pri = frames.shape
    sent = np.zeros((pulses, pri), complex)
    sent[:, : bank.pulse_length] = bank.waveforms[symbols]
    margin = min(2, (pulses - 1) // 4)
    taper = np.pad(pulse_taper(pulses - 2 * margin), margin)
    size = scipy.fft.next_fast_len(sent.size)
    reference = scipy.fft.fft((sent * taper[:, None]).ravel(), size).conj()
    own = scipy.fft.ifft(scipy.fft.fft(sent.ravel(), size) * reference)
    cross = scipy.fft.ifft(scipy.fft.fft(frames.ravel().astype(complex), size) * reference)
    own[0] *= 1 + _LOADING
    lags = np.arange(count)
    return solve_toeplitz((own[lags], own[-lags]), cross[first + lags])


def _skirt_share(response: np.ndarray, smoothing: int, margin: int = 0, skew: int = 0) -> np.ndarray:
    """How much of each tap of ``response``, which is centred on the leakage, belongs to the leakage.

    Nothing comes before the leakage, so the negative lags show its skirt, for as far as that stands above the
    fit's own error and ``margin`` lags more. What stands above the mirrored skirt at the positive lags is an
    echo, except that a lopsided skirt is mirrored at its highest within ``skew`` lags. The share changes
    smoothly, since an edge in it would look like one more echo.
    """
    reach = len(response) // 2
    window = pulse_taper(2 * smoothing + 1)
    early, late = (
        convolve1d(np.abs(side) ** 2, window, mode="nearest") + 1e-60
        for side in (response[reach - 1 :: -1], response[reach + 1 :])
    )
    error = np.median(early[-(reach // 4 + 1) :])
    early = maximum_filter1d(early, 2 * skew + 1)
    real = np.minimum.accumulate(np.clip(2 - 6 * error / early, 0, 1))
    real = np.concatenate([np.ones(margin), real])[:reach]
    own = minimum_filter1d(np.minimum(9 * early / late, 1) ** 2, smoothing)
    own[:smoothing] = np.maximum(own, np.minimum(9 * early / late, 1))[:smoothing]
    return convolve1d(np.concatenate([real[::-1], real[:1], real * own]), window, mode="constant")


def _listens_at_edge(bank: Bank) -> bool:
    """Whether an echo's response would change without the band that `_HIGH_PASS` passes."""
    filters = filter_spectra(bank)
    size = filters.shape[1]
    power = np.mean(np.abs(scipy.fft.fft(bank.waveforms, size) * filters) ** 2, axis=0)
    return bool(power[np.abs(scipy.fft.fftfreq(size)) > 3 / 8].sum() > 0.005 * power.sum())


def _leakage_taps(bank: Bank, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """The leakage's own response, centred on lag 0.

    A delay between two samples rings for long at the Nyquist frequency, and a radio's filters ring briefly
    below it, so the two bands are judged apart. The interpolator's own ringing adds to the first on one side
    and cancels it on the other.
    """
    reach = min((bank.pri - 1) // 2 if is_monotonous(symbols) else bank.pri - 1, MAX_REACH // 2)
    response = still_response(bank, frames, symbols, -reach, 2 * reach + 1)
    if reach < len(_HIGH_PASS):
        return response[reach : reach + 1]
    peak, response[reach] = response[reach], 0
    ringing = convolve1d(response, _HIGH_PASS, mode="constant")
    rest = response - ringing
    skew = 0 if _listens_at_edge(bank) else HALF_TAPS  # the skew also takes this band from nearby echoes
    taps = ringing * _skirt_share(ringing, 12, skew=skew) + rest * _skirt_share(rest, 3)
    taps[reach] += peak
    used = int(np.abs(np.flatnonzero(taps) - reach).max(initial=0))
    return taps[reach - used : reach + used + 1]


def _leftover(bank: Bank, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """K × PRI: what still lies around range 0 in ``frames``, from which the leakage has been subtracted.

    Moving echoes leave an error in `still_response`, which would show as still targets. Dividing each frame
    by its own waveform is free of that error, but wraps round the frame, so it serves only as a last trim.
    """
    pri, reach = bank.pri, (bank.pri - 1) // 2
    spectra = scipy.fft.fft(bank.waveforms, pri)
    power = np.abs(spectra) ** 2
    inverses = spectra.conj() / (power + _LOADING * power.mean())
    mean = pulse_taper(len(frames)) @ (scipy.fft.fft(frames) * inverses[symbols])
    lags = np.arange(-reach, reach + 1)
    share = np.zeros(pri)
    share[lags] = _skirt_share(scipy.fft.ifft(mean * power.mean(axis=0))[lags], 4, _TRIM_MARGIN)
    return scipy.fft.ifft(spectra * scipy.fft.fft(share * scipy.fft.ifft(mean)))


@kernel
def _subtract(
    stream: np.ndarray, pri: int, first: int, shapes: np.ndarray, symbols: np.ndarray, scale: np.complex64
) -> None:
    for m in range(len(symbols)):
        start = first + m * pri
        low, high = max(start, 0), min(start + shapes.shape[1], len(stream))
        if symbols[m] != NO_PULSE and high > low:
            shape, part = shapes[symbols[m], low - start :], stream[low:high]
            for n in range(len(part)):
                part[n] -= scale * shape[n]


@kernel
def _weighted_sum(frames: np.ndarray, table: np.ndarray, symbols: np.ndarray, taper: np.ndarray) -> complex:
    """Σ_m taper[m] · Σ_n frames[m, n]·table[symbols[m], n]"""
    total = 0j
    for m in range(len(frames)):
        frame, weights, part = frames[m], table[symbols[m]], np.complex64(0)
        for n in range(len(frame)):
            part += frame[n] * weights[n]
        total += taper[m] * part
    return total


class LeakageModel:
    """Each waveform as the leakage delivers it, the parts that fall in the neighbouring frames included."""

    def __init__(self, bank: Bank, frames: np.ndarray, symbols: np.ndarray) -> None:
        """Fit it to aligned ``frames``."""
        pri, taps = bank.pri, _leakage_taps(bank, frames, symbols)
        self._lead = lead = len(taps) // 2
        length = max(bank.pulse_length + 2 * lead, lead + pri)
        size = scipy.fft.next_fast_len(length)
        shapes = scipy.fft.ifft(scipy.fft.fft(bank.waveforms, size) * scipy.fft.fft(taps, size))
        self._shapes = np.ascontiguousarray(shapes[:, :length], np.complex64)
        self._bank, self._inside = bank, self._shapes[:, lead : lead + pri]
        # The bank's own filters at range 0 measure the level, so that the map is left with nothing there.
        filters = scipy.fft.ifft(filter_spectra(bank))
        self._gate = np.ascontiguousarray(filters[:, -np.arange(pri)], np.complex64)
        self._trimmed = 0  # pulses
        rest = frames.copy()
        _subtract(rest.reshape(-1), pri, -lead, self._shapes, symbols.astype(np.int16), np.complex64(1))
        self._trim(rest[1:-1], symbols[1:-1], 1)

    def _trim(self, rest: np.ndarray, symbols: np.ndarray, scale: complex) -> None:
        """Average in what a subtraction at ``scale`` left behind."""
        self._trimmed += len(rest)
        if self._bank.pri > 2 * len(_HIGH_PASS):
            self._inside += _leftover(self._bank, rest, symbols) * (len(rest) / self._trimmed / scale)
        self._peaks = np.sum(self._inside * self._gate, axis=1)

    def subtract(self, frames: np.ndarray, symbols: np.ndarray) -> None:
        """Work in place, at the level that ``frames`` hold on average.

        ``symbols`` (int16) has one more at each end than ``frames``, and those two may be NO_PULSE.
        """
        pulses, pri = frames.shape
        own, taper = symbols[1:-1], pulse_taper(pulses)
        scale = _weighted_sum(frames, self._gate, own, taper) / (taper @ self._peaks[own])
        _subtract(frames.reshape(-1), pri, -pri - self._lead, self._shapes, symbols, np.complex64(scale))
        if self._trimmed < _TRIM_PULSES and pulses >= _LEAST_TRIM_PULSES and abs(scale) > 0.5:
            self._trim(frames, own, scale)
