"""Transmitter: a Framer and a Waveform Source."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from .base import HierBlock
from .framer import framer
from .waveform_source import waveform_source


class transmitter(HierBlock):
    """Send the messages on ``pdus`` as packets. Output 0 is the pulse train, and output 1 the symbols sent.

    With ``idle`` the pulses never stop, so that the radar runs with nothing to send. Output 1 may be
    left unconnected. The state of the queue goes out on ``status``. With ``idle`` it stays a quarter of a
    second ahead at ``sample_rate_hz``, so that a pause of Python does not starve the radio.
    """

    def __init__(
        self,
        bank: Bank,
        amplitude: float = 1.0,
        idle: bool = True,
        fec: bool = False,
        queue_packets: int = 256,
        seed: int = 0,
        sample_rate_hz: float = 2e6,
    ) -> None:
        check_bank(bank)
        packets = framer(bank, fec, queue_packets)
        pulses = waveform_source(bank, amplitude, idle, seed, sample_rate_hz)
        super().__init__("transmitter", [], [np.complex64, np.uint8])
        self._framer, self._source = packets, pulses
        self.message_port_register_hier_in("pdus")
        self.message_port_register_hier_out("status")
        self.msg_connect(self, "pdus", packets, "pdus")
        self.msg_connect(packets, "status", self, "status")
        self.connect(packets, pulses, self)
        self.connect((pulses, 1), (self, 1))

    def send(self, data: bytes | str) -> bool:
        """Queue one packet, before or during a run. Return False if the queue is full."""
        return self._framer.send(data)

    def finish(self) -> None:
        """End the stream once every queued packet has been sent."""
        self._framer.finish()

    def set_amplitude(self, amplitude: float) -> None:
        self._source.set_amplitude(amplitude)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each dict on ``status``."""
        self._framer.subscribe(port, callback)
