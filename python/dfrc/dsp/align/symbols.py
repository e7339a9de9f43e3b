"""Tell from a radar's own received frames which symbols it sent."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from ..banks.bank import Bank

_LOADING = 0.01
_BATCH_SAMPLES = 1 << 18
_NEAR = 4096  # pulses on each side of the expected one, among which an inexact match counts
_LEAST_AGREEMENT = 0.75
_SIGNIFICANT = 30  # times a median: noise reaches that at one delay in 10⁹
_SIDELOBES = 0.05  # of the strongest path's power


class EchoDecoder:
    """Two ways to decode aligned frames: by one dominant path, or by the spectrum of many."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        norms = np.linalg.norm(bank.waveforms, axis=1)
        self._matched = (bank.waveforms.conj().T / norms).astype(np.complex64)

    @property
    def methods(self) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
        return self.by_path, self.by_spectrum

    def path_levels(self, frames: np.ndarray) -> np.ndarray:
        """Pulses × K: the magnitude of each unit-energy matched filter at range 0."""
        return np.abs(frames[:, : self._bank.pulse_length] @ self._matched)

    def by_path(self, frames: np.ndarray) -> np.ndarray:
        return self.path_levels(frames).argmax(axis=1).astype(np.uint8)

    @cached_property
    def _inverse_spectra(self) -> np.ndarray:
        """PRI × K: 1 / |X|², each scaled to a geometric mean of 1."""
        power = np.abs(scipy.fft.fft(self._bank.waveforms, self._bank.pri)) ** 2
        logs = np.log(power + _LOADING * power.mean(axis=1, keepdims=True))
        return np.exp(logs.mean(axis=1) - logs.T).astype(np.float32)

    def by_spectrum(self, frames: np.ndarray) -> np.ndarray:
        """The likeliest waveform if the scene is white in range: every echo bears its spectrum's dips."""
        spectra = scipy.fft.fft(frames)
        return ((spectra.real**2 + spectra.imag**2) @ self._inverse_spectra).argmin(axis=1).astype(np.uint8)

    def strongest_path(self, samples: np.ndarray) -> int:
        """Where, within a PRI, some waveform starts most strongly. The samples' last PRI is a margin."""
        pri, size = self._bank.pri, scipy.fft.next_fast_len(len(samples))
        spectrum = scipy.fft.fft(samples, size)
        best = np.zeros(len(samples) - pri, np.float32)
        batch = max(1, _BATCH_SAMPLES // size)
        for first in range(0, self._bank.num_symbols, batch):
            filters = scipy.fft.fft(self._matched.T[first : first + batch].conj(), size).conj()
            np.maximum(best, np.abs(scipy.fft.ifft(filters * spectrum)[:, : len(best)]).max(axis=0), out=best)
        return int(best.reshape(-1, pri).sum(axis=0).argmax())


def earliest_match(filters: np.ndarray, frames: np.ndarray, sent: np.ndarray) -> tuple[int, int] | None:
    """Of the earliest still path: (which of the pulses ``sent`` starts in the first frame, at which sample).

    ``filters`` holds for each waveform what a frame is correlated with, to compress it with low sidelobes.
    """
    pulses, pri = frames.shape
    if len(sent) <= pulses:
        return None
    lead = pri // 3  # by which a filter starts ahead of its pulse
    # What the waveforms share would match at every PRI.
    train = np.roll(filters - filters.mean(axis=0), lead, axis=1)[sent].ravel()
    size = scipy.fft.next_fast_len(len(train) + frames.size)
    spectrum = scipy.fft.fft(train, size) * scipy.fft.fft(frames.ravel(), size).conj()
    # At [i], the frames start i − (pri − 1) samples into the pulses sent.
    levels = np.abs(np.roll(scipy.fft.ifft(spectrum), pri - 1 - lead)[: (len(sent) - pulses + 1) * pri]) ** 2
    least = max(_SIGNIFICANT * float(np.median(levels)), _SIDELOBES * float(levels.max()))
    if not len(peaks := np.flatnonzero((levels > least) & (levels == maximum_filter1d(levels, 5)))):
        return None
    shift = int(peaks[-1]) - (pri - 1)
    pulse = -(-shift // pri)
    return pulse, pulse * pri - shift


def locate(decoded: np.ndarray, sent: np.ndarray, expected: int) -> int | None:
    """Where ``decoded``, which may hold errors, lies in ``sent``. Ties go to the nearest to ``expected``."""
    count = len(decoded)
    low = min(max(expected - _NEAR, 0), len(sent))
    near = sent[low : max(expected + _NEAR + count, 0)]
    places = max(len(near) - count + 1, 0)
    scores = np.zeros(places, np.int16)
    for offset, symbol in enumerate(decoded):
        scores += near[offset : offset + places] == symbol
    best = int(scores.max(initial=0))
    if best < count and (exact := sent.tobytes().find(decoded.tobytes())) >= 0:
        return exact
    if best < _LEAST_AGREEMENT * count:
        return None
    matches = low + np.flatnonzero(scores == best)
    return int(matches[np.abs(matches - expected).argmin()])
