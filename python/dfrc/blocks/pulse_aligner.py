"""Pulse Aligner: a radio's raw stream in, frames and their symbols out.

A block is never told that its input has ended, and so cannot deliver what it holds back. The aligner is
therefore a sink for each input and a source for the outputs, which share one `Aligner`. That also lets the
symbols flow in whatever the samples do.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..dsp.align.alignment import DEFAULT_MAX_DELAY, Aligner, Cpi
from ..dsp.angle import as_channels
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.clutter.canceller import DEFAULT_REACH, Cures
from ..dsp.units import DEFAULT_PULSES
from .base import WORK_CALLED_PRODUCE, WORK_DONE, Block, HierBlock
from .messages import CANCELLED_TAG, HEALTH_TAG, INVALID_TAG, to_message
from .radio_messages import RX_RATE, RX_TIME, read_time, read_transmit_fault
from .settings import Adjustable, setter

_BUFFER_SAMPLES = 1 << 20
_SYMBOL_BATCH = 1 << 17


class pulse_aligner(HierBlock, Adjustable):
    """Input 0 is the received samples and, with ``with_symbols``, input 1 is the symbols sent.

    Output 0 is whole CPIs of frames that start on the leakage, and output 1 is a symbol a frame. ``delay``
    fixes the samples from the first one received to the first pulse. ``max_delay`` is how long a search may
    take, in samples, before CPIs are given up as invalid. It also does the Clutter Canceller's work, and
    with a ``clutter_band`` of 0 it measures the band.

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
    ) -> None:
        check_bank(bank)
        channels, with_symbols = as_channels(channels), with_symbols and not separate_clocks
        self._shared = shared = _Shared(
            functools.partial(
                Aligner,
                bank,
                pulses,
                delay,
                sample_rate_hz,
                max_delay,
                remove_leakage,
                with_symbols,
                clutter_band=clutter_band,
                cures=Cures(reach, remove_tones, blank_bursts),
                channels=channels,
                separate_clocks=separate_clocks,
                carrier_hz=carrier_hz,
            )
        )
        self._settings = {
            "clutter_band": clutter_band,
            "remove_tones": remove_tones,
            "blank_bursts": blank_bursts,
        }
        streams = [np.complex64] * channels + [np.uint8]
        super().__init__("pulse_aligner", streams if with_symbols else streams[:-1], streams)
        samples, self._source = _sample_sink(shared, channels), _frame_source(shared, bank.pri, channels)
        for port in range(channels):
            self.connect((self, port), (samples, port))
        if with_symbols:
            self.connect((self, channels), _symbol_sink(shared))
        for port in range(channels + 1):
            self.connect((self._source, port), (self, port))
        self.message_port_register_hier_in("async")
        self.message_port_register_hier_out("status")
        self.msg_connect(self, "async", samples, "async")
        self.msg_connect(self._source, "status", self, "status")

    set_clutter_band = setter("clutter_band")
    set_remove_tones, set_blank_bursts = setter("remove_tones"), setter("blank_bursts")

    def _apply(self, clutter_band: float, **switches: bool) -> None:
        with self._shared.changed:
            cures = dataclasses.replace(self._shared.make.keywords["cures"], **switches)
            for canceller in self._shared.aligner.cancellers:
                canceller.adjust(clutter_band, cures)
            self._shared.make = functools.partial(self._shared.make, clutter_band=clutter_band, cures=cures)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each ``status`` message, as a dict."""
        self._source.subscribe(port, callback)

    @property
    def _aligner(self) -> Aligner:
        """To be used in a ``status`` callback only."""
        return self._shared.aligner

    def _set_filters(self, bank: Bank) -> None:
        """Measure the floor behind another bank's filters."""
        with self._shared.changed:
            make = self._shared.make
            self._shared.make = functools.partial(Aligner, bank, *make.args[1:], **make.keywords)
            for canceller in self._shared.aligner.cancellers:
                canceller.set_filters(bank)


class _Shared:
    """The aligner of the current run. Whoever uses it holds ``changed``."""

    def __init__(self, make: functools.partial[Aligner]) -> None:
        self.make = make
        self.aligner = make()
        self.changed = threading.Condition()

    def set(self, flag: str) -> None:
        with self.changed:
            setattr(self.aligner, flag, True)
            self.changed.notify_all()

    def wait_for_room(self, room: Callable[[], int]) -> int:
        """The room once there is some, or 0 if none is to be had for now."""
        self.changed.wait_for(lambda: room() or self.aligner.finished, timeout=0.1)
        return room()


class _sample_sink(Block):
    def __init__(self, shared: _Shared, channels: int) -> None:
        super().__init__("pulse_aligner", [np.complex64] * channels, None)
        self._shared = shared
        self._tags_read = -1  # the offset whose tags have been acted on
        self.add_message_input("async", self._note_message)
        self.request_input_buffers(_BUFFER_SAMPLES)

    def on_start(self) -> None:
        self._tags_read = -1

    def on_stop(self) -> None:
        self._shared.set("samples_ended")

    def _note_message(self, message: Any) -> None:
        is_fault, time = read_transmit_fault(message)
        if is_fault:
            with self._shared.changed:
                self._shared.aligner.stream.report_underflow(time)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        shared, first = self._shared, self.nitems_read(0)
        with shared.changed:
            aligner = shared.aligner
            count = min(*map(len, inputs), shared.wait_for_room(lambda: aligner.sample_room))
            if aligner.finished:
                return WORK_DONE
            tags = self.get_tags_in_range(0, first, first + count)
            for tag in sorted(tags, key=lambda tag: (tag.offset, not pmt.eq(tag.key, RX_RATE))):
                if pmt.eq(tag.key, RX_TIME) and tag.offset > first:
                    count = tag.offset - first  # the next call starts with it
                    break
                if pmt.eq(tag.key, RX_TIME) and self._tags_read != first:
                    self._tags_read = first
                    self._stamp(aligner, tag.value)
                elif pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value) and pmt.to_double(tag.value) > 0:
                    aligner.stream.sample_rate_hz = pmt.to_double(
                        tag.value
                    )  # the true one, not that asked for
            if aligner.stream.owed:
                count = 0
            for tag in tags:
                if tag.offset < first + count and pmt.eq(tag.key, INVALID_TAG):
                    aligner.stream.flag(
                        aligner.stream.end + tag.offset - first, 1, pmt.write_string(tag.value)
                    )
            if count:
                aligner.add_samples(*(samples[:count] for samples in inputs))
            shared.changed.notify_all()
        self.consume_each(count)
        return 0

    def _stamp(self, aligner: Aligner, value: Any) -> None:
        time = read_time(value)
        if time is None:
            self.warn("ignoring rx_time tags that are not (whole seconds, fraction)", once="rx_time")
        else:
            aligner.stream.stamp(*time)


class _symbol_sink(Block):
    def __init__(self, shared: _Shared) -> None:
        super().__init__("pulse_aligner", [np.uint8], None)
        self._shared = shared

    def on_stop(self) -> None:
        self._shared.set("symbols_ended")

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        shared = self._shared
        with shared.changed:
            aligner = shared.aligner
            room = shared.wait_for_room(lambda: aligner.symbol_room // _SYMBOL_BATCH * _SYMBOL_BATCH)
            if aligner.finished:
                return WORK_DONE
            symbols = inputs[0][:room]
            aligner.add_symbols(symbols)
            shared.changed.notify_all()
        self.consume(0, len(symbols))
        return 0


class _frame_source(Block):
    def __init__(self, shared: _Shared, pri: int, channels: int) -> None:
        super().__init__("pulse_aligner", None, [np.complex64] * channels + [np.uint8])
        self._shared, self._pri = shared, pri
        self._cpi: Cpi | None = None
        self._sent = 0  # of its frames
        self._health: tuple[Any, Any] = None, None
        self.add_message_output("status")
        self.set_output_multiple(pri)

    def on_start(self) -> None:
        self._cpi = None
        on_status = functools.partial(self.publish, "status")
        self._shared.aligner = self._shared.make(on_status=on_status, on_warning=self.warn)

    def on_stop(self) -> None:
        self._shared.set("finished")

    def _tag(self, offset: int, cpi: Cpi) -> None:
        if cpi.reason:
            self.add_item_tag(0, offset, INVALID_TAG, pmt.intern(cpi.reason))
            return
        if cpi.health != self._health[0]:  # it seldom changes, and PMTs are slow to make and to read
            self._health = cpi.health, to_message(cpi.health)
        self.add_item_tag(0, offset, HEALTH_TAG, self._health[1])
        if band := self._shared.aligner.canceller.band:
            self.add_item_tag(0, offset, CANCELLED_TAG, pmt.from_double(band))

    def _next_cpi(self, wait: bool) -> Cpi | None:
        """A source that returns nothing is put to sleep, so it waits here. The sinks wake it as they stop."""
        shared = self._shared
        with shared.changed:
            while True:
                cpi = shared.aligner.next_cpi()
                if cpi is None or shared.aligner.sample_room:  # waking a sink for nothing costs the GIL
                    shared.changed.notify_all()
                if cpi is not None or shared.aligner.finished or not wait:
                    return cpi
                shared.changed.wait()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        pri, done = self._pri, 0
        room = len(outputs[0]) // pri
        while done < room and done * pri < _BUFFER_SAMPLES // 2:
            if self._cpi is None or self._sent == len(self._cpi.symbols):
                self._cpi, self._sent = self._next_cpi(wait=not done), 0
                if self._cpi is None:
                    break
                self._tag(self.nitems_written(0) + done * pri, self._cpi)
            cpi, rows = self._cpi, slice(self._sent, self._sent + room - done)
            count = len(symbols := cpi.symbols[rows])
            for out, frames in zip(outputs, (cpi.frames, *cpi.others), strict=False):
                out[done * pri : (done + count) * pri] = frames[rows].ravel()
            outputs[-1][done : done + count] = symbols
            done, self._sent = done + count, self._sent + count
        if not done:
            return WORK_DONE
        for port in range(len(outputs) - 1):
            self.produce(port, done * pri)
        self.produce(len(outputs) - 1, done)
        return WORK_CALLED_PRODUCE
