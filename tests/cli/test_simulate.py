import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.sim.channel import simulate
from scenery import PRI, plain_bank

EXAMPLES = Path(__file__).parents[2] / "examples" / "scenes"
SCENE = """
sample_rate_hz = 1e6
carrier_hz = 2e9
pulses = 10
cpis = 3
leakage_db = 30
leakage_bin = 0.3
target = [{range_bin = 20.5, doppler = 0.2, snr_db = 10}]
clutter = [{cnr_db = 30, doppler_band = 0.1}]
"""


@pytest.fixture
def run(dfrc_command, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    dfrc.save_bank(plain_bank(), tmp_path / "bank.npz")
    return lambda *args, **options: dfrc_command(
        "simulate", "scene.toml", "--bank", "bank.npz", *args, cwd=tmp_path, **options
    )


def test_sigmf_holds_the_scene_and_all_that_process_needs(run, tmp_path):
    report = json.loads(run("-o", "out.v2", "--seed", 5, "--cpis", "2e1", "--json").stdout)
    recording = open_recording(tmp_path / report["recording"])
    symbols = np.loadtxt(tmp_path / "out.v2.sent.txt", int)
    assert (report["samples"], report["targets"][0]["range_bin"]) == (200 * PRI, 20.5)
    assert (recording.pulses, recording.sample_rate_hz, recording.carrier_hz) == (10, 1e6, 2e9)
    assert set(symbols) == {0, 1, 2, 3}
    np.testing.assert_array_equal(recording.symbols, symbols)
    np.testing.assert_array_equal(recording.bank.waveforms, plain_bank().waveforms)
    expected = simulate(plain_bank(), replace(dfrc.load_scene(tmp_path / "scene.toml"), seed=5), symbols)
    np.testing.assert_allclose(recording.read(0, recording.num_samples), expected.ravel(), rtol=1e-5)


def test_raw_output_from_a_list_that_is_left_as_it_was(run, tmp_path):
    listed = "# mine\n" + "1\n3\n" * 6
    (tmp_path / "out.sent.txt").write_text(listed)
    done = run("-o", "out.cf32", "--sent", "out.sent.txt", "--frozen")
    assert "Wrote out.cf32: 12 pulses" in done.stdout
    assert "last CPI incomplete" in done.stderr
    assert (tmp_path / "out.sent.txt").read_text() == listed
    expected = simulate(
        plain_bank(), replace(dfrc.load_scene(tmp_path / "scene.toml"), frozen=True), [1, 3] * 6
    )
    np.testing.assert_allclose(np.fromfile(tmp_path / "out.cf32", np.complex64), expected.ravel(), rtol=1e-5)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--sent", "few.txt", "--cpis", 1], "has 2 symbols, but"),
        (["--cpis", "1e9"], "the limit is"),
        (["-o", "absent/out"], "cannot write"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, args, cause):
    (tmp_path / "few.txt").write_text("0\n1\n")
    before = set(tmp_path.iterdir())
    assert cause in run("-o", "out", *args, status=2).stderr
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("name", ["paper", "far_clutter", "sdr"])
def test_process_finds_the_targets_of_each_example(dfrc_command, default_bank, tmp_path, name):
    bank = dfrc.design(pri=2048) if name == "sdr" else default_bank
    dfrc.save_bank(bank, tmp_path / "bank.npz")
    scene = EXAMPLES / f"{name}.toml"
    band = scene.read_text().split("--clutter-band ")[1].split()[0]
    made = dfrc_command(
        "simulate", scene, "--bank", "bank.npz", "-o", "out", "--cpis", 2, "--json", cwd=tmp_path
    )
    options = ["--bank", "bank.npz", "--clutter-band", band, "--json"]
    found = json.loads(
        dfrc_command("process", "out.sigmf-meta", *options, cwd=tmp_path).stdout.splitlines()[-1]
    )
    for target in json.loads(made.stdout)["targets"]:
        assert any(
            abs(d["range_bin"] - target["range_bin"]) < 1 and abs(d["doppler"] - target["doppler"]) < 0.01
            for d in found["detections"]
        ), (target, found)


def test_the_truth_names_each_object_after_the_targets(run, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE + "walker = [{range_m = 299.792458, snr_db = 5}]")
    point, body = json.loads(run("-o", "out", "--json").stdout)["targets"]
    assert ("object" in point, body["object"], body["snr_db"]) == (False, "walker", 5)
    assert body["range_bin"] == pytest.approx(2)
