"""What is known of the floor reaches the reports by every way through the blocks."""

import literal
import numpy as np
import pytest
from chance import most_events
from flawed_radio import DELAY, RATE_HZ, WALLS, WEAK, literal_radio
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.cli.flowgraph import run_flowgraph
from gnuradio.dfrc.dsp.processor import RadarProcessor

BAND, PFA, CPIS, JAMMED = 0.01, 1e-8, 6, 4


def scene(bank, offset_hz):
    """(samples, symbols) of a room and a hill six PRIs away, with a jammer in one CPI."""
    rng = np.random.default_rng(3)
    symbols = rng.integers(4, size=50 * CPIS)
    samples = literal_radio(rng, bank, symbols, [*WALLS, *WEAK, (3300, 0, 30)], 50, offset_hz)
    samples[int(DELAY) + JAMMED * 27_000 + 100 :][:26_800] += 10 * literal.noise(rng, 26_800)
    return samples, symbols


def run(samples, symbols, stages, tail=()):
    """The reports of the last block. Each of the ``stages`` takes samples and symbols."""
    graph, reports = gr.top_block(), []
    graph.connect(blocks.vector_source_c(samples), *stages, *tail)
    sender = blocks.vector_source_b(symbols.tolist())
    for stage in stages:
        graph.connect(sender, (stage, 1))
        sender = (stage, 1)
    [*stages, *tail][-1].subscribe("detections", reports.append)
    run_flowgraph(graph)
    return reports


def check(reports):
    assert ["interference" in report.get("warning", "") for report in reports] == [
        cpi == JAMMED for cpi in range(CPIS)
    ]
    assert reports[JAMMED]["floor_db"] == pytest.approx(20, abs=1)
    quiet = reports[1:JAMMED] + reports[JAMMED + 1 :]
    assert [report["floor_db"] for report in quiet] == pytest.approx([0] * len(quiet), abs=1)
    found, strays = np.transpose([literal.match(report["detections"], WEAK, 1.2) for report in quiet])
    assert set(found) == {len(WEAK)}
    assert strays.sum() <= most_events(PFA * 27_000 * CPIS)


@pytest.mark.parametrize("aligner_band", [0, BAND])
def test_through_an_aligner_a_canceller_and_the_separate_blocks(default_bank, aligner_band):
    bank, statuses = default_bank, []
    aligner = dfrc.pulse_aligner(bank, sample_rate_hz=RATE_HZ, clutter_band=aligner_band, reach=7)
    canceller = dfrc.clutter_canceller(bank, clutter_band=BAND)
    canceller.subscribe("status", statuses.append)
    tail = dfrc.doppler_fft(bank), dfrc.cfar_detector(bank, pfa=PFA, clutter_band=BAND)
    reports = run(*scene(bank, 70), [aligner, canceller, dfrc.filter_bank(bank)], tail)
    check(reports)
    assert reports[-1]["carrier_offset_hz"] == pytest.approx(70, abs=0.1)
    assert reports[-1]["image_db"] == pytest.approx(-45, abs=1)
    # What the aligner has cancelled in this band is not cancelled again.
    expected = [] if aligner_band else [("canceller", report["floor_db"]) for report in reports]
    assert [(status["source"], status["floor_db"]) for status in statuses] == expected


@pytest.mark.parametrize(("align", "source"), [("leakage", "aligner"), ("none", "canceller")])
def test_through_the_radar_receiver(default_bank, align, source):
    samples, symbols = scene(default_bank, 0)
    receiver, statuses = dfrc.radar_receiver(default_bank, 50, PFA, BAND, align=align, reach=7), []
    receiver.subscribe("status", statuses.append)
    reports = run(samples[int(DELAY) * (align == "none") :], symbols, [receiver])
    check(reports)
    assert [(s["source"], s["floor_db"]) for s in statuses] == [(source, r["floor_db"]) for r in reports]


def test_through_the_radar_processor(default_bank):
    samples, symbols = scene(default_bank, 0)
    frames = samples[int(DELAY) :][: 27_000 * CPIS].reshape(CPIS, -1)
    radar, reports = RadarProcessor(default_bank, pfa=PFA, clutter_band=BAND, reach=7), []
    for cpi in zip(frames, symbols.reshape(CPIS, -1), strict=True):
        reports.append({"detections": radar.process(*cpi)} | radar.health)
    check(reports)
