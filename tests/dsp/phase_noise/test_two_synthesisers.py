"""The whole receiver behind a literal radio with a PLL on each side."""

import literal
import numpy as np
import pytest
from flawed_radio import DELAY, RATE_HZ, literal_radio
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.dsp.clutter.gain import GainFilter, has_step

PULSES = 128
WALLS = [(0.4, 0, 28), (1.5, 0, 20), (5.6, 0, 12)]
NEAR = [(2.3, 0.11, -13), (12, -0.23, -13), (30.6, 0.35, -13)]
TYPICAL = 0.4, 100e3, 0


def record(bank, targets, cpis, plls=TYPICAL, leakage_db=55, pulses=PULSES, seed=0, offset_hz=3, **options):
    symbols = np.random.default_rng(0).integers(bank.num_symbols, size=cpis * pulses + 2)
    rng = np.random.default_rng(seed + 1)
    return literal_radio(
        rng, bank, symbols, WALLS + targets, leakage_db, offset_hz, plls=plls, **options
    ), symbols


def receive(bank, samples, symbols, pulses=PULSES, pfa=1e-8, clutter_band=0.002, **options):
    options |= {"align": "leakage", "sample_rate_hz": RATE_HZ, "on_warning": lambda text: None}
    receiver = Receiver(bank, pulses, pfa, clutter_band, **options)
    return receiver.feed(samples, symbols), receiver


def score(reports, targets, pulses=PULSES):
    return [literal.match(report["detections"], targets, 1, 1.5 / pulses) for report in reports]


@pytest.mark.parametrize(
    ("design", "degrees", "loop_hz", "pulses"),
    [
        ({}, 0.4, 100e3, 128),
        ({}, 0.1, 300e3, 128),
        ({"modulation": "msk", "alphabet": "random", "seed": 3}, 1, 20e3, 1024),
        ({"modulation": "fm"}, 0.7, 300e3, 128),
        ({"modulation": "msk", "symbols": 256, "chips": 32, "pri": 128}, 0.4, 50e3, 1024),
    ],
)
@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
def test_near_targets_are_found_and_the_phase_noise_is_reported(design, degrees, loop_hz, pulses):
    bank, cpis = dfrc.cached_design(**design), 6 if "symbols" in design else 3
    reports, _ = receive(bank, *record(bank, NEAR, cpis, (degrees, loop_hz, 1), pulses=pulses), pulses)
    assert score(reports[-2:], NEAR, pulses) == [(3, 0)] * 2
    last = reports[-1]
    assert all("direction_known" not in target for target in last["detections"])
    assert last["phase_noise_deg"] == pytest.approx(degrees * np.sqrt(2), rel=0.35)
    assert loop_hz / 2 < last["phase_noise_bandwidth_hz"] < 2 * loop_hz
    assert last["near_floor_db"] < 3


@pytest.fixture(scope="module")
def street(default_bank):
    targets = [(0, -0.3, -13), *NEAR, (200, 0.42, -13)]
    return targets, record(default_bank, targets, 12), record(default_bank, targets, 12, None)


def test_a_target_loses_about_3_db_and_none_beyond_a_pulse_length(default_bank, street):
    def snrs_db(recording):
        reports = receive(default_bank, *recording)[0][2:]
        assert [len(report["detections"]) for report in reports] == [5] * 10
        by_speed = [sorted(r["detections"], key=lambda d: abs(d["doppler"])) for r in reports]
        return np.mean([[target["snr_db"] for target in each] for each in by_speed], axis=0)

    at_2, at_12, at_0, at_30, far = snrs_db(street[2]) - snrs_db(street[1])
    assert [at_0, at_2, at_12, at_30] == pytest.approx([3.3, 3.3, 3.1, 2.5], abs=1)
    assert far == pytest.approx(0, abs=0.2)


def test_a_direction_is_right_unless_it_is_marked_and_the_weights_freeze(default_bank, street):
    reports, receiver = receive(default_bank, *street[1])
    closest = [min(r["detections"], key=lambda d: abs(abs(d["doppler"]) - 0.3)) for r in reports]
    assert sum("direction_known" in target for target in closest) >= 9
    assert all(target["doppler"] < 0 or target["direction_known"] is False for target in closest)
    assert receiver.canceller.models[0].adaptations <= 6


def test_with_the_switch_off_it_is_still_measured_and_its_ridge_is_not_reported(default_bank, street):
    reports, receiver = receive(default_bank, *street[1], cancel_phase_noise=False)
    assert sum(strays for _, strays in score(reports, street[0])) == 0
    assert all(report["valid"] and "blanked_percent" not in report for report in reports)
    assert reports[-1]["near_floor_db"] > 12
    assert "phase_noise_deg" in reports[-1]
    assert "phase_noise_cancelled_db" not in reports[-1]
    assert receiver.canceller.models[0].adaptations <= 6


@pytest.mark.parametrize(("plls", "leakage_db"), [(None, 65), (TYPICAL, 30)])
def test_a_quiet_radio_or_a_weak_leakage_is_left_exactly_as_it_is(default_bank, plls, leakage_db):
    recording = record(default_bank, NEAR, 3, plls, leakage_db)
    reports = receive(default_bank, *recording)[0]
    assert reports == receive(default_bank, *recording, cancel_phase_noise=False)[0]
    assert ("phase_noise_deg" in reports[-1]) == bool(plls)
    assert score(reports, NEAR) == [(3, 0)] * 3


@pytest.mark.parametrize("strong", [(4, 0.09, 15), (0.25, -0.03, 22), (60.5, 0.4, 20)])
def test_a_strong_target_gives_one_report_and_hides_no_weak_one(default_bank, strong):
    targets = [strong, (12, -0.23, -11)]
    reports, _ = receive(default_bank, *record(default_bank, targets, 4))
    assert score(reports[1:], targets) == [(2, 0)] * 3
    assert all("direction_known" not in target for target in reports[-1]["detections"])
    assert reports[-1]["phase_noise_deg"] == pytest.approx(0.57, rel=0.15)


def test_two_targets_in_each_others_mirror_are_both_reported(default_bank):
    targets = [(6, 0.2, 0), (6, -0.2, -10)]
    assert score(receive(default_bank, *record(default_bank, targets, 3))[0], targets) == [(2, 0)] * 3


def test_slow_clutter_beside_the_leakage_is_not_smeared(default_bank):
    trees = [(1 + n, doppler, 18) for n, doppler in enumerate(np.linspace(-0.012, 0.013, 6))]
    reports, _ = receive(default_bank, *record(default_bank, NEAR + trees, 4), clutter_band=0.02)
    assert score(reports[1:], NEAR) == [(3, 0)] * 3
    assert reports[-1]["near_floor_db"] < 3


def test_it_learns_again_when_a_wall_comes(default_bank):
    before, symbols = record(default_bank, NEAR, 10)
    after, start = record(default_bank, [*NEAR, (8.3, 0, 30)], 10)[0], int(DELAY) + 5 * PULSES * 540 - 200
    reports, _ = receive(default_bank, np.append(before[:start], after[start:]), symbols)
    assert score(reports[6:], NEAR) == [(3, 0)] * 4
    assert reports[-1]["near_floor_db"] < 2


def test_an_array_keeps_its_targets_phases(default_bank):
    """The literal radio gives a path the phase of its range, so a channel's is set by 0.1 sample."""
    shifted = [(range_bin + 0.1, *rest) for range_bin, *rest in NEAR]
    channels = [record(default_bank, targets, 4, seed=n) for n, targets in enumerate([NEAR, shifted])]
    reports, _ = receive(default_bank, [channels[0][0], 1j * channels[1][0]], channels[0][1], channels=2)
    assert score(reports, NEAR) == [(3, 0)] * 4
    phases = [target["phase_differences_deg"][-1] for report in reports for target in report["detections"]]
    assert np.mean(phases) == pytest.approx(np.rad2deg(0.1), abs=5)
    assert np.std(phases) < 10


def test_with_separate_clocks_the_direct_path_is_the_reference(default_bank):
    samples, _ = record(default_bank, NEAR, 6)
    times = np.arange(len(samples) - 100) * (1 + 2e-5)
    lags = np.floor(times)[:, None] + np.arange(-15, 17)
    taps = np.sinc(lags - times[:, None]) * np.cos(np.pi * (lags - times[:, None]) / 32) ** 2
    slid = np.sum((samples - (12 - 9j))[lags.astype(int)] * taps, axis=1) * np.exp(0.03j * times)
    reports, _ = receive(default_bank, slid, None, clutter_band=0.012, separate_clocks=True)
    assert score(reports[-3:], NEAR) == [(3, 0)] * 3
    assert reports[-1]["phase_noise_cancelled_db"] > 15


def test_aligned_frames_need_only_a_clutter_band(default_bank):
    samples, symbols = record(default_bank, NEAR, 3, offset_hz=0)
    reports = Receiver(default_bank, PULSES, 1e-8, 0.002).feed(literal.delayed(samples, -DELAY), symbols)
    assert [found for found, _ in score(reports, NEAR)] == [3] * 3


@pytest.mark.parametrize("plls", [None, TYPICAL])
def test_an_antenna_that_sways_costs_no_cpi_and_few_adaptations(default_bank, plls):
    def sway(pulses):
        return np.exp(0.14j * np.sin(2 * np.pi * 5 * pulses * 540 / RATE_HZ))

    recording = record(default_bank, NEAR, 9, plls, pulses=256, gain=sway)
    reports, receiver = receive(default_bank, *recording, 256, clutter_band=0.012)
    assert score(reports, NEAR, 256) == [(3, 0)] * 9
    assert receiver.canceller.models[0].adaptations <= 5


@pytest.mark.parametrize("pulses", [50, 1024])
def test_neither_phase_noise_nor_sway_is_a_step_but_a_step_under_them_is(pulses):
    rng, time = np.random.default_rng(pulses), np.arange(pulses)
    for _ in range(300):
        phases = 10 ** rng.uniform(-4, -2) * rng.standard_normal(pulses)
        phases += 0.14 * np.sin(2 * np.pi * (1.3 * time / 3700 + rng.random()))
        assert not has_step(np.outer(np.exp(1j * phases), [1, 1, 1]))
    assert has_step(np.outer(np.exp(1j * phases + 0.15j * (time > pulses // 3)), [1, 1, 1]))


@pytest.mark.parametrize("plls", [None, TYPICAL])
def test_with_no_band_the_leakage_is_not_reported_and_a_wall_beside_it_is(plls):
    bank, wall = dfrc.cached_design(modulation="fm", chips=120), (14.2, 0, 20)
    symbols = np.random.default_rng(0).integers(4, size=PULSES * 8 + 2)
    samples = literal_radio(np.random.default_rng(1), bank, symbols, [wall], 50, 30, plls=plls)
    assert score(receive(bank, samples, symbols, clutter_band=0)[0], [wall]) == [(1, 0)] * 8


def test_a_direction_is_marked_if_only_one_channel_of_an_array_is_cancelled(default_bank):
    channels = [record(default_bank, [(0, 0.2, -13)], 6, leakage_db=db, seed=db) for db in (60, 25)]
    reports, _ = receive(default_bank, [samples for samples, _ in channels], channels[0][1], channels=2)
    assert all(report["phase_noise_cancelled_db"] > 25 for report in reports)
    for target in (target for report in reports for target in report["detections"]):
        assert target["doppler"] > 0 or target["direction_known"] is False


@pytest.mark.parametrize(("pulses", "first"), [(14, 12), (16, 0)])
def test_short_cpis_have_no_mirror(default_bank, pulses, first):
    target = 3, 0.3, 0
    reports, _ = receive(default_bank, *record(default_bank, [target], 20, pulses=pulses), pulses, 1e-8, 0)
    assert score(reports[first:], [target], pulses) == [(1, 0)] * (20 - first)


def test_a_slow_mover_beside_the_leakage_is_not_taken_for_its_remains(default_bank):
    slow, symbols = (8, 0.85 / PULSES, 0), np.random.default_rng(0).integers(4, size=PULSES * 3 + 2)
    samples = literal_radio(np.random.default_rng(1), default_bank, symbols, [slow], 55)
    assert [
        found for found, _ in score(receive(default_bank, samples, symbols, clutter_band=0)[0], [slow])
    ] == [1] * 3


@pytest.mark.parametrize("swaying", [True, False])
def test_the_gain_follows_a_sway_but_not_a_slow_target(default_bank, swaying):
    time, kalman = np.arange(256) / 256, GainFilter(default_bank, 256)
    cycle = np.exp(2j * np.pi * (0.6 if swaying else 2) * time)
    gain = np.exp(0.14j * cycle.imag) if swaying else np.exp(0.1j * time**2) * (1 + 0.01 * cycle)
    gates = np.outer(gain, [0.5, 1, 0.5]) + 1e-5 * literal.noise(np.random.default_rng(0), (256, 3))
    found = kalman.update(kalman.unity, kalman.unity, gates).gain
    left = np.std((gain * found.slow)[50:-50])
    assert left < 2e-4 if swaying else left > 5e-3


def test_a_high_and_narrow_ridge_that_is_left_in_gives_no_reports_but_a_strong_target_on_it_does(
    default_bank,
):
    target = 0.2, 0.3, 28
    recording = record(default_bank, [target], 12, (0.7, 20e3, 2), 60, pulses=50)
    reports, _ = receive(default_bank, *recording, 50, 1e-6, 0.02, cancel_phase_noise=False)
    found, strays = np.sum(score(reports, [target], 50), axis=0)
    assert found == 12
    assert strays <= 2
