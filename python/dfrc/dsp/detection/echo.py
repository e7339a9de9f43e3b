"""One target's echo. With u the time from the middle of the CPI, in CPIs, it is

    a · x(t − RANGE − WALK·u) · exp(j2π·(doppler·pulses·u + DOPPLER_RATE·u²/2))

Its phase advances during each pulse, and it may run on into the next frame. On the map it has two parts. Its
*response* is what all the waveforms share: a peak, which is quick to evaluate and to fit. Its *range sidelobe
modulation* (RSM) differs from pulse to pulse, and spreads over every Doppler. `EchoModel.frames` holds both.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS, delay_taps
from ..core.quadrature import gauss_rules
from ..jit import kernel
from ..maps.compression import filter_spectra
from ..maps.doppler import MapFormat, map_scale, mean_peak

PHASES = 32  # table entries per range bin, and per Doppler row
_MAX_LAG = 4096

# The columns of a table of targets. The first six are fitted: the place on the map, the Doppler rate (in bins
# of 1 / pulses per CPI), the range walk (in bins per CPI), and the complex peak.
RANGE, ROW, DOPPLER_RATE, WALK, REAL, IMAG = range(6)
# Three amplitudes: the CFAR threshold there, the noise there, and the noise in the row's quietest stretch.
THRESHOLD, NOISE, QUIET = range(6, 9)
# Three flags. CERTAIN: neither noise nor clutter could have made the peak, so it may manoeuvre. FITTED: by
# least squares, and not just read off the map. SETTLED: nothing near it has changed since.
CERTAIN, FITTED, SETTLED, FIELDS = range(9, 13)


class Shape(NamedTuple):
    """The response along range and along Doppler, tabulated for the kernels. Both peak at 1."""

    still: np.ndarray  # [phase + 1, reach + lag]: the mean range response to a delay of phase / PHASES
    moving: np.ndarray  # its derivative with respect to Doppler, from the motion during the pulse
    doppler: np.ndarray  # the window's real response, from −(rows/2 + 2) rows in steps of 1 / PHASES
    range_envelope: np.ndarray  # bounds the range response from each lag outwards
    doppler_envelope: np.ndarray  # likewise, by row
    range_width: float  # the main lobe's width at half power, in range bins
    doppler_width: float  # likewise, in rows
    weights: np.ndarray  # of each pulse in the window
    nodes: np.ndarray  # [u or weight, node]: several quadrature rules for a sum over the window, end to end
    rule_starts: np.ndarray  # where each begins, and the last ends. They grow, and the last is the pulses
    rate_effect: float  # by how much of itself the response changes for a DOPPLER_RATE of 1
    walk_effect: float  # likewise, for a WALK of 1
    incoherence: float  # the greatest variance of the range response over the symbols
    doppler_incoherence: float  # likewise, of its derivative by Doppler
    spilling: float  # likewise, if a whole echo meets the wrong filters
    chance: float  # a power that no cell of noise on a map reaches, over the mean
    num_symbols: int
    pulses: int
    rows: int
    pri: int
    pulse_length: int
    circular: bool


def pulse_time(bank: Bank) -> np.ndarray:
    """Each sample's time from the centre of the pulse, in PRIs."""
    return (np.arange(bank.pulse_length) - (bank.pulse_length - 1) / 2) / bank.pri


def _responses(bank: Bank, waveforms: np.ndarray, size: int) -> np.ndarray:
    """The DFTs, of length ``size``, of waveform_k * h_k about its peak."""
    if bank.circular:
        spectra = filter_spectra(bank)
    else:
        spectra = np.fft.fft(bank.filters, size) * np.exp(2j * np.pi * np.arange(size) / size * bank.delay)
    return np.fft.fft(waveforms, size) * spectra / mean_peak(bank)


def _delayed(spectrum: np.ndarray, reach: int) -> np.ndarray:
    """A response at lags −reach … reach, for each tabulated fraction of a bin."""
    size = len(spectrum)
    table = np.empty((PHASES + 3, 2 * reach + 1), np.complex64)
    for phase in range(-1, PHASES + 2):
        first, taps = delay_taps(phase / PHASES)
        shift = np.bincount((first + np.arange(len(taps))) % size, taps, size)
        table[phase + 1] = np.fft.ifft(spectrum * np.fft.fft(shift))[np.arange(-reach, reach + 1) % size]
    return table


def _envelope(magnitude: np.ndarray) -> np.ndarray:
    """The greatest of a centred response at each distance from the centre or beyond."""
    centre = len(magnitude) // 2
    folded = np.maximum(magnitude[centre:], magnitude[centre::-1])
    return np.maximum.accumulate(folded[::-1])[::-1].astype(float)


def _half_power_width(magnitude: np.ndarray) -> float:
    """The width of the lobe at the centre of a response that has PHASES points a bin."""
    centre = len(magnitude) // 2
    low = np.append(magnitude**2 < 0.5, True)
    return float(np.argmax(low[centre:]) + np.argmax(np.append(low[centre::-1], True))) / PHASES


@kernel
def row_share(shape: Shape, symbols: np.ndarray) -> float:
    """How much of a power that varies with these symbols falls in one row: most, if they repeat.

    It is the peak of the spectrum of "these two pulses have the same symbol". No symbols count as random.
    """
    weights, count, usual, peak = shape.weights, len(symbols), 0.0, 0.0
    for weight in weights:
        usual += weight * weight
    cosines, last, before = np.empty(count + 1), np.zeros(count + 1), np.zeros(count + 1)
    for f in range(count + 1):
        cosines[f] = 2 * math.cos(math.pi * f / max(count, 1))
    for lag in range(count - 1, -1, -1):  # Clenshaw's sum of cosines, at every frequency at once
        later, later_weights, both = symbols[lag:], weights[lag:], 0.0
        for m in range(len(later)):
            both += weights[m] * later_weights[m] * ((symbols[m] == later[m]) - 1 / shape.num_symbols)
        for f in range(count + 1):
            before[f] = both + cosines[f] * last[f] - before[f] * (1 + (lag == 0))
        last, before = before, last
    for value in last:
        peak = max(peak, abs(value))
    return max(peak / 3, usual)


@kernel
def _add_echoes(
    shapes: np.ndarray, index: np.ndarray, gains: np.ndarray, delay: int, frames: np.ndarray
) -> None:
    """Add gains[m]·shapes[index[m]], ``delay`` samples into frame m. It may run into other frames."""
    stream = frames.reshape(-1)
    for m in range(len(gains)):
        start = m * frames.shape[1] + delay
        echo, span = shapes[index[m], max(-start, 0) :], stream[max(start, 0) :]
        for n in range(min(len(echo), len(span))):
            span[n] += gains[m] * echo[n]


class EchoModel:
    """The echo, for one bank and map format."""

    def __init__(self, bank: Bank, form: MapFormat) -> None:
        self._bank, self._form = bank, form
        self._weights = form.taper / form.taper.sum()
        self._gain = form.taper.sum() * map_scale(bank) * mean_peak(bank)
        span = bank.pulse_length + bank.filters.shape[1] + HALF_TAPS
        size = bank.pri if bank.circular else scipy.fft.next_fast_len(2 * span + 1)
        reach = min((bank.pri - 1) // 2 if bank.circular else min(bank.pri, span), _MAX_LAG)
        still = _responses(bank, bank.waveforms, size)
        moving = _responses(bank, 2j * np.pi * pulse_time(bank) * bank.waveforms, size)
        table, moving_table = _delayed(still.mean(axis=0), reach), _delayed(moving.mean(axis=0), reach)

        steps = np.arange(-(form.rows // 2 + 2) * PHASES, (form.rows // 2 + 2) * PHASES + 1)
        fine = form.rows * PHASES
        window = np.fft.fft(self._weights, fine)[steps % fine]
        doppler = (window * np.exp(1j * np.pi * steps * (form.pulses - 1) / fine)).real

        magnitude = np.abs(table[1 : PHASES + 1])
        range_width = max(_half_power_width(magnitude[::-1].T.ravel()[PHASES - 1 :]), 0.8)
        self._times = times = (np.arange(form.pulses) - (form.pulses - 1) / 2) / form.pulses
        rules = [*gauss_rules(times, self._weights), np.array([times, self._weights])]
        spread, fourth = (form.taper**2 @ times**n for n in (2, 4))

        noise_gain = (map_scale(bank) * np.linalg.norm(bank.filters)) ** 2 / bank.num_symbols
        self.shape = Shape(
            still=table,
            moving=moving_table,
            doppler=np.ascontiguousarray(doppler),
            range_envelope=_envelope(magnitude.max(axis=0) + np.abs(moving_table).max(axis=0) / 2),
            doppler_envelope=_envelope(np.abs(doppler[2 * PHASES : -2 * PHASES]))[::PHASES].copy(),
            range_width=range_width,
            doppler_width=min(_half_power_width(np.abs(doppler)), form.rows / 2),
            weights=self._weights,
            nodes=np.hstack(rules),
            rule_starts=np.cumsum([0, *(rule.shape[1] for rule in rules)]),
            rate_effect=float(np.pi * np.sqrt(np.maximum(fourth - spread**2, 0))),
            walk_effect=float(1.2 * np.sqrt(spread) / range_width),
            incoherence=float(np.fft.ifft(still).var(axis=0).max()),
            doppler_incoherence=float(np.fft.ifft(moving).var(axis=0).max()),
            spilling=4 * min(1.0, float(noise_gain) * range_width / bank.pulse_length),
            chance=float(2 * np.log(form.cells)),  # the highest of N cells is near ln N
            num_symbols=bank.num_symbols,
            pulses=form.pulses,
            rows=form.rows,
            pri=bank.pri,
            pulse_length=bank.pulse_length,
            circular=bool(bank.circular),
        )

    def gains(self, target: np.ndarray) -> np.ndarray:
        """The echo's complex amplitude in each pulse."""
        form, times = self._form, self._times
        cycles = (target[ROW] - form.rows // 2) / form.padding * times + target[DOPPLER_RATE] * times**2 / 2
        return complex(target[REAL], target[IMAG]) / self._gain * np.exp(2j * np.pi * cycles)

    def spectra(
        self, target: np.ndarray, waveforms: np.ndarray, moving: float, size: int, start: int
    ) -> np.ndarray:
        """The DFTs of ``size`` samples of each waveform's echo, from range bin ``start`` on."""
        doppler = ((target[ROW] - self._form.rows // 2) / self._form.rows + 0.5) % 1 - 0.5
        first, taps = delay_taps(target[RANGE])
        delay = np.bincount((first - start + np.arange(len(taps))) % size, taps, size)
        shifted = waveforms * np.exp(2j * np.pi * moving * doppler * pulse_time(self._bank))
        return scipy.fft.fft(shifted, size) * scipy.fft.fft(delay)

    def frames(self, targets: np.ndarray, symbols: np.ndarray, moving: float) -> np.ndarray:
        """The frames from these targets. ``moving`` is 0 to freeze them during each pulse."""
        bank, form = self._bank, self._form
        used, index = np.unique(symbols, return_inverse=True)
        frames = np.zeros((form.pulses, bank.pri), np.complex64)
        for target in targets:
            margin = int(np.ceil(abs(target[WALK]) / 2)) + 8 * bool(target[WALK])
            size = scipy.fft.next_fast_len(bank.pulse_length + 2 * (HALF_TAPS + margin))
            start = math.floor(target[RANGE]) + 1 - HALF_TAPS - margin
            spectra, rows = self.spectra(target, bank.waveforms[used], moving, size, start), index
            if margin:
                walk = np.exp(-2j * np.pi * target[WALK] * np.outer(self._times, scipy.fft.fftfreq(size)))
                spectra, rows = spectra[index] * walk, np.arange(form.pulses)
            _add_echoes(scipy.fft.ifft(spectra), rows, self.gains(target), start, frames)
        return frames
