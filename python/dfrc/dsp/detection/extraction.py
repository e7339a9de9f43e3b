"""From a complex map to one detection per target.

This is CLEAN, with neighbours fitted again together as in RELAX. From the strongest down, each peak of the
CFAR test is fitted with the echo of `echo.py` and subtracted; then the test runs again on the residual. That
separates targets whose main lobes merge, uncovers weak ones beside strong ones, and keeps sidelobes and range
sidelobe modulation (RSM) out of the report.
"""

from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..extras import WithExtras
from ..maps.doppler import MapFormat, empty_map
from . import band
from .cfar import Cfar
from .search import MAX_TARGETS, Fits, Search

_UNKNOWN = np.zeros(0, np.uint8)


class _Place(NamedTuple):
    range_bin: float
    doppler: float  # cycles per pulse, in [−0.5, 0.5); approaching is positive
    snr_db: float  # the fitted peak over the noise and clutter around it, after all processing


class Detection(WithExtras, _Place):
    """(range_bin, doppler, snr_db), in the middle of the CPI.

    ``doppler_rate``, in cycles per pulse per pulse, is None unless the target measurably accelerates.
    With several channels, ``peaks`` holds the complex peak in each, over its noise. ``direction_known`` is
    False where the sign of ``doppler`` could be wrong, and otherwise None.
    """

    doppler_rate: float | None = None
    peaks: np.ndarray | None = None
    angle_deg: float | None = None
    direction_known: bool | None = None
    _extras = "doppler_rate", "peaks", "angle_deg", "direction_known"

    def __new__(
        cls,
        range_bin: float,
        doppler: float,
        snr_db: float,
        *,
        doppler_rate: float | None = None,
        peaks: np.ndarray | None = None,
        angle_deg: float | None = None,
        direction_known: bool | None = None,
    ) -> "Detection":
        self = super().__new__(cls, range_bin, doppler, snr_db)
        self.doppler_rate, self.peaks, self.angle_deg = doppler_rate, peaks, angle_deg
        self.direction_known = direction_known
        return self


class Extraction(NamedTuple):
    detections: list[Detection]  # by range
    finite: bool = True  # false if the map held NaN or infinity
    complete: bool = True  # false if there were more than MAX_TARGETS
    trouble: str = ""  # why the map could not be searched


class Extractor:
    """Finds the targets on complex maps. An instance belongs to one thread."""

    def __init__(
        self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float = 0.0, clutter_centre: float = 0.0
    ) -> None:
        self.search = Search(bank, form, cfar, band.clutter_band(form, clutter_band, clutter_centre))
        self._own = empty_map(form)

    def __call__(self, cells: np.ndarray, symbols: np.ndarray | None = None) -> Extraction:
        """Extract from one map. Without the CPI's ``symbols``, RSM counts as noise and is not subtracted."""
        if (fits := self.fits(cells, symbols)) is None:
            return Extraction([], finite=False)
        detections = sorted(map(as_detection, self.search.reports(fits).tolist()))
        return Extraction(detections, complete=len(fits.targets) < MAX_TARGETS)

    def fits(self, cells: np.ndarray, symbols: np.ndarray | None) -> Fits | None:
        """The `Search` of a map in any layout."""
        if cells.strides != self._own.strides or not cells.flags.writeable:
            self._own[...], cells = cells, self._own
        return self.search(cells, _UNKNOWN if symbols is None else np.array(symbols, np.uint8))


def as_detection(report: tuple[float, float, float, float, int]) -> Detection:
    """From the fields of a `reporting.REPORT`."""
    range_bin, doppler, snr_db, doppler_rate, _ = report
    return Detection(range_bin, doppler, snr_db, doppler_rate=doppler_rate or None)
