"""Take narrowband interference out of the received samples, wherever and whenever it appears."""

import numpy as np
import scipy.fft
from scipy.ndimage import convolve1d

from ..banks.bank import Bank
from .windowing import cut

_SMOOTHING = np.array([1, 2, 3, 2, 1], np.float32) / 9
# The floor is this quantile of the smoothed spectrum in the signal's band. It is low, so that it holds
# with more than half of the band jammed.
_FLOOR_QUANTILE = 0.3
_THRESHOLD = 4.0


def _band_shape(bank: Bank, size: int) -> np.ndarray:
    """The alphabet's mean power spectrum on ``size`` bins, smoothed, with a peak of 1."""
    power = (np.abs(scipy.fft.fft(bank.waveforms, size)) ** 2).mean(axis=0)
    width = max(size // (8 * bank.samples_per_chip), 1) | 1
    smooth = convolve1d(power, np.ones(width), mode="wrap")
    return (smooth / smooth.max()).astype(np.float32)


class Excisor:
    """Cleans windows of ``width`` samples, each with ``margin`` more on either side.

    A bin that stands well above the floor is weighted by floor / power, as a whitening matched filter
    would weight it. The pulse is spread over its whole band, so it loses little.
    """

    def __init__(self, bank: Bank, width: int) -> None:
        self.width, self.margin = width, 3 * width // 2
        size = width + 2 * self.margin
        ramp = np.sin(np.pi / 2 * (np.arange(self.margin) + 0.5) / self.margin) ** 2
        self._taper = np.concatenate([ramp, np.ones(width), ramp[::-1]]).astype(np.float32)
        self._shape = _band_shape(bank, size)
        self._band = np.flatnonzero(self._shape > 0.1)

    def clean(self, samples: np.ndarray, starts: np.ndarray, band_limit: bool = False) -> np.ndarray:
        """The cleaned windows at ``starts``. ``band_limit`` also filters them to the signal's band."""
        segments = cut(samples, starts - self.margin, len(self._taper))
        spectra = scipy.fft.fft(segments * self._taper, norm="ortho", overwrite_x=True)
        power = convolve1d(spectra.real**2 + spectra.imag**2, _SMOOTHING, mode="wrap")
        rank = int(_FLOOR_QUANTILE * len(self._band))
        floor = np.partition(power[:, self._band], rank)[:, rank, None]
        weights = np.divide(2 * floor, power, out=np.ones_like(power), where=power > _THRESHOLD * floor)
        spectra *= weights * np.sqrt(self._shape) if band_limit else weights
        return scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)[:, self.margin : -self.margin]
