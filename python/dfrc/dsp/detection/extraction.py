"""From a complex map to one detection per target.

This is CLEAN, with neighbours fitted again together as in RELAX. From the strongest down, each peak of the
CFAR test is fitted with the echo of `echo.py` and subtracted; then the test runs again on the residual. That
separates targets whose main lobes merge, uncovers weak ones beside strong ones, and keeps sidelobes and range
sidelobe modulation (RSM) out of the report.
"""

from typing import Any, NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..checks import as_float
from ..extras import WithExtras
from ..jit import with_fixed
from ..maps.doppler import MapFormat, empty_map
from . import residue, search
from .cfar import Cfar
from .echo import FIELDS, IMAG, QUIET, REAL, SETTLED, EchoModel
from .ridges import ridge_test
from .rsm import MAX_RSM_TARGETS, RsmRemover
from .search import MAX_TARGETS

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

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float = 0.0) -> None:
        model, band = EchoModel(bank, form), as_float("clutter_band", clutter_band, 0, 0.45)
        self.shape = model.shape
        self._remove_rsm = RsmRemover(bank, form, model)
        self._own = empty_map(form)
        tables = (
            np.empty((MAX_TARGETS, FIELDS)),
            np.zeros(search.NUMBERS),
            np.empty((MAX_TARGETS, search.INDEX + 1)),
        )
        self._search = search.Search(
            self.shape,
            cfar.test,
            ridge_test(form, cfar),
            band,
            empty_map(form),
            np.zeros(form.rows, bool),
            *tables,
        )
        self._none = np.zeros((0, FIELDS))
        self._subtracted: np.ndarray = self._none  # targets, as they were when their RSM was subtracted
        self._run = with_fixed(search.search, self._search)
        self._remake = with_fixed(search.remake, self._search)
        #: For each of the last detections, its row in `targets`.
        self.reported: list[int] = []

    def __call__(self, cells: np.ndarray, symbols: np.ndarray | None = None) -> Extraction:
        """Extract from one map. Without the CPI's ``symbols``, RSM counts as noise and is not subtracted."""
        if cells.strides != self._own.strides or not cells.flags.writeable:
            self._own[...], cells = cells, self._own
        s, symbols = self._search, _UNKNOWN if symbols is None else np.array(symbols, np.uint8)
        self._subtracted = self._none
        outcome = self._run(cells, symbols, self._none, False)
        while outcome == search.REMOVE_RSM:
            quiet = np.minimum(self.targets[:, QUIET] ** 2, s.numbers[search.QUIETEST])
            self._subtract(cells, symbols, search.FAINT / 4 * quiet)
            outcome = self._run(cells, symbols, self._subtracted, True)
        reports: Any = s.reports[: int(s.numbers[search.REPORTED])].tolist()
        reports.sort()
        detections = [Detection(*place, doppler_rate=rate or None) for *place, rate, _ in reports]
        self.reported = [int(report[search.INDEX]) for report in reports]
        return Extraction(detections, outcome != search.NOT_FINITE, outcome != search.FULL)

    @property
    def targets(self) -> np.ndarray:
        """The table of the last map's fits, reported or not."""
        return self._search.table[: int(self._search.numbers[search.COUNT])]

    def residual(self, cells: np.ndarray) -> np.ndarray:
        """The last map, which was ``cells``, with the `targets` subtracted."""
        return self._search.residual if len(self.targets) else cells

    @property
    def rsm_power(self) -> float:
        """The power of the RSM that is left in the `residual`, in the worst cell."""
        return float(self._rsm_left(self._subtracted).max(initial=0))

    def subtract(
        self, cells: np.ndarray, symbols: np.ndarray, lead: "Extractor", peaks: np.ndarray
    ) -> np.ndarray:
        """Another channel's map without the ``lead``'s targets, which have these peaks in it."""
        self._search.numbers[:] = lead._search.numbers
        if len(targets := self.targets):
            targets[:] = lead.targets
            targets[:, REAL], targets[:, IMAG] = peaks.real + 1e-30, peaks.imag
            removed = lead._rsm_left(lead._subtracted) < lead._rsm_left(self._none)
            self._subtract(cells, symbols, np.where(removed, 0, np.inf))
        return self.residual(cells)

    def _rsm_left(self, subtracted: np.ndarray) -> np.ndarray:
        s = self._search
        return residue.rsm_powers(s.shape, self.targets, s.band, subtracted, s.numbers[search.ROW_SHARE])

    def _subtract(self, cells: np.ndarray, symbols: np.ndarray, least: np.ndarray) -> None:
        """Make the residual anew, without the RSM of each target whose power exceeds its ``least``."""
        s, targets, powers = self._search, self.targets, self._rsm_left(self._none)
        order = np.argsort(-powers)
        self._subtracted, targets[:, SETTLED] = targets[order[powers[order] > least[order]]], 0
        self._remake(cells)
        if len(self._subtracted):
            self._remove_rsm(s.residual, self._subtracted[:MAX_RSM_TARGETS], symbols, s.numbers[search.FLOOR])
