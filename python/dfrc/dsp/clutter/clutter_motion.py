"""The distortion that clutter adds by moving during the pulse.

In each fast-time frequency bin, with t the time from the pulse's centre and c the clutter's gain,

    R_m = Σ_p FFT(tᵖ·x_k(m)) · c⁽ᵖ⁾(m) / p!

The term p = 0 is frozen clutter, which a coherent bank keeps in its band. The others depend on the
waveform. c lies in the Slepian subspace of the clutter band, where it can be fitted and differentiated.
"""

import math

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..detection.point_response import pulse_time
from ..jit import kernel
from ..maps.compression import multiply_rows
from ..maps.doppler import MapFormat

_SLEPIAN_FLOOR = 1e-7  # sequences with less of the clutter's power than this are left out
_SMALLEST_TERM = 2e-5  # of the clutter's amplitude
_MAX_ORDER = 5
_SAMPLED_BINS = 96
_NEGLIGIBLE = 0.02  # of the floor's power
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


@kernel
def _null_models(terms: np.ndarray, symbols: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """[bin, m, q]: what Slepian sequence q puts in pulse m of each null bin."""
    models = np.zeros((terms.shape[2], len(symbols), basis.shape[2]), np.complex128)
    for f in range(terms.shape[2]):
        for m in range(len(symbols)):
            row = models[f, m]
            for p in range(len(terms)):
                term, sequences = terms[p, symbols[m], f], basis[p, m]
                for q in range(len(row)):
                    row[q] += complex(term.real * sequences[q], term.imag * sequences[q])
    return models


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
        self._remover = (-1 / equaliser).astype(np.complex64)
        self._ratios = ratios.astype(np.complex64)
        self._null_terms = np.ascontiguousarray(terms[:, :, self._nulls])
        self._basis = slepian_basis(pulses, band, order).astype(np.float32)
        self._analysis = np.ascontiguousarray(self._basis[0].T)
        usable = np.setdiff1d(np.arange(bank.pri), self._nulls)
        self.sample = usable[:: max(1, len(usable) // _SAMPLED_BINS)]
        self._sample_equaliser = self.equaliser[:, self.sample]
        self._sample_gains = np.sqrt(np.mean(np.abs(self._ratios[0][:, self.sample]) ** 2, axis=0))
        self._taper = MapFormat(bank.pri, pulses).taper.astype(np.float32)[:, None]
        self._equalised, self._motion, self._scratch = np.empty((3, pulses, bank.pri), np.complex64)
        self._ridge = floor**2 * np.eye(self.rank)

    @property
    def rank(self) -> int:
        return self._basis.shape[2]

    def fit(self, spectra: np.ndarray, symbols: np.ndarray) -> tuple[bool, np.ndarray]:
        """Fit one CPI. Returns whether there is motion to remove, and the residual in the ``sample`` bins.

        Those few bins come first, because without moving clutter there is no need to fit the rest.
        """
        self._spectra, self._symbols = spectra, symbols
        sample = np.multiply(spectra[:, self.sample], self._sample_equaliser[symbols], order="C")
        coefficients = _times(self._analysis, sample)
        self._moving = not self._negligible(sample, coefficients) and self._fit_motion()
        if self._moving:
            coefficients = np.ascontiguousarray(self._coefficients[:, self.sample])
            sample -= self._motion[:, self.sample]
        return self._moving, sample - _times(self._basis[0], coefficients)

    def _negligible(self, sample: np.ndarray, coefficients: np.ndarray) -> bool:
        """Whether the motion terms would add next to nothing to the floor of the Doppler spectrum."""
        slopes = _times(self._basis[1], coefficients) * self._sample_gains
        parts = scipy.fft.fft(sample * self._taper, axis=0).view(np.float32)
        rows = np.sort(np.einsum("ij,ij->i", parts, parts))
        return _dot(slopes, slopes) / len(slopes) <= _NEGLIGIBLE * float(rows[len(rows) // 8])

    def _fit_frozen(self) -> np.ndarray:
        multiply_rows(self._spectra, self.equaliser, self._symbols, self._equalised)
        self._coefficients = _times(self._analysis, self._equalised)
        return self._coefficients

    def _fit_motion(self) -> bool:
        """Fit every bin, and return whether the data holds the motion terms: frozen clutter does not."""
        frozen_fit, motion, symbols = self._fit_frozen(), self._motion, self._symbols
        self._predict(frozen_fit, symbols, orders=1)
        in_band = _times(self._analysis, motion)
        match, energy = _dot(self._equalised, motion) - _dot(frozen_fit, in_band), _dot(motion, motion)
        # With a repeated symbol the terms stay in the band, and there is nothing to remove.
        if not 2 * match > energy - _dot(in_band, in_band) > 0.01 * energy:
            return False
        for _ in range(self._extra_passes):
            self._predict(frozen_fit - in_band, symbols)
            in_band = _times(self._analysis, motion)
        self._coefficients = frozen_fit - in_band
        self._predict(self._coefficients, symbols)
        self._fit_nulls(moving=True)
        return True

    def remove_motion(self) -> None:
        """Subtract the fitted terms from the spectra, in place."""
        _add_products(self._motion, self._remover, self._symbols, self._spectra)

    def residual(self) -> np.ndarray:
        """What the fit leaves of the equalised spectra in every bin. It also prepares `project_out`."""
        if not self._moving:
            self._fit_frozen()
        residual = self._equalised - _times(self._basis[0], self._coefficients)
        if self._moving:
            residual -= self._motion
        residual[:, self._nulls] = self._fit_nulls(self._moving)
        return residual

    def _predict(self, coefficients: np.ndarray, symbols: np.ndarray, orders: int = _MAX_ORDER) -> None:
        for p, (basis, ratios) in enumerate(zip(self._basis[1:], self._ratios[:orders], strict=False)):
            derivative = _times(basis, coefficients, self._scratch)
            (_add_products if p else multiply_rows)(derivative, ratios, symbols, self._motion)

    def _fit_nulls(self, moving: bool) -> np.ndarray:
        """Fill in the null bins' motion terms, and return their residual."""
        terms, symbols = self._null_terms[: None if moving else 1], self._symbols
        self._null_model = model = _null_models(terms, symbols, self._basis)
        self._null_gram = model.conj().swapaxes(1, 2) @ model + self._ridge
        coefficients, residual = self._solve_nulls(self._equalised)
        derivatives = self._basis[1 : len(terms)] @ coefficients
        self._motion[:, self._nulls] = np.sum(terms[1:, symbols] * derivatives, axis=0)
        return residual

    def _solve_nulls(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The null bins' Slepian coefficients and their residual, each with a column per bin."""
        data = spectra[:, self._nulls].T.astype(complex)[..., None]
        match = (data.conj().swapaxes(1, 2) @ self._null_model).conj().swapaxes(1, 2)
        coefficients = np.linalg.solve(self._null_gram, match)
        return coefficients[..., 0].T, (data - self._null_model @ coefficients)[..., 0].T

    def project_out(self, equalised: np.ndarray) -> np.ndarray:
        """What the clutter model of the last `fit` cannot explain in equalised spectra."""
        residual = equalised - _times(self._basis[0], _times(self._analysis, equalised))
        residual[:, self._nulls] = self._solve_nulls(equalised)[1]
        return residual
