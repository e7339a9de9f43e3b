import json

import matplotlib.image
import numpy as np
import pytest
from gnuradio.dfrc import load_bank


def test_the_default_design_with_its_figures_and_plot(dfrc_command, default_bank, tmp_path):
    flags = ["--sample-rate", "10e6", "--carrier", "3e9", "--plot", "--json"]
    report = json.loads(dfrc_command("design", "-o", tmp_path / "bank.npz", *flags).stdout)
    np.testing.assert_array_equal(load_bank(tmp_path / "bank.npz").waveforms, default_bank.waveforms)
    assert report["snr_loss_db"] == pytest.approx(default_bank.merit.snr_loss_db)
    assert report["bit_rate_bps"] == pytest.approx(2 / 54e-6)
    assert report["unambiguous_range_m"] == pytest.approx(3e8 * 54e-6 / 2, rel=1e-3)
    assert report["unambiguous_velocity_mps"] == pytest.approx(0.1 / 54e-6 / 4, rel=1e-3)
    assert 30 < report["range_resolution_m"] < 45  # a chip is 45 m
    assert matplotlib.image.imread(tmp_path / "bank.png")[..., :3].std() > 0.1


def test_own_waveforms(dfrc_command, tmp_path):
    (tmp_path / "barker.csv").write_text("1,1,1,1,1,-1,-1,1,1,-1,1,-1,1\n")
    flags = ["--waveforms", "barker.csv", "--filter", "ls", "--taps", "39", "--chips", "5", "--plot", "b.svg"]
    done = dfrc_command("design", "-o", "bank.npz", *flags, cwd=tmp_path)
    assert "-38.5 dB" in done.stdout
    assert "no effect: --chips" in done.stderr
    assert "Ambiguity" in (tmp_path / "b.svg").read_text()


def test_warnings_stay_out_of_the_json(dfrc_command, tmp_path):
    done = dfrc_command(
        "design", "--alphabet", "random", "--filter", "jls", "-o", tmp_path / "b.npz", "--json"
    )
    assert json.loads(done.stdout)["iterations"] == 10
    assert "warning: the jls filter has a large SNR loss" in done.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--filter", "linear", "--taps", "100"], "at least 268"),
        (["--symbols", "256", "--pri", "1e8"], "too large for memory"),
        (["--sample-rate", "nan"], "--sample-rate"),
        (["--plot", "bank.txt"], ".png"),
        (["--waveforms", "bank.npz"], "named twice"),
        (["-o", "absent/bank.npz"], "folder is missing"),
    ],
)
def test_bad_input_leaves_the_old_bank(dfrc_command, tmp_path, flags, cause):
    (tmp_path / "bank.npz").write_text("old")
    assert cause in dfrc_command("design", "-o", "bank.npz", *flags, status=2, cwd=tmp_path).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
