"""Clutter Canceller: keeps moving and distant clutter inside its Doppler band."""

import threading
from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_symbols
from ..dsp.clutter.canceller import DEFAULT_REACH, Canceller, Cures
from ..dsp.units import DEFAULT_PULSES
from .base import Block
from .detections import merge_health
from .frames import FrameBlock
from .messages import CANCELLED_TAG, HEALTH_TAG, INVALID_TAG, to_message
from .settings import Adjustable, setter


def publish_health(block: Block, cpi: int, health: dict[str, Any], reason: str) -> None:
    """Send the canceller's status, and print each kind of warning once."""
    block.publish(
        "status", {"source": "canceller", "cpi": cpi} | health | ({"reason": reason} if reason else {})
    )
    if "warning" in health:
        block.warn(health["warning"], once=health["warning"])


class clutter_canceller(FrameBlock, Adjustable):
    """Goes before the Filter Bank. Frame-aligned samples and their symbols go in, and both come out.

    Still echoes are cancelled out to ``reach`` PRIs, and other people's tones and bursts are removed.
    CPIs that a Pulse Aligner has cancelled pass through.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        clutter_band: float = 0.1,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
    ) -> None:
        check_bank(bank)
        self._bank, self._reach, self._turn = bank, reach, threading.Lock()
        self._cancel = Canceller(bank, pulses, clutter_band, Cures(reach))
        self._settings = {
            "clutter_band": clutter_band,
            "remove_tones": remove_tones,
            "blank_bursts": blank_bursts,
        }
        self._apply(**self._settings)
        pulses = self._cancel.pulses
        unit = pulses * bank.pri
        super().__init__("clutter_canceller", unit, "CPI", pulses, [(np.complex64, unit), (np.uint8, pulses)])
        self.add_message_output("status")

    set_clutter_band = setter("clutter_band")
    set_remove_tones, set_blank_bursts = setter("remove_tones"), setter("blank_bursts")

    def _apply(self, clutter_band: float, **switches: bool) -> None:
        if not clutter_band:
            raise InputError(
                "the clutter canceller needs a clutter_band above 0; use 0.001 for still clutter"
            )
        with self._turn:
            self._cancel.adjust(clutter_band, Cures(self._reach, **switches))

    def on_start(self) -> None:
        super().on_start()
        self._cancel.reset()

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        cancel = self._cancel
        outputs[1][...] = as_symbols(symbols, self._bank.num_symbols, self.units_done * cancel.pulses)
        passing = self.invalid_units(tags).keys() | self.cancelled_units(tags, cancel.band)
        earlier = self.health_of_units(tags)
        for row, (frames, sent, cleaned) in enumerate(zip(samples, symbols, outputs[0], strict=True)):
            start = row * len(frames)
            if row in passing:
                cleaned[...] = frames
                cancel.skip()
            else:
                with self._turn:
                    cleaned[...] = cancel(frames.reshape(cancel.pulses, -1), sent).ravel()
                self.tag_output(start, CANCELLED_TAG, pmt.from_double(cancel.band))
                publish_health(self, self.units_done + row, cancel.health, cancel.reason)
            if cancel.reason:
                self.tag_output(start, INVALID_TAG, pmt.intern(cancel.reason))
            elif health := merge_health(earlier.get(row, {}), cancel.health):
                self.tag_output(start, HEALTH_TAG, to_message(health))
        for tag in tags:
            if not pmt.eq(tag[1], HEALTH_TAG):
                self.tag_output(*tag)
