"""The canceller between lessons. What stands still does not change, so neither does its table.

    rest_m = (z − β·conj(z)) / g(t) − Σ_l T_l[k(m − l)],    z = frame_m − DC
    out_m  = (rest_m + kept[k(m)]) · scale

Here T holds all of the still scene, and ``kept`` is the coherent part of it that stays on the map. One kernel
does this a frame at a time, and reads on the way what is needed to tell whether the table still holds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import kernel

_SEGMENT = 64  # samples whose power is watched together
_SIGMAS = 5.5
_FLOOR_CPIS = 32  # the floor is measured at least this often
_FLOOR_SLACK_DB = {"floor_db": 0.4, "near_floor_db": 1.0}
_FALLING_DB, _RISING_DB = 0.3, 2.0  # from one lesson to the next: after more, the model has not settled
_MOST_CPIS, _MOST_PULSES = 255, 1 << 16  # between two lessons


class Table(NamedTuple):
    """``rows[i]`` is T_l for the lag ``lags[i]``. Outside the samples ``spans[i]`` it is zero."""

    lags: np.ndarray
    rows: np.ndarray
    spans: np.ndarray
    kept: np.ndarray


def make_table(rows: dict[int, np.ndarray], kept: np.ndarray) -> Table:
    used = {lag: columns for lag, table in rows.items() if len(columns := np.flatnonzero(table.any(axis=0)))}
    spans = np.array([(columns[0], columns[-1] + 1) for columns in used.values()], np.int64).reshape(-1, 2)
    tables = np.array([rows[lag] for lag in used], np.complex64).reshape(len(used), *kept.shape)
    return Table(np.array(list(used), np.int64), tables, spans, kept.astype(np.complex64))


@kernel
def subtract_table(
    frames: np.ndarray,
    stream: np.ndarray,
    first: int,
    table: Table,
    factors: np.ndarray,
    slow: np.ndarray,
    fast: np.ndarray,
    probes: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill ``out``, and return (Σ_n rest_m·conj(probes[k(m), j]), Σ_m weights[m]·|rest_m|²).

    Frame m has the symbol ``stream[first + m]``. ``factors`` are DC, β, the scale and the share of ``kept``.
    """
    dc, image, scale, share = factors
    rest, powers = np.empty(frames.shape[1], np.complex64), np.zeros(2 * frames.shape[1], np.float32)
    gates, parts = np.empty((len(frames), probes.shape[1]), np.complex128), rest.view(np.float32)
    for m in range(len(frames)):
        frame, factor, symbol = frames[m], slow[m], stream[first + m]
        for n in range(len(rest)):
            z = frame[n] - dc
            rest[n] = (z - image * z.conjugate()) * (factor * fast[n])
        for i in range(len(table.lags)):
            if first + m - table.lags[i] < len(stream):
                low, high = table.spans[i, 0], table.spans[i, 1]
                row = table.rows[i, stream[first + m - table.lags[i]], low:high].view(np.float32)
                span = parts[2 * low : 2 * high]
                for n in range(len(row)):
                    span[n] -= row[n]
        for j in range(probes.shape[1]):
            probe, total = probes[symbol, j], np.complex64(0)
            for n in range(len(rest)):
                total += rest[n] * probe[n].conjugate()
            gates[m, j] = total
        if m < len(out):
            kept, target, weight = table.kept[symbol].view(np.float32), out[m], weights[m]
            for n in range(len(parts)):
                powers[n] += weight * parts[n] * parts[n]
                parts[n] += share.real * kept[n]
            for n in range(len(rest)):
                target[n] = rest[n] * scale
    return gates, powers


class Schedule:
    """When to learn. Lessons grow rarer while they bring nothing, and return as soon as the floor rises."""

    def __init__(self, pulses: int, pri: int) -> None:
        self._most = min(_MOST_CPIS, max(_MOST_PULSES // pulses, 3))
        self._starts = np.arange(0, 2 * max(pri - _SEGMENT + 1, 1), 2 * _SEGMENT)
        # Two powers of noise differ by chance. Under the window, half of the pulses count.
        self._chance, self._overall = (1 + _SIGMAS * math.sqrt(4 / (n * pulses)) for n in (_SEGMENT, pri))
        self._gap = self.left = self._unmeasured = 0
        self._missed = False  # whether the floor rose before the next lesson was due
        self._floor: dict[str, Any] = {}
        self._levels: np.ndarray | None = None

    def interrupt(self) -> None:
        """A lesson has begun. If it is not finished, the next CPI needs one too."""
        self._missed, self.left = self._missed or self.left > 0, 0

    def taught(self, floor: dict[str, Any], mature: bool) -> None:
        """A lesson has left this floor."""
        settled = all(
            -_FALLING_DB <= max(floor.get(key, 0), slack) - max(self._floor.get(key, 0), slack) <= _RISING_DB
            for key, slack in _FLOOR_SLACK_DB.items()
        )
        if not (settled and mature and floor):
            self._gap = 0
        else:
            self._gap = self._gap // 4 if self._missed else 4 * self._gap + 3
        self._gap = self.left = min(self._gap, self._most)
        self._floor, self._levels, self._missed = floor, None, False

    def is_as_before(self, powers: np.ndarray) -> bool:
        """Whether no range holds more power than when the floor was last measured. Then that floor stands."""
        self._now = levels = np.add.reduceat(powers, self._starts)
        self._unmeasured += 1
        if self._levels is None or self._unmeasured >= _FLOOR_CPIS:
            return False
        ratios = levels / self._levels
        return bool(ratios.max() < self._chance and ratios.sum() < self._overall * len(ratios))

    def accepts(self, floor: dict[str, Any]) -> bool:
        """Whether a CPI's floor is as low as a lesson would make it."""
        good = all(floor[k] <= 1.1 * max(self._floor[k], 0) + slack for k, slack in _FLOOR_SLACK_DB.items())
        if good:
            self._levels, self._unmeasured = self._now + np.float32(1e-30), 0
        return good
