"""A disconnected block is freed, but not while GNU Radio can still use it."""

import gc
import threading
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.base import Block
from report_tools import detections, feed_for_ever, wait_for_end


class Copy(Block):
    def __init__(self):
        super().__init__("copy", [np.uint8], [np.uint8])
        self.add_message_output("out")
        self.worked = threading.Event()

    def process(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        self.consume(0, count)
        self.worked.set()
        return count


def is_freed(block):
    gc.collect()
    return block() is None


def works(block):
    gc.collect()
    block().worked.clear()
    return block().worked.wait(20)


def buffers():
    gc.collect()
    return gr.buffer_ncurrently_allocated()


class Chain:
    """An endless flowgraph with a stock branch, and one through a block that nothing in Python refers to."""

    def __init__(self):
        self.top, self.source, self.sink = gr.top_block(), blocks.null_source(1), blocks.null_sink(1)
        self.top.connect(self.source, blocks.null_sink(1))
        self.add()

    def add(self):
        self.top.connect(self.source, block := Copy(), self.sink)
        self.block = weakref.ref(block)

    def remove(self):
        self.top.disconnect(self.source, self.block(), self.sink)


@pytest.fixture
def chain():
    chain = Chain()
    yield chain
    chain.top.stop()
    chain.top.wait()


REMOVALS = {
    "edges": Chain.remove,
    "block": lambda chain: chain.top.disconnect(chain.block()),
    "all": lambda chain: chain.top.disconnect_all(),
}


@pytest.mark.parametrize("removal", REMOVALS)
@pytest.mark.parametrize("has_run", [False, True])
def test_a_block_disconnected_from_an_idle_flowgraph_is_freed(chain, removal, has_run):
    if has_run:
        chain.top.start()
        chain.top.stop()
        chain.top.wait()
    assert not is_freed(chain.block)
    REMOVALS[removal](chain)
    assert is_freed(chain.block)


def test_a_block_lives_until_its_last_connection_goes(chain):
    debug = blocks.message_debug()
    chain.top.msg_connect(chain.block(), "out", debug, "store")
    chain.remove()
    assert not is_freed(chain.block)
    chain.top.msg_disconnect(chain.block(), pmt.intern("out"), debug, pmt.intern("store"))
    assert is_freed(chain.block)


def test_a_refused_disconnection_frees_nothing(chain):
    with pytest.raises(ValueError, match="not found"):
        chain.top.disconnect(chain.sink, chain.block())
    chain.top.start()
    assert works(chain.block)


@pytest.mark.parametrize("removal", REMOVALS)
def test_a_block_disconnected_without_a_lock_runs_until_the_flowgraph_has_ended(chain, removal):
    chain.top.start()
    REMOVALS[removal](chain)
    assert works(chain.block)
    chain.top.stop()
    assert not is_freed(chain.block)
    chain.top.wait()
    assert is_freed(chain.block)


@pytest.mark.parametrize("locks", [1, 2])
def test_a_block_disconnected_under_a_lock_goes_with_its_buffer_at_the_last_unlock(chain, locks):
    chain.top.start()
    before = buffers()
    for _ in range(locks):
        chain.top.lock()
    chain.remove()
    for _ in range(locks):
        assert not is_freed(chain.block)
        chain.top.unlock()
    assert is_freed(chain.block)
    assert buffers() == before - 1


def test_an_unlock_after_a_stop_frees_nothing_before_the_threads_have_ended(chain):
    chain.top.start()
    chain.top.lock()
    chain.remove()
    chain.top.stop()
    chain.top.unlock()
    assert not is_freed(chain.block)
    chain.top.wait()
    assert is_freed(chain.block)


def test_a_block_that_an_unlock_started_is_held_like_any_other(chain):
    chain.top.start()
    chain.top.lock()
    chain.remove()
    first = chain.block
    chain.add()
    chain.top.unlock()
    chain.remove()
    assert is_freed(first)
    assert works(chain.block)


@pytest.mark.parametrize("align", ["none", "leakage"])
def test_receivers_swapped_in_a_running_flowgraph_leave_no_buffers_behind(default_bank, align):
    top, sources = gr.top_block(), [blocks.null_source(8), blocks.null_source(1)]
    listeners, counts = [blocks.message_debug(), blocks.message_debug()], []

    def wire(receiver, streams, messages):
        for port, source in enumerate(sources):
            streams(source, (receiver, port))
        for listener in listeners:
            messages(receiver, "detections", listener, "store")
        return weakref.ref(receiver)

    receiver = wire(dfrc.radar_receiver(default_bank, 8, align=align), top.connect, top.msg_connect)
    top.start()
    try:
        for _ in range(3):
            top.lock()
            old = wire(receiver(), top.disconnect, top.msg_disconnect)
            receiver = wire(dfrc.radar_receiver(default_bank, 8, align=align), top.connect, top.msg_connect)
            top.unlock()
            assert is_freed(old)
            counts.append(buffers())
    finally:
        top.stop()
        top.wait()
    assert counts == counts[:1] * 3


def test_a_block_disconnected_inside_a_users_block_is_held_until_the_unlock(chain):
    signature = gr.io_signature(1, 1, 1)
    users, block = gr.hier_block2("users", signature, signature), Copy()
    users.connect(users, block, users)
    chain.top.connect(chain.source, users, blocks.null_sink(1))
    block = weakref.ref(block)
    chain.top.start()
    users.disconnect_all()
    assert works(block)
    chain.top.lock()
    users.connect(users, blocks.copy(1), users)
    chain.top.unlock()
    assert is_freed(block)


def test_a_users_block_that_runs_on_after_msg_disconnect_keeps_its_contents(chain):
    nothing, debug = gr.io_signature(0, 0, 0), blocks.message_debug()
    users, block = gr.hier_block2("users", nothing, nothing), Copy()
    users.message_port_register_hier_out("out")
    users.connect(blocks.null_source(1), block, blocks.null_sink(1))
    users.msg_connect(block, "out", users, "out")
    chain.top.msg_connect(users, "out", debug, "store")
    chain.top.msg_disconnect(users, "out", debug, "store")
    block = weakref.ref(block)
    del users
    assert not is_freed(block)
    chain.top.start()
    assert works(block)
    chain.top.stop()
    chain.top.wait()
    chain.top.disconnect_all()
    assert is_freed(block)


def test_a_block_keeps_the_streams_that_disconnect_leaves_it_after_a_message_connection(chain):
    debug = blocks.message_debug()
    chain.top.msg_connect(chain.block(), "out", debug, "store")
    chain.top.msg_disconnect(chain.block(), "out", debug, "store")
    chain.top.disconnect(chain.block())
    assert not is_freed(chain.block)
    chain.top.start()
    assert works(chain.block)


def test_a_block_keeps_the_messages_that_disconnect_all_leaves_it(default_bank):
    top = feed_for_ever(detections(0), tracker := dfrc.tracker(default_bank), "detections")
    tracker = weakref.ref(tracker)
    top.disconnect_all()
    assert not is_freed(tracker)


def test_a_block_that_fails_after_it_was_disconnected_still_stops_the_flowgraph(default_bank):
    top, strobe = gr.top_block(), blocks.message_strobe(pmt.PMT_NIL, 1000)
    top.msg_connect(strobe, "strobe", tracker := dfrc.tracker(default_bank), "detections")
    top.start()
    top.msg_disconnect(strobe, "strobe", tracker, "detections")
    tracker.fail(dfrc.InputError("failed"))
    wait_for_end(top)
