"""Turn the peaks of one round into targets, and take them off the residual."""

import numpy as np

from ..jit import inner_kernel, kernel
from . import fitting, residue
from .echo import CERTAIN, FITTED, RANGE, ROW, SETTLED
from .response import add_response, amplitude
from .ridges import ridge_level
from .screening import Setup

FAINT = 0.25  # RSM with less than this share of the noise's power is left alone


@inner_kernel
def _is_maximum(cells: np.ndarray, row: int, column: int) -> bool:
    return residue.local_maximum(cells, row, column) == (row, column)


@inner_kernel
def _is_certain(setup: Setup, cells: np.ndarray, spot: np.ndarray, ridge: float) -> bool:
    """Whether a peak is beyond the reach of noise, of the clutter beside it, and of a ridge under it."""
    return fitting.is_certain(cells, setup.shape, spot) and amplitude(spot) ** 2 > setup.shape.chance * ridge


@inner_kernel
def _admit(
    setup: Setup, cells: np.ndarray, work: fitting.Work, table: np.ndarray, ridges: np.ndarray
) -> bool:
    """Explain the peak in the table's last row, which lies on a cell. Returns whether it is a new target.

    A peak is fitted if it is surely an echo, or lies beside one that was fitted. Any other is taken as it is
    seen. So is one that would need more than its ration of joint fits, if it is a peak of the map itself.
    """
    shape, spot = setup.shape, table[-1]
    row, column = int(spot[ROW]), int(spot[RANGE]) % shape.pri
    if ridges[column] < 0:
        ridges[column] = ridge_level(work.residual, float(column), setup.ridges)
    fitting.measure(work.residual, shape, spot)
    alone = not fitting.has_neighbours(shape, table[:-1], spot)
    spot[CERTAIN] = _is_certain(setup, cells, spot, ridges[column])
    if (alone and spot[CERTAIN]) or (not alone and fitting.take_ration(work, shape, spot)):
        new = fitting.admit(work, shape, table)
        spot[CERTAIN] = _is_certain(setup, cells, spot, ridges[column])
        return new
    if not (alone or _is_maximum(cells, row, column)):
        return False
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
    ridges = np.full(shape.pri, -1.0)  # each range bin's level, once it has been measured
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
    return fitting.settle(work, shape, table[:count]), any_strong, any_masked
