"""Synchroniser: raw samples in, frames or soft bits out."""

from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_float
from ..dsp.link.link_sync import DEFAULT_CARRIER_OFFSET, DEFAULT_CLOCK_OFFSET_PPM, Synchroniser
from ..dsp.link.rake import DEFAULT_SPREAD_CHIPS
from .base import Block

_BUFFER_SAMPLES = 2**19


class synchroniser(Block):
    """Find and follow the pulses of a transmitter that shares no clock with this receiver.

    ``output`` is "frames", one PRI of samples a pulse for a Symbol Detector, or "soft", the soft bits
    of the matched filters that the tracking runs anyway. Nothing comes out while there is no signal.
    ``max_carrier_offset`` is in cycles per sample. Lock, Es/N0 and the offsets go out on ``status``.
    """

    def __init__(
        self,
        bank: Bank,
        output: str = "frames",
        max_carrier_offset: float = DEFAULT_CARRIER_OFFSET,
        max_clock_offset_ppm: float = DEFAULT_CLOCK_OFFSET_PPM,
        delay_spread_chips: float = DEFAULT_SPREAD_CHIPS,
        sample_rate_hz: float = 0.0,
    ) -> None:
        check_bank(bank)
        self._settings = bank, output, max_carrier_offset, max_clock_offset_ppm, delay_spread_chips
        self._sample_rate_hz = as_float("sample_rate_hz", sample_rate_hz, 0)
        self._pending: np.ndarray = Synchroniser(*self._settings).process(np.zeros(0)).ravel()
        super().__init__("synchroniser", [np.complex64], [self._pending.dtype])
        self.request_input_buffers(_BUFFER_SAMPLES)
        self.add_message_output("status")

    def _report(self, status: dict[str, Any]) -> None:
        if self._sample_rate_hz and status["locked"]:
            status["carrier_offset_hz"] = status["carrier_offset"] * self._sample_rate_hz
        self.publish("status", {"source": "link", **status})

    def on_start(self) -> None:
        self._synchroniser = Synchroniser(*self._settings, report=self._report)
        self._pending = self._pending[:0]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._pending) else 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not len(self._pending):
            self._pending = self._synchroniser.process(inputs[0]).ravel()
            self.consume(0, len(inputs[0]))
        count = min(len(self._pending), len(outputs[0]))
        outputs[0][:count] = self._pending[:count]
        self._pending = self._pending[count:]
        return count
