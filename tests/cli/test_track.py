"""--track, and --clutter-centre, on the commands."""

import json
import re

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli import track_paths
from gnuradio.dfrc.cli.report_printer import ReportPrinter
from report_tools import feed

PROCESS = "process drive.cf32 --bank bank.npz --sent sent.txt --sample-rate 2e6 --carrier 2.45e9 --pfa 1e-9"
MPS = 299792458 / 2.45e9 / 2 * 2e6 / 540  # at one cycle per pulse
GROUND = f"--clutter-band 0.03 --clutter-centre-mps {-0.2 * MPS}"
TARGETS = [(100, 0.3, 1), (250, -0.42, 1)]
TRACK = {"id": 4, "range_bin": 2.0, "doppler": 0.25, "snr_db": 20.0, "coasting": False}


@pytest.fixture(scope="module")
def files(default_bank, tmp_path_factory):
    """Six CPIs of two targets, from a radar that backs away from the ground."""
    folder, rng = tmp_path_factory.mktemp("track"), np.random.default_rng(0)
    symbols = rng.integers(4, size=300)
    frames = literal.moving_clutter(rng, default_bank, symbols, 50, 0.03, tones=8, centre=-0.2)
    frames += literal.echoes(default_bank, symbols, [(0, 0, 100), *TARGETS]) + literal.noise(rng, (300, 540))
    frames.astype(np.complex64).tofile(folder / "drive.cf32")
    np.savetxt(folder / "sent.txt", symbols, "%d")
    dfrc.save_bank(default_bank, folder / "bank.npz")
    return folder


def test_the_json_has_the_tracker_blocks_tracks_and_the_picture_their_numbers(
    dfrc_command, default_bank, files
):
    done = dfrc_command(*f"{PROCESS} {GROUND} --track --json --plot drive.svg".split(), cwd=files)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    tracks = [report.pop("tracks") for report in reports]
    assert literal.match(tracks[-1], TARGETS) == literal.match(reports[-1]["detections"], TARGETS) == (2, 0)

    block, messages = dfrc.tracker(default_bank, 50, 2e6, 2.45e9), []
    block.subscribe("tracks", messages.append)
    feed(reports, block, "detections").run()
    assert tracks == [message["tracks"] for message in messages]
    assert "Range of each track" in (files / "drive.svg").read_text()


def test_a_live_radar_lists_its_tracks(dfrc_command):
    line = "radio sim --preset ideal --latency 100 --pfa 1e-9 --cpis 6 --track"
    done = dfrc_command(*line.split())
    heading, columns, *rows = done.stdout[done.stdout.index("CPI 5") :].splitlines()
    assert (heading, columns.split()[:3]) == (
        "CPI 5: 2 tracks, 2 detections",
        ["track", "range_m", "doppler"],
    )
    places = sorted((float(row.split()[1]), float(row.split()[2])) for row in rows)
    np.testing.assert_allclose(places, [(90 * 74.95, 0.3), (270 * 74.95, -0.2)], rtol=0.02)


def test_the_text_shows_a_spread_and_an_unfolded_speed_only_where_they_tell_something(capsys):
    point = TRACK | {"velocity_mps": 10.0, "unfolded_doppler": 0.25, "unfolded_velocity_mps": 10.0}
    point |= {"doppler_spread": 0.0, "velocity_spread_mps": 0.0}
    drone = point | {"id": 5, "unfolded_doppler": -0.75, "unfolded_velocity_mps": -30.0, "coasting": True}
    drone |= {"doppler_spread": 0.1, "velocity_spread_mps": 4.0}
    show = ReportPrinter(as_json=False)
    show({"cpi": 0, "valid": True, "detections": [], "tracks": [point]})
    show({"cpi": 1, "valid": False, "reason": "slip", "detections": [], "tracks": [point, drone]})
    assert re.sub(" +", " ", capsys.readouterr().out).splitlines() == [
        "CPI 0: 1 track, 0 detections",
        " track range_bin velocity_mps snr_db",
        " 4 2.00 +10.00 20.0",
        "CPI 1: invalid (slip)",
        " track range_bin velocity_mps snr_db velocity_spread_mps unfolded_velocity_mps",
        " 4 2.00 +10.00 20.0",
        " 5 2.00 +10.00 20.0 4.00 -30.00 coasting",
    ]


def test_a_path_is_thinned_parted_where_it_folds_and_bounded(monkeypatch):
    monkeypatch.setattr(track_paths, "MAX_POINTS", 4)
    paths = track_paths.TrackPaths(stride=10)
    for cpi in range(100):
        paths.add(
            cpi, [TRACK | {"doppler": 0.49 if cpi < 15 else -0.49}, TRACK | {"id": 5, "coasting": True}]
        )
    (path,) = paths.longest_first()
    np.testing.assert_array_equal(path.cpis, [0, 10, np.nan, 20, 30])
    assert paths.full


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("radio sim --track --check", "takes no --track"),
        ("radio sim --track --transmit-only", "takes no --track"),
        ("radio sim --clutter-band 0.1 --clutter-centre-mps 5", "needs the sample rate and the carrier"),
        (f"{PROCESS} --clutter-band 0.1 --clutter-centre 25", "clutter_centre must be at most 8"),
    ],
)
def test_bad_options_are_refused(dfrc_command, files, line, cause):
    assert cause in dfrc_command(*line.split(), cwd=files, status=2).stderr
