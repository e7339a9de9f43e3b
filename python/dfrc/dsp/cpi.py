"""One coherent processing interval (CPI): the value that each stage of the receiver takes and returns."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .align.probe import Leakage

UNKNOWN = -1  # in place of a symbol


class Fault(str, Enum):
    """Why a CPI is invalid. The value is the ``reason`` in its report."""

    NOT_FINITE = "NaN or infinite samples"
    OVERFLOW = "overflow"
    UNDERFLOW = "underflow"
    CLOCK_JUMP = "the radio's clock jumped"
    NOT_RECEIVED = "before the first sample"
    NO_LEAKAGE = "no leakage"
    WRONG_SYMBOLS = "the leakage does not carry the symbols sent"
    SLIP = "slip"
    INTERRUPTED = "the leakage was interrupted"
    GAIN_STEP = "the gain stepped"
    LEARNING = "still learning"
    JAMMED = "interference"

    def __str__(self) -> str:
        return str(self.value)


class Cpi(NamedTuple):
    """CPI ``number`` always holds pulses number·M to number·M + M − 1, whether or not it is valid."""

    number: int
    frames: Sequence[np.ndarray]  # for each channel, pulses × PRI of complex64
    symbols: np.ndarray  # one for each pulse, uint8
    fault: Fault | str = ""  # "" if it is valid. Plain text names a dead channel, or comes from a tag
    health: Mapping[str, Any] = {}  # the report's keys on the floor and the radio

    # From the frame synchroniser:
    sync_status: Mapping[str, Any] = {}  # the status keys of its state after this CPI
    leakage: Leakage | None = None  # what it read in these frames, if it is locked
    symbols_known: bool = True  # if not, those of this invalid CPI are a guess
    next_symbol: int = UNKNOWN  # that of the pulse after the last, which rings into the last frame

    # From the canceller:
    earlier_symbols: np.ndarray = np.zeros(0, int)  # of the pulses whose echoes may arrive in this CPI
    cancelled_band: float = 0.0  # the clutter band in which it has been cancelled
    cancelled_centre: float = 0.0  # of that band
    referred_to_leakage: bool = False  # each channel's phase is relative to its leakage, not its receiver

    @property
    def symbols_around(self) -> np.ndarray:
        """Its symbols, between the earlier ones and the next."""
        return np.concatenate([self.earlier_symbols, self.symbols, [self.next_symbol]])
