"""The channel against a literal sum over scatterers, and against theory."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dfrc import Clutter, DfrcWarning, InputError, Scene, Target, paper_scene
from gnuradio.dfrc.dsp.core.interpolation import delay_taps
from gnuradio.dfrc.sim.channel import Channel, simulate
from gnuradio.dfrc.sim.clutter_process import ClutterProcess
from gnuradio.dfrc.sim.scene import Radar, Replay
from numpy.polynomial.chebyshev import chebval
from scenery import LENGTH, PRI, busy_scene, error_db, plain_bank, pulse_train, through
from scipy import stats

BANK = plain_bank()


def quiet(*args, **options):
    return Scene(*args, noise=False, **options)


def stream(kind, pulses=30):
    if kind == "pulses":
        return pulse_train(BANK, pulses)
    return np.random.default_rng(1).normal(size=2 * (pulses * PRI + 7)).view(complex)


def gain_times(count, frozen):
    """The time, in PRIs from the centre of the first pulse, at which each sample sent meets the scene."""
    n = np.arange(count)
    return n // PRI if frozen else (n - (LENGTH - 1) / 2) / PRI


def db(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("kind", ["pulses", "continuous"])
def test_targets_equal_a_sample_by_sample_sum(kind, frozen):
    targets = [
        Target(0.4, 0.3, 10, phase_rad=1),
        Target(17, -0.2, 0, phase_rad=2),
        Target(2.6 * PRI + 0.25, 1.7, 5, phase_rad=3),
        Target(60, 0.1, 3, phase_rad=4, range_rate=-1.25),
    ]
    sent = stream(kind)
    expected = np.zeros(len(sent) + 1000, complex)
    for target in targets:
        cycles = target.doppler * gain_times(len(sent), frozen)
        gains = 10 ** (target.snr_db / 20) * np.exp(1j * target.phase_rad + 2j * np.pi * cycles)
        for n in np.flatnonzero(sent):
            first, taps = delay_taps(target.range_bin + (target.range_rate or 0) * (n // PRI))
            expected[100 + n + first :][: len(taps)] += gains[n] * sent[n] * taps
    received = through(Channel(BANK, quiet(targets, frozen=frozen)), sent)
    assert error_db(received, expected[100:][: len(sent)]) < -135


@pytest.mark.parametrize("band", [0, 0.1, 0.5])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("kind", ["pulses", "continuous"])
def test_clutter_equals_a_gate_by_gate_sum(kind, frozen, band):
    gates, sent = range(5, 2 * PRI), stream(kind, 90)
    process = ClutterProcess(band, len(gates), seed=3, patch=0)
    segments, times = np.divmod(
        gain_times(len(sent), frozen) + (LENGTH - 1) / 2 / PRI, process.segment_frames
    )
    gains = np.hstack(
        [
            chebval(2 * times[segments == s] / process.segment_frames - 1, process.coefficients(int(s)))
            for s in np.unique(segments)
        ]
    )
    expected = np.zeros(len(sent), complex)
    for gate, gain in zip(gates, gains, strict=True):
        expected[gate:] += (gain * sent)[:-gate] * np.sqrt(1e7 / LENGTH)
    patch = Clutter(70, band, start_bin=gates.start, stop_bin=gates.stop)
    assert error_db(Channel(BANK, quiet((), patch, frozen=frozen, seed=3))(sent), expected) < -130


def test_a_fractional_delay_is_a_true_delay():
    n = np.arange(2000)
    received = through(Channel(BANK, quiet(Target(3.3, phase_rad=0))), np.exp(2j * np.pi * 0.21 * n))
    assert error_db(received[50:-50], np.exp(2j * np.pi * 0.21 * (n - 3.3))[50:-50]) < -80


@pytest.mark.parametrize("seed", range(4))
def test_any_cutting_of_the_stream_gives_the_same_samples(seed):
    rng = np.random.default_rng(seed)
    scene, sent = busy_scene(seed=seed, frozen=seed == 1), stream("pulses" if seed < 3 else "continuous", 60)
    cuts = np.sort(np.r_[rng.integers(0, len(sent), 60), 0, 1, 2, 3, PRI, PRI, 2 * PRI])
    whole = through(Channel(BANK, scene), sent)
    assert len(whole) == len(sent)
    np.testing.assert_allclose(through(Channel(BANK, scene), *np.split(sent, cuts)), whole, rtol=1e-7)


def test_nothing_is_held_back_without_a_near_fractional_echo():
    channel = Channel(BANK, Scene(Target(31.5), Clutter(30, 0.1), leakage_db=40))
    assert [len(channel(np.ones(count))) for count in (1, 0, 70, 100_000)] == [1, 0, 70, 100_000]
    assert len(channel.flush()) == 0


def test_seeds_differ_and_each_part_of_a_scene_has_its_own_draws():
    symbols, patch, target = np.arange(40) % 4, Clutter(20, 0.1), Target(9, 0.2, 20)
    both = simulate(BANK, Scene(target, patch), symbols)
    parts = [simulate(BANK, scene, symbols) for scene in (quiet(target), quiet((), patch), Scene())]
    assert error_db(both, sum(parts)) < -130
    assert error_db(simulate(BANK, Scene(target, patch, seed=1), symbols), both) > -3


@pytest.mark.parametrize("noise_db", [0, -60])
def test_levels_are_power_per_sample_over_the_noise(noise_db):
    bank, symbols = plain_bank(taper=3 * np.hanning(LENGTH + 2)[1:-1]), np.arange(3000) % 4

    def level(scene, span):
        frames = simulate(bank, replace(scene, noise_db=noise_db), symbols)
        return db(np.mean(np.abs(frames[:, span]) ** 2)) - noise_db

    assert level(Scene(), slice(None)) == pytest.approx(0, abs=0.05)
    assert level(quiet(Target(20, 0.3, 13)), slice(20, 20 + LENGTH)) == pytest.approx(13, abs=1e-3)
    assert level(quiet(leakage_db=60), slice(0, LENGTH)) == pytest.approx(60, abs=1e-3)
    assert level(quiet((), Clutter(70, 0.2)), slice(LENGTH, PRI - LENGTH)) == pytest.approx(70, abs=0.1)
    one_gate = Clutter(30, 0.5, start_bin=7, stop_bin=8)
    assert level(quiet((), one_gate), slice(7, 7 + LENGTH)) == pytest.approx(30, abs=0.3)


def test_default_clutter_stays_in_its_frame():
    sent = np.r_[pulse_train(BANK, 1), np.zeros(PRI)]
    magnitude = np.abs(Channel(BANK, quiet((), Clutter(0)))(sent))
    assert np.flatnonzero(magnitude > 1e-9).tolist() == list(range(PRI - 1))


@pytest.mark.parametrize(("case", "shape", "held"), [(1, 1, 3), (2, 1, 1), (3, 2, 3), (4, 2, 1)])
def test_swerling_cases(case, shape, held):
    scene = quiet(Target(0, 0, 10, swerling=case), pulses=3)
    power = np.abs(simulate(BANK, scene, np.zeros(9000, int))[:, 0]).reshape(-1, held) ** 2 / 10
    np.testing.assert_allclose(power, power[:, :1].repeat(held, 1), rtol=1e-5)
    draws = power[:, 0]
    assert stats.kstest(draws, stats.chi2(2 * shape, scale=0.5 / shape).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.07


def test_si_units_and_the_radar_equation():
    radar = Radar(1000, tx_gain_dbi=30, rx_gain_dbi=30, noise_figure_db=3, losses_db=2)
    target = Target(range_m=3000, velocity_mps=150, rcs_m2=1)
    scene = quiet(target, radar=radar, sample_rate_hz=1e6, carrier_hz=2.99792458e9)
    # In dB: power, gains, wavelength squared, (4 pi)^3, R^4, kT0, bandwidth, noise figure, losses.
    budget = 30 + 60 - 20 - 32.976 - 139.085 + 203.975 - 60 - 3 - 2
    (start,) = scene.targets_at(BANK)
    assert start.snr_db == pytest.approx(budget, abs=0.005)
    assert start.range_bin == pytest.approx(20.0138, abs=1e-4)
    assert start.doppler == pytest.approx(2 * 150 / 0.1 * PRI / 1e6)
    (later,) = scene.targets_at(BANK, 10 * 1e6 / PRI)  # ten seconds on, at half the range
    assert later.range_bin == pytest.approx(start.range_bin / 2)
    assert later.snr_db == pytest.approx(budget + 12.041, abs=0.005)


def test_the_echo_follows_the_fourth_power_of_a_changing_range():
    scene = quiet(Target(40, rcs_m2=1, range_rate=-1), radar=Radar(1e6), sample_rate_hz=1e6, carrier_hz=1e9)
    energy = np.sum(np.abs(simulate(BANK, scene, np.zeros(21, int))) ** 2, axis=1)
    assert db(energy[0] / LENGTH) == pytest.approx(scene.targets_at(BANK)[0].snr_db, abs=1e-3)
    np.testing.assert_allclose(energy / energy[0], (40 / (40 - np.arange(21))) ** 4, rtol=1e-5)


def test_a_target_that_passes_the_radar_leaves_with_one_warning():
    scene = quiet(Target(3, range_rate=-1))
    with pytest.warns(DfrcWarning, match="passed range 0 at pulse 4") as caught:
        frames = simulate(BANK, scene, np.zeros(8, int))
    assert len(caught) == 1
    assert frames.any(axis=1).tolist() == [True] * 4 + [False] * 4
    assert scene.targets_at(BANK, 4) == []


def test_replay_convolves_each_pulse_with_its_row():
    profiles = np.random.default_rng(0).normal(size=(5, 2 * 70)).view(complex)
    symbols = np.arange(12) % 4
    expected = np.zeros(14 * PRI, complex)
    for pulse, symbol in enumerate(symbols):
        echo = 10 * np.convolve(profiles[pulse % 5], BANK.waveforms[symbol])
        expected[pulse * PRI + 3 :][: len(echo)] += echo
    frames = simulate(BANK, quiet(replay=Replay(profiles, gain_db=20, start_bin=3)), symbols)
    assert error_db(frames.ravel(), expected[: 12 * PRI]) < -135


def test_a_change_waits_for_the_next_cpi_and_keeps_the_phase():
    scene, sent = quiet(Target(0, 0.13, 0, phase_rad=0), pulses=10, frozen=True), np.ones(30 * PRI)
    channel = Channel(BANK, scene)
    early = channel(sent[: 3 * PRI + 5])
    channel.set_scene(replace(scene, targets=Target(0, -0.21, 20, phase_rad=0)))
    gains = np.r_[early, channel(sent[3 * PRI + 5 :])][::PRI]
    m = np.arange(30)
    expected = np.where(m < 10, 1, 10) * np.exp(
        2j * np.pi * np.where(m < 10, 0.13 * m, 1.3 - 0.21 * (m - 10))
    )
    assert error_db(gains, expected) < -130


def test_a_new_level_scales_the_same_scene():
    scene = quiet(Target(20, 0.3, 40, range_rate=0.3, swerling=2), Clutter(40, 0.1), pulses=10)
    louder = replace(scene, targets=replace(scene.targets[0], snr_db=60), clutter=Clutter(60, 0.1))
    sent, channel = pulse_train(BANK, 30), Channel(BANK, scene)
    early = channel(sent[: 10 * PRI])
    channel.set_scene(louder)
    received, steady = np.r_[early, through(channel, sent[10 * PRI :])], through(Channel(BANK, scene), sent)
    assert error_db(received[11 * PRI :], 10 * steady[11 * PRI :]) < -130


def test_a_nan_spoils_only_the_frames_that_its_echoes_reach():
    sent = pulse_train(BANK, 9)
    sent[4 * PRI + 2] = np.nan
    frames = Channel(BANK, Scene(Target(33.5, 0.1), Clutter(20, 0.1)))(sent).reshape(-1, PRI)
    assert np.flatnonzero(np.isnan(frames).any(axis=1)).tolist() == [4, 5]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Target(-1), "range_bin must be at least 0"),
        (lambda: Target(5, np.nan), "doppler must be a finite number"),
        (lambda: Target(5, swerling=5), "swerling must be at most 4"),
        (lambda: Target(5, range_m=3), "range_bin or range_m, not both"),
        (lambda: Clutter(70, 0.6), "doppler_band must be at most 0.5"),
        (lambda: Clutter(70, start_bin=9, stop_bin=9), "stop_bin must be at least 10"),
        (lambda: Scene([(1, 2, 3)]), "list of Target"),
        (lambda: Scene(frozen="no"), "true or false"),
        (lambda: Replay(np.ones(3)), "pulses × range"),
        (lambda: Replay(np.full((2, 2), np.nan)), "NaN"),
        (lambda: Channel(BANK, Scene(Target(range_m=5))), "needs the scene's sample_rate_hz"),
        (lambda: Channel(BANK, Scene(Target(velocity_mps=5), sample_rate_hz=1)), "carrier_hz"),
        (lambda: Channel(BANK, Scene(Target(rcs_m2=5))), "peak_power_w"),
        (lambda: Channel(BANK, Scene((), Clutter(0, start_bin=PRI))), "is empty"),
        (lambda: Channel(BANK, Scene((), Clutter(0, stop_bin=10**6))), "limit of 65536"),
        (lambda: simulate(BANK, paper_scene(), [0, 4]), "symbol 4 at pulse 1"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("frozen", [False, True])
def test_an_accelerating_target_equals_a_sample_by_sample_sum(frozen):
    target = Target(40, 0.1, phase_rad=0, doppler_rate=-0.013, range_acceleration=0.05)
    sent = stream("continuous")
    times, expected = gain_times(len(sent), frozen), np.zeros(len(sent) + 200, complex)
    for n, time in enumerate(times):
        first, taps = delay_taps(40 + 0.025 * (n // PRI) ** 2)
        expected[n + first :][: len(taps)] += (
            np.exp(2j * np.pi * (0.1 - 0.0065 * time) * time) * sent[n] * taps
        )
    received = through(Channel(BANK, quiet(target, frozen=frozen)), sent)
    assert error_db(received, expected[: len(sent)]) < -135


def test_a_braking_car_obeys_the_equations_of_motion():
    car = Target(range_m=600, velocity_mps=17, acceleration_mps2=-5)
    (now,) = Scene(car, sample_rate_hz=1e7, carrier_hz=5.8e9).targets_at(BANK, 2 * 1e7 / PRI)  # after 2 s
    assert now.range_bin * 14.98962 == pytest.approx(600 - 17 * 2 + 5 * 2**2 / 2)
    assert now.doppler * 1e7 / PRI * 0.05168835 / 2 == pytest.approx(17 - 5 * 2)


def test_a_target_keeps_the_speed_that_it_has_reached_when_the_scene_changes():
    target = Target(40, 0.1, phase_rad=0, doppler_rate=0.01, range_acceleration=0.04)
    sent, scene = np.split(pulse_train(BANK, 30), 3), quiet(target, pulses=10)
    channel = Channel(BANK, scene)
    parts = []
    for run, now in zip(sent, (target, target, Target(40, 0.1, phase_rad=0)), strict=True):
        channel.set_scene(replace(scene, targets=now))
        parts.append(channel(run))
    received = np.concatenate([*parts, channel.flush()])
    unchanged = through(Channel(BANK, scene), *sent)
    assert error_db(received[: 20 * PRI], unchanged[: 20 * PRI]) < -130
    cruising = Target(48, 0.3, phase_rad=0, range_rate=0.8)  # 20 pulses and 4 whole cycles on
    assert (
        error_db(received[21 * PRI + 20 :], through(Channel(BANK, quiet(cruising)), sent[2])[PRI + 20 :])
        < -100
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Target(doppler_rate=0.1, acceleration_mps2=1), "not both"),
        (lambda: Target(doppler_rate=2), "doppler_rate"),
        (lambda: Channel(BANK, Scene(Target(acceleration_mps2=1))), "sample_rate_hz and carrier_hz"),
        (lambda: Clutter(0, shape=0), "shape"),
        (lambda: Clutter(0, texture_bins=3), "needs a shape"),
    ],
)
def test_a_bad_acceleration_or_texture_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
