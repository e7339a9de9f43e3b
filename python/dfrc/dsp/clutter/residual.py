"""What the model leaves of a CPI, with the moving targets set aside: all learning is from this.

Targets are blanked on a map. Its filters are coherent and leave the noise white, so it can be turned back
into frames. Pulses are weighted by a Hann window, so that a target fills only a few cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..banks.bank import Bank
from ..core.fft import FftPlan, aligned_zeros, spaced_zeros
from ..core.spectrum import doppler_distance, median
from ..jit import kernel
from ..maps.compression import multiply_rows
from ..maps.doppler import power

SEGMENT = 16  # samples of a frame that share one noise level
DISTORTION = 1e-2  # the most, in power, by which the radio and motion make an echo differ from x_k
MEMORY = 256  # observations of a symbol, that the past counts for at most
IDLE_INTERVAL = 4  # while the model leaves only noise, its idle parts learn in one adaptation of so many

_THRESHOLD = 12 / np.log(2)  # times a median: noise passes it in about one cell of 10⁴
_FLOOR_ROWS, _LEAST_ROWS = 32, 8
_NULL = 1e-4  # of the waveforms' mean power
_SIGMAS = 6
_MAX_BRIDGING = 12
_ROUND_OFF = 1e-11  # of the frames' power


def by_segment(values: np.ndarray) -> np.ndarray:
    """The mean of each segment of the last axis."""
    starts = np.arange(0, values.shape[-1], SEGMENT)
    return np.add.reduceat(values, starts, axis=-1) / np.minimum(values.shape[-1] - starts, SEGMENT)


def by_sample(values: np.ndarray, pri: int) -> np.ndarray:
    return np.repeat(values.astype(np.float32), SEGMENT, axis=-1)[..., :pri]


def wiener_gain(ratio: np.ndarray, count: int) -> np.ndarray:
    """The Wiener gain for ``count`` estimates whose mean square is ``ratio`` times their variance.

    It is 0 unless that is more than chance can reach.
    """
    return np.where(ratio > 1 + _SIGMAS / np.sqrt(count), 1 - 1 / np.maximum(ratio, 1), 0)


def mean_power(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each sample's, of frames that have been multiplied by ``weights``."""
    parts = rows.view(np.float32)
    squares = np.einsum("mn,mn->n", parts, parts).astype(float)
    return (squares[::2] + squares[1::2]) / float(weights @ weights)


class Residual(NamedTuple):
    """How much the model leaves of a CPI, apart from its movers. Powers are those of a sample."""

    level: np.ndarray  # at each sample of a frame
    movers: np.ndarray  # their power, likewise
    slack: np.ndarray  # in each segment: what the movers' own distortion and round-off may leave
    variance: np.ndarray  # in each segment: the level, as it would be had the fits not taken some noise
    smoothed: np.ndarray  # the weighted frames, without the band's edge and the movers' DC
    quiet: np.ndarray  # which segments hold only noise
    noise: float  # their variance

    @property
    def misfit(self) -> float:
        """The worst segment's variance, over what a perfect model would leave."""
        return float(np.max(self.variance / (self.noise + self.slack)))

    @property
    def is_noise(self) -> bool:
        return self.misfit < 1.3

    @property
    def memory(self) -> np.ndarray:
        """How many observations the past may count for: few where it leaves far more than noise."""
        return np.clip(2 * MEMORY * self.noise / self.variance, 1, MEMORY)

    @property
    def power(self) -> float:
        """That of a frame, movers included."""
        return float(np.sum(self.level + self.movers))

    def progress(self, later: np.ndarray) -> float:
        """The greatest ratio by which a segment's level has fallen, to a ``later`` level at each sample."""
        return float(np.max(by_segment(self.level) / (by_segment(later) + self.slack)))


def measure_residual(
    rest: np.ndarray, movers: np.ndarray, weights: np.ndarray, freedom: np.ndarray, clutter_power: float
) -> Residual:
    """``rest`` and ``movers`` are frames times ``weights``. Fits left the share ``freedom`` of noise."""
    level, moving = mean_power(rest, weights), mean_power(movers, weights)
    slack = DISTORTION * by_segment(moving) + _ROUND_OFF * clutter_power + 1e-30
    smoothed = rest + np.roll(rest, 1, axis=1)
    smoothed -= smoothed.mean(axis=1, keepdims=True)
    floors = by_segment(mean_power(smoothed, weights)) / (2 * freedom) + slack.min()
    quiet = floors <= 1.25 * floors.min()
    variance = by_segment(level) / freedom + slack
    return Residual(level, moving, slack, variance, smoothed, quiet, noise=float(floors[quiet].mean()))


class Movers(NamedTuple):
    """The moving targets in a CPI, and the map that they were found on."""

    frames: np.ndarray  # weighted, as were those that they were found in
    rows: np.ndarray  # the map's rows that are clear of the clutter band; none if they were too few to search
    cells: np.ndarray  # those rows
    threshold: np.ndarray  # in power, for each range bin


class MoverFilter:
    """Finds the cells that stand above their range bin's median over Doppler. It remembers nothing."""

    def __init__(self, bank: Bank, pulses: int, centre: float = 0.0) -> None:
        spectra = np.fft.fft(bank.waveforms, bank.pri)
        least = np.sqrt(_NULL * np.mean(power(spectra)))
        inverse = np.exp(-1j * np.angle(spectra)) / np.maximum(np.abs(spectra), least)
        filters = inverse / np.sqrt(np.mean(power(inverse), axis=0))
        self._filters = filters.astype(np.complex64)
        self._filters[:, 0] = 0  # DC is no mover, even when it rotates against the carrier offset
        self._inverses = (1 / (filters * pulses * bank.pri**2)).astype(np.complex64)
        self._rows, self._cells = rows, cells = (
            aligned_zeros((pulses, bank.pri)),
            spaced_zeros(pulses, bank.pri),
        )
        self._fast, self._fast_back = (FftPlan(rows, rows, 1, inverse) for inverse in (False, True))
        self._to_cells, self._from_cells = FftPlan(rows, cells, 1, inverse=True), FftPlan(cells, rows, 1)
        self._slow, self._slow_back = (FftPlan(cells, cells, 0, inverse) for inverse in (False, True))
        self._codes = np.exp(2j * np.pi * np.random.default_rng(0).random((bank.num_symbols, 8)))
        self._pulse_length = bank.pulse_length
        self._from_centre = doppler_distance(np.fft.fftfreq(pulses, 1), centre)  # that of the clutter band

    def _map(self, rows: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        self._rows[...] = rows
        multiply_rows(self._fast().copy(), self._filters, symbols, self._rows)
        self._to_cells()
        return self._slow()

    def __call__(
        self, rest: np.ndarray, symbols: np.ndarray, weights: np.ndarray, band: float, top: float = 0.0
    ) -> Movers:
        """The movers in ``rest``, which is frames times ``weights`` with nothing left inside ``band``.

        ``top`` leaves out the cells with less than that share of their range bin's highest power.
        """
        edge = band + 1 / len(rest) if band else 0
        clear = np.flatnonzero(self._from_centre >= edge)
        if len(clear) < _LEAST_ROWS:
            return Movers(np.zeros_like(rest), clear[:0], rest[:0], np.zeros(0, np.float32))
        cells = self._map(rest, symbols)
        powers = power(cells)
        sample = powers[clear[:: -(-len(clear) // _FLOOR_ROWS)]]
        floor = np.sort(sample, axis=0)[len(sample) // 2]
        limit = np.float32(_THRESHOLD) * np.maximum(floor, median(floor)) + np.float32(1e-30)
        clear_cells = cells[clear]
        moving = powers > (np.maximum(limit, top * powers.max(axis=0)) if top else limit)
        for row in self._symbol_lines(symbols, weights):  # there, only a sharp peak marks a target
            around = median_filter(powers[row], self._pulse_length, mode="wrap")
            if not np.any(moving[row] & (powers[row] > 2 * _THRESHOLD * around)):
                moving[row] = False
        cells *= moving
        self._slow_back()
        multiply_rows(self._from_cells().copy(), self._inverses, symbols, self._rows)
        # Blanking leaves a little in every pulse, which must not swamp those that have next to no weight.
        frames = self._fast_back() * (weights**2 / (weights**2 + 1e-4))[:, None]
        return Movers(frames, clear, clear_cells, limit.astype(np.float32))

    def bridge(
        self, rest: np.ndarray, weights: np.ndarray, noise: float, gaps: np.ndarray, symbols: np.ndarray
    ) -> np.ndarray:
        """What the movers would have put in the ``gaps``, without the ``weights`` that ``rest`` has."""
        movers = np.zeros_like(rest)
        for step in range(_MAX_BRIDGING):  # the peaks come first, since the gaps give them sidelobes
            found = self(np.where(gaps, movers, rest), symbols, weights, band=0, top=0.3 * 0.6**step)
            before, movers = movers, np.where(gaps, found.frames, 0)
            if power(movers - before).sum() < 0.002 * noise * (weights @ weights) * rest.shape[1]:
                break
        return movers * (weights / (weights**2 + 1e-3))[:, None]

    def _symbol_lines(self, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The Dopplers at which symbols that repeat make still echoes look like movers."""
        codes = self._codes[symbols] - weights @ self._codes[symbols] / weights.sum()
        spectrum = np.sum(power(np.fft.fft(codes * weights[:, None], axis=0)), axis=1)
        return np.flatnonzero(spectrum > _THRESHOLD * median(spectrum) + 1e-6)

    def evidence(self, movers: Movers, symbols: np.ndarray, shape: np.ndarray) -> tuple[complex, float]:
        """(match, precision) of a ``shape`` that may itself look like a mover, on the map of the ``movers``.

        No cell counts for more than one at the threshold does, so real movers hardly count at all.
        """
        if not len(movers.rows):
            return 0j, 0.0
        return _weighted_match(self._map(shape, symbols), movers.rows, movers.cells, movers.threshold)


@kernel
def _weighted_match(
    model: np.ndarray, rows: np.ndarray, cells: np.ndarray, limit: np.ndarray
) -> tuple[complex, float]:
    """(Σ w·conj(model)·cells, Σ w·|model|²) over these rows, with w = ½·_THRESHOLD / max(|cells|², limit)."""
    match, precision = 0j, 0.0
    for i in range(len(rows)):
        shape, line, both, own = model[rows[i]], cells[i], np.complex64(0), np.float32(0)
        for n in range(len(limit)):
            weighted = shape[n].conjugate() * (
                np.float32(1) / max(line[n].real ** 2 + line[n].imag ** 2, limit[n])
            )
            both, own = both + weighted * line[n], own + (weighted * shape[n]).real
        match, precision = match + complex(both), precision + float(own)
    return match * _THRESHOLD / 2, precision * _THRESHOLD / 2
