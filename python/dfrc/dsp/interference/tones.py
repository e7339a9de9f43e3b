"""Tones: lines in the spectrum that, unlike any echo, are as strong in every part of the frame.

A tone's amplitude is read in each frame and smoothed over the pulses, as little as its drift needs. Samples
count by the inverse of their mean power, so strong echoes neither disturb that nor lose anything to it.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from ..core.spectrum import hann, median, peak_frequency
from ..maps.doppler import power

MAX_TONES = 12
_LINE = 4  # times the spectrum beside it, which noise in 16 frames or more never reaches
_COHERENT = 20  # times the median of its spectrum over the pulses, which noise reaches once in 10⁶
_FRAMES, _LEAST_FRAMES = 32, 16  # that are searched
_STRONG = 0.25  # of the power that is left beside the tones
_BESIDE = 31  # bins
_PARTS = 4  # of a frame


def _sample(frames: np.ndarray) -> np.ndarray:
    return frames[:: max(len(frames) // _FRAMES, 1)]


def _weights(frames: np.ndarray) -> np.ndarray:
    profile = uniform_filter1d(np.mean(power(_sample(frames)), axis=0, dtype=float), 5, mode="wrap")
    weights = 1 / (np.maximum(profile, 0) + 1e-12 * profile.max() + 1e-30)
    return (weights / weights.sum()).astype(np.float32)


def _smooth(values: np.ndarray) -> np.ndarray | None:
    """Their cosine series, as far as it stands above its noise; None unless that holds most of the power."""
    series = scipy.fft.dct(values)
    levels = power(series) / (median(power(series)) + 1e-60)
    end = int(np.argmax(np.append(uniform_filter1d(levels, 5, origin=-2) < 4, True)))
    series[end:] = 0
    coherent = levels[:end].max(initial=0) > _COHERENT and levels[:end].sum() > 2 * levels[end:].sum()
    return scipy.fft.idct(series) if coherent else None


class Tone(NamedTuple):
    frequency: float  # cycles per sample
    power: float  # of a sample


Fit = tuple[float, np.ndarray]  # a tone's frequency, and its samples in each frame


def subtract_tones(
    frames: np.ndarray, known: tuple[Tone, ...], static_gain: np.ndarray | None = None
) -> np.ndarray:
    """The frames less the ``known`` tones. ``static_gain`` is that of the still echoes in each pulse."""
    return _extract(frames, known, static_gain, search=False)[0] if known else frames


def find_tones(
    frames: np.ndarray, known: tuple[Tone, ...], static_gain: np.ndarray | None = None
) -> tuple[np.ndarray, tuple[Tone, ...]]:
    """The same, with a search for new tones. It also returns those that it removed, strongest first."""
    frames, fits = _extract(frames, known, static_gain, search=True)
    tones = (Tone(frequency, float(np.mean(power(samples[:, 0])))) for frequency, samples in fits)
    return frames, tuple(sorted(tones, key=lambda tone: -tone.power))


def find_strong_tones(frames: np.ndarray) -> tuple[Tone, ...]:
    """The tones that weigh on the quiet ranges of raw frames, which need not be aligned.

    A weaker line does the search for the leakage no harm, and may be a peak of still clutter.
    """
    left, tones = find_tones(frames, ())
    if not tones:
        return ()
    quiet = _weights(left) @ np.mean(power(_sample(left)), axis=0)
    return tuple(tone for tone in tones if tone.power > _STRONG * quiet)


def _extract(
    frames: np.ndarray, known: tuple[Tone, ...], static_gain: np.ndarray | None, search: bool
) -> tuple[np.ndarray, list[Fit]]:
    """RELAX: fit and subtract one tone after another. After a ``search``, each is fitted once more."""
    fits: list[Fit] = []
    if len(frames) < _LEAST_FRAMES or frames.shape[1] < 2 * _BESIDE:
        return frames, fits

    def new_fit(frames: np.ndarray, frequency: float) -> Fit | None:
        fit = _fit(frames, _weights(frames), frequency, static_gain)
        return None if fit is None or any(abs(fit[0] - f) * frames.size < 0.5 for f, _ in fits) else fit

    for tone in known:
        if fit := new_fit(frames, tone.frequency):
            frames, fits = frames - fit[1], [*fits, fit]
    while search and len(fits) < MAX_TONES and (line := _strongest_line(frames)):
        if not (fit := new_fit(frames, line)):
            break
        frames, fits = frames - fit[1], [*fits, fit]
    if not search:
        return frames, fits
    # Each tone has disturbed the fit of those before it, and has hidden the echoes from its own weights.
    refitted = []
    for frequency, samples in fits:
        weights, frames = _weights(frames), frames + samples
        if fit := _fit(frames, weights, frequency, static_gain):
            frames = frames - fit[1]
            refitted.append(fit)
    return frames, refitted


def _fit(frames: np.ndarray, weights: np.ndarray, near: float, static_gain: np.ndarray | None) -> Fit | None:
    """The tone within half the PRF of the frequency ``near``, if there is one."""
    pulses, pri = frames.shape
    time, starts = np.arange(pri) - (pri - 1) / 2, pri * np.arange(pulses)

    def amplitudes_at(frequency: float) -> np.ndarray:
        values = frames @ (weights * np.exp(-2j * np.pi * frequency * time)).astype(np.complex64)
        if static_gain is not None:  # what goes with the still echoes is for the canceller to learn
            values = values - static_gain * (hann(pulses) @ (values / static_gain))
        return values * np.exp(-2j * np.pi * frequency * starts)

    frequency = near + peak_frequency(amplitudes_at(near)) / pri
    amplitudes = _smooth(amplitudes_at(frequency))
    # Within the PRF of the carrier lie DC, the transmitter's carrier and its echoes, which are not ours.
    if amplitudes is None or abs(frequency) * pri < 0.6:
        return None
    slow = (
        np.stack([amplitudes, np.gradient(amplitudes)], axis=1)
        * np.exp(2j * np.pi * frequency * starts)[:, None]
    )
    fast = np.stack([np.ones(pri), (time - weights @ time) / pri]) * np.exp(2j * np.pi * frequency * time)
    return frequency, slow.astype(np.complex64) @ fast.astype(np.complex64)


def _strongest_line(frames: np.ndarray) -> float | None:
    """The rough frequency of the strongest line that fills the frame, if there is one."""
    weights, frames, pri = _weights(frames), _sample(frames), frames.shape[1]
    weighted = (frames - (frames @ weights)[:, None]) * weights
    spectrum = np.sum(power(scipy.fft.fft(weighted)), axis=0)
    if not spectrum.max() > _LINE * median(spectrum):
        return None
    lines = np.where(spectrum > _LINE * median_filter(spectrum, _BESIDE, mode="wrap"), spectrum, 0)
    nearby = scipy.fft.fftfreq(pri)[lines.argmax()] + np.linspace(-0.5, 0.5, 9) / pri
    carriers = np.exp(-2j * np.pi * np.outer(np.arange(pri) - (pri - 1) / 2, nearby))
    best = int(np.sum(power(weighted @ carriers), axis=0).argmax())
    # Each part of the frame that counts must hold the line, at a quarter of its mean power or more.
    starts = np.searchsorted(np.cumsum(weights), np.arange(_PARTS) / _PARTS)
    parts = np.add.reduceat(weighted * carriers[:, best], starts, axis=1)
    shares = np.abs(np.sum(parts[:, 1:] * parts[:, :-1].conj(), axis=0))
    return float(nearby[best]) if lines.any() and shares.min() > np.sum(power(parts)) / _PARTS / 4 else None
