"""The leakage's share of the static channel.

Nothing comes before the leakage, so the negative delays show its skirt: the ringing of the radio's filters.
What stands above that skirt's mirror image at the positive delays is an echo, and stays.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import convolve1d, maximum_filter1d

from ..align.probe import quiet_band
from ..banks.bank import Bank
from ..core.spectrum import hann, median

_ECHO = 20  # in power, over the skirt, whose own crests reach half of that
_CHANGED = 20  # times the noise
_WOBBLE = 5  # likewise: the most of a change in the gain that may stay, which is too little to detect
_FLANK = 0.3  # of the peak
_MEMORY = 16  # CPIs


def _share(profile: np.ndarray, least: float, width: int) -> np.ndarray:
    """How much of each bin belongs to the leakage, as far out as its skirt is above ``least``.

    It changes smoothly, since an edge in it would look like one more echo.
    """
    pri, window = len(profile), hann(2 * width + 1)
    power, distance = np.abs(profile) ** 2, np.minimum(np.arange(pri), np.arange(pri, 0, -1))
    early = convolve1d(power[-np.arange(pri // 2 + 1)], hann(6 * width + 1), mode="nearest")
    early[:width] = power[0]
    skirt = np.minimum.accumulate(maximum_filter1d(early, 2 * width + 1, origin=-width))[distance]
    above = convolve1d(power, window, mode="wrap") > _ECHO * skirt
    echo = maximum_filter1d(above, 4 * width + 1, mode="wrap")
    own = (~echo & (skirt > least)) | (distance <= 2 * width)
    return convolve1d(own.astype(float), window, mode="wrap")


class MeanChannel(NamedTuple):
    """The static channel's mean over CPIs, while it holds. The leakage from that carries little noise."""

    response: np.ndarray  # in frequency
    share: np.ndarray  # how much of each delay belongs to the leakage
    cpis: int = 0  # in the mean


class LeakageFilter:
    """The filters that split the leakage from a static channel, for one bank."""

    def __init__(self, bank: Bank) -> None:
        self._band, self._width = quiet_band(bank)
        # A delay between two samples rings for long at the band's edge, so that is judged apart.
        self._edge = np.sin(np.pi * np.clip(4 * np.abs(scipy.fft.fftfreq(bank.pri)) - 1.35, 0, 0.5)) ** 2
        self._near = np.arange(-12 * self._width, 12 * self._width) % bank.pri
        early = int(np.argmax(np.abs(scipy.fft.fft(self._band)) < _FLANK * bank.pri))
        self._flank = self._band * np.exp(-2j * np.pi * early * scipy.fft.fftfreq(bank.pri))

    def phase(self, mean: MeanChannel) -> float:
        """The leakage's, plus a constant. It is read on the rising flank, which near echoes hardly reach."""
        return float(np.angle(self._flank @ mean.response))

    def split(self, last: MeanChannel, static: np.ndarray) -> tuple[MeanChannel, np.ndarray]:
        """(the mean with one more CPI's ``static`` channel, the part of that channel that is leakage)"""
        innovation = np.abs(scipy.fft.ifft((static - last.response) * self._band)) ** 2
        noise = median(innovation[self._near]) / np.log(2)  # with whatever moving echoes add to it
        changed = np.max(innovation * last.share**2) > _CHANGED * noise
        count = 1 if changed else min(last.cpis + 1, _MEMORY)
        mean = last.response + (static - last.response) / count

        peak = self._band @ mean / self._band.sum()
        edge, rest = (scipy.fft.ifft((mean - peak) * band) for band in (self._edge, 1 - self._edge))
        profile = scipy.fft.ifft(mean * self._band)
        # The distortion spreads over a pulse length, like weak clutter. It stays, for the CFAR to adapt to.
        distortion = median(np.abs(profile[-12 * self._width :]) ** 2)
        share = _share(profile, 6 * distortion, self._width)
        leakage = peak + scipy.fft.fft(rest * share + edge * _share(edge, 0, 5 * self._width))
        wobble = np.mean(self._band * (static - mean))  # of this CPI's gain about the mean's
        if abs(wobble) ** 2 > _WOBBLE * noise:
            leakage *= 1 + wobble / np.mean(self._band * leakage)
        return MeanChannel(mean, share, count), leakage.astype(np.complex64)
