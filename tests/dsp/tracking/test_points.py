import math

import numpy as np
import pytest
from chance import most_events, most_failures
from gnuradio.dfrc.dsp import Detection
from gnuradio.dfrc.dsp.checks import InputError
from gnuradio.dfrc.dsp.tracking import MAX_BLIND_CPIS, MAX_TRACKS, Tracker


def wrap(doppler):
    return (doppler + 0.5) % 1 - 0.5


def observe(truth, rng, detection_probability=0.8, false_alarms=0.5):
    """Noisy detections of two targets, which merge into one when they share a resolution cell."""
    seen = truth[rng.random(len(truth)) < detection_probability]
    if len(seen) == 2 and abs(seen[0, 0] - seen[1, 0]) < 2 and abs(wrap(seen[0, 1] - seen[1, 1])) < 0.02:
        seen = seen.mean(axis=0, keepdims=True)
    rows = [(r + rng.normal(0, 0.25), wrap(d + rng.normal(0, 0.002)), 20) for r, d in seen]
    rows += [(rng.uniform(0, 450), rng.uniform(-0.5, 0.5), 12) for _ in range(rng.poisson(false_alarms))]
    return [rows[i] for i in rng.permutation(len(rows))]


def keeps_numbers(start, rate, seed, **options):
    """Whether each target has one and the same number well before and well after they cross at CPI 40."""
    rng, tracker, numbers = np.random.default_rng(seed), Tracker(**options), []
    for cpi in range(80):
        truth = np.array(start) + (cpi - 40) * np.array(rate)
        tracks = tracker.update(cpi, None if cpi in (38, 39, 55) else observe(truth, rng))
        if cpi in (25, 79):
            for r, d in truth:
                near = [t.id for t in tracks if abs(t.range_bin - r) < 3 and abs(wrap(t.doppler - d)) < 0.02]
                numbers.append(near)
    return numbers[:2] == numbers[2:] and sorted(map(len, numbers)) == [1] * 4 and numbers[0] != numbers[1]


CROSSINGS = {
    "opposite Dopplers": ([(200, 0.3), (200, -0.3)], [(-1, 0), (1, 0)]),
    "the same Doppler": ([(200, 0.3), (200, 0.3)], [(-0.5, 0), (0.5, 0)]),
    "one overtakes": ([(200, 0.30), (200, 0.31)], [(-1, 0), (-1.6, 0)]),
    "in Doppler at one range": ([(200, 0.25), (200, 0.25)], [(0, 0.003), (0, -0.003)]),
}


@pytest.mark.parametrize("crossing", CROSSINGS)
def test_crossing_targets_keep_their_numbers_through_misses_and_false_alarms(crossing):
    failures = sum(not keeps_numbers(*CROSSINGS[crossing], seed) for seed in range(20))
    assert failures <= most_failures(20, 0.005)


@pytest.mark.parametrize("rate", [0.0, -15.0])
def test_with_a_known_carrier_a_target_may_follow_its_doppler_or_stand_still(rate):
    tracker = Tracker(pulses=50, bins_per_cycle=1.0)  # 0.3 cycles per pulse is then 15 bins per CPI
    for cpi in range(20):
        tracks = tracker.update(cpi, [(400 + rate * cpi, 0.3, 25)])
    assert [track.id for track in tracks] == [1]
    assert tracks[0].age_cpis == 19
    assert tracks[0].bins_per_cpi == pytest.approx(rate, abs=0.01)


def test_without_process_noise_the_filter_is_a_straight_line_fit():
    ranges = 100 + 0.7 * np.arange(60) + np.random.default_rng(0).normal(0, 0.3, 60)
    tracker = Tracker(agility=0)
    for cpi, range_bin in enumerate(ranges):
        tracks = tracker.update(cpi, [(range_bin, 0.2, 20)])
    slope, offset = np.polyfit(np.arange(60), ranges, 1)
    assert (tracks[0].range_bin, tracks[0].bins_per_cpi) == pytest.approx(
        (offset + 59 * slope, slope), abs=1e-3
    )


def test_a_track_follows_its_doppler_round_the_wrap():
    tracker = Tracker()
    for cpi in range(40):
        doppler = wrap(0.45 + 0.003 * cpi)
        tracks = tracker.update(cpi, [(50, doppler, 30)])
        assert all(-0.5 <= track.doppler < 0.5 and abs(track.doppler - doppler) < 1e-3 for track in tracks)
    assert [track.id for track in tracks] == [1]


@pytest.mark.parametrize(
    ("hits", "confirmed"), [("xxx", True), ("x.x.x", True), ("xx", False), ("x..x.x", False)]
)
def test_three_hits_in_five_confirm(hits, confirmed):
    tracker = Tracker()
    for cpi, mark in enumerate(hits):
        tracks = tracker.update(cpi, [(50, 0.2, 20)] if mark == "x" else [])
    assert bool(tracks) == confirmed


def established():
    tracker = Tracker(coast=4)
    for cpi in range(10):
        tracker.update(cpi, [(100 + cpi, 0.2, 30)])
    return tracker


def test_a_track_coasts_and_ends_and_its_number_is_not_used_again():
    tracker = established()
    for cpi in range(10, 14):
        (track,) = tracker.update(cpi, [])
        assert track.coasting
        assert track.range_bin == pytest.approx(100 + cpi, abs=0.05)
    assert tracker.update(14, []) == []
    for cpi in range(15, 18):
        tracks = tracker.update(cpi, [(100 + cpi, 0.2, 30)])
    assert [track.id for track in tracks] == [2]


def test_invalid_and_skipped_cpis_are_not_misses():
    tracker = established()
    for cpi in range(10, 30):
        assert tracker.update(cpi, None)[0].coasting
    (track,) = tracker.update(50, [(150, 0.2, 30)])
    assert (track.id, track.coasting) == (1, False)
    assert tracker.update(50 + MAX_BLIND_CPIS, None)
    assert not tracker.update(51 + MAX_BLIND_CPIS, None)


@pytest.mark.parametrize("cpi", [0, 9], ids=["from the start", "the last number again"])
def test_a_restart_ends_every_track(cpi):
    assert established().update(cpi, [(110, 0.2, 30)]) == []


def test_false_alarms_alone_make_tracks_no_more_often_than_they_line_up():
    """An alarm needs others in its gate in two of the next four CPIs. A young gate covers about 60 cells."""
    rng, tracker, cpis = np.random.default_rng(1), Tracker(), 2000
    alarms = (observe(np.empty((0, 2)), rng, false_alarms=1) for _ in range(cpis))
    numbers = {track.id for cpi, rows in enumerate(alarms) for track in tracker.update(cpi, rows)}
    in_gate = 60 / (450 / 3 * 50)
    assert len(numbers) <= most_events(cpis * math.comb(4, 2) * in_gate**2)


def after_one_of_two_vanishes(other, cpis):
    """The tracks in each CPI after a target at ``other`` vanishes from beside one at (100, 0.2)."""
    tracker = Tracker(coast=4)
    for cpi in range(20):
        tracker.update(cpi, [(100, 0.2, 30), (*other, 30)])
    return [tracker.update(20 + cpi, [(100, 0.2, 30)]) for cpi in range(cpis)]


@pytest.mark.parametrize("other", [(103.6, 0.2), (100, 0.248)], ids=["in range", "in Doppler"])
def test_a_track_outside_a_peak_has_no_share_in_its_detection(other):
    """A peak is 3 bins by 0.04 cycles per pulse, and the two are 1.2 times that apart."""
    history = after_one_of_two_vanishes(other, 6)
    assert [[track.id for track in tracks] for tracks in history] == [[1, 2]] * 4 + [[1]] * 2
    for tracks in history:
        places = [(track.range_bin, track.doppler) for track in tracks]
        np.testing.assert_allclose(places, [(100, 0.2), other][: len(tracks)], atol=1e-6)


@pytest.mark.parametrize("other", [(102.4, 0.2), (100, 0.232)], ids=["in range", "in Doppler"])
def test_a_track_inside_a_peak_outlives_its_coast_but_not_for_ever(other):
    counts = [len(tracks) for tracks in after_one_of_two_vanishes(other, 50)]
    assert (counts[8], counts[-1]) == (2, 1)


def test_a_detection_that_a_track_has_taken_confirms_no_second_one():
    tracker = Tracker()
    for cpi in range(20):
        stray = [(102, 0.2, 12)] if cpi == 10 else []
        tracks = tracker.update(cpi, [(100, 0.2, 30), *stray])
        assert len(tracks) <= 1


def test_each_track_has_the_snr_of_its_own_last_detection():
    tracker = Tracker(confirm_hits=1)
    tracker.update(0, [(100, 0.2, 20), (200, 0.2, 21), (300, 0.2, 22)])
    tracks = tracker.update(1, [(300, 0.2, 32), (100, 0.2, 30)])
    assert [track.snr_db for track in tracks] == [30, 21, 32]


def test_the_filter_is_the_textbook_one_over_gaps_and_changes_of_snr():
    """In range, against the matrix form. A detection's variance is 0.15² + 1 / (2·SNR), in cells²."""
    rng, agility = np.random.default_rng(2), 0.05
    tracker = Tracker(range_cell=1, confirm_hits=1, agility=agility)
    tracker.update(0, [(100, 0.2, 20)])
    state, covariance, cpi = np.array([100.0, 0]), np.diag([0.15**2 + 1 / 200, 0.7**2]), 0
    for step in [1, 1, 4, 1, 7, 2, 1, 3] * 2:
        cpi += step
        measured, snr_db = 100 + 0.3 * cpi + rng.uniform(-0.1, 0.1), rng.uniform(10, 30)
        motion = np.array([[1, step], [0, 1]])
        wander = agility**2 * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        state, covariance = motion @ state, motion @ covariance @ motion.T + wander
        gain = covariance[0] / (covariance[0, 0] + 0.15**2 + 0.5 / 10 ** (snr_db / 10))
        state, covariance = state + gain * (measured - state[0]), covariance - np.outer(gain, covariance[0])
        (track,) = tracker.update(cpi, [(measured, 0.2, snr_db)])
        assert (track.range_bin, track.bins_per_cpi) == pytest.approx(state, abs=1e-9)


@pytest.mark.parametrize("doppler", [0.3, -0.3])
def test_a_new_track_is_expected_to_move_the_way_its_doppler_says(doppler):
    """An approaching target's range falls, here by 15 bins a CPI. A decoy lies as far the other way."""
    tracker, rate = Tracker(pulses=50, bins_per_cycle=1.0, confirm_hits=1), -50 * doppler
    tracker.update(0, [(200, doppler, 25)])
    tracks = tracker.update(1, [(200 - rate, doppler, 25), (200 + rate, doppler, 25)])
    assert tracks[0].range_bin == pytest.approx(200 + rate, abs=0.5)


def test_past_the_limit_the_strongest_are_tracked_and_the_rest_counted():
    tracker = Tracker(confirm_hits=1)
    tracks = tracker.update(0, [(20 * i, 0.2, 10 + i / 100) for i in range(MAX_TRACKS + 7)])
    assert (len(tracks), tracker.left_out) == (MAX_TRACKS, 7)
    assert min(track.range_bin for track in tracks) == pytest.approx(140)


@pytest.mark.parametrize(
    "detections", [[(1, 2)], [(np.nan, 0, 0)], [("a", 0, 0)], [(1, 0, 0), (1,)], [(10**400, 0, 0)]]
)
def test_bad_detections_are_refused(detections):
    with pytest.raises(InputError, match="three finite numbers"):
        Tracker().update(0, detections)


def braking_car(start, stop, seed, measured=True, agility=None):
    """(the Doppler rate in cells per CPI, the tracks) in each CPI, for a car that brakes for a while."""
    rng, tracker = np.random.default_rng(seed), Tracker(pulses=512, agility=agility)
    for cpi in range(30):
        rate = -6.0 * (start < cpi < stop)
        cells = 140 - 6 * (np.clip(cpi, start, stop) - start) + rng.normal(0, 0.05)
        car = Detection(40 + rng.normal(0, 0.1), cells / 512, 35)
        if rate and measured:
            car.doppler_rate = (rate + rng.normal(0, 0.25)) / 512**2
        yield rate, tracker.update(cpi, [car])


@pytest.mark.parametrize(("start", "stop"), [(-1, 40), (8.1, 19.9), (8.5, 19.5), (8.9, 19.1)])
@pytest.mark.parametrize("agility", [None, 0.01])
def test_a_measured_acceleration_keeps_a_braking_car_on_one_track(start, stop, agility):
    for seed in range(5):
        for rate, (track,) in list(braking_car(start, stop, seed, agility=agility))[2:]:
            assert (track.id, track.coasting, len(track)) == (1, False, 7)
            assert track.doppler_rate == (pytest.approx(rate / 512**2, rel=0.25) if rate else None)
    *_, (_, tracks) = braking_car(start, stop, 0, measured=False, agility=0.01)
    assert [track.id for track in tracks] != [1]


def unsigned(range_bin, doppler, **extras):
    return Detection(range_bin, doppler, 20, direction_known=False, **extras)


@pytest.mark.parametrize("bins_per_cycle", [0, 1e-3, 1])
def test_detections_of_either_sign_make_one_track_that_says_so(bins_per_cycle):
    rng, tracker = np.random.default_rng(0), Tracker(bins_per_cycle=bins_per_cycle, confirm_hits=1)
    for cpi in range(200):
        (track,) = tracker.update(cpi, [unsigned(rng.normal(1, 0.3), rng.choice([-0.2, 0.2]))])
        assert (track.id, track.coasting, track.direction_known) == (1, False, False)
        assert abs(track.doppler) == pytest.approx(0.2)


@pytest.mark.parametrize("guess", [0.2, -0.2])
def test_one_known_direction_settles_a_track_and_later_mirrors_leave_it_so(guess):
    tracker = Tracker()
    for cpi in range(5):
        tracker.update(cpi, [unsigned(0.5, guess, angle_deg=20 if guess > 0 else -33)])
    later = [Detection(0.5, 0.2, 20, angle_deg=20), *[unsigned(0.5, -0.2, angle_deg=-33)] * 5]
    for cpi, detection in enumerate(later, 5):
        (track,) = tracker.update(cpi, [detection])
        assert (track.id, track.coasting, track.direction_known) == (1, False, None)
        assert (track.doppler, track.angle_deg) == pytest.approx((0.2, 20))


def test_a_mirror_accelerates_the_other_way():
    tracker = Tracker(confirm_hits=1)
    for cpi, sign in enumerate([-1, 1, -1, -1, 1, -1, 1]):
        car = unsigned(0.5, sign * (0.45 - 0.05 * cpi), doppler_rate=sign * -0.001)
        (track,) = tracker.update(cpi, [car._replace(direction_known=None) if cpi == 4 else car])
    assert (track.id, track.direction_known) == (1, None)
    assert (track.doppler, track.doppler_rate) == pytest.approx((0.15, -0.001), rel=1e-3)


@pytest.mark.parametrize("bins_per_cycle", [0, 0.05])
@pytest.mark.parametrize("guess", [0.2, -0.2])
@pytest.mark.parametrize("rate", [0.5, -0.5])
def test_the_range_rate_settles_the_sign(rate, guess, bins_per_cycle):
    tracker = Tracker(bins_per_cycle=bins_per_cycle)
    history = [tracker.update(cpi, [unsigned(10 + rate * cpi, guess)]) for cpi in range(15)]
    (young,), (old,) = history[2], history[-1]
    assert (young.direction_known, old.direction_known, old.id) == (False, None, 1)
    assert old.doppler == pytest.approx(-0.4 * rate)


def test_the_range_rate_of_an_aliased_target_settles_nothing():
    """It approaches at 0.8 cycles per pulse, which reads as −0.2."""
    tracker = Tracker(bins_per_cycle=0.05)
    for cpi in range(15):
        tracks = tracker.update(cpi, [unsigned(40 - 0.8 * 50 * 0.05 * cpi, -0.2)])
    assert [(track.age_cpis, track.direction_known) for track in tracks] == [(14, False)]


def test_a_target_that_stops_may_leave_in_either_direction():
    tracker, known = Tracker(confirm_hits=1), []
    tracker.update(0, [(0.5, 0.1, 20)])
    for cpi in range(1, 40):
        (track,) = tracker.update(cpi, [unsigned(0.5, abs(0.1 - 0.005 * cpi))])
        known.append(track.direction_known)
    assert (known[10], known[-1]) == (None, False)


@pytest.mark.parametrize(("known", "count"), [((False, False), 1), ((False, None), 1), ((None, None), 2)])
def test_a_pair_of_opposite_dopplers_is_two_tracks_only_if_both_directions_are_known(known, count):
    tracker = Tracker(confirm_hits=1)
    pair = [
        Detection(0.5, 0.2, 20, direction_known=known[0]),
        Detection(0.5, -0.2, 27, direction_known=known[1]),
    ]
    for cpi in range(4):
        tracks = tracker.update(cpi, [*pair, unsigned(0.5, 0.35)])
        assert [track.id for track in tracks] == list(range(1, count + 2))
        assert sum(track.direction_known is None for track in tracks) == known.count(None)
