"""The distortion that clutter adds by moving during the pulse.

In each fast-time frequency bin, with t the time from the pulse's centre and c the clutter's gain,

    R_m = Σ_p FFT(tᵖ·x_k(m)) · c⁽ᵖ⁾(m) / p!

The term p = 0 is frozen clutter, which a coherent bank keeps in its band. The others depend on the
waveform. c lies in the Slepian subspace of the clutter band, where it can be fitted and differentiated.
"""

import math

import numpy as np

from .bank import Bank
from .compression import multiply_rows
from .jit import kernel
from .point_response import pulse_time

_SLEPIAN_FLOOR = 1e-7  # sequences with less of the clutter's power than this are left out
_SMALLEST_TERM = 2e-5  # of the clutter's amplitude
_MAX_ORDER = 5
_FAST_CONVERGENCE = 0.14  # the largest motion term, relative to the frozen one, that iteration copes with


def slepian_basis(pulses: int, band: float, order: int) -> np.ndarray:
    """[p, m, q]: derivative p of the q-th Slepian sequence for |Doppler| ≤ ``band``, at pulse m."""
    nodes, weights = np.polynomial.legendre.leggauss(int(4 * band * pulses) + 24)
    rates = 2 * np.pi * band * (nodes + 1) / 2
    tones = np.exp(1j * np.outer(np.arange(pulses) - (pulses - 1) / 2, rates)) * np.sqrt(weights)
    derivatives = np.array([tones * (1j * rates) ** p for p in range(order + 1)])
    real = np.concatenate([derivatives.real, derivatives.imag], axis=2)
    _, values, right = np.linalg.svd(real[0], full_matrices=False)
    rank = min(int(np.sum(values**2 > _SLEPIAN_FLOOR * values[0] ** 2)), max(1, int(0.9 * pulses)))
    return real @ (right[:rank].T / values[:rank])


def _times(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A real matrix times complex64 rows, at the cost of a real product."""
    return np.matmul(matrix, rows.view(np.float32), out=None if out is None else out.view(np.float32)).view(
        np.complex64
    )


@kernel
def _add_products(rows: np.ndarray, table: np.ndarray, symbols: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(symbols)):
        row, weights, total = rows[m], table[symbols[m]], out[m]
        for n in range(len(row)):
            total[n] += row[n] * weights[n]


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real)


class MotionModel:
    """Fits the clutter in one CPI's frame spectra at a time.

    It works on equalised spectra, R_m·``equaliser``[k(m)], in which one projection serves every bin.
    A bin where some waveform has a deep null cannot be equalised, and gets its own least-squares solve.
    """

    def __init__(self, bank: Bank, pulses: int, band: float) -> None:
        time = pulse_time(bank)
        turn = 2 * np.pi * band * time[-1] / 2  # the typical phase change within a pulse
        order = max(
            p for p in range(1, _MAX_ORDER + 1) if p == 1 or turn**p / math.factorial(p) > _SMALLEST_TERM
        )
        terms = np.fft.fft([bank.waveforms * time**p / math.factorial(p) for p in range(order + 1)], bank.pri)
        floor = 1e-6 * np.abs(terms[0]).max()
        inverse = 1 / np.where(np.abs(terms[0]) > floor, terms[0], floor)
        slope = 2 * np.pi * band * np.sqrt(np.mean(np.abs(terms[1] * inverse) ** 2, axis=0))
        limit = max(_FAST_CONVERGENCE, 3 * turn)
        self._extra_passes = int(turn / 0.035)
        self._nulls = np.flatnonzero((slope > limit) | (np.abs(terms[0]) <= floor).any(axis=0))

        equaliser = inverse / np.sqrt(np.mean(np.abs(inverse) ** 2, axis=0))  # keeps the noise white
        equaliser[:, self._nulls] = 1
        ratios = terms[1:] * inverse
        ratios[:, :, self._nulls] = 0
        self.equaliser = equaliser.astype(np.complex64)
        self._restorer = (1 / equaliser).astype(np.complex64)
        self._ratios = ratios.astype(np.complex64)
        self._null_terms = terms[:, :, self._nulls]
        self._basis = slepian_basis(pulses, band, order).astype(np.float32)
        self._analysis = np.ascontiguousarray(self._basis[0].T)
        self._residual, self._motion, self._scratch = np.empty((3, pulses, bank.pri), np.complex64)
        self._ridge = floor**2 * np.eye(self.rank)

    @property
    def rank(self) -> int:
        return self._basis.shape[2]

    def fit(self, spectra: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the motion terms' spectra, or None if the clutter is frozen, and the equalised residual.

        Both last until the next call.
        """
        residual, motion = self._residual, self._motion
        multiply_rows(spectra, self.equaliser, symbols, residual)
        frozen_fit = _times(self._analysis, residual)
        self._predict(frozen_fit, symbols, orders=1)
        in_band = _times(self._analysis, motion)
        # Subtract the terms only if the data holds them: simulated clutter may be frozen.
        match = _dot(residual, motion) - _dot(frozen_fit, in_band)
        energy = _dot(motion, motion)
        # With a repeated symbol they stay in the band, and there is nothing to remove.
        moving = 2 * match > energy - _dot(in_band, in_band) > 0.01 * energy
        if moving:
            for _ in range(self._extra_passes):
                self._predict(frozen_fit - in_band, symbols)
                in_band = _times(self._analysis, motion)
            frozen_fit -= in_band
            self._predict(frozen_fit, symbols)
            residual -= motion
            multiply_rows(motion, self._restorer, symbols, self._scratch)
        residual -= _times(self._basis[0], frozen_fit, motion)
        if len(self._nulls):
            self._fit_nulls(spectra, symbols, moving)
        return self._scratch if moving else None, residual

    def _predict(self, coefficients: np.ndarray, symbols: np.ndarray, orders: int = _MAX_ORDER) -> None:
        for p, (basis, ratios) in enumerate(zip(self._basis[1:], self._ratios[:orders], strict=False)):
            derivative = _times(basis, coefficients, self._scratch)
            (_add_products if p else multiply_rows)(derivative, ratios, symbols, self._motion)

    def _fit_nulls(self, spectra: np.ndarray, symbols: np.ndarray, moving: bool) -> None:
        terms = self._null_terms[: None if moving else 1, symbols]  # [p, m, bin]
        basis = self._basis[: len(terms)].astype(complex)
        self._null_model = np.ascontiguousarray(
            (terms.transpose(1, 2, 0) @ basis.transpose(1, 0, 2)).swapaxes(0, 1)
        )
        self._null_adjoint = self._null_model.conj().swapaxes(1, 2)
        self._null_gram = self._null_adjoint @ self._null_model + self._ridge
        coefficients = self._solve_nulls(spectra, self._residual)
        self._scratch[:, self._nulls] = np.sum(terms[1:] * (basis[1:] @ coefficients), axis=0)

    def _solve_nulls(self, spectra: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Fill in the residual's null bins, and return their Slepian coefficients as [q, bin]."""
        data = spectra[:, self._nulls].T[..., None]
        coefficients = np.linalg.solve(self._null_gram, self._null_adjoint @ data)
        residual[:, self._nulls] = (data - self._null_model @ coefficients)[..., 0].T
        return coefficients[..., 0].T

    def project_out(self, equalised: np.ndarray) -> np.ndarray:
        """What the clutter model of the last `fit` cannot explain in equalised spectra."""
        residual = equalised - _times(self._basis[0], _times(self._analysis, equalised))
        if len(self._nulls):
            self._solve_nulls(equalised, residual)
        return residual
