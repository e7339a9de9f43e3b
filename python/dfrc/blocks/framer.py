"""Framer: PDUs in, the symbols of whole packets out."""

import threading
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_int
from ..dsp.link.link_acquisition import SPAN_PULSES
from ..dsp.packet import reed_solomon
from ..dsp.packet.packets import MAX_PAYLOAD_BYTES, check_payload, encode_packet, idle_symbols, packet_symbols
from .base import WORK_DONE, Block

#: Tag on the last symbol of a stream. It ends a source that would otherwise go on with idle symbols.
END_TAG = pmt.intern("dfrc_end")

_FEED_TAG = pmt.intern("dfrc_feed")
# Idle symbols after the last packet in the queue, which push it through the far receiver.
_TAIL_SYMBOLS = 8
# A source with nothing to give sleeps until a message comes. No user's message is this object.
_WAKE = pmt.make_vector(0, pmt.PMT_NIL)


@dataclass(frozen=True)
class Feed:
    """What a Framer tells the block after it, through a tag that it sets before any symbol flows."""

    #: The stream will reach this length without another message: waiting for it makes a run repeatable.
    promised: int = 0
    #: Ends the Framer. GNU Radio tells a source that its reader has gone only once its buffer is full.
    release: Callable[[], None] = lambda: None


_feeds: "weakref.WeakValueDictionary[int, Feed]" = weakref.WeakValueDictionary()


def find_feed(reader: Block) -> Feed:
    """The feed on ``reader``'s input, or one that promises nothing. Call it before consuming."""
    start = reader.nitems_read(0)
    tags = reader.get_tags_in_range(0, start, start + 1, _FEED_TAG)
    return _feeds.get(pmt.to_uint64(tags[-1].value), Feed()) if tags else Feed()


class framer(Block):
    """Turn each message on ``pdus`` into one packet, with error correction if ``fec``.

    A message is a PDU of bytes or a string. At most ``queue_packets`` wait; others are dropped, with a
    warning and a message on ``status``. ``pmt.PMT_EOF`` does what `finish` does.
    """

    def __init__(self, bank: Bank, fec: bool = False, queue_packets: int = 256) -> None:
        check_bank(bank)
        self._num_symbols, self._fec = bank.num_symbols, bool(fec)
        self._limit = as_int("queue_packets", queue_packets, 1, 65536)
        longest = packet_symbols(MAX_PAYLOAD_BYTES, bank.num_symbols, self._fec)
        if fec:
            reed_solomon.codec()
        super().__init__("framer", None, [np.uint8])
        self._queue: deque[bytes] = deque()
        self._lock = threading.Lock()
        self._sent = self._dropped = 0
        self._finishing = False
        self._rng = np.random.default_rng(0)
        # Room for any packet in one call: a Waveform Source would put idle symbols into a gap.
        self.set_output_multiple(longest + _TAIL_SYMBOLS)
        self.add_message_input("pdus", self._take_message)
        self.add_message_output("status")

    def send(self, data: bytes | str) -> bool:
        """Queue one packet, from any thread. Return False if the queue is full and the packet was dropped."""
        queued = self._enqueue(data.encode() if isinstance(data, str) else bytes(memoryview(data)))
        self._wake()
        return queued

    def finish(self) -> None:
        """End the stream once every queued packet has been sent."""
        self._finishing = True
        self._wake()

    def _wake(self) -> None:
        if self.empty_p(pmt.intern("pdus")):
            self.insert_tail(pmt.intern("pdus"), _WAKE)

    def _take_message(self, message: Any) -> None:
        if pmt.is_eof_object(message):
            self._finishing = True
        elif not pmt.eq(message, _WAKE):
            self._enqueue(_payload(message))

    def _enqueue(self, payload: bytes) -> bool:
        check_payload(payload)
        if self._finishing:
            raise InputError("the stream is being finished, so nothing more can be sent")
        with self._lock:
            queued = len(self._queue) < self._limit
            if queued:
                self._queue.append(payload)
            else:
                self._dropped += 1
        if not queued:
            self.warn(f"the queue of {self._limit} packets is full: dropping new ones", once="full")
        if len(self._queue) == self._limit:
            self._report()
        return queued

    def _report(self) -> None:
        status = {
            "source": "framer",
            "queued_packets": len(self._queue),
            "full": len(self._queue) >= self._limit,
            "sent_packets": self._sent,
            "dropped_packets": self._dropped,
        }
        self.publish("status", status)

    def on_start(self) -> None:
        self._ended = False
        with self._lock:
            lengths = [packet_symbols(len(data), self._num_symbols, self._fec) for data in self._queue]
        count = sum(lengths) + (_TAIL_SYMBOLS if lengths else 0) + (SPAN_PULSES if self._finishing else 0)
        self._feed = Feed(self.nitems_written(0) + count, self._release)
        _feeds[id(self._feed)] = self._feed
        self.add_item_tag(0, self.nitems_written(0), _FEED_TAG, pmt.from_uint64(id(self._feed)))

    def _release(self) -> None:
        self._ended = True
        self._wake()

    def on_stop(self) -> None:
        if self._dropped:
            self.warn(f"{self._dropped} packets were dropped because the queue was full")
        if self._queue:
            self.warn(f"stopped with {len(self._queue)} packets still queued")

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        finishing = self._finishing  # read first: a packet queued before it was set must still go
        if self._ended:
            return WORK_DONE
        if self._queue:
            symbols = encode_packet(self._queue.popleft(), self._num_symbols, self._sent, self._fec)
            self._sent += 1
            self._report()
            if not self._queue:
                symbols = np.append(symbols, idle_symbols(_TAIL_SYMBOLS, self._num_symbols, self._rng))
        elif finishing:
            symbols = idle_symbols(SPAN_PULSES, self._num_symbols, self._rng)
            self.add_item_tag(0, self.nitems_written(0) + len(symbols) - 1, END_TAG, pmt.PMT_T)
            self._ended, self._finishing = True, False
        else:
            return 0
        outputs[0][: len(symbols)] = symbols
        return len(symbols)


def _payload(message: Any) -> bytes:
    body = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_u8vector(body):
        return bytes(pmt.u8vector_elements(body))
    if pmt.is_symbol(body):
        return pmt.serialize_str(body)[3:]  # past the type and length; symbol_to_string would insist on UTF-8
    raise InputError("a packet must be a PDU of bytes (u8vector) or a string")
