"""The still part of the channel, fitted to the whole transmitted stream, and the leakage's share of it."""

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz

from .bank import Bank
from .jit import kernel

MAX_REACH = 2048  # lags on each side of a fit, which takes time as their square
NO_PULSE = -1
_SKIRT = 40  # lags on each side of the leakage: a little more than a fractional delay rings
_LOADING = 1e-5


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
    taper = np.pad(np.hanning(pulses - 2 * margin + 2)[1:-1], margin)
    size = scipy.fft.next_fast_len(sent.size)
    reference = scipy.fft.fft((sent * taper[:, None]).ravel(), size).conj()
    own = scipy.fft.ifft(scipy.fft.fft(sent.ravel(), size) * reference)
    cross = scipy.fft.ifft(scipy.fft.fft(frames.ravel().astype(complex), size) * reference)
    own[0] *= 1 + _LOADING
    lags = np.arange(count)
    return solve_toeplitz((own[lags], own[-lags]), cross[first + lags])


def _echo_energy(bank: Bank, taps: np.ndarray) -> float:
    """The energy of one pulse through ``taps``, averaged over a few waveforms."""
    size = scipy.fft.next_fast_len(bank.pulse_length + len(taps))
    return float(np.mean(np.abs(scipy.fft.fft(bank.waveforms[:8], size) * scipy.fft.fft(taps, size)) ** 2))


def _near_nyquist(response: np.ndarray) -> np.ndarray:
    taper = np.kaiser(25, 7)
    return np.convolve(response, (-1) ** np.arange(25) * np.sinc(np.arange(-12, 13) / 3) * taper / 3, "same")


def leakage_taps(bank: Bank, frames: np.ndarray, symbols: np.ndarray, gain: complex) -> np.ndarray:
    """The leakage's own response, centred on lag 0, from aligned frames in which its peak is ``gain``.

    Nothing else comes before the leakage, so the negative lags show its skirt. A positive lag that stands
    above the mirrored skirt is an echo, and is left out. So is a skirt that moving clutter drowns, since
    subtracting a poor fit would add more than it removes.
    """
    skirt = min(_SKIRT, bank.pri // 6)
    before = min(bank.pri // 2, MAX_REACH // 4)
    after = min(bank.pri - before if is_monotonous(symbols) else bank.pri + before, MAX_REACH)
    response = still_response(bank, frames, symbols, -before, before + after)
    for part in (response, _near_nyquist(response - gain * (np.arange(-before, after) == 0))):
        early, precursor = part[before - 2 * skirt : before - skirt], part[before - skirt : before]
        if skirt and _echo_energy(bank, precursor) > 6 * _echo_energy(bank, early):
            taps = part[before - skirt : before + skirt + 1].copy()
            envelope = np.maximum.accumulate(np.abs(precursor))
            limit = 4 * np.append(envelope[1:], envelope[-1])[::-1]
            taps[skirt + 1 :] *= np.abs(taps[skirt + 1 :]) <= limit
            taps[skirt] += 0 if part is response else gain
            return taps
    return np.array([gain])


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


class LeakageModel:
    """Each waveform as the leakage delivers it, the parts that fall in the neighbouring frames included."""

    def __init__(self, bank: Bank, taps: np.ndarray) -> None:
        length = bank.pulse_length + len(taps) - 1
        size = scipy.fft.next_fast_len(length)
        shapes = scipy.fft.ifft(scipy.fft.fft(bank.waveforms, size) * scipy.fft.fft(taps, size))
        self._shapes = np.ascontiguousarray(shapes[:, :length], np.complex64)
        self._lead = len(taps) // 2

    def subtract(self, frames: np.ndarray, symbols: np.ndarray, scale: complex) -> None:
        """Work in place. ``symbols`` (int16) has one more at each end than ``frames``; they may be NO_PULSE."""
        pri = frames.shape[1]
        _subtract(frames.reshape(-1), pri, -pri - self._lead, self._shapes, symbols, np.complex64(scale))
