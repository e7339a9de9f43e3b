"""What the Wiener filter W makes of an echo y that overlaps the leakage: W·y = direct + mirror.

W takes away what is in quadrature with s, so it leaves about (y + conj(y)·s²/|s|²) / 2. The second term turns
the other way from pulse to pulse: it is a *mirror* at minus the echo's Doppler. So the Dopplers +f and −f are
one problem. Its unknowns are an amplitude at each delay for +f, and then the conjugate of one for −f. Each of
those is an *atom*.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..detection.echo import pulse_time
from ..maps.compression import multiply_rows
from ..maps.doppler import power
from .wiener import WienerFilter

_RINGING = 12  # samples by which a radio's filters lengthen the leakage
_FINE = 8  # delays a sample in the first chip, where a small delay is all that tells an echo from its mirror
_MOTION_TERMS = 2  # of the Taylor series of an echo's phase during the pulse
_KNOTS = 96  # delays at which an atom's energy is worked out. Between them it is smooth
_MOST_SYMBOLS = 8  # that stand for all in the correlations between atoms


def leakage_length(bank: Bank) -> int:
    """How many samples of each frame the phase is read on."""
    return min(bank.pulse_length + _RINGING, bank.pri)


class DelayGrid:
    """The echoes that a bank's pulses bring from each delay, on the first ``width`` samples of a frame."""

    def __init__(self, bank: Bank) -> None:
        self.overlap = leakage_length(bank)
        self.width = min(self.overlap + bank.pulse_length, bank.pri)  # holds any echo that overlaps
        size, chip = scipy.fft.next_fast_len(self.width + self.overlap), bank.samples_per_chip
        step = _FINE * max(chip // 3, 1) // 2
        first = np.arange(_FINE * min(chip, self.width))
        early = -np.arange(step, _FINE * chip + 1, step)  # no echo is early, but a radio's filters ring ahead
        self._steps = np.unique(np.concatenate([early, first, np.arange(0, _FINE * self.width, step)]))
        self.delays = self._steps / _FINE
        self.spectra = scipy.fft.fft(bank.waveforms, size).astype(np.complex64)
        time = pulse_time(bank)
        taylor = [bank.waveforms * time**p / math.factorial(p) for p in range(_MOTION_TERMS + 1)]
        self._taylor = scipy.fft.fft(taylor, size).astype(np.complex64)
        self._matched_filters = self.spectra.conj()
        self._frequencies = scipy.fft.fftfreq(size)
        self._fine_bins = np.rint(self._frequencies * size).astype(int)

    def ramps(self, delays: np.ndarray) -> np.ndarray:
        """The spectrum of each of these delays, by their places on the grid."""
        cycles = np.outer(self.delays[delays], self._frequencies)
        return np.exp((cycles - np.rint(cycles)).astype(np.float32) * np.complex64(-2j * np.pi))

    def matched(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The frames' spectra behind their matched filters."""
        spectra = scipy.fft.fft(frames, self.spectra.shape[1])
        multiply_rows(spectra, self._matched_filters, symbols.astype(np.int64), out := np.empty_like(spectra))
        return out

    def profiles(self, spectra: np.ndarray) -> np.ndarray:
        """What `matched` spectra hold at each delay of the grid."""
        padded = np.zeros((len(spectra), _FINE * spectra.shape[1]), np.complex64)
        padded[:, self._fine_bins] = _FINE * spectra
        return scipy.fft.ifft(padded, overwrite_x=True)[:, self._steps]

    def frames(self, channels: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """What each of the ``symbols`` brings through its row of ``channels``, which are spectra."""
        return scipy.fft.ifft(channels * self.spectra[symbols], overwrite_x=True)[:, : self.width]

    def moving_frames(self, rows: np.ndarray, channels: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The inverse Doppler FFT of echoes in these ``rows``, each through its own of the ``channels``.

        They turn during the pulse too.
        """
        pulses, frames = len(symbols), np.empty((len(symbols), self.width), np.complex64)
        rates = (2j * np.pi * scipy.fft.fftfreq(pulses)[rows]).astype(np.complex64)
        series = rates[:, None] ** np.arange(len(self._taylor), dtype=np.float32)
        phasors = np.exp(np.outer(np.arange(pulses, dtype=np.float32), rates)) / np.float32(pulses)
        for symbol in np.unique(symbols):
            echoes = scipy.fft.ifft(series @ self._taylor[:, symbol] * channels, overwrite_x=True)
            frames[symbols == symbol] = phasors[symbols == symbol] @ echoes[:, : self.width]
        return frames


class Energies(NamedTuple):
    """What W leaves. The first three have a value for each delay of the grid."""

    direct: np.ndarray  # an echo's correlation with its direct part
    snr_kept: np.ndarray  # that over the echo's own energy, which is the share of its SNR that is left
    gain: np.ndarray  # of the echo's amplitude, after the levelling
    levelling: np.ndarray  # for each sample: the factor that brings the noise back to its usual power


class MirrorModel:
    """The correlations between the atoms behind one filter. Each is worked out when it is first needed."""

    def __init__(self, grid: DelayGrid, wiener: WienerFilter) -> None:
        self.grid, self.wiener = grid, wiener
        count = len(grid.spectra)
        self._symbols = np.arange(0, count, -(-count // _MOST_SYMBOLS))
        self._columns: dict[int, np.ndarray] = {}

    def _split(self, echoes: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(direct, mirror)"""
        straight, turned = self.wiener(echoes, symbols)[0], 1j * self.wiener(1j * echoes, symbols)[0]
        return (straight - turned) / 2, (straight + turned) / 2

    @functools.cached_property
    def energies(self) -> Energies:
        grid, count = self.grid, len(self.grid.delays)
        knots = np.union1d(np.arange(min(_KNOTS // 2, count)), np.linspace(0, count - 1, _KNOTS).astype(int))
        ramps, (direct, own) = grid.ramps(knots), np.zeros((2, len(knots), grid.width))
        for symbol in self._symbols:
            symbols = np.full(len(knots), symbol)
            echoes = grid.frames(ramps, symbols)
            direct += (echoes.conj() * self._split(echoes, symbols)[0]).real / len(self._symbols)
            own += power(echoes) / len(self._symbols)
        spans = np.gradient(grid.delays[knots])  # so that all delays count alike
        levelling = np.sqrt((spans @ own) / (spans @ direct))
        at_knots = (
            direct.sum(axis=1),
            direct.sum(axis=1) / own.sum(axis=1),
            direct @ levelling / own.sum(axis=1),
        )
        energy, kept, gain = (
            np.interp(grid.delays, grid.delays[knots], each).astype("f4") for each in at_knots
        )
        return Energies(energy, kept, gain, levelling.astype(np.float32))

    def noise_kept(self, pri: int) -> np.ndarray:
        """The share of the noise's power that W leaves, at each sample of a frame."""
        return np.pad(self.energies.levelling**-2, (0, pri - self.grid.width), constant_values=1)

    def column(self, atom: int) -> np.ndarray:
        """The correlation of every atom with what W makes of this one."""
        grid, symbols = self.grid, self._symbols
        negative, delay = divmod(atom, len(grid.delays))
        if delay not in self._columns:
            parts = self._split(grid.frames(grid.ramps(np.array([delay])), symbols), symbols)
            self._columns[delay] = grid.profiles(
                np.array([grid.matched(p, symbols).mean(axis=0) for p in parts])
            )
        direct, mirror = self._columns[delay]
        return np.append(mirror, direct.conj()) if negative else np.append(direct, mirror.conj())
