"""Scenes through the whole radar receiver, judged only by its maps and its reports."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp.processor import RadarProcessor
from raw_streams import amplitude
from scipy.signal import resample
from scipy.signal.windows import chebwin

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")

PFA = 1e-12  # so that no test here meets a false alarm


def test_echoes_of_one_cpis_last_pulses_are_cancelled_in_the_next(default_bank):
    """Clutter out to 1.8 PRIs, and no window to hide the first two frames, where those echoes land."""
    rng = np.random.default_rng(0)
    symbols = rng.integers(4, size=(4, 50))
    symbols[:, :2], symbols[:, -2:] = (0, 0), [(1, 2), (3, 1), (2, 3), (1, 2)]  # no guess at them is right
    noise = literal.noise(rng, (4, 50, 540))
    frames = noise + literal.still_clutter(rng, default_bank, symbols.ravel(), 60, 950).reshape(noise.shape)
    radar = RadarProcessor(default_bank, clutter_band=0.1, window="rectangular")
    clear = np.abs(np.fft.fftshift(np.fft.fftfreq(50))) >= 0.2
    for cluttered, clean, sent in zip(frames, noise, symbols, strict=True):
        thermal = literal.doppler_map(default_bank, literal.profiles(default_bank, clean, sent), np.ones(50))
        lift = np.linalg.norm(radar.range_doppler(cluttered, sent)[clear]) / np.linalg.norm(thermal[clear])
        assert 20 * np.log10(lift) < 1


@pytest.mark.parametrize(("pulses", "padding"), [(50, 1), (33, 2)])
@pytest.mark.parametrize("doppler", [0.495, -0.495])
def test_a_strong_target_at_the_doppler_wrap_hides_nothing_and_leaves_no_ghosts(
    default_bank, pulses, padding, doppler
):
    """Its peak lies at both ends of the map, which differ in sign if the number of pulses is even."""
    rng, radar = np.random.default_rng(1), RadarProcessor(default_bank, pulses, pfa=PFA, padding=padding)
    targets = [(200.3, doppler, amplitude(40)), (210, 0.2, 1j * amplitude(-5))]
    for _ in range(2):
        symbols = rng.integers(4, size=pulses)
        frames = literal.echoes(default_bank, symbols, targets) + literal.noise(rng, (pulses, 540))
        found = radar.process(frames, symbols)
        assert literal.match(found, targets, bins=0.5) == (2, 0)
        assert found[0].doppler == pytest.approx(doppler, abs=1e-3)


@pytest.mark.parametrize(("strong_db", "doppler", "looks"), [(11, -0.2, 40), (40, -0.2, 8), (20, 0.45, 8)])
def test_a_strong_neighbour_does_not_change_a_targets_snr(default_bank, strong_db, doppler, looks):
    """Neither its RSM, which spreads over every Doppler, nor its sidelobes are noise.

    Each look is made with and without the neighbour in the same noise, so most of the scatter cancels.
    """
    rng, radar, snrs = np.random.default_rng(2), RadarProcessor(default_bank, pfa=PFA), []
    for _ in range(looks):
        symbols = rng.integers(4, size=50)
        alone = literal.echoes(default_bank, symbols, [(225, doppler, 1)]) + literal.noise(rng, (50, 540))
        beside = alone + literal.echoes(default_bank, symbols, [(200.3, 0.45, amplitude(strong_db))])
        snrs.append([radar.process(frames, symbols)[-1].snr_db for frames in (alone, beside)])
    alone_db, beside_db = np.mean(snrs, axis=0)
    window = chebwin(50, 100)
    energy = np.mean(np.sum(np.abs(default_bank.waveforms) ** 2, axis=1))
    expected = 10 * np.log10(energy * window.sum() ** 2 / (window @ window)) - default_bank.merit.snr_loss_db
    assert alone_db == pytest.approx(expected, abs=1)
    assert beside_db == pytest.approx(alone_db, abs=2.2 / np.sqrt(looks))  # a look scatters by 0.4 dB


def local_maximum(bank, frames, symbols, fine=16):
    """The (range_bin, doppler) of the highest point of the literal map, between its cells."""
    cells = literal.doppler_map(bank, literal.profiles(bank, frames, symbols), chebwin(50, 100), fine)
    row = np.abs(cells).max(axis=1).argmax()
    return np.abs(resample(cells[row], fine * bank.pri)).argmax() / fine, row / len(cells) - 0.5


@pytest.mark.parametrize("start", [200.0, 200.25, 200.5, 200.75])
def test_an_object_that_no_point_fits_is_reported_at_its_local_maximum(default_bank, start):
    """Two scatterers a third of a chip apart partly cancel, which leaves a lopsided peak."""
    rng, radar = np.random.default_rng(3), RadarProcessor(default_bank, pfa=PFA)
    symbols = rng.integers(4, size=50)
    echo = literal.echoes(default_bank, symbols, [(start, 0.207, 1), (start + 1, 0.207, 0.7 * np.exp(2.3j))])
    looks = [radar.process(echo + literal.noise(rng, echo.shape), symbols) for _ in range(9)]
    range_bin, doppler, _ = np.median([max(found, key=lambda d: d.snr_db) for found in looks], axis=0)
    top_bin, top_doppler = local_maximum(default_bank, echo, symbols)
    assert range_bin == pytest.approx(top_bin, abs=0.45)
    assert doppler == pytest.approx(top_doppler, abs=0.2 / 50)
