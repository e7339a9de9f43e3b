"""The frame synchroniser's states. Each holds all that is remembered while it lasts.

             leakage found
Searching ───────────────────▶ Locked
   │   ▲───────────────────────┘
   │       a pulse is out of line
   └───▶ Fixed      a delay was given, and no leakage confirms it

Each ends in Finished, once the samples or the symbols have ended.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.stream_window import Shifter
from ..cpi import Fault
from .probe import Leakage


class Grid(NamedTuple):
    """Pulse m starts at ``origin + fraction + m·PRI`` in the received stream.

    With separate clocks each sample sent lasts 1 + ``rate_offset`` samples. The frames are then resampled,
    and the origin slides from CPI to CPI, so that it is right for the next one.
    """

    origin: int = 0
    fraction: float = 0.0
    rate_offset: float | None = None

    @property
    def delay(self) -> float:
        return float(self.origin + self.fraction)

    @property
    def shifter(self) -> Shifter:
        return Shifter(self.fraction, self.rate_offset)

    def delayed(self, samples: float) -> "Grid":
        whole = round(self.fraction + samples)
        return Grid(self.origin + whole, self.fraction + samples - whole, self.rate_offset)


@dataclass(frozen=True)
class State:
    grid: Grid  # the latest, even if it no longer holds
    cause: Fault | str  # of the latest search, and so the fault of the CPIs that it costs
    slips: int  # so far


@dataclass(frozen=True)
class Locked(State):
    """The leakage gives the grid, and is checked in every pulse."""

    found_at: int  # in the stream. A CPI that starts earlier and fails again is rejected, with no new search
    lead: int  # of the leakage over the strongest path, in samples
    leakage: Leakage  # as read in the last CPI
    clock_covariance: np.ndarray  # of the grid's timing error and drift, with separate clocks
    decoder_method: int = 0  # which of `EchoDecoder.methods` worked last


@dataclass(frozen=True)
class Fixed(State):
    """The user's delay gives the grid, and nothing checks it."""

    dc: complex  # the constant that is taken off the samples


@dataclass(frozen=True)
class Searching(State):
    """The next CPI is held back, while one look after another seeks the leakage."""

    position: int  # of the next look
    lost: Locked | None = None  # the lock before this search
    failures: int = 0  # hops without a lock so far, skipped looks included
    failed_power: float = 0.0  # of the samples in the last look that failed
    skips: int = 0  # looks to leave out while the power stays the same, to save time


@dataclass(frozen=True)
class Finished(State):
    """No CPI is left."""
