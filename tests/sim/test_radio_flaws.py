from dataclasses import replace

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc import Clutter, InputError, Scene, Target
from gnuradio.dfrc.sim import Radio, RadioModel
from gnuradio.dfrc.sim.clutter_process import ClutterProcess
from gnuradio.dfrc.sim.echoes import pulse_power
from link_tools import pulse_train
from scipy.signal import resample

RATE = 1e6
ORDINARY = Radio.ordinary()
FILTERS = {"tx_cutoff_hz": RATE / 2, "rx_cutoff_hz": RATE / 2}
AMPLIFIER = {name: getattr(ORDINARY, name) for name in ("compression_db", "am_pm_deg", "amplifier_memory_s")}


@pytest.fixture
def run(default_bank):
    level_db = 10 * np.log10(pulse_power(default_bank))
    wire = Scene([Target(0, 0, level_db, phase_rad=0)], noise=False)  # what goes in comes out

    def run(sent, scene=wire, chunk=10**6, make=Radio, **settings):
        model = RadioModel(default_bank, scene, make(**{"latency": 0, "leakage_db": None} | settings))
        parts = []
        for start in range(0, len(sent), chunk):
            model.send(sent[start : start + chunk])
            while model.ready:
                parts.append(model.receive(chunk)[0])
        return np.concatenate(parts)

    return run


@pytest.fixture
def lines(run):
    def lines(*tones, peak=1.0, **settings):
        """The spectrum received for equal tones. Frequencies are in thousandths of the sample rate."""
        sent = peak * np.exp(2j * np.pi * np.outer(tones, np.arange(2500)) / 1000).mean(axis=0)
        return np.fft.fft(run(sent, **settings)[1000:2000]) / 1000

    return lines


@pytest.fixture(scope="module")
def pulses(default_bank):
    train = pulse_train(default_bank, np.random.default_rng(0).integers(4, size=40))
    return train / np.abs(train).max()


def db(ratio):
    return 20 * np.log10(np.abs(ratio))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(("tone", "droop_db"), [(0, 0), (200, 0.15), (-400, 0.6), (450, 1.3), (500, 6.9)])
def test_a_filter_droops_as_published_and_delays_nothing(lines, name, tone, droop_db):
    line = lines(tone // 2, **{name: RATE / 4})[tone // 2]
    assert -db(line) == pytest.approx(droop_db, abs=0.15)
    assert abs(np.angle(line)) < 1e-4


def test_the_filters_stop_what_is_beyond_them_and_their_droops_add(lines):
    assert db(lines(320, tx_cutoff_hz=RATE / 4)[320]) < -60
    assert db(lines(400, **FILTERS)[400]) == pytest.approx(-1.2, abs=0.1)


def test_the_transmit_image_and_carrier_have_their_levels(lines):
    spectrum = lines(100, peak=0.5, tx_image_dbc=-30, feedthrough_dbc=-45)
    assert db(spectrum[[100, -100, 0]]) == pytest.approx([db(0.5), db(0.5) - 30, -45], abs=0.01)


def test_the_amplifier_compresses_and_turns_as_much_as_it_is_told(lines):
    settings = {"compression_db": 2, "am_pm_deg": 7, "amplifier_memory_s": 3e-6}
    full, small = (lines(30, peak=peak, **settings)[30] / peak for peak in (1, 0.001))
    assert db([full, small]) == pytest.approx([0, 2], abs=0.01)
    assert np.degrees(np.angle([full, small])) == pytest.approx([7, 0], abs=0.01)


def test_weak_third_order_products_follow_the_cubic_term(lines):
    """Two tones of amplitude A through x·(1 + c·|x|²) make products of |c|·A² each."""
    cubic = -(10**0.1 - 1) / 2 + 1j * np.radians(5) * 10**0.1
    spectrum = lines(50, 70, peak=0.1, compression_db=1, am_pm_deg=5)
    assert db(spectrum[[30, 90]] / spectrum[50]) == pytest.approx(db(cubic * 0.05**2), abs=0.1)


def test_only_memory_makes_the_two_products_unequal(lines):
    without, with_memory = (lines(-50, 50, **AMPLIFIER | {"amplifier_memory_s": s}) for s in (0, 1e-6))
    assert abs(db(without[150] / without[-150])) < 0.01
    assert abs(db(with_memory[150] / with_memory[-150])) > 0.5


def test_the_amplifier_acts_between_the_samples(run, pulses):
    """Against the same curve at eight times the rate. At the samples alone it would change nothing."""
    fine = resample(pulses, 8 * len(pulses))
    expected = resample(fine * np.sqrt(2 / (1 + np.abs(fine) ** 2)), len(pulses))[540:20000]
    received = run(pulses, compression_db=10 * np.log10(2))[540:20000]
    assert np.linalg.norm(received - expected) < 0.3 * np.linalg.norm(pulses[540:20000] - expected)


def test_products_beyond_the_band_are_filtered_and_do_not_alias(lines):
    spectrum = lines(100, 400, **AMPLIFIER, **FILTERS)
    assert db(spectrum[-200]) > -50
    assert db(spectrum[700 - 1000]) < -100


def test_the_ordinary_radio_has_the_typical_figures(lines):
    still = {"offset_hz": 0, "phase_drift_deg_per_s": 0, "make": Radio.ordinary}
    for peak, dbc in ((0.7, -41), (0.85, -38), (1, -35)):
        spectrum = lines(50, 70, peak=peak, **still)
        assert db(spectrum[[30, 90]] / spectrum[50]) == pytest.approx(dbc, abs=0.7)
    # An offset parts the transmitter's image and carrier from the receiver's image and DC.
    spectrum = lines(50, peak=0.7, **still | {"offset_hz": 7e3})
    assert db(spectrum[[-43, -57]] / spectrum[57]) == pytest.approx([-35, -54], abs=0.5)
    assert db(spectrum[[7, 0]]) == pytest.approx([-40, 20], abs=0.5)


@pytest.mark.parametrize("amplitude", [0.7, 1])
def test_the_ordinary_radio_keeps_the_latency_and_the_level(run, pulses, amplitude):
    settings = {"latency": 1000.3, "leakage_db": 60, "dc_offset_db": None}
    ideal, real = (
        run(amplitude * pulses, Scene(noise=False), make=make, **settings)[:20000]
        for make in (Radio, Radio.ordinary)
    )
    match = np.abs(resample(np.fft.ifft(np.fft.fft(real) * np.fft.fft(ideal).conj()), 50 * 20000))
    assert match.argmax() == 0  # to a hundredth of a sample
    assert db(np.linalg.norm(real) / np.linalg.norm(ideal)) == pytest.approx(0, abs=0.5)


def test_moving_clutter_echoes_the_carrier_between_the_pulses(run, default_bank, pulses):
    """Against y[n] = Σ g_d(n − d)·x[n − d], sample by sample."""
    scene = Scene(clutter=Clutter(0, 0.2), noise=False)
    [patch], units, pri = scene.clutter, scene.units(default_bank), default_bank.pri
    gates, count = patch.gates(default_bank, units), 3 * pri
    process = ClutterProcess(patch.band(units), len(gates), scene.seed, 0)
    gains = (
        process.basis(np.arange(count) / pri)
        @ process.coefficients(0)
        / np.sqrt(default_bank.pulse_length * pulse_power(default_bank))
    )
    sent = run(pulses[:count], feedthrough_dbc=-20)
    expected = np.zeros(count + gates.stop, complex)
    for gain, gate in zip(gains.T, gates, strict=True):
        expected[gate : gate + count] += gain * sent
    assert np.abs(sent.reshape(3, pri)[:, 100:]) == pytest.approx(0.1, rel=1e-5)
    np.testing.assert_allclose(run(pulses[:count], scene, feedthrough_dbc=-20), expected[:count], atol=1e-5)


@pytest.mark.parametrize("warm_up_s", [None, 0.3])
def test_the_offset_and_the_drifts_add_up(run, warm_up_s):
    drifts = {"offset_drift_hz_per_s": 3, "gain_drift_db_per_s": -2, "phase_drift_deg_per_s": 50}
    gain = run(np.ones(10**4), sample_rate_hz=1e4, offset_hz=-7, warm_up_s=warm_up_s, **drifts)
    drifted = np.cumsum(np.exp(-np.arange(10**4) / 1e4 / (warm_up_s or np.inf))) / 1e4
    cycles = np.cumsum(-7 + 3 * drifted) / 1e4 + 50 * drifted / 360
    np.testing.assert_allclose(gain, 10 ** (-2 * drifted / 20) * np.exp(2j * np.pi * cycles), atol=0.01)


def test_the_offset_runs_on_through_an_overflow(run):
    whole, cut = (run(np.ones(900), offset_hz=321, faults=f) for f in ([], [("overflow", 100, 500)]))
    np.testing.assert_allclose(cut[100:], whole[600:], atol=1e-6)


def test_steps_add_up_where_their_samples_arrive(run):
    gain = run(np.ones(900), latency=50, gain_steps=[(600, -20, 90), (200, 20, 90)])[50:]
    np.testing.assert_allclose(gain, np.repeat([1, 10j, -1], [200, 400, 300]), atol=1e-5)


def test_a_step_scales_the_noise_but_not_the_dc(run):
    received = run(np.zeros(20000), Scene(), gain_steps=[(0, 6, 40)], dc_offset_db=20)
    assert db([received.std(), received.mean()]) == pytest.approx([6, 20], abs=0.1)


@pytest.mark.parametrize(("chunk", "count"), [(7, 1500), (777, 21600)])
@pytest.mark.parametrize("make", [Radio.ordinary, Radio.ad936x])
def test_run_lengths_do_not_matter(run, pulses, chunk, count, make):
    scene = Scene([Target(20.5, 0.3, 10)], Clutter(10, 0.1))
    settings = {"latency": 40.4, "leakage_db": 20, "gain_steps": [(1100, 3, 20)], "offset_hz": 300}
    settings |= {"faults": [("underflow", 1100, 30), ("overflow", 1300, 9)], "make": make}
    whole, pieces = (run(pulses[:count], scene, size, **settings) for size in (count, chunk))
    np.testing.assert_allclose(pieces, whole, atol=1e-4)


def test_the_amplifier_recovers_from_a_sample_that_is_not_a_number(run):
    sent = np.ones(5000)
    sent[10] = np.nan
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(np.abs(run(sent, chunk=540, **AMPLIFIER)[3000:]), 1, atol=0.01)


def test_arguments_override_the_preset_even_with_their_defaults(default_bank):
    def settings(**given):
        return dfrc.radio_model(default_bank, **given)._radio

    changes = {"dc_offset_db": None, "iq_gain_db": 0.0, "offset_hz": 0.0, "compression_db": 1}
    assert settings() == Radio()
    assert settings(offset_hz=3) == Radio(offset_hz=3)
    assert settings(preset="ordinary") == ORDINARY
    assert settings(preset="ordinary", **changes) == Radio.ordinary(**changes) == replace(ORDINARY, **changes)
    assert settings(preset="ad936x", rx_phase_noise_deg=0) == replace(ORDINARY, tx_phase_noise_deg="typical")
    assert settings(preset="ordinary", sample_rate_hz=2e4).rx_cutoff_hz == 1e4
    with pytest.raises(InputError, match="preset must be one of ideal, ordinary"):
        settings(preset="typical")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tx_cutoff_hz": 6e5}, "tx_cutoff_hz, at a sample rate of 1e.06 Hz, must be at most 500000"),
        ({"tx_image_dbc": 35}, "tx_image_dbc must be at most 0"),
        ({"compression_db": -1}, "compression_db must be at least 0"),
        ({"offset_hz": float("nan")}, "offset_hz"),
        ({"tx_phase_noise_deg": -1}, "tx_phase_noise_deg must be at least 0"),
        ({"rx_phase_noise_deg": "usual"}, "rx_phase_noise_deg"),
        ({"pll_bandwidth_hz": 0}, "pll_bandwidth_hz"),
        ({"warm_up_s": 0}, "warm_up_s"),
        ({"gain_steps": (100, 1, 0)}, "a gain step is"),
        ({"gain_steps": 3}, "gain_steps must be a list"),
        ({"sample_rate_hz": "fast"}, "sample_rate_hz"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Radio.ordinary(**settings)
