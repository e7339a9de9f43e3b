"""Constant-envelope waveforms whose phase is chosen sample by sample.

Relaxed reflections between a constant envelope and a Gaussian spectrum give many pulses. The best K then
descend together on the shaped filter's noise gain + the energy at the band's edge + their cross-correlation.
Each of those is a gradient by conj(x), from which the phase's is 2·Im(conj(x)·gradient).

Both searches are chaotic, so every step is rounded: otherwise round-off would give each machine its own bank.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..checks import InputError
from .circular_filters import default_mainlobe, quietest_response
from .merit import peak_correlations

MAX_VALUES = 1 << 18  # K × L

_RAMP = 3  # samples at each end
_WIDTH = 0.46  # the standard deviation of the starting power spectrum, in chip rates
_BAND_EDGE = 0.39  # of the sample rate: a radio droops from 0.4
_SPARE_STARTS, _REFLECTIONS, _RELAXATION = 30, 400, 0.95
_STEPS, _FIRST_STEP, _MOMENTUM = 300, 0.05, 0.9  # a step is in radians, RMS
_EDGE_PRICE, _PEAK_PRICE, _ZERO_LAG_PRICE = 40.0, 20.0, 4.0
_PEAK_GOAL = 10 ** (-10 / 10)  # in power
_WATCHED_PAIRS, _WATCHED_STEPS = 256, 50  # the pairs that are most alike, and for how long
_FLOOR = 1e-7  # of a spectrum's mean power, so that a null costs a finite amount
_GRID = 1000 * np.pi  # irrational, so that no value falls on a rounding tie


@dataclass(frozen=True)
class FmAlphabet:
    """The size of an alphabet whose phases are still to be chosen. A chip only sets the bandwidth."""

    symbols: int
    chips: int
    samples_per_chip: int

    def __post_init__(self) -> None:
        if self.chips < (needed := max((self.symbols - 1).bit_length(), 4)):
            raise InputError(
                f"too few chips: {self.symbols} FM waveforms need at least {needed}, not {self.chips}"
            )
        if self.symbols * self.chips * self.samples_per_chip > MAX_VALUES:
            raise InputError(f"an FM alphabet holds at most {MAX_VALUES} samples: use fewer chips or symbols")

    def random(self, seed: int) -> np.ndarray:
        """K waveforms with the phase of band-limited noise."""
        return self._starts(self.symbols, seed, 1, lambda _: None)

    def optimized(self, pri: int, seed: int, progress: Callable[[float], None]) -> np.ndarray:
        starts = self._starts(self.symbols + _SPARE_STARTS, seed, _REFLECTIONS, lambda f: progress(f / 2))
        bins = min(pri, 6 * starts.shape[1])  # a finer grid shows nothing new
        mainlobe = min(default_mainlobe(self.samples_per_chip), (bins + 1) // 2)
        losses = [_noise_gains(scipy.fft.fft(start[None], bins), mainlobe)[0].mean() for start in starts]
        phases = np.angle(starts[np.argsort(losses, kind="stable")[: self.symbols]])
        envelope, motion = self._envelope, np.zeros_like(phases)
        for step in range(_STEPS):
            x = envelope / np.linalg.norm(envelope) * np.exp(1j * phases)
            if step % _WATCHED_STEPS == 0:
                pairs = _most_alike(x)
            gradient = _by_noise(x, bins, mainlobe) + _by_edge(x) + _by_zero_lag(x) + _by_peaks(x, pairs)
            slopes = (x.conj() * gradient).imag
            slopes = _rounded(slopes / (np.sqrt(np.mean(slopes**2, axis=1, keepdims=True)) + 1e-12))
            motion += (1 - _MOMENTUM) * (slopes - motion)
            phases = phases - _FIRST_STEP * (1 - step / _STEPS) ** 2 * motion
            progress((1 + (step + 1) / _STEPS) / 2)
        return envelope * np.exp(1j * phases)

    @property
    def _envelope(self) -> np.ndarray:
        envelope = np.ones(self.chips * self.samples_per_chip)
        count = min(_RAMP, len(envelope) // 8)
        ramp = np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2
        envelope[:count], envelope[len(envelope) - count :] = ramp, ramp[::-1]
        return envelope

    def _starts(self, count: int, seed: int, steps: int, progress: Callable[[float], None]) -> np.ndarray:
        """The relaxation lets a pulse climb out of a poor fit. It fades to plain alternating projections."""
        length = self.chips * self.samples_per_chip
        size = scipy.fft.next_fast_len(2 * length, real=True)
        envelope = np.pad(self._envelope, (0, size - length))
        width = min(_WIDTH / self.samples_per_chip, 0.18)
        spectrum = np.exp(-((scipy.fft.fftfreq(size) / width) ** 2) / 4)
        spectrum *= np.sqrt(size) * np.linalg.norm(envelope) / np.linalg.norm(spectrum)
        x = envelope * np.exp(2j * np.pi * (np.random.PCG64(seed).random_raw((count, size)) / 2.0**64))
        for step in range(steps):
            pulses = _with_magnitude(x, envelope)
            push = _RELAXATION * min(1, 3 * (1 - step / steps)) * (pulses - x)
            x = _rounded(scipy.fft.ifft(_with_magnitude(scipy.fft.fft(pulses + push), spectrum)) - push)
            progress(step / steps)
        return envelope[:length] * np.exp(1j * np.angle(x[:, :length]))


def _rounded(values: np.ndarray) -> np.ndarray:
    return (np.rint(values.view(float) * _GRID) / _GRID + 0.0).view(values.dtype)


def _with_magnitude(values: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    return values * (magnitude / np.sqrt(values.real**2 + values.imag**2 + 1e-18))


def _in_time(gradient: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A gradient by conj(X), as one by conj(x)."""
    return scipy.fft.ifft(gradient, norm="forward")[:, : x.shape[1]]


def _noise_gains(spectra: np.ndarray, mainlobe: int) -> tuple[np.ndarray, np.ndarray]:
    """(|Y|² / |X_k|² for the best Y, 1 / |X_k|²)"""
    power = spectra.real**2 + spectra.imag**2
    inverse = 1 / (power + _FLOOR * power.mean())
    return np.abs(quietest_response(inverse.mean(axis=0), mainlobe)) ** 2 * inverse, inverse


def _by_noise(x: np.ndarray, bins: int, mainlobe: int) -> np.ndarray:
    """Of the log of the noise gain. Y is already the best, so its own change does not count."""
    gains, inverse = _noise_gains(spectra := scipy.fft.fft(x, bins), mainlobe)
    return _in_time(spectra * (gains * inverse / -gains.sum()), x)


def _by_edge(x: np.ndarray) -> np.ndarray:
    """Of the mean share of the energy that lies beyond the band's edge."""
    size = scipy.fft.next_fast_len(3 * x.shape[1], real=True)
    prices = np.where(np.abs(scipy.fft.fftfreq(size)) > _BAND_EDGE + 1e-9, _EDGE_PRICE / (len(x) * size), 0)
    return _in_time(scipy.fft.fft(x, size) * prices, x)


def _by_zero_lag(x: np.ndarray) -> np.ndarray:
    """Of Σ |ρ|⁴ over the pairs, at lag 0, where the data link tells them apart."""
    likeness = x @ x.conj().T * (1 - np.eye(len(x)))
    return 4 * _ZERO_LAG_PRICE / len(x) / max(len(x) / 16, 1) * (np.abs(likeness) ** 2 * likeness) @ x


def _most_alike(x: np.ndarray) -> np.ndarray:
    pairs = np.array(np.triu_indices(len(x), 1))
    return pairs[:, np.argsort(-peak_correlations(x)[tuple(pairs)], kind="stable")[:_WATCHED_PAIRS]]


def _by_peaks(x: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Of the squared excess of these pairs' correlation over the goal, at every lag."""
    spectra, (a, b) = scipy.fft.fft(x, scipy.fft.next_fast_len(2 * x.shape[1], real=True)), pairs
    likeness = scipy.fft.ifft(spectra[a] * spectra[b].conj())
    # Short pulses cannot reach the goal, and would give up SNR in trying.
    excess = np.maximum(np.abs(likeness) ** 2 - max(_PEAK_GOAL, 2 * np.log(len(x) + 1) / x.shape[1]), 0)
    pull = 2 * _PEAK_PRICE / max(len(x), len(a) / 2) * scipy.fft.fft(excess * likeness, norm="forward")
    gradient = np.zeros_like(spectra)
    for pair in np.flatnonzero(excess.any(axis=1)):
        gradient[a[pair]] += pull[pair] * spectra[b[pair]]
        gradient[b[pair]] += pull[pair].conj() * spectra[a[pair]]
    return _in_time(gradient, x)
