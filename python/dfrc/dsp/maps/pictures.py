"""What every picture of power maps needs, in a window or in a file."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..units import Units


class MapCutter:
    """Cuts a stream of cells into maps."""

    def __init__(self, rows: int, columns: int) -> None:
        self.shape = rows, columns
        self._filling = np.zeros(rows * columns, np.float32)

    def cut(self, cells: np.ndarray, first: int) -> Iterator[tuple[int, np.ndarray]]:
        """Take the stream from its item number ``first`` on. Yield each completed map's number and cells."""
        while len(cells):
            cpi, start = divmod(first, len(self._filling))
            part = cells[: len(self._filling) - start]
            self._filling[start : start + len(part)] = part
            cells, first = cells[len(part) :], first + len(part)
            if start + len(part) == len(self._filling):
                full, self._filling = self._filling, np.empty_like(self._filling)
                yield cpi, full.reshape(self.shape)


class Axis(NamedTuple):
    name: str
    unit: str
    scale: float  # units in one range bin, or in one cycle per pulse

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"

    def text(self, value: float, step: float) -> str:
        """``value`` in this axis's unit, with enough decimals to show ``step``."""
        decimals = max(0, math.ceil(-math.log10(step * self.scale)))
        return f"{value * self.scale:.{decimals}f} {self.unit}"


def axes_of(units: Units) -> tuple[Axis, Axis]:
    metres, speed = units.metres_per_bin, units.mps_per_doppler
    return (
        Axis("Range", "m", metres) if metres else Axis("Range", "bins", 1.0),
        Axis("Closing speed", "m/s", speed) if speed else Axis("Doppler", "cycles per pulse", 1.0),
    )


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.fmin(np.fmax(power, 1e-30), 1e38))


def pool(power: np.ndarray, rows: float, columns: float) -> np.ndarray:
    """Shrink a map to at most so many rows and columns, keeping the largest cells so that peaks survive."""
    for axis, most in ((1, columns), (0, rows)):
        if power.shape[axis] > most:
            starts = np.linspace(0, power.shape[axis], max(int(most), 1), endpoint=False)
            power = np.maximum.reduceat(power, starts.round().astype(int), axis)
    return power
