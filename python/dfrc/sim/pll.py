"""The phase noise of a synthesiser: flat up to its loop's bandwidth B, and falling 20 dB a decade beyond.

    S(f) = σ² / (π·B) / (1 + (f / B)²)        radians² a hertz, two-sided

It is made at the oversampled rate F, from white noise. A pole alone would give the samples of that process,
in which all that lies beyond F / 2 has folded back. A pole and a zero give S itself: with s = sin(π·f / F),
(π·f / F)² is close to s² / (1 − s²/3). That holds S to 0.1 dB up to 0.6 of the sample rate.
"""

import functools
import math

import numpy as np
from scipy.special import ndtri

from ..dsp.jit import kernel
from .analogue import OVERSAMPLING

_TYPICAL_CARRIERS_HZ, _TYPICAL_DEG = (2.45e9, 5.8e9), (0.4, 0.7)
_LEAST_CORNER = 1e-12  # keeps the pole under 1. So slow a loop stands still in any run


def typical_phase_noise_deg(carrier_hz: float) -> float:
    """The RMS of one PLL in an AD936x. We have not measured it. Beyond those two carriers it is held."""
    return float(np.interp(carrier_hz, _TYPICAL_CARRIERS_HZ, _TYPICAL_DEG))


def _root(k: float) -> float:
    """The r for which |1 − r·exp(−j2π·f / F)|² is in proportion to 1 + k·s²."""
    return k / (1 + math.sqrt(1 + k)) ** 2


@functools.cache
def _normal_quantiles() -> np.ndarray:
    """One for each 16-bit number. Looking them up is several times quicker than drawing from a normal."""
    return ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.float32)


@kernel
def _filter(kicks: np.ndarray, pole: float, zero: float, gain: float, w: float, out: np.ndarray) -> float:
    """w[n] = pole·w[n − 1] + kicks[n], φ[n] = gain·(w[n] − zero·w[n − 1]), into branches. Returns w."""
    for n in range(out.shape[1]):
        for branch in range(out.shape[0]):
            before, w = w, pole * w + kicks[n, branch]
            out[branch, n] = gain * (w - zero * before)
    return w


class Pll:
    """One synthesiser. Its methods are each a `Stage`, and move it on in time."""

    def __init__(
        self, rms_deg: float, bandwidth_hz: float, sample_rate_hz: float, seed: np.random.SeedSequence
    ) -> None:
        corner = math.pi * bandwidth_hz / (OVERSAMPLING * sample_rate_hz)
        corner = max(corner, _LEAST_CORNER)
        self._pole, self._zero = _root(1 / corner**2 - 1 / 3), _root(-1 / 3)
        self._gain = math.radians(rms_deg) / math.sqrt(corner) * (1 - self._pole) / (1 - self._zero)
        self._random = np.random.default_rng(seed)
        self._state = self._random.standard_normal() / math.sqrt(1 - self._pole**2)

    def _phasors(self, count: int) -> np.ndarray:
        draws = self._random.bit_generator.random_raw(count).view(np.uint16).reshape(count, 4)
        kicks = _normal_quantiles().take(draws)  # of each sample's four, one is spare
        phase = np.empty((OVERSAMPLING, count), np.float32)
        self._state = _filter(kicks, self._pole, self._zero, self._gain, self._state, phase)
        phasors = np.empty(phase.shape, np.complex64)
        phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
        return phasors

    def mix(self, branches: np.ndarray) -> np.ndarray:
        """x·exp(j·φ)"""
        return branches * self._phasors(branches.shape[1])

    def noise_on(self, branches: np.ndarray) -> np.ndarray:
        """x·(exp(j·φ) − 1)"""
        return branches * (self._phasors(branches.shape[1]) - 1)
