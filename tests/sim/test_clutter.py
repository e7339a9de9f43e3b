"""The statistics of the clutter, as they come out of the channel."""

from dataclasses import replace

import numpy as np
import pytest
from chance import RISK
from gnuradio.dfrc import Clutter, Scene
from gnuradio.dfrc.sim.channel import Channel, simulate
from gnuradio.dfrc.sim.clutter_process import ClutterProcess
from scenery import LENGTH, PRI, plain_bank
from scipy import stats
from scipy.signal.windows import kaiser

BANK = plain_bank()


def share_outside_db(samples, band):
    """The share of the power, along axis 0, that lies beyond ``band`` and the window's own main lobe."""
    count = len(samples)
    power = np.abs(np.fft.fft(samples.T * kaiser(count, 24))) ** 2
    return 10 * np.log10(power[..., np.abs(np.fft.fftfreq(count)) > band + 8 / count].sum() / power.sum())


def gate_gains(band, pulses, seed=0):
    """Pulses × gates. An impulse in each frame shows each gate's own gain."""
    sent = np.zeros((pulses, PRI))
    sent[:, 0] = 1
    channel = Channel(BANK, Scene((), Clutter(0, band, stop_bin=PRI), noise=False, seed=seed))
    return channel(sent).reshape(pulses, PRI) * np.sqrt(LENGTH)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("band", [0, 0.003, 0.1, 0.37])
def test_clutter_is_confined_to_its_band(band, frozen):
    frames = simulate(BANK, Scene((), Clutter(70, band), noise=False, frozen=frozen), np.zeros(4096, int))
    assert share_outside_db(frames, band) < -140


@pytest.mark.parametrize("band", [0.1, 0.5])
def test_clutter_is_smooth_within_frames_too(band):
    received = Channel(BANK, Scene((), Clutter(70, band), noise=False))(np.ones(1000 * PRI))
    assert share_outside_db(received[PRI:], band / PRI) < -135


def test_the_spectrum_is_flat():
    power = np.mean(np.abs(np.fft.fft(gate_gains(0.1, 20_000), axis=0)) ** 2, axis=1) / 20_000
    density = np.fft.fftshift(power)[10_000 - 1900 : 10_000 + 1900].reshape(19, -1).mean(axis=1)
    np.testing.assert_allclose(density, 1 / 0.2, rtol=0.07)


def test_gates_are_independent_circular_gaussians():
    gains = gate_gains(0.5, 4000)[::2]
    assert stats.kstest(np.abs(gains.ravel()) ** 2, "expon").pvalue > 1e-3
    assert np.abs(gains.conj().T @ gains / len(gains) - np.eye(PRI)).max() < 0.1
    assert abs(np.mean(gains**2)) < 0.015


def test_the_power_is_the_same_at_every_time_from_the_first():
    process = ClutterProcess(0.1, 10_000, seed=0, patch=0)
    gains = process.basis(np.linspace(0, process.segment_frames, 33)) @ process.coefficients(0)
    np.testing.assert_allclose(np.mean(np.abs(gains) ** 2, axis=1), 1, atol=0.04)


def test_segments_join_however_late():
    process = ClutterProcess(0.1, 20, seed=0, patch=0)
    start, end = process.basis(np.array([0, process.segment_frames]))
    for segment in (0, 46, 2**33):
        before = end @ process.coefficients(segment)
        np.testing.assert_allclose(start @ process.coefficients(segment + 1), before, atol=1e-6)


@pytest.mark.parametrize(("shape", "texture_bins"), [(0.3, 1), (4, 5)])
def test_spiky_clutter_is_the_gaussian_clutter_under_a_constant_gamma_texture(shape, texture_bins):
    bank = replace(BANK, pri=5000)
    sent = np.zeros((6, bank.pri))
    sent[:, 0] = 1
    plain = Clutter(0, 0.2, stop_bin=bank.pri)
    gaussian, spiky = (
        Channel(bank, Scene((), patch, noise=False))(sent).reshape(sent.shape)
        for patch in (plain, replace(plain, shape=shape, texture_bins=texture_bins))
    )
    ratio = spiky / gaussian
    runs = ratio[0].real[::texture_bins]
    np.testing.assert_allclose(ratio, np.tile(np.repeat(runs, texture_bins), (6, 1)), 1e-4, 1e-9)
    assert stats.kstest(runs**2, stats.gamma(shape, scale=1 / shape).cdf).pvalue > RISK
