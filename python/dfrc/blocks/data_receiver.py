"""Data Receiver: a Synchroniser, symbol detection and a Deframer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..dsp.align.clock import widest_carrier_offset
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_choice
from ..dsp.link.link_sync import DEFAULT_CARRIER_OFFSET, DEFAULT_CLOCK_OFFSET_PPM
from ..dsp.link.rake import DEFAULT_SPREAD_CHIPS
from ..dsp.link.symbol_detection import RULES
from ..dsp.packet.packets import PACKET_ALPHABETS
from ..dsp.settings import Settings
from .base import HierBlock
from .deframer import deframer
from .symbol_detector import symbol_detector
from .synchroniser import synchroniser


class data_receiver(HierBlock):
    """Recover packets from raw samples. They go out on ``pdus``, and the link's state on ``status``.

    ``rule`` is the Symbol Detector's, and the other arguments are the Synchroniser's.
    """

    def __init__(
        self,
        bank: Bank,
        rule: str = "matched",
        max_carrier_offset: float = DEFAULT_CARRIER_OFFSET,
        max_clock_offset_ppm: float = DEFAULT_CLOCK_OFFSET_PPM,
        delay_spread_chips: float = DEFAULT_SPREAD_CHIPS,
        sample_rate_hz: float = 0.0,
    ) -> None:
        check_bank(bank)
        output = "soft" if as_choice("rule", rule, RULES) == "matched" else "frames"
        packets = deframer(bank, soft=True)
        pulses = synchroniser(
            bank, output, max_carrier_offset, max_clock_offset_ppm, delay_spread_chips, sample_rate_hz
        )
        super().__init__("data_receiver", [np.complex64], [])
        self._deframer = packets
        self.connect(self, pulses)
        if output == "soft":
            self.connect(pulses, packets)
        else:
            detector = symbol_detector(bank, rule)
            self.connect(pulses, detector, blocks.null_sink(gr.sizeof_char))
            self.connect((detector, 1), packets)
        # All messages leave through the last block: a message sink ends with the first feeder that ends.
        pulses.subscribe("status", lambda status: packets.publish("status", status))
        for port in ("pdus", "status"):
            self.message_port_register_hier_out(port)
            self.msg_connect(packets, port, self, port)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each `Packet` on ``pdus``, or each dict on ``status``."""
        self._deframer.subscribe(port, callback)


def far_end(settings: Settings) -> data_receiver | None:
    """The Data Receiver of a radar with separate clocks; None if the bank cannot carry packets."""
    if settings.bank.num_symbols not in PACKET_ALPHABETS:
        return None
    reach = widest_carrier_offset(settings.sample_rate_hz, settings.carrier_hz)
    return data_receiver(settings.bank, max_carrier_offset=reach, sample_rate_hz=settings.sample_rate_hz)
