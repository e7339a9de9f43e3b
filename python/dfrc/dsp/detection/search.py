"""The CLEAN loop on one map.

Each round admits the peaks that cross their thresholds, subtracts them, and tests again the rows that this
has changed. It stops when nothing has come out that could have hidden another target.

The work is bounded. Clutter is screened out before any fit, a peak that may be noise is only measured, and
the fits that take long are rationed (`fitting.Work`).
"""

from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..jit import kernel, with_fixed
from ..maps.doppler import MapFormat, empty_map
from .admission import FAINT, admit_peaks
from .band import Band
from .cfar import Cfar
from .echo import CERTAIN, FIELDS, IMAG, QUIET, REAL, SETTLED, EchoModel, Shape, row_share
from .fitting import Work, full_ration
from .reporting import REPORT, reports_of
from .residue import Rsm, rsm_powers
from .response import add_response
from .ridges import ridge_test
from .rsm import MAX_RSM_TARGETS, RsmRemover
from .screening import Setup, screen

MAX_TARGETS, MAX_ROUNDS = 4096, 16

_ROUND_OFF = 1e-12  # of the map's total power: complex64 holds nothing below this
_NO_TARGETS = np.zeros((0, FIELDS))


class Fits(NamedTuple):
    """What a search has made of a map. Its arrays last until the next search."""

    targets: np.ndarray  # a table with the columns of `echo`, reported or not
    cells: np.ndarray  # the map, less the RSM that has been subtracted
    residual: np.ndarray  # that, less the targets' responses
    rsm: Rsm
    floor: float  # a power that round-off stays under


@kernel
def _add_responses(
    shape: Shape, cells: np.ndarray, changed: np.ndarray, targets: np.ndarray, sign: float
) -> None:
    for target in targets:
        add_response(cells, changed, shape, target, sign)


class Search:
    """An instance belongs to one thread."""

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, band: Band) -> None:
        model = EchoModel(bank, form)
        self.setup = setup = Setup(model.shape, cfar.test, ridge_test(form, cfar), band)
        self._cfar, self._remove_rsm = cfar, RsmRemover(bank, form, model)
        self._table = np.empty((MAX_TARGETS, FIELDS))
        self._residual, self._without_rsm = empty_map(form), empty_map(form)
        self._screen, self._admit = with_fixed(screen, setup), with_fixed(admit_peaks, setup)
        self._reports, self._row_share = with_fixed(reports_of, setup), with_fixed(row_share, model.shape)
        self._add_responses = with_fixed(_add_responses, model.shape)
        self._rsm_powers = with_fixed(rsm_powers, model.shape)

    def __call__(self, cells: np.ndarray, symbols: np.ndarray) -> Fits | None:
        """Search a map. ``symbols`` is empty if they are unknown. None if the map holds NaN or infinity."""
        crossings, total_power = self._cfar.scan(cells, peaks_only=True)
        if not np.isfinite(total_power):
            return None
        floor = max(_ROUND_OFF * total_power, 1e-36)
        peaks = self._worth_fitting(cells, cells, crossings, floor)
        if not len(peaks):
            return Fits(_NO_TARGETS, cells, cells, Rsm(_NO_TARGETS, 0.0), floor)
        # RSM reaches every row, so that of a peak in the clutter can mask those outside it.
        quietest = max(crossings["quiet"].min(), floor / 10)

        self._residual[...] = cells
        work = Work(self._residual, np.zeros(len(cells), bool), *full_ration(self.setup.shape))
        fits = Fits(_NO_TARGETS, cells, work.residual, Rsm(_NO_TARGETS, self._row_share(symbols)), floor)
        for _ in range(MAX_ROUNDS):
            count, strong, masked = self._admit(
                fits.cells, work, self._table, len(fits.targets), peaks, fits.rsm
            )
            fits = fits._replace(targets=self._table[:count])
            if count == MAX_TARGETS:
                break
            noise = np.minimum(fits.targets[:, QUIET] ** 2, quietest)
            harmless = FAINT * noise if masked else noise  # under the noise, RSM matters only if it masks
            if len(symbols) and (self.rsm_left(fits) > harmless).any():
                fits = self.subtract(cells, symbols, fits, FAINT / 4 * noise)
                work.changed[:] = True
            elif not strong:
                break
            work.changed[peaks["row"]] = True
            peaks = self._test_again(fits, work.changed)
            work.changed[:] = False
        return fits

    def _worth_fitting(
        self, cells: np.ndarray, residual: np.ndarray, crossings: np.ndarray, floor: float
    ) -> np.ndarray:
        """Those of the residual's crossings that pass the screen, with no level under the round-off."""
        if not len(crossings):
            return crossings
        peaks = crossings[self._screen(cells, residual, crossings)]
        for level, least in (("threshold", floor), ("noise", floor / 10), ("quiet", floor / 10)):
            np.maximum(peaks[level], least, out=peaks[level])
        return peaks

    def _test_again(self, fits: Fits, rows: np.ndarray) -> np.ndarray:
        """The peaks in these rows of the residual.

        A target that may be noise or clutter stays in the training cells. Otherwise each round would lower
        the thresholds for the next.
        """
        doubtful, unused = fits.targets[fits.targets[:, CERTAIN] == 0], np.empty_like(rows)
        self._add_responses(fits.residual, unused, doubtful, 1.0)
        crossings, _ = self._cfar.scan(fits.residual, rows, peaks_only=True)
        self._add_responses(fits.residual, unused, doubtful, -1.0)
        return self._worth_fitting(fits.cells, fits.residual, crossings, fits.floor)

    def rsm_left(self, fits: Fits) -> np.ndarray:
        """The mean power of each target's RSM that is still in the residual, in the worst cell."""
        return self._rsm_powers(self.setup.band, fits.targets, fits.rsm)

    def whole_rsm(self, fits: Fits) -> np.ndarray:
        """The same, before any was subtracted."""
        return self._rsm_powers(self.setup.band, fits.targets, Rsm(_NO_TARGETS, fits.rsm.row_share))

    def subtract(self, cells: np.ndarray, symbols: np.ndarray, fits: Fits, least: np.ndarray) -> Fits:
        """The ``fits`` on a map, made anew without each target's RSM if that exceeds its ``least``."""
        powers = self.whole_rsm(fits)
        order = np.argsort(-powers)
        subtracted = fits.targets[order[powers[order] > least[order]]]
        residual, unused = self._residual, np.empty(len(cells), bool)
        residual[...] = cells
        self._add_responses(residual, unused, fits.targets, -1.0)
        if len(subtracted):
            self._remove_rsm(residual, subtracted[:MAX_RSM_TARGETS], symbols, fits.floor)
            cells = self._without_rsm
            cells[...] = residual
            self._add_responses(cells, unused, fits.targets, 1.0)
        fits.targets[:, SETTLED] = 0
        return Fits(fits.targets, cells, residual, fits.rsm._replace(subtracted=subtracted), fits.floor)

    def reports(self, fits: Fits) -> np.ndarray:
        """The `REPORT` of each target that is reported."""
        if not len(fits.targets):
            return np.zeros(0, REPORT)
        order = np.argsort(-np.hypot(fits.targets[:, REAL], fits.targets[:, IMAG]))
        rsm_power = float(self.rsm_left(fits).sum())
        reports = self._reports(fits.cells, fits.residual, fits.targets[order], rsm_power, fits.floor / 10)
        reports["target"] = order[reports["target"]]
        return reports
