import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.clutter.moving import slepian_basis
from gnuradio.dfrc.dsp.processor import RadarProcessor
from scipy.signal.windows import dpss

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")


def lifts(bank, clutter, symbols, band=0.1):
    """Each CPI's floor at |Doppler| >= 0.2, in dB over that of the same noise alone."""
    noise = literal.noise(np.random.default_rng(99), clutter.shape)
    radar, plain = RadarProcessor(bank, clutter_band=band), RadarProcessor(bank)
    clear = np.abs(radar.form.dopplers) >= 0.2
    floors = [
        [
            np.linalg.norm(r.range_doppler(x[m : m + 50], symbols[m : m + 50])[clear])
            for m in range(0, len(x), 50)
        ]
        for r, x in ((radar, clutter + noise), (plain, noise))
    ]
    return 20 * np.log10(np.divide(*floors))


def test_the_basis_is_the_slepian_sequences_with_their_true_derivatives():
    basis = slepian_basis(50, 0.1, 2)
    np.testing.assert_allclose(np.abs(basis[0, :, :10].T @ dpss(50, 5, 10).T), np.eye(10), atol=1e-5)
    tone = np.exp(2j * np.pi * 0.07 * np.arange(50))
    for order in (1, 2):
        derivative = basis[order] @ (basis[0].T @ tone)
        np.testing.assert_allclose(derivative[3:-3], ((2j * np.pi * 0.07) ** order * tone)[3:-3], atol=2e-3)


def test_moving_clutter_lifts_the_floor_by_37_db_without_it_and_not_with_it(default_bank):
    rng = np.random.default_rng(0)
    symbols = rng.integers(4, size=150)
    clutter = literal.moving_clutter(rng, default_bank, symbols, 70, 0.1)
    np.testing.assert_allclose(lifts(default_bank, clutter, symbols, band=0), 37, atol=2)
    assert lifts(default_bank, clutter, symbols).max() < 0.5


@pytest.mark.parametrize("first", [0, 7])  # the recording starts with the transmitter, or in mid-stream
@pytest.mark.parametrize("moving_too", [False, True])
def test_still_clutter_beyond_one_pri_is_removed(default_bank, first, moving_too):
    rng = np.random.default_rng(first)
    symbols = rng.integers(4, size=100 + first)
    clutter = literal.still_clutter(rng, default_bank, symbols, 60, 810)
    if moving_too:
        clutter += literal.moving_clutter(rng, default_bank, symbols, 70, 0.1)
    assert lifts(default_bank, clutter[first:], symbols[first:], band=0).min() > 55
    assert lifts(default_bank, clutter[first:], symbols[first:]).max() < 1


def test_it_follows_distant_clutter_that_changes_or_vanishes(default_bank):
    rng = np.random.default_rng(1)
    symbols = rng.integers(4, size=150)
    first, second = (literal.still_clutter(rng, default_bank, symbols, 60, 810) for _ in range(2))
    clutter = np.concatenate([first[:50], second[50:100], 0 * first[100:]])
    assert lifts(default_bank, clutter, symbols).max() < 1.5


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("modulation", ["dpsk", "msk"])
@pytest.mark.parametrize("name", ["linear", "circular", "shaped"])
def test_it_works_on_random_alphabets_with_deep_nulls(name, modulation, frozen):
    bank, rng = dfrc.design(modulation, alphabet="random", filter=name, seed=1), np.random.default_rng(2)
    symbols = rng.integers(4, size=50)
    assert lifts(bank, literal.moving_clutter(rng, bank, symbols, 70, 0.1, frozen), symbols).max() < 1


@pytest.mark.parametrize("symbols", [np.zeros(100, int), np.arange(100) % 4])
def test_constant_and_periodic_symbols_are_no_trouble(default_bank, symbols):
    rng = np.random.default_rng(3)
    clutter = literal.still_clutter(rng, default_bank, symbols, 60, 810)
    clutter += literal.moving_clutter(rng, default_bank, symbols, 70, 0.1)
    assert lifts(default_bank, clutter, symbols).max() < 1


def test_noise_and_targets_pass_unchanged(default_bank):
    rng = np.random.default_rng(4)
    for _ in range(5):
        symbols = rng.integers(4, size=50)
        frames = literal.echoes(default_bank, symbols, [(200, 0.25, 3)]) + literal.noise(rng, (50, 540))
        cancelled, plain = (
            RadarProcessor(default_bank, clutter_band=band).range_doppler(frames, symbols)
            for band in (0.1, 0)
        )
        assert np.linalg.norm(cancelled - plain) < 0.02 * np.linalg.norm(plain)


def test_a_nan_spoils_no_later_cpi(default_bank):
    rng, radar = np.random.default_rng(5), RadarProcessor(default_bank, clutter_band=0.1)
    symbols = rng.integers(4, size=150, dtype="u1")
    frames = literal.still_clutter(rng, default_bank, symbols, 60, 810).astype(np.complex64)
    frames[70, 3] = np.nan
    bad = [np.isnan(radar.range_doppler(frames[m : m + 50], symbols[m : m + 50])).any() for m in (0, 50, 100)]
    assert bad == [False, True, False]


def test_strong_targets_do_not_leak_into_the_distant_clutters_fit(default_bank):
    rng = np.random.default_rng(6)
    symbols = rng.integers(4, size=50)
    clean = literal.echoes(default_bank, symbols, [(200, 0.3, 30)]) + literal.noise(rng, (50, 540))
    cluttered = clean + literal.still_clutter(rng, default_bank, symbols, 60, 810)
    floors = [
        np.median(np.abs(RadarProcessor(default_bank, clutter_band=band).range_doppler(frames, symbols)[:15]))
        for frames, band in ((cluttered, 0.1), (clean, 0))
    ]
    assert 20 * np.log10(floors[0] / floors[1]) < 1.5
