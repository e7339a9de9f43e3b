"""Bodies and their parts, on lists of peaks that are written out here. A Doppler cell is 0.2 m/s."""

import numpy as np
import pytest
from gnuradio.dfrc.dsp import Detection
from gnuradio.dfrc.dsp.tracking import Track, Tracker

PULSES, MPS = 1024, 204.8  # at one cycle per pulse


def follow(peaks_of, cpis=30, **options):
    """Each CPI's tracks. ``peaks_of`` gives a CPI's (range bin, m/s, dB) rows."""
    tracker = Tracker(PULSES, prf_hz=4096, wavelength_m=0.1, **options)
    return [
        tracker.update(cpi, [(r, mps / MPS, snr_db) for r, mps, snr_db in peaks_of(cpi)])
        for cpi in range(cpis)
    ]


def speeds(tracks):
    return sorted(round(track.doppler * MPS) for track in tracks)


def numbers(history):
    return {track.id for tracks in history for track in tracks}


def lines(centre, spacing, levels, range_bin=5):
    return [
        (range_bin, centre + side * n * spacing, db) for n, db in enumerate(levels, 1) for side in (-1, 1)
    ]


def limbs(rng, speed, snr_db, range_bin=5):
    """A torso that surges, and three peaks of limbs, 4 to 12 dB weaker."""
    torso = (range_bin, speed + rng.normal(0, 0.12), snr_db + rng.normal(0, 2))
    shares = rng.uniform([0.3, 1.4, 2.2], [0.65, 1.9, 3.3])
    return [torso, *((range_bin, share * speed, snr_db - rng.uniform(4, 12)) for share in shares)]


def test_what_only_flickers_gets_no_track_and_hides_no_mover():
    lamp = lines(0, 5, [45, 31, 24, 19])
    assert not numbers(follow(lambda cpi: lamp))
    history = follow(lambda cpi: [*lamp, (5, 7.0, 25)])
    assert (speeds(history[-1]), numbers(history)) == ([7], {1})


def test_a_weak_pair_gets_no_track_when_its_two_lines_show_in_turn():
    assert not numbers(follow(lambda cpi: [(5, 5.0 if cpi % 3 else -5.0, 15)]))


def test_the_same_pair_at_two_ranges_is_two_objects():
    assert speeds(follow(lambda cpi: [(5, 5.0, 40), (7, -5.0, 40)])[2]) == [-5, 5]


def test_steady_sidebands_belong_to_their_body_and_give_its_spread():
    history = follow(lambda cpi: [(5, 6.0, 50), *lines(6, 20, [40, 42]), (50, 6.0, 50)])
    assert numbers(history) == {1, 2}
    drone, point = history[-1]
    assert (drone.doppler_spread * MPS, point.doppler_spread) == (pytest.approx(80), 0)
    assert drone.doppler * MPS == pytest.approx(6, abs=0.01)


def test_the_spread_is_from_the_slowest_part_to_the_fastest_and_dies_away():
    history = follow(lambda cpi: [(5, 6.0, 50), *lines(6, 20, [40] * (cpi < 10))], cpis=50)
    spreads = [tracks[0].doppler_spread * MPS for tracks in history[9:]]
    assert spreads[0] == pytest.approx(40)
    assert spreads[4] == pytest.approx(40 / np.e)  # a second later
    assert spreads[-1] == 0


@pytest.mark.parametrize("centre", [0.3, -0.4])
def test_the_blades_of_a_drone_that_drifts_inside_the_clutter_get_no_track(centre):
    assert not numbers(follow(lambda cpi: lines(centre, 11, [30, 28, 31])))


def test_a_crowd_of_lines_with_no_pairs_gets_no_track():
    assert not numbers(follow(lambda cpi: [(5, 8 + 7.3 * n, 30 + n % 3) for n in range(10)]))


@pytest.mark.parametrize("seed", range(4))
def test_a_walker_is_one_track_on_the_torso(seed):
    rng = np.random.default_rng(seed)
    history = follow(lambda cpi: limbs(rng, -1.4, 40), cpis=100)
    assert numbers(history) == {1}
    errors = [track.doppler * MPS + 1.4 for (track,) in history[8:]]
    assert np.sqrt(np.mean(np.square(errors))) < 0.15
    assert np.median([track.doppler_spread * MPS for (track,) in history[8:]]) == pytest.approx(3.4, abs=0.8)


@pytest.mark.parametrize("other", [12, -12, -1.9])
def test_a_walker_keeps_a_track_in_the_range_cell_of_a_stronger_object(other):
    rng = np.random.default_rng(0)

    def peaks(cpi):
        if abs(other) < 2:
            return limbs(rng, 1.2, 37) + limbs(rng, other, 40)
        wheels = [(5, share * other, 25) for share in rng.uniform([0.4, 1.1], [0.9, 2])]
        return [*limbs(rng, 1.2, 37), (5, other, 47), *wheels]

    history = follow(peaks, cpis=60)
    assert numbers(history) == {1, 2}
    assert speeds(history[8]) == speeds(history[-1]) == sorted([1, round(other)])


def test_a_steady_line_of_a_wheel_gets_no_track_among_others_that_come_and_go():
    rng = np.random.default_rng(0)
    history = follow(lambda cpi: [(5, 15.0, 50), (5, 8.2, 28), (5, rng.uniform(16, 30), 24)], cpis=60)
    assert numbers(history) == {1}


@pytest.mark.parametrize(("weaker_db", "first_cpi"), [(0.5, 2), (14, 2), (25, 11)])
def test_a_second_point_at_one_range_gets_a_track_and_a_faint_one_gets_it_later(weaker_db, first_cpi):
    history = follow(lambda cpi: [(5, 15.0, 50), (5, 8.2, 50 - weaker_db)])
    assert [len(tracks) for tracks in history].index(2) == first_cpi
    assert [track.doppler_spread for track in history[-1]] == [0, 0]


def test_two_equal_targets_that_pass_slowly_at_opposite_speeds_keep_their_numbers():
    history = follow(lambda cpi: [(4 + 0.01 * cpi, -3.0, 40), (6 - 0.01 * cpi, 3.0, 40)], cpis=200)
    assert all([track.id for track in tracks] == [1, 2] for tracks in history[2:])


def test_a_track_that_is_left_on_a_lamp_ends():
    history = follow(lambda cpi: [(5, 5.0, 40)] + [(5, -5.0, 40)] * (cpi >= 10), cpis=40)
    assert (len(history[10]), len(history[-1])) == (1, 0)


def test_the_track_of_a_point_is_still_a_plain_tuple():
    (track,) = follow(lambda cpi: [(5, 5.0, 40)])[-1]
    assert track == tuple(track) == Track(*track)
    assert track._replace(doppler=0.3).unfolded_doppler == 0.3
    assert track._replace(doppler_spread=0.1) != track


def test_a_lamps_line_gets_no_track_when_a_walkers_limbs_hide_its_mirror():
    rng = np.random.default_rng(0)
    history = follow(lambda cpi: [*limbs(rng, 1.4, 40), (5, -2.6, 30)])
    assert all(speeds(tracks) in ([1], [2]) for tracks in history[15:])


def test_a_far_faint_line_is_no_part_of_a_walkers_spread():
    rng = np.random.default_rng(0)
    history = follow(lambda cpi: [*limbs(rng, 1.4, 45), (5, rng.uniform(15, 60), 15)])
    assert max(tracks[0].doppler_spread * MPS for tracks in history[8:]) < 5


def test_a_walker_has_no_acceleration_from_a_step():
    rng, tracker = np.random.default_rng(0), Tracker(PULSES, prf_hz=4096, wavelength_m=0.1)
    for cpi in range(20):
        peaks = [Detection(r, mps / MPS, db, doppler_rate=1e-5) for r, mps, db in limbs(rng, 1.4, 40)]
        tracks = tracker.update(cpi, peaks)
    assert [track.doppler_rate for track in tracks] == [None]
