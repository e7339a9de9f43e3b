"""Targets on the maps of several channels, with each one's complex peak in every channel.

Channel 0 gives the targets that it can see alone, which are fitted and subtracted in all channels. The sum of
the powers that are left then gives the weaker ones. None of this needs a calibration.
"""

import numpy as np
import scipy.linalg

from ..banks.bank import Bank
from ..core.spectrum import median
from ..jit import kernel, with_fixed
from ..maps.doppler import MapFormat, empty_map, power
from . import residue
from .cfar import Cfar, noise_correlation
from .echo import FIELDS, IMAG, NOISE, RANGE, REAL, ROW, Shape
from .extraction import MAX_TARGETS, Detection, Extraction, Extractor, as_detection
from .reporting import place
from .response import distance, fill_response
from .ridges import ridge_level, ridge_test
from .screening import Setup, is_clutter
from .search import Fits

_ALONE = 0.1  # the share of the false alarms that channel 0 may have by itself
_ROWS = 9  # of the patch on which a peak is measured
_LOADING = 0.002  # of the noise, for what the model of a response lacks
_SKIRT = 0.05  # from one row to the next
_NEIGHBOURS = 4  # main-lobe widths
_SAME = 1.2  # likewise
_SILENT = 1e-4  # of the other channels' noise
_STRONG, _ABSENT = 1000, 0.01  # over the noise; and of the strongest channel's power
_SAMPLED = 40, 80  # rows and columns that give the noise


def dead_channel(number: int) -> str:
    return f"channel {number} is dead"


@kernel
def _add_power(cells: np.ndarray, weight: np.float32, first: bool, last: bool, total: np.ndarray) -> None:
    """total += weight·|cells|², starting at the ``first`` and taking the root after the ``last``."""
    for row in range(len(cells)):
        parts, sums = cells[row].view(np.float32), total[row].view(np.float32)
        for n in range(len(parts) // 2):
            value = weight * (parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1])
            value = value if first else value + sums[2 * n]
            sums[2 * n], sums[2 * n + 1] = np.sqrt(value) if last else value, 0


@kernel
def _add_maxima(
    shape: Shape, cells: np.ndarray, table: np.ndarray, count: int, peaks: np.ndarray, rsm_power: float
) -> int:
    """Add each peak's local maximum to the ``count`` targets in the table, if it is new. Count again."""
    while len(peaks):
        index = residue.next_peak(cells, shape, table[: count + 1], peaks, rsm_power)[0]
        if index == len(peaks):
            break
        residue.move_to_maximum(cells, table[count], np.inf)
        new, peaks = True, peaks[index + 1 :]
        for other in table[:count]:
            new &= distance(shape, table[count], other) > _SAME
        count += new
    return count


@kernel
def _is_clutter(setup: Setup, cells: np.ndarray, target: np.ndarray) -> bool:
    """Whether a target is clutter, by its cell on the map of one channel."""
    row, column = round(target[ROW]) % setup.shape.rows, round(target[RANGE]) % setup.shape.pri
    return is_clutter(setup, cells, target[ROW], column, float(abs(cells[row, column])) ** 2)


class ArrayExtractor:
    """An instance belongs to one thread."""

    def __init__(
        self,
        bank: Bank,
        form: MapFormat,
        cfar: Cfar,
        clutter_band: float,
        channels: int,
        clutter_centre: float = 0.0,
    ) -> None:
        alone = Cfar(bank, max(_ALONE * cfar.pfa, 1e-15), cfar.kind, cfar.train, cfar.guard)
        self._form = form
        self._channels = [Extractor(bank, form, alone, clutter_band, clutter_centre) for _ in range(channels)]
        self._single, self._summed = (
            Cfar(bank, max((1 - _ALONE) * cfar.pfa, 1e-15), "ca", cfar.train, cfar.guard, looks=looks)
            for looks in (1, channels)
        )
        self._setup = self._channels[0].search.setup
        self._shape = shape = self._setup.shape
        self._step = form.rows // _SAMPLED[0] + 1, form.pri // _SAMPLED[1] + 1
        self._ridges, self._is_clutter = ridge_test(form, self._single), with_fixed(_is_clutter, self._setup)
        self._sum = empty_map(form)
        self._add_maxima = with_fixed(_add_maxima, shape)
        self._fill_response = with_fixed(fill_response, shape)
        self._rows = np.arange(min(_ROWS * form.padding, form.rows))
        self._columns = np.arange(min(2 * round(shape.range_width) + 1, form.pri))
        phasors = np.exp(-2j * np.pi * np.outer(self._rows, np.arange(form.pulses)) / form.rows)
        self._aside = np.outer([-1, 1], np.arange(8) + 3 * shape.range_width + 2)
        self._skirt = scipy.linalg.toeplitz(_SKIRT**self._rows * (self._rows < 3))
        self._across = scipy.linalg.toeplitz(phasors @ form.taper**2)
        along = scipy.linalg.toeplitz(noise_correlation(bank)[self._columns])
        self._along = np.linalg.inv(along + _LOADING * np.eye(len(along))).T

    def __call__(self, maps: list[np.ndarray], symbols: np.ndarray, referred: bool) -> Extraction:
        """Unless the phases are already ``referred`` to the leakage, that is done here if there is one."""
        form, lead = self._form, self._channels[0]
        sample = power(np.array([cells[:: self._step[0], :: self._step[1]] for cells in maps])).reshape(
            len(maps), -1
        )
        if not np.isfinite(sample.sum(dtype=float)):
            return Extraction([], finite=False)
        noise = np.array([median(own) for own in sample]) / np.log(2)
        if noise.min() <= _SILENT * noise.max() and noise.max():
            return Extraction([], trouble=dead_channel(int(noise.argmin())))
        scale = 1 / np.sqrt(noise + 1e-36).astype(complex)
        if not referred:
            leakage = np.array([cells[form.rows // 2, 0] for cells in maps]) * scale
            clutter = median(power(maps[0][form.rows // 2] * scale[0]))
            scale *= np.exp(-1j * np.angle(leakage)) if power(leakage).max() > _STRONG + 100 * clutter else 1

        if (fits := lead.fits(maps[0], symbols)) is None:
            return Extraction([], finite=False)
        reports, strong = lead.search.reports(fits).tolist(), fits.targets
        peaks = self._peaks(maps, strong, noise[0])
        residuals = [fits.residual]
        for channel, cells, own in zip(self._channels[1:], maps[1:], peaks[1:], strict=True):
            residuals.append(_without_targets(channel, cells, symbols, fits, own))
        peaks = peaks.T * scale
        sizes = np.sqrt(power(peaks).mean(axis=1))
        weak = self._weak_targets(residuals, np.abs(scale) ** 2, fits, sizes)
        if weak is None:
            return Extraction([], finite=False)
        weak = weak[np.array([not self._is_clutter(fits.cells, target) for target in weak], bool)]
        # A ridge of phase noise is the same in every channel, so their sum does not average it.
        ridges = np.array([ridge_level(residuals[0], delay, self._ridges) for delay in weak[:, RANGE]])
        factors = self._ridges.factors.take(np.rint(weak[:, RANGE]).astype(int), mode="wrap")
        weak = weak[weak[:, REAL] ** 2 >= factors * ridges * abs(scale[0]) ** 2]

        detections, gains_db = [], (20 * np.log10(sizes / (np.abs(peaks[:, 0]) + 1e-30) + 1e-30)).tolist()
        for report in reports:
            detection, index = as_detection(report), report[-1]
            snr_db = detection.snr_db + gains_db[index]
            detections.append(detection._replace(snr_db=snr_db, peaks=peaks[index]))
        for target, own in zip(weak, self._peaks(residuals, weak, noise[0]).T * scale, strict=True):
            snr_db = 20 * np.log10(target[REAL] / target[NOISE])
            detections.append(Detection(*place(self._shape, target), float(snr_db), peaks=own))
        return Extraction(sorted(detections), complete=len(strong) + len(weak) < MAX_TARGETS)

    def _peaks(self, maps: list[np.ndarray], targets: np.ndarray, noise: float) -> np.ndarray:
        """Channels × targets, by generalised least squares on a patch around each.

        Knowing the noise's correlation wins back most of the window's loss. Rows in clutter count for less.
        """
        form, count = self._form, len(targets)
        if not count:
            return np.zeros((len(maps), 0), complex)
        tops = np.rint(targets[:, ROW]).astype(int) - len(self._rows) // 2
        firsts = np.rint(targets[:, RANGE]).astype(int) - len(self._columns) // 2
        rows = ((tops[:, None] + self._rows) % form.rows)[:, :, None]

        def unit(target: int, patch: int) -> np.ndarray:
            cells = np.empty((len(self._rows), len(self._columns)), complex)
            self._fill_response(targets[target], int(tops[patch]), int(firsts[patch]), cells)
            return cells

        beside = np.rint(targets[:, RANGE, None, None, None] + self._aside).astype(int) % form.pri
        levels = power(maps[0][rows[..., None], beside]).sum(axis=3).min(axis=2) / self._aside.shape[1]
        excess = np.maximum(levels / (noise + 1e-36) - 3, 0)
        excess = (excess[:, None] * self._skirt).max(axis=2)  # the clutter's skirt goes on under the noise
        covariance = self._across + (_LOADING + excess[:, :, None]) * np.eye(len(self._rows))
        units = np.array([unit(t, t) for t in range(count)])
        weights = (np.linalg.solve(covariance, units) @ self._along).conj()
        columns = ((firsts[:, None] + self._columns) % form.pri)[:, None]
        matches = np.einsum("trc,ntrc->tn", weights, [cells[rows, columns] for cells in maps])
        coupling = np.diag(np.einsum("trc,trc->t", weights, units) * (1 + 1e-6))
        for t, other in np.argwhere(self._distances(targets, targets) < _NEIGHBOURS):
            if t != other:
                coupling[t, other] = np.sum(weights[t] * unit(other, t))
        return np.linalg.solve(coupling, matches).T

    def _distances(self, targets: np.ndarray, others: np.ndarray) -> np.ndarray:
        """In main-lobe widths."""
        shape, apart = self._shape, targets[:, None, :2] - others[:, :2]
        rows = (apart[..., ROW] + shape.rows / 2) % shape.rows - shape.rows / 2
        return np.hypot(apart[..., RANGE] / shape.range_width, rows / shape.doppler_width)

    def _weak_targets(
        self, residuals: list[np.ndarray], weights: np.ndarray, fits: Fits, sizes: np.ndarray
    ) -> np.ndarray | None:
        """Their table, on the map of the channels' RMS, whose thermal noise is 1. None if it holds NaN."""
        for n, (cells, weight) in enumerate(zip(residuals, weights / len(weights), strict=True)):
            _add_power(cells, np.float32(weight), n == 0, n == len(weights) - 1, self._sum)
        crossings = self._summed.scan(self._sum, peaks_only=True)
        if not np.isfinite(crossings.total_power):
            return None
        peaks, strong = crossings.table[:MAX_TARGETS], fits.targets
        # What stands above the thermal noise may be the same in every channel, and then does not average.
        shared = np.maximum(1 - 1 / np.maximum(peaks["noise"], 1e-30), 0) ** 2
        peaks["threshold"] *= 1 + shared * (self._single.factor / self._summed.factor - 1)
        table = np.zeros((len(strong) + len(peaks) + 1, FIELDS))
        table[: len(strong)] = strong
        table[: len(strong), REAL], table[: len(strong), IMAG] = sizes, 0
        rsm_power = float(self._channels[0].search.rsm_left(fits).max(initial=0) * weights[0])
        return table[len(strong) : self._add_maxima(self._sum, table, len(strong), peaks, rsm_power)]


def _without_targets(
    channel: Extractor, cells: np.ndarray, symbols: np.ndarray, lead: Fits, peaks: np.ndarray
) -> np.ndarray:
    """A channel's map without the targets of channel 0, which have these ``peaks`` in it."""
    if not len(lead.targets):
        return cells
    own = lead._replace(targets=lead.targets.copy())
    own.targets[:, REAL], own.targets[:, IMAG] = peaks.real + 1e-30, peaks.imag
    removed = channel.search.rsm_left(lead) < channel.search.whole_rsm(lead)
    return channel.search.subtract(cells, symbols, own, np.where(removed, 0, np.inf)).residual


def absent_channel(detections: list[Detection]) -> int | None:
    """A channel that misses all of the strong targets, if there is one."""
    if not (peaks := [each.peaks for each in detections if each.peaks is not None]):
        return None
    powers = power(np.array(peaks))
    highest = powers.max(axis=1, keepdims=True)
    heard = ((powers > _ABSENT * highest) & (highest > _STRONG)).any(axis=0)
    return int(heard.argmin()) if heard.any() and not heard.all() else None
