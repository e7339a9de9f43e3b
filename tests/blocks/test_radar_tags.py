"""What the radar blocks tell each other in tags: the symbols of each map, and which CPIs are invalid."""

import literal
import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.messages import INVALID_TAG
from raw_streams import floor_db, raw_stream

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")

CPI = 50 * 540


def fed(block, frames, symbols, invalid_cpis=()):
    """A flowgraph with both inputs of ``block`` connected."""
    tags = [gr.python_to_tag((n * CPI, INVALID_TAG, pmt.intern("overflow"), pmt.PMT_F)) for n in invalid_cpis]
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(frames.ravel(), False, 1, tags), block)
    graph.connect(blocks.vector_source_b(symbols.tolist()), (block, 1))
    return graph


@pytest.mark.parametrize(("padding", "frames_a_call"), [(1, 7), (2, 1000)])
def test_the_symbols_reach_the_detector_so_that_rsm_hides_nothing(default_bank, padding, frames_a_call):
    """Without its CPI's symbols the detector can only mask the strong target's RSM, and the weak one."""
    rng, reports = np.random.default_rng(0), []
    symbols, targets = rng.integers(4, size=400), [(200.3, 0.4, 100), (210, -0.2, 0.4)]
    frames = literal.echoes(default_bank, symbols, targets) + literal.noise(rng, (400, 540))
    filters = dfrc.filter_bank(default_bank)
    filters.set_max_noutput_items(frames_a_call * 540)
    detector = dfrc.cfar_detector(default_bank, pfa=1e-12, padding=padding)
    detector.subscribe("detections", reports.append)
    graph = fed(filters, frames, symbols)
    graph.connect(filters, dfrc.doppler_fft(default_bank, padding=padding), detector)
    graph.run()
    assert [literal.match(report["detections"], targets) for report in reports] == [(2, 0)] * 8


def test_an_invalid_map_is_tagged_on_its_first_cell(default_bank):
    receiver, sink = dfrc.radar_receiver(default_bank, padding=2, maps=True), blocks.vector_sink_f()
    graph = fed(receiver, np.zeros(8 * CPI, np.complex64), np.zeros(400, int), invalid_cpis=range(1, 8, 2))
    graph.connect(receiver, sink)
    graph.run()
    offsets = [tag.offset for tag in sink.tags() if pmt.eq(tag.key, INVALID_TAG)]
    assert offsets == [2 * CPI * n for n in range(1, 8, 2)]


def test_the_canceller_does_not_carry_symbols_over_an_invalid_cpi(default_bank):
    """Distant clutter from the wrong earlier pulses would spoil the fit of the CPI that follows."""
    rng = np.random.default_rng(1)
    symbols = rng.integers(4, size=150)
    symbols[48:50], symbols[98:100] = (0, 1), (2, 3)
    frames = literal.still_clutter(rng, default_bank, symbols, 60, 950) + literal.noise(rng, (150, 540))
    frames += literal.moving_clutter(rng, default_bank, symbols, 70, 0.1, tones=20)
    canceller, sink = dfrc.clutter_canceller(default_bank, 50, 0.1), blocks.vector_sink_c()
    symbols[50:100] = 0  # as an aligner that decodes them gives for an invalid CPI
    graph = fed(canceller, frames, symbols, invalid_cpis=[1])
    graph.connect(canceller, sink)
    graph.connect((canceller, 1), blocks.null_sink(1))
    graph.run()
    valid = ["dfrc_cancelled", "dfrc_health"]
    keys = [sorted(str(tag.key) for tag in sink.tags() if tag.offset == n * CPI) for n in range(3)]
    assert keys == [valid, ["dfrc_invalid"], valid]
    last = np.reshape(sink.data(), (150, 540))[100:]
    assert floor_db(default_bank, [(last, symbols[100:])]) < 1.5


def test_behind_the_aligner_too_each_map_has_its_place_and_its_tags(default_bank):
    rng = np.random.default_rng(2)
    symbols = rng.integers(4, size=300)
    samples = raw_stream(rng, default_bank, symbols, 0, targets=[(40, 0.3, 3)])
    receiver, sink = dfrc.radar_receiver(default_bank, align="leakage", maps=True), blocks.vector_sink_f()
    graph = fed(receiver, samples, symbols, invalid_cpis=[2, 5])
    graph.connect(receiver, sink)
    graph.run()
    tags = [(tag.offset, str(tag.key)) for tag in sink.tags()]
    assert tags == [(0, "dfrc_map_shape"), (2 * CPI, "dfrc_invalid"), (5 * CPI, "dfrc_invalid")]
    peak = 40 * 540 + 40
    assert list(np.reshape(sink.data(), (6, CPI)).argmax(axis=1)) == [peak, peak, 0, peak, peak, 0]
