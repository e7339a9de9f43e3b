"""The Wiener filter that reads the phase φ at each sample of a pulse, from what subtracting s leaves.

With e ≈ j·s·φ + noise of power N₀, and Φ the covariance of φ, the best estimate solves

    (N₀/2 · Φ⁻¹ + diag|s|²)·φ = Im(e·conj(s))

A PLL's phase is a first-order process, so Φ⁻¹ is tridiagonal, and this takes one sweep each way.
"""

import functools
import math

import numpy as np

from ..jit import kernel
from ..maps.doppler import power
from .spectrum import PhaseNoise

_ROUND_OFF = 1e-7


class WienerFilter:
    """``noise`` is N₀, and ``reference`` is s for each symbol, over the start of the frame."""

    def __init__(self, phase_noise: PhaseNoise, noise: float, reference: np.ndarray) -> None:
        pole = math.exp(-2 * math.pi * phase_noise.corner)
        scale = noise / 2 / (phase_noise.variance * (1 - pole**2))
        diagonal = power(reference).astype(float) + scale * (1 + pole**2)
        diagonal[:, [0, -1]] -= scale * pole**2
        coupling = scale * pole  # of neighbouring samples, negated
        for n in range(1, reference.shape[1]):  # Gaussian elimination leaves the pivots
            diagonal[:, n] -= coupling**2 / diagonal[:, n - 1]
        self.reference = np.ascontiguousarray(reference, np.complex64)
        self.noise = noise
        self._inverse_pivots, self._coupling = 1 / diagonal, coupling

    def __call__(self, rest: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(e − j·s·φ, φ) for each row of ``rest``, which holds e and may be longer than the reference."""
        left = np.array(rest, np.complex64, order="C")
        rows = symbols.astype(np.int64)
        return left, _subtract_phase(left, rows, self.reference, self._inverse_pivots, self._coupling)

    @functools.cached_property
    def depth_db(self) -> float:
        """How far it lowers an echo at range 0 that is in quadrature with s."""
        echo = 1j * self.reference
        left = np.vdot(echo, self(echo, np.arange(len(echo)))[0]).real / np.vdot(echo, echo).real
        return -10 * math.log10(max(left, _ROUND_OFF))


@kernel
def _subtract_phase(
    rest: np.ndarray, symbols: np.ndarray, reference: np.ndarray, inverse_pivots: np.ndarray, coupling: float
) -> np.ndarray:
    """Solve for φ in each pulse, take j·s·φ off ``rest``, and return φ."""
    length = reference.shape[1]
    phases, swept = np.empty((len(rest), length), np.float32), np.empty(length)
    for m in range(len(rest)):
        e, s, inverse, phase = rest[m], reference[symbols[m]], inverse_pivots[symbols[m]], phases[m]
        carried = 0.0
        for n in range(length):
            carried = ((e[n] * s[n].conjugate()).imag + coupling * carried) * inverse[n]
            swept[n] = carried
        carried = 0.0
        for n in range(length - 1, -1, -1):
            carried = swept[n] + coupling * inverse[n] * carried
            phase[n] = carried
        for n in range(length):
            e[n] -= np.complex64(1j) * s[n] * phase[n]
    return phases
