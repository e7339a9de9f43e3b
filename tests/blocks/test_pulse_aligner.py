from threading import Event

import literal
import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.messages import INVALID_TAG
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from raw_streams import Aligned, raw_stream

CPI = 50 * 540
TARGETS = [(40.0, 0.3), (200.3, -0.22)]
SCENE = dfrc.Scene([dfrc.Target(*target, 0) for target in TARGETS])


def closed_loop(bank, cpis, aligner_options=None, scene=SCENE, **radio):
    """(reports, statuses) of a transmitter that never stops, the radio model and the receiver."""
    graph, sender = gr.top_block(), dfrc.transmitter(bank)
    model, receiver = dfrc.radio_model(bank, scene, **radio), dfrc.radar_receiver(bank)
    aligner = dfrc.pulse_aligner(bank, **aligner_options or {})
    reports, statuses = [], []
    receiver.subscribe("detections", reports.append)
    aligner.subscribe("status", statuses.append)
    graph.connect(sender, model, aligner, blocks.head(gr.sizeof_gr_complex, cpis * CPI), receiver)
    graph.connect((sender, 1), (aligner, 1))
    graph.connect((aligner, 1), (receiver, 1))
    graph.msg_connect(model, "async_msgs", aligner, "async")
    run_flowgraph(graph, lambda: len(reports) == cpis)
    assert [report["cpi"] for report in reports] == list(range(cpis))
    for report in reports:
        assert literal.match(report["detections"], TARGETS, 0.5)[0] == 2 * report["valid"]
    return reports, statuses


def invalid(reports):
    return {report["cpi"]: report["reason"] for report in reports if not report["valid"]}


@pytest.mark.parametrize("timestamps", [True, False])
def test_each_fault_is_named_and_costs_one_cpi(default_bank, timestamps):
    faults = [
        ("overflow", CPI + 9000, 5000),
        ("underflow", 4 * CPI + 9000, 3000),
        ("slip", 7 * CPI + 9000, -1),
    ]
    reports, statuses = closed_loop(default_bank, 10, latency=1e5 + 0.5, faults=faults, timestamps=timestamps)
    reasons = invalid(reports)
    assert list(reasons) == [1, 4, 7]
    assert reasons[1] == ("overflow" if timestamps else "slip")
    assert statuses[-1]["delay_samples"] == pytest.approx(1e5 - 0.5 - 2000 * (not timestamps), abs=0.02)


def test_a_usrps_report_names_the_underflow(default_bank):
    reports, _ = closed_loop(default_bank, 4, faults=[("underflow", CPI + 9000, 3000)], timestamps=True)
    assert invalid(reports) == {1: "underflow"}


def test_an_overflow_of_many_cpis_keeps_the_count(default_bank):
    reports, _ = closed_loop(default_bank, 24, faults=[("overflow", CPI + 900, 20 * CPI)], timestamps=True)
    assert invalid(reports) == dict.fromkeys(range(1, 22), "overflow")


def test_a_fixed_delay_with_no_leakage_lives_on_the_radios_reports(default_bank, capfd):
    faults = [("overflow", CPI + 9000, 5000), ("underflow", 3 * CPI + 9000, 3000)]
    radio = {"latency": 88.5, "leakage_db": None, "timestamps": True, "sample_rate_hz": 1e7, "faults": faults}
    reports, _ = closed_loop(default_bank, 6, {"delay": 88.5}, **radio)
    assert invalid(reports) == {1: "overflow", 3: "underflow"}
    assert "unchecked" in capfd.readouterr().err


def test_the_loop_keeps_running_while_there_is_no_leakage(default_bank, capfd):
    reports, statuses = closed_loop(default_bank, 30, {"max_delay": CPI}, dfrc.Scene(), leakage_db=None)
    assert invalid(reports) == dict.fromkeys(range(30), "no leakage")
    assert not any(status["locked"] for status in statuses)
    assert capfd.readouterr().err.count("no leakage from the transmitter") == 1


@pytest.mark.parametrize("with_symbols", [True, False])
def test_the_block_delivers_the_last_cpi_passes_on_tags_and_restarts(default_bank, with_symbols):
    rng = np.random.default_rng(5)
    symbols = rng.integers(4, size=200)
    stream = raw_stream(rng, default_bank, symbols, 1234.4)
    tag = gr.python_to_tag((1234 + CPI + 5000, INVALID_TAG, pmt.intern("a gap"), pmt.PMT_F))
    graph, aligner = gr.top_block(), dfrc.pulse_aligner(default_bank, 5e1, with_symbols=with_symbols)
    sources = [blocks.vector_source_c(stream, tags=[tag]), blocks.vector_source_b(symbols.tolist())]
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_b()]
    for port in range(1 + with_symbols):
        graph.connect(sources[port], (aligner, port))
    for port, sink in enumerate(sinks):
        graph.connect((aligner, port), sink)
    expected = Aligned(default_bank, stream, symbols).cpis
    for _ in range(2):
        graph.run(3000)
        frames = np.reshape(sinks[0].data(), (4, 50, 540))
        tags = sinks[0].tags()
        keys = ["dfrc_health", "dfrc_invalid", "dfrc_health", "dfrc_health"]
        assert [(tag.offset, str(tag.key)) for tag in tags] == [(n * CPI, key) for n, key in enumerate(keys)]
        assert str(tags[1].value) == "a gap"
        assert not frames[1].any()
        np.testing.assert_allclose(frames[[0, 3]], [expected[0].frames, expected[3].frames], atol=0.5)
        assert list(sinks[1].data()[100:]) == list(symbols[100:])
        for source, sink in zip(sources, sinks, strict=True):
            source.rewind()
            sink.reset()


@pytest.mark.parametrize("length", [0, 100])
def test_a_stream_too_short_to_hold_anything_ends(default_bank, length):
    graph, aligner, sink = gr.top_block(), dfrc.pulse_aligner(default_bank), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c([1] * length), aligner, sink)
    graph.connect(blocks.vector_source_b([0, 1], True), (aligner, 1))
    graph.connect((aligner, 1), blocks.null_sink(1))
    graph.run()
    assert len(sink.data()) == 0


def test_a_symbol_out_of_range_ends_the_run_with_its_cause(default_bank):
    graph, aligner = gr.top_block(), dfrc.pulse_aligner(default_bank)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), aligner, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect(blocks.vector_source_b([0, 9], True), (aligner, 1))
    graph.connect((aligner, 1), blocks.null_sink(1))
    with pytest.raises(dfrc.InputError, match="symbol 9 at pulse 1"):
        run_flowgraph(graph)


def test_a_slow_status_callback_does_not_hold_up_the_radios_samples(default_bank):
    """The callback waits until the aligner has taken samples that come only after it was called."""
    symbols = np.random.default_rng(6).integers(4, size=200)
    stream, called, taken = raw_stream(np.random.default_rng(6), default_bank, symbols, 100), Event(), Event()
    waits = []

    class radio(gr.sync_block):
        def work(self, inputs, outputs):
            done = self.nitems_written(0)
            if done == 2 * CPI:
                called.wait(60)
            samples = stream[done : 2 * CPI if done < 2 * CPI else None][: len(outputs[0])]
            outputs[0][: len(samples)] = samples
            return len(samples) or -1

    def on_status(status):
        called.set()
        waits.append(taken.wait(60))

    graph, aligner, source = (
        gr.top_block(),
        dfrc.pulse_aligner(default_bank),
        radio("radio", None, [np.complex64]),
    )
    aligner.subscribe("status", on_status)
    graph.connect(source, aligner, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect(blocks.vector_source_b(symbols.tolist()), (aligner, 1))
    graph.connect((aligner, 1), blocks.null_sink(1))
    run_flowgraph(graph, lambda: taken.set() if aligner._receiver.inputs.stream.end == len(stream) else None)
    assert waits == [True] * 4


def test_the_cpis_before_an_error_are_all_reported(default_bank, monkeypatch):
    rng, reports, failed, cancel = np.random.default_rng(7), [], Event(), dfrc.dsp.Receiver.cancel

    def fail_at_the_fourth(receiver, cpi):
        if cpi.number == 3:
            failed.set()
            raise dfrc.InputError("at the fourth")
        return cancel(receiver, cpi)

    monkeypatch.setattr(dfrc.dsp.Receiver, "cancel", fail_at_the_fourth)
    graph, receiver = gr.top_block(), dfrc.radar_receiver(default_bank, align="leakage", with_symbols=False)
    receiver.subscribe("detections", lambda report: failed.wait(60) and reports.append(report["cpi"]))
    graph.connect(
        blocks.vector_source_c(raw_stream(rng, default_bank, rng.integers(4, size=250), 9)), receiver
    )
    with pytest.raises(dfrc.InputError, match="at the fourth"):
        run_flowgraph(graph)
    assert reports == [0, 1, 2]
