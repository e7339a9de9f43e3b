"""The predicted Pd of fluctuating targets, against their distributions and against a count."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp import RadarProcessor, theory
from link_tools import quick_bank

PULSES, RANGE_BIN, DOPPLER = 64, 30.3, 0.21


@pytest.fixture(scope="module")
def radar():
    return RadarProcessor(quick_bank(symbols=1, chips=10, pri=128), PULSES, pfa=1e-4)


@pytest.fixture(scope="module")
def predicted(radar):
    """Pd, by the SNR on the map and the Swerling case."""
    chance = theory.Detectability(radar.bank, radar.form, radar.cfar)
    response = chance.response(RANGE_BIN, DOPPLER)
    return lambda snr_db, swerling=0: chance(response, snr_db, swerling)


@pytest.mark.parametrize(("swerling", "coherent_share"), [(2, np.pi / 4), (4, 9 * np.pi / 32)])
def test_fading_from_pulse_to_pulse_leaves_the_mean_amplitude(predicted, swerling, coherent_share):
    """The share is E[a]² / E[a²], for the root of a chi-squared power of 2 or 4 degrees of freedom."""
    for snr_db in (8, 11, 14):
        steady = predicted(snr_db + 10 * np.log10(coherent_share))
        assert predicted(snr_db, swerling) == pytest.approx(steady, abs=0.01)


def test_swerling_3_is_the_steady_curve_averaged_over_its_density(predicted):
    powers, step = np.linspace(0.05, 5.95, 60, retstep=True)
    density = 4 * powers * np.exp(-2 * powers)
    for snr_db in (8, 17):
        steady = [predicted(snr_db + 10 * np.log10(power)) for power in powers]
        assert predicted(snr_db, 3) == pytest.approx(step * density @ steady, abs=0.02)


@pytest.mark.parametrize(("swerling", "snr_db"), [(2, 12), (3, 16), (4, 12)])
def test_literal_fading_echoes_are_found_as_often_as_predicted(radar, predicted, swerling, snr_db):
    rng, bank, symbols, trials = np.random.default_rng(swerling), radar.bank, np.zeros(PULSES, int), 500
    level = 10 ** ((snr_db - theory.map_gain_db(bank, radar.form)) / 10) / np.mean(
        np.abs(bank.waveforms) ** 2
    )
    echo = np.sqrt(level) * literal.manoeuvring_echo(bank, symbols, RANGE_BIN, DOPPLER)
    degrees, draws, found = 2 if swerling == 2 else 4, 1 if swerling == 3 else PULSES, 0
    for _ in range(trials):
        frames = echo * np.sqrt(rng.chisquare(degrees, (draws, 1)) / degrees) + literal.noise(rng, echo.shape)
        found += literal.match(radar.process(frames, symbols), [(RANGE_BIN, DOPPLER)], 2, 1.5 / PULSES)[0]
    assert found / trials == pytest.approx(predicted(snr_db, swerling), abs=4 * np.sqrt(0.25 / trials))
