import csv
import json
import resource
from pathlib import Path

import pytest
from gnuradio import dfrc
from gnuradio.dfrc.io.report_file import ReportWriter
from report_tools import HEALTH_KEYS, detections, either_way, feed

TRACK = {
    "id": 7,
    "range_bin": 20.5,
    "doppler": -0.25,
    "snr_db": 31.0,
    "range_m": 615.0,
    "velocity_mps": -12.5,
}
REPORTS = [
    detections(0, (10, 0.25), (20.5, -0.25)),
    detections(1) | dict.fromkeys(HEALTH_KEYS, -0.5),
    detections(2, reason="overflow, then a slip"),
    {"cpi": 3, "valid": True, "tracks": [TRACK | {"bins_per_cpi": 0.5, "age_cpis": 2, "coasting": False}]},
]


def log(path, reports):
    feed(reports, dfrc.report_log(path), "reports").run()


def test_json_lines_hold_every_report_and_replace_an_older_log(tmp_path):
    path = tmp_path / "log.jsonl"
    path.write_text("older\n")
    reports = REPORTS + [detections(cpi, (cpi / 7, 0.1)) for cpi in range(4, 500)]
    log(path, reports)
    assert list(map(json.loads, path.read_text().splitlines())) == [
        r | {"format_version": 1} for r in reports
    ]


def test_a_dash_prints(capsys):
    log("-", REPORTS[:1])
    assert json.loads(capsys.readouterr().out)["detections"] == REPORTS[0]["detections"]


def test_csv_keeps_the_layout_of_version_1(tmp_path):
    log(tmp_path / "log.CSV", REPORTS)
    header, *rows = (Path(__file__).parent / "report_log_v1.csv").read_text().splitlines()
    added = ",doppler_rate,acceleration_mps2,angle_deg,x_m,y_m,excess_path_m,direction_known"
    added += ",unfolded_doppler,unfolded_velocity_mps,doppler_spread,velocity_spread_mps"
    expected = [header + added, *(row + "," * added.count(",") for row in rows)]
    assert (tmp_path / "log.CSV").read_text().splitlines() == expected


def test_both_formats_carry_an_acceleration_and_refuse_one_that_is_no_number(tmp_path):
    braking = TRACK | {"doppler_rate": -8e-6, "acceleration_mps2": -5.0}
    reports = [
        {"cpi": 0, "valid": True, "tracks": [entry]} for entry in (braking, TRACK | {"doppler_rate": "x"})
    ]
    log(tmp_path / "log.csv", reports)
    log(tmp_path / "log.jsonl", reports)
    (row,) = csv.DictReader((tmp_path / "log.csv").read_text().splitlines())
    assert (float(row["doppler_rate"]), float(row["acceleration_mps2"])) == (-8e-6, -5)
    assert json.loads((tmp_path / "log.jsonl").read_text())["tracks"] == [braking]


def test_both_formats_say_which_directions_are_unknown_and_json_keeps_the_phase_noise(tmp_path):
    report = either_way(detections(0, (0.4, 0.2), (30, 0.2)), 0)
    report |= {f"phase_noise_{key}": 0.5 for key in ("deg", "bandwidth", "bandwidth_hz", "cancelled_db")}
    log(tmp_path / "log.csv", [report])
    log(tmp_path / "log.jsonl", [report])
    rows = csv.DictReader((tmp_path / "log.csv").read_text().splitlines())
    assert [row["direction_known"] for row in rows] == ["false", ""]
    assert json.loads((tmp_path / "log.jsonl").read_text()) == report | {"format_version": 1}


def test_a_reason_stays_text_in_csv(tmp_path):
    log(tmp_path / "log.csv", [detections(0, reason="=1+1\n\x1b[2J")])
    (row,) = csv.DictReader((tmp_path / "log.csv").read_text().splitlines())
    assert row["reason"] == "'=1+1  [2J"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("log.txt", "name it"), ("absent/log.csv", "No such file"), ("folder.csv", "not a regular file")],
)
def test_a_bad_path_is_refused_at_once(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(dfrc.InputError, match=cause):
        dfrc.report_log(tmp_path / name)


def test_a_log_that_is_only_built_touches_no_file(tmp_path):
    (tmp_path / "old.csv").write_text("kept")
    for name in ("old.csv", "new.csv"):
        dfrc.report_log(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "kept"}


def test_a_restart_goes_on_with_the_same_log(tmp_path):
    writer = ReportWriter(tmp_path / "log.csv")
    for cpi in range(2):
        writer.open()
        writer.write(detections(cpi))
        writer.close()
    assert [row["cpi"] for row in csv.DictReader((tmp_path / "log.csv").read_text().splitlines())] == [
        "0",
        "1",
    ]


def test_a_failed_write_leaves_only_whole_reports(tmp_path):
    writer = ReportWriter(tmp_path / "log.jsonl")
    writer.open()
    writer.write(REPORTS[1])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="log.jsonl"):
            writer.write(REPORTS[0])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        writer.close()
    assert json.loads((tmp_path / "log.jsonl").read_text())["cpi"] == 1
