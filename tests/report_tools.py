"""Detections messages for tests, and a source that sends them."""

import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.dfrc.blocks.base import Block
from gnuradio.dfrc.blocks.messages import to_message

HEALTH_KEYS = ("floor_db", "near_floor_db", "image_db", "carrier_offset", "carrier_offset_hz")


def detections(cpi, *targets, reason=None):
    entries = [{"range_bin": float(r), "doppler": float(d), "snr_db": 30.0} for r, d in targets]
    return {"cpi": cpi, "valid": reason is None, "detections": entries} | (
        {"reason": reason} if reason else {}
    )


def either_way(report, *which, **keys):
    """The report, with these of its detections of unknown direction, and with ``keys`` in all of them."""
    entries = [entry | keys for entry in report["detections"]]
    for index in which:
        entries[index]["direction_known"] = False
    return report | {"detections": entries}


class message_source(Block):
    """Publishes the next of ``messages`` on "out" for each input item, and so ends with its stream."""

    def __init__(self, messages):
        super().__init__("message_source", [np.uint8], None)
        self._messages = messages
        self.add_message_output("out")

    def process(self, inputs, outputs):
        for message in self._messages[self.nitems_read(0) :][: len(inputs[0])]:
            self.publish("out", message)
        self.consume(0, len(inputs[0]))
        return 0


def feed(messages, block, port, top=None):
    """A flowgraph that sends ``messages`` to a port of ``block``, and then ends."""
    top = top or gr.top_block()
    source = message_source([pmt.PMT_NIL if message is None else message for message in messages])
    top.connect(blocks.vector_source_b([0] * len(messages)), source)
    top.msg_connect(source, "out", block, port)
    return top


def feed_for_ever(message, block, port):
    """A flowgraph that sends ``message`` to a port of ``block`` until it is stopped."""
    top = gr.top_block()
    top.msg_connect(blocks.message_strobe(to_message(message), 1), "strobe", block, port)
    return top


def wait_for_end(top, meanwhile=lambda: None):
    """Wait for a started flowgraph, and fail if it does not end by itself."""
    waiter, deadline = threading.Thread(target=top.wait), time.monotonic() + 20
    waiter.start()
    while waiter.is_alive() and time.monotonic() < deadline:
        meanwhile()
        waiter.join(0.01)
    ended = not waiter.is_alive()
    top.stop()
    waiter.join()
    assert ended, "the flowgraph went on running"
