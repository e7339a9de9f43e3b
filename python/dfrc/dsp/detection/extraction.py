"""From a complex map to one detection per target.

The CFAR test proposes peaks. From the strongest down, each is fitted with the known response, together
with its neighbours, and subtracted; then the test runs again on what is left. That separates targets whose
main lobes merge, uncovers weak ones beside strong ones, and keeps sidelobes and ghosts out of the report.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..checks import as_float
from ..maps.compression import PulseCompressor
from ..maps.doppler import DopplerProcessor, MapFormat, power
from . import fitting, residue
from .cfar import Cfar, Crossings
from .point_response import DOUBT, FIELDS, IMAG, QUIET, RANGE, REAL, ROW, THRESHOLD, PointResponse, Shape

MAX_TARGETS = 4096
_MAX_ROUNDS = 12
_MAX_EXACT = 32  # targets whose ghosts are computed
_ROUND_OFF = 1e-12  # of the map's total power: complex64 holds nothing below this
_LIFT = 1.8  # ghosts this far over the quiet threshold raise the noise by about 5 dB where they are worst
_GHOST_ERROR = 0.004  # what is left of a ghost after subtraction, at worst


class Detection(NamedTuple):
    range_bin: float
    doppler: float  # cycles per pulse, in [−0.5, 0.5); approaching is positive
    snr_db: float  # the fitted peak over the noise and clutter around it, after all processing


class Extraction(NamedTuple):
    detections: list[Detection]  # by range
    finite: bool = True  # false if the map held NaN or infinity
    complete: bool = True  # false if there were more than MAX_TARGETS


class Extractor:
    """Finds the targets on complex maps. An instance belongs to one thread."""

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float = 0.0) -> None:
        self.clutter_band = as_float("clutter_band", clutter_band, 0, 0.45)
        self._bank, self._form, self._cfar = bank, form, cfar
        self._response = PointResponse(bank, form)
        self._table = np.empty((MAX_TARGETS, FIELDS))
        self._changed = np.zeros(form.rows, bool)
        self._residual = np.empty((form.rows, form.pri), np.complex64)
        self._count, self._moving, self._floor = 0, 1.0, 0.0

    def __call__(self, cells: np.ndarray, symbols: np.ndarray | None = None) -> Extraction:
        """Extract from one map. Without the CPI's ``symbols``, ghosts are masked instead of subtracted."""
        self._residual[...] = cells
        crossings = self._cfar.scan(self._residual, peaks_only=True)
        if not np.isfinite(crossings.total_power):
            return Extraction([], finite=False)
        if not len(crossings.table):
            return Extraction([])
        self._count, self._moving = 0, 1.0
        self._floor = max(_ROUND_OFF * crossings.total_power, 1e-36)
        self._search(cells, symbols, crossings)
        return Extraction(self._detections(cells), complete=self._count < MAX_TARGETS)

    @property
    def _targets(self) -> np.ndarray:
        return self._table[: self._count]

    @property
    def _state(self) -> tuple[np.ndarray, np.ndarray, Shape, float]:
        return self._residual, self._changed, self._response.shape, self._moving

    def _dopplers(self, targets: np.ndarray) -> np.ndarray:
        """Unwrapped, so that they agree with the phase of the fitted peaks."""
        return (targets[:, ROW] - self._form.rows // 2) / self._form.rows

    def _search(self, cells: np.ndarray, symbols: np.ndarray | None, crossings: Crossings) -> None:
        shape, spread = self._response.shape, self._response.symbol_spread(symbols)
        subtracted = self._table[:0]  # the targets as they were when their ghosts were last subtracted
        for _ in range(_MAX_ROUNDS):
            self._changed[:] = False
            before = self._count
            waiting = self._admit(crossings, spread)
            grew = self._count > before
            if grew and self._count > 1:
                self._count = fitting.settle(*self._state, self._targets, False)

            targets = self._targets
            noise = self._cfar.noise_at(self._residual, targets)
            ghosts, unsure = residue.ghost_levels(shape, targets, noise, spread, self.clutter_band)
            stale = self._staleness(targets, subtracted) if len(subtracted) else 1.0
            targets[:, DOUBT] = unsure * stale
            # Subtracting ghosts is dear. It is done if they lift the noise, or might explain a peak.
            lifted = (ghosts * stale > _LIFT * targets[:, QUIET]).any()
            visible = unsure > 0.05 * targets[:, QUIET]
            wanted = lifted or waiting and not grew
            if symbols is not None and wanted and (visible & (stale > 2 * _GHOST_ERROR)).any():
                chosen = np.argsort(-unsure * visible)[: min(visible.sum(), _MAX_EXACT)]
                first_time, subtracted = not len(subtracted), targets[chosen]
                self._subtract_exactly(cells, symbols, chosen, choose_motion=first_time)
                targets[chosen, DOUBT] = unsure[chosen] * _GHOST_ERROR
                self._count = fitting.settle(*self._state, targets, True)
            elif not grew:
                return
            self._changed[crossings.rows] = True
            crossings = self._cfar.scan(self._residual, self._changed.nonzero()[0], peaks_only=True)
            if not len(crossings.table) and not lifted:
                return

    def _admit(self, crossings: Crossings, spread: float) -> int:
        """Fit and subtract the peaks that are clearly targets. Returns how many might be ghosts."""
        peaks, waiting = crossings.table, 0
        np.maximum(peaks[:, 2:4], self._floor, out=peaks[:, 2:4])
        while len(peaks) and self._count < MAX_TARGETS:
            table = self._table[: self._count + 1]
            index, doubtful = residue.next_target(self._residual, self._response.shape, table, peaks, spread)
            if index < len(peaks):
                self._count += fitting.refit_near(*self._state, table, self._count, True)
            peaks, waiting = peaks[index + 1 :], waiting + doubtful
        return waiting

    def _staleness(self, targets: np.ndarray, subtracted: np.ndarray) -> np.ndarray:
        """The share of each target's ghosts that is still on the map."""
        shape, gap = self._response.shape, targets[:, None] - subtracted
        moved = np.hypot(gap[..., RANGE] / shape.range_width, gap[..., ROW] / shape.doppler_width)
        grown = np.hypot(gap[..., REAL], gap[..., IMAG]) / np.hypot(subtracted[:, REAL], subtracted[:, IMAG])
        return np.clip((2 * moved + grown).min(axis=1), _GHOST_ERROR, 1)

    @functools.cached_property
    def _receiver(self) -> tuple[PulseCompressor, DopplerProcessor]:
        return PulseCompressor(self._bank), DopplerProcessor(self._bank, self._form)

    def _subtract_exactly(
        self, cells: np.ndarray, symbols: np.ndarray, chosen: np.ndarray, choose_motion: bool
    ) -> None:
        """Remake the residual, with the chosen targets' echoes passed through the whole receiver."""
        compress, transform = self._receiver
        targets = self._targets[chosen]
        doppler = self._dopplers(targets)
        turns = np.round(doppler - _wrap(doppler))
        turning = np.where(np.abs(doppler - turns) > self.clutter_band, doppler - turns, 0.0)
        peaks = (targets[:, REAL] + 1j * targets[:, IMAG]) * (-1.0) ** (turns * (self._form.pulses - 1))

        def remake(moving: float) -> None:
            frames = self._response.echo_frames(
                targets[:, RANGE], doppler - turns, moving * turning, peaks, symbols
            )
            np.subtract(cells, transform.from_frames(compress, frames, symbols), out=self._residual)
            self._moving, self._changed[:] = moving, True
            for target in np.delete(self._targets, chosen, axis=0):
                fitting.add_response(*self._state, target, -1.0)

        # Real targets move during the pulse, but simulated ones may not. Then their ghosts are not there.
        witness = targets[np.argmax(np.abs(turning * peaks))]
        before = self._litter(witness) if choose_motion and turning.any() else np.inf
        remake(self._moving)
        if before < np.inf and (after := self._litter(witness)) > before:
            remake(0.0)
            if self._litter(witness) > after:
                remake(1.0)

    def _litter(self, target: np.ndarray) -> float:
        """How much is left around a target, on a log scale so that other echoes weigh little."""
        half = max(self._bank.pulse_length // 2, 8)
        near = self._residual[:, max(int(target[RANGE]) - half, 0) : int(target[RANGE]) + half]
        return float(np.log(power(near) + np.float32(target[QUIET] ** 2 / 10)).sum(dtype=float))

    def _detections(self, cells: np.ndarray) -> list[Detection]:
        pri, circular = self._form.pri, self._bank.circular
        targets = self._targets[
            residue.reportable(cells, self._residual, self._response.shape, self._targets)
        ]
        near, far = (
            map(float, self._cfar.noise_at(self._residual, targets, shift)) for shift in (0, pri // 2)
        )
        ghosts = float(targets[:, DOUBT] @ targets[:, DOUBT]) / 9  # those left on the map are not noise
        detections = []
        for target, doppler, around, beyond in zip(
            targets.tolist(), self._dopplers(targets).tolist(), near, far, strict=True
        ):
            doppler = _wrap(doppler)
            if not self.clutter_band or abs(doppler) > self.clutter_band:
                noise = max(around - ghosts, min(around, beyond), around / 10) + self._floor / 10
                noise = min(
                    noise, target[THRESHOLD] ** 2 / -math.log(self._cfar.pfa)
                )  # what the test itself saw
                snr = (target[REAL] ** 2 + target[IMAG] ** 2) / noise
                range_bin = (target[RANGE] + 0.5) % pri - 0.5 if circular else min(target[RANGE], pri - 0.5)
                detections.append(Detection(max(range_bin, 0.0), doppler, 10 * math.log10(snr)))
        return sorted(detections)


def _wrap(doppler: Any) -> Any:
    return (doppler + 0.5) % 1 - 0.5
