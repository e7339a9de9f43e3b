"""Speeds that change, stop and alias, on peaks that are computed here from a speed against time."""

import numpy as np
import pytest
from gnuradio.dfrc.dsp.checks import InputError
from gnuradio.dfrc.dsp.tracking import Tracker

C = 299792458.0
ROWS = [(2e6, 540, 1024, 2.45e9), (10e6, 2048, 512, 5.8e9), (20e6, 4096, 256, 5.8e9)]  # docs/hardware.md
COURSES = {  # (seconds, m/s), and the scatter of the peak in m/s
    "a changing pace": ([(0, 1.1), (2, 1.7), (4, 1.1), (6, 1.7)], 0.1),
    "a turn": ([(0, 1.4), (2, 1.4), (3.7, -1.4), (6, -1.4)], 0.1),
    "a long stop": ([(0, 1.4), (2, 1.4), (3, 0), (8, 0), (9, -1.3), (11, -1.3)], 0.1),
    "hard braking": ([(0, 25), (2, 25), (4.5, 5), (6, 5)], 0),
    "traffic lights": ([(0, 10), (2, 10), (5, 0), (10, 0), (14, 8)], 0),
    "a darting drone": ([(0, 3), (1.5, 3), (3, 9), (6, -6), (8, -6)], 0),
}


def follow(row, waypoints, scatter_mps=0.0, *, units=True, carrier_known=True, seed=0, snr_db=25, **options):
    """(true m/s, tracks) in each CPI. Nothing under 0.4 m/s is seen, and no acceleration is measured."""
    (rate, pri, pulses, carrier), rng = row, np.random.default_rng(seed)
    cpi_s, mps = pulses * pri / rate, C / carrier / 2 * rate / pri
    if units:
        options |= {"prf_hz": rate / pri, "wavelength_m": C / carrier}
    tracker = Tracker(pulses, 3, rate / carrier if carrier_known else 0, **options)
    speeds = np.interp(np.arange(0, waypoints[-1][0], cpi_s), *zip(*waypoints, strict=True))
    ranges = (3000 - (np.cumsum(speeds) - speeds / 2) * cpi_s) / (C / 2 / rate)
    error = np.sqrt(0.5 / 10 ** (snr_db / 10))
    history = []
    for cpi, (range_bin, speed) in enumerate(zip(ranges, speeds, strict=True)):
        doppler = rng.normal(speed, scatter_mps) / mps + rng.normal(0, 2 * error / pulses)
        peak = rng.normal(range_bin, 3 * error), (doppler + 0.5) % 1 - 0.5, snr_db
        history.append((speed, tracker.update(cpi, [peak] if abs(speed) > 0.4 else [])))
    return history, mps


def numbers(history):
    return {track.id for _, tracks in history for track in tracks}


@pytest.mark.parametrize("units", [True, False])
@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("course", COURSES)
def test_real_motion_keeps_one_number_with_the_defaults(course, row, units):
    history, mps = follow(row, *COURSES[course], units=units)
    assert numbers(history) == {1}
    errors = [t.doppler * mps - speed for speed, tracks in history for t in tracks if not t.coasting]
    assert len(errors) > 0.8 * sum(abs(speed) > 0.4 for speed, _ in history) - 4
    assert np.sqrt(np.mean(np.square(errors))) < 0.15


def test_the_units_matter_on_a_radar_unlike_the_usual_one():
    """At a PRF of 250 Hz, 128 pulses take half a second."""
    slow_radar, (waypoints, _) = (1e6, 4000, 128, 1.3e9), COURSES["a darting drone"]
    assert numbers(follow(slow_radar, waypoints)[0]) == {1}
    assert numbers(follow(slow_radar, waypoints, units=False)[0]) != {1}


def test_an_agility_that_is_given_is_kept_to():
    assert len(numbers(follow(ROWS[0], *COURSES["hard braking"], agility=0.01)[0])) > 1
    assert numbers(follow(ROWS[0], *COURSES["hard braking"], agility=5)[0]) == {1}


def test_a_stopped_track_is_not_listed_past_its_coast_and_does_not_wait_for_ever():
    history, _ = follow(ROWS[0], *COURSES["a long stop"])
    assert history[24][1] == []  # at 6.6 s
    assert history[-1][1][0].age_cpis == len(history) - 1
    too_long = [(0, 1.4), (2, 1.4), (3, 0), (15, 0), (16, 1.3), (18, 1.3)]
    assert numbers(follow(ROWS[0], too_long, 0.1)[0]) == {1, 2}


def test_the_agility_can_be_changed_under_a_track():
    tracker = Tracker()
    for cpi in range(30):
        tracker.set_rules(3, 5, 8, [None, 0.01, 0][cpi // 4 % 3])
        tracks = tracker.update(cpi, [(100 + cpi, 0.2, 30)])
    assert [(track.id, track.bins_per_cpi) for track in tracks] == [(1, pytest.approx(1, abs=0.01))]


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("cycles", [0.3, -0.45, 0.7, -0.7, 1.2, -2.4])
def test_a_speed_is_unfolded_and_never_wrongly(row, cycles):
    mps = C / row[3] / 2 * row[0] / row[1]
    history, _ = follow(row, [(0, cycles * mps), (3, cycles * mps)], snr_db=20)
    given = [track for _, tracks in history for track in tracks]
    assert given[-1].unfolded_doppler == pytest.approx(cycles, abs=1e-3)
    for track in given:
        assert track.unfolded_doppler in (track.doppler, pytest.approx(cycles, abs=1e-2))


def test_a_speed_stays_unfolded_while_it_passes_half_a_cycle():
    history, mps = follow(ROWS[1], [(0, 55), (2, 55), (6, 72), (7, 72)])
    speeds, unfolded = zip(*((v, track.unfolded_doppler * mps) for v, (track,) in history[10:]), strict=True)
    assert unfolded == pytest.approx(speeds, abs=0.5)
    assert history[-1][1][0].doppler < 0


def test_without_the_carrier_nothing_is_unfolded():
    history, _ = follow(ROWS[1], [(0, 90), (4, 90)], carrier_known=False)
    assert all(track.unfolded_doppler == track.doppler < 0 for _, (track,) in history[2:])


@pytest.mark.parametrize("options", [{"prf_hz": -1}, {"wavelength_m": "3 cm"}, {"agility": -1}])
def test_bad_units_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Tracker(**options)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize("name", ["bins_per_cycle", "prf_hz", "wavelength_m"])
def test_absurd_units_give_finite_tracks(name, scale):
    tracker = Tracker(
        confirm_hits=1, **{"bins_per_cycle": 1e-3, "prf_hz": 4e3, "wavelength_m": 0.1, name: scale}
    )
    for cpi in range(6):
        tracks = tracker.update(cpi, [(50, 0.2, 20)])
        assert tracks
        assert np.isfinite([(*track, track.unfolded_doppler) for track in tracks]).all()
