"""Tones: lines in the spectrum that, unlike any echo, are as strong in every part of the frame.

A tone's amplitude is read in each frame and smoothed over the pulses, as little as its drift needs. Samples
count by the inverse of their mean power, so strong echoes neither disturb that nor lose anything to it.
"""

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter, uniform_filter1d

from ..core.spectrum import hann, median, strongest_turn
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


class Tones:
    """``known`` holds each tone's frequency, in cycles per sample, and its power at the last `follow`."""

    def __init__(self, pri: int) -> None:
        self._pri, self._time = pri, np.arange(pri) - (pri - 1) / 2
        self.known: list[tuple[float, float]] = []

    def _read(self, frames: np.ndarray, weights: np.ndarray, frequency: float) -> np.ndarray:
        """What each frame holds at a frequency, less that frequency's own turn from frame to frame."""
        along = (weights * np.exp(-2j * np.pi * frequency * self._time)).astype(np.complex64)
        values = frames @ along
        if self._still is not None:  # what turns with the still scene is for the canceller to learn
            values = values - self._still * (hann(len(values)) @ (values / self._still))
        return values * np.exp(-2j * np.pi * frequency * self._pri * np.arange(len(frames)))

    def _fit(
        self, frames: np.ndarray, weights: np.ndarray, frequency: float
    ) -> tuple[float, np.ndarray] | None:
        """(frequency, samples) of the tone within half the PRF of ``frequency``, if there is one."""
        frequency += strongest_turn(self._read(frames, weights, frequency)) / self._pri
        amplitudes = _smooth(self._read(frames, weights, frequency))
        # Within the PRF of the carrier lie DC, the transmitter's carrier and its echoes, which are not ours.
        if amplitudes is None or abs(frequency) * self._pri < 0.6:
            return None
        turns = np.exp(2j * np.pi * frequency * self._pri * np.arange(len(frames)))
        slow = np.stack([amplitudes, np.gradient(amplitudes)], axis=1) * turns[:, None]
        times = (self._time - weights @ self._time) / self._pri
        fast = np.stack([np.ones(self._pri), times]) * np.exp(2j * np.pi * frequency * self._time)
        return frequency, slow.astype(np.complex64) @ fast.astype(np.complex64)

    def follow(self, frames: np.ndarray, search: bool, still: np.ndarray | None = None) -> np.ndarray:
        """The frames less their tones. With ``search``, new ones are found and lost ones forgotten.

        ``still`` is the gain of the still scene in each pulse, if that is known.
        """
        self._still = still
        if len(frames) < _LEAST_FRAMES or self._pri < 2 * _BESIDE:
            return frames
        fits: list[tuple[float, np.ndarray]] = []

        def take(frequency: float) -> bool:
            nonlocal frames
            fit = self._fit(frames, _weights(frames), frequency)
            if fit is None or any(abs(fit[0] - other) * frames.size < 0.5 for other, _ in fits):
                return False
            frames = frames - fit[1]
            fits.append(fit)
            return True

        for frequency, _ in self.known:
            take(frequency)
        while search and len(fits) < MAX_TONES and (line := self._strongest_line(frames)) and take(line):
            pass
        # Each tone has disturbed the fit of those before it, and has hidden the echoes from its own weights.
        for _ in range(len(fits)):
            frequency, samples = fits.pop(0)
            weights, frames = _weights(frames), frames + samples
            if fit := self._fit(frames, weights, frequency):
                frames = frames - fit[1]
                fits.append(fit)
        if search:
            self.known = sorted(((f, float(np.mean(power(x[:, 0])))) for f, x in fits), key=lambda t: -t[1])
        return frames

    def find_strong(self, frames: np.ndarray) -> None:
        """Know only the tones that weigh on the quiet ranges of raw frames.

        A weaker line does a search no harm, and may be a peak of still clutter that fills the frame.
        """
        left = self.follow(frames, search=True)
        quiet = _weights(left) @ np.mean(power(_sample(left)), axis=0)
        self.known = [tone for tone in self.known if tone[1] > _STRONG * quiet]

    def _strongest_line(self, frames: np.ndarray) -> float | None:
        """The rough frequency of the strongest line that fills the frame, if there is one."""
        weights, frames = _weights(frames), _sample(frames)
        weighted = (frames - (frames @ weights)[:, None]) * weights
        spectrum = np.sum(power(scipy.fft.fft(weighted)), axis=0)
        if not spectrum.max() > _LINE * median(spectrum):
            return None
        lines = spectrum * (spectrum > _LINE * median_filter(spectrum, _BESIDE, mode="wrap"))
        nearby = scipy.fft.fftfreq(self._pri)[lines.argmax()] + np.linspace(-0.5, 0.5, 9) / self._pri
        carriers = np.exp(-2j * np.pi * np.outer(self._time, nearby))
        best = int(np.sum(power(weighted @ carriers), axis=0).argmax())
        # Each part of the frame that counts must hold the line, at a quarter of its mean power or more.
        starts = np.searchsorted(np.cumsum(weights), np.arange(_PARTS) / _PARTS)
        parts = np.add.reduceat(weighted * carriers[:, best], starts, axis=1)
        shares = np.abs(np.sum(parts[:, 1:] * parts[:, :-1].conj(), axis=0))
        return (
            float(nearby[best]) if lines.any() and shares.min() > np.sum(power(parts)) / _PARTS / 4 else None
        )
