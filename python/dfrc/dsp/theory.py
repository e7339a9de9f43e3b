"""What theory expects of the detector and of the data link, in white noise."""

import math

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special
from numpy.typing import ArrayLike

from .banks.bank import Bank
from .core.interpolation import delay_taps
from .detection.calibration import independent_cells
from .detection.cfar import Cfar, noise_correlation
from .detection.echo import pulse_time
from .maps.compression import filter_spectra
from .maps.doppler import MapFormat, mean_peak, power

_CELLS = np.arange(-1, 3)  # around a target, along each axis
_DRAWS = 4096
_CERTAIN_SNR = 1e4


def detection_probability(snr_db: ArrayLike, pfa: float) -> np.ndarray:
    """Marcum's Q, for a steady target in noise of known power, by the SNR in its cell."""
    snr = np.minimum(10 ** (np.asarray(snr_db) / 10), _CERTAIN_SNR)
    return 1 - scipy.special.chndtr(-2 * math.log(pfa), 2, 2 * snr)


class Detectability:
    """The chance that any of the 4 × 4 cells around a target crosses a cell-averaging CFAR's threshold.

    Their correlated noise is integrated over fixed draws. The threshold is gamma distributed, as for the N
    independent training cells that need the same factor: pfa = (1 + factor / N)^−N.
    """

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar) -> None:
        self._bank, self._form, self._factor = bank, form, cfar.factor
        self._training = independent_cells(cfar.factor, cfar.pfa)
        self._row_phases = 2 * np.pi * (np.arange(form.pulses) - (form.pulses - 1) / 2) / form.rows
        along = scipy.linalg.toeplitz(noise_correlation(bank).take(range(len(_CELLS)), mode="wrap"))
        across = scipy.linalg.toeplitz(np.cos(np.outer(range(len(_CELLS)), self._row_phases)) @ form.taper**2)
        root = np.linalg.cholesky(np.kron(across, along) + 1e-9 * np.eye(len(_CELLS) ** 2))
        white = np.random.default_rng(0).normal(0, math.sqrt(0.5), (_DRAWS // 2, 2 * len(root))).view(complex)
        self._noise = np.concatenate([white, -white]) @ root.T

    def response(self, range_bin: float, doppler: float, frozen: bool = False) -> np.ndarray:
        """What a target puts in those cells. It would be 1 in the middle of one, if it did not move."""
        bank, form, filters = self._bank, self._form, filter_spectra(self._bank)
        size, (first, taps) = filters.shape[1], delay_taps(range_bin % 1)
        echoes = bank.waveforms
        if not frozen:
            echoes = echoes * np.exp(2j * np.pi * doppler * pulse_time(bank))
        delay = scipy.fft.fft(np.bincount((first + np.arange(len(taps))) % size, taps, size))
        along = scipy.fft.ifft(np.mean(scipy.fft.fft(echoes, size) * filters, axis=0) * delay)
        across = np.cos(np.outer(doppler * form.rows % 1 - _CELLS, self._row_phases)) @ form.taper
        return np.kron(across / form.taper.sum(), along.take(_CELLS, mode="wrap") / mean_peak(bank))

    def __call__(self, response: np.ndarray, snr_db: float, swerling: int = 0) -> float:
        """``snr_db`` is on the map, for a response of 1."""
        shape, sizes = 1 if swerling <= 2 else 2, np.ones(1)
        if swerling % 2:
            sizes = np.sqrt(scipy.special.gammaincinv(shape, (np.arange(_DRAWS) + 0.5) / _DRAWS) / shape)
        elif swerling:  # the pulses add their mean amplitude
            sizes *= math.gamma(shape + 0.5) / math.gamma(shape) / math.sqrt(shape)
        highest = power(10 ** (snr_db / 20) * sizes[:, None] * response + self._noise).max(axis=1)
        return float(scipy.special.gammainc(self._training, self._training * highest / self._factor).mean())


def pulse_gain_db(bank: Bank) -> float:
    """The matched filter's gain over an echo's SNR per sample."""
    return 10 * math.log10(bank.pulse_length)


def map_gain_db(bank: Bank, form: MapFormat) -> float:
    """From the SNR per sample to that on the map, for a slow target in the middle of a cell."""
    losses_db = bank.merit.snr_loss_db + form.window_loss_db
    return pulse_gain_db(bank) + 10 * math.log10(form.pulses) - losses_db


def orthogonal_error_rate(es_n0_db: ArrayLike, symbols: int) -> np.ndarray:
    """The symbol error rate of non-coherent detection of orthogonal waveforms.

    It is the chance that one of the K − 1 wrong outputs exceeds the right one, whose magnitude r is Rician.
    """
    amplitude = np.sqrt(np.minimum(10 ** (np.asarray(es_n0_db)[..., None] / 10), _CERTAIN_SNR))
    r, step = np.linspace(0.005, 19.995, 2000, retstep=True)
    rice = 2 * r * np.exp(-((r - amplitude) ** 2)) * scipy.special.i0e(2 * r * amplitude)
    return step * rice @ -np.expm1((symbols - 1) * np.log1p(-np.exp(-(r**2))))
