"""Moving clutter: what its motion and the transmitter's distortion add to the paper's frozen echoes.

In each fast-time frequency bin, with t the time from the pulse's centre and c the clutter's gain,

    R_m = Σ_p FFT(tᵖ·x̃_k(m)) · c⁽ᵖ⁾(m) / p!  +  the echo of the transmitter's carrier

where x̃_k is the waveform that was really sent. c lies in the Slepian subspace of the clutter band, where it
can be fitted and differentiated. A coherent bank keeps X_k·c in that band, so all the rest is subtracted.

On a radar that moves, the band has a centre f, and the gain is c(m + t)·exp(j2π·f·(m + t)). That needs no
more terms, however large f is: exp(j2π·f·t) goes into the waveforms, and exp(j2π·f·m) is taken off the frames
for the fit. The waveforms of the frozen part stay unshifted, since the filters are coherent only for those.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.fft import FftPlan, aligned_zeros
from ..core.rows import subtract_products, sum_rows
from ..core.spectrum import doppler_distance, median
from ..jit import kernel
from ..maps.compression import multiply_rows
from ..maps.doppler import power, slow_time_window
from ..maps.floor import MAIN_LOBE
from .residual import DISTORTION, Residual, wiener_gain

MIN_PULSES, MAX_PULSES = 8, 2048

_SLEPIAN_FLOOR = 1e-7  # sequences with less of the clutter's power than this are left out
_SMALLEST_TERM = 2e-5  # of the clutter's amplitude
_MAX_ORDER = 5
_FAST_CONVERGENCE = 0.14  # the largest motion term, relative to the frozen one, that iteration copes with
_PHASE_A_STEP = 0.035  # radians within a pulse, for each of which the fit takes one more step and term
_LOADING = 1e-3  # of those bins' solve, which would otherwise amplify the noise in a wide band
_DIVERGED = 8  # times the usual bin's power
_WORTH_A_STEP = 1.1  # in the power that is left
_RINGING = 24  # samples by which a radio's filters may lengthen a pulse at each end
_CARRIER_BINS = np.array([-1, 0, 1])
_STILL_TERMS = 3  # of a polynomial in time
_SAMPLED_BINS = 64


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


def shifted_spectra(bank: Bank, centre: float) -> np.ndarray:
    """FFT(x_k·exp(j2π·centre·t)): the waveforms, as the ground sends them back to a radar that moves."""
    time = (np.arange(bank.pulse_length) - (bank.pulse_length - 1) / 2) / bank.pri
    return np.fft.fft(bank.waveforms * np.exp(2j * np.pi * centre * time), bank.pri)


def _rotation(pulses: int, centre: float) -> np.ndarray:
    """exp(j2π·centre·m), as a column."""
    return np.exp(2j * np.pi * centre * np.arange(pulses))[:, None].astype(np.complex64)


def _carrier_terms(pri: int, order: int, centre: float) -> np.ndarray:
    """[part, p, bin]: FFT(tᵖ·exp(j2π·centre·t)) / p! over a whole frame, the terms of a continuous echo.

    In its own bin the echo looks like an error in X̃, so that bin can misjudge its size. With a centre much
    of the echo lies in the other bins, which then make a part with a gain of its own.
    """
    time = (np.arange(pri) - (pri - 1) / 2) / pri
    series = [time**p / math.factorial(p) * np.exp(2j * np.pi * centre * time) for p in range(order + 1)]
    terms = np.fft.fft(series).astype(np.complex64)
    if not centre:
        return terms[None]
    own_bin = np.arange(pri) == round(centre) % pri
    return np.array([terms * own_bin, terms * ~own_bin])


def _times(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A real matrix times complex64 rows, at the cost of a real product."""
    return np.matmul(matrix, rows.view(np.float32), None if out is None else out.view(np.float32)).view(
        np.complex64
    )


@kernel
def _bin_models(terms: np.ndarray, symbols: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """[bin, m, q] = Σ_p terms[p, symbols[m], bin]·basis[p, m, q]: what sequence q puts in pulse m."""
    models = np.zeros((terms.shape[2], len(symbols), basis.shape[2]), np.complex128)
    for f in range(terms.shape[2]):
        for m in range(len(symbols)):
            row = models[f, m]
            for p in range(len(terms)):
                term, sequences = terms[p, symbols[m], f], basis[p, m]
                for q in range(len(row)):
                    row[q] += complex(term.real * sequences[q], term.imag * sequences[q])
    return models


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _least_squares(models: np.ndarray, data: np.ndarray, loading: float = 1e-12) -> np.ndarray:
    """In each bin, the coefficients of the ``models``' columns that fit the ``data``'s columns best."""
    gram = _adjoint(models) @ models
    return np.linalg.solve(
        gram + loading * np.abs(gram).max() * np.eye(gram.shape[1]), _adjoint(models) @ data
    )


class BandMeter:
    """Tells from the Doppler spectrum of a few bins whether clutter moves enough for distortion to show."""

    def __init__(self, bank: Bank, pulses: int, band: float, centre: float) -> None:
        spectra, self._band = shifted_spectra(bank, centre), band
        bins = np.argsort(-np.abs(spectra).min(axis=0))[:_SAMPLED_BINS]
        self._dft = np.exp(-2j * np.pi * np.outer(np.arange(bank.pri), bins / bank.pri)).astype(np.complex64)
        self._filters = (1 / (spectra[:, bins] + 1e-30)).astype(np.complex64)
        taper = slow_time_window("chebyshev", max(pulses, 2)).astype(np.float32)
        self._taper = taper * _rotation(len(taper), -centre)[:, 0]  # which puts the centre in row 0
        # A phase that runs evenly through an angle a changes an echo by a² / 12 of its power.
        self._distortion = max(DISTORTION, (2 * np.pi * centre * bank.pulse_length / bank.pri) ** 2 / 12)

    def __call__(self, rest: np.ndarray, symbols: np.ndarray, known: np.ndarray) -> float:
        """The clutter's band, or 0. If none was given, it is as far as the spectrum is high on both sides."""
        pulses = len(rest)
        if not MIN_PULSES <= pulses <= MAX_PULSES:
            return 0.0
        sample = rest @ self._dft * self._filters[symbols] * (self._taper * known)[:, None]
        rows = np.sum(power(scipy.fft.fft(sample, axis=0)), axis=1)
        floor, band = np.sort(rows)[pulses // 8], self._band
        if not band:
            rows = np.minimum(rows, np.roll(rows[::-1], 1))
            bins = int(np.argmin(rows[1:] > 10 * floor))
            band = min(bins / pulses, 0.45) if bins >= MAIN_LOBE else 0.0  # less could be one slow target
        inside = rows[np.abs(scipy.fft.fftfreq(pulses)) <= band + 2 / pulses].sum()
        return band if self._distortion * inside > 0.1 * floor * pulses else 0.0


class SentWaveforms(NamedTuple):
    """What moving clutter has shown of X̃ − X, K × PRI. It is used only if it is significant."""

    error: np.ndarray
    precision: np.ndarray  # of the error: 1 over its variance
    wiener_gain: float  # the share of the error that is used
    common: np.ndarray  # a filter that all the waveforms share, which the clutter cannot show


class Terms(NamedTuple):
    """The Taylor series' terms for some of the waveforms, and the filters that estimate c from a frame."""

    used: np.ndarray  # which waveforms
    spectra: np.ndarray  # [p, k, bin]: FFT(tᵖ·x̃_k) / p!
    inverse: np.ndarray  # 1 / X̃, which lets one projection serve every bin
    matched: np.ndarray
    exact: np.ndarray  # the bins where some X̃ is too weak for those filters, and each gets its own solve


class Method(NamedTuple):
    """The choices that a fit makes by trial in an adaptation, and keeps to until the next."""

    frozen: bool  # leave the motion terms out: simulated clutter may stand still during a pulse
    matched_steps: bool  # they are worth their time


class MovingClutter:
    """The basis, the FFT plans and the scratch space for one clutter band. It remembers nothing."""

    def __init__(self, bank: Bank, pulses: int, band: float, centre: float) -> None:
        pri, length = bank.pri, bank.pulse_length
        self.band, self.centre, self._rotation = band, centre, _rotation(pulses, centre)
        lead = min(_RINGING, (pri - length) // 2)
        place = (np.arange(pri) + lead) % pri - lead
        self._support = (place < length + lead).astype(np.float32)
        self._phase = phase = np.pi * band * length / (2 * pri)  # its typical change within a pulse
        order = max(
            p for p in range(1, _MAX_ORDER + 1) if p == 1 or phase**p / math.factorial(p) > _SMALLEST_TERM
        )
        taylor = [(p, math.factorial(p)) for p in range(order + 1)]
        self._powers = np.array([((place - (length - 1) / 2) / pri) ** p / scale for p, scale in taylor])
        self._powers[1:] *= self._support
        self._carrier_bins = (round(centre) + _CARRIER_BINS) % pri
        self._carrier = _carrier_terms(pri, order, centre)
        # The leakage's own carrier and the receiver's DC share those bins, and drift slowly at Doppler 0.
        self._still = np.zeros((pulses, 0))
        if doppler_distance(0, centre) > band:
            self._still = np.vander(np.linspace(-1, 1, pulses), _STILL_TERMS) * self._rotation.conj()
        self._basis: np.ndarray = slepian_basis(pulses, band, order).astype(np.float32)
        self.leverage = np.sum(self._basis[0] ** 2, axis=1)  # the share of each pulse's noise that is fitted
        self._ideal = ideal = shifted_spectra(bank, centre)
        self._unshifted = np.fft.fft(bank.waveforms, pri)
        self._buffers = scratch, rest, spectra = [aligned_zeros((pulses, pri)) for _ in range(3)]
        self._to_spectra = FftPlan(scratch, spectra)
        self._rest_back, self._spectra_back = (FftPlan(rows, rows, inverse=True) for rows in (rest, spectra))
        self.unlearnt = SentWaveforms(np.zeros_like(ideal), np.zeros(ideal.shape), 0.0, np.ones(pri))

    def terms(self, sent: SentWaveforms, used: np.ndarray) -> Terms:
        """Those of the waveforms numbered ``used``, as they were really ``sent``."""
        spectra = self._ideal[used] + sent.wiener_gain * sent.error[used]
        motion = scipy.fft.fft(self._powers[1:, None] * scipy.fft.ifft(spectra * sent.common)) / sent.common
        terms = np.concatenate([spectra[None], motion]).astype(np.complex64)
        least = 1e-6 * np.abs(terms[0]).max()
        inverse = 1 / np.where(np.abs(terms[0]) > least, terms[0], least)
        slope = 2 * np.pi * self.band * np.sqrt(np.mean(power(terms[1] * inverse), axis=0))
        weak = (slope > max(_FAST_CONVERGENCE, 3 * self._phase)) | (np.abs(terms[0]) <= least).any(axis=0)
        weak[self._carrier_bins] = False
        exact = np.concatenate([self._carrier_bins, np.flatnonzero(weak)])
        matched = terms[0].conj() / np.maximum(power(terms[0]).max(axis=0), least**2)
        inverse[:, exact] = matched[:, exact] = 0
        return Terms(used, terms, inverse, matched, exact)

    def fit(
        self, frames: np.ndarray, symbols: np.ndarray, terms: Terms, known: np.ndarray, method: Method | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Method]:
        """Fit c to the ``known`` pulses of ``frames``. Without a ``method``, it tries which suits them.

        Returns (what that leaves, the frozen part X_k·c, c in each pulse and bin, the method). The first two
        are frames in scratch space, which last until the next fit.
        """
        index, series = np.searchsorted(terms.used, symbols), terms.spectra
        basis = self._basis[0] * known[:, None]
        analysis = basis.T if known.all() else np.linalg.pinv(basis.astype(float), 1e-4).astype(np.float32)
        scratch, rest, spectra = self._buffers
        scratch[...] = frames
        if self.centre:
            scratch *= self._rotation.conj()
        self._to_spectra()

        def subtract(orders: int, coefficients: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
            """Take so many of the series' terms from ``rest``, or from a fresh ``start``."""
            if start is not None:
                rest[...] = start
            for sequences, term in zip(self._basis, series[:orders], strict=False):
                subtract_products(_times(sequences, coefficients, scratch), term, index, rest)
            return rest

        def project(rows: np.ndarray, filters: np.ndarray = terms.inverse) -> np.ndarray:
            multiply_rows(rows, filters, index, scratch)
            return _times(analysis, scratch)

        def energy(rows: np.ndarray) -> np.ndarray:
            """In each bin that the filters serve."""
            return (known @ power(rows))[terms.inverse[0] != 0]

        at_rest = project(spectra)
        coefficients = at_rest + project(subtract(2, at_rest, spectra))
        if method:
            frozen = method.frozen
        else:  # each bin has one vote, since the first step can overshoot in a few and outweigh the rest
            moving, still = energy(subtract(2, coefficients, spectra)), energy(subtract(1, at_rest, spectra))
            frozen = bool(2 * np.count_nonzero(moving < still) <= len(still))
        if frozen:
            series, coefficients = series[:1], at_rest
        exact = terms.exact
        coefficients[:, exact], carrier = self._solve_exactly(
            spectra[:, exact], series[:, :, exact], index, known
        )
        spectra -= carrier
        subtract(len(series), coefficients, spectra)
        more = int(self._phase / _PHASE_A_STEP)
        for _ in range(more):
            subtract(len(series), step := project(rest))
            coefficients += step
        subtract(2 + more, step := project(rest))  # each step is smaller, so the last needs fewer terms
        coefficients += step
        # Dividing has put a weak symbol's noise into the others. Matched steps take it out again.
        if method is None or method.matched_steps:
            before = 0.0 if method else energy(rest).sum()
            for _ in range(2):
                subtract(1 + more, step := project(rest, terms.matched))
                coefficients += step
            method = method or Method(frozen, matched_steps=before > _WORTH_A_STEP * energy(rest).sum())
        if more:  # with terms this large, some runs of symbols keep the steps from converging in a few bins
            levels = known @ power(rest)
            if len(failed := np.flatnonzero(levels > _DIVERGED * median(levels))):
                models = _bin_models(np.ascontiguousarray(series[:, :, failed]), index, self._basis)
                step = _least_squares(
                    models * known[:, None], (rest[:, failed].T * known)[..., None], _LOADING
                )
                coefficients[:, failed] += step[..., 0].T
                rest[:, failed] -= (models @ step)[..., 0].T
        gains, scale = _times(self._basis[0], coefficients), np.float32(1 / frames.shape[1])
        if self.centre:
            gains *= self._rotation
            rest *= self._rotation
        multiply_rows(gains, (scale * self._unshifted[terms.used]).astype(np.complex64), index, spectra)
        rest *= scale
        return self._rest_back(), self._spectra_back(), gains, method

    def _solve_exactly(
        self, data: np.ndarray, terms: np.ndarray, index: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Least squares in each of a few bins: (their coefficients, the spectra of the carrier's echo).

        That echo is one continuous signal within the clutter band. It is fitted on the first three bins.
        """
        basis = self._basis * known[:, None]
        models = _bin_models(np.ascontiguousarray(terms), index, basis)
        data = (data.T * known)[..., None].astype(complex)

        low = len(_CARRIER_BINS)
        parts = [np.tensordot(part[:, self._carrier_bins].T, basis, 1) for part in self._carrier]
        carrier = np.concatenate(parts, axis=2)
        both = np.concatenate([carrier, data[:low]], axis=2)
        others = np.concatenate([models[:low], np.tile(self._still * known[:, None], (low, 1, 1))], axis=2)
        both -= others @ _least_squares(others, both)
        outside, rest = np.split(both.reshape(-1, both.shape[2]), [-1], axis=1)
        normal = _adjoint(outside) @ outside
        echo = np.linalg.solve(normal + 1e-9 * data.shape[1] * np.eye(len(normal)), _adjoint(outside) @ rest)
        if power(outside @ echo).sum() <= 0.5 * power(rest).sum():  # chance could explain as much
            echo[:] = 0
        data[:low] -= carrier @ echo
        coefficients = _least_squares(models, data)[..., 0].T
        gains = np.concatenate([self._basis @ part for part in np.split(echo[:, 0], len(parts))])
        return coefficients, gains.T.astype(np.complex64) @ np.concatenate(self._carrier)

    def learn(
        self,
        prior: SentWaveforms,
        last: SentWaveforms,
        gains: np.ndarray,
        symbols: np.ndarray,
        rest: np.ndarray,
        weights: np.ndarray,
        residual: Residual,
    ) -> tuple[SentWaveforms, np.ndarray]:
        """(X̃ − X, what that leaves of ``rest``). This CPI's evidence joins the ``prior`` from earlier ones.

        ``rest`` is what a fit of the ``gains`` c left with the ``last`` estimate, times ``weights``.
        """
        used, index = np.unique(symbols, return_inverse=True)
        scale = residual.variance.mean() * rest.shape[1]
        match = sum_rows(scipy.fft.fft(rest) * gains.conj(), index, np.ones_like(weights), len(used)) / scale
        fresh = sum_rows(gains * gains.conj(), index, weights, len(used)).real / scale
        one_observation = fresh.sum(axis=0) / weights.sum()
        error = prior.error.copy()
        precision = np.minimum(prior.precision, residual.memory.mean() * one_observation)
        before = last.wiener_gain * last.error[used]
        precision[used] += fresh
        least = 1 / (DISTORTION * np.mean(power(self._ideal)))
        error[used] += (match + fresh * (before - error[used])) / (precision[used] + least)
        seen = np.count_nonzero(precision)
        share = float(wiener_gain(np.sum(power(error) * precision) / seen, seen // 4))

        sent, common = self._ideal[used] + share * error[used], last.common
        if share:  # the filter that they have in common is the one that keeps them short
            for _ in range(2):
                short = scipy.fft.fft(scipy.fft.ifft(sent * common) * self._support)
                common = np.sum(short * sent.conj(), axis=0) / np.sum(power(sent), axis=0)
        step = (share * error[used] - before).astype(np.complex64)
        left = rest - scipy.fft.ifft(step[index] * gains) * weights[:, None]
        return SentWaveforms(error, precision, share, common), left


def ringing_share(residual: Residual) -> np.ndarray:
    """The share of each sample's residual that is moving clutter, ringing in from the frames beside it."""
    share = np.maximum(residual.level - 2 * residual.noise, 0) / (residual.level + residual.movers + 1e-30)
    share[_RINGING // 2 : -_RINGING // 2] = 0
    return share.astype(np.float32)
