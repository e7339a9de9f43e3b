"""From the simulator's objects, through the receiver, to one track each."""

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.dsp.tracking.reports import ReportTracker
from gnuradio.dfrc.sim import Car, Lamp, Multirotor, Scene, Vibrator, Walker, paper_scene, simulate

PRF_HZ, PULSES, CARRIER_HZ, CPIS = 4883, 512, 5.8e9, 16  # the guide's second row, with a shorter PRI
RANGE_M = 9000


@pytest.fixture(scope="module")
def bank():
    return dfrc.design(chips=12, pri=128)


def tracks_in(bank, scene, **options):
    symbols = np.random.default_rng(0).integers(4, size=CPIS * scene.pulses)
    units = {"sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz}
    receiver = Receiver(bank, pulses=scene.pulses, pfa=1e-8, **units, **options)
    reports = receiver.feed(simulate(bank, scene, symbols).ravel(), symbols) + receiver.finish()
    tracks_of = ReportTracker(bank, scene.pulses, **units)
    return reports, [tracks_of(report, pytest.fail) for report in reports]


@pytest.mark.parametrize(
    ("things", "least_spreads"),
    [
        ([Walker(RANGE_M, -1.4, snr_db=5)], [2]),
        ([Car(RANGE_M, 14, snr_db=12)], [10]),
        ([Multirotor(RANGE_M, 6, snr_db=15)], [60]),
        ([Walker(RANGE_M, 1.4, snr_db=0), Car(RANGE_M, 16, snr_db=8)], [1, 5]),
        ([Lamp(RANGE_M, snr_db=15), Vibrator(RANGE_M + 3000, snr_db=15), Multirotor(15000, snr_db=10)], []),
    ],
    ids=["walker", "car", "drone", "a walker beside a car", "nothing that travels"],
)
def test_each_object_that_travels_has_one_track(bank, things, least_spreads):
    scene = Scene(objects=things, pulses=PULSES, sample_rate_hz=PRF_HZ * bank.pri, carrier_hz=CARRIER_HZ)
    reports, history = tracks_in(bank, scene, clutter_band_mps=0.4)
    assert np.mean([len(report["detections"]) for report in reports]) > 2 * max(len(least_spreads), 1)
    movers = [thing.velocity_mps for thing in things if thing.velocity_mps]
    assert len({track["id"] for tracks in history for track in tracks}) == len(movers)
    late = [sorted(tracks, key=lambda track: track["velocity_mps"]) for tracks in history[12:]]
    for tracks in late:
        assert [track["velocity_mps"] for track in tracks] == pytest.approx(movers, abs=0.55)
        assert [track["unfolded_velocity_mps"] for track in tracks] == [t["velocity_mps"] for t in tracks]
    widest = np.max([[track["velocity_spread_mps"] for track in tracks] for tracks in late], axis=0)
    assert np.all(widest >= least_spreads)


def test_the_papers_six_targets_have_six_tracks_from_the_third_cpi(default_bank):
    reports, history = tracks_in(default_bank, paper_scene(), clutter_band=0.1)
    assert [len(report["detections"]) for report in reports] == [6] * CPIS
    assert [[track["id"] for track in tracks] for tracks in history[2:]] == [[1, 2, 3, 4, 5, 6]] * (CPIS - 2)
    assert not any(track["doppler_spread"] for track in history[-1])
