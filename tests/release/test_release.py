"""Holds what each release promised: see "What stays stable" in docs/layout.md. Additions pass."""

import base64
import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.dsp.packet.file_transfer import LEAD_PULSES, TAIL_PULSES, file_symbols
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.scene_changes import apply_changes
from grc_tools import need_displays, run_python
from link_tools import noise, pulse_train
from release.store import write_packets
from report_tools import feed

RELEASES = [Path(__file__).with_name(name) for name in ("0.1.0", "58a1535")]
# What has changed on purpose, and what it must now be. The released choice remains, and means the same.
CHANGED = {
    "radio sim --preset": "takes 1, default ad936x",
    "dfrc_tracker(agility)": "raw, default None",
    "dfrc.tracker(agility)": "positional or keyword 7, default None",
    "dfrc.dsp.tracking.Tracker(agility)": "positional or keyword 6, default None",
}


def releases_with(name):
    """Run a test on the folder of each release that wrote this file."""
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    assert folders, f"no release has {name}"
    return pytest.mark.parametrize("stored", folders, ids=lambda folder: folder.name)


def run_command(*words):
    args = _parse(list(map(str, words)))
    assert args.run(args) == 0


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("section", ["names", "commands", "blocks", "messages"])
def test_every_fact_of_every_release_still_holds(section):
    if section in ("names", "messages"):
        need_displays()
    now = json.loads(run_python(Path(__file__).with_name("surface.py"), section).stdout)
    broken = [
        f"{key}: was '{fact}' in {stored.name}, is '{now.get(key, 'gone')}'"
        for stored in RELEASES
        for key, fact in json.loads((stored / f"{section}.json").read_text()).items()
        if now.get(key) != CHANGED.get(key, fact)
    ]
    assert not broken, "\n".join(broken)


@releases_with("default_waveforms.npy")
def test_the_default_bank_sends_the_same_pulses(stored, default_bank):
    assert default_bank.pri == 540
    np.testing.assert_allclose(default_bank.waveforms, np.load(stored / "default_waveforms.npy"), 0, 1e-12)


def test_a_scene_message_keeps_its_keys():
    plain = {"range_bin": 5, "doppler": 0.1, "snr_db": 3, "range_rate": 0.01, "swerling": 1, "phase_rad": 1}
    physical = {"range_m": 900, "velocity_mps": 30, "rcs_m2": 4}
    levels = {"leakage_db": 40, "leakage_bin": 0.5, "noise_db": -3}
    scene = apply_changes(dfrc.Scene(), {"targets": [plain, plain], "cnr_db": 50, "clutter_band": 0.2}, 0)
    assert scene == dfrc.Scene([dfrc.Target(**plain)] * 2, dfrc.Clutter(50, 0.2))
    targets = [scene.targets[0], dfrc.Target(range_rate=0.01, swerling=1, phase_rad=1, **physical)]
    assert apply_changes(scene, {"index": 1} | physical | levels, 0) == replace(
        scene, targets=targets, **levels
    )


@releases_with("bank.npz")
def test_its_bank_opens(stored):
    bank = dfrc.load_bank(stored / "bank.npz")
    with np.load(stored / "bank.npz") as fields:
        assert fields["format_version"] == 1
        for key in set(fields) - {"format_version"}:
            np.testing.assert_array_equal(getattr(bank, key), fields[key])


@releases_with("scene.toml")
def test_its_scene_opens(stored):
    expected = dfrc.Scene(
        [dfrc.Target(12, 0.25, 20)], pulses=16, cpis=2, sample_rate_hz=1e6, carrier_hz=2.4e9
    )
    assert dfrc.load_scene(stored / "scene.toml") == expected


@releases_with("echoes.sigmf-meta")
def test_its_recording_opens_and_gives_its_target(stored, dfrc_command):
    recording = open_recording(stored / "echoes.sigmf-meta")
    assert (recording.num_samples, recording.sample_rate_hz, recording.gaps) == (2 * 16 * 48, 1e6, [])
    assert recording.symbols.tobytes() == (stored / "echoes.dfrc-symbols").read_bytes()
    assert recording.read(5, 100).tobytes() == (stored / "echoes.sigmf-data").read_bytes()[40:840]
    lines = dfrc_command("process", stored / "echoes.sigmf-meta", "--json").stdout.splitlines()
    assert len(lines) == 2
    for report in map(json.loads, lines):
        found = max(report["detections"], key=lambda detection: detection["snr_db"])
        assert (found["range_m"], found["velocity_mps"]) == pytest.approx((1798.8, 325.3), rel=0.02)


@releases_with("note.symbols")
def test_its_packets_are_received(stored, dfrc_command, tmp_path):
    bank = dfrc.load_bank(stored / "bank.npz")
    samples = pulse_train(bank, np.fromfile(stored / "note.symbols", np.uint8))
    (samples + noise(len(samples), 0.1)).tofile(tmp_path / "sent.cf32")
    dfrc_command(
        "receive", tmp_path / "sent.cf32", "--bank", stored / "bank.npz", "-o", tmp_path / "note.txt"
    )
    assert (tmp_path / "note.txt").read_bytes() == (stored / "note.txt").read_bytes()


@releases_with("note.symbols")
def test_it_could_receive_our_packets(stored):
    ours = np.concatenate(list(file_symbols((stored / "note.txt").read_bytes(), 2)))
    theirs = np.fromfile(stored / "note.symbols", np.uint8)
    np.testing.assert_array_equal(ours[LEAD_PULSES:-TAIL_PULSES], theirs[128:-64])


@releases_with("detections.jsonl")
@pytest.mark.parametrize("kind", ["detections", "tracks"])
def test_a_reader_of_its_logs_can_read_ours(stored, tmp_path, kind):
    def read(folder):
        lines, rows = ((folder / f"{kind}.{suffix}").read_text().splitlines() for suffix in ("jsonl", "csv"))
        return list(map(json.loads, lines)), list(csv.reader(rows))

    reports, rows = read(stored)
    messages = [{key: report[key] for key in report if key != "format_version"} for report in reports]
    for suffix in ("jsonl", "csv"):
        feed(messages, dfrc.report_log(tmp_path / f"{kind}.{suffix}"), "reports").run()
    our_reports, our_rows = read(tmp_path)
    assert [{key: report[key] for key in reports[0]} for report in our_reports] == reports
    assert [row[: len(rows[0])] for row in our_rows] == rows


@releases_with("calibration.json")
def test_its_calibration_opens(stored):
    fields = json.loads((stored / "calibration.json").read_text())
    assert fields.pop("format_version") == 1
    calibration = dfrc.load_calibration(stored / "calibration.json")
    for key, value in fields.items():
        np.testing.assert_array_equal(getattr(calibration, key), value)


@releases_with("calibration.json")
def test_its_calibration_gives_the_same_angles(stored, tmp_path, capsys):
    """It was measured on the simulator's array, with a target at +20°."""
    scene = "leakage_db = 40\n" + (stored / "scene.toml").read_text()
    (tmp_path / "array.toml").write_text(scene + "angle_deg = -35\n[array]\nchannels = 3\n")
    run_command("simulate", tmp_path / "array.toml", "--bank", stored / "bank.npz", "-o", tmp_path / "array")
    capsys.readouterr()
    options = "--channel", "all", "--calibration", stored / "calibration.json", "--json"
    run_command("process", tmp_path / "array.sigmf-meta", *options)
    report = json.loads(capsys.readouterr().out.splitlines()[-1])
    found = max(report["detections"], key=lambda detection: detection["doppler"])
    assert found["angle_deg"] == pytest.approx(-35, abs=1)


@releases_with("packets.jsonl")
def test_a_reader_of_its_packet_log_can_read_ours(stored, tmp_path):
    theirs = json_lines(stored / "packets.jsonl")
    payloads = [base64.b64decode(line["base64"]) for line in theirs]
    write_packets(dfrc.load_bank(stored / "bank.npz"), payloads, tmp_path / "pair.cf32")
    options = "--bank", stored / "bank.npz", "--separate-clocks", "--packets", tmp_path / "packets.jsonl"
    run_command("process", tmp_path / "pair.cf32", *options)
    ours = json_lines(tmp_path / "packets.jsonl")
    assert [{key: line[key] for key in theirs[0]} for line in ours] == theirs


@releases_with("trials.json")
def test_its_sweep_resumes_with_no_trial_run_again(stored, tmp_path, monkeypatch, capsys):
    """A sweep never reuses the trials of another version, so this one goes by the release's number."""
    version = (stored / "version.txt").read_text().strip()
    monkeypatch.setattr("gnuradio.dfrc.cli.sweep.journal.__version__", version)
    monkeypatch.chdir(stored)
    shutil.copy("trials.json", tmp_path)
    run_command(*Path("sweep.txt").read_text().split(), "-o", tmp_path)
    assert "resuming: 2 of 2 batches are done" in capsys.readouterr().err
    assert (tmp_path / "trials.json").read_bytes() == Path("trials.json").read_bytes()
    for name in ("detection.csv", "false_reports.csv", "symbol_errors.csv"):
        theirs, ours = (
            list(csv.reader((folder / name).read_text().splitlines())) for folder in (stored, tmp_path)
        )
        assert [row[: len(theirs[0])] for row in ours] == theirs
