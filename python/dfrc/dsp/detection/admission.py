"""Turn the peaks of one round into targets, and take them off the residual."""

import numpy as np

from ..jit import inner_kernel, kernel
from . import fitting, residue
from .band import in_band
from .cfar import background
from .echo import CERTAIN, FITTED, NOISE, QUIET, RANGE, ROW, SETTLED
from .least_squares import clutter_power
from .response import add_response, amplitude, row_doppler
from .ridges import bin_level, ridge_level
from .screening import Setup, is_late

FAINT = 0.25  # RSM with less than this share of the noise's power is left alone


@inner_kernel
def _is_maximum(cells: np.ndarray, row: int, column: int) -> bool:
    return residue.local_maximum(cells, row, column) == (row, column)


@inner_kernel
def _is_certain(setup: Setup, cells: np.ndarray, spot: np.ndarray, ridges: np.ndarray) -> bool:
    """Whether a peak is beyond the reach of noise, of the clutter beside it, and of a ridge under it.

    ``ridges`` holds each range bin's level once it has been measured, and −1 until then.
    """
    shape, most_floor = setup.shape, amplitude(spot) ** 2 / setup.shape.chance
    line, column = cells[round(spot[ROW]) % shape.rows], round(spot[RANGE]) % shape.pri
    if is_late(shape, column):
        return spot[QUIET] ** 2 < most_floor
    clear = int(2 * shape.range_width + 2)
    beside = max(clutter_power(line, column - clear - 16), clutter_power(line, column + clear))
    higher_side, edge_ratio = background(line, column, setup.test), setup.test.factors[2]
    if max(spot[NOISE] ** 2, beside, higher_side) >= most_floor:
        return False
    if higher_side > edge_ratio * spot[NOISE] ** 2:  # a clutter edge, whose quiet side set the threshold
        return bin_level(cells, column, setup.ridges) < most_floor
    if ridges[column] < 0:
        ridges[column] = ridge_level(cells, float(column), setup.ridges)
    return ridges[column] < most_floor


@inner_kernel
def _admit(
    setup: Setup, cells: np.ndarray, work: fitting.Work, table: np.ndarray, ridges: np.ndarray
) -> bool:
    """Explain the peak in the table's last row, which lies on a cell. Returns whether it is a new target.

    It is fitted if it is surely an echo, or has merged with one. A fit with neighbours takes a ration, and
    clutter that moves gets none. A peak with no fit is taken as it is seen, unless it has merged.
    """
    shape, spot = setup.shape, table[-1]
    row, column = int(spot[ROW]), int(spot[RANGE]) % shape.pri
    clutter = in_band(setup.band, row_doppler(shape, row))
    fitting.measure(work.residual, shape, spot)
    spot[CERTAIN] = _is_certain(setup, cells, spot, ridges)
    if fitting.has_neighbours(shape, table[:-1], spot):
        merged, moving_clutter = not _is_maximum(cells, row, column), clutter and row != shape.rows // 2
        if (spot[CERTAIN] or merged) and not moving_clutter and fitting.take_ration(work, shape, spot):
            return fitting.admit(work, shape, setup.band, table)
        if merged:
            return False
    elif spot[CERTAIN]:
        return fitting.admit(work, shape, setup.band, table)
    add_response(work.residual, work.changed, shape, spot, -1.0)
    spot[SETTLED] = 1
    return True


@kernel
def admit_peaks(
    setup: Setup,
    cells: np.ndarray,
    work: fitting.Work,
    table: np.ndarray,
    count: int,
    peaks: np.ndarray,
    rsm: residue.Rsm,
) -> tuple[int, bool, bool]:
    """Add to the ``count`` targets in the table those ``peaks`` that no target's RSM could explain.

    Returns the new count; whether any was too strong for noise, and so may have hidden another; and whether
    RSM masked any.
    """
    shape, rsm_power = setup.shape, 0.0
    for power in residue.rsm_powers(shape, setup.band, table[:count], rsm):
        rsm_power = max(rsm_power, power)
    ridges = np.full(shape.pri, -1.0)
    any_strong = any_masked = False
    while len(peaks) and count < len(table):
        targets = table[: count + 1]
        masking = rsm_power if rsm_power > FAINT * peaks[0]["quiet"] else 0.0
        index, masked = residue.next_peak(work.residual, shape, targets, peaks, masking)
        any_masked |= masked
        if index < len(peaks) and _admit(setup, cells, work, targets, ridges):
            count += 1
            rsm_power = max(rsm_power, residue.rsm_powers(shape, setup.band, targets[-1:], rsm)[0])
            strong = peaks[index]["power"] > shape.chance * peaks[index]["noise"]
            any_strong |= strong and targets[-1, FITTED] > 0
        peaks = peaks[index + 1 :]
    return fitting.settle(work, shape, setup.band, table[:count]), any_strong, any_masked
