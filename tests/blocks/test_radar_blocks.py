import gc
import weakref
from pathlib import Path

import literal
import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.frames import _CALL_SAMPLES
from gnuradio.dfrc.blocks.messages import INVALID_TAG
from gnuradio.dfrc.dsp.processor import RadarProcessor
from scipy.signal.windows import chebwin

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")

CPI = 50 * 540


@pytest.fixture(scope="module")
def stream(default_bank):
    """Five CPIs of the paper's moving scene, as (samples, symbols)."""
    rng = np.random.default_rng(0)
    frames, symbols = zip(*(literal.paper_cpi(rng, default_bank, 70, False) for _ in range(5)), strict=True)
    return np.ravel(frames).astype(np.complex64), np.ravel(symbols)


def feed(graph, block, samples, symbols, chunk=0, tags=()):
    """Connect both inputs, with at most ``chunk`` samples and a few symbols at a time."""
    sources = blocks.vector_source_c(samples, False, 1, tags), blocks.vector_source_b(list(map(int, symbols)))
    for port, (source, most) in enumerate(zip(sources, (chunk, 7), strict=True)):
        if chunk:
            source.set_max_noutput_items(most)
        graph.connect(source, (block, port))
    return sources


def separate_blocks(graph, bank, **options):
    canceller, filters = dfrc.clutter_canceller(bank, 50, 0.1), dfrc.filter_bank(bank)
    detector = dfrc.cfar_detector(bank, clutter_band=0.1, **options)
    graph.connect(canceller, filters, dfrc.doppler_fft(bank), detector)
    graph.connect((canceller, 1), (filters, 1))
    return canceller, detector


def one_block(graph, bank, **options):
    receiver = dfrc.radar_receiver(bank, clutter_band=0.1, **options)
    return receiver, receiver


def reports(build, bank, samples, symbols, chunk=0, tags=(), **options):
    graph, sink = gr.top_block(), blocks.message_debug()
    first, last = build(graph, bank, **options)
    feed(graph, first, samples, symbols, chunk, tags)
    graph.msg_connect(last, "detections", sink, "store")
    graph.run()
    return [pmt.to_python(sink.get_message(i)) for i in range(sink.num_messages())]


chains = pytest.mark.parametrize("build", [separate_blocks, one_block])


@chains
@pytest.mark.parametrize("chunk", [0, 997])
def test_blocks_give_the_mathematics_detections_for_any_buffering(default_bank, stream, build, chunk):
    messages = reports(build, default_bank, *stream, chunk, sample_rate_hz=1e6, carrier_hz=3e9)
    radar = RadarProcessor(default_bank, clutter_band=0.1)
    assert [(m["cpi"], m["valid"]) for m in messages] == [(n, True) for n in range(5)]
    for message, frames, symbols in zip(messages, *(np.split(part, 5) for part in stream), strict=True):
        found = message["detections"]
        assert literal.match(found, literal.PAPER_TARGETS)[0] == 6
        values = [(d["range_bin"], d["doppler"], d["snr_db"]) for d in found]
        np.testing.assert_allclose(values, radar.process(frames, symbols), atol=0.02)
        assert found[0]["range_m"] == pytest.approx(found[0]["range_bin"] * 149.896, rel=1e-4)
        assert found[0]["velocity_mps"] == pytest.approx(found[0]["doppler"] * 92.528, rel=1e-4)


@pytest.mark.parametrize(("name", "chunk"), [("shaped", 0), ("linear", 333)])
def test_power_maps_agree_with_a_literal_reference(default_bank, name, chunk):
    bank, rng = default_bank.with_filter(name), np.random.default_rng(1)
    frames, symbols = literal.noise(rng, (48, 540)), rng.integers(4, size=48)
    graph, filters, sink = gr.top_block(), dfrc.filter_bank(bank), blocks.vector_sink_f()
    feed(graph, filters, frames.ravel(), symbols, chunk)
    graph.connect(filters, dfrc.doppler_fft(bank, 16.0, padding=2, output="power"), sink)
    graph.run()
    cpis = np.split(literal.profiles(bank, frames, symbols), 3)
    expected = np.abs([literal.doppler_map(bank, cpi, chebwin(16, 100), 2) for cpi in cpis]).ravel() ** 2
    assert np.abs(sink.data() - expected).max() < 1e-5 * expected.max()


@chains
def test_nan_and_tagged_samples_invalidate_their_own_cpi_only(default_bank, stream, build):
    samples = stream[0].copy()
    samples[2 * CPI - 1] = np.nan
    tag = gr.python_to_tag(
        {"offset": 3 * CPI, "key": INVALID_TAG, "value": pmt.intern("overflow"), "srcid": pmt.PMT_F}
    )
    messages = reports(build, default_bank, samples, stream[1], tags=[tag])
    assert [m.get("reason") for m in messages] == [None, "NaN or infinite samples", None, "overflow", None]
    assert [literal.match(m["detections"], literal.PAPER_TARGETS)[0] for m in messages] == [6, 0, 6, 0, 6]


@chains
def test_it_says_what_it_leaves_out(default_bank, stream, build, capfd):
    assert len(reports(build, default_bank, stream[0][:-100], stream[1])) == 4
    assert "incomplete last CPI" in capfd.readouterr().err
    assert len(reports(build, default_bank, stream[0], stream[1][:120])) == 2
    assert "symbols ended before the samples" in capfd.readouterr().err


def test_a_last_cpi_waits_for_late_symbols(default_bank, stream):
    graph, receiver, found = gr.top_block(), dfrc.radar_receiver(default_bank), []
    receiver.subscribe("detections", found.append)
    graph.connect(blocks.vector_source_c(stream[0][:CPI]), receiver)
    late = blocks.vector_source_b([0] * 3_000_000 + stream[1][:50].tolist())
    graph.connect(late, blocks.skiphead(1, 3_000_000), (receiver, 1))
    graph.run()
    assert len(found) == 1


@chains
def test_a_bad_symbol_ends_an_endless_flowgraph_with_its_cause(default_bank, build, capfd):
    graph = gr.top_block()
    first, _ = build(graph, default_bank)
    graph.connect(blocks.null_source(8), first)
    graph.connect(blocks.vector_source_b([0] * 77 + [9], True), (first, 1))
    graph.run()
    assert "symbol 9 at pulse 77 is out of range" in capfd.readouterr().err


def test_the_detector_refuses_maps_made_with_other_settings(default_bank, stream, capfd):
    assert reports(separate_blocks, default_bank, *stream, window="hann") == []
    assert "but this detector expects" in capfd.readouterr().err


def test_filters_change_only_between_cpis(default_bank, stream):
    matched, graph, sink = default_bank.with_filter("matched"), gr.top_block(), blocks.vector_sink_f()
    receiver = dfrc.radar_receiver(matched, maps=True)
    receiver.subscribe("detections", lambda report: receiver.set_bank(default_bank))
    cpis = _CALL_SAMPLES // CPI + 2  # more than one call takes
    feed(graph, receiver, np.tile(stream[0][:CPI], cpis), np.tile(stream[1][:50], cpis))
    graph.connect(receiver, sink)
    graph.run()
    expected = [
        np.abs(RadarProcessor(bank).range_doppler(stream[0][:CPI], stream[1][:50])).ravel() ** 2
        for bank in (matched, default_bank)
    ]
    used = [
        [np.allclose(m, e, 0, 1e-4 * e.max()) for e in expected].index(True)
        for m in np.reshape(sink.data(), (cpis, -1))
    ]
    assert used == sorted(used)
    assert (used[0], used[-1]) == (0, 1)
    with pytest.raises(dfrc.InputError, match="not its waveforms"):
        receiver.set_bank(dfrc.design(alphabet="random"))


@chains
def test_a_flowgraph_restarts_cleanly(default_bank, stream, build):
    graph, found = gr.top_block(), []
    first, last = build(graph, default_bank)
    last.subscribe("detections", found.append)
    sources = feed(graph, first, stream[0][: 2 * CPI + 999], stream[1])
    for _ in range(3):
        graph.run()
        for source in sources:
            source.rewind()
    assert [(m["cpi"], literal.match(m["detections"], literal.PAPER_TARGETS)[0]) for m in found] == [
        (0, 6),
        (1, 6),
    ] * 3


def test_a_block_lives_as_long_as_its_flowgraph_and_no_longer(default_bank):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    block = dfrc.doppler_fft(default_bank, 8)
    graph.connect(blocks.vector_source_c(np.ones(8 * 540)), block, sink)
    block = weakref.ref(block)
    gc.collect()
    graph.run()
    assert len(sink.data()) == 8 * 540
    del graph
    gc.collect()
    assert block() is None


def test_finished_flowgraphs_give_their_buffers_back(default_bank, stream):
    def mapped_buffers():
        gc.collect()
        return sum("(deleted)" in line for line in Path("/proc/self/maps").read_text().splitlines())

    counts = []
    for _ in range(3):
        reports(one_block, default_bank, stream[0][:CPI], stream[1][:50])
        counts.append(mapped_buffers())
    assert counts[2] <= counts[0]
