"""Which of the peaks that cross the CFAR threshold could be reported, or could disturb one that is."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from .band import Band, in_band
from .cfar import Test, cell_power
from .echo import Shape
from .residue import MODEL_ERROR
from .response import row_doppler, row_response, rows_apart
from .ridges import RidgeTest, spike_threshold
from .skirts import clears_skirt, is_summit

_MAIN_LOBE = 5  # Doppler bins on each side, for the widest window


class Setup(NamedTuple):
    """What the kernels of a search need, and is the same for every map."""

    shape: Shape
    test: Test
    ridges: RidgeTest
    band: Band


@inner_kernel
def _centre_row(setup: Setup) -> float:
    return setup.shape.rows // 2 + setup.band.centre * setup.shape.rows


@inner_kernel
def is_late(shape: Shape, column: int) -> bool:
    """Whether most of an echo here lies in the next frame. Its own RSM then looks like spiky clutter."""
    return column > shape.pri - shape.pulse_length // 2


@inner_kernel
def is_clutter(setup: Setup, cells: np.ndarray, row: float, column: int, power: float) -> bool:
    """Whether a peak lies in the clutter band, or is part of a skirt.

    With no band the user wants still echoes too, so a skirt's summit counts as a target. Fits in clutter can
    overshoot and cancel each other, so a peak counts for no more ``power`` than the map holds.
    """
    shape, nearest, centre = setup.shape, round(row) % setup.shape.rows, _centre_row(setup)
    if in_band(setup.band, row_doppler(shape, row)):
        return True
    power = min(power, float(cell_power(cells[nearest, column])))
    if clears_skirt(
        cells, shape, setup.test, centre, setup.band.half_width * shape.rows, nearest, column, power
    ):
        return False
    return bool(setup.band.half_width) or not is_summit(cells, shape, centre, nearest, column)


@inner_kernel
def _is_still_echo(shape: Shape, residual: np.ndarray, row: int, column: int, threshold: float) -> bool:
    """Whether a cell holds only the window's response to a still echo in its range bin."""
    zero = shape.rows // 2
    if abs(row - zero) > _MAIN_LOBE * shape.rows / shape.pulses:
        return False
    response = residual[zero, column] * row_response(shape, zero, row)
    return abs(residual[row, column] - response) < max(math.sqrt(threshold), MODEL_ERROR * abs(response))


@inner_kernel
def _is_beside_band(setup: Setup, residual: np.ndarray, row: int, column: int) -> bool:
    """Whether an echo inside the band could have a part in this cell."""
    shape, zero = setup.shape, setup.shape.rows // 2
    lobes = 2 * _MAIN_LOBE * shape.rows / shape.pulses
    still = abs(residual[zero, column]) * shape.doppler_envelope[abs(row - zero)]
    beyond_edge = abs(rows_apart(shape, row, _centre_row(setup))) - setup.band.half_width * shape.rows
    return still > abs(residual[row, column]) / 4 or min(beyond_edge, abs(row - zero)) <= lobes


@kernel
def screen(setup: Setup, cells: np.ndarray, residual: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Which ``peaks`` of the residual to fit: all but clutter, and those in the band that lie near them.

    Fitting the rest, which are a room's walls or a wood, would take most of the time.
    """
    shape, reach = setup.shape, int(4 * setup.shape.range_width)
    wanted, hidden = np.zeros(len(peaks), np.bool_), np.zeros(len(peaks), np.bool_)
    near_wanted, spike_thresholds = np.zeros(shape.pri, np.bool_), np.full(shape.pri, -1.0)
    for p, peak in enumerate(peaks):
        row, column = peak["row"], peak["column"]
        if cell_power(residual[row, column]) <= peak["threshold"]:  # it has been subtracted
            continue
        if setup.band.half_width and (
            in_band(setup.band, row_doppler(shape, row))
            or _is_still_echo(shape, residual, row, column, peak["threshold"])
        ):
            hidden[p] = True
            continue
        if spike_thresholds[column] < 0:
            spike_thresholds[column] = spike_threshold(cells, column, setup.ridges)
        if peak["power"] > spike_thresholds[column] or is_late(shape, column):
            wanted[p] = not is_clutter(setup, cells, float(row), column, float(peak["power"]))
        if wanted[p] and _is_beside_band(setup, residual, row, column):
            for other in range(column - reach, column + reach + 1):
                near_wanted[other % shape.pri] = True
    for p, peak in enumerate(peaks):
        wanted[p] |= hidden[p] and near_wanted[peak["column"]]
    return wanted
