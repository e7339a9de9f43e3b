"""A modelled radio's transmitter: what it really sends, as its own receiver would sample it.

The pulses have a constant envelope at the samples, so an amplifier would only scale those. It is between
them, once they are filtered, that the envelope moves. So the amplifier works at several times the sample
rate, as does the mixer, whose phase noise is wider than the band. The receiver's filter then brings their
output back down. A scene is linear and shifts frequencies by a tiny share of the band, so that filter can
come before the scene as well as after it.
"""

import cmath
import math

import numpy as np
from scipy.signal import lfilter

from .analogue import OVERSAMPLING, Analogue, Stage, low_pass
from .echoes import polar
from .pll import Pll
from .radio_settings import Radio

_SUPPLY_SHARE = 0.3  # of the amplifier's compression, the part that follows its supply
_IMAGE_PHASE_RAD, _CARRIER_PHASE_RAD = 2.0, -0.7  # any will do


class _Amplifier:
    """y = x·√g·exp(j·φ·g·|x|²), with g = (1 + a) / (1 + a·load): it saturates in both level and phase.

    The load is the power |x|², of which a share is smoothed by the supply's time constant. That is the
    memory. At a steady amplitude of 1 the gain is 1, so a scene's levels hold there, and the phase is φ.
    """

    def __init__(self, radio: Radio) -> None:
        self._a = 10 ** (radio.compression_db / 10) - 1
        self._phi = math.radians(radio.am_pm_deg)
        memory = radio.amplifier_memory_s * radio.sample_rate_hz * OVERSAMPLING
        self._pole = math.exp(-1 / memory) if memory else 0.0
        self._supply = np.zeros(1)

    def __call__(self, branches: np.ndarray) -> np.ndarray:
        load = power = branches.real**2 + branches.imag**2
        if self._pole:
            smooth, supply = lfilter([1 - self._pole], [1, -self._pole], power.T.ravel(), zi=self._supply)
            self._supply = np.nan_to_num(supply)  # one bad sample must not spoil all that follow
            smooth = smooth.reshape(-1, OVERSAMPLING).T.astype(np.float32, order="C")
            load = power + _SUPPLY_SHARE * (smooth - power)
        gain = (1 + self._a) / (1 + self._a * load)
        return branches * polar(np.sqrt(gain), self._phi * gain * power)


class TransmitChain:
    """Call it with any run of samples. Output n belongs to input n, so the filters hold the last few back."""

    def __init__(self, radio: Radio, pll: Pll | None) -> None:
        image, carrier = radio.tx_image_dbc, radio.feedthrough_dbc
        self._image = 0 if image is None else cmath.rect(10 ** (image / 20), _IMAGE_PHASE_RAD)
        self._carrier = 0 if carrier is None else cmath.rect(10 ** (carrier / 20), _CARRIER_PHASE_RAD)
        stages: list[Stage] = [pll.mix] if pll else []
        if radio.compression_db or radio.am_pm_deg:
            stages.append(_Amplifier(radio))
        self._analogue = None
        if stages or radio.tx_cutoff_hz or radio.rx_cutoff_hz:
            up, down = (low_pass(hz, radio.sample_rate_hz) for hz in (radio.tx_cutoff_hz, radio.rx_cutoff_hz))
            self._analogue = Analogue(up, stages, down)

    def __call__(self, transmitted: np.ndarray) -> np.ndarray:
        samples = np.ravel(transmitted)
        if self._image or self._carrier:  # the mixer's flaws are the same on either side of a real filter
            samples = samples + self._image * samples.conj() + self._carrier
        return self._analogue(samples.astype(np.complex64, copy=False)) if self._analogue else samples
