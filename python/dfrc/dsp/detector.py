"""The receiver's stages that remember nothing from one CPI to the next: maps, and the targets on them."""

import numpy as np

from .cpi import Cpi
from .detection.array import ArrayExtractor
from .detection.extraction import Extraction, Extractor
from .detection.leakage import without_leakage
from .maps.compression import PulseCompressor
from .maps.doppler import DopplerProcessor
from .phase_noise.direction import mark_directions
from .phase_noise.uncancelled import above_ridge
from .settings import Settings


class Detector:
    """The filter bank, the Doppler FFT and the CFAR detector. An instance belongs to one thread."""

    def __init__(self, settings: Settings) -> None:
        bank, channels = settings.bank, settings.channels
        search = bank, settings.form, settings.cfar_test, settings.band
        centre = settings.folded_centre
        self._extract = (
            Extractor(*search, centre) if channels == 1 else ArrayExtractor(*search, channels, centre)
        )
        self._settings = settings
        self._compress = PulseCompressor(bank)
        self._transforms = [DopplerProcessor(bank, settings.form) for _ in range(channels)]

    def maps(self, cpi: Cpi, power: np.ndarray | None = None) -> list[np.ndarray]:
        """Each channel's complex map, until the next call. ``power``, float32, receives their mean power."""
        maps: list[np.ndarray] = []
        for transform, frames in zip(self._transforms, cpi.frames, strict=True):
            maps.append(transform.from_frames(self._compress, frames, cpi.symbols))
            if power is not None:
                transform.power(power, 1 / len(cpi.frames), add=len(maps) > 1)
        return maps

    def targets(self, cpi: Cpi, maps: list[np.ndarray]) -> Extraction:
        """The targets on the CPI's ``maps``; none if it is invalid."""
        if cpi.fault:
            return Extraction([])
        if isinstance(self._extract, Extractor):
            found = self._extract(maps[0], cpi.symbols)
        else:
            found = self._extract(maps, cpi.symbols, cpi.referred_to_leakage)
        return beside_leakage(found, maps[0], cpi, self._settings)


def beside_leakage(found: Extraction, cells: np.ndarray, cpi: Cpi, settings: Settings) -> Extraction:
    """What was ``found`` on a map, allowing for what cancelling the leakage and its phase noise has left."""
    found = without_leakage(found, cells, cpi.health, settings.bank, settings.form)
    found = above_ridge(found, cells, cpi.health, settings)
    return mark_directions(found, cpi.health, settings.bank, settings.form)
