"""Holds what release 0.1.0 promised: see "What stays stable" in docs/layout.md. Additions pass."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.packet.file_transfer import LEAD_PULSES, TAIL_PULSES, file_symbols
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.scene_changes import apply_changes
from grc_tools import need_displays, run_python
from link_tools import noise, pulse_train
from report_tools import feed

STORED = Path(__file__).with_name("0.1.0")


@pytest.mark.parametrize("section", ["names", "commands", "blocks", "messages"])
def test_every_fact_of_the_release_still_holds(section):
    if section in ("names", "messages"):
        need_displays()
    then = json.loads((STORED / f"{section}.json").read_text())
    now = json.loads(run_python(Path(__file__).with_name("surface.py"), section).stdout)
    broken = [
        f"{key}: was '{then[key]}', is '{now.get(key, 'gone')}'" for key in then if now.get(key) != then[key]
    ]
    assert not broken, "\n".join(broken)


def test_the_default_bank_sends_the_same_pulses(default_bank):
    assert default_bank.pri == 540
    np.testing.assert_allclose(default_bank.waveforms, np.load(STORED / "default_waveforms.npy"), 0, 1e-12)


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


def test_its_bank_opens():
    bank = dfrc.load_bank(STORED / "bank.npz")
    with np.load(STORED / "bank.npz") as stored:
        assert stored["format_version"] == 1
        for key in set(stored) - {"format_version"}:
            np.testing.assert_array_equal(getattr(bank, key), stored[key])


def test_its_scene_opens():
    expected = dfrc.Scene(
        [dfrc.Target(12, 0.25, 20)], pulses=16, cpis=2, sample_rate_hz=1e6, carrier_hz=2.4e9
    )
    assert dfrc.load_scene(STORED / "scene.toml") == expected


def test_its_recording_opens_and_gives_its_target(dfrc_command):
    recording = open_recording(STORED / "echoes.sigmf-meta")
    assert (recording.num_samples, recording.sample_rate_hz, recording.gaps) == (2 * 16 * 48, 1e6, [])
    assert recording.symbols.tobytes() == (STORED / "echoes.dfrc-symbols").read_bytes()
    assert recording.read(5, 100).tobytes() == (STORED / "echoes.sigmf-data").read_bytes()[40:840]
    lines = dfrc_command("process", STORED / "echoes.sigmf-meta", "--json").stdout.splitlines()
    assert len(lines) == 2
    for report in map(json.loads, lines):
        found = max(report["detections"], key=lambda detection: detection["snr_db"])
        assert (found["range_m"], found["velocity_mps"]) == pytest.approx((1798.8, 325.3), rel=0.02)


def test_its_packets_are_received(dfrc_command, tmp_path):
    bank = dfrc.load_bank(STORED / "bank.npz")
    samples = pulse_train(bank, np.fromfile(STORED / "note.symbols", np.uint8))
    (samples + noise(len(samples), 0.1)).tofile(tmp_path / "sent.cf32")
    dfrc_command(
        "receive", tmp_path / "sent.cf32", "--bank", STORED / "bank.npz", "-o", tmp_path / "note.txt"
    )
    assert (tmp_path / "note.txt").read_bytes() == (STORED / "note.txt").read_bytes()


def test_it_could_receive_our_packets():
    ours = np.concatenate(list(file_symbols((STORED / "note.txt").read_bytes(), 2)))
    theirs = np.fromfile(STORED / "note.symbols", np.uint8)
    np.testing.assert_array_equal(ours[LEAD_PULSES:-TAIL_PULSES], theirs[128:-64])


@pytest.mark.parametrize("kind", ["detections", "tracks"])
def test_a_reader_of_its_logs_can_read_ours(tmp_path, kind):
    def read(folder):
        lines, rows = ((folder / f"{kind}.{suffix}").read_text().splitlines() for suffix in ("jsonl", "csv"))
        return list(map(json.loads, lines)), list(csv.reader(rows))

    reports, rows = read(STORED)
    messages = [{key: report[key] for key in report if key != "format_version"} for report in reports]
    for suffix in ("jsonl", "csv"):
        feed(messages, dfrc.report_log(tmp_path / f"{kind}.{suffix}"), "reports").run()
    our_reports, our_rows = read(tmp_path)
    assert [{key: report[key] for key in reports[0]} for report in our_reports] == reports
    assert [row[: len(rows[0])] for row in our_rows] == rows
