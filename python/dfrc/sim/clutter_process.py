"""Band-limited complex Gaussian processes that can be evaluated at any time.

g(t) = Σ_j w_j·k(t − t_j): independent Gaussian knots w_j at the band's Nyquist rate or a little over, and a
Kaiser-windowed sinc k whose stop band starts at the band's edge. No image passes, so g is stationary.
For a spectrum exp(−|f| / f₀), k is the Lorentzian 1 / (1 + (4π·f₀·t)²) under the same window.
Time is cut into segments of whole frames and whole knots, and in each one g is a Chebyshev series.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import i0

from .echoes import Draw, generator

ARTEFACTS_DB = 140.0  # the stop band, and every interpolation error, is this far down
ROLL_OFF = 0.05  # the outer share of the band, in which the spectrum falls
_KAISER_BETA = 0.1102 * (ARTEFACTS_DB - 8.7)
_STILL_BAND = 1e-12
_KNOTS_PER_SEGMENT = 8
MAX_BAND = _KNOTS_PER_SEGMENT / 2  # cycles per frame: a segment is then one frame
EXPONENTIAL_DECAYS = ARTEFACTS_DB / 10 * math.log(10)  # band / f₀, so that the edge is that far down


def interpolation_nodes(cycles: float) -> np.ndarray:
    """Enough Chebyshev nodes in [−1, 1] to interpolate a tone that turns by ``cycles`` over that interval."""
    count = 1
    while 2 * (np.pi * cycles / 2) ** count / math.factorial(count) > 10 ** (-ARTEFACTS_DB / 20):
        count += 1
    return chebyshev.chebpts1(count)


@functools.lru_cache(maxsize=16)
def lagrange_basis(span: int, band_per_sample: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in a span of samples, and the weight of each node's gain in each sample's."""
    nodes = interpolation_nodes(band_per_sample * (span - 1))
    degree = len(nodes) - 1
    at_samples = chebyshev.chebvander(np.linspace(-1, 1, span), degree)
    return (nodes + 1) / 2 * (span - 1), np.linalg.solve(chebyshev.chebvander(nodes, degree).T, at_samples.T)


@functools.lru_cache(maxsize=16)
def _series_from_knots(band: float, frames: int, exponential: bool) -> np.ndarray:
    """The matrix from the knots in reach of a segment to its Chebyshev coefficients, for unit power."""
    spacing = frames / _KNOTS_PER_SEGMENT
    half_length = (ARTEFACTS_DB - 7.95) / (2.285 * 2 * np.pi * ROLL_OFF * band) / 2  # Kaiser's estimate
    margin = math.ceil(half_length / frames) * _KNOTS_PER_SEGMENT
    nodes = interpolation_nodes(band * frames)
    lag = (nodes[:, None] + 1) / 2 * frames - np.arange(-margin, margin + _KNOTS_PER_SEGMENT) * spacing
    taper = i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lag / half_length) ** 2, 0))) - 1
    if exponential:
        kernel = taper / (1 + (4 * np.pi * band / EXPONENTIAL_DECAYS * lag) ** 2)
    else:
        kernel = np.sinc((2 - ROLL_OFF) * band * lag) * taper
    kernel /= np.sqrt(2 * np.sum(kernel**2, axis=1).mean())
    return np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), kernel)


class ClutterProcess:
    """``gates`` independent processes of unit power, flat or exponential over ±``band`` cycles per frame."""

    def __init__(self, band: float, gates: int, seed: int, patch: int, exponential: bool = False) -> None:
        self._gates, self._seed, self._patch = gates, seed, patch
        self.still = band < _STILL_BAND
        self.segment_frames = 1 << 62 if self.still else math.floor(_KNOTS_PER_SEGMENT / (2 * band))
        self._series = (
            np.zeros((1, 0)) if self.still else _series_from_knots(band, self.segment_frames, exponential)
        )
        runs = self._series.shape[1] // _KNOTS_PER_SEGMENT
        # A ring of runs; real and imaginary parts.
        self._knots = np.empty((runs, _KNOTS_PER_SEGMENT, 2 * gates))
        self._held = [-1] * runs

    def coefficients(self, segment: int) -> np.ndarray:
        """Terms × gates: each gate's Chebyshev series over a segment."""
        if self.still:
            return self._generator(0).normal(0, math.sqrt(0.5), (1, 2 * self._gates)).view(complex)
        runs = len(self._held)
        for run in range(segment, segment + runs):
            if self._held[run % runs] != run:
                self._generator(run).standard_normal(out=self._knots[run % runs])
                self._held[run % runs] = run
        series = np.roll(self._series, segment % runs * _KNOTS_PER_SEGMENT, axis=1)
        return (series @ self._knots.reshape(-1, 2 * self._gates)).view(complex)

    def basis(self, time: np.ndarray) -> np.ndarray:
        """The series' terms, along a new last axis, at ``time`` frames into a segment."""
        position = 2 * time / self.segment_frames - 1
        return np.cos(np.arccos(position)[..., None] * np.arange(len(self._series)))

    def _generator(self, run: int) -> np.random.Generator:
        return generator(self._seed, Draw.CLUTTER, self._patch, run)
