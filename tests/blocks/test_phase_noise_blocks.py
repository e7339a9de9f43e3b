"""The blocks behind a radio with two synthesisers."""

import literal
import numpy as np
import pytest
from gated_run import PULSES, WATCHED, Run
from gnuradio import blocks, dfrc, gr
from report_tools import wait_for_end

RADIO = {"phase_noise_deg": 0.57, "phase_noise_hz": 1e5, "sample_rate_hz": 2e6, "leakage_db": 55}
#: (range bin, Doppler, dB a sample). Only the first is too near to show its direction.
NEAR = [(0.1, 0.2, -6), (5, -0.33, -6), (40, 0.42, -6)]
SCENE = dfrc.Scene([dfrc.Target(*target) for target in NEAR])


def radar(bank, kind, **options):
    """(a flowgraph, its Waveform Source with no input yet, the block that cancels, the one that detects)"""
    graph, source = gr.top_block(), dfrc.waveform_source(bank)
    radio = dfrc.radio_model(bank, SCENE, preset="ordinary", latency=100, **RADIO)
    if kind == "radar_receiver":
        first = last = dfrc.radar_receiver(bank, PULSES, pfa=1e-9, align="leakage", **options)
    else:
        first, filters = dfrc.pulse_aligner(bank, PULSES, **options), dfrc.filter_bank(bank)
        last = dfrc.cfar_detector(bank, PULSES, pfa=1e-9)
        graph.connect(first, filters, dfrc.doppler_fft(bank, PULSES, output="complex"), last)
        graph.connect((first, 1), (filters, 1))
    graph.connect(source, radio, first)
    graph.connect((source, 1), (first, 1))
    return graph, source, first, last


def test_the_separate_blocks_report_each_near_target_once_and_flag_the_nearest(default_bank):
    (graph, source, _, detector), reports = radar(default_bank, "pulse_aligner"), []
    graph.connect(
        blocks.vector_source_b(np.random.default_rng(0).integers(4, size=10 * PULSES + 2).tolist()), source
    )
    detector.subscribe("detections", reports.append)
    graph.run()
    assert len(reports) == 10
    for report in reports[2:]:
        found = report["detections"]
        assert [each.get("direction_known") for each in found] == [False, None, None]
        assert [each["range_bin"] for each in found] == pytest.approx([0.1, 5, 40], abs=0.7)
        dopplers = [abs(found[0]["doppler"]), found[1]["doppler"], found[2]["doppler"]]
        assert dopplers == pytest.approx([0.2, -0.33, 0.42], abs=0.01)


@pytest.mark.parametrize(("pulses", "skipped"), [(PULSES, 0), (PULSES // 2, 7), (2 * PULSES, 3 * PULSES + 7)])
def test_a_replay_of_the_aligners_frames_keeps_the_flag(default_bank, tmp_path, pulses, skipped):
    graph, source, aligner, _ = radar(default_bank, "pulse_aligner")
    symbols = np.random.default_rng(0).integers(4, size=10 * PULSES + 2)
    graph.connect(blocks.vector_source_b(symbols.tolist()), source)
    recorder = dfrc.recorder(default_bank, tmp_path / "x", pulses=PULSES)
    graph.connect(aligner, recorder)
    graph.connect((aligner, 1), (recorder, 1))
    graph.run()

    graph, replay = gr.top_block(), dfrc.recording_source(tmp_path / "x", with_symbols=True)
    receiver, reports = dfrc.radar_receiver(default_bank, pulses, pfa=1e-9), []
    graph.connect(replay, blocks.skiphead(gr.sizeof_gr_complex, skipped * default_bank.pri), receiver)
    graph.connect((replay, 1), blocks.skiphead(gr.sizeof_char, skipped), (receiver, 1))
    receiver.subscribe("detections", reports.append)
    graph.run()
    assert len(reports) == (10 * PULSES - skipped) // pulses
    for report in reports:
        if skipped + report["cpi"] * pulses >= 2 * PULSES:
            assert [each.get("direction_known") for each in report["detections"]] == [False, None, None]


@pytest.mark.parametrize("kind", ["radar_receiver", "pulse_aligner"])
def test_the_switch_works_in_a_run_and_costs_no_cpi(default_bank, kind):
    graph, source, canceller, detector = radar(default_bank, kind, cancel_phase_noise=False)
    run = Run(detector)
    graph.connect(run.gate, source)
    graph.start()
    try:
        watched = [(False, run.watch())]
        for cancel in (True, False):
            canceller.set_cancel_phase_noise(cancel)
            watched.append((cancel, run.watch()))
    finally:
        run.gate.runs.put(None)
        wait_for_end(graph)
    assert all(report["valid"] for report in run.reports)
    for cancel, reports in watched:
        assert [each["phase_noise_deg"] for each in reports] == pytest.approx([0.57] * WATCHED, rel=0.2)
        for report in reports:
            assert ("phase_noise_cancelled_db" in report) == cancel
            assert report["near_floor_db"] < 4 if cancel else report["near_floor_db"] > 10
            if cancel:
                assert literal.match(report["detections"], NEAR[1:], 1.5)[0] == 2


@pytest.mark.parametrize("cancel", [True, False])
def test_the_clutter_canceller_and_the_processor_take_the_switch(default_bank, cancel):
    graph, source, frames = gr.top_block(), dfrc.waveform_source(default_bank), blocks.vector_sink_c()
    options, statuses = {"clutter_band": 0.01, "cancel_phase_noise": cancel}, []
    canceller = dfrc.clutter_canceller(default_bank, PULSES, **options)
    canceller.subscribe("status", statuses.append)
    symbols = np.random.default_rng(0).integers(4, size=(3, PULSES))
    radio = dfrc.radio_model(default_bank, SCENE, latency=0, **RADIO)
    graph.connect(blocks.vector_source_b([*symbols.ravel().tolist(), 0]), source, radio, canceller)
    graph.connect(radio, frames)
    graph.connect((source, 1), (canceller, 1))
    graph.connect(canceller, blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect((canceller, 1), blocks.null_sink(gr.sizeof_char))
    graph.run()
    processor = dfrc.dsp.RadarProcessor(default_bank, PULSES, **options)
    cpis = np.reshape(frames.data()[: symbols.size * default_bank.pri], (3, -1))
    for cpi in zip(cpis, symbols, strict=True):
        processor.range_doppler(*cpi)
    for health in (statuses[-1], processor.health):
        assert health["near_floor_db"] < 4 if cancel else health["near_floor_db"] > 10
