"""The Radio Model's two PLLs, against the spectrum σ² / (π·B) / (1 + (f / B)²)."""

import numpy as np
import pytest
from gnuradio.dfrc import Scene, Target
from gnuradio.dfrc.sim import Array, Radio, RadioModel
from gnuradio.dfrc.sim.analogue import OVERSAMPLING, low_pass
from gnuradio.dfrc.sim.echoes import pulse_power
from link_tools import pulse_train
from scipy.signal import resample_poly, welch

RATE = 1e6
SIDES = ("tx_phase_noise_deg", "rx_phase_noise_deg")
CARRIER = np.ones(200_000)
STEADY = slice(1000, -1000)


@pytest.fixture
def run(default_bank):
    def run(radio, sent=CARRIER, delay=0, channel=0, **scene):
        """Through one path with a gain of 1."""
        path = Target(delay, 0, 10 * np.log10(pulse_power(default_bank)), phase_rad=0)
        model = RadioModel(default_bank, Scene([path], noise=False, **scene), radio, channel)
        model.send(sent)
        return model.receive(len(sent))[0][: len(sent) - 700]

    return run


def bare(**settings):
    return Radio(latency=0, leakage_db=None, **settings)


def phase_deg(received):
    return np.degrees(np.angle(received[STEADY] / received[STEADY].mean()))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("bandwidth", [5e3, 100e3, 5e6])
def test_the_spectrum_is_a_plls_and_nothing_aliases_into_it(run, side, bandwidth):
    """Sampled with no filter, the first two would be 3 dB too high at 0.45, and the last 12 dB all over."""
    phase = phase_deg(run(bare(**{side: 0.5}, pll_bandwidth_hz=bandwidth)))
    hertz, density = welch(phase, RATE, nperseg=2000, detrend=False)
    ratios = density / (2 * 0.5**2 / (np.pi * bandwidth) / (1 + (hertz / bandwidth) ** 2))
    assert ratios[1:11].mean() == pytest.approx(1, abs=0.15)
    assert ratios[1:901].reshape(9, -1).mean(axis=1) == pytest.approx(1, abs=0.05)
    assert phase.var() == pytest.approx(0.5**2 * 2 / np.pi * np.arctan(RATE / 2 / bandwidth), rel=0.08)


@pytest.mark.parametrize("side", SIDES)
def test_a_slow_loop_has_its_variance_from_the_start(run, side):
    radios = [bare(**{side: 2}, pll_bandwidth_hz=1, seed=seed) for seed in range(100)]
    first = [np.degrees(np.angle(run(radio, CARRIER[:1000])[-1])) for radio in radios]
    assert np.std(first) == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("delay", [3, 8, 40])
def test_an_echo_has_the_transmitters_phase_late_and_the_receivers_on_time(run, delay):
    tx, rx = (bare(**{side: 1}, pll_bandwidth_hz=20e3) for side in SIDES)
    near, far = phase_deg(run(tx)), phase_deg(run(tx, delay=delay))
    np.testing.assert_allclose(far[delay:], near[:-delay], atol=0.01)
    assert np.mean(near * far) == pytest.approx(np.exp(-2 * np.pi * 20e3 * delay / RATE), abs=0.04)
    np.testing.assert_allclose(phase_deg(run(rx, delay=delay)), phase_deg(run(rx)), atol=0.001)


@pytest.mark.parametrize(
    ("carrier", "each_deg"), [(0, 0.4), (868e6, 0.4), (2.45e9, 0.4), (4.125e9, 0.55), (5.8e9, 0.7)]
)
def test_the_preset_has_two_independent_plls_that_follow_the_carrier(run, carrier, each_deg):
    radio = Radio.ad936x(latency=0, leakage_db=None, dc_offset_db=None, offset_hz=0, sample_rate_hz=10e6)
    phase = phase_deg(run(radio, carrier_hz=carrier, sample_rate_hz=10e6))
    assert phase.std() == pytest.approx(np.sqrt(2) * each_deg, rel=0.05)


@pytest.mark.parametrize("side", SIDES)
def test_the_channels_of_an_array_share_each_pll(run, side):
    first, second = (phase_deg(run(bare(**{side: 1}), channel=n, array=Array(2))) for n in (0, 1))
    assert first.std() > 0.8
    np.testing.assert_allclose(second, first, atol=0.001)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("cutoff", [0.5e6, 0.35e6])
def test_each_mixer_lies_between_the_two_filters(run, default_bank, side, cutoff):
    """Against a literal chain. The filter turns a part of the noise into amplitude noise, as much in both."""
    pulses = pulse_train(default_bank, np.random.default_rng(0).integers(4, size=400))
    filters = {"tx_cutoff_hz": cutoff, "rx_cutoff_hz": cutoff}
    clean = run(bare(**filters), pulses)
    noise = run(bare(**filters, **{side: 0.1}), pulses) - clean

    taps, count = low_pass(cutoff, RATE), OVERSAMPLING * len(pulses)
    density = np.radians(0.1) ** 2 / (np.pi * 100e3) / (1 + (np.fft.rfftfreq(count, 1 / 3e6) / 100e3) ** 2)
    phase = np.fft.irfft(
        np.fft.rfft(np.random.default_rng(1).standard_normal(count)) * np.sqrt(density * 3e6)
    )
    mixed = 1j * phase * resample_poly(pulses, OVERSAMPLING, 1, window=taps)
    literal = resample_poly(mixed, 1, OVERSAMPLING, window=taps)[: len(clean)]

    ours, theirs = (each * clean.conj() for each in (noise, literal))
    assert ours.imag.var() == pytest.approx(theirs.imag.var(), rel=0.1)
    assert ours.real.var() == pytest.approx(theirs.real.var(), rel=0.15)


@pytest.mark.parametrize("cutoff", [None, 0.5e6, 0.25e6, 0.05e6])
def test_a_receivers_phase_that_stands_still_only_turns_the_echoes(run, default_bank, cutoff):
    pulses = pulse_train(default_bank, np.random.default_rng(0).integers(4, size=20))
    pulses = np.pad(pulses, 300)  # a stream that starts with a pulse lacks the ringing before it
    filters = {"tx_cutoff_hz": 0.5e6, "rx_cutoff_hz": cutoff}
    clean = run(bare(**filters), pulses, delay=200.4)
    turned = run(bare(**filters, rx_phase_noise_deg=90, pll_bandwidth_hz=1e-6), pulses, delay=200.4)
    turn = np.vdot(clean, turned) / np.vdot(clean, clean)
    assert abs(turn) == pytest.approx(1, abs=1e-3)
    assert np.linalg.norm(turned - turn * clean) < 0.01 * np.linalg.norm((turn - 1) * clean)


def test_the_plls_leave_the_seeds_other_draws_alone(default_bank):
    def received(make):
        model = RadioModel(default_bank, Scene(), make(leakage_db=None, fault_interval=3000, seed=5))
        model.send(np.zeros(50_000))
        parts = []
        while model.ready:
            parts.append(model.receive(10**5)[0])
        return np.concatenate(parts)[:40_000]

    np.testing.assert_array_equal(received(Radio.ad936x), received(Radio.ordinary))
