"""The slow-time FFT that turns a CPI of range profiles into a range-Doppler map."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..banks.bank import Bank
from ..checks import InputError, as_choice, as_int
from ..core.fft import FftPlan, spaced_zeros
from ..jit import kernel
from ..units import DEFAULT_PULSES
from .compression import PulseCompressor

MAX_PULSES = 1 << 14
MAX_MAP_CELLS = 1 << 23
_CHEBYSHEV_DB = 100
_COSINE_TERMS = {
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
    "blackman": (0.42, 0.5, 0.08),
    "hamming": (0.54, 0.46),
    "hann": (0.5, 0.5),
    "rectangular": (1.0,),
}
WINDOWS = ("chebyshev", *_COSINE_TERMS)


def slow_time_window(name: str, pulses: int) -> np.ndarray:
    """A symmetric window with a peak near 1 and no zero at its ends, so that every pulse counts.

    Written out here because importing ``scipy.signal`` would double every command's start-up time.
    """
    centred = np.arange(pulses) - (pulses - 1) / 2
    if name != "chebyshev":
        terms = enumerate(_COSINE_TERMS[name])
        return np.sum([a * np.cos(2 * np.pi * i * centred / pulses) for i, a in terms], axis=0)
    order, bins = pulses - 1, np.arange(pulses)
    stretch = np.cosh(np.arccosh(10 ** (_CHEBYSHEV_DB / 20)) / order)
    pattern = np.cos(order * np.arccos(stretch * np.cos(np.pi * bins / pulses) + 0j)).real
    window = np.fft.ifft(pattern * np.exp(-1j * np.pi * bins * order / pulses)).real
    return window / window.max()


@dataclass(frozen=True)
class MapFormat:
    """How a CPI becomes a map: ``rows`` Doppler bins, ascending from −0.5, by ``pri`` range bins."""

    pri: int
    pulses: int = DEFAULT_PULSES
    window: str = "chebyshev"
    padding: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "pulses", as_int("pulses", self.pulses, 2, MAX_PULSES))
        object.__setattr__(self, "padding", as_int("padding", self.padding, 1, 16))
        as_choice("window", self.window, WINDOWS)
        if self.cells > MAX_MAP_CELLS:
            raise InputError(
                f"a map of {self.rows} × {self.pri} cells is over the limit of {MAX_MAP_CELLS}: "
                "use fewer pulses, less padding or a shorter PRI"
            )

    @property
    def rows(self) -> int:
        return self.pulses * self.padding

    @property
    def cells(self) -> int:
        return self.rows * self.pri

    @property
    def dopplers(self) -> np.ndarray:
        """Each row's Doppler in cycles per pulse."""
        return (np.arange(self.rows) - self.rows // 2) / self.rows

    @functools.cached_property
    def taper(self) -> np.ndarray:
        """The window, scaled to unit energy."""
        window = slow_time_window(self.window, self.pulses)
        return window / np.linalg.norm(window)

    @property
    def window_loss_db(self) -> float:
        return float(10 * np.log10(self.pulses / self.taper.sum() ** 2))


def mean_peak(bank: Bank) -> complex:
    """The mean over the waveforms of (x_k * h_k)[delay]."""
    taps = bank.delay - np.arange(bank.pulse_length)
    if bank.circular:
        taps %= bank.pri
    inside = (taps >= 0) & (taps < bank.filters.shape[1])
    return complex(np.sum(bank.waveforms[:, inside] * bank.filters[:, taps[inside]]) / bank.num_symbols)


def map_scale(bank: Bank) -> float:
    """The gain that makes a target read the same with any filter, and leaves matched noise unchanged."""
    peak = abs(mean_peak(bank))
    if not peak > 0:
        raise InputError(f"the bank's response is zero at its stated delay, {bank.delay}")
    return float(np.linalg.norm(bank.waveforms) / np.sqrt(bank.num_symbols) / peak)


@kernel
def _weight_rows(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(weights)):
        row, weight, product = rows[m], weights[m], out[m]
        for n in range(len(row)):
            product[n] = row[n] * weight


@kernel
def add_power(cells: np.ndarray, weight: np.float32, out: np.ndarray) -> None:
    """out += weight·|cells|²"""
    for d in range(len(out)):
        parts, powers = cells[d].view(np.float32), out[d]
        for n in range(len(powers)):
            powers[n] += weight * (parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1])


def power(cells: np.ndarray) -> np.ndarray:
    """|cells|² as float32."""
    return np.square(cells.real) + np.square(cells.imag)


def empty_map(form: MapFormat) -> np.ndarray:
    """All maps have this layout, so that each kernel is compiled only once."""
    return spaced_zeros(form.rows, form.pri)


class DopplerProcessor:
    """map[d, r] = scale · Σ_m w_m · z_m[r] · exp(−j2π·doppler_d·m). An instance belongs to one thread.

    Each map lasts only until the next one is made.
    """

    def __init__(self, bank: Bank, form: MapFormat) -> None:
        shift = np.exp(2j * np.pi * (form.rows // 2) * np.arange(form.pulses) / form.rows)  # fftshift
        self.weights = (map_scale(bank) * form.taper * shift).astype(np.complex64)
        self.cells = empty_map(form)
        self._plan = FftPlan(self.cells, self.cells, axis=0)
        self._buffer = as_strided(self.cells, (form.rows, self.cells.strides[0] // 8))  # contiguous

    def __call__(self, profiles: np.ndarray) -> np.ndarray:
        """The complex map of one CPI of range profiles."""
        _weight_rows(profiles, self.weights, self._buffer)
        self._buffer[len(self.weights) :] = 0
        return self._plan()

    def from_frames(self, compress: PulseCompressor, frames: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        """The same map as ``self(compress(frames, symbols))``, in one pass less."""
        self._buffer[len(self.weights) :] = 0
        compress(frames, symbols, self._buffer, self.weights, then=self._plan)
        return self.cells

    def power(self, out: np.ndarray, share: float = 1.0, add: bool = False) -> None:
        """Put a ``share`` of the last map's power in ``out``, which is contiguous float32, or ``add`` it."""
        if not add:
            out.fill(0)
        add_power(self.cells, np.float32(share), out.reshape(len(self.cells), -1))
