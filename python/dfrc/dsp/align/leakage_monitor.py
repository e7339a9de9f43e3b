"""Read the leakage in every pulse, and notice when it moves, fades or carries the wrong symbol."""

import math

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..jit import kernel
from .leakage import pulse_taper

#: Of the probes' filters: from nearly an inverse, which clutter needs, to nearly matched, which noise needs.
LOADINGS = (1e-4, 1e-2, 1.0)

_MARGIN = 20  # over the usual scatter, in power
_LEAST_FAULT = 0.005, 0.08  # as shares of the change, in power, that a slip of one sample makes
_PHASE_FORGIVEN = 0.85  # of each pulse's turn: oscillators wander, and a fault changes more than the phase
_MAX_TURN = 0.35  # radians
_MAX_OFFSET = 0.35  # samples
_MAX_GAIN_STEP = 2.0  # in amplitude, from one CPI to the next
_CLUTTER_MEMORY = 5  # pulses over which clutter is taken to be correlated, in judging an estimate
_SMOOTHING = 0.25


def _median(values: np.ndarray) -> np.ndarray:
    """A middle value of each column of a complex array."""
    middle = len(values) // 2
    return np.partition(np.ascontiguousarray(values).view(float), middle, axis=0)[middle].view(complex)


@kernel
def _three_lags(frames: np.ndarray, table: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    """Frames hold interleaved I and Q. ``table[k]`` has weights for the real and the imaginary part."""
    size = frames.shape[1]
    step = (table.shape[2] - size) // 2
    for m in range(len(symbols)):
        frame = frames[m]
        for lag in range(3):
            real, imag = table[symbols[m], 0, (2 - lag) * step :], table[symbols[m], 1, (2 - lag) * step :]
            re = im = np.float32(0)
            for n in range(size):
                re += frame[n] * real[n]
                im += frame[n] * imag[n]
            out[m, lag] = complex(re, im)


class Probe:
    """An early, a prompt and a late gate on range 0, behind the filters X* / (|X|² + loading·mean|X|²)."""

    def __init__(self, bank: Bank, loading: float) -> None:
        spectra = scipy.fft.fft(bank.waveforms, bank.pri)
        power = np.abs(spectra) ** 2
        weight = 1 / (power + loading * power.mean())
        weight /= (power * weight).mean(axis=1, keepdims=True)
        responses = scipy.fft.ifft(power * weight)
        mean = responses.mean(axis=0)
        self.spacing = s = max(1, int(np.argmax(np.abs(mean[: bank.pri // 4 + 1]) < 0.7)))
        lags = np.array([-s, 0, s])
        self._expected = responses.take(lags, axis=1, mode="wrap")
        self._shape = mean.take(lags, mode="wrap")
        #: The change in the gates, in power, when the leakage slips by one sample.
        self.step = float(np.sum(np.abs(mean.take(lags - 1, mode="wrap") - self._shape) ** 2))
        turn = 2j * np.pi * scipy.fft.fftfreq(bank.pri)
        self._slope = max(-2 * np.mean(turn * np.exp(turn * s) * (power * weight).mean(axis=0)).real, 1e-9)
        weights = np.pad(scipy.fft.ifft(spectra * weight).astype(np.complex64), ((0, 0), (s, s)), "wrap")
        self._table = np.stack([weights, 1j * weights], axis=1).view(np.float32)

    def gates(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Pulses × 3. A path at range 0 reads as its complex gain in the middle gate, whatever the symbol."""
        gates = np.empty((len(symbols), 3), complex)
        _three_lags(frames.view(np.float32), self._table, symbols, gates)
        return gates - _median(gates)[1] * (self._expected[symbols] - self._shape)

    def offset(self, gates: np.ndarray, gain: complex) -> np.ndarray:
        """How late the path is, in samples. It is linear for small offsets."""
        return ((gates[..., 2] - gates[..., 0]) / gain).real / self._slope


class Reading:
    """What a probe sees in a run of aligned frames."""

    def __init__(self, probe: Probe, frames: np.ndarray, symbols: np.ndarray) -> None:
        self.probe = probe
        self._gates = gates = probe.gates(frames, symbols)
        mean = pulse_taper(len(gates)) @ gates
        self.gain = complex(mean[1]) or 1e-30
        self.offset = float(probe.offset(mean, self.gain))
        self.is_peak = bool(np.abs(mean).max() < 1.1 * abs(mean[1]))
        centre = _median(gates)
        self.level = max(float(abs(centre[1])), 1e-30)
        turns = np.clip(np.angle(gates[:, 1:2] * centre[1].conj()), -_MAX_TURN, _MAX_TURN)
        gates = gates * np.exp(-1j * _PHASE_FORGIVEN * turns)
        #: Row 0: each pulse's distance from the usual reading. Row 1: from the pulse before.
        self.changes = np.zeros((2, len(gates)))
        self.changes[0] = np.square((gates - centre).view(float)).sum(axis=1)
        self.changes[1, 1:] = np.square((gates[1:] - gates[:-1]).view(float)).sum(axis=1)
        self.changes /= self.level**2
        self.scatter = np.sort(self.changes)[:, len(gates) // 2]

    def unsteadiness(self) -> float:
        """The variance of the prompt gate over the pulses, relative to its mean's power."""
        return float(np.var(self._gates[:, 1] / self.gain))

    def follows_previous(self, symbols: np.ndarray) -> bool:
        """Whether this is an echo of the pulse before, which reads well only where a symbol is sent twice."""
        prompt, twice = self._gates[1:, 1], symbols[1:] == symbols[:-1]
        if min(twice.sum(), (~twice).sum()) < 3:
            return False
        return bool(abs(prompt[twice].mean() - prompt[~twice].mean()) > 0.6 * abs(self.gain))

    def offset_error(self) -> float:
        """A cautious standard error of ``offset``."""
        spread = np.var(self.probe.offset(self._gates, self.gain))
        return math.sqrt(spread * 1.5 * _CLUTTER_MEMORY / len(self._gates))

    def outliers(self, scatter: np.ndarray) -> np.ndarray:
        """The pulses that differ by more than ``scatter`` accounts for."""
        # Still echoes reach the gates through each symbol's own sidelobes, and a few symbols' are far higher.
        least = np.clip(_MARGIN**2 * scatter / self.probe.step, *_LEAST_FAULT)
        limits = np.maximum(_MARGIN * scatter, least * self.probe.step)
        return np.flatnonzero(~(self.changes <= limits[:, None]).all(axis=0))


class LeakageMonitor:
    """Compares each CPI's leakage with what it has been since the lock."""

    def __init__(self, reading: Reading) -> None:
        self.probe = reading.probe
        self.level = reading.level
        self._scatter = reading.scatter
        self._tolerance = min(max(0.02, 4 * reading.offset_error()), 0.25)
        self._offset = 0.0

    @property
    def drifted(self) -> bool:
        """Whether the leakage has crept far enough to be worth measuring again."""
        return abs(self._offset) > self._tolerance

    def forgive(self) -> None:
        """Carry on in spite of a drift."""
        self._offset = 0.0

    def first_fault(self, reading: Reading) -> int | None:
        """The first pulse that is out of line, if any is."""
        if not 1 / _MAX_GAIN_STEP < reading.level / self.level < _MAX_GAIN_STEP:
            return 0
        outliers = reading.outliers(self._scatter)
        if len(outliers):
            return int(outliers[0])
        return None if abs(reading.offset) < _MAX_OFFSET else 0

    def accept(self, reading: Reading) -> None:
        """Follow slow changes, from a reading that has no fault."""
        self.level += _SMOOTHING * (reading.level - self.level)
        self._scatter = self._scatter + _SMOOTHING * (reading.scatter - self._scatter)
        self._offset += _SMOOTHING * (reading.offset - self._offset)
