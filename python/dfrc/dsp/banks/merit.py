"""How good a bank is: its sidelobes, coherence, noise cost and cross-correlation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

FLOOR_DB = -400.0  # stands for a ratio of exactly zero, so that every figure is a finite number


@dataclass(frozen=True)
class Merit:
    """With y_k = x_k * h_k and ȳ their mean, the first three figures are relative to |ȳ|² at its peak."""

    peak_sidelobe_db: float  # the largest |y_k|² outside the main lobe
    integrated_sidelobe_db: float  # the mean energy of y_k outside the main lobe
    rsm_db: float  # range sidelobe modulation: the mean of ‖y_k − ȳ‖²
    snr_loss_db: float  # against matched filters: mean ‖h_k‖² · mean ‖x_k‖² / |ȳ|² at the peak
    cross_correlation_db: float  # the largest between two waveforms, at any lag
    zero_lag_correlation_db: float  # the same at lag 0, which sets the symbol error rate


def decibels(power_ratio: float) -> float:
    return max(10 * math.log10(power_ratio), FLOOR_DB) if power_ratio > 0 else FLOOR_DB


def responses(waveforms: np.ndarray, filters: np.ndarray, circular: bool = False) -> np.ndarray:
    """y_k = x_k * h_k, one a row. A single row of ``filters`` serves them all."""
    outputs = filters.shape[1] + (0 if circular else waveforms.shape[1] - 1)
    size = outputs if circular else scipy.fft.next_fast_len(outputs)
    return scipy.fft.ifft(scipy.fft.fft(waveforms, size) * scipy.fft.fft(filters, size))[:, :outputs]


def response_lags(outputs: int, delay: int, circular: bool) -> np.ndarray:
    """The signed distance of each sample of a response from its peak."""
    lags = np.arange(outputs) - delay
    return (lags + outputs // 2) % outputs - outputs // 2 if circular else lags


def rsm_db(outputs: np.ndarray, delay: int) -> float:
    mean = outputs.mean(axis=0)
    return decibels(float(np.linalg.norm(outputs - mean)) ** 2 / len(outputs) / abs(mean[delay]) ** 2)


def snr_loss_db(waveforms: np.ndarray, filters: np.ndarray, peak: complex) -> float:
    ratio = (np.linalg.norm(waveforms) * np.linalg.norm(filters) / len(filters) / abs(peak)) ** 2
    # Nothing beats matched filters, round-off aside.
    return decibels(float(ratio)) if ratio > 1 + 1e-12 else 0.0


def zero_lag_correlations(waveforms: np.ndarray) -> np.ndarray:
    """The K × K normalised correlation magnitudes at lag 0, with zeros on the diagonal."""
    units = waveforms / np.linalg.norm(waveforms, axis=1, keepdims=True)
    return np.abs(units @ units.conj().T) * (1 - np.eye(len(units)))


def peak_correlations(waveforms: np.ndarray) -> np.ndarray:
    """The same, at the lag where each is largest."""
    units = waveforms / np.linalg.norm(waveforms, axis=1, keepdims=True)
    spectra = scipy.fft.fft(units, scipy.fft.next_fast_len(2 * units.shape[1] - 1))
    peaks = np.zeros((len(units), len(units)))
    for k in range(1, len(units)):
        correlations = scipy.fft.ifft(spectra[:k] * spectra[k].conj(), overwrite_x=True)
        peaks[k, :k] = peaks[:k, k] = np.abs(correlations).max(axis=1)
    return peaks


def half_height_width(lobe: np.ndarray) -> float:
    """The width, in samples, at half the height of a lobe that peaks at index 0 and wraps round."""
    width = 0.0
    for side in (lobe / lobe[0], np.roll(lobe[::-1], 1) / lobe[0]):
        below = int(np.argmax(side < 0.5))
        width += below - (0.5 - side[below]) / (side[below - 1] - side[below]) if below else lobe.size / 2
    return float(width)


def resolution_bins(outputs: np.ndarray, delay: int) -> float:
    """The width of the mean response at half power, interpolated between samples."""
    oversampling = 16
    spectrum = scipy.fft.fftshift(scipy.fft.fft(np.roll(outputs.mean(axis=0), -delay)))
    power = np.abs(scipy.fft.ifft(spectrum, oversampling * spectrum.size)) ** 2
    return half_height_width(power) / oversampling


def ambiguity(
    waveform: np.ndarray, taps: np.ndarray, circular: bool, dopplers: np.ndarray
) -> Iterator[np.ndarray]:
    """The filter's response to an echo with each Doppler shift, in cycles per sample."""
    for doppler in dopplers:
        echo = waveform * np.exp(2j * np.pi * doppler * np.arange(waveform.size))
        yield responses(echo[None], taps[None], circular)[0]


def measure(waveforms: np.ndarray, filters: np.ndarray, circular: bool, delay: int, mainlobe: int) -> Merit:
    """The figures of a bank whose sidelobes start ``mainlobe`` samples from the peak."""
    outputs = responses(waveforms, filters, circular)
    peak = outputs[:, delay].mean()
    outside = np.abs(response_lags(outputs.shape[1], delay, circular)) >= mainlobe
    sidelobes = np.abs(outputs[:, outside] / peak) ** 2
    return Merit(
        peak_sidelobe_db=decibels(sidelobes.max(initial=0)),
        integrated_sidelobe_db=decibels(sidelobes.sum() / len(outputs)),
        rsm_db=rsm_db(outputs, delay),
        snr_loss_db=snr_loss_db(waveforms, filters, peak),
        cross_correlation_db=decibels(peak_correlations(waveforms).max() ** 2),
        zero_lag_correlation_db=decibels(zero_lag_correlations(waveforms).max() ** 2),
    )
