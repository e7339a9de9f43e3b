"""What one point target looks like on the map.

Near its peak a target is the product of a range response and the window's Doppler response, which is
quick to evaluate and to fit. What that leaves out differs from pulse to pulse: the motion during the pulse,
the filters' own incoherence, and echoes that spill out of their frame. These *ghosts* spread over every
Doppler. `echo_frames` holds all of it, at the price of a second pass through the receiver.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS, delay_taps
from ..jit import brief_kernel, kernel
from ..maps.compression import filter_spectra
from ..maps.doppler import MapFormat, map_scale, mean_peak

PHASES = 32  # table entries per range bin, and per Doppler row
_MAX_LAG = 4096

# The columns of a table of targets: the place on the map, the complex peak, and three amplitudes. These are
# the CFAR threshold there, the threshold in the row's quietest stretch, and how high its ghosts may reach.
RANGE, ROW, REAL, IMAG, THRESHOLD, QUIET, DOUBT, FIELDS = range(8)


class Shape(NamedTuple):
    """The separable response, tabulated for the fitting kernels. Both factors peak at 1."""

    still: np.ndarray  # [phase + 1, reach + lag]: the mean range response to a delay of phase / PHASES
    moving: np.ndarray  # its derivative with respect to Doppler, from the motion during the pulse
    doppler: np.ndarray  # the window's real response, from −(rows/2 + 2) rows in steps of 1 / PHASES
    range_envelope: np.ndarray  # bounds the range response from each lag outwards
    doppler_envelope: np.ndarray  # likewise, by row
    range_width: float  # the main lobe's width at half power, in range bins
    doppler_width: float  # likewise, in rows
    incoherence: float  # the greatest variance of the range response over the symbols
    motion_scatter: float  # likewise, of its derivative
    mean_motion: float  # the peak of ``moving``
    spill_gain: float  # the highest ghost's power if a whole echo meets the wrong filter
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


@brief_kernel
def _agreement(symbols: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The weighted autocorrelation of "these two pulses have the same symbol", less its mean."""
    total = np.zeros(len(symbols) + 1)
    for lag in range(len(symbols)):
        later, later_weights, both = symbols[lag:], weights[lag:], 0.0
        for m in range(len(later)):
            both += weights[m] * later_weights[m] * ((symbols[m] == later[m]) - 1 / count)
        total[lag] = both
    return total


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


class PointResponse:
    """A point target's response for one bank and map format."""

    def __init__(self, bank: Bank, form: MapFormat) -> None:
        self._bank, self._form = bank, form
        self._weights = form.taper / form.taper.sum()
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
        noise_gain = (map_scale(bank) * np.linalg.norm(bank.filters)) ** 2 / bank.num_symbols
        self.shape = Shape(
            still=table,
            moving=moving_table,
            doppler=np.ascontiguousarray(doppler),
            range_envelope=_envelope(magnitude.max(axis=0) + np.abs(moving_table).max(axis=0) / 2),
            doppler_envelope=_envelope(np.abs(doppler[2 * PHASES : -2 * PHASES]))[::PHASES].copy(),
            range_width=range_width,
            doppler_width=min(_half_power_width(np.abs(doppler)), form.rows / 2),
            incoherence=float(np.fft.ifft(still).var(axis=0).max()),
            motion_scatter=float(np.fft.ifft(moving).var(axis=0).max()),
            mean_motion=float(np.abs(moving_table).max()),
            spill_gain=min(1.0, 8 * float(noise_gain) * range_width / bank.pulse_length),
            pulses=form.pulses,
            rows=form.rows,
            pri=bank.pri,
            pulse_length=bank.pulse_length,
            circular=bool(bank.circular),
        )

    def symbol_spread(self, symbols: np.ndarray | None) -> float:
        """The greatest share of a per-symbol deviation's power that these symbols put in one Doppler row.

        It is a few times 1/pulses for random data, which unknown symbols are taken to be, and near 1 for a
        repeated symbol.
        """
        if symbols is None:
            return 4 * float(self._weights @ self._weights)
        return float(np.abs(np.fft.hfft(_agreement(symbols, self._weights, self._bank.num_symbols))).max())

    def echo_frames(
        self,
        range_bins: np.ndarray,
        dopplers: np.ndarray,
        turning: np.ndarray,
        peaks: np.ndarray,
        symbols: np.ndarray,
    ) -> np.ndarray:
        """The frames from targets whose complex peaks on the map are ``peaks``.

        ``turning`` is the Doppler that acts during the pulse: 0 for a frozen target.
        """
        bank, form = self._bank, self._form
        pri, pulses = bank.pri, form.pulses
        used, index = np.unique(symbols, return_inverse=True)
        gain = form.taper.sum() * map_scale(bank) * mean_peak(bank)
        frames = np.zeros((pulses, pri), np.complex64)
        for range_bin, doppler, turn, amplitude in zip(
            range_bins, dopplers, turning, peaks / gain, strict=True
        ):
            first, taps = delay_taps(range_bin)
            length = bank.pulse_length + len(taps) - 1
            size = scipy.fft.next_fast_len(length)
            turned = bank.waveforms[used] * np.exp(2j * np.pi * turn * pulse_time(bank))
            shapes = scipy.fft.ifft(scipy.fft.fft(turned, size) * scipy.fft.fft(taps, size))[:, :length]
            phases = amplitude * np.exp(2j * np.pi * doppler * (np.arange(pulses) - (pulses - 1) / 2))
            _add_echoes(shapes, index, phases, first, frames)
        return frames
