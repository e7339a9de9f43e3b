import json

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.processor import RadarProcessor
from sigmf import SigMFFile


@pytest.fixture(scope="module")
def files(default_bank, tmp_path_factory):
    """Two and a half CPIs of the paper's moving scene, in a raw file."""
    folder, rng = tmp_path_factory.mktemp("process"), np.random.default_rng(0)
    frames, symbols = zip(*(literal.paper_cpi(rng, default_bank, 70, False) for _ in range(3)), strict=True)
    np.concatenate(frames)[:125].astype(np.complex64).tofile(folder / "scene.cf32")
    np.savetxt(folder / "sent.txt", np.ravel(symbols)[:125], "%d")
    np.savetxt(folder / "short.txt", np.ravel(symbols)[:99], "%d")
    dfrc.save_bank(default_bank, folder / "bank.npz")
    (folder / "damaged.npz").write_bytes((folder / "bank.npz").read_bytes()[:5000])
    return folder


def test_it_prints_json_and_saves_the_maps(dfrc_command, default_bank, files):
    command = "process scene.cf32 --bank bank.npz --sent sent.txt --clutter-band 0.1 --maps maps.npy --json"
    done = dfrc_command(*command.split(), cwd=files)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(r["cpi"], r["valid"]) for r in reports] == [(0, True), (1, True)]
    assert [literal.match(r["detections"], literal.PAPER_TARGETS)[0] for r in reports] == [6, 6]
    assert set(reports[0]["detections"][0]) == {"range_bin", "doppler", "snr_db"}
    assert "incomplete last CPI" in done.stderr

    maps = np.load(files / "maps.npy")
    assert (maps.shape, maps.dtype) == ((2, 50, 540), np.float32)
    first = (
        np.fromfile(files / "scene.cf32", np.complex64, 50 * 540),
        np.loadtxt(files / "sent.txt", int)[:50],
    )
    expected = np.abs(RadarProcessor(default_bank, clutter_band=0.1).range_doppler(*first))
    np.testing.assert_allclose(np.sqrt(maps[0]), expected, atol=1e-5 * expected.max())


def test_a_blind_radar_does_not_read_as_an_empty_room(dfrc_command, default_bank, files):
    rng, symbols = np.random.default_rng(2), np.loadtxt(files / "sent.txt", int)[:100]
    jammed = np.repeat([1, 10], 50)[:, None] * literal.noise(rng, (100, 540))
    (jammed + 100 * literal.pulse_train(default_bank, symbols)).astype(np.complex64).tofile(
        files / "jam.cf32"
    )
    command = "process jam.cf32 --bank bank.npz --sent sent.txt --clutter-band 0.01 --pfa 1e-10"
    done = dfrc_command(*command.split(), cwd=files)
    quiet, loud = done.stdout.splitlines()
    assert quiet == "CPI 0: 0 targets"
    assert "the floor is high" in loud
    assert "the floor was high in 1 of 2 valid CPIs" in done.stderr


def test_it_finds_the_mover_in_a_measured_scene(dfrc_command, default_bank, reference_data, files):
    scene, rng = np.load(reference_data / "measured_scene.npy"), np.random.default_rng(1)
    symbols, frames = rng.integers(4, size=128), np.zeros((128, 540), np.complex64)
    frames[:, :217] = [
        np.convolve(row, default_bank.waveforms[k]) for row, k in zip(scene, symbols, strict=True)
    ]
    frames.tofile(files / "measured.sigmf-data")
    info = {"core:datatype": "cf32_le", "core:sample_rate": 2e6}
    metadata = SigMFFile(data_file=files / "measured.sigmf-data", global_info=info)
    metadata.add_capture(0, {"core:frequency": 2.4e9})
    metadata.tofile(files / "measured.sigmf-meta")
    np.savetxt(files / "measured.txt", symbols, "%d")
    command = "process measured.sigmf-meta --bank bank.npz --sent measured.txt --pulses 128 --pfa 1e-12"
    found = json.loads(dfrc_command(*command.split(), "--json", cwd=files).stdout)["detections"]
    mover = max((d for d in found if abs(d["doppler"]) > 0.02), key=lambda d: d["snr_db"])
    assert (mover["range_bin"], mover["doppler"]) == (
        pytest.approx(41, abs=1),
        pytest.approx(-0.0625, abs=0.008),
    )
    assert mover["velocity_mps"] == pytest.approx(-14.5, abs=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--bank bank.npz --sent short.txt", "too few symbols"),
        ("--bank bank.npz", "give --sent"),
        ("--sent sent.txt", "give --bank"),
        ("--bank damaged.npz --sent sent.txt", "damaged.npz"),
        ("--bank bank.npz --sent sent.txt --pulses 200", "fewer than one CPI"),
        ("--bank bank.npz --sent sent.txt --pfa 2 --maps refused.npy", "pfa"),
        ("--bank bank.npz --sent sent.txt --maps scene.cf32", "would overwrite"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(dfrc_command, files, arguments, cause):
    before = set(files.iterdir())
    done = dfrc_command("process", "scene.cf32", *arguments.split(), status=2, cwd=files)
    assert cause in done.stderr
    assert not done.stdout
    assert set(files.iterdir()) == before


def test_a_numeric_heading_is_left_out_and_other_shifts_only_warn(dfrc_command, files, tmp_path):
    symbols = np.loadtxt(files / "sent.txt", int)
    np.savetxt(tmp_path / "headed.csv", symbols, "%d", header="0", comments="")
    np.savetxt(tmp_path / "early.txt", np.roll(symbols, -1), "%d")
    command = "process scene.cf32 --bank bank.npz --clutter-band 0.1 --json --sent"
    done = dfrc_command(*command.split(), tmp_path / "headed.csv", cwd=files)
    found = [json.loads(line)["detections"] for line in done.stdout.splitlines()]
    assert [literal.match(cpi, literal.PAPER_TARGETS)[0] for cpi in found] == [6, 6]
    assert "1 extra first line" in done.stderr
    np.savetxt(tmp_path / "late.txt", np.roll(symbols, 1), "%d")
    for fault in ("early", "late"):
        done = dfrc_command(*command.split(), tmp_path / f"{fault}.txt", cwd=files)
        assert f"1 pulse(s) {fault}" in done.stderr
        assert len(done.stdout.splitlines()) == 2


@pytest.mark.parametrize(("delay", "spare"), [(517, 0), (517, 3), (640, 0), (640, 3)])
def test_a_right_list_is_used_as_it_is(dfrc_command, default_bank, files, tmp_path, delay, spare):
    rng = np.random.default_rng(delay)
    sent = rng.integers(4, size=100 + spare)
    frames = literal.echoes(default_bank, sent[:100], [(delay, -0.27, 1)]) + literal.noise(rng, (100, 540))
    frames.astype(np.complex64).tofile(tmp_path / "late.cf32")
    np.savetxt(tmp_path / "sent.txt", sent, "%d")
    command = "process late.cf32 --sent sent.txt --pfa 1e-9 --json --bank"
    done = dfrc_command(*command.split(), files / "bank.npz", cwd=tmp_path)
    assert "left out" not in done.stderr
    assert ("the echoes" in done.stderr) == ("beyond the PRI" in done.stderr) == (delay > 540)
    found = [json.loads(line)["detections"] for line in done.stdout.splitlines()]
    expected = RadarProcessor(default_bank, pfa=1e-9).process(frames[:50], sent[:50])
    assert [d["range_bin"] for d in found[0]] == pytest.approx([d[0] for d in expected], abs=0.01)
    if delay < 540:
        assert [[round(d["range_bin"]) for d in cpi] for cpi in found] == [[delay]] * 2


def test_the_plot_is_a_picture_and_the_maps_are_not(dfrc_command, files, tmp_path):
    command = "process scene.cf32 --bank bank.npz --sent sent.txt --clutter-band 0.1"
    done = dfrc_command(*command.split(), "--plot", tmp_path / "a.PNG", "--plot-range", 200, 250, cwd=files)
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert "symbols" not in done.stderr
    for options, cause in (
        ("--maps x.png", "use --plot"),
        ("--maps -", "standard output"),
        ("--plot x", ".png"),
    ):
        assert cause in dfrc_command(*command.split(), *options.split(), cwd=files, status=2).stderr
