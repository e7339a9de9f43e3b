"""From a complex map to one detection per target.

The CFAR test proposes peaks. From the strongest down, each is fitted with the known response, together
with its neighbours, and subtracted; then the test runs again on what is left. That separates targets whose
main lobes merge, uncovers weak ones beside strong ones, and keeps sidelobes and ghosts out of the report.
"""

import functools
from typing import NamedTuple

import numpy as np

from . import fitting
from .bank import Bank
from .cfar import Cfar, Crossings
from .checks import as_float
from .compression import PulseCompressor
from .doppler import DopplerProcessor, MapFormat, power
from .fitting import DOUBT, FIELDS, IMAG, RANGE, REAL, ROW, THRESHOLD
from .point_response import PointResponse

MAX_TARGETS = 4096
_MAX_ROUNDS = 12
_MAX_EXACT = 32  # targets whose ghosts are computed
_ROUND_OFF = 1e-12  # of the map's total power: complex64 holds nothing below this
_CREST_OF_CLUTTER = 60.0  # a peak less than this above its surroundings may be clutter, which casts no ghosts
_GHOST_CREST = 3.0  # a ghost's highest amplitude over its RMS level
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
        crossings = self._cfar.scan(cells, peaks_only=True)
        if not np.isfinite(crossings.total_power):
            return Extraction([], finite=False)
        if not len(crossings.rows):
            return Extraction([])
        self._count, self._moving = 0, 1.0
        self._floor = max(_ROUND_OFF * crossings.total_power, 1e-36)
        self._residual[...] = cells
        self._search(cells, symbols, crossings)
        return Extraction(self._detections(), complete=self._count < MAX_TARGETS)

    @property
    def _targets(self) -> np.ndarray:
        return self._table[: self._count]

    @property
    def _state(self) -> tuple:
        return self._residual, self._changed, self._response.shape, self._moving

    def _dopplers(self, targets: np.ndarray) -> np.ndarray:
        """Unwrapped, so that they agree with the phase of the fitted peaks."""
        return (targets[:, ROW] - self._form.rows // 2) / self._form.rows

    def _search(self, cells: np.ndarray, symbols: np.ndarray | None, crossings: Crossings) -> None:
        response = self._response
        spread = 4 / self._form.taper.sum() ** 2 if symbols is None else response.symbol_spread(symbols)
        subtracted = np.empty((0, FIELDS))  # the targets as they were when their ghosts were last subtracted
        for _ in range(_MAX_ROUNDS):
            self._changed[:] = False
            before = self._count
            waiting = self._admit(crossings, spread)
            grew = self._count > before
            if grew and self._count > 1:
                self._count = fitting.settle(*self._state, self._targets)

            targets = self._targets
            ghosts, unsure = self._ghost_amplitudes(spread)
            stale = self._staleness(targets, subtracted)
            targets[:, DOUBT] = unsure * stale
            # Subtracting ghosts is dear. It is done if they lift the noise, or might explain a peak.
            lifted = np.any(ghosts * stale > 1.5 * targets[:, THRESHOLD])
            worthwhile = (stale > 2 * _GHOST_ERROR) & (unsure > 0.1 * targets[:, THRESHOLD])
            if symbols is not None and worthwhile.any() and (lifted or waiting and not grew):
                ranking = np.argsort(-unsure)[:_MAX_EXACT]
                chosen = ranking[unsure[ranking] > 0.05 * targets[ranking, THRESHOLD]]
                first_time, subtracted = not len(subtracted), targets[chosen]
                self._subtract_exactly(cells, symbols, chosen, choose_motion=first_time)
                targets[:, DOUBT] = unsure * _GHOST_ERROR
                self._count = fitting.settle(*self._state, targets)
            elif not grew:
                return
            self._changed[crossings.rows] = True
            crossings = self._cfar.scan(self._residual, np.flatnonzero(self._changed), peaks_only=True)
            if not len(crossings.rows) and not lifted:
                return

    def _turning(self, doppler: np.ndarray) -> np.ndarray:
        """The Doppler that acts during the pulse. Inside the clutter band the canceller has removed it."""
        return np.where(np.abs(doppler) > self.clutter_band, doppler, 0.0)

    def _noise(self, targets: np.ndarray, shift: int | np.ndarray = 0) -> np.ndarray:
        """The power on the residual around each target, or around the bin ``shift`` beyond it."""
        rows, columns = np.rint(targets[:, ROW]).astype(int), np.rint(targets[:, RANGE]).astype(int)
        return self._cfar.noise_at(self._residual, rows % self._form.rows, columns + shift)

    def _ghost_amplitudes(self, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """How high each target's ghosts may reach; and that plus what being frozen would change."""
        targets = self._targets
        doppler = self._turning(_wrap(self._dopplers(targets)))
        peaks = np.hypot(targets[:, REAL], targets[:, IMAG])
        peaks *= peaks**2 > _CREST_OF_CLUTTER * self._noise(targets)
        ghosts = _GHOST_CREST * peaks * self._response.ghost_level(targets[:, RANGE], doppler, spread)
        return ghosts, ghosts + peaks * self._response.motion_level(doppler)

    def _admit(self, crossings: Crossings, spread: float) -> int:
        """Fit and subtract the peaks that are clearly targets. Returns how many might be ghosts."""
        rows, columns, thresholds, _ = crossings
        if not len(rows):
            return 0
        peaks = np.empty((len(rows), 4))
        peaks[:, 0], peaks[:, 1], peaks[:, 2] = rows, columns, np.sqrt(np.maximum(thresholds, self._floor))
        doppler = (np.abs(rows - self._form.rows // 2) + 1) / self._form.rows  # at most
        peaks[:, 3] = _GHOST_CREST * self._response.ghost_level(columns.astype(float), doppler, spread)
        peaks[:, 3] += self._response.motion_level(doppler)
        order = np.argsort(-np.abs(self._residual[rows, columns]))
        self._count, waiting = fitting.admit(*self._state, self._table, self._count, peaks[order])
        return waiting

    def _staleness(self, targets: np.ndarray, subtracted: np.ndarray) -> np.ndarray:
        """The share of each target's ghosts that is still on the map."""
        if not len(subtracted):
            return np.ones(len(targets))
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
        turning = self._turning(doppler - turns)
        peaks = (targets[:, REAL] + 1j * targets[:, IMAG]) * (-1.0) ** (turns * (self._form.pulses - 1))

        def without(moving: float) -> np.ndarray:
            frames = self._response.echo_frames(
                targets[:, RANGE], doppler - turns, moving * turning, peaks, symbols
            )
            return transform(compress(frames, symbols, frames))

        np.subtract(cells, without(self._moving), out=self._residual)
        if choose_motion and turning.any():  # real targets move during the pulse; simulated ones may not
            witness = targets[np.argmax(np.abs(turning * peaks))]
            frozen = cells - without(0.0)
            if self._litter(frozen, witness) < self._litter(self._residual, witness):
                self._moving, self._residual[...] = 0.0, frozen
        self._changed[:] = True
        for target in np.delete(self._targets, chosen, axis=0):
            fitting.add_response(*self._state, target, -1.0)

    def _litter(self, residual: np.ndarray, target: np.ndarray) -> float:
        """How much is left around a target, on a log scale so that other echoes weigh little."""
        half = min(self._bank.pulse_length, self._form.pri // 2)
        near = residual.take(int(target[RANGE]) + np.arange(-half, half), axis=1, mode="wrap")
        return float(np.log(power(near) + np.float32(target[THRESHOLD] ** 2 / 10)).sum(dtype=float))

    def _detections(self) -> list[Detection]:
        form, targets = self._form, self._targets
        doppler = _wrap(self._dopplers(targets))
        keep = fitting.distinct(self._residual, self._response.shape, targets)
        if self.clutter_band:
            keep &= np.abs(doppler) > self.clutter_band
        targets, doppler = targets[keep], doppler[keep]
        bins = targets[:, RANGE]
        bins = np.clip((bins + 0.5) % form.pri - 0.5 if self._bank.circular else bins, 0, form.pri)
        noise, far_noise = self._noise(targets, np.array([[0], [form.pri // 2]]))
        haunted = targets[:, DOUBT] ** 2 > far_noise  # its own ghosts are not noise
        noise = np.where(haunted, np.minimum(noise, far_noise), noise)
        snr_db = 10 * np.log10((targets[:, REAL] ** 2 + targets[:, IMAG] ** 2) / (noise + self._floor / 10))
        return sorted(map(Detection, bins.tolist(), doppler.tolist(), snr_db.tolist()))


def _wrap(doppler: np.ndarray) -> np.ndarray:
    return (doppler + 0.5) % 1 - 0.5
