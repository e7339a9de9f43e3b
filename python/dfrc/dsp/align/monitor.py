"""Read the leakage in every pulse. A sound stream reads the same in all of them, apart from a steady turn."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..banks.circular_filters import quietest_response
from ..core.rows import correlate_rows
from ..core.spectrum import hann, strongest_turn
from ..interference.bursts import loud_pulses

#: Of the probes' filters: from nearly an inverse, which clutter needs, to nearly matched, which noise needs.
LOADINGS = (1e-4, 1e-2, 1.0)

_MARGIN = 20  # times the median jump, which noise passes in fewer than one pulse of 10⁶
_LEAST_JUMP = 0.08  # of the jump that a slip of one sample makes; in mid-pulse it makes two of a quarter
_UNSTEADY = 0.35  # the readings' variance over their mean's power: clutter 5 dB under the leakage
_TURN_PULSES = 5  # the fewest that show a turn


def quiet_band(bank: Bank) -> tuple[np.ndarray, int]:
    """(a spectrum that smooths a channel's response with no sidelobes, half of its main lobe in samples).

    It leaves out the band's edge and the waveforms' weak frequencies, where ringing and distortion gather.
    """
    power = np.abs(scipy.fft.fft(bank.waveforms, bank.pri)) ** 2
    noise_gain = np.mean(1 / (power + 1e-3 * power.mean()), axis=0)
    width = min(2 * Probe(bank, LOADINGS[-1]).spacing + 1, (bank.pri + 1) // 2)
    band = quietest_response(noise_gain, width) * np.cos(np.pi * scipy.fft.fftfreq(bank.pri)) ** 2
    return band / band.mean(), width // 2 + 1


def unturned(frames: np.ndarray, turn: float) -> np.ndarray:
    """The frames without the part of a carrier offset, in cycles per pulse, that happens inside each."""
    return frames * np.exp(-2j * np.pi * turn * np.arange(frames.shape[1]) / frames.shape[1]).astype(
        np.complex64
    )


class Timing(NamedTuple):
    """How late the leakage is in a run of pulses, in samples. It is linear while it is small."""

    lateness: float
    drift: float  # over all the pulses
    error: float  # a cautious one, which takes clutter to be correlated over five pulses


class Probe:
    """An early, a prompt and a late gate on range 0, behind the filters X* / (|X|² + loading·mean|X|²)."""

    def __init__(self, bank: Bank, loading: float) -> None:
        spectra = scipy.fft.fft(bank.waveforms, bank.pri)
        power = np.abs(spectra) ** 2
        weight = 1 / (power + loading * power.mean())
        weight /= (power * weight).mean(axis=1, keepdims=True)
        self._responses = power * weight  # each waveform's, in frequency
        responses = scipy.fft.ifft(self._responses)
        mean = responses.mean(axis=0)
        self.spacing = s = max(1, int(np.argmax(np.abs(mean[: bank.pri // 4 + 1]) < 0.7)))
        lags = np.array([-s, 0, s])
        self._own_shape = (responses - mean).take(lags, axis=1, mode="wrap")
        #: The jump in the gates, in power, when the leakage slips by one sample.
        self.slip = float(np.sum(np.abs((np.roll(mean, 1) - mean).take(lags, mode="wrap")) ** 2))
        turn = 2j * np.pi * scipy.fft.fftfreq(bank.pri)
        self.slope = max(-2 * np.mean(turn * np.exp(turn * s) * scipy.fft.fft(mean)).real, 1e-9)
        filters = scipy.fft.ifft(spectra * weight).astype(np.complex64)
        self.table = np.stack([np.roll(filters, lag, axis=1) for lag in lags], axis=1)
        self._turns = np.exp(np.outer(turn, lags)) / bank.pri

    def still_gates(self, scene: np.ndarray) -> np.ndarray:
        """K × 3: the `gates` of each waveform's echo from a still ``scene``, which is a spectrum."""
        gates = (self._responses @ (scene[:, None] * self._turns).view(float)).view(complex)
        return gates - gates[:, 1:2] * self._own_shape

    def gates(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Pulses × 3. A path at range 0 reads as its complex gain in the middle gate, whatever the symbol."""
        gates = correlate_rows(frames, self.table, symbols)
        return self.levelled(gates, symbols)

    def levelled(self, gates: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The `gates`, from the frames' correlation with ``table``."""
        return gates - gates[:, 1:2] * self._own_shape[symbols]

    def timing(self, tilts: np.ndarray, pulses: np.ndarray, weights: np.ndarray) -> Timing:
        """From (late − early) / prompt in each of these ``pulses``."""
        late, count = tilts.real / self.slope, pulses[-1] + 1
        mean, times = weights @ late, (pulses - weights @ pulses) / count
        drift = times @ (late - mean) / (times @ times + 1e-30)
        return Timing(float(mean), float(drift), float(np.std(late) * np.sqrt(7.5 / count)))

    def is_smooth(self, gates: np.ndarray, scatter: float) -> bool:
        changes = (gates[1:] - gates[:-1]).view(float)
        return self.first_jump(np.einsum("mg,mg->m", changes, changes), scatter) is None

    def first_jump(self, jumps: np.ndarray, scatter: float) -> int | None:
        """Of the changes in the gates from pulse to pulse, in power. ``scatter`` is a sound stream's."""
        odd = ~(jumps < self.slip * max(_MARGIN * scatter, _LEAST_JUMP))
        return int(odd.argmax()) if odd.any() else None


class Reading:
    """What a probe sees in a run of aligned frames. ``turn`` is in cycles per pulse; None measures it."""

    def __init__(
        self, probe: Probe, frames: np.ndarray, symbols: np.ndarray, turn: float | None = None
    ) -> None:
        gates, pulses = probe.gates(frames, symbols), len(symbols)
        quiet = ~loud_pulses(frames)  # a burst is no fault
        self._clear = clear = np.flatnonzero(quiet)
        if turn is None:
            turn = strongest_turn(gates[:, 1] * quiet) if pulses >= _TURN_PULSES else 0.0
        self.probe, self.turn, weights = probe, turn, hann(pulses)[clear] / hann(pulses)[clear].sum()
        gates = gates[clear] * np.exp(-2j * np.pi * turn * clear)[:, None]
        mean = weights @ gates
        self.gain = complex(mean[1]) or 1e-30  # in the first pulse
        self.unsteadiness = float(np.var(gates[:, 1] / self.gain))
        self.is_peak = bool(np.abs(mean).max() < 1.1 * abs(mean[1]))
        self.timing = probe.timing((gates[:, 2] - gates[:, 0]) / self.gain, clear, weights)
        self.lateness = self.timing.lateness
        # Oscillators wander, and a fault changes more than the phase. So each pulse's own phase is left out.
        shapes = gates * np.exp(-1j * np.angle(gates[:, 1:2])) / (np.median(np.abs(gates[:, 1])) + 1e-30)
        self._jumps = np.sum(np.abs(np.diff(shapes, axis=0)) ** 2, axis=1)
        self.scatter = float(np.median(self._jumps)) / probe.slip if len(clear) > 1 else 0.0

    def first_fault(self, scatter: float) -> int | None:
        """The first pulse that is out of line, if any is. ``scatter`` is that of a sound stream."""
        if (jump := self.probe.first_jump(self._jumps, scatter)) is not None:
            return int(self._clear[jump + 1])
        return None if self.is_peak and self.unsteadiness < _UNSTEADY and abs(self.lateness) < 0.35 else 0
