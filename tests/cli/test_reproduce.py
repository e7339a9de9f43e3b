import csv
import json

import numpy as np
import pytest
import scipy.stats
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.cli.reproduce import detection, maps, symbol_errors
from gnuradio.dfrc.cli.reproduce.study import Study, paper_receivers
from gnuradio.dfrc.cli.trials import statistics
from gnuradio.dfrc.dsp import theory


@pytest.fixture
def small_study(default_bank, tmp_path, workers_here):
    """The paper's two receivers, matched filters and the default bank, run in this process."""
    receivers = paper_receivers(0)
    chosen = {name: receivers[name] for name in ("matched", "linear", "circular")} | {"default": default_bank}
    return Study(chosen, 0, 1, tmp_path, workers_here)


def by_receiver(table, scene):
    return {row["receiver"]: row for row in table.rows if row["scene"] == scene}


def test_the_default_bank_needs_12_db_less_than_the_papers(small_study, monkeypatch):
    monkeypatch.setattr(detection, "_CLUTTER", {key: detection._CLUTTER[key] for key in ("noise", "cnr70")})
    monkeypatch.setattr(detection, "_CPIS_PER_BATCH", 30)
    del small_study.receivers["matched"]
    table = detection.run(small_study)
    for scene in ("noise", "cnr70"):
        rows = by_receiver(table, scene)
        assert min(rows["linear"]["snr_db"], rows["circular"]["snr_db"]) - rows["default"]["snr_db"] > 12
        for row in (rows["linear"], rows["circular"], rows["default"]):
            assert row["snr_low_db"] < row["snr_db"] < row["snr_high_db"]
            assert row["snr_db"] == pytest.approx(row["theory_in_noise_db"] + 0.3, abs=1)
            assert 0.5e-4 < row["pfa"] < 2e-4


def test_coherent_filters_find_the_six_targets_and_matched_filters_do_not(small_study, monkeypatch):
    monkeypatch.setattr(maps, "_CASES", {"cnr70": maps._CASES["cnr70"]})
    rows = by_receiver(maps.run(small_study), "cnr70")
    for name in ("linear", "circular", "default"):
        assert rows[name]["found"] > 5.7
        assert abs(rows[name]["floor_db"]) < 0.5
    assert rows["matched"]["found"] < 1
    rsm_db = small_study.receivers["matched"].merit.rsm_db
    assert rows["matched"]["floor_db"] == pytest.approx(70 + rsm_db, abs=1.5)
    with open(small_study.folder / "maps_cnr70.csv") as file:
        clear = [cell for cell in csv.DictReader(file) if float(cell["doppler"]) < -0.28]
    brightest = max(clear, key=lambda cell: float(cell["default_db"]))
    assert (brightest["range_bin"], brightest["doppler"]) == ("235", "-0.3")


@pytest.mark.usefixtures("workers_here")
def test_the_command_writes_plots_and_tables(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(symbol_errors, "_ES_N0_DB", np.r_[9.0:13, 16:41:8])  # fine where theory crosses
    args = _parse(["reproduce", "--quick", "--only", "responses", "symbols", "--json", "-o", str(tmp_path)])
    assert args.run(args) == 0
    summary = json.loads(capsys.readouterr().out)
    merit = {row["receiver"]: row for row in summary["merit"]}
    assert merit["jls"]["median_peak_sidelobe_db"] < merit["linear"]["median_peak_sidelobe_db"]
    needed = {(row["receiver"], row["rule"]): row for row in summary["symbol_errors_summary"]}
    best = needed["default", "matched"]
    assert best["es_n0_db"] == pytest.approx(best["theory_db"], abs=0.5)
    assert needed["linear", "bank"]["es_n0_db"] > best["es_n0_db"] + 10
    names = ["responses.png", "responses.csv", "merit.csv", "symbol_errors.png", "symbol_errors.csv"]
    assert all((tmp_path / name).stat().st_size > 200 for name in names)


def test_an_output_that_is_a_file_is_refused(dfrc_command, tmp_path):
    (tmp_path / "taken").touch()
    assert "taken" in dfrc_command("reproduce", "-o", tmp_path / "taken", status=2).stderr


def test_theory_has_the_textbook_values():
    assert theory.detection_probability(np.array(13.18), 1e-6) == pytest.approx(0.9, abs=0.002)
    assert theory.orthogonal_error_rate(np.array(10.0), 2) == pytest.approx(np.exp(-5) / 2)
    assert theory.orthogonal_error_rate(np.array(-100.0), 4) == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize("successes", [0, 3, 40])
def test_intervals_agree_with_scipy(successes):
    wilson = scipy.stats.binomtest(successes, 40).proportion_ci(method="wilson")
    np.testing.assert_allclose(statistics.proportion(successes, 40), [successes / 40, *wilson], atol=1e-6)
    samples = np.random.default_rng(successes).normal(size=9)
    student = scipy.stats.t.interval(0.95, 8, samples.mean(), scipy.stats.sem(samples))
    np.testing.assert_allclose(statistics.mean(samples)[1:], student)


def test_a_crossing_outside_the_levels_is_not_invented():
    levels, curve = np.array([0.0, 10, 20]), np.array([0.2, 0.4, 0.8])
    assert [statistics.crossing(levels, curve, goal) for goal in (0.1, 0.6, 0.9)] == [
        None,
        pytest.approx(15),
        None,
    ]
