"""Deframer: symbols or soft bits in, PDUs out."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.packet.deframing import Deframer
from ..dsp.packet.packets import Packet, bits_per_symbol
from .base import Block
from .messages import to_pdu


class deframer(Block):
    """Send each packet that passes its CRC as a PDU on ``pdus``, and the running counts on ``status``.

    The input is one symbol a pulse or, with ``soft``, log2 K floats. The header of each packet says
    whether it has error correction. `subscribe` gives each `Packet` on ``pdus``, or each dict on ``status``.
    """

    def __init__(self, bank: Bank, soft: bool = False) -> None:
        check_bank(bank)
        bits_per_symbol(bank.num_symbols)
        super().__init__("deframer", [np.float32 if soft else np.uint8], None)
        self._num_symbols, self._soft = bank.num_symbols, bool(soft)
        self.add_message_output("pdus", _pdu)
        self.add_message_output("status")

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
            self.publish("pdus", packet)
        if self._deframer.counts != before:
            self.publish("status", {"source": "deframer", **asdict(self._deframer.counts)})
        self.consume(0, len(inputs[0]))
        return 0


def _pdu(packet: Packet) -> Any:
    return to_pdu(packet.payload, sequence=packet.sequence, corrected_bytes=packet.corrected_bytes)
