"""From a complex map to one detection per target.

The CFAR test proposes peaks. From the strongest down, each is fitted with the echo of `echo.py`, together
with its neighbours, and subtracted; then the test runs again on what is left. That separates targets whose
main lobes merge, uncovers weak ones beside strong ones, and keeps sidelobes and ghosts out of the report.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..checks import as_float
from ..maps.compression import PulseCompressor
from ..maps.doppler import DopplerProcessor, MapFormat, power
from . import fitting, residue
from .cfar import Cfar, Crossings
from .echo import CERTAIN, FIELDS, IMAG, QUIET, RANGE, REAL, ROW, SWEEP, EchoModel, Shape

MAX_TARGETS = 4096
_MAX_ROUNDS = 16
_MAX_HAUNTING, _MAX_LATE = 32, 8  # targets whose ghosts are subtracted, and how many of them may be late
_ROUND_OFF = 1e-12  # of the map's total power: complex64 holds nothing below this
_FAINT = 0.25  # ghosts with less than this share of the noise's power are left alone
_DISTORTION = 3e-5  # what a radio may leave in each cell of a target's row, over its peak


class _Place(NamedTuple):
    range_bin: float
    doppler: float  # cycles per pulse, in [−0.5, 0.5); approaching is positive
    snr_db: float  # the fitted peak over the noise and clutter around it, after all processing


class Detection(_Place):
    """(range_bin, doppler, snr_db), in the middle of the CPI.

    ``doppler_rate``, in cycles per pulse per pulse, is None unless the target measurably accelerates.
    With several channels, ``peaks`` holds the complex peak in each, over its noise.
    """

    doppler_rate: float | None = None
    peaks: np.ndarray | None = None
    angle_deg: float | None = None


class Extraction(NamedTuple):
    detections: list[Detection]  # by range
    finite: bool = True  # false if the map held NaN or infinity
    complete: bool = True  # false if there were more than MAX_TARGETS
    trouble: str = ""  # why the map could not be searched


class Extractor:
    """Finds the targets on complex maps. An instance belongs to one thread."""

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float = 0.0) -> None:
        self.clutter_band = as_float("clutter_band", clutter_band, 0, 0.45)
        self._bank, self._form, self._cfar = bank, form, cfar
        self._model = EchoModel(bank, form)
        self.shape = self._model.shape
        #: For each of the last detections, its row in `targets`.
        self.reported: list[int] = []
        self._table = np.empty((MAX_TARGETS, FIELDS))
        self._subtracted, self._row_share = self._table[:0], 0.0
        self._changed = np.zeros(form.rows, bool)
        self._residual = np.empty((form.rows, form.pri), np.complex64)
        self._count, self._moving, self._floor, self._full = 0, 1.0, 0.0, False

    def __call__(self, cells: np.ndarray, symbols: np.ndarray | None = None) -> Extraction:
        """Extract from one map. Without the CPI's ``symbols``, ghosts are masked instead of subtracted."""
        self._count, self._moving, self._full, self.reported = 0, 1.0, False, []
        crossings = self._cfar.scan(cells, peaks_only=True)
        if not np.isfinite(crossings.total_power):
            return Extraction([], finite=False)
        if not len(crossings.table):
            return Extraction([])
        self._residual[...] = cells
        self._floor = max(_ROUND_OFF * crossings.total_power, 1e-36)
        self._search(cells, symbols, crossings)
        return Extraction(self._detections(cells), complete=not self._full)

    def residual(self, cells: np.ndarray) -> np.ndarray:
        """What the targets leave of the last map, which was ``cells``."""
        return self._residual if self._count else cells

    @property
    def haze(self) -> float:
        """The power of the ghosts that are still in that, in the worst cell."""
        return float(self._ghosts_left(self.targets).max()) if self._count else 0.0

    def subtract(
        self, cells: np.ndarray, symbols: np.ndarray, lead: "Extractor", peaks: np.ndarray
    ) -> np.ndarray:
        """Another channel's map without the ``lead``'s targets, which have these peaks in it."""
        self._count, self._floor = lead._count, lead._floor
        if self._count:
            self._row_share, targets = lead._row_share, self.targets
            targets[:] = lead.targets
            targets[:, REAL], targets[:, IMAG] = peaks.real + 1e-30, peaks.imag
            haunting = lead._ghosts_left(lead.targets) < lead._ghosts_left(lead.targets, targets[:0])
            self._subtract_ghosts(cells, symbols, np.where(haunting, 0, np.inf))
        return self.residual(cells)

    @property
    def targets(self) -> np.ndarray:
        """The table of the last map's fits, reported or not."""
        return self._table[: self._count]

    @property
    def _state(self) -> tuple[np.ndarray, np.ndarray, Shape, float]:
        return self._residual, self._changed, self.shape, self._moving

    def _search(self, cells: np.ndarray, symbols: np.ndarray | None, crossings: Crossings) -> None:
        self._row_share = self._model.row_share(symbols)
        self._subtracted = self._table[:0].copy()  # targets, as they were when their ghosts were subtracted
        # Ghosts reach every row, so those of a peak in the clutter can matter to the peaks outside it.
        quietest = max(crossings.table[:, 4].min(), self._floor / 10)
        for _ in range(_MAX_ROUNDS):
            self._changed[:] = False
            again = self._admit(cells, crossings)
            if self._full:
                return
            self._count = fitting.settle(*self._state, self.targets)
            faint = _FAINT * np.minimum(self.targets[:, QUIET] ** 2, quietest)
            # Ghosts under the noise are worth their time only if they cast doubt on a peak.
            rows, columns = crossings.table[:, :2].T.astype(int)
            doubted = (power(self._residual[rows, columns]) > crossings.table[:, 2]).any()
            least = faint if doubted else faint / _FAINT
            haunted = symbols is not None and (self._ghosts_left(self.targets) > least).any()
            if haunted and symbols is not None:
                self._subtract_ghosts(cells, symbols, faint / 4)
                self._count = fitting.settle(*self._state, self.targets)
            if not (again or haunted):
                return
            self._changed[crossings.rows] = True
            crossings = self._test_again()
            if not len(crossings.table) and not haunted:
                return

    def _test_again(self) -> Crossings:
        """Scan the changed rows. A peak that may be noise or clutter stays in the training cells."""
        rows = self._changed.nonzero()[0]
        doubtful = self.targets[self.targets[:, CERTAIN] == 0]
        tested = self._residual.copy() if len(doubtful) else self._residual
        for target in doubtful:
            fitting.add_response(tested, *self._state[1:], target, 1.0)
        return self._cfar.scan(tested, rows, peaks_only=True)

    def _admit(self, cells: np.ndarray, crossings: Crossings) -> bool:
        """Fit and subtract the peaks that no target's ghosts could explain.

        Returns whether any was too strong for noise, and so may have hidden another.
        """
        peaks, again = crossings.table.copy(), False
        peaks[:, 2:] = np.sqrt(np.maximum(peaks[:, 2:], self._floor * np.array([1, 0.1, 0.1, 1])))
        ghosts = float(self._ghosts_left(self.targets).max(initial=0))
        while len(peaks):
            if self._count == MAX_TARGETS:
                self._full = True
                break
            table = self._table[: self._count + 1]
            haze = ghosts * (ghosts > _FAINT * peaks[0, 4] ** 2)
            index = residue.next_peak(self._residual, self.shape, table, peaks, haze)
            if index < len(peaks) and fitting.admit(*self._state, table):
                self._count += 1
                table[-1, CERTAIN] = fitting.is_certain(cells, self.shape, table[-1])
                ghosts = max(ghosts, float(self._ghosts_left(table[-1:])[0]))
                again |= peaks[index, 5] ** 2 > self.shape.chance * peaks[index, 3] ** 2
            peaks = peaks[index + 1 :]
        return again

    def _ghosts_left(self, targets: np.ndarray, subtracted: np.ndarray | None = None) -> np.ndarray:
        """The mean power of each target's ghosts that is still on the map, in the worst cell."""
        subtracted = self._subtracted if subtracted is None else subtracted
        return self._row_share * residue.ghost_powers(self.shape, targets, self.clutter_band, subtracted)

    @functools.cached_property
    def _receiver(self) -> tuple[PulseCompressor, DopplerProcessor]:
        return PulseCompressor(self._bank), DopplerProcessor(self._bank, self._form)

    def _subtract_ghosts(self, cells: np.ndarray, symbols: np.ndarray, least: np.ndarray) -> None:
        """Make the residual anew, without the ghosts of each target that are stronger than its ``least``."""
        targets, powers = self.targets, self._ghosts_left(self.targets, self._table[:0])
        order = np.argsort(-powers)
        self._subtracted = targets[order[powers[order] > least[order]]]
        chosen = self._subtracted[:_MAX_HAUNTING]
        late = chosen[:, RANGE] > self._bank.max_range_bin + 1
        groups = [chosen[~late], *chosen[late][:_MAX_LATE, None]]
        self._residual[...] = cells
        for target in targets:
            fitting.add_response(*self._state, target, -1.0)
        self._changed[:] = True
        if not len(chosen):
            return
        # Clutter rows must not decide, so each row counts by its quiet cells.
        sample = power(self._residual[:, :: max(self._form.pri // 64, 1)])
        weights = 1 / (np.sort(sample, axis=1)[:, sample.shape[1] // 2] + np.float32(self._floor))
        for group in filter(len, groups):
            # Simulated targets may be frozen during the pulse, and a canceller may have been here before.
            for moving in (1.0, 0.0):
                ghosts = self._ghost_map(group, symbols, moving)
                match, energy = (
                    np.einsum("ij,ij->i", ghosts.view("f4"), x.view("f4")) for x in (self._residual, ghosts)
                )
                if weights @ match > 0.5 * weights @ energy:
                    self._residual -= ghosts
                    break

    def _ghost_map(self, targets: np.ndarray, symbols: np.ndarray, moving: float) -> np.ndarray:
        """The targets' echoes through the whole receiver, less their responses."""
        compress, transform = self._receiver
        echoes = transform.from_frames(compress, self._model.frames(targets, symbols, moving), symbols)
        responses = np.zeros_like(self._residual)
        for target in targets:
            fitting.add_response(responses, *self._state[1:], target, 1.0)
        if len(targets) == 1:  # a late echo's peak holds only a part of it, which the symbols decide
            share = np.vdot(responses, echoes) / np.vdot(responses, responses)
            echoes /= share * max(1, 0.05 / abs(share))
        return np.subtract(echoes, responses, out=responses)

    def _detections(self, cells: np.ndarray) -> list[Detection]:
        form, shape = self._form, self.shape
        ghosts = self._ghosts_left(self.targets).sum()
        order = np.argsort(-np.hypot(self.targets[:, REAL], self.targets[:, IMAG]))
        keep = residue.reportable(cells, self._residual, shape, targets := self.targets[order])
        targets, order = targets[keep], order[keep]
        peaks = targets[:, REAL] ** 2 + targets[:, IMAG] ** 2
        # A target's own residue is not noise. For what that may explain, the cells half a frame away speak:
        # those of its row, or of the rows to either side if its distortion fills that.
        around, aside = self._cfar.noise_at(self._residual, targets), np.zeros_like(targets)
        aside[:, ROW] = 2 * shape.doppler_width + np.abs(targets[:, SWEEP]) * form.padding / 2
        rows = [
            self._cfar.noise_at(self._residual, targets + side * aside, form.pri // 2) for side in (-1, 0, 1)
        ]
        beyond = np.median(rows, axis=0)
        litter = _DISTORTION * peaks + ghosts
        noise = np.minimum(around, np.maximum(around - litter, beyond)) + self._floor / 10
        snrs_db = (10 * np.log10(peaks / noise)).tolist()
        detections = zip(map(self.as_detection, targets, snrs_db), order.tolist(), strict=True)
        kept = sorted(pair for pair in detections if pair[0])
        self.reported = [index for _, index in kept]
        return [detection for detection, _ in kept if detection]

    def as_detection(self, target: np.ndarray, snr_db: float) -> Detection | None:
        """None if it is inside the clutter band."""
        form, (place, row, sweep) = self._form, target[[RANGE, ROW, SWEEP]].tolist()
        doppler = ((row - form.rows // 2) / form.rows + 0.5) % 1 - 0.5
        if self.clutter_band and abs(doppler) <= self.clutter_band:
            return None
        place = (place + 0.5) % form.pri - 0.5 if self.shape.circular else place
        detection = Detection(min(max(place, 0.0), form.pri - 0.5), doppler, snr_db)
        detection.doppler_rate = sweep / form.pulses**2 if sweep else None
        return detection
