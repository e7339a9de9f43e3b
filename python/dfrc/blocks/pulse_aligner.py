"""Pulse Aligner: a radio's raw stream in, frames and their symbols out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank
from ..dsp.checks import fields_among
from ..dsp.cpi import Cpi
from ..dsp.settings import DEFAULT_MAX_DELAY, DEFAULT_REACH, Settings
from ..dsp.units import DEFAULT_PULSES
from .base import WORK_CALLED_PRODUCE, WORK_DONE, HierBlock, stream_types
from .cpi_tags import tags_of
from .front_end import CpiSource, FrontEnd
from .settings import CancellerSetters


class AlignerBlock(HierBlock, CancellerSetters):
    """The Pulse Aligner, from a ready `Settings`."""

    def __init__(self, settings: Settings) -> None:
        front_end, streams = FrontEnd(settings, threads=0), stream_types(settings.channels, with_symbols=True)
        super().__init__("pulse_aligner", stream_types(settings.channels, settings.with_symbols), streams)
        self._receiver, self._source = front_end.receiver, _FrameSource(front_end, streams, settings.bank.pri)
        self.message_port_register_hier_in("async")
        self.message_port_register_hier_out("status")
        self._source.connect_inputs(self)
        for port in range(len(streams)):
            self.connect((self._source, port), (self, port))
        self.msg_connect(self._source, "status", self, "status")

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each ``status`` message, as a dict."""
        self._source.subscribe(port, callback)


class pulse_aligner(AlignerBlock):
    """Input 0 is the received samples and, with ``with_symbols``, input 1 is the symbols sent.

    Output 0 is whole CPIs of frames that start on the leakage, and output 1 is a symbol a frame. ``delay``
    fixes the samples from the first one received to the first pulse. ``max_delay`` is how long a search may
    take, in samples, before CPIs are given up as invalid. It also does the Clutter Canceller's work, and
    with a ``clutter_band`` of 0 it measures the band. On a radar that moves, the band lies about
    ``clutter_centre`` or, unless it is 0, ``clutter_centre_mps``.

    Several ``channels`` come first, in and out, and leave with their phases relative to their leakage.
    With ``separate_clocks`` it takes no symbols, and undoes the transmitter's carrier and sample rate.
    The ``carrier_hz`` then tells it how far to search.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        delay: float | None = None,
        sample_rate_hz: float = 0.0,
        max_delay: int = DEFAULT_MAX_DELAY,
        remove_leakage: bool = True,
        with_symbols: bool = True,
        clutter_band: float = 0.0,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
        channels: int = 1,
        separate_clocks: bool = False,
        carrier_hz: float = 0.0,
        cancel_phase_noise: bool = True,
        clutter_centre: float = 0.0,
        clutter_centre_mps: float = 0.0,
    ) -> None:
        super().__init__(Settings(**fields_among(Settings, locals()), align="leakage"))


class _FrameSource(CpiSource):
    """A CPI may be longer than the buffer, so it goes out in runs of frames."""

    def __init__(self, front_end: FrontEnd, outputs: list[Any], pri: int) -> None:
        super().__init__("pulse_aligner", front_end, outputs)
        self._pri = pri
        self.set_output_multiple(pri)

    def on_start(self) -> None:
        super().on_start()
        self._unsent: Cpi | None = None  # the rest of a CPI

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if (cpi := self._unsent) is None:
            if not (taken := self.take(1)):
                return WORK_DONE
            for key, value in tags_of(cpi := taken[0]):
                self.add_item_tag(0, self.nitems_written(0), key, value)
        count = min(len(cpi.symbols), len(outputs[0]) // self._pri)
        for port, items in enumerate([*cpi.frames, cpi.symbols]):
            run = items[:count].ravel()
            outputs[port][: len(run)] = run
            self.produce(port, len(run))
        rest = cpi._replace(frames=[frames[count:] for frames in cpi.frames], symbols=cpi.symbols[count:])
        self._unsent = rest if len(rest.symbols) else None
        return WORK_CALLED_PRODUCE
