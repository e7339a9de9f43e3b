"""Which of a search's targets are reported, and with what SNR."""

import math

import numpy as np

from ..jit import inner_kernel, kernel
from .cfar import background, training_mean
from .echo import DOPPLER_RATE, RANGE, ROW, Shape
from .residue import reportable
from .response import amplitude, row_doppler
from .ridges import ridge_level
from .screening import Setup, is_clutter

#: ``target`` is its row in the table, and ``doppler_rate`` is in cycles per pulse per pulse, or 0.
REPORT = np.dtype(
    [
        ("range_bin", float),
        ("doppler", float),
        ("snr_db", float),
        ("doppler_rate", float),
        ("target", np.int64),
    ]
)

_DISTORTION = 3e-5  # what a radio may leave in each cell of a target's row, over its peak
_UNEVEN = 4.0  # noise alone never has a mean this far over the level that a quantile gives
_FLICKER = 1e-3  # what a target that is not quite steady may leave in each cell of its own column, likewise


@kernel
def place(shape: Shape, target: np.ndarray) -> tuple[float, float]:
    """(range bin, Doppler), as they are reported."""
    range_bin = (target[RANGE] + 0.5) % shape.pri - 0.5 if shape.circular else target[RANGE]
    return min(max(range_bin, 0.0), shape.pri - 0.5), row_doppler(shape, target[ROW])


@inner_kernel
def _is_flicker(shape: Shape, targets: np.ndarray, range_bin: float, level: float) -> bool:
    """Whether a strong target at this range explains a ridge of this level."""
    for other in targets:
        if abs(other[RANGE] - range_bin) < 2 * shape.range_width and level < _FLICKER * amplitude(other) ** 2:
            return True
    return False


@inner_kernel
def _level_of_training(setup: Setup, residual: np.ndarray, target: np.ndarray) -> float:
    """The mean of a target's training cells, or a quantile of them if a few make up that mean.

    The leakage and the walls are not fitted, and their main lobes reach the rows of a slow target.
    """
    row, column = round(target[ROW]) % setup.shape.rows, round(target[RANGE]) % setup.shape.pri
    mean = training_mean(residual, target[RANGE], target[ROW], 0, setup.test)
    usual = background(residual[row], column, setup.test)
    return usual if mean > _UNEVEN * usual else mean


@inner_kernel
def _noise_around(setup: Setup, residual: np.ndarray, target: np.ndarray, rsm_power: float) -> float:
    """The level of a target's training cells, as far as the target's own residue cannot explain it.

    Where it can, the cells half a frame away speak: those of its row, or of the rows to either side if its
    distortion fills that.
    """
    shape = setup.shape
    aside = 2 * shape.doppler_width + abs(target[DOPPLER_RATE]) * shape.rows / shape.pulses / 2
    around = _level_of_training(setup, residual, target)
    below, level, above = [
        training_mean(residual, target[RANGE], target[ROW] + side * aside, shape.pri // 2, setup.test)
        for side in (-1, 0, 1)
    ]
    far_median = max(min(below, level), min(max(below, level), above))
    own_residue = _DISTORTION * amplitude(target) ** 2 + rsm_power
    return min(around, max(around - own_residue, far_median))


@kernel
def reports_of(
    setup: Setup, cells: np.ndarray, residual: np.ndarray, targets: np.ndarray, rsm_power: float, floor: float
) -> np.ndarray:
    """A `REPORT` for each of the ``targets``, strongest first, that is neither residue nor clutter.

    ``rsm_power`` is that of all the RSM in the residual, and no noise is under ``floor``.
    """
    shape, reports, count = setup.shape, np.empty(len(targets), REPORT), 0
    ridges_left, ridges_seen = np.full(shape.pri, -1.0), np.full(shape.pri, -1.0)  # once they are measured
    for t, kept in enumerate(reportable(cells, residual, shape, targets)):
        target, power = targets[t], amplitude(targets[t]) ** 2
        row, column = round(target[ROW]) % shape.rows, round(target[RANGE]) % shape.pri
        if not kept or is_clutter(setup, cells, target[ROW], column, power):
            continue
        if ridges_left[column] < 0:
            ridges_left[column] = ridge_level(residual, float(column), setup.ridges)
        ridge = ridges_left[column]
        if ridge and _is_flicker(shape, targets, target[RANGE], ridge):
            ridge = 0.0
        if ridge:  # its highest peaks have been subtracted, so the test is on the map as it was
            if ridges_seen[column] < 0:
                ridges_seen[column] = max(ridge, ridge_level(cells, float(column), setup.ridges))
            if abs(cells[row, column]) ** 2 < setup.ridges.factors[column] * ridges_seen[column]:
                continue
        noise = max(_noise_around(setup, residual, target, rsm_power) + floor, ridge)
        report = reports[count]
        report["range_bin"], report["doppler"] = place(shape, target)
        report["snr_db"], report["target"] = 10 * math.log10(power / noise), t
        report["doppler_rate"] = target[DOPPLER_RATE] / shape.pulses**2
        count += 1
    return reports[:count]
