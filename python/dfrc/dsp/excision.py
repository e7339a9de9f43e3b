"""Take narrowband interference out of the received samples, wherever and whenever it appears."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from .bank import Bank
from .rake import row_energy

# Powers of larger samples would overflow single precision.
_LARGEST_SAMPLE = 1e15
_SMOOTHING = np.array([1, 2, 3, 2, 1], np.float32) / 9
# The floor is this quantile of the smoothed spectrum in the signal's band. It is low, so that it holds
# with more than half of the band jammed.
_FLOOR_QUANTILE = 0.3
_THRESHOLD = 4.0


def finite(rows: np.ndarray) -> np.ndarray:
    """``rows`` as complex64, with 0 for each sample that is NaN, infinite or absurdly large."""
    with np.errstate(over="ignore", invalid="ignore"):
        rows = np.ascontiguousarray(rows, np.complex64)
        if (row_energy(rows) < _LARGEST_SAMPLE**2).all():
            return rows
        return np.where(np.abs(rows) < _LARGEST_SAMPLE, rows, np.complex64(0))


def band_shape(bank: Bank, size: int) -> np.ndarray:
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
        self.shape = band_shape(bank, size)
        self._band = np.flatnonzero(self.shape > 0.1)

    def clean(self, samples: np.ndarray, starts: np.ndarray, band_limit: bool = False) -> np.ndarray:
        """The cleaned windows at ``starts``. ``band_limit`` also filters them to the signal's band."""
        segments = finite(sliding_window_view(samples, len(self._taper))[starts - self.margin])
        spectra = scipy.fft.fft(segments * self._taper, norm="ortho", overwrite_x=True)
        power = convolve1d(spectra.real**2 + spectra.imag**2, _SMOOTHING, mode="wrap")
        rank = int(_FLOOR_QUANTILE * len(self._band))
        floor = np.partition(power[:, self._band], rank)[:, rank, None]
        weights = np.divide(2 * floor, power, out=np.ones_like(power), where=power > _THRESHOLD * floor)
        spectra *= weights * np.sqrt(self.shape) if band_limit else weights
        return scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)[:, self.margin : -self.margin]
