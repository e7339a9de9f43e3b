"""A setting that changes in a running flowgraph holds from then on, and costs no CPI."""

import contextlib

import literal
import pytest
from chance import most_events
from gated_run import PULSES, WATCHED, Run
from gnuradio import analog, blocks, dfrc, gr
from report_tools import wait_for_end

#: (range bin, Doppler, dB a sample). The weak ones stand about 22 dB over the noise on a clean map.
STRONG, SLOW = (330, -0.42, 12), (400, 0.08, 0)
WEAK = [(40, 0.3, -10), (70, -0.3, -10)]
QUIET = {"pfa": 1e-10, "clutter_band": 0.01}


@contextlib.contextmanager
def running(bank, kind, scene, tone_db=None):
    """Yield (the block that cancels, the one that detects, `Run.watch`), and check every CPI at the end."""
    graph = gr.top_block()
    if kind in ("none", "leakage"):
        first = last = dfrc.radar_receiver(bank, PULSES, align=kind, **QUIET)
    else:
        first = getattr(dfrc, kind)(bank, PULSES, clutter_band=QUIET["clutter_band"])
        filters, last = dfrc.filter_bank(bank), dfrc.cfar_detector(bank, PULSES, **QUIET)
        graph.connect(first, filters, dfrc.doppler_fft(bank, PULSES, output="complex"), last)
        graph.connect((first, 1), (filters, 1))
    run, source, heard = Run(last), dfrc.waveform_source(bank), dfrc.radar_channel(bank, scene)
    graph.connect(run.gate, source, heard)
    if tone_db is not None:
        tone, add = analog.sig_source_c(1, analog.GR_COS_WAVE, 0.1114, 10 ** (tone_db / 20)), blocks.add_cc()
        graph.connect(heard, add)
        graph.connect(tone, (add, 1))
        heard = add
    graph.connect(heard, first)
    graph.connect((source, 1), (first, 1))
    graph.start()
    try:
        yield first, last, run.watch
    except BaseException:
        graph.stop()
        raise
    finally:
        run.gate.runs.put(None)
        wait_for_end(graph)
    assert [(report["cpi"], report["valid"]) for report in run.reports] == [
        (cpi, True) for cpi in range(len(run.reports))
    ]
    assert found(run.reports, [STRONG]) == [1] * len(run.reports)


def scene_of(*targets, clutter=None, leakage_db=40):
    return dfrc.Scene([dfrc.Target(*target) for target in (STRONG, *targets)], clutter, leakage_db=leakage_db)


def found(reports, targets):
    return [literal.match(report["detections"], targets, 1.5)[0] for report in reports]


def strays(reports, targets):
    return sum(literal.match(report["detections"], [STRONG, *targets], 1.5)[1] for report in reports)


@pytest.mark.parametrize("kind", ["none", "leakage", "clutter_canceller"])
def test_the_detectors_pfa_and_clutter_band(default_bank, kind):
    cells = WATCHED * PULSES * default_bank.pri
    with running(default_bank, kind, scene_of(SLOW)) as (_, detector, watch):
        assert found(watch(), [SLOW]) == [1] * WATCHED
        detector.set_pfa(2e-3)
        assert 0.4 < strays(watch(), [SLOW]) / (2e-3 * cells) < 1.2  # neighbours that cross make one report
        detector.set_clutter_band(0.25)
        reports = watch()
        assert min(abs(each["doppler"]) for report in reports for each in report["detections"]) >= 0.25
        assert 0.4 < strays(reports, []) / (2e-3 * cells / 2) < 1.2
        detector.set_pfa(1e-10)
        assert strays(watch(), []) <= most_events(1e-10 * cells)
        detector.set_clutter_band(0.01)
        assert found(watch(), [SLOW]) == [1] * WATCHED


each_canceller = pytest.mark.parametrize("kind", ["none", "leakage", "pulse_aligner", "clutter_canceller"])


@each_canceller
def test_a_band_that_grows_to_cover_the_clutter_uncovers_weak_targets(default_bank, kind):
    scene = scene_of(*WEAK, clutter=dfrc.Clutter(65, 0.1, start_bin=10, stop_bin=150), leakage_db=70)
    with running(default_bank, kind, scene) as (canceller, _, watch):
        assert found(watch(), WEAK) == [0] * WATCHED
        canceller.set_clutter_band(0.1)
        assert found(watch(), WEAK) == [2] * WATCHED


@each_canceller
def test_a_tone_lifts_the_floor_only_while_it_is_kept(default_bank, kind):
    with running(default_bank, kind, scene_of(*WEAK), tone_db=26) as (canceller, _, watch):
        for remove in (True, False, True):
            canceller.set_remove_tones(remove)
            reports = watch()
            floors_db, tones = ([each.get(key) for each in reports] for key in ("floor_db", "tone_frequency"))
            if remove:
                assert tones == pytest.approx([0.1114] * WATCHED, abs=1e-4)
                assert max(floors_db) < 3
                assert found(reports, WEAK) == [2] * WATCHED
            else:
                assert tones == [None] * WATCHED
                assert min(floors_db) > 10


@pytest.mark.parametrize("align", ["none", "leakage"])
def test_matched_filters_spread_a_wall_over_weak_targets_until_the_bank_is_back(default_bank, align):
    with running(default_bank, align, scene_of(*WEAK, (55, 0, 25))) as (receiver, _, watch):
        assert found(watch(), WEAK) == [2] * WATCHED
        receiver.set_bank(default_bank.with_filter("matched"))
        receiver.set_pfa(1e-9)  # which must not bring the old filters back
        reports = watch()
        assert found(reports, WEAK) == [0] * WATCHED
        assert all("coherent" in report["warning"] for report in reports)
        receiver.set_bank(default_bank)
        reports = watch()
        assert found(reports, WEAK) == [2] * WATCHED
        assert not any("warning" in report for report in reports)
