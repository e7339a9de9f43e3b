"""A modelled radio's transmitter: what it really sends, as its own receiver would sample it.

The pulses have a constant envelope at the samples, so an amplifier would only scale those. It is between
them, once they are filtered, that the envelope moves. So the amplifier works at several times the sample
rate, and the receiver's filter then brings its output back down. A scene is linear and shifts frequencies
by a tiny share of the band, so that filter can come before the scene as well as after it.
"""

import cmath
import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin, lfilter

from ..dsp.core.interpolation import HALF_TAPS
from .echoes import polar
from .radio_settings import Radio

_OVERSAMPLING = 3  # third-order products reach 1.5 times the sample rate, and so do not alias
_BATCH_SAMPLES = 1 << 14
_KAISER_BETA = 6.0  # a stop band about 63 dB down
_HALF_LENGTH_CYCLES = 5.5  # of the cutoff frequency. It sets how steep the filter's edge is
_DROOP_DB = 0.9  # at the cutoff, besides the edge's 6 dB
_SUPPLY_SHARE = 0.3  # of the amplifier's compression, the part that follows its supply
_IMAGE_PHASE_RAD, _CARRIER_PHASE_RAD = 2.0, -0.7  # any will do


def _low_pass(cutoff_hz: float | None, sample_rate_hz: float) -> np.ndarray:
    """Symmetric taps at the oversampled rate: a sharp edge, times the gentle droop of an analogue stage.

    Their delay is a whole number of samples. With no cutoff, they are flat almost to the band's edge.
    """
    window = ("kaiser", _KAISER_BETA)
    if cutoff_hz is None:
        return firwin(2 * HALF_TAPS * _OVERSAMPLING + 1, 0.5, window=window, fs=_OVERSAMPLING)
    cutoff = cutoff_hz / sample_rate_hz
    half = round(_HALF_LENGTH_CYCLES / cutoff) * _OVERSAMPLING
    edge = firwin(2 * half - 1, cutoff, window=window, fs=_OVERSAMPLING)
    # The taps (s, 1 − 2s, s) have the response 1 − 4s·sin²(πf).
    side = (1 - 10 ** (-_DROOP_DB / 20)) / (2 * math.sin(math.pi * cutoff / _OVERSAMPLING)) ** 2
    return np.convolve(edge, [side, 1 - 2 * side, side])


class _Branches:
    """A polyphase filter. It makes a row of output from one stream for each row of ``taps``, or the reverse.

    This is overlap-save. Keeping the taps' spectra makes it much quicker than SciPy's `oaconvolve`.
    """

    def __init__(self, taps: np.ndarray, *, merge: bool) -> None:
        self._merge, self._overlap = merge, taps.shape[1] - 1
        self._size = 16 << self._overlap.bit_length()
        self._spectra = scipy.fft.fft(taps, self._size).astype(np.complex64)[:, None]
        self._past = np.zeros((len(taps) if merge else 1, self._overlap), np.complex64)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        (rows, count), hop = samples.shape, self._size - self._overlap
        joined = np.concatenate([self._past, samples, np.zeros((rows, -count % hop), np.complex64)], axis=1)
        self._past = joined[:, count : count + self._overlap]
        spectra = scipy.fft.fft(sliding_window_view(joined, self._size, axis=1)[:, ::hop]) * self._spectra
        blocks = scipy.fft.ifft(
            spectra.sum(axis=0, keepdims=True) if self._merge else spectra, overwrite_x=True
        )
        return blocks[..., self._overlap :].reshape(len(blocks), -1)[:, :count]


class _Amplifier:
    """y = x·√g·exp(j·φ·g·|x|²), with g = (1 + a) / (1 + a·load): it saturates in both level and phase.

    The load is the power |x|², of which a share is smoothed by the supply's time constant. That is the
    memory. At a steady amplitude of 1 the gain is 1, so a scene's levels hold there, and the phase is φ.
    """

    def __init__(self, radio: Radio) -> None:
        self._a = 10 ** (radio.compression_db / 10) - 1
        self._phi = math.radians(radio.am_pm_deg)
        memory = radio.amplifier_memory_s * radio.sample_rate_hz * _OVERSAMPLING
        self._pole = math.exp(-1 / memory) if memory else 0.0
        self._supply = np.zeros(1)

    def __call__(self, branches: np.ndarray) -> np.ndarray:
        load = power = branches.real**2 + branches.imag**2
        if self._pole:
            smooth, supply = lfilter([1 - self._pole], [1, -self._pole], power.T.ravel(), zi=self._supply)
            self._supply = np.nan_to_num(supply)  # one bad sample must not spoil all that follow
            smooth = smooth.reshape(-1, _OVERSAMPLING).T.astype(np.float32, order="C")
            load = power + _SUPPLY_SHARE * (smooth - power)
        gain = (1 + self._a) / (1 + self._a * load)
        return branches * polar(np.sqrt(gain), self._phi * gain * power)


class _Analogue:
    """The transmitter's filter, the amplifier and the receiver's filter, less the filters' delay."""

    def __init__(self, radio: Radio) -> None:
        up, down = (_low_pass(hz, radio.sample_rate_hz) for hz in (radio.tx_cutoff_hz, radio.rx_cutoff_hz))
        self._early = (len(up) // 2 + len(down) // 2) // _OVERSAMPLING  # outputs still to be dropped
        spare = _OVERSAMPLING - 1
        self._up = _Branches(_OVERSAMPLING * np.pad(up, (0, spare)).reshape(-1, _OVERSAMPLING).T, merge=False)
        self._down = _Branches(np.pad(down, (spare, 0)).reshape(-1, _OVERSAMPLING).T[::-1], merge=True)
        self._amplifier = _Amplifier(radio) if radio.compression_db or radio.am_pm_deg else None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        parts = [np.zeros(0, np.complex64)]
        for start in range(0, len(samples), _BATCH_SAMPLES):
            branches = self._up(samples[None, start : start + _BATCH_SAMPLES])
            parts.append(self._down(self._amplifier(branches) if self._amplifier else branches)[0])
        early, self._early = self._early, max(self._early - len(samples), 0)
        return np.concatenate(parts)[early:]


class TransmitChain:
    """Call it with any run of samples. Output n belongs to input n, so the filters hold the last few back."""

    def __init__(self, radio: Radio) -> None:
        image, carrier = radio.tx_image_dbc, radio.feedthrough_dbc
        self._image = 0 if image is None else cmath.rect(10 ** (image / 20), _IMAGE_PHASE_RAD)
        self._carrier = 0 if carrier is None else cmath.rect(10 ** (carrier / 20), _CARRIER_PHASE_RAD)
        analogue = radio.tx_cutoff_hz or radio.rx_cutoff_hz or radio.compression_db or radio.am_pm_deg
        self._analogue = _Analogue(radio) if analogue else None

    def __call__(self, transmitted: np.ndarray) -> np.ndarray:
        samples = np.ravel(transmitted)
        if self._image or self._carrier:  # the mixer's flaws are the same on either side of a real filter
            samples = samples + self._image * samples.conj() + self._carrier
        return self._analogue(samples.astype(np.complex64, copy=False)) if self._analogue else samples
