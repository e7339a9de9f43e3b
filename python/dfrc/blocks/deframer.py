"""Deframer: symbols or soft bits in, PDUs out."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.packet.deframing import Deframer
from ..dsp.packet.packets import Packet, bits_per_symbol
from .base import Block
from .messages import to_message


class deframer(Block):
    """Send each packet that passes its CRC as a PDU on ``pdus``, and the running counts on ``status``.

    The input is one symbol a pulse or, with ``soft``, log2 K floats. The header of each packet says
    whether it has error correction.
    """

    def __init__(self, bank: Bank, soft: bool = False) -> None:
        check_bank(bank)
        bits_per_symbol(bank.num_symbols)
        super().__init__("deframer", [np.float32 if soft else np.uint8], None)
        self._num_symbols, self._soft = bank.num_symbols, bool(soft)
        self._packet_callbacks: list[Callable[[Packet], None]] = []
        self.add_message_output("pdus")
        self.add_message_output("status")

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each `Packet` on ``pdus``, or each dict on ``status``."""
        if port == "pdus":
            self._packet_callbacks.append(callback)
        else:
            super().subscribe(port, callback)

    def on_start(self) -> None:
        self._deframer = Deframer(self._num_symbols, lambda text: self.warn(text, once=text))

    def on_stop(self) -> None:
        if self._deframer.inside_packet:
            self.warn("the stream ended inside a packet, which is lost")

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        before = replace(self._deframer.counts)
        read = self._deframer.process if self._soft else self._deframer.process_symbols
        for packet in read(inputs[0]):
            for callback in self._packet_callbacks:
                callback(packet)
            if not pmt.is_null(self.message_subscribers(pmt.intern("pdus"))):
                self.publish("pdus", _pdu(packet))
        if self._deframer.counts != before:
            self.publish("status", {"source": "deframer", **asdict(self._deframer.counts)})
        self.consume(0, len(inputs[0]))
        return 0


def _pdu(packet: Packet) -> Any:
    metadata = to_message({"sequence": packet.sequence, "corrected_bytes": packet.corrected_bytes})
    return pmt.cons(metadata, pmt.init_u8vector(len(packet.payload), list(packet.payload)))
