"""An early-prompt-late correlator on the leakage.

A sound stream reads the same in every pulse, apart from the phase that a frequency offset adds.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..banks.circular_filters import quietest_response
from ..core.spectrum import hann, median, peak_frequency
from ..interference.bursts import loud_pulses
from ..interference.tones import Tone
from ..jit import brief_kernel, inner_kernel

#: Of the probes' filters: from nearly an inverse, which clutter needs, to nearly matched, which noise needs.
LOADINGS = (1e-4, 1e-2, 1.0)
EARLY, PROMPT, LATE = range(3)

_MARGIN = 20  # times the median jump, which noise passes in fewer than one pulse of 10⁶
_LEAST_JUMP = 0.08  # of the jump that a slip of one sample makes; in mid-pulse it makes two of a quarter
_MAX_GAP = 4  # pulses, after which moving clutter is no more different
_UNSTEADY = 0.35  # the readings' variance over their mean's power: clutter 5 dB under the leakage
_STEADY = 1e-5  # likewise: a phase ramp too slight to pass for a drift of the timing
_DISTURBING = 1e-3  # of a tone's power in the gates, over the leakage's
_MAX_TIMING_ERROR = 0.35  # samples
_SILENCE = 1e-25  # a gate that is lower holds only zeros
_FREQUENCY_PULSES = 5  # the fewest that show a frequency offset


def quiet_band(bank: Bank) -> tuple[np.ndarray, int]:
    """(a spectrum that smooths a channel's response with no sidelobes, half of its main lobe in samples).

    It leaves out the band's edge and the waveforms' weak frequencies, where ringing and distortion gather.
    """
    power = np.abs(scipy.fft.fft(bank.waveforms, bank.pri)) ** 2
    noise_gain = np.mean(1 / (power + 1e-3 * power.mean()), axis=0)
    width = min(2 * Probe(bank, LOADINGS[-1]).spacing + 1, (bank.pri + 1) // 2)
    band = quietest_response(noise_gain, width) * np.cos(np.pi * scipy.fft.fftfreq(bank.pri)) ** 2
    return band / band.mean(), width // 2 + 1


def derotated(frames: np.ndarray, frequency: float) -> np.ndarray:
    """The frames without the part of a frequency offset, in cycles per pulse, that happens inside each."""
    time = np.arange(frames.shape[1]) / frames.shape[1]
    return frames * np.exp(-2j * np.pi * frequency * time).astype(np.complex64)


class Probe:
    """An early, a prompt and a late gate on range 0, behind the filters X* / (|X|² + loading·mean|X|²)."""

    def __init__(self, bank: Bank, loading: float) -> None:
        spectra = scipy.fft.fft(bank.waveforms, bank.pri)
        power = np.abs(spectra) ** 2
        weight = 1 / (power + loading * power.mean())
        weight /= (power * weight).mean(axis=1, keepdims=True)
        responses = scipy.fft.ifft(power * weight)
        mean = responses.mean(axis=0)
        self.spacing = max(1, int(np.argmax(np.abs(mean[: bank.pri // 4 + 1]) < 0.7)))
        lags = np.array([-self.spacing, 0, self.spacing])
        #: The jump in the gates, in power, when the leakage slips by one sample.
        self.slip = float(np.sum(np.abs((np.roll(mean, 1) - mean).take(lags, mode="wrap")) ** 2))
        j_omega = 2j * np.pi * scipy.fft.fftfreq(bank.pri)
        #: Of (late − early) / prompt, for each sample of timing error.
        self.slope = max(
            -2 * np.mean(j_omega * np.exp(j_omega * lags[LATE]) * scipy.fft.fft(mean)).real, 1e-9
        )
        filters = scipy.fft.ifft(spectra * weight).astype(np.complex64)
        # Each waveform's response has a shape of its own, and the gates are corrected to the mean shape.
        self._own_shape = (responses - mean).take(lags, axis=1, mode="wrap").astype(np.complex64)
        #: K × 3 × PRI: what a frame is correlated with.
        self.references = np.stack([np.roll(filters, lag, axis=1) for lag in lags], axis=1)
        self.references -= self._own_shape.conj()[:, :, None] * filters[:, None]
        self._responses, self._delays = power * weight, np.exp(np.outer(j_omega, lags)) / bank.pri
        self._peak = float(np.abs(bank.waveforms).max())

    def gates(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Pulses × 3. A path at range 0 reads as its complex gain in the prompt gate, whatever the symbol."""
        return _correlate(frames, self.references, symbols)[0]

    def level_db(self, gain: complex) -> float:
        """The peak level of a path with this gain, over an amplitude of 1."""
        return 20 * math.log10(abs(gain) * self._peak)

    def is_disturbed(self, tone: Tone, gain: complex) -> bool:
        """Whether a tone would make the reading of a path with this gain unsteady."""
        carrier = np.exp(-2j * np.pi * tone.frequency * np.arange(self.references.shape[2]))
        return bool(
            tone.power * np.mean(np.abs(self.references @ carrier) ** 2) > _DISTURBING * abs(gain) ** 2
        )

    def static_gates(self, channel: np.ndarray) -> np.ndarray:
        """K × 3: the `gates` of each waveform's echo from a static ``channel``, a frequency response."""
        correlations = (self._responses @ (channel[:, None] * self._delays).view(float)).view(complex)
        return correlations - correlations[:, PROMPT, None] * self._own_shape


class Path(NamedTuple):
    """The leakage, as one receive channel hears it."""

    gain: complex  # in the first pulse
    frequency: float  # its offset, in cycles per pulse
    dc: complex  # the constant that is taken off the channel's samples
    scatter: float  # what `Reading.scatter` usually is


class Leakage(NamedTuple):
    """What the frame synchroniser tells the later stages of the leakage in a CPI."""

    alignment_count: int  # grows by one whenever the frames are cut at a new delay, or the lock is regained
    probe: Probe  # the one that reads it best
    paths: tuple[Path, ...]  # one for each channel
    tones: tuple[Tone, ...]  # those that must go before it can be read


class Timing(NamedTuple):
    """How late the leakage is in a run of pulses, in samples. It is linear while it is small."""

    error: float
    drift: float  # of the error, over all the pulses
    deviation: float  # of the error. It is cautious, and takes clutter to be correlated over five pulses


class Reading(NamedTuple):
    """What a probe sees in a run of aligned frames."""

    probe: Probe
    gain: complex  # in the first pulse
    frequency: float  # cycles per pulse
    timing: Timing
    unsteadiness: float  # the prompt gate's variance, over its mean's power
    is_peak: bool  # neither of the other gates is clearly higher
    pulses: np.ndarray  # those that were read: a pulse with a burst is left out, since that is no fault
    jumps: np.ndarray  # of the gates from each of those to the next, in power, over that of a slip
    scatter: float  # the median jump

    def first_fault(self, usual_scatter: float) -> int | None:
        """The first pulse that is out of line, if any is."""
        for at in (~(self.jumps < max(_MARGIN * usual_scatter, _LEAST_JUMP))).nonzero()[0]:
            gap = min(self.pulses[at + 1] - self.pulses[at], _MAX_GAP)  # clutter moves on during a burst
            if not self.jumps[at] < _MARGIN * usual_scatter * gap**2:
                return int(self.pulses[at + 1])
        if self.is_peak and self.unsteadiness < _UNSTEADY and abs(self.timing.error) < _MAX_TIMING_ERROR:
            return None
        return 0


def read_leakage(
    probe: Probe, frames: np.ndarray, symbols: np.ndarray, frequency: float | None = None
) -> Reading:
    """Read aligned frames. Their ``frequency`` offset is measured, unless one is given that fits them."""
    gates, energies = _correlate(frames, probe.references, symbols)
    clear = ~loud_pulses(energies)

    def reading_at(frequency: float) -> Reading:
        pulses = clear.nonzero()[0]
        gain, unsteadiness, is_peak, timing, jumps = _statistics(
            gates, pulses, hann(len(frames)), frequency, probe.slope, probe.slip
        )
        scatter = median(jumps) if len(jumps) else 0.0
        return Reading(probe, gain, frequency, Timing(*timing), unsteadiness, is_peak, pulses, jumps, scatter)

    if len(frames) < _FREQUENCY_PULSES:
        return reading_at(frequency or 0.0)
    if frequency is not None and (reading := reading_at(frequency)).unsteadiness < _STEADY:
        return reading
    return reading_at(peak_frequency(gates[:, PROMPT] * clear))


@brief_kernel
def _correlate(
    frames: np.ndarray, references: np.ndarray, symbols: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(Σ_n frames[m, n]·conj(references[symbols[m], gate, n]), Σ_n |frames[m, n]|²), on I and Q as reals."""
    gates, energies = np.empty((len(frames), 3), np.complex128), np.empty(len(frames), np.float32)
    quadrature = np.empty(2 * frames.shape[1], np.float32)  # the frame times −j
    for m in range(len(frames)):
        frame, own = frames[m].view(np.float32), references[symbols[m]].view(np.float32)
        for n in range(len(frame) // 2):
            quadrature[2 * n], quadrature[2 * n + 1] = frame[2 * n + 1], -frame[2 * n]
        early, prompt, late = own[EARLY], own[PROMPT], own[LATE]
        early_i = early_q = prompt_i = prompt_q = late_i = late_q = energy = np.float32(0)
        for n in range(len(frame)):
            i, q = frame[n], quadrature[n]
            early_i, prompt_i, late_i = early_i + i * early[n], prompt_i + i * prompt[n], late_i + i * late[n]
            early_q, prompt_q, late_q = early_q + q * early[n], prompt_q + q * prompt[n], late_q + q * late[n]
            energy += i * i
        gates[m, EARLY], gates[m, PROMPT] = complex(early_i, early_q), complex(prompt_i, prompt_q)
        gates[m, LATE], energies[m] = complex(late_i, late_q), energy
    return gates, energies


@brief_kernel
def _statistics(
    gates: np.ndarray, pulses: np.ndarray, window: np.ndarray, frequency: float, slope: float, slip: float
) -> tuple[complex, float, bool, tuple[float, float, float], np.ndarray]:
    """A `Reading`'s (gain, unsteadiness, is_peak, timing, jumps), from these ``pulses`` of the gates."""
    count, span = len(pulses), pulses[-1] + 1
    steady, sums = np.empty((count, 3), np.complex128), np.zeros(3, np.complex128)
    weight = middle = level = 0.0
    for i, m in enumerate(pulses):
        derotation = cmath.exp(-2j * math.pi * frequency * m)
        for gate in range(3):
            steady[i, gate] = gates[m, gate] * derotation + 1e-30
            sums[gate] += window[m] * steady[i, gate]
        weight, middle = weight + window[m], middle + window[m] * m
        level += abs(steady[i, PROMPT]) / count
    gain, error = sums[PROMPT] / weight, ((sums[LATE] - sums[EARLY]) / sums[PROMPT]).real / slope
    is_peak = max(abs(sums[EARLY]), abs(sums[LATE]), _SILENCE) < 1.1 * abs(sums[PROMPT])

    unsteadiness = variance = trend = spread = 0.0
    for i, m in enumerate(pulses):
        time = (m - middle / weight) / span
        excess = ((steady[i, LATE] - steady[i, EARLY]) / gain).real / slope - error
        unsteadiness += _power(steady[i, PROMPT] / gain - 1) / count
        variance, trend, spread = variance + excess**2 / count, trend + time * excess, spread + time**2
    timing = error, trend / (spread + 1e-30), math.sqrt(7.5 * variance / span)

    jumps = np.zeros(count - 1)
    for i in range(count - 1):  # oscillators wander, and a fault changes more than the phase
        phase_step = steady[i + 1, PROMPT] / steady[i, PROMPT]
        phase_step /= abs(phase_step)
        for gate in range(3):
            jumps[i] += _power(steady[i + 1, gate] - steady[i, gate] * phase_step) / (level**2 * slip)
    return gain, unsteadiness, is_peak, timing, jumps


@inner_kernel
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2
