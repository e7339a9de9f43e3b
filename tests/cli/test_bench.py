import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.dfrc.cli import bench
from gnuradio.dfrc.cli.bench import chains
from gnuradio.dfrc.cli.bench.workloads import make_workload
from gnuradio.dfrc.dsp.processor import RadarProcessor


def test_the_stock_chain_makes_the_same_maps_as_ours_for_one_waveform(default_bank, tmp_path, monkeypatch):
    work = make_workload("echoes", default_bank, 50, 2 * 50 * 540, tmp_path / "echoes.cf32")
    sink = blocks.vector_sink_f(50)
    monkeypatch.setattr(blocks, "null_sink", lambda size: sink)
    chains.stock(work).run()
    radar = RadarProcessor(default_bank)
    radar.range_doppler(np.fromfile(work.path, np.complex64, 50 * 540), np.zeros(50, int))
    theirs, ours = np.reshape(sink.data(), (2, 540, 50))[0].T, radar.power_map()
    np.testing.assert_allclose(theirs / theirs.max(), ours / ours.max(), atol=1e-5)


def test_every_chain_runs_and_gets_a_row(monkeypatch):
    def time_once(case, work):
        """The round that fills the caches also serves as the one that counts."""
        if case not in figures:
            figures[case] = time(case, work)
        return figures[case]

    time, figures = bench._time, {}
    monkeypatch.setattr(bench, "_time", time_once)
    cases = [case for case in bench._CASES if case.symbols <= 4 and case.build is not chains.gr_radar_os_cfar]
    rows = bench._measure(cases, "50x540", 750_000, 1)
    assert [row["chain"] for row in rows] == [case.name for case in cases]
    assert all(
        row["ratio"] == pytest.approx(row["msps"] / rows[cases.index(bench._STOCK)]["msps"]) for row in rows
    )
    assert 1 < max(row["peak_mb"] for row in rows) < 400


def test_a_chain_that_finds_nothing_is_not_timed(default_bank, tmp_path):
    work = make_workload("link", default_bank, 50, 2 * 50 * 540, tmp_path / "no_targets.cf32")
    with pytest.raises(chains.ChainFailed, match="found 0 of the 10 targets"):
        bench._time(bench._CASES[0], work)
