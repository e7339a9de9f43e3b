"""Clutter Canceller: keeps moving and distant clutter inside its Doppler band."""

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_symbols
from ..dsp.clutter.canceller import Canceller
from ..dsp.units import DEFAULT_PULSES
from .frames import FrameBlock


class clutter_canceller(FrameBlock):
    """Goes before the Filter Bank. Frame-aligned samples and their symbols go in, and both come out."""

    def __init__(self, bank: Bank, pulses: int = DEFAULT_PULSES, clutter_band: float = 0.1) -> None:
        check_bank(bank)
        self._bank, self._cancel = bank, Canceller(bank, pulses, clutter_band)
        pulses = self._cancel.pulses
        unit = pulses * bank.pri
        super().__init__("clutter_canceller", unit, "CPI", pulses, [(np.complex64, unit), (np.uint8, pulses)])

    def on_start(self) -> None:
        super().on_start()
        self._cancel.interrupt()

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        pri = self._bank.pri
        outputs[1][...] = as_symbols(symbols, self._bank.num_symbols, self.units_done * self._cancel.pulses)
        invalid = self.invalid_units(tags)
        for cpi, (frames, sent, cleaned) in enumerate(zip(samples, symbols, outputs[0], strict=True)):
            if cpi in invalid:
                cleaned[...] = frames
                self._cancel.interrupt()
            else:
                self._cancel(frames.reshape(-1, pri), sent, cleaned.reshape(-1, pri))
        for tag in tags:
            self.tag_output(*tag)
