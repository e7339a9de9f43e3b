import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.blocks.ownership import blocks_in
from report_tools import detections, either_way, feed
from scipy.constants import speed_of_light


def run(block, messages):
    reports = []
    block.subscribe("tracks", reports.append)
    feed(messages, block, "detections").run()
    return reports


def test_tracks_come_in_si_units_and_coast_over_an_invalid_cpi(default_bank):
    messages = [detections(cpi, (100 + cpi, 0.25)) for cpi in range(6)] + [detections(6, reason="overflow")]
    reports = run(dfrc.tracker(default_bank, pulses=5e1, sample_rate_hz=1e6, carrier_hz=3e9), messages)
    assert [len(report["tracks"]) for report in reports] == [0, 0, 1, 1, 1, 1, 1]
    (track,) = reports[-1].pop("tracks")
    assert reports[-1] == {"cpi": 6, "valid": False, "reason": "overflow"}
    assert (track["id"], track["coasting"], track["age_cpis"]) == (1, True, 6)
    assert track["range_m"] == pytest.approx(106 * 149.896, rel=1e-3)
    assert track["velocity_mps"] == pytest.approx(0.25 * 1e6 / 540 * 0.09993 / 2, rel=1e-3)


def test_a_track_follows_a_target_that_crosses_the_beam(default_bank):
    """It passes 10 km away, from 25° on one side to 25° on the other, and is measured to 0.3°."""
    across, ahead = np.linspace(-4660, 4660, 100), 10_000
    angles, ranges = np.degrees(np.arctan2(across, ahead)), np.hypot(across, ahead)
    messages = [detections(cpi, (metres / 149.896, 0.1)) for cpi, metres in enumerate(ranges)]
    for message, angle in zip(messages, np.random.default_rng(0).normal(angles, 0.3), strict=True):
        message["detections"][0]["angle_deg"] = float(angle)
    reports = run(dfrc.tracker(default_bank, sample_rate_hz=1e6, confirm_hits=1), messages)
    tracks = [track for report in reports for track in report["tracks"]]
    assert [track["id"] for track in tracks] == [1] * 100
    assert [track["angle_deg"] for track in tracks] == pytest.approx(angles, abs=2)
    assert [track["x_m"] for track in tracks] == pytest.approx(across, abs=350)
    assert [track["y_m"] for track in tracks] == pytest.approx([ahead] * 100, abs=200)


def test_what_is_not_a_detections_message_is_refused_and_the_rest_go_on(default_bank, capsys):
    bad = [
        "text",
        None,
        pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(3, 0)),
        {"cpi": 0, "valid": True, "tracks": []},
        {"cpi": -1, "valid": True, "detections": []},
        {"cpi": 0, "valid": True, "detections": [{"range_bin": 1.0}]},
        detections(0, (float("nan"), 0)),
        either_way(detections(0, (1, 0.2)), direction_known="no"),
    ]
    assert len(run(dfrc.tracker(default_bank), [*bad, detections(0)])) == 1
    assert capsys.readouterr().err.count("refused a message") == len(bad)


def test_a_backlog_is_cut_to_the_newest_messages_with_a_warning(default_bank, capsys):
    block, seen, all_sent = dfrc.tracker(default_bank), [], threading.Event()
    block.backlog = 10
    block.subscribe("tracks", lambda report: (all_sent.wait(60), seen.append(report["cpi"])))
    top = feed([detections(cpi) for cpi in range(100)], block, "detections")
    (source,) = (other for other in blocks_in(top) if other is not block)
    source.on_stop = all_sent.set
    top.run()
    assert seen[-10:] == list(range(90, 100))
    assert len(seen) + block.dropped_messages == 100
    assert f"dropped {block.dropped_messages} messages" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"confirm_hits": 6}, {"coast": 1.5}, {"carrier_hz": -1}, {"pulses": "50"}]
)
def test_bad_settings_are_refused(default_bank, options):
    with pytest.raises(dfrc.InputError, match="must be"):
        dfrc.tracker(default_bank, **options)


def crossing_numbers(bank, dopplers, seed):
    """For each of two fading targets that pass at CPI 30, the track numbers near it before and after."""
    starts, rates = (185, 215), (0.01, -0.01)
    top, block, reports = gr.top_block(), dfrc.tracker(bank), []
    symbols = np.random.default_rng(seed).integers(4, size=60 * 50)
    pulses, receiver = dfrc.waveform_source(bank), dfrc.radar_receiver(bank)
    channel = dfrc.radar_channel(
        bank, range_bins=starts, dopplers=dopplers, range_rates=rates, snrs_db=-15, swerling=1, seed=seed
    )
    top.connect(blocks.vector_source_b(symbols.tolist()), pulses, channel, receiver)
    top.connect((pulses, 1), (receiver, 1))
    top.msg_connect(receiver, "detections", block, "detections")
    block.subscribe("tracks", reports.append)
    top.run()
    assert sum(track["coasting"] for report in reports for track in report["tracks"]) > 10
    return [
        [
            [t["id"] for t in reports[cpi]["tracks"] if abs(t["range_bin"] - start - rate * 50 * cpi) < 3]
            for start, rate in zip(starts, rates, strict=True)
        ]
        for cpi in (20, 59)
    ]


@pytest.mark.parametrize("dopplers", [(-0.3, 0.3), (0.3, 0.3)])
def test_fading_targets_that_cross_in_a_real_receiver_keep_their_numbers(default_bank, dopplers):
    before, after = crossing_numbers(default_bank, dopplers, seed=0)
    assert before == after
    assert len({number for (number,) in before}) == 2


def test_invalid_cpis_do_not_count_against_the_coast(default_bank):
    messages = [detections(cpi, (100, 0.25)) for cpi in range(3)]
    messages += [detections(cpi, reason="overflow") for cpi in range(3, 9)]
    messages += [detections(cpi) for cpi in range(9, 12)]
    reports = run(dfrc.tracker(default_bank, coast=2), messages)
    assert [len(report["tracks"]) for report in reports[2:]] == [1] * 9 + [0]


def test_a_rate_and_a_carrier_let_it_follow_a_target_as_fast_as_its_doppler(default_bank):
    rate_hz, carrier_hz, pulses, doppler = 60e6, 400e6, 512, 0.3
    speed = doppler * rate_hz / 540 * speed_of_light / carrier_hz / 2
    step = speed * pulses * 540 / rate_hz / (speed_of_light / rate_hz / 2)  # 23 bins a CPI
    messages = [detections(cpi, (400 - step * cpi, doppler)) for cpi in range(8)]
    (track,) = run(dfrc.tracker(default_bank, pulses, rate_hz, carrier_hz), messages)[-1]["tracks"]
    assert (track["id"], track["bins_per_cpi"]) == (1, pytest.approx(-step, abs=0.1))
    assert run(dfrc.tracker(default_bank, pulses), messages)[-1]["tracks"] == []


def test_a_rate_and_a_carrier_do_not_let_a_track_leap_further_than_its_doppler_allows(default_bank):
    messages = [detections(cpi, (400 - 50 * cpi, 0.3)) for cpi in range(8)]
    reports = run(dfrc.tracker(default_bank, sample_rate_hz=1e6, carrier_hz=3e9), messages)
    assert not any(report["tracks"] for report in reports)


def test_a_track_gives_its_acceleration_in_si_units(default_bank):
    messages = [detections(cpi, (100, 0.3 - 0.1 * cpi)) for cpi in range(5)]
    for message in messages:
        message["detections"][0]["doppler_rate"] = -0.1 / 50
    (track,) = run(dfrc.tracker(default_bank, sample_rate_hz=1e6, carrier_hz=3e9), messages)[-1]["tracks"]
    assert track["doppler_rate"] == pytest.approx(-0.002, rel=1e-3)
    assert track["acceleration_mps2"] == pytest.approx(-0.002 * (1e6 / 540) ** 2 * 0.09993 / 2, rel=1e-3)


def test_a_track_says_that_its_direction_is_unknown_until_a_detection_knows_it(default_bank):
    messages = [either_way(detections(cpi, (0.4, -0.2 * (-1) ** cpi)), 0) for cpi in range(5)]
    reports = run(dfrc.tracker(default_bank), [*messages, detections(5, (0.4, 0.2))])
    (unsure,), (sure,) = (report["tracks"] for report in reports[-2:])
    assert (unsure["id"], unsure["direction_known"]) == (1, False)
    assert (sure["id"], sure["doppler"], "direction_known" in sure) == (1, pytest.approx(0.2), False)
