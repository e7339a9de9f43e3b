"""The receiver's front end in a flowgraph: a radio's raw stream in, cancelled CPIs out.

A block is never told that its input has ended, and so cannot deliver what it holds back. So each input has a
sink, which only fills the receiver's `Inputs`. A thread runs the frame synchroniser and the canceller, and a
source takes their CPIs. That also lets the symbols flow in whatever the samples do.
"""

import queue
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..dsp.cpi import Cpi
from ..dsp.receiver import Receiver
from ..dsp.settings import Settings
from .base import WORK_DONE, Block, HierBlock
from .messages import INVALID_TAG
from .radio_messages import RX_RATE, RX_TIME, read_time, read_transmit_fault

_BUFFER_SAMPLES = 1 << 20
_SYMBOL_BATCH = 1 << 17
_PATIENCE = 1 << 21  # samples to hold while their symbols are awaited: a radio cannot wait for long


class FrontEnd:
    """A `Receiver` with ``threads`` detectors, and what a run's threads share: its inputs under a lock."""

    def __init__(self, settings: Settings, threads: int) -> None:
        #: In order: each CPI, status message and warning; and None at the end.
        self.outbox: queue.SimpleQueue[Cpi | dict | str | None] = queue.SimpleQueue()
        post = self.outbox.put
        self.receiver = Receiver(
            settings, on_status=post, on_warning=post, patience=_PATIENCE, threads=threads
        )
        self.inputs_lock, self.running = threading.Condition(), False
        self.most_cpis = max(_BUFFER_SAMPLES // (settings.pulses * settings.bank.pri), 2)  # in the outbox

    def start(self) -> None:
        self.receiver.reset()
        self.error: Exception | None = None  # that ended the thread
        self.running, self.outbox_slots = True, threading.Semaphore(self.most_cpis)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self.inputs_lock:
            self.running = False
            self.inputs_lock.notify_all()
        self.outbox_slots.release()
        self._thread.join()
        while not self.outbox.empty():
            self.outbox.get()

    def _run(self) -> None:
        try:
            while self.outbox_slots.acquire() and (cpi := self._next_cpi()) is not None:
                self.outbox.put(self.receiver.cancel(cpi))
        except Exception as error:
            self.error = error
        self.outbox.put(None)

    def _next_cpi(self) -> Cpi | None:
        """The frame synchroniser's, once its inputs have come; None at the end."""
        with self.inputs_lock:
            while self.running and not self.receiver.sync.finished:
                cpi = self.receiver.sync.next_cpi()
                if self.receiver.inputs.sample_room:  # waking a sink for nothing costs the GIL
                    self.inputs_lock.notify_all()
                if cpi is not None:
                    return cpi
                if not self.receiver.sync.finished:
                    self.inputs_lock.wait()
            self.running = False
            self.inputs_lock.notify_all()
        return None

    def wait_for_room(self, room: Callable[[], int]) -> int:
        """The room in an input once there is some, or 0 if none is to be had for now."""
        self.inputs_lock.wait_for(lambda: room() or not self.running, timeout=0.1)
        return room()


class CpiSource(Block):
    """A block that is fed by a front end. It sends that one's status messages and warnings on the way."""

    def __init__(self, name: str, front_end: FrontEnd, outputs: list[Any]) -> None:
        super().__init__(name, None, outputs)
        self.front_end, self._ended = front_end, False
        self.add_message_output("status")

    def connect_inputs(self, owner: HierBlock) -> None:
        """Give ``owner``'s stream inputs, and its message input ``async``, to the front end."""
        settings, samples = self.front_end.receiver.stages.settings, _SampleSink(self.name(), self.front_end)
        for port in range(settings.channels):
            owner.connect((owner, port), (samples, port))
        if settings.with_symbols:
            owner.connect((owner, settings.channels), _SymbolSink(self.name(), self.front_end))
        owner.msg_connect(owner, "async", samples, "async")

    def on_start(self) -> None:
        self._ended = False
        self.front_end.start()

    def on_stop(self) -> None:
        self.front_end.stop()

    def take(self, most: int, wait: bool = True) -> list[Cpi]:
        """Up to ``most`` CPIs, or none at the end. A source must ``wait`` for one, or be put to sleep."""
        cpis: list[Cpi] = []
        outbox = self.front_end.outbox
        while not self._ended and len(cpis) < most and ((wait and not cpis) or not outbox.empty()):
            match outbox.get():
                case Cpi() as cpi:
                    cpis.append(cpi)
                    self.front_end.outbox_slots.release()
                case dict() as status:
                    self.publish("status", status)
                case str() as warning:
                    self.warn(warning)
                case None:
                    self._ended = True
        if self.front_end.error and wait and not cpis:
            raise self.front_end.error
        return cpis


class _SampleSink(Block):
    def __init__(self, name: str, front_end: FrontEnd) -> None:
        super().__init__(name, [np.complex64] * front_end.receiver.stages.settings.channels, None)
        self._front_end = front_end
        self._stamped = -1  # the offset whose time has been passed on
        self.add_message_input("async", self._note_message)
        self.request_input_buffers(_BUFFER_SAMPLES)

    def on_start(self) -> None:
        self._stamped = -1

    def on_stop(self) -> None:
        with self._front_end.inputs_lock:
            self._front_end.receiver.inputs.samples_ended = True
            self._front_end.inputs_lock.notify_all()

    def _note_message(self, message: Any) -> None:
        is_fault, time = read_transmit_fault(message)
        if is_fault:
            with self._front_end.inputs_lock:
                self._front_end.receiver.inputs.stream.report_underflow(time)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        front_end, first = self._front_end, self.nitems_read(0)
        with front_end.inputs_lock:
            held, stream = front_end.receiver.inputs, front_end.receiver.inputs.stream
            count = min(*map(len, inputs), front_end.wait_for_room(lambda: held.sample_room))
            if not front_end.running:
                return WORK_DONE
            tags = self.get_tags_in_range(0, first, first + count)
            for tag in sorted(tags, key=lambda tag: (tag.offset, not pmt.eq(tag.key, RX_RATE))):
                if pmt.eq(tag.key, RX_TIME) and tag.offset > first:
                    count = tag.offset - first  # the next call starts with it
                    break
                if pmt.eq(tag.key, RX_TIME) and self._stamped != first:
                    self._stamped = first
                    if time := read_time(tag.value):
                        stream.stamp(*time)
                    else:
                        self.warn("ignoring rx_time tags that are not (whole seconds, fraction)", "rx_time")
                elif pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value) and pmt.to_double(tag.value) > 0:
                    stream.sample_rate_hz = pmt.to_double(tag.value)  # the true one, not that asked for
            if stream.gap:
                count = 0
            for tag in tags:
                if tag.offset < first + count and pmt.eq(tag.key, INVALID_TAG):
                    stream.flag(stream.end + tag.offset - first, 1, pmt.write_string(tag.value))
            if count:
                held.add_samples(*(samples[:count] for samples in inputs))
            front_end.inputs_lock.notify_all()
        self.consume_each(count)
        return 0


class _SymbolSink(Block):
    def __init__(self, name: str, front_end: FrontEnd) -> None:
        super().__init__(name, [np.uint8], None)
        self._front_end = front_end

    def on_stop(self) -> None:
        with self._front_end.inputs_lock:
            self._front_end.receiver.inputs.symbols_ended = True
            self._front_end.inputs_lock.notify_all()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        front_end = self._front_end
        with front_end.inputs_lock:
            held = front_end.receiver.inputs
            room = front_end.wait_for_room(lambda: held.symbol_room // _SYMBOL_BATCH * _SYMBOL_BATCH)
            if not front_end.running:
                return WORK_DONE
            symbols = inputs[0][:room]
            held.add_symbols(symbols)
            front_end.inputs_lock.notify_all()
        self.consume(0, len(symbols))
        return 0
