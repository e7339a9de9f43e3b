"""Follow a pulse train's timing, clock offset, carrier offset and echoes, from the decisions on it."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.spectrum import median
from .excision import Excisor
from .link_acquisition import Fix
from .rake import TRAINING_PULSES, Decisions, Rake, TrainingSet
from .windowing import REACH, cut, cut_between

_LONGEST_BLOCK = 1024
_CLOCK_WANDER = 1e-8  # of the clock offset, per √pulse
_CARRIER_WANDER = 1e-3  # of the carrier offset, in cycles per pulse length, per √pulse
# Below these errors, in chips and in cycles per pulse length, adaptations can come further apart.
_STEADY_TIMING, _STEADY_CARRIER = 0.07, 0.08
_GRID = np.linspace(-1, 1, 33)  # on which errors are sought: in chips, and in cycles per pulse length


class Pulses(NamedTuple):
    """A run of demodulated pulses."""

    times: np.ndarray  # of each pulse's start
    windows: np.ndarray  # free of offsets and interference
    decisions: Decisions

    @property
    def fit(self) -> np.ndarray:
        """The share of each window's energy that its symbol explains."""
        return self.decisions.peak_power / np.maximum(self.decisions.energy, np.float32(1e-37))


class LinkTracker:
    """Demodulates pulse n at ``time + n·period``, and corrects itself in `learn`.

    Timing and period are the state of a Kalman filter, and the carrier offset that of another.
    The carrier's phase is never needed. Pulses are read with ``margin`` samples on either side.
    """

    def __init__(self, bank: Bank, fix: Fix, max_clock_offset: float, delay_spread_chips: float) -> None:
        self._bank = bank
        self.time, self.period, self.carrier_offset = fix
        self._chip = bank.samples_per_chip
        self._covariance = np.diag([(self._chip / 3) ** 2, (max_clock_offset * bank.pri) ** 2])
        self._carrier_variance = (0.25 / bank.pulse_length) ** 2
        self._rake = Rake(bank, delay_spread_chips, lead=2 * self._chip + 1)
        self.window = self._rake.size
        self._excisor = Excisor(bank, scipy.fft.next_fast_len(self.window + 2 * REACH + 1, real=True))
        self.margin = self._excisor.margin + self._excisor.width - self.window + self._rake.lead
        self._dc = 0j
        self._noise_floor = 0.0
        self._clock = np.arange(self.window) - self._rake.lead - bank.pulse_length / 2
        self._delay_correlators = _phasors(self._chip * _GRID, self._rake.frequencies)
        self._carrier_correlators = _phasors(-_GRID / bank.pulse_length, self._clock)
        self._mixer = _phasors(-self.carrier_offset, self._clock)
        self._block = 4

    def block_pulses(self) -> int:
        """The pulses to demodulate before the next `learn`: as many as the period's variance allows."""
        safe = 0.15 * self._chip / math.sqrt(self._covariance[1, 1] + 1e-12)
        return int(max(2, min(safe, self._block)))

    def demodulate(self, samples: np.ndarray, first: int, count: int) -> Pulses:
        """Demodulate pulses ``first`` to ``first + count − 1``."""
        times = self.time + self.period * np.arange(first, first + count)
        starts = times - self._rake.lead
        windows = cut_between(samples, starts, self._mixer, self._dc)
        decisions = self._rake.decide(windows)
        # Interference shows as unexplained power above the white floor. It matters if it rivals the pulse.
        disturbed = decisions.noise_power > (1 + 4 / math.sqrt(self.window)) * self._noise_floor
        rows = np.flatnonzero(disturbed & (decisions.peak_power < 0.8 * decisions.energy))
        if len(rows):
            whole = starts[rows].astype(int) - REACH
            cleaned = self._excisor.clean(samples, whole)
            within = starts[rows] - whole + cleaned.shape[1] * np.arange(len(rows))
            windows[rows] = cut_between(cleaned.ravel(), within, self._mixer)
            for values, better in zip(decisions, self._rake.decide(windows[rows]), strict=True):
                values[..., rows] = better
        return Pulses(times, windows, decisions)

    def frames(self, samples: np.ndarray, pulses: Pulses) -> np.ndarray:
        """One PRI from each pulse's start. Interference is removed only from the pulse and its echoes."""
        pri, lead = self._bank.pri, self._rake.lead
        mixer = _phasors(-self.carrier_offset, np.arange(pri) + self._clock[lead])
        frames = cut_between(samples, pulses.times, mixer, self._dc)
        frames[:, : self.window - lead] = pulses.windows[:, lead : lead + pri]
        return frames

    def learn(self, samples: np.ndarray, count: int) -> Pulses:
        """Learn from the last few pulses before pulse ``count``, which becomes pulse 0. Return them."""
        first = max(count - TRAINING_PULSES, 0)
        pulses = self.demodulate(samples, first, count - first)
        training = TrainingSet.of(pulses.windows, pulses.decisions)
        self._measure_background(samples, pulses)
        self.advance(count)
        steady = False
        if len(training.rows):
            timing_error, delay = self._correct_timing(training, first - count)
            carrier_error = self._correct_carrier(training)
            self._rake.learn(training, delay)
            self.time += self._rake.recentre()
            steady = abs(timing_error) < _STEADY_TIMING and abs(carrier_error) < _STEADY_CARRIER
        if steady or self._block < TRAINING_PULSES:
            self._block = min(2 * self._block, _LONGEST_BLOCK)
        else:
            self._block = max(self._block // 4, TRAINING_PULSES)
        return pulses

    def advance(self, count: int) -> None:
        """Make pulse ``count`` pulse 0."""
        self.time += count * self.period
        step = np.array([[1, count], [0, 1]])
        wander = (_CLOCK_WANDER * self._bank.pri) ** 2 * count
        self._covariance = step @ self._covariance @ step.T
        self._covariance += wander * np.array([[count**2 / 3, count / 2], [count / 2, 1]])
        self._carrier_variance += count * (_CARRIER_WANDER / self._bank.pulse_length) ** 2

    def _measure_background(self, samples: np.ndarray, pulses: Pulses) -> None:
        """Measure the DC offset in the gaps, and the white part of the noise in the windows."""
        gap = self._bank.pri - self.window
        if gap >= self.window // 4:
            width = min(gap, self.window)
            means = cut(samples, pulses.times.astype(int) - self._rake.lead - width, width).mean(axis=1)
            dc = complex(median(means.real), median(means.imag))
            self._dc = dc if abs(dc) ** 2 * len(means) > 9 * means.var() else 0j
        rows = np.arange(len(pulses.times))[-16:]
        symbols = pulses.decisions.symbols[rows]
        explained = pulses.decisions.outputs[symbols, rows, None] * self._rake.templates[symbols]
        residue = scipy.fft.fft(pulses.windows[rows] - explained, norm="ortho")
        self._noise_floor = median(np.abs(residue).ravel()) ** 2 / math.log(2)

    def _correct_timing(self, training: TrainingSet, first: int) -> tuple[float, float]:
        """Update the timing. Return its error in chips, and its correction at these pulses in samples."""
        templates = self._rake.spectra[training.symbols]
        cross = (training.spectra * templates.conj()).sum(axis=0)
        error = self._chip * _peak(np.abs(self._delay_correlators @ cross))
        total_snr = float(training.snr.sum())
        mean_square_frequency = float(np.abs(templates[0]) ** 2 @ self._rake.frequencies**2)
        variance = 1 / (4 * np.pi**2 * mean_square_frequency * total_snr) + (0.01 * self._chip) ** 2
        observer = np.array([1, first + float(training.snr @ training.rows) / total_snr])
        if error**2 > 16 * (observer @ self._covariance @ observer + variance):
            # A slip, or drift.
            self._covariance += error**2 * np.diag([1, 1 / max(self._block, TRAINING_PULSES) ** 2])
        gain = self._covariance @ observer / (observer @ self._covariance @ observer + variance)
        self._covariance -= np.outer(gain, observer @ self._covariance)
        self.time += float(gain[0]) * error
        self.period += float(gain[1]) * error
        return error / self._chip, float(gain @ observer) * error

    def _correct_carrier(self, training: TrainingSet) -> float:
        """Update the carrier offset, and return the error in cycles per pulse length."""
        length = self._bank.pulse_length
        tone = (scipy.fft.ifft(training.spectra) * self._rake.templates[training.symbols].conj()).sum(axis=0)
        error = _peak(np.abs(self._carrier_correlators @ tone)) / length
        variance = 3 / (np.pi**2 * length**2 * float(training.snr.sum()))
        if error**2 > 16 * (self._carrier_variance + variance):
            self._carrier_variance += error**2
        gain = self._carrier_variance / (self._carrier_variance + variance)
        self._carrier_variance *= 1 - gain
        self.carrier_offset += gain * error
        self._mixer = _phasors(-self.carrier_offset, self._clock)
        return error * length


def _phasors(rates: np.ndarray | float, axis: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.multiply.outer(rates, axis)).astype(np.complex64)


def _peak(values: np.ndarray) -> float:
    """Where on the grid ``values`` peak, by a parabola through the largest and its neighbours."""
    index = int(values.argmax())
    if index in (0, len(values) - 1):
        return float(_GRID[index])
    before, middle, after = map(float, values[index - 1 : index + 2])
    offset = (after - before) / (2 * (2 * middle - before - after))
    return float(_GRID[index] + (_GRID[1] - _GRID[0]) * offset)
