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
from ..core.rows import correlate_rows
from ..core.spectrum import hann, median, peak_frequency
from ..interference.bursts import loud_pulses
from ..interference.tones import Tone
from ..jit import brief_kernel

#: Of the probes' filters: from nearly an inverse, which clutter needs, to nearly matched, which noise needs.
LOADINGS = (1e-4, 1e-2, 1.0)
EARLY, PROMPT, LATE = range(3)

_MARGIN = 20  # times the median jump, which noise passes in fewer than one pulse of 10⁶
_LEAST_JUMP = 0.08  # of the jump that a slip of one sample makes; in mid-pulse it makes two of a quarter
_UNSTEADY = 0.35  # the readings' variance over their mean's power: clutter 5 dB under the leakage
_MAX_TIMING_ERROR = 0.35  # samples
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


def leakage_db(bank: Bank, gain: float) -> float:
    """The peak level of a path with this gain, over an amplitude of 1."""
    return 20 * math.log10(gain * np.abs(bank.waveforms).max())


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
        self._responses = power * weight  # each waveform's, in frequency
        responses = scipy.fft.ifft(self._responses)
        mean = responses.mean(axis=0)
        self.spacing = max(1, int(np.argmax(np.abs(mean[: bank.pri // 4 + 1]) < 0.7)))
        lags = np.array([-self.spacing, 0, self.spacing])
        self._own_shape = (responses - mean).take(lags, axis=1, mode="wrap")
        #: The jump in the gates, in power, when the leakage slips by one sample.
        self.slip = float(np.sum(np.abs((np.roll(mean, 1) - mean).take(lags, mode="wrap")) ** 2))
        j_omega = 2j * np.pi * scipy.fft.fftfreq(bank.pri)
        #: Of (late − early) / prompt, for each sample of timing error.
        self.slope = max(
            -2 * np.mean(j_omega * np.exp(j_omega * lags[LATE]) * scipy.fft.fft(mean)).real, 1e-9
        )
        filters = scipy.fft.ifft(spectra * weight).astype(np.complex64)
        #: K × 3 × PRI: what a frame is correlated with.
        self.references = np.stack([np.roll(filters, lag, axis=1) for lag in lags], axis=1)
        self._delays = np.exp(np.outer(j_omega, lags)) / bank.pri

    def gates(self, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """Pulses × 3. A path at range 0 reads as its complex gain in the prompt gate, whatever the symbol."""
        return self.equalised(correlate_rows(frames, self.references, symbols), symbols)

    def equalised(self, correlations: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The `gates`, from correlations with ``references``: every waveform gets the mean one's shape."""
        return correlations - correlations[:, PROMPT, None] * self._own_shape[symbols]

    def static_gates(self, channel: np.ndarray) -> np.ndarray:
        """K × 3: the `gates` of each waveform's echo from a static ``channel``, a frequency response."""
        correlations = (self._responses @ (channel[:, None] * self._delays).view(float)).view(complex)
        return self.equalised(correlations, np.arange(len(correlations)))


class Path(NamedTuple):
    """The leakage, as one receive channel hears it."""

    gain: complex  # in the first pulse
    frequency: float  # its offset, in cycles per pulse
    dc: complex  # the constant that is taken off the channel's samples
    scatter: float  # what `Reading.scatter` usually is


class Leakage(NamedTuple):
    """What the frame synchroniser tells the later stages of the leakage in a CPI."""

    alignment: int  # grows by one whenever the frames are cut at a new delay, or the lock is regained
    probe: Probe  # the one that reads it best
    paths: tuple[Path, ...]  # one for each channel
    tones: tuple[Tone, ...]  # strong ones, which must go before it can be read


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
        smooth = self.jumps < max(_MARGIN * usual_scatter, _LEAST_JUMP)
        if not smooth.all():
            return int(self.pulses[smooth.argmin() + 1])
        if self.is_peak and self.unsteadiness < _UNSTEADY and abs(self.timing.error) < _MAX_TIMING_ERROR:
            return None
        return 0


def read_leakage(
    probe: Probe, frames: np.ndarray, symbols: np.ndarray, frequency: float | None = None
) -> Reading:
    """Read aligned frames. The ``frequency`` offset, in cycles per pulse, is measured unless it is given."""
    gates, clear = probe.gates(frames, symbols), ~loud_pulses(frames)
    if frequency is None:
        frequency = peak_frequency(gates[:, PROMPT] * clear) if len(frames) >= _FREQUENCY_PULSES else 0.0
    pulses = np.flatnonzero(clear)
    weights = hann(len(frames))[pulses]
    means, unsteadiness, timing, jumps = _statistics(gates, pulses, weights / weights.sum(), frequency)
    early, gain, late = map(complex, means)
    is_peak = max(abs(early), abs(late)) < 1.1 * abs(gain)
    jumps /= probe.slip * median(np.abs(gates[pulses, PROMPT])) ** 2 + 1e-60
    scatter, in_samples = (
        median(jumps) if len(jumps) else 0.0,
        Timing(*(each / probe.slope for each in timing)),
    )
    return Reading(probe, gain, frequency, in_samples, unsteadiness, is_peak, pulses, jumps, scatter)


@brief_kernel
def _statistics(
    gates: np.ndarray, pulses: np.ndarray, weights: np.ndarray, frequency: float
) -> tuple[np.ndarray, float, tuple[float, float, float], np.ndarray]:
    """Of these ``pulses``: (the gates' weighted means, the unsteadiness, the tilt's `Timing`, the jumps).

    The tilt is (late − early) / prompt. Oscillators wander, and a fault changes more than the phase, so the
    jumps leave out each pulse's own phase.
    """
    count, span = len(pulses), pulses[-1] + 1
    steady, means, middle = np.empty((count, 3), np.complex128), np.zeros(3, np.complex128), 0.0
    for i in range(count):
        derotation = cmath.exp(-2j * math.pi * frequency * pulses[i])
        middle += weights[i] * pulses[i]
        for gate in range(3):
            steady[i, gate] = gates[pulses[i], gate] * derotation + 1e-30
            means[gate] += weights[i] * steady[i, gate]
    tilt = ((means[LATE] - means[EARLY]) / means[PROMPT]).real
    unsteadiness = variance = trend = spread = 0.0
    for i in range(count):
        time, own = (pulses[i] - middle) / span, ((steady[i, LATE] - steady[i, EARLY]) / means[PROMPT]).real
        unsteadiness += abs(steady[i, PROMPT] / means[PROMPT] - 1) ** 2 / count
        variance, trend, spread = (
            variance + (own - tilt) ** 2 / count,
            trend + time * (own - tilt),
            spread + time**2,
        )
    jumps = np.zeros(count - 1)
    for i in range(count - 1):
        phase_step = steady[i + 1, PROMPT] / steady[i, PROMPT]
        for gate in range(3):
            jumps[i] += abs(steady[i + 1, gate] - steady[i, gate] * phase_step / abs(phase_step)) ** 2
    return means, unsteadiness, (tilt, trend / (spread + 1e-30), math.sqrt(7.5 * variance / span)), jumps
