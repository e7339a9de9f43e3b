"""A setter acts as the same argument does, and a bad value leaves the block as it was."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr

HERTZ = {"sample_rate_hz": 2e6, "carrier_hz": 1e9}
SCENE = dfrc.Scene([dfrc.Target(90, 0.3), dfrc.Target(200, 0.08)], leakage_db=40)


def run(bank, receiver, reporter=None, graph=None):
    """The reports of four CPIs of the scene, with a tone."""
    graph, reports = graph or gr.top_block(), []
    (reporter or receiver).subscribe("detections", reports.append)
    symbols = blocks.vector_source_b(np.random.default_rng(1).integers(4, size=205).tolist())
    source, add = dfrc.waveform_source(bank), blocks.add_cc()
    graph.connect(symbols, source, dfrc.radar_channel(bank, SCENE), add, receiver)
    graph.connect(blocks.vector_source_c(np.exp(0.7j * np.arange(205 * bank.pri))), (add, 1))
    graph.connect((source, 1), (receiver, 1))
    graph.run()
    return [
        ("tones" in report, [round(d.get("velocity_mps", d["range_bin"]), 1) for d in report["detections"]])
        for report in reports
    ]


@pytest.mark.parametrize("align", ["none", "leakage"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pfa", 1e-3),
        ("clutter_band", 0.1),
        ("clutter_band_mps", 60),
        ("window", "hann"),
        ("cfar", "os"),
        ("train", 5),
        ("carrier_hz", 2e9),
        ("remove_tones", False),
    ],
)
def test_the_receivers_setters(default_bank, align, name, value):
    start = {"pfa": 1e-4, "clutter_band": 0.01, "align": align} | HERTZ
    changed = dfrc.radar_receiver(default_bank, **start)
    getattr(changed, f"set_{name}")(value)
    seen = run(default_bank, changed)
    assert seen == run(default_bank, dfrc.radar_receiver(default_bank, **start | {name: value}))
    assert seen != run(default_bank, dfrc.radar_receiver(default_bank, **start))


def test_the_separate_blocks_setters(default_bank):
    def reports(adjust, band, pfa):
        canceller = dfrc.clutter_canceller(default_bank, clutter_band=band, remove_tones=adjust)
        detector, graph = dfrc.cfar_detector(default_bank, pfa=pfa, clutter_band=band), gr.top_block()
        if adjust:
            canceller.set_clutter_band(0.1)
            canceller.set_remove_tones(False)
            detector.set_clutter_band(0.1)
            detector.set_pfa(1e-3)
        graph.connect(
            canceller, bank := dfrc.filter_bank(default_bank), dfrc.doppler_fft(default_bank), detector
        )
        graph.connect((canceller, 1), (bank, 1))
        return run(default_bank, canceller, detector, graph)

    assert reports(True, 0.01, 1e-9) == reports(False, 0.1, 1e-3) != reports(False, 0.01, 1e-9)


def test_a_bad_value_warns_and_changes_nothing(default_bank):
    receiver = dfrc.radar_receiver(default_bank)
    with pytest.warns(dfrc.DfrcWarning, match="pfa must be at most.*stays"):
        receiver.set_pfa(2)
    receiver.set_train(0)
    assert run(default_bank, receiver) == run(default_bank, dfrc.radar_receiver(default_bank))


def test_reports_leave_as_lines_of_json(default_bank):
    receiver, pdus, graph = dfrc.radar_receiver(default_bank, **HERTZ), dfrc.report_pdus(), gr.top_block()
    lines, reports = [], []
    pdus.subscribe("pdus", lambda pdu: lines.append(bytes(pmt.u8vector_elements(pmt.cdr(pdu)))))
    receiver.subscribe("detections", reports.append)
    graph.msg_connect(receiver, "detections", pdus, "reports")
    run(default_bank, receiver, graph=graph)
    assert len(lines) == 4
    assert list(map(json.loads, b"".join(lines).splitlines())) == reports
