"""A modelled radio's receiver: what happens to the echoes from the mixer to the ADC."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter, upfirdn

from .analogue import OVERSAMPLING, Analogue, low_pass
from .echoes import polar
from .pll import Pll
from .radio_settings import Radio
from .scene import MAX_LEVEL_DB, Scene

_LOADING = 1e-10  # keeps the fit from restoring the filter's stop band


def _inverse(taps: np.ndarray) -> np.ndarray:
    """The interpolator that gives the least signal which the filter ``taps`` would turn into its input.

    That is H(f) / A(f), with A = Σ H²(f + k) over the frequencies f + k that sampling makes one. A short
    filter stands for 1 / A. It is fitted by least squares, for an input that has the spectrum A.
    """
    half = len(taps) // OVERSAMPLING
    folded = np.abs(np.fft.rfft(OVERSAMPLING * np.convolve(taps, taps)[::OVERSAMPLING], 16 * half))
    normal = toeplitz(np.fft.irfft(folded**3 + _LOADING)[: 2 * half + 1])
    equaliser = np.linalg.solve(normal, np.fft.irfft(folded**2).take(range(-half, half + 1)))
    return upfirdn(taps, equaliser, OVERSAMPLING)


class ReceiveMixer:
    """Adds the phase noise of the receiver's PLL. Output n belongs to input n, so it holds the last few back.

    The mixer comes before the receiver's filter, which the echoes have passed already (see `transmit_chain`).
    So they are taken back through it, and the noise that the mixer puts on them is filtered and added.
    """

    def __init__(self, radio: Radio, pll: Pll) -> None:
        taps = low_pass(radio.rx_cutoff_hz, radio.sample_rate_hz)
        self._noise_on = Analogue(_inverse(taps), [pll.noise_on], taps)
        self._held = np.zeros(0, np.complex64)

    def __call__(self, echoes: np.ndarray) -> np.ndarray:
        noise = self._noise_on(echoes)
        ready, self._held = np.split(np.concatenate([self._held, echoes]), [len(noise)])
        return ready + noise


class _Gain:
    """The complex gain common to all paths: the synthesisers' offset, the warm-up and the steps."""

    def __init__(self, radio: Radio, carrier_hz: float, phase_deg: float) -> None:
        self._radio, self._carrier_hz = radio, carrier_hz
        steps = np.array([(-math.inf, 0, phase_deg), *radio.gain_steps])
        self._step_samples = steps[:, 0]
        self._step_db, self._step_deg = steps[:, 1:].cumsum(axis=0).T
        drifts = radio.offset_drift_hz_per_s, radio.gain_drift_db_per_s, radio.phase_drift_deg_per_s
        self.varies = bool(
            radio.offset_hz or any(drifts) or radio.gain_steps or phase_deg or radio.clock_lead_s(1)
        )

    def __call__(self, clock: int, sent: np.ndarray) -> np.ndarray:
        """The gain of each sample, for the arguments of `ReceiveChain.__call__`."""
        radio, settling = self._radio, self._radio.warm_up_s
        time = np.arange(clock, clock + len(sent), dtype=float) / radio.sample_rate_hz
        # A drift of 1 a second has moved by `drifted`, whose integral turns a frequency into a phase.
        if settling is None:
            drifted, integral = time, time**2 / 2
        else:
            drifted = -settling * np.expm1(time / -settling)
            integral = settling * (time - drifted)
        step = np.searchsorted(self._step_samples, sent, "right") - 1 if radio.gain_steps else 0
        level_db = radio.gain_drift_db_per_s * drifted + self._step_db[step]
        cycles = radio.offset_hz * time + radio.offset_drift_hz_per_s * integral
        cycles += self._carrier_hz * radio.clock_lead_s(time)
        cycles += (radio.phase_drift_deg_per_s * drifted + self._step_deg[step]) / 360
        level_db = np.clip(level_db, -MAX_LEVEL_DB, MAX_LEVEL_DB).astype(np.float32)
        phase = 2 * np.pi * (cycles - np.rint(cycles)).astype(np.float32)
        return polar(np.exp(level_db * (math.log(10) / 20)), phase)


class ReceiveChain:
    """Phase noise, thermal noise, the gain, the IQ image, the DC offset and the ADC, in that order."""

    def __init__(
        self, radio: Radio, scene: Scene, seeds: Sequence[np.random.SeedSequence], phase_deg: float
    ) -> None:
        self._radio, self._gain = radio, _Gain(radio, scene.carrier_hz, phase_deg)
        self._noise, self._phase = (np.random.default_rng(seed) for seed in seeds)
        self._unit = 10 ** (scene.noise_db / 20)
        self._deviation = np.float32(scene.noise * self._unit / math.sqrt(2))
        self._pole = math.exp(-2 * math.pi * radio.phase_noise_hz / radio.sample_rate_hz)
        self._phase_state = self._pole * self._phase.standard_normal(1)

    def __call__(self, samples: np.ndarray, clock: int, sent: np.ndarray) -> np.ndarray:
        """Work in place on contiguous complex64 samples.

        The first comes ``clock`` samples after the receiver started. ``sent`` holds the number of the
        transmitted sample that each belongs to.
        """
        radio, parts = self._radio, samples.view(np.float32)
        if radio.phase_noise_deg:
            kicks = self._phase.standard_normal(len(samples))
            gain = math.sqrt(1 - self._pole**2)
            phase, self._phase_state = lfilter([gain], [1, -self._pole], kicks, zi=self._phase_state)
            samples *= np.exp(1j * math.radians(radio.phase_noise_deg) * phase)
        if self._deviation:
            parts += self._deviation * self._noise.standard_normal(len(parts), np.float32)
        if self._gain.varies:
            samples *= self._gain(clock, sent)
        if radio.iq_gain_db or radio.iq_phase_deg:
            skew = math.radians(radio.iq_phase_deg)
            samples.imag = 10 ** (radio.iq_gain_db / 20) * (
                math.cos(skew) * samples.imag + math.sin(skew) * samples.real
            )
        if radio.dc_offset_db is not None:
            samples += np.complex64(self._unit * 10 ** (radio.dc_offset_db / 20) * (0.6 + 0.8j))
        if radio.full_scale_db is not None:
            parts /= self._unit * 10 ** (radio.full_scale_db / 20)
            step = 2.0 ** (1 - radio.adc_bits) if radio.adc_bits else 0.0
            if step:
                parts[:] = np.rint(parts / step) * step
            np.clip(parts, -1, 1 - step, out=parts)
        return samples
