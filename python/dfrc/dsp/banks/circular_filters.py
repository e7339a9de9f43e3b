"""Coherent filters one PRI long: H_k = Y / X_k in each DFT bin, for a common response Y."""

import math

import numpy as np
import scipy.fft
import scipy.linalg

from ..checks import InputError, warn

# A bin this far under the waveform's mean power is a null: single-precision samples hold nothing there.
_NULL_POWER = 1e-12


def default_mainlobe(samples_per_chip: int) -> int:
    """The lag, in samples, from which the shaped response is zero: 5/3 of a chip, rounded up."""
    return math.ceil(5 * samples_per_chip / 3)


def quietest_response(noise_gain: np.ndarray, mainlobe: int) -> np.ndarray:
    """The spectrum Y that minimises Σ |Y|²·W, with y[0] = 1 and y[n] = 0 for |n| ≥ ``mainlobe``.

    In terms of the free samples the sum is yᴴRy, with R the Toeplitz matrix of the inverse DFT of
    W = ``noise_gain``, so y is the middle column of R⁻¹.
    """
    lags = np.arange(1 - mainlobe, mainlobe)
    gram = scipy.linalg.toeplitz(scipy.fft.ifft(noise_gain)[: lags.size])
    lobe = np.linalg.solve(gram, (lags == 0).astype(complex))
    response = np.zeros(noise_gain.size, complex)
    response[lags] = lobe / lobe[mainlobe - 1]
    return scipy.fft.fft(response)


def circular_filters(waveforms: np.ndarray, pri: int, mainlobe: int, loading: float) -> np.ndarray:
    """The filters of least noise whose common response is one lobe, in the middle of the PRI.

    ``mainlobe`` = 1 makes the lobe an impulse, which is the paper's circular receiver. A bin in which any
    waveform has a null is zero in every filter, and ``loading`` turns down the noisy bins of every filter
    alike. Both raise the sidelobes and keep the responses equal.
    """
    spectra = scipy.fft.fft(waveforms, pri)
    power = np.abs(spectra) ** 2
    nulls = power < _NULL_POWER * power.mean(axis=1, keepdims=True)
    live = ~nulls.any(axis=0)
    if not live.any():
        raise InputError("the waveforms share no frequency, so no filters can give them one response")
    if not live.all():
        warn(
            f"waveform {np.argmax(nulls.any(axis=1))} has a spectral null. Leaving {np.sum(~live)} of {pri} "
            "frequency bins out of every filter keeps the bank coherent but adds sidelobes; "
            "an optimized alphabet has no nulls"
        )
    noise_gain = np.zeros(pri)
    noise_gain[live] = (power.mean() / power[:, live]).mean(axis=0)
    noise_gain[~live] = noise_gain.max()
    response = quietest_response(noise_gain, mainlobe) / (1 + loading * noise_gain)
    gains = np.divide(response, spectra, out=np.zeros_like(spectra), where=live)
    return np.roll(scipy.fft.ifft(gains), pri // 2, axis=1)
