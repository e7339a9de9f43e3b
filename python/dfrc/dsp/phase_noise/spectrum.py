"""Measure the phase noise on the static return s, from what subtracting s leaves of each pulse:

    e(n) ≈ j·s(n)·φ(n) + targets + noise

Phase noise is all in quadrature with s. Everything else is as strong in phase with s as in quadrature. So the
difference of those two periodograms is the phase noise's alone. It is fitted with the spectrum of a PLL: flat
up to a corner, and falling by 20 dB a decade beyond.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..core.rows import sum_rows
from ..core.spectrum import hann
from ..maps.doppler import power

_CORNERS = np.geomspace(1e-6, 0.5, 160)  # that are tried, in cycles per sample
_HIGHEST = 0.25  # frequency that is read. A radio's filters cut into the sidebands beyond it
_MEMORY = 256  # pulses, that earlier CPIs count for at most
_LEAST_FREEDOM = 0.01  # with less, hardly a symbol comes twice in the CPI
_LEAST_PULSES = 4  # over fewer, a target does not turn far enough to be as strong in phase as in quadrature
_SIGNIFICANT = 16  # a log-likelihood ratio that chance reaches about once in 10⁸ fits
_REWEIGHTINGS = 6


class PhaseNoise(NamedTuple):
    """That of both oscillators together, and the evidence for it."""

    variance: float = 0.0  # of φ, in radians squared; 0 if chance could explain what was seen
    corner: float = 0.0  # cycles per sample
    in_phase: float = 0.0  # the power that all else would have in a sample of the pulse, were it white
    periodograms: np.ndarray | float = 0.0  # in phase, and in quadrature
    pulses: float = 0.0  # that they are the means of
    added_power: np.ndarray = np.zeros(0)  # at each sample of the pulse

    @property
    def status(self) -> dict[str, float]:
        if not self.variance:
            return {}
        degrees = math.degrees(math.sqrt(self.variance))
        found = {"phase_noise_deg": degrees, "phase_noise_bandwidth": self.corner}
        return {key: float(f"{value:.2g}") for key, value in found.items()}


def measure(
    prior: PhaseNoise, rest: np.ndarray, weights: np.ndarray, symbols: np.ndarray, reference: np.ndarray
) -> PhaseNoise:
    """Join one CPI's evidence to the ``prior``. ``rest`` is e times each pulse's weight, without the movers.

    ``reference`` is s for each symbol, over the samples that are read.
    """
    length = reference.shape[1]
    size = 2 * scipy.fft.next_fast_len(length)
    probes: np.ndarray = reference.conj() * hann(length).astype(np.float32)
    shares = np.bincount(symbols, weights**2, len(reference)) / (weights @ weights)
    energy = float(shares @ power(probes).sum(axis=1))
    if not energy:
        return PhaseNoise()
    probes = probes / np.float32(math.sqrt(energy / 2))  # so that noise of power 1 reads 1
    turned, freedom = _varying(rest[:, :length] * probes[symbols], weights, symbols, len(reference))
    if freedom < _LEAST_FREEDOM:
        return prior
    spectra = scipy.fft.rfft([turned.real, turned.imag], size)[..., : int(_HIGHEST * size) + 1]
    seen = power(spectra).sum(axis=1) / (freedom * float(weights @ weights))

    fresh, past = freedom * float((weights @ weights) ** 2 / np.sum(weights**4)), min(prior.pulses, _MEMORY)
    periodograms = (fresh * seen + past * prior.periodograms) / (fresh + past) + 1e-30
    in_phase, quadrature = periodograms[0], periodograms[1]
    lag_window = scipy.fft.irfft(shares @ power(scipy.fft.rfft((reference * probes).real, size)))
    variance, corner, advantage = _fit(in_phase, quadrature, lag_window)
    # Under the taper a pulse has length / 2 independent bins a cycle, and half of the scatter is in phase.
    if fresh + past < _LEAST_PULSES or advantage * (fresh + past) * length * _HIGHEST / 4 < _SIGNIFICANT:
        variance = 0.0
    added = variance * shares @ power(reference)
    return PhaseNoise(variance, corner, float(np.median(in_phase)), periodograms, fresh + past, added)


def _varying(
    rows: np.ndarray, weights: np.ndarray, symbols: np.ndarray, count: int
) -> tuple[np.ndarray, float]:
    """(weighted rows less each symbol's mean, which is an error in s; the share of noise that is left)"""
    totals = np.bincount(symbols, weights**2, count) + 1e-30
    means = sum_rows(rows.astype(np.complex64), symbols, weights, count) / totals[:, None].astype(np.float32)
    taken = np.sum(np.bincount(symbols, weights**4, count) / totals) / totals.sum()
    return rows - means[symbols] * weights[:, None], 1 - float(taken)


def _fit(in_phase: np.ndarray, quadrature: np.ndarray, lag_window: np.ndarray) -> tuple[float, float, float]:
    """(variance, corner, mean log-likelihood ratio a bin over no phase noise), by Whittle's likelihood.

    A pulse is short, so each spectrum is first smoothed as the periodogram would, by the ``lag_window``.
    """
    lags = np.minimum(np.arange(len(lag_window)), np.arange(len(lag_window), 0, -1))
    shapes = np.abs(scipy.fft.rfft(np.exp(-2 * np.pi * np.outer(_CORNERS, lags)) * lag_window).real)
    shapes = shapes[:, : len(in_phase)]
    expected = np.broadcast_to(quadrature, shapes.shape)
    for _ in range(_REWEIGHTINGS):  # least squares, with each bin's error relative to what is expected there
        weighted = shapes / expected**2
        variances = np.maximum(weighted @ (quadrature - in_phase), 0) / np.sum(weighted * shapes, axis=1)
        expected = in_phase + variances[:, None] * shapes
    advantages = np.mean(quadrature / in_phase - quadrature / expected - np.log(expected / in_phase), axis=1)
    best = int(advantages.argmax())
    return float(variances[best]), float(_CORNERS[best]), float(advantages[best])
