"""Least-squares FIR filters: each alone (ls), iterated towards each other (jls) and coherent (linear).

Ψ_k is the (L + Lf − 1) × Lf convolution matrix of waveform k, and e an impulse in the middle of the output.
Loading δ adds δ·E·‖h_k‖² to each squared error, where E is the mean energy of a waveform.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg

from ..checks import InputError

_RANK_TOLERANCE = 1e-12  # a constraint that adds less than this repeats the others


class _Convolution:
    """Ψ, and least squares through the banded Cholesky factor of ΨᴴΨ + ridge·I. Signals are rows."""

    def __init__(self, waveform: np.ndarray, taps: int, ridge: float = 0.0) -> None:
        self.taps, self.outputs, self._ridge = taps, waveform.size + taps - 1, ridge
        self._spectrum = scipy.fft.fft(waveform, scipy.fft.next_fast_len(self.outputs))
        correlation = scipy.fft.ifft(np.abs(self._spectrum) ** 2)[: min(waveform.size, taps)]
        correlation[0] += ridge
        try:
            self._factor = scipy.linalg.cholesky_banded(np.tile(correlation[:, None], taps), lower=True)
        except np.linalg.LinAlgError:
            raise InputError(
                "a waveform has almost no energy in part of the band, so its least-squares filter is "
                "singular: use the shaped filter, or ls or jls with diagonal loading such as 1e-6"
            ) from None

    def apply(self, filters: np.ndarray) -> np.ndarray:
        """Ψh."""
        spectra = scipy.fft.fft(filters, self._spectrum.size) * self._spectrum
        return scipy.fft.ifft(spectra)[..., : self.outputs]

    def fit(self, responses: np.ndarray) -> np.ndarray:
        """The h that brings Ψh nearest to each response. A second pass wins back the digits lost in ΨᴴΨ."""
        filters = self._solve(self._correlate(responses))
        return filters + self._solve(self._correlate(responses - self.apply(filters)) - self._ridge * filters)

    def complement(self) -> np.ndarray:
        """Orthonormal rows that span the L − 1 dimensions which Ψ cannot reach."""
        rows = np.random.default_rng(0).standard_normal((self.outputs - self.taps, self.outputs))
        for _ in range(2):
            rows = rows - self.apply(self._solve(self._correlate(rows)))
            rows = scipy.linalg.qr(rows.T, mode="economic")[0].T
        return rows

    def _correlate(self, responses: np.ndarray) -> np.ndarray:
        spectra = scipy.fft.fft(responses, self._spectrum.size) * self._spectrum.conj()
        return scipy.fft.ifft(spectra)[..., : self.taps]

    def _solve(self, correlations: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve_banded((self._factor, True), correlations.T, check_finite=False).T


def _impulse(outputs: int) -> np.ndarray:
    return (np.arange(outputs) == outputs // 2).astype(complex)


def _mean_energy(waveforms: np.ndarray) -> float:
    return float(np.linalg.norm(waveforms) ** 2 / len(waveforms))


def least_squares_filters(
    waveforms: np.ndarray, taps: int, iterations: int, loading: float, progress: Callable[[float], None]
) -> np.ndarray:
    """Fit each filter to the impulse, then ``iterations`` times refit them all to their mean response."""
    systems = [_Convolution(x, taps, loading * _mean_energy(waveforms)) for x in waveforms]
    goal = _impulse(systems[0].outputs)
    for done in range(iterations + 1):
        filters = [system.fit(goal) for system in systems]
        goal = np.mean([system.apply(h) for system, h in zip(systems, filters, strict=True)], axis=0)
        goal /= np.abs(goal).max()  # loading shrinks the response in every round
        progress((done + 1) / (iterations + 1))
    return np.array(filters)


def linear_filters(
    waveforms: np.ndarray, taps: int, loading: float, progress: Callable[[float], None]
) -> np.ndarray:
    """Minimise Σ‖Ψ_k h_k − e‖² with every Ψ_k h_k equal.

    The common response is e projected on the intersection of the column spaces of the Ψ_k: what is left
    once all their orthogonal complements are taken away.
    """
    systems = [_Convolution(x, taps) for x in waveforms]
    unreachable = []
    for system in systems:
        unreachable.append(system.complement())
        progress(0.5 * len(unreachable) / len(systems))
    basis, triangle, _ = scipy.linalg.qr(np.concatenate(unreachable).T, pivoting=True, overwrite_a=True)
    shared = basis[:, np.sum(np.abs(np.diag(triangle)) > _RANK_TOLERANCE) :].T
    weights = shared.conj() @ _impulse(systems[0].outputs)
    if np.linalg.norm(weights) < 1e-6:
        raise InputError(f"with {taps} taps the waveforms have no common response with a peak: use more taps")
    if loading:
        noise = sum(fits.conj() @ fits.T for fits in (system.fit(shared) for system in systems))
        ridge = loading * _mean_energy(waveforms) / len(systems)
        weights = np.linalg.solve(np.eye(len(shared)) + ridge * noise, weights)
    filters = np.array([system.fit(weights @ shared) for system in systems])
    progress(1.0)
    return filters
