import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, dfrc, gr, pdu
from gnuradio.dfrc.dsp.link.symbol_detection import SymbolDetector
from gnuradio.dfrc.dsp.packet.deframing import Deframer
from gnuradio.dfrc.dsp.packet.packets import SYNC_WORD, encode_packet, idle_symbols
from link_tools import count_errors, hard_link, noise, noise_voltage, pulse_train, quick_bank, random_symbols


def as_pdu(data):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), list(data)))


def post(block, message):
    block.to_basic_block()._post(pmt.intern("pdus"), message)


def stored(debug):
    return [debug.get_message(index) for index in range(debug.num_messages())]


def collect(block, port):
    values = []
    block.subscribe(port, values.append)
    return values


def stock_link(bank):
    return channels.channel_model(noise_voltage(bank, 18), 0.025, 1 + 50e-6, [0] * 77 + [1, 0, 0, 0, 0, 0.4j])


@pytest.mark.parametrize("buffer_pulses", [1, 100])
def test_waveform_source_sends_each_symbols_waveform(buffer_pulses):
    bank = quick_bank()
    sent = random_symbols(bank, 300)
    graph, source = gr.top_block(), dfrc.waveform_source(bank, amplitude=9)
    samples, symbols = blocks.vector_sink_c(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(sent), source, samples)
    graph.connect((source, 1), symbols)
    source.set_amplitude(0.5)
    graph.run(buffer_pulses * bank.pri)
    assert symbols.data() == sent.tolist()
    assert np.allclose(samples.data(), 0.5 * pulse_train(bank, sent), atol=1e-6)


def test_a_symbol_out_of_range_ends_the_flowgraph():
    graph, source = gr.top_block(), dfrc.waveform_source(quick_bank())
    graph.connect(blocks.vector_source_b([0, 1, 4]), source, blocks.null_sink(gr.sizeof_gr_complex))
    graph.run()
    assert "symbol 4 at pulse 2" in str(source.error)


def test_with_nothing_to_send_the_pulses_go_on_from_the_seed():
    graph, transmitter, symbols = (
        gr.top_block(),
        dfrc.transmitter(quick_bank(), seed=3),
        blocks.vector_sink_b(),
    )
    graph.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 500 * 540), blocks.null_sink(8))
    graph.connect((transmitter, 1), symbols)
    graph.run()
    assert symbols.data()[:500] == idle_symbols(500, 4, seed=3).tolist()


def test_a_head_block_ends_a_framer_that_has_nothing_to_send():
    bank, graph, sink = quick_bank(), gr.top_block(), blocks.vector_sink_c()
    chain = dfrc.framer(bank), dfrc.waveform_source(bank, idle=True)
    graph.connect(*chain, blocks.head(gr.sizeof_gr_complex, 1000), sink)
    graph.run()
    assert len(sink.data()) == 1000


def test_packets_queued_before_the_start_go_first():
    graph, transmitter, symbols = gr.top_block(), dfrc.transmitter(quick_bank()), blocks.vector_sink_b()
    transmitter.send(bytes(4000))
    graph.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 500 * 540), blocks.null_sink(8))
    graph.connect((transmitter, 1), symbols)
    graph.run()
    assert symbols.data()[:500] == encode_packet(bytes(4000), 4)[:500].tolist()


class GatedSink(gr.sync_block):
    """Takes samples as a radio would, and stalls once after ``count`` of them."""

    def __init__(self, count):
        super().__init__("gated_sink", [np.complex64], None)
        self.count, self.stalled, self.go_on = count, threading.Event(), threading.Event()

    def work(self, inputs, outputs):
        left = self.count - self.nitems_read(0)
        if left == 0:
            self.stalled.set()
            self.go_on.wait(60)
        return min(left, len(inputs[0])) if left > 0 else len(inputs[0])


@pytest.mark.parametrize("rate", [0, 2e6])
def test_new_data_waits_behind_no_more_idle_symbols_than_the_radio_needs(rate):
    bank = quick_bank(256)
    graph, symbols = gr.top_block(), blocks.vector_sink_b()
    transmitter = dfrc.transmitter(bank, sample_rate_hz=rate)
    radio, framed = GatedSink(1000 * bank.pri), threading.Event()
    transmitter.subscribe("status", lambda status: status["sent_packets"] == 2 and framed.set())
    graph.connect(transmitter, radio)
    graph.connect((transmitter, 1), symbols)
    graph.start()
    assert radio.stalled.wait(60)
    transmitter.send("now")
    transmitter.send("the first is in the stream once this is framed")
    assert framed.wait(60)
    transmitter.finish()
    radio.go_on.set()
    graph.wait()
    assert 1000 <= bytes(symbols.data()).index(SYNC_WORD) < 1040 + 0.3 * rate / bank.pri


def test_idle_symbols_never_split_a_packet():
    bank = quick_bank(2, 13, 1)
    payloads = [bytes([index]) * size for index, size in enumerate([4096, 3, 4096, 4096, 1000, 0])]
    graph, transmitter, symbols = gr.top_block(), dfrc.transmitter(bank, fec=True), blocks.vector_sink_b()
    graph.connect(transmitter, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect((transmitter, 1), symbols)
    graph.start()
    assert all(transmitter.send(payload) for payload in payloads)
    transmitter.finish()
    graph.wait()
    packets = Deframer(2).process_symbols(np.array(symbols.data()))
    assert packets == [(payload, index, 0) for index, payload in enumerate(payloads)]


def test_the_framer_takes_pdus_and_text_and_refuses_the_rest(capfd):
    bank = quick_bank(8)
    graph, framer, deframer = gr.top_block(), dfrc.framer(bank), dfrc.deframer(bank)
    packets = collect(deframer, "pdus")
    graph.connect(framer, deframer)
    pair = pmt.cons(pmt.intern("text"), pmt.intern("pair"))
    for message in (as_pdu(b"\0\xff"), pmt.from_long(3), pmt.intern("héllo"), as_pdu(bytes(5000)), pair):
        post(framer, message)
    post(framer, pmt.PMT_EOF)
    graph.run()
    assert [packet.payload for packet in packets] == [b"\0\xff", "héllo".encode(), b"pair"]
    warnings = capfd.readouterr().err
    assert "PDU of bytes" in warnings
    assert "at most 4096 bytes" in warnings


def test_a_full_queue_says_so(capfd):
    framer = dfrc.framer(quick_bank(), queue_packets=2e0)
    statuses = collect(framer, "status")
    assert [framer.send(text) for text in "abcd"] == [True, True, False, False]
    assert (statuses[-1]["full"], statuses[-1]["dropped_packets"]) == (True, 2)
    assert "is full" in capfd.readouterr().err
    framer.finish()
    graph = gr.top_block()
    graph.connect(framer, blocks.null_sink(gr.sizeof_char))
    graph.run()
    assert (statuses[-1]["full"], statuses[-1]["sent_packets"]) == (False, 2)


def test_stock_pdu_blocks_feed_both_ends_and_the_flowgraph_ends(default_bank):
    data = np.random.default_rng(0).integers(0, 256, 150).tolist()
    graph, to_pdus = gr.top_block(), pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    transmitter, receiver = dfrc.transmitter(default_bank, idle=False), dfrc.data_receiver(default_bank)
    debug = blocks.message_debug()
    graph.connect(blocks.vector_source_b(data), blocks.stream_to_tagged_stream(1, 1, 50, "len"), to_pdus)
    graph.msg_connect(to_pdus, "pdus", transmitter, "pdus")
    graph.connect(transmitter, stock_link(default_bank), receiver)
    graph.msg_connect(receiver, "pdus", debug, "store")
    graph.msg_connect(receiver, "status", debug, "store")
    graph.run()
    pdus = [message for message in stored(debug) if pmt.is_u8vector(pmt.cdr(message))]
    assert [byte for message in pdus for byte in pmt.u8vector_elements(pmt.cdr(message))] == data
    assert pmt.to_python(pmt.car(pdus[2])) == {"sequence": 2, "corrected_bytes": 0}
    statuses = [pmt.to_python(message) for message in stored(debug) if not pmt.is_u8vector(pmt.cdr(message))]
    assert {status["source"] for status in statuses} == {"link", "deframer"}


@pytest.mark.parametrize("rule", ["matched", "bank"])
def test_text_crosses_the_stock_channel_and_again_after_a_restart(default_bank, rule):
    graph, transmitter = gr.top_block(), dfrc.transmitter(default_bank, fec=True)
    receiver = dfrc.data_receiver(default_bank, rule, sample_rate_hz=1e6)
    packets, statuses = collect(receiver, "pdus"), collect(receiver, "status")
    graph.connect(transmitter, stock_link(default_bank), receiver)
    for text in ("first run", "second run"):
        transmitter.send(text)
        transmitter.finish()
        graph.run()
    assert [packet.payload for packet in packets] == [b"first run", b"second run"]
    link = next(status for status in statuses if status.get("locked"))
    assert link["carrier_offset_hz"] == pytest.approx(25e3, abs=500)


@pytest.mark.parametrize("num_symbols", [4, 6])
def test_symbol_detector_block_equals_its_mathematics(num_symbols):
    bank = quick_bank(num_symbols)
    samples = pulse_train(bank, random_symbols(bank, 400)) + noise(400 * bank.pri, noise_voltage(bank, 10))
    graph, detector = gr.top_block(), dfrc.symbol_detector(bank)
    symbols, soft = blocks.vector_sink_b(), blocks.vector_sink_f()
    graph.connect(blocks.vector_source_c(samples), detector, symbols)
    graph.connect((detector, 1), soft)
    graph.run(1000)
    expected = SymbolDetector(bank).process(samples.reshape(400, -1))
    assert symbols.data() == expected[0].tolist()
    assert soft.data() == pytest.approx(expected[1].ravel(), abs=0.01)


def test_synchroniser_feeds_the_symbol_detector_to_the_last_pulse(default_bank):
    sent = random_symbols(default_bank, 400)
    graph, symbols = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_c(hard_link(default_bank, pulse_train(default_bank, sent)))
    graph.connect(source, dfrc.synchroniser(default_bank), dfrc.symbol_detector(default_bank), symbols)
    graph.run()
    assert count_errors(sent, np.array(symbols.data())) == 0


@pytest.mark.parametrize("block", ["framer", "deframer", "transmitter", "data_receiver"])
def test_packets_need_a_power_of_two(block):
    with pytest.raises(dfrc.InputError, match="not 6"):
        getattr(dfrc, block)(quick_bank(6))
