"""Which targets are fitted together and which may manoeuvre, as compiled kernels.

A target is one row of a table with the columns that `echo` names. A fit of one steady target is quick. One
of several, or of a manoeuvre, is long, and a walker or a wood would take such fits without end. So those are
rationed, for each range cell and for the whole map.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .band import Band, in_band
from .echo import (
    CERTAIN,
    DOPPLER_RATE,
    FITTED,
    IMAG,
    NOISE,
    QUIET,
    RANGE,
    REAL,
    ROW,
    SETTLED,
    THRESHOLD,
    WALK,
    Shape,
)
from .least_squares import (
    PARAMETERS,
    cut,
    fit_simply,
    free_to_manoeuvre,
    is_poor,
    may_manoeuvre,
)
from .residue import vertex
from .response import NEGLIGIBLE, add_response, amplitude, distance, fill_response, manoeuvres, row_doppler

_GROUP = 6  # targets fitted together
_RATION_OF_CELL, _RATION_OF_MAP = 6, 64
_FADED = 0.75  # of the threshold's amplitude


class Work(NamedTuple):
    """What the fits of one map change."""

    residual: np.ndarray  # always the map less the response of every target in the table
    changed: np.ndarray  # marks the rows altered
    cell_ration: np.ndarray  # the long fits that are left, at each range bin
    map_ration: np.ndarray  # and in all: one number


def full_ration(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    return np.full(shape.pri, _RATION_OF_CELL), np.full(1, _RATION_OF_MAP)


@inner_kernel
def take_ration(work: Work, shape: Shape, target: np.ndarray) -> bool:
    """Whether a long fit may be made at this target's range. If so, it is counted."""
    column, reach = round(target[RANGE]), round(shape.range_width)
    if work.cell_ration[column % shape.pri] <= 0 or work.map_ration[0] <= 0:
        return False
    work.map_ration[0] -= 1
    for other in range(column - reach, column + reach + 1):
        work.cell_ration[other % shape.pri] -= 1
    return True


@inner_kernel
def measure(residual: np.ndarray, shape: Shape, spot: np.ndarray) -> None:
    """Read a steady target's place and peak off the cells around it, with no fit."""
    row, column = round(spot[ROW]), round(spot[RANGE])
    line, unit = residual[row % shape.rows], np.empty((1, 1), np.complex128)
    spot[RANGE] = column + vertex(line, column % shape.pri)
    spot[ROW] = row + vertex(residual[:, column % shape.pri], row % shape.rows)
    fill_response(shape, spot, row, column, unit)
    peak = line[column % shape.pri] / unit[0, 0]
    spot[REAL], spot[IMAG] = peak.real, peak.imag


@inner_kernel
def _neighbours(shape: Shape, table: np.ndarray, spot: np.ndarray, most: int) -> np.ndarray:
    """The fitted targets within four main lobes of a spot, or of the Dopplers they cross, nearest first."""
    near, distances, count = np.empty(most + 1, np.int64), np.empty(most + 1), 0
    for t in range(len(table)):
        if table[t, FITTED] and abs(table[t, RANGE] - spot[RANGE]) < 4 * shape.range_width:
            apart, place = distance(shape, table[t], spot), count
            if apart < 4 + abs(table[t, DOPPLER_RATE]) / 4:
                while place and distances[place - 1] > apart:
                    near[place], distances[place], place = near[place - 1], distances[place - 1], place - 1
                near[place], distances[place], count = t, apart, min(count + 1, most)
    return near[:count]


@inner_kernel
def has_neighbours(shape: Shape, table: np.ndarray, spot: np.ndarray) -> bool:
    return len(_neighbours(shape, table, spot, _GROUP)) > 0


@inner_kernel
def _leads(shape: Shape, band: Band, group: np.ndarray) -> bool:
    """Whether the first target may manoeuvre: it is surely an echo, no clutter, and the strongest."""
    if manoeuvres(group[0]):
        return True
    for other in group[1:]:
        if amplitude(other) > amplitude(group[0]):
            return False
    return group[0, CERTAIN] > 0 and not in_band(band, row_doppler(shape, group[0, ROW]))


@inner_kernel
def _replace(work: Work, shape: Shape, old: np.ndarray, new: np.ndarray) -> None:
    """Put a better fit of a target in the table and on the residual, unless it is much the same."""
    motion = math.hypot(
        (old[DOPPLER_RATE] - new[DOPPLER_RATE]) * shape.rate_effect,
        (old[WALK] - new[WALK]) * shape.walk_effect,
    )
    shift = amplitude(old) * (2 * distance(shape, old, new) + motion)
    if shift + math.hypot(old[REAL] - new[REAL], old[IMAG] - new[IMAG]) > 2 * NEGLIGIBLE * old[QUIET]:
        add_response(work.residual, work.changed, shape, old, 1.0)
        for field in range(PARAMETERS):
            old[field] = new[field]
        add_response(work.residual, work.changed, shape, old, -1.0)


@inner_kernel
def admit(work: Work, shape: Shape, band: Band, table: np.ndarray) -> bool:
    """Fit the peak in the table's last row, with its neighbours. Returns whether it is a new target.

    The other explanation is that the nearest target manoeuvres. A new one must be better by its threshold.
    """
    spot = table[-1]
    members = np.append(_neighbours(shape, table[:-1], spot, _GROUP - 1), len(table) - 1)
    group, old = table[members], len(members) - 1
    rival = old > 0 and _leads(shape, band, group[:old])
    patch = cut(work.residual, shape, group, old, rival)
    best, cost = fit_simply(shape, patch, group)
    if rival and may_manoeuvre(shape, patch, group[:old]):
        without, other = fit_simply(shape, patch, free_to_manoeuvre(group[:old]))
        area = shape.range_width * shape.doppler_width
        if other < cost + 0.5 * area * (spot[THRESHOLD] / group[0, NOISE]) ** 2:
            best, cost = without, other
    if cost == np.inf:
        return False
    for t in range(old):
        table[members[t], SETTLED] = 0
        _replace(work, shape, table[members[t]], best[t])
    if len(best) > old:
        for field in range(PARAMETERS):
            spot[field] = best[old, field]
        spot[FITTED], spot[SETTLED] = 1, not old and not is_poor(shape, patch, cost)
        add_response(work.residual, work.changed, shape, spot, -1.0)
    return len(best) > old


@inner_kernel
def _fit_again(work: Work, shape: Shape, band: Band, table: np.ndarray, index: int) -> None:
    """Fit a target with its neighbours. If that leaves more than noise, it may turn out to manoeuvre."""
    members = _neighbours(shape, table, table[index], _GROUP)
    group = table[members]
    patch = cut(work.residual, shape, group, len(group), False)
    best, cost = fit_simply(shape, patch, group)
    if is_poor(shape, patch, cost) and _leads(shape, band, group) and not manoeuvres(group[0]):
        patch = cut(work.residual, shape, group, len(group), True)
        start = best if cost < np.inf else group
        if may_manoeuvre(shape, patch, start) and take_ration(work, shape, group[0]):
            free, other = fit_simply(shape, patch, free_to_manoeuvre(start))
            if other < np.inf and manoeuvres(free[0]):
                best, cost = free, other
    for i, member in enumerate(members):
        table[member, SETTLED] = 1
        if cost < np.inf:
            _replace(work, shape, table[member], best[i])


@inner_kernel
def settle(work: Work, shape: Shape, band: Band, table: np.ndarray) -> int:
    """Fit again where that is needed, and drop the faded. Returns how many remain at the table's head."""
    for t, target in enumerate(table):
        if target[SETTLED]:
            continue
        if target[FITTED]:
            _fit_again(work, shape, band, table, t)
        else:
            add_response(work.residual, work.changed, shape, target, 1.0)
            measure(work.residual, shape, target)
            add_response(work.residual, work.changed, shape, target, -1.0)
            target[SETTLED] = 1
    count = 0
    for target in table:
        if amplitude(target) < _FADED * target[THRESHOLD]:
            add_response(work.residual, work.changed, shape, target, 1.0)
        else:
            for field in range(table.shape[1]):
                table[count, field] = target[field]
            count += 1
    return count
