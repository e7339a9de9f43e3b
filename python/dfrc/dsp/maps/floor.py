"""How far the map's floor stands above the receiver's own noise, and what that most likely means."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..banks.bank import Bank
from ..core.spectrum import doppler_distance, median
from .compression import PulseCompressor
from .doppler import MAX_PULSES, DopplerProcessor, MapFormat, map_scale, power

_HIGH_DB, _HIGH_NEAR_DB = 3.0, 6.0
MAIN_LOBE = 4  # Doppler bins on each side of the window's
_ROWS, _LEAST_ROWS = 48, 5
_HISTORY = 15  # measurements of the noise


class FloorMeter:
    """Makes the receiver's map, and takes each range bin's median over the Dopplers free of clutter."""

    def __init__(self, bank: Bank, pulses: int, centre: float = 0.0) -> None:
        self._form = MapFormat(bank.pri, min(max(pulses, 2), MAX_PULSES))
        self._bank, dopplers = bank, self._form.dopplers
        self._from_centre = doppler_distance(dopplers, centre)  # that of the clutter band
        self._moving = np.abs(dopplers) > MAIN_LOBE / self._form.pulses  # clear of the leakage's rows
        self._compress, self._transform = PulseCompressor(bank), DopplerProcessor(bank, self._form)
        self._noise_gain = map_scale(bank) ** 2 * np.mean(np.sum(power(bank.filters), axis=1))

    def __call__(self, frames: np.ndarray, symbols: np.ndarray, band: float, noise: float) -> dict[str, Any]:
        """The status keys of the floor, over ``noise`` a sample; none if the clutter fills the map."""
        pulses, bank = self._form.pulses, self._bank
        rows = np.flatnonzero(self._moving & (self._from_centre > band + MAIN_LOBE / pulses))
        if len(rows) < _LEAST_ROWS:
            return {}
        rows = rows[:: -(-len(rows) // _ROWS)]
        cells = power(self._transform.from_frames(self._compress, frames[:pulses], symbols[:pulses])[rows])
        middle = len(rows) // 2
        usual = np.sum(1 / np.arange(len(rows) - middle, len(rows) + 1))  # that rank of unit exponentials
        floor = np.sort(cells, axis=0)[middle] / (usual * noise * self._noise_gain) + 1e-30
        parts = floor, floor[: max(min(bank.pulse_length, bank.pri // 8), 1)]
        overall, near = (round(10 * math.log10(part.mean()), 1) for part in parts)
        health: dict[str, Any] = {"floor_db": overall, "near_floor_db": near}
        if overall > _HIGH_DB or near > _HIGH_NEAR_DB:
            health["warning"] = high_floor(self._likely_cause(near - overall))
        return health

    def _likely_cause(self, near_db: float) -> str:
        if self._bank.merit.rsm_db > -60:
            return f"the {self._bank.filter_name} filters are not coherent, so they smear strong echoes"
        if near_db > _HIGH_DB:
            return (
                "it peaks near range 0, as from phase noise or a coarse ADC on the leakage. "
                "Lower the transmit gain, or isolate the antennas better"
            )
        return (
            "look for interference, a very strong target, moving clutter outside the clutter band or "
            "beyond the frame, and still echoes beyond the reach"
        )


def high_floor(cause: str) -> str:
    return f"the floor is high, so weak targets are hidden: {cause}"


class Noise(NamedTuple):
    """The receiver's own noise, from each CPI's quietest ranges. A sudden rise there is interference."""

    power: float = math.inf  # of a sample
    history: tuple[float, ...] = ()  # of that power, latest last
    echo: float = 0.0  # the power of the still echoes when it was measured

    def updated(self, quietest: float, echo: float) -> "Noise":
        """After a CPI with these powers of its quietest ranges and of its still echoes."""
        # After a dip, a return to the usual power is no rise. Nor is one that the still echoes share, since
        # that comes from the receive gain.
        expected = max(self.power, median(np.array(self.history))) if self.history else math.inf
        if self.echo > self.power and echo > quietest:
            expected = max(expected, self.power * echo / self.echo)
        if quietest >= 2 * expected:
            return self
        smoothed = 0.25 * quietest + 0.75 * self.power
        noise = smoothed if quietest / 2 < smoothed < 1.1 * quietest else quietest
        return Noise(noise, (*self.history, noise)[-_HISTORY:], echo)
