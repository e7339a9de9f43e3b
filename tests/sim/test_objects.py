"""Walkers, cars, drones, vibration and trees, against values from the physics and the literature."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dfrc import Bank, DfrcWarning, InputError, Scene, Target
from gnuradio.dfrc.sim import (
    Array,
    Car,
    Channel,
    Lamp,
    Multirotor,
    Radar,
    Radio,
    RadioModel,
    Trees,
    Vibrator,
    Walker,
    simulate,
)
from scenery import error_db, plain_bank, pulse_train, through
from scipy import signal, special

C = 299_792_458.0
BANK = plain_bank()
IMPULSE = Bank(np.ones((1, 2)) * [1, 0], np.ones((1, 2)), circular=False, delay=1, pri=64)
BODIES = [
    Walker(400, 1.4),
    Car(900, -14, acceleration_mps2=3),
    Multirotor(500, waypoints=[(0, 5), (0.01, 6)]),
    Vibrator(600, frequency_hz=400),
    Lamp(700),
]


def scene_of(*objects, prf=20_000, carrier=24e9, **options):
    settings = {"sample_rate_hz": 64 * prf, "carrier_hz": carrier, "radar": Radar(1), "noise": False}
    return Scene(objects=objects, **settings | options)


def slow_time(scene, seconds, channel=0):
    """One sample a pulse of all that is in range: the sum over a frame of an impulse's echoes."""
    pulses = round(seconds * scene.sample_rate_hz / 64)
    stream = simulate(IMPULSE, scene, np.zeros(pulses + 1, int), channel).ravel()
    return stream[32:-32].reshape(pulses, 64).sum(axis=1).astype(complex)


def spectrogram(body, prf, carrier, seconds, length):
    """(speeds, speeds × times in dB below the peak, columns a second)."""
    echo = slow_time(scene_of(body, prf=prf, carrier=carrier), seconds)
    options = {"noverlap": length * 3 // 4, "nfft": 4 * length, "detrend": False, "return_onesided": False}
    hertz, _, power = signal.spectrogram(echo, prf, "blackman", length, **options)
    return hertz * C / carrier / 2, 10 * np.log10(power / power.max() + 1e-30), 4 * prf / length


def strongest_hz(series, rate):
    spectrum = np.abs(np.fft.rfft((series - series.mean()) * np.hanning(len(series)), 16 * len(series)))
    return spectrum.argmax() * rate / (16 * len(series))


def lines(body, spacing_hz, count):
    """The amplitudes of lines 0 to ``count`` − 1 on each side, over the echo's RMS."""
    echo = slow_time(scene_of(body, prf=5000), 0.1)
    spectrum = np.abs(np.fft.fft(echo)) / len(echo) / np.sqrt(np.mean(np.abs(echo) ** 2))
    bins = np.arange(count) * spacing_hz // 10
    return spectrum[bins], spectrum[-bins]


def test_a_walker_has_the_pace_and_the_foot_speed_of_a_person():
    """At 1.4 m/s adults take about 112 steps a minute, and a foot peaks at 3 to 3.6 times that speed."""
    speeds, levels, rate = spectrogram(Walker(50, 1.4), 2000, 24e9, 4, 96)
    lit = np.where(levels > -28, speeds[:, None], np.nan)
    assert 3 * 1.4 < np.nanmax(lit) < 3.6 * 1.4
    assert -0.25 < np.nanmin(lit) < 0.05  # the foot on the ground
    assert 60 * strongest_hz(np.nanmax(lit, axis=0), rate) == pytest.approx(112, abs=4)
    torso = speeds[levels.argmax(axis=0)]
    assert np.median(torso) == pytest.approx(1.4, abs=0.08)
    assert 0.2 < np.subtract(*np.percentile(torso, [90, 10])) < 0.6


def test_a_walker_who_stops_is_still_and_then_walks_away():
    walker = Walker(50, waypoints=[(0.5, 1.4), (1.5, 0), (2, 0), (2.5, -1)])
    scene = scene_of(walker, prf=500, carrier=5.8e9)
    echo = slow_time(scene, 4)
    assert np.ptp(np.abs(echo[755:995])) < 1e-5 * abs(echo[800])
    assert np.abs(np.diff(echo[740:1010])).max() < 0.2 * np.abs(echo).mean()  # no limb jumps
    mean_hz = np.angle(np.vdot(echo[1300:-1], echo[1301:])) / (2 * np.pi) * 500
    assert mean_hz * C / 5.8e9 / 2 == pytest.approx(-1, abs=0.15)
    (truth,) = scene.targets_at(IMPULSE, 4 * 500)
    assert truth.range_bin * C / (2 * 32_000) == pytest.approx(50 - 0.7 - 0.7 + 0.25 + 1.5)
    assert truth.doppler == pytest.approx(-2 * 5.8e9 / C / 500)


@pytest.mark.parametrize("course", [[(0.3, 0), (1, 1.4)], [(0.3, 1.4), (1, 0)]], ids=["starts", "stops"])
@pytest.mark.parametrize("seed", range(3))
def test_no_foot_slides_backwards_while_the_pace_changes(course, seed):
    echo = slow_time(scene_of(Walker(50, waypoints=course), prf=2000, seed=seed), 1.5)
    power = np.abs(np.fft.fft(echo * np.hanning(len(echo)))) ** 2
    speeds = np.fft.fftfreq(len(echo), 1 / 2000) * C / 24e9 / 2
    assert power[speeds < -0.3].sum() < 1e-4 * power.sum()


def test_waypoints_that_repeat_are_the_list_written_out():
    lap = [(0, 1), (0.2, -0.5), (0.3, 1)]
    laps = [(0.3 * number + time, speed) for number in range(20) for time, speed in lap[:-1]]
    walkers = Walker(50, waypoints=lap, repeat=True), Walker(50, waypoints=laps)
    assert error_db(*(slow_time(scene_of(walker, prf=1000), 0.6) for walker in walkers)) < -100


def test_a_cars_wheels_reach_from_rest_to_twice_its_speed():
    speeds, levels, _ = spectrogram(Car(100, 10), 10_000, 24e9, 0.4, 256)
    lit = speeds[levels.max(axis=1) > -40]
    assert (lit.min(), lit.max()) == pytest.approx((0, 20), abs=0.5)
    assert np.median(speeds[levels.argmax(axis=0)]) == pytest.approx(10, abs=0.1)


def test_a_car_is_as_long_as_a_car_where_the_bins_are_short():
    scene = scene_of(Car(8, length_m=4), sample_rate_hz=C / (2 * 0.25))
    profile = np.abs(simulate(IMPULSE, scene, [0])[0])
    assert np.flatnonzero(profile > 0.2 * profile.max())[[0, -1]].tolist() == [6 / 0.25, 10 / 0.25]


@pytest.mark.parametrize(("blades", "flashes_a_turn"), [(2, 2), (3, 6)])
def test_blades_flash_out_to_the_speed_of_their_tips(blades, flashes_a_turn):
    drone = Multirotor(
        100, rotors=1, blades=blades, rpm=3000, rpm_spread=0, blade_length_m=0.15, blades_db=60
    )
    echo = slow_time(scene_of(drone), 0.1)
    power = np.abs(echo) ** 2
    assert len(signal.find_peaks(power, 0.4 * power.max(), distance=20)[0]) == 5 * flashes_a_turn
    spectrum, speeds = np.abs(np.fft.fft(echo)), np.fft.fftfreq(len(echo), 1 / 20_000) * C / 24e9 / 2
    lit = speeds[spectrum > 0.2 * spectrum[1:].max()]
    assert (-lit.min(), lit.max()) == pytest.approx([2 * np.pi * 50 * 0.15] * 2, rel=0.04)


def test_each_rotor_has_a_speed_of_its_own():
    echo = slow_time(scene_of(Multirotor(100, rpm=6000, rpm_spread=0.06), prf=4000, carrier=2.45e9), 0.5)
    hertz = np.arange(170, 230)
    power = np.abs(np.fft.fft(echo * np.hanning(len(echo)), 4000))[hertz] ** 2
    mean = np.average(hertz, weights=power)
    spread = np.sqrt(np.average((hertz - mean) ** 2, weights=power))
    assert (mean, spread) == pytest.approx((200, np.std([188, 196, 204, 212])), abs=2.5)


def test_a_vibration_has_bessel_sidebands():
    expected = np.abs(special.jv(np.arange(6), 4 * np.pi * 0.002 * 24e9 / C))
    for side in lines(Vibrator(100, frequency_hz=120, amplitude_m=0.002), 120, 6):
        assert side == pytest.approx(expected, abs=1e-4)


def test_a_lamp_has_the_lines_of_a_rectified_sine():
    for side in lines(Lamp(100, mains_hz=60, flicker=1), 120, 4):
        assert side == pytest.approx(2 * np.sqrt(2) / np.pi / np.array([1, 3, 15, 35]), rel=1e-3)


@pytest.mark.parametrize(
    "body",
    [Walker(3e5, 1.4), Car(3e5, 9), Multirotor(3e5, blades_db=0), Vibrator(3e5), Lamp(3e5, flicker=1)],
    ids=lambda body: type(body).__name__,
)
def test_the_mean_power_follows_the_radar_equation(body):
    scene = scene_of(replace(body, rcs_m2=2), prf=97, radar=Radar(1e9, 30, 30, noise_figure_db=3))
    expected = 1e9 * 1e6 * (C / 24e9) ** 2 * 2 / ((4 * np.pi) ** 3 * 3e5**4 * 4.0039e-21 * 64 * 97 * 10**0.3)
    scenes = [replace(scene, seed=seed) for seed in range(24)]
    power = np.mean([np.sum(np.abs(simulate(BANK, s, [0] * 100)[1:]) ** 2) / (99 * 12) for s in scenes])
    assert 10 * np.log10(power / expected) == pytest.approx(0, abs=0.7)
    assert scene.targets_at(BANK)[0].snr_db == pytest.approx(10 * np.log10(expected), abs=0.01)


def test_a_body_without_parts_is_a_point_target():
    motion = {"range_m": 900, "velocity_mps": 300, "acceleration_mps2": -800, "rcs_m2": 3}
    scenes = scene_of(Vibrator(amplitude_m=0, **motion)), scene_of(targets=Target(**motion))
    body, point = (simulate(BANK, scene, np.arange(200) % 4) for scene in scenes)
    assert error_db(body * np.exp(1j * np.angle(np.vdot(body, point))), point) < -120
    truths = [scene.targets_at(BANK, 150)[0] for scene in scenes]
    for key in ("range_bin", "doppler", "snr_db", "range_rate", "doppler_rate"):
        assert getattr(truths[0], key) == pytest.approx(getattr(truths[1], key))


@pytest.mark.parametrize("prf", [20_000, 200])
@pytest.mark.parametrize("body", BODIES, ids=lambda body: type(body).__name__)
def test_parts_move_within_a_pulse_as_they_do_between_pulses(body, prf):
    """A carrier that is never off has the same echo however it is cut into pulses."""

    def echo(pri):
        bank = Bank(np.ones((1, 9)), np.ones((1, 9)), circular=False, delay=8, pri=pri)
        scene = scene_of(replace(body, snr_db=0), prf=prf, carrier=5.8e9)
        return through(Channel(bank, scene), np.ones(640))

    assert error_db(echo(64), echo(10)) < -80


def test_frozen_parts_stand_still_during_a_pulse():
    scene = scene_of(Multirotor(0, blades_db=10), frozen=True)
    gains = simulate(BANK, scene, [1] * 20)[:, :12] / BANK.waveforms[1]
    assert error_db(gains, gains[:, :1].repeat(12, axis=1)) < -120


def test_the_seed_fixes_the_samples_and_the_buffers_do_not():
    scene, sent = scene_of(*BODIES, trees=Trees(300, 800, 100)), pulse_train(BANK, 120)
    whole = through(Channel(BANK, scene), sent)
    cuts = np.sort(np.random.default_rng(0).integers(len(sent), size=25))
    assert error_db(through(Channel(BANK, scene), *np.split(sent, cuts)), whole) < -130
    assert error_db(through(Channel(BANK, replace(scene, seed=1)), sent), whole) > -6


def test_objects_and_trees_carry_on_through_a_change_of_scene():
    scene, sent = scene_of(*BODIES, trees=Trees(300, 800, 100), pulses=10), pulse_train(BANK, 30)
    channel = Channel(BANK, scene)
    first = channel(sent[:500])
    channel.set_scene(replace(scene, cpis=2))
    assert (
        error_db(np.append(first, through(channel, sent[500:])), through(Channel(BANK, scene), sent)) < -130
    )


def test_an_array_sees_each_at_its_angle():
    for things in ({"objects": Walker(50, 1, angle_deg=30)}, {"trees": Trees(50, 90, 1, angle_deg=30)}):
        scene = replace(scene_of(array=Array(2)), **things)
        first, second = (simulate(BANK, scene, [0] * 20, channel) for channel in (0, 1))
        assert error_db(second, 1j * first) < -120


def test_an_echo_carries_the_transmitters_phase_noise_of_when_it_was_sent():
    def received(body, degrees):
        radio = Radio(sample_rate_hz=1.28e6, latency=0, leakage_db=None, tx_phase_noise_deg=degrees)
        model = RadioModel(BANK, scene_of(body), radio)
        model.send(pulse_train(BANK, 51).astype(np.complex64))
        return model.receive(49 * 64)[0].reshape(49, 64)

    near, far = (Multirotor(bins * C / 2.56e6, snr_db=0) for bins in (2, 40))
    at_near, at_far = (
        np.angle(received(body, 5)[:, first : first + 12] / received(body, 0)[:, first : first + 12])
        for body, first in ((near, 2), (far, 40))
    )
    assert np.degrees(at_far.std()) == pytest.approx(5, rel=0.3)
    assert at_far == pytest.approx(at_near, abs=1e-3)


def test_an_object_that_passes_the_radar_leaves_the_scene():
    scene = scene_of(Car(1, 20, snr_db=0), prf=1000)
    with pytest.warns(DfrcWarning, match="a car passed range 0 at pulse 5[01]"):
        frames = simulate(BANK, scene, [0] * 80)
    assert (frames[40].any(), frames[53:].any(), scene.targets_at(BANK, 60)) == (True, False, [])


@pytest.mark.parametrize(("wind_mph", "beta"), [(7, 7.6), (22, 5.4)])
def test_trees_have_billingsleys_spectrum(wind_mph, beta):
    """The ratio is held to the form of his law that is in dB and MHz."""
    prf, wavelength = 200, C / 3e9
    bank = Bank(IMPULSE.waveforms, IMPULSE.filters, circular=False, delay=1, pri=512)
    trees = Trees(3e6, 3.7e6, 1e20, wind_mps=0.44704 * wind_mph)  # 478 gates of nearly one level
    scene = scene_of(trees=trees, carrier=3e9, sample_rate_hz=512 * prf)
    echo = simulate(bank, scene, [0] * 612)[12:].astype(complex)
    still = echo.mean(axis=0)
    hertz, power = signal.welch(echo - still, prf, "blackmanharris", 200, axis=0, return_onesided=False)
    speeds = np.abs(hertz) * wavelength / 2
    wings = (speeds > 0.3) & (speeds < 2)
    assert -np.polyfit(speeds[wings], np.log(power.mean(axis=1)[wings]), 1)[0] == pytest.approx(
        beta, rel=0.03
    )
    ratio_db = 10 * np.log10(np.mean(np.abs(still) ** 2) / np.var(echo, axis=0).mean())
    assert ratio_db == pytest.approx(63.2 - 15.5 * np.log10(wind_mph) - 12.1 * np.log10(3000), abs=0.7)


def test_trees_follow_the_radar_equation_across_a_gate():
    """All of this stand is in bin 0, and its near edge gives most of the echo."""
    scene = scene_of(trees=Trees(20, 60, 5, wind_mps=20), prf=1000)
    power = np.mean([np.abs(slow_time(replace(scene, seed=seed), 0.5)) ** 2 for seed in range(4)])
    # The impulse has twice the mean power of its two samples.
    each_m4 = (C / 24e9) ** 2 * 5 / ((4 * np.pi) ** 3 * 4.0039e-21 * 64_000)
    assert power == pytest.approx(each_m4 * np.mean(np.linspace(20, 60, 4000) ** -4.0) * 2, rel=0.15)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Walker(10, 5), "velocity_mps must be at most 3"),
        (lambda: Walker(10, height_m=175), "height_m must be at most 2.5"),
        (lambda: Car(10, 5, waypoints=[(0, 1)]), "not both"),
        (lambda: Car(10, rcs_m2=1, snr_db=0), "not both"),
        (lambda: Car(10, waypoints=[0, 1]), r"\[seconds, m/s\] pairs"),
        (lambda: Car(10, waypoints=[(2, 1), (1, 0)]), "1.0 follows 2.0"),
        (lambda: Car(10, waypoints=[(0, "1")]), "velocity of waypoint 1"),
        (lambda: Car(10, waypoints=[(0, 1), (1, 2)], repeat=True), "same velocity"),
        (lambda: Trees(50, 20, 1), "stop_m must be beyond start_m"),
        (lambda: Scene(objects=[Target()]), "Walker or Car"),
        (lambda: Scene(objects=Walker(10)), "a walker needs the scene's sample_rate_hz and carrier_hz"),
        (lambda: scene_of(Car(10), radar=None), "a car needs snr_db, or the scene's radar"),
        (lambda: scene_of(Lamp(1e12)), "a lamp's range_m must be at most"),
        (lambda: scene_of(Multirotor(10), carrier=1e14), "blade_length_m, in wavelengths"),
        (lambda: scene_of(trees=Trees(1, 2, 1), radar=None), "needs the scene's radar"),
        (lambda: scene_of(trees=Trees(1, 2, 1), prf=10), "pulses a second or more"),
        (lambda: scene_of(trees=Trees(1, 1e7, 1)), "over the limit"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        Channel(BANK, make())
