"""A CFAR test along Doppler, for clutter that lies in a few range bins and has no edge in Doppler.

The spectrum of trees in the wind falls steadily from the clutter's centre, alike on both sides. Its *skirt*
passes any band, and stands above training cells along range. A peak is taken for part of such a skirt unless

- a valley parts it from the centre,
- it stands far above the skirt, whose level is read at the mirrored Doppler,
- it stands alone on its own side, so that what lies at the mirrored Doppler is another target, or
- it lies where a skirt would have fallen far, and yet is higher than the spectrum nearer to the centre. Two
  people who walk past each other fill both sides, but their spectrum rises from the centre to their torsos.

A skirt has few independent cells in one range bin, and they can fade together. A wood is deeper than that, so
each test also reads the bins one main lobe to each side, where a point only repeats itself more weakly.

On noise, and on clutter that is level along range, there is no skirt, and the test passes every peak.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .cfar import Test, background, cell_power
from .echo import Shape
from .response import row_response, rows_apart

# The levels come from a Monte Carlo of Billingsley's spectrum, for one false peak in about 30 maps of a wood.
_VALLEY = 0.1  # of the peak's power
_LEAST_VALLEY = 3  # Doppler bins. It is also half as long as the peak is far from the centre
_OVER_SKIRT = 30.0  # what a peak needs
_ON_SHOULDER = 10.0  # times more, where the spectrum still rises towards the centre
_OVER_INSIDE = 3.0  # what a peak needs over the spectrum nearer to the centre, where a skirt has fallen far
_FALLEN_BINS, _FALLEN_BANDS = 4.5, 2.0  # that is: this many Doppler bins from the centre, and clutter bands
_LEVEL = 3.0  # over the row's background: a level spectrum stays under this
_MIRROR_SPAN = 0.3  # on each side of the mirrored Doppler, as a share of its distance from the centre
_MOST_ROWS = 17  # that give one level


class Peak(NamedTuple):
    row: int
    column: int
    power: float
    background: float  # of its row


@inner_kernel
def _moving_amplitude(cells: np.ndarray, shape: Shape, row: int, column: int) -> float:
    """A cell's amplitude, without the window's response to a still echo in its range bin."""
    row, zero = row % shape.rows, shape.rows // 2
    cell, still = cells[row, column], cells[zero, column]
    power = cell_power(cell)
    if row != zero and cell_power(still) * shape.doppler_envelope[abs(row - zero)] ** 2 > 0.01 * power:
        power = min(power, cell_power(cell - still * row_response(shape, zero, row)))
    return math.sqrt(power)


@inner_kernel
def _has_valley(cells: np.ndarray, shape: Shape, row: int, column: int, offset: float, power: float) -> bool:
    """Whether some run of rows is low, between a peak and the centre, which is ``offset`` rows from it."""
    inwards, first = -1 if offset > 0 else 1, math.ceil(shape.doppler_width)
    length = max(_LEAST_VALLEY * shape.rows // shape.pulses, int(abs(offset) / 2))
    powers, total = np.empty(max(length, int(abs(offset)) + 1 - first)), 0.0
    for i in range(len(powers)):
        powers[i] = min(
            _moving_amplitude(cells, shape, row + inwards * (first + i), column) ** 2, 1e6 * power
        )
        total += powers[i]
        if i >= length:
            total -= powers[i - length]
        if i >= length - 1 and total < _VALLEY * power * length:
            return True
    return False


@inner_kernel
def _excess(cells: np.ndarray, shape: Shape, test: Test, peak: Peak, start: float, end: float) -> float:
    """How far the rows from ``start`` to ``end`` stand over their backgrounds, without the peak's lobe.

    It is the mean of the fourth roots: a few rows with another target hardly move it, nor does a fade.
    """
    count, total = min(round(abs(end - start)) + 1, _MOST_ROWS), 0.0
    for i in range(count):
        row = round(start + (end - start) * i / max(count - 1, 1))
        apart = int(abs(rows_apart(shape, row, peak.row)))
        lobe = math.sqrt(peak.power) * shape.doppler_envelope[max(apart - 1, 0)]
        power, ratio = max(_moving_amplitude(cells, shape, row, peak.column) - lobe, 0.0) ** 2, 1.0
        if power > 2 * peak.background:
            ratio = max(power / background(cells[row % shape.rows], peak.column, test), 1.0)
        total += math.sqrt(math.sqrt(ratio))
    return (total / count) ** 4 - _LEVEL


@inner_kernel
def _columns(shape: Shape, column: int) -> tuple[int, int, int]:
    """A range bin, and those one main lobe to each side."""
    step = round(shape.range_width)
    return column, (column - step) % shape.pri, (column + step) % shape.pri


@inner_kernel
def _stays_under(
    cells: np.ndarray, shape: Shape, test: Test, peak: Peak, start: float, end: float, most: float
) -> bool:
    """Whether the `_excess` of these rows is under ``most``, in the peak's bin and in those beside it."""
    for column in _columns(shape, peak.column):
        moved = Peak(peak.row, column, peak.power, peak.background)
        if _excess(cells, shape, test, moved, start, end) >= most:
            return False
    return True


@inner_kernel
def is_summit(cells: np.ndarray, shape: Shape, centre: float, row: int, column: int) -> bool:
    """Whether no cell between a peak and its mirror is more than 3 dB higher. ``centre`` is a row."""
    offset = rows_apart(shape, row, centre)
    for other in range(round(centre - abs(offset)), round(centre + abs(offset)) + 1):
        if abs(cells[other % shape.rows, column]) > math.sqrt(2) * abs(cells[row, column]):
            return False
    return True


@inner_kernel
def clears_skirt(
    cells: np.ndarray,
    shape: Shape,
    test: Test,
    centre: float,
    band: float,
    row: int,
    column: int,
    power: float,
) -> bool:
    """Whether a peak of this ``power`` is no part of a skirt about the row ``centre``.

    ``band`` is the clutter band's half-width in rows, or 0. It is all that is known of a skirt's width.
    """
    offset, parted = rows_apart(shape, row, centre), True
    for other in _columns(shape, column):
        parted = parted and _has_valley(cells, shape, row, other, offset, power)
    if parted:
        return True

    outwards, padding = 1 if offset > 0 else -1, shape.rows // shape.pulses
    span, mirror = min(max(_MIRROR_SPAN * abs(offset), padding), _MOST_ROWS // 2 * padding), centre - offset
    peak = Peak(row, column, power, background(cells[row], column, test))
    most = power / (_OVER_SKIRT * peak.background)  # the excess that this peak stands far above
    if _moving_amplitude(cells, shape, row - outwards * padding, column) ** 2 > power:
        most /= _ON_SHOULDER
    if _stays_under(cells, shape, test, peak, mirror - span, mirror + span, most):
        return True

    lobe = outwards * shape.doppler_width
    inside = centre + outwards * max(abs(offset) - shape.doppler_width, 0.0)
    if band and abs(offset) > max(_FALLEN_BINS * padding, _FALLEN_BANDS * band):
        most = power / (_OVER_INSIDE * peak.background)
        first = centre + outwards * padding  # the centre's own row may hold the leakage, or a wall
        return _stays_under(cells, shape, test, peak, first, inside, most)
    low_inside = _stays_under(cells, shape, test, peak, centre, inside, most)
    return low_inside and _stays_under(cells, shape, test, peak, row + 2 * lobe, row + 2.5 * lobe, 0.0)
