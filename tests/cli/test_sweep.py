import csv
import json
import shutil
import sys

import literal
import numpy as np
import pytest
import scipy.stats
from chance import most_events
from gnuradio import dfrc
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.cli.sweep import _snrs
from gnuradio.dfrc.cli.trials import statistics
from gnuradio.dfrc.dsp import RadarProcessor, theory

BANK = "=$fm.npz"
SCENE = "format_version = 1\npulses = 16\n[[target]]\nrange_bin = 50.3\ndoppler = 0.21\nsnr_db = 99\n"
SWEEP = ["sweep", "scene.toml", "--bank", BANK, "--snr", "-14", "-10", "2", "--pfa", "1e-4", "-o", "out"]


def rows(path):
    with open(path) as file:
        return [{k: v if k == "bank" else float(v) for k, v in row.items()} for row in csv.DictReader(file)]


def run(*args):
    parsed = _parse(list(map(str, args)))
    return parsed.run(parsed)


@pytest.fixture(scope="module")
def swept(dfrc_command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    dfrc.save_bank(dfrc.design("fm", chips=10, pri=128), folder / BANK)
    (folder / "scene.toml").write_text(SCENE)
    assert json.loads(dfrc_command(*SWEEP, "--trials", 200, "--json", cwd=folder).stdout)["detection"]
    return folder


@pytest.fixture
def copy(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(swept, tmp_path / "copy"))
    return tmp_path / "copy"


def test_the_curves_agree_with_theory_and_with_a_count_on_literal_echoes(swept):
    bank, rng = dfrc.load_bank(swept / BANK), np.random.default_rng(0)
    radar, unit = RadarProcessor(bank, 16, pfa=1e-4), np.sqrt(np.mean(np.abs(bank.waveforms) ** 2))
    tables = (
        rows(swept / "out" / f"{n}.csv") for n in ("detection", "false_reports", "symbol_errors", "theory")
    )
    for pd, false, errors, expected in zip(*tables, strict=True):
        assert (list(pd), pd["bank"]) == (["bank", "snr_db", "pd", "low", "high"], "'" + BANK)
        found = 0
        for symbols in rng.integers(4, size=(500, 16)):
            frames = literal.manoeuvring_echo(bank, symbols, 50.3, 0.21) * 10 ** (pd["snr_db"] / 20) / unit
            reports = radar.process(frames + literal.noise(rng, frames.shape), symbols)
            found += literal.match(reports, [(50.3, 0.21)], 1.5, 0.1)[0]
        assert pd["pd"] == pytest.approx(found / 500, abs=pd["high"] - pd["low"])
        assert expected["pd"] == pytest.approx(found / 500, abs=0.07)
        assert 0.4 < false["per_cpi"] / expected["per_cpi"] < 1.6
        assert errors["ser"] == pytest.approx(expected["ser"], abs=0.04)
    assert (swept / "out" / "sweep.png").stat().st_size > 10_000


@pytest.mark.usefixtures("workers_here")
def test_in_clutter_a_target_clear_of_the_band_is_found_as_in_noise(swept, tmp_path):
    """Of three targets, one is inside the band, and one beside it under the window's skirt of the clutter."""
    bank, rng, trials, places = (
        dfrc.load_bank(swept / BANK),
        np.random.default_rng(0),
        50,
        [-0.33, -0.05, 0.11],
    )
    targets = "".join(
        f"[[target]]\nrange_bin = 50.3\ndoppler = {doppler}\nsnr_db = 0\n" for doppler in places
    )
    (tmp_path / "scene.toml").write_text(f"{targets}[[clutter]]\ncnr_db = 60\ndoppler_band = 0.1\n")
    options = "--snr", -15, -5, 10, "--trials", trials, "--pfa", 1e-4, "--clutter-band", 0.1, "--jobs", 1
    with pytest.warns(dfrc.DfrcWarning, match="inside the clutter band"):
        run("sweep", tmp_path / "scene.toml", "--bank", swept / BANK, *options, "-o", tmp_path)
    pd, false, expected = (
        rows(tmp_path / f"{name}.csv") for name in ("detection", "false_reports", "theory")
    )

    radar, found = RadarProcessor(bank, pfa=1e-4), 0
    amplitude = 10 ** (-15 / 20) / np.sqrt(np.mean(np.abs(bank.waveforms) ** 2))
    for symbols in rng.integers(4, size=(400, 50)):
        frames = amplitude * literal.manoeuvring_echo(bank, symbols, 50.3, places[0])
        reports = radar.process(frames + literal.noise(rng, frames.shape), symbols)
        found += literal.match(reports, [(50.3, places[0])], 1.5, 0.03)[0]
    share = found / 400
    spread = np.sqrt(share * (1 - share) * (1 / trials + 1 / 400))
    assert 3 * pd[0]["pd"] == pytest.approx(share, abs=4 * spread)
    assert 3 * pd[1]["pd"] == pytest.approx(1, abs=0.05)
    # Theory knows of the band, but not of the clutter.
    assert [3 * row["pd"] for row in expected] == pytest.approx([2 * share, 2], abs=0.15)
    per_cpi = 1e-4 * 50 * 128 * (1 - 2 * 0.1)
    assert [row["per_cpi"] for row in expected] == pytest.approx([per_cpi] * 2)
    assert max(row["per_cpi"] for row in false) * trials <= most_events(per_cpi * trials)


@pytest.mark.usefixtures("workers_here")
def test_keeping_the_phase_noise_is_another_sweep(copy):
    def batches():
        return set(json.loads((copy / "out/trials.json").read_text())["batches"])

    before = batches()
    run(*SWEEP, "--trials", 1)
    assert batches() == before
    run(*SWEEP, "--trials", 1, "--keep-phase-noise")
    assert len(batches() - before) == 3


def test_a_cluster_resumes_to_the_same_results(swept, copy, capsys):
    distributed = pytest.importorskip("distributed")
    stored = json.loads((copy / "out/trials.json").read_text())
    stored["batches"] = dict(list(stored["batches"].items())[3:])
    shutil.rmtree(copy / "out")
    (copy / "out").mkdir()
    (copy / "out/trials.json").write_text(json.dumps(stored))
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        run(*SWEEP, "--trials", 200, "--scheduler", cluster.scheduler_address)
    assert "9 of 12 batches are done" in capsys.readouterr().err
    for name in ("detection.csv", "false_reports.csv", "symbol_errors.csv"):
        assert (copy / "out" / name).read_text() == (swept / "out" / name).read_text()


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--snr", 0, 10, -1], "cannot get from 0 to 10"),
        (["--snr", 0, 10, 1e-9], "more than 1000"),
        (["--trials", 1e7], "the limit is"),
        (["--bank", BANK], "named twice"),
        (["--scheduler", "tcp://127.0.0.1:1"], "needs Dask"),
    ],
)
def test_bad_arguments_are_named(copy, monkeypatch, extra, cause):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dfrc.InputError, match=cause):
        run(*SWEEP, "--trials", 1, *extra)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format_version": 2}', '{"format_version":1,"batches":{"a":[1]}}']
)
def test_a_foreign_journal_is_refused_and_kept(copy, text):
    (copy / "out/trials.json").write_text(text)
    with pytest.raises(dfrc.InputError, match="cannot resume"):
        run(*SWEEP, "--trials", 1)
    assert (copy / "out/trials.json").read_text() == text


def test_both_ends_of_the_levels_are_included():
    assert _snrs(0, 0.3, 0.1).tolist() == [0, 0.1, 0.2, 0.3]
    assert _snrs(5, 0, -2).tolist() == [5, 3, 1, 0]
    assert _snrs(4, 4, 0).tolist() == [4]


def test_independent_cpis_have_fresh_phases(copy):
    run("simulate", "scene.toml", "--bank", BANK, "--cpis", 40, "--independent", "-o", "x.cf32")
    bank, symbols = dfrc.load_bank(BANK), np.loadtxt("x.sent.txt", int)[::16]
    first = np.fromfile("x.cf32", np.complex64).reshape(40, -1)[:, 50:80]
    turns = np.diff(np.angle(np.sum(first * bank.waveforms[symbols].conj(), axis=1)))
    assert abs(np.exp(1j * turns).mean()) < 0.5


def test_intervals_widen_for_events_that_go_together():
    together = statistics.grouped_proportion(np.array([6, 0] * 20), 6)
    np.testing.assert_allclose(together, statistics.proportion(20, 40))
    exact = scipy.stats.chi2.ppf([0.025, 0.975], [14, 16]) / 2 / 100
    np.testing.assert_allclose(statistics.event_rate(np.arange(100) < 7)[1:], exact)


def test_theory_for_a_fluctuating_target_has_the_closed_form(default_bank):
    radar = RadarProcessor(default_bank, pfa=1e-4)
    chance = theory.Detectability(default_bank, radar.form, radar.cfar)
    assert chance(chance.response(100, 0), 16, swerling=1) == pytest.approx(0.798, abs=0.025)


@pytest.mark.usefixtures("workers_here")
def test_an_object_is_swept_and_scored_at_its_body(copy):
    scene = (
        "sample_rate_hz = 1e6\ncarrier_hz = 24e9\npulses = 16\n[[car]]\nrange_m = 7000\nvelocity_mps = 12\n"
    )
    (copy / "scene.toml").write_text(scene)
    with pytest.warns(dfrc.DfrcWarning, match="wheels or blades count as false"):
        run(*SWEEP[:5], -40, 0, 40, "--trials", 10, "--jobs", 1, "-o", "car")
    assert [row["pd"] for row in rows(copy / "car" / "detection.csv")] == pytest.approx([0, 1], abs=0.11)
