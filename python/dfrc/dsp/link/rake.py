"""Matched filters that learn the channel's echoes, and add them to the direct path.

A window of one pulse has the spectrum R = α·X_k·H + noise, where α is new in every pulse. The symbol
is the k with the largest |⟨R, G_k⟩|, G_k being X_k·H scaled to unit energy.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from ..banks.bank import Bank
from ..banks.merit import zero_lag_correlations
from ..checks import InputError, as_float
from .windowing import row_energy

DEFAULT_SPREAD_CHIPS = 8.0
TRAINING_PULSES = 32  # the most that one adaptation uses
_MAX_TAPS = 512
# The power expected of an echo at any one lag, relative to the strongest path.
_ECHO_PRIOR = 0.01
# The weight that earlier adaptations keep at each new one.
_MEMORY = 0.6
# No pulse is believed to have a better Es/N0 than this.
_BEST_SNR = 1e4


class Decisions(NamedTuple):
    """What the filters made of M pulses. Powers are in the units of the windows' energy."""

    outputs: np.ndarray  # K × M, complex
    magnitudes: np.ndarray  # K × M
    peak_power: np.ndarray  # of each pulse's largest output
    energy: np.ndarray  # of each pulse's window
    noise_power: np.ndarray  # per sample, from what the largest output leaves unexplained

    @classmethod
    def of(cls, outputs: np.ndarray, energy: np.ndarray, window: int) -> "Decisions":
        magnitudes = np.abs(outputs)
        peak_power = magnitudes.max(axis=0) ** 2
        noise_power = np.maximum((energy - peak_power) / max(window - 1, 1), peak_power / _BEST_SNR)
        return cls(outputs, magnitudes, peak_power, energy, np.maximum(noise_power, np.float32(1e-37)))

    @property
    def symbols(self) -> np.ndarray:
        return self.magnitudes.argmax(axis=0).astype(np.uint8)

    @property
    def snr(self) -> np.ndarray:
        """Each pulse's largest output over its noise: about Es/N0 + 1."""
        return self.peak_power / self.noise_power

    def soft_bits(self) -> np.ndarray:
        """M × ⌈log2 K⌉ log-likelihood ratios, positive for a 1, most significant bit first.

        A symbol's log-likelihood is ln I0(2a|z|/σ²) ≈ 2a|z|/σ², and the largest |z| stands in for a.
        """
        count, pulses = self.magnitudes.shape
        width = soft_width(count)
        best = np.zeros((1 << width, pulses), np.float32)
        best[:count] = self.magnitudes
        margins = np.empty((width, pulses), np.float32)
        for bit in reversed(range(width)):
            margins[bit] = best[1::2].max(axis=0) - best[::2].max(axis=0)
            best = np.maximum(best[::2], best[1::2])
        return (margins * (2 * np.sqrt(self.peak_power) / self.noise_power)).T


def soft_width(num_symbols: int) -> int:
    """How many soft bits a pulse gives."""
    return (num_symbols - 1).bit_length()


def noise_peak(num_symbols: int) -> float:
    """The mean of `Decisions.snr` on noise alone: that of the largest of K exponential variables."""
    return sum(1 / k for k in range(1, num_symbols + 1))


def check_alphabet(bank: Bank) -> None:
    """Refuse a bank whose symbols a receiver that does not know the carrier's phase cannot tell apart."""
    if bank.num_symbols < 2:
        raise InputError("a bank with one waveform carries no data: design it with 2 symbols or more")
    likeness = np.triu(zero_lag_correlations(bank.waveforms))
    if likeness.max() > 0.9999:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        raise InputError(
            f"waveforms {first} and {second} differ only in gain or phase, so they carry no data"
        )


class TrainingSet(NamedTuple):
    """The pulses that are clear enough for decision-directed adaptation, and what was decided of them."""

    rows: np.ndarray  # which of the pulses these are
    symbols: np.ndarray
    spectra: np.ndarray  # each rotated to the phase of its template, and weighted by α/σ²
    snr: np.ndarray  # |α|²/σ²

    @classmethod
    def of(cls, windows: np.ndarray, decisions: Decisions) -> "TrainingSet":
        snr = decisions.snr
        rows = np.flatnonzero(snr > noise_peak(len(decisions.outputs)) + 1.5)
        symbols = decisions.symbols[rows]
        weights = decisions.outputs[symbols, rows].conj() / decisions.noise_power[rows]
        spectra = scipy.fft.fft(windows[rows], norm="ortho")
        return cls(rows, symbols, spectra * weights[:, None], snr[rows])


class Rake:
    """The K templates, for windows of ``size`` samples in which the pulse starts at sample ``lead``.

    ``spectra`` are their orthonormal FFTs. Paths are sought from ``lead`` samples before the
    pulse to ``delay_spread_chips`` after it; with 0, these are plain matched filters.
    """

    def __init__(self, bank: Bank, delay_spread_chips: float = DEFAULT_SPREAD_CHIPS, lead: int = 0) -> None:
        check_alphabet(bank)
        chips = as_float("delay_spread_chips", delay_spread_chips, 0)
        spread = min(math.ceil(chips * bank.samples_per_chip), bank.pri - bank.pulse_length, _MAX_TAPS)
        self.lead = lead
        self.size = 16 * scipy.fft.next_fast_len(-(-(lead + bank.pulse_length + spread) // 16), real=True)
        self.frequencies = scipy.fft.fftfreq(self.size)
        self._lags = np.arange(-lead, spread + 1) if spread else np.zeros(1, int)
        placed = np.pad(bank.waveforms / np.abs(bank.waveforms).max(), ((0, 0), (lead, 0)))
        self._waveforms = np.fft.fft(placed, self.size, norm="ortho").astype(np.complex64)
        self._cross = np.zeros(self.size, complex)
        self._power = np.zeros(self.size)
        self._set_channel(np.ones(self.size))

    def _set_channel(self, response: np.ndarray) -> None:
        echoed = self._waveforms * response.astype(np.complex64)
        self._gains = 1 / np.sqrt(row_energy(echoed))
        self._set_templates(echoed * self._gains[:, None])

    def _set_templates(self, spectra: np.ndarray) -> None:
        self.spectra = spectra
        self.templates = scipy.fft.ifft(spectra, norm="ortho")
        self._filters = self.templates.conj()

    def decide(self, windows: np.ndarray) -> Decisions:
        return Decisions.of(self._filters @ windows.T, row_energy(windows), self.size)

    def learn(self, training: TrainingSet, delay: float = 0.0) -> None:
        """Refit the channel, with pulses that came ``delay`` samples late.

        The taps are the least-squares fit, drawn towards a single path as far as the noise calls for.
        """
        if len(self._lags) == 1 or not len(training.rows):
            return
        sent = self._waveforms[training.symbols] * self._gains[training.symbols, None]
        cross = (training.spectra * sent.conj()).sum(axis=0) * self._advance(delay)
        self._cross = _MEMORY * self._cross + cross
        self._power = _MEMORY * self._power + training.snr @ np.abs(sent) ** 2
        profile = self._profile()
        gram = scipy.linalg.toeplitz(np.fft.ifft(self._power, norm="forward")[: len(self._lags)])
        main = np.abs(profile).argmax()
        scale = gram[0, 0] / profile[main]
        self._cross *= scale
        loaded = gram + np.eye(len(gram)) / _ECHO_PRIOR
        taps = np.zeros(self.size, complex)
        taps[self._lags] = np.linalg.solve(loaded, scale * profile - gram[:, main])
        taps[self._lags[main]] += 1
        self._set_channel(np.fft.fft(taps))

    def recentre(self) -> int:
        """Move the strongest path to lag 0, and return how many samples later the windows must start."""
        profile = np.abs(self._profile())
        if len(profile) == 1 or profile.max() <= 1.2 * profile[self.lead]:
            return 0
        lag = int(self._lags[profile.argmax()])
        self._cross *= self._advance(lag)
        self._set_templates(self.spectra * self._advance(lag).astype(np.complex64))
        return lag

    def _profile(self) -> np.ndarray:
        return np.fft.ifft(self._cross, norm="forward")[self._lags]

    def _advance(self, samples: float) -> np.ndarray:
        return np.exp(2j * np.pi * samples * self.frequencies)
