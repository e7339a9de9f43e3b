"""What a target puts on the complex map, as compiled kernels.

A target is one row of a table with the columns that `echo` names.
"""

import cmath
import math

import numpy as np

from ..jit import inner_kernel, kernel
from .echo import DOPPLER_RATE, IMAG, PHASES, QUIET, RANGE, REAL, ROW, WALK, Shape

NEGLIGIBLE = 0.1  # of the noise's amplitude


@inner_kernel
def amplitude(target: np.ndarray) -> float:
    return math.sqrt(target[REAL] ** 2 + target[IMAG] ** 2)


@inner_kernel
def rows_apart(shape: Shape, a: float, b: float) -> float:
    return a - b - shape.rows * math.floor((a - b) / shape.rows + 0.5)


@inner_kernel
def row_doppler(shape: Shape, row: float) -> float:
    """In cycles per pulse, from −0.5 up to 0.5."""
    return rows_apart(shape, row, shape.rows // 2) / shape.rows


@inner_kernel
def distance(shape: Shape, a: np.ndarray, b: np.ndarray) -> float:
    """In main-lobe widths."""
    rows = rows_apart(shape, a[ROW], b[ROW])
    return math.hypot((a[RANGE] - b[RANGE]) / shape.range_width, rows / shape.doppler_width)


@inner_kernel
def _range_response(shape: Shape, delay: float, doppler: float, first: int, out: np.ndarray) -> None:
    """From bin ``first`` on, by a parabola through the table."""
    whole = math.floor(delay)
    phase = int((delay - whole) * PHASES + 0.5)
    e = (delay - whole) * PHASES - phase
    a, b, c = e * (e - 1) / 2, 1 - e * e, e * (e + 1) / 2
    still, moving = shape.still, shape.moving
    for i in range(len(out)):
        n = first + i - whole + still.shape[1] // 2
        out[i] = 0
        if 0 <= n < still.shape[1]:
            out[i] = a * still[phase, n] + b * still[phase + 1, n] + c * still[phase + 2, n]
            out[i] += doppler * (a * moving[phase, n] + b * moving[phase + 1, n] + c * moving[phase + 2, n])


@inner_kernel
def _row_phase(shape: Shape, row: int) -> complex:
    """A peak's phase is taken in the middle of the CPI."""
    return cmath.rect(1.0, -math.pi * (row - shape.rows // 2) / shape.rows * (shape.pulses - 1))


@inner_kernel
def _window_response(shape: Shape, rows: float) -> float:
    position = min(abs(rows), shape.rows // 2 + 1) * PHASES + len(shape.doppler) // 2
    n = int(position + 0.5)
    e, low, mid, high = position - n, shape.doppler[n - 1], shape.doppler[n], shape.doppler[n + 1]
    return mid + e * (high - low) / 2 + e * e * (high - 2 * mid + low) / 2


@inner_kernel
def row_response(shape: Shape, centre: int, row: int) -> complex:
    """What a steady peak of 1 on the row ``centre`` puts in another."""
    return _window_response(shape, row - centre) * _row_phase(shape, row) / _row_phase(shape, centre)


@inner_kernel
def manoeuvres(target: np.ndarray) -> bool:
    return target[DOPPLER_RATE] != 0 or target[WALK] != 0


@inner_kernel
def _nodes(shape: Shape, cycles: float) -> np.ndarray:
    """The smallest rule that sums a phasor of so many cycles a CPI over the window, to about −80 dB."""
    starts, rule = shape.rule_starts, 0
    while rule < len(starts) - 2 and starts[rule + 1] - starts[rule] < 2 * cycles + 5:
        rule += 1
    return shape.nodes[:, starts[rule] : starts[rule + 1]]


@kernel
def fill_response(shape: Shape, target: np.ndarray, row: int, first: int, out: np.ndarray) -> None:
    """The response to a peak of 1, from that row and bin on: Σ weight · range response · phasor.

    For a steady target that sum is the window's own response.
    """
    rows, (height, width) = shape.rows, out.shape
    doppler = row_doppler(shape, target[ROW])
    row += rows * math.floor((target[ROW] - row - (height - 1) / 2) / rows + 0.5)
    phase, onwards = _row_phase(shape, row + height - 1), _row_phase(shape, rows // 2 - 1)
    if not manoeuvres(target):
        _range_response(shape, target[RANGE], doppler, first, out[0])
        for i in range(height - 1, -1, -1):
            level, phase = _window_response(shape, target[ROW] - row - i) * phase, phase * onwards
            for j in range(width):
                out[i, j] = level * out[0, j]
        return
    farthest = max(abs(target[ROW] - row), abs(target[ROW] - row - height + 1)) * shape.pulses / rows
    nodes = _nodes(shape, farthest + abs(target[DOPPLER_RATE]) / 2 + abs(target[WALK]) / 2)
    profile, out[:] = np.empty(width, np.complex128), 0
    for node in range(nodes.shape[1]):
        u, rate = nodes[0, node], 2 * math.pi * shape.pulses / rows
        _range_response(shape, target[RANGE] + target[WALK] * u, doppler, first, profile)
        cycles = rate * (target[ROW] - row - (height - 1)) * u + math.pi * target[DOPPLER_RATE] * u * u
        phasor, step = cmath.rect(nodes[1, node], cycles) * phase, cmath.rect(1.0, rate * u) * onwards
        for i in range(height - 1, -1, -1):
            for j in range(width):
                out[i, j] += phasor * profile[j]
            phasor *= step


@inner_kernel
def _reach(envelope: np.ndarray, least: float) -> int:
    reach = 1
    while reach < len(envelope) and envelope[reach] > least:
        reach += 1
    return reach


@kernel
def add_response(
    residual: np.ndarray, changed: np.ndarray, shape: Shape, target: np.ndarray, sign: float
) -> None:
    """Add ``sign`` times a target's response, wherever it is not negligible."""
    rows, size = residual.shape
    least = NEGLIGIBLE * target[QUIET] / amplitude(target)
    smear = abs(target[DOPPLER_RATE]) * rows / shape.pulses
    tall = _reach(shape.doppler_envelope, least) + int(smear / 2 + 1)
    wide = _reach(shape.range_envelope, least) + int(abs(target[WALK]) / 2 + 1)
    height, width = min(2 * tall + 1, rows), min(2 * wide + 1, size if shape.circular else 2 * size)
    row, first = round(target[ROW]) - height // 2, round(target[RANGE]) - width // 2
    peak, steady = sign * complex(target[REAL], target[IMAG]), not manoeuvres(target)
    # A steady response is one profile, times a factor for each row.
    part = np.empty((1 if steady else height, width), np.complex128)
    factors = np.ones((height, 1), np.complex128)
    if steady:
        fill_response(shape, target, round(target[ROW]), first, part)
        fill_response(shape, target, row, round(target[RANGE]), factors)
        peak /= part[0, width // 2]
    else:
        fill_response(shape, target, row, first, part)
    profiles = part.astype(np.complex64)
    for i in range(height):
        changed[(row + i) % rows], factor = True, np.complex64(peak * factors[i, 0])
        for start in range(first - size, first + size + 1, size):
            if shape.circular or start == first:
                low, high = max(start, 0), max(min(start + width, size), 0)
                line, profile = residual[(row + i) % rows, low:high], profiles[i % len(part), low - start :]
                for j in range(len(line)):
                    line[j] += factor * profile[j]
