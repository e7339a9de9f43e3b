"""The detector on literal echoes that accelerate, cross range bins, or run into the next frame."""

import time

import literal
import numpy as np
import pytest
from chance import most_events, most_failures
from gnuradio import dfrc
from gnuradio.dfrc.dsp.detection import echo
from gnuradio.dfrc.dsp.detection.cfar import Cfar
from gnuradio.dfrc.dsp.detection.echo import EchoModel
from gnuradio.dfrc.dsp.detection.extraction import Extractor
from gnuradio.dfrc.dsp.detection.rsm import RsmRemover
from gnuradio.dfrc.dsp.maps.doppler import MapFormat
from gnuradio.dfrc.dsp.processor import RadarProcessor

PULSES = 128


def amplitude(radar, snr_db):
    """Of an echo that has this SNR on the map."""
    energy = radar.form.pulses * np.mean(np.sum(np.abs(radar.bank.waveforms) ** 2, axis=1))
    return 10 ** ((snr_db + radar.bank.merit.snr_loss_db + radar.form.window_loss_db) / 20) / np.sqrt(energy)


def look(radar, rng, snr_db, *motion):
    symbols = rng.integers(radar.bank.num_symbols, size=radar.form.pulses)
    echo = literal.manoeuvring_echo(radar.bank, symbols, *motion) * np.exp(2j * np.pi * rng.random())
    return radar.process(amplitude(radar, snr_db) * echo + literal.noise(rng, echo.shape), symbols)


def stream(radar, rng, targets, cpis):
    """The detections in each CPI but the first, which no echo of an earlier pulse reaches."""
    symbols = rng.integers(radar.bank.num_symbols, size=cpis * radar.form.pulses)
    echoes = [(r, d, 10 ** (db / 20) * np.exp(2j * np.pi * rng.random())) for r, d, db in targets]
    frames = literal.echoes(radar.bank, symbols, echoes)
    frames += literal.noise(rng, frames.shape)
    return list(map(radar.process, np.split(frames, cpis), np.split(symbols, cpis)))[1:]


@pytest.fixture(scope="module")
def radar(default_bank):
    return RadarProcessor(default_bank, PULSES, pfa=1e-9)


@pytest.mark.parametrize("snr_db", [30, 45, 60])
@pytest.mark.parametrize(("rate", "walk"), [(12, 0), (-6, 0), (0, 4), (8, -4)])
def test_a_manoeuvring_target_is_one_report_at_the_middle_of_the_cpi(radar, snr_db, rate, walk):
    """``rate`` is in Doppler bins a CPI, and ``walk`` in range bins a CPI."""
    rng, failures, levels = np.random.default_rng([snr_db, abs(rate)]), 0, []
    for place in rng.uniform((20, -0.4), (420, 0.4), (12, 2)):
        found = look(radar, rng, snr_db, *place, rate / PULSES**2, walk / PULSES)
        error = abs((found[0].doppler_rate or 0) * PULSES**2 - rate)
        placed = literal.match(found, [place], 0.3, 0.3 / PULSES) == (1, 0)
        failures += not (placed and error < 0.1 + 70 * 10 ** (-snr_db / 20))
        levels.append(max(each.snr_db for each in found))
    assert failures <= most_failures(12, 0.01)
    assert np.mean(levels) == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize("snr_db", [21, 40, 60])
def test_a_steady_target_has_its_true_snr_and_no_acceleration(radar, snr_db):
    rng = np.random.default_rng(snr_db)
    found = [look(radar, rng, snr_db, *place)[0] for place in rng.uniform((20, -0.5), (420, 0.5), (40, 2))]
    assert sum(each.doppler_rate is not None for each in found) <= most_failures(40, 1e-3)
    assert np.mean([each.snr_db for each in found]) == pytest.approx(snr_db, abs=1)


def test_three_late_echoes_are_three_reports(default_bank):
    targets = [(470.3, 0.21, 12), (497.6, -0.3, 5), (519.2, 0.08, 5)]
    cpis = stream(RadarProcessor(default_bank, pfa=1e-9), np.random.default_rng(0), targets, 21)
    assert sum(literal.match(found, targets) != (3, 0) for found in cpis) <= most_failures(20, 0.02)


def test_noise_is_never_reported_as_strong_in_any_range_bin(default_bank):
    radar, rng = RadarProcessor(default_bank, pfa=1e-4), np.random.default_rng(1)
    cpis = [radar.process(literal.noise(rng, (50, 540)), rng.integers(4, size=50)) for _ in range(400)]
    ranges, _, levels = np.transpose([each for found in cpis for each in found])
    assert 50 < np.sum(ranges > 450) <= most_events(1e-4 * 400 * 50 * 90)
    assert levels.max() < 16


def test_a_crowded_cpi_gives_its_strongest_peaks_and_a_warning_quickly(default_bank):
    radar, rng = RadarProcessor(default_bank, 512, pfa=0.1), np.random.default_rng(2)
    look(RadarProcessor(default_bank, pfa=0.01), rng, 40, 200, 0.25)  # loads the kernels
    start = time.process_time()
    with pytest.warns(dfrc.DfrcWarning, match="more than 4096 peaks"):
        found = look(radar, rng, 30, 200, 0.25)
    assert time.process_time() - start < 15
    assert 2000 < len(found) <= 4096
    assert literal.match([max(found, key=lambda each: each.snr_db)], [(200, 0.25)]) == (1, 0)


@pytest.mark.filterwarnings("ignore:the clutter canceller is still learning")
@pytest.mark.parametrize("range_bin", [200.4, 474.5])
def test_a_strong_still_late_echo_hides_no_weak_mover_behind_the_canceller(default_bank, range_bin):
    radar, mover = RadarProcessor(default_bank, PULSES, pfa=1e-9, clutter_band=0.01), (range_bin, 0.23, -10)
    cpis = stream(radar, np.random.default_rng(3), [(480.3, 0, 45), mover], 11)
    assert sum(literal.match(found, [mover]) != (1, 0) for found in cpis) <= most_failures(10, 0.01)


def test_the_edge_of_clutter_is_not_fitted_as_manoeuvring_targets(default_bank):
    radar, rng = RadarProcessor(default_bank, pfa=1e-4, cfar="so"), np.random.default_rng(4)
    symbols = rng.integers(4, size=50)
    frames = literal.moving_clutter(rng, default_bank, symbols, 20, 0.5, tones=100)
    found = radar.process(frames + literal.noise(rng, frames.shape), symbols)
    assert len(found) > 20  # the smaller side's mean is that of the noise
    assert sum(each.doppler_rate is not None for each in found) <= most_failures(len(found), 0.005)


@pytest.mark.parametrize("padding", [1, 2])
def test_rsm_made_where_it_lies_equals_a_pass_through_the_receiver(default_bank, padding):
    form, symbols = (
        MapFormat(540, 50, padding=padding),
        np.random.default_rng(0).integers(4, size=50, dtype="u1"),
    )
    model, targets = EchoModel(default_bank, form), np.zeros((2, echo.FIELDS))
    targets[:, : echo.IMAG + 1] = [[100.3, 41.2, 0, 0, 3, -4], [333.8, 7.6, 1.5, 0, -2, 1]]
    quick = RsmRemover(default_bank, form, model)._without_receiver(targets, symbols, 1.0)
    profiles = literal.profiles(default_bank, model.frames(targets, symbols, 1.0), symbols)
    np.testing.assert_allclose(
        quick, literal.doppler_map(default_bank, profiles, form.taper, padding), atol=1e-4
    )


@pytest.mark.parametrize("symbols", [np.arange(50) % 4, np.random.default_rng(0).integers(4, size=50)])
def test_the_row_share_is_the_peak_of_the_symbols_spectrum(default_bank, symbols):
    radar = RadarProcessor(default_bank)
    weights = radar.form.taper / radar.form.taper.sum()
    spectra = np.fft.fft(((symbols == np.arange(4)[:, None]) - 1 / 4) * weights, 100)
    expected = max(np.sum(np.abs(spectra) ** 2, axis=0).max() / 3, weights @ weights)
    shape = EchoModel(default_bank, radar.form).shape
    assert echo.row_share(shape, symbols.astype(np.uint8)) == pytest.approx(expected)


def test_a_slow_target_beside_a_wall_is_found_though_the_wall_is_not_reported(default_bank):
    rng = np.random.default_rng(0)
    symbols, targets = rng.integers(4, size=128), [(60, 0, 100), (60.5, 3.2 / 128, 10), (300, 0, 100)]
    cells = RadarProcessor(default_bank, 128).range_doppler(
        literal.echoes(default_bank, symbols, targets) + literal.noise(rng, (128, 540)), symbols
    )
    extract = Extractor(default_bank, MapFormat(540, 128), Cfar(default_bank, 1e-9), 0.01)
    assert literal.match(extract(cells, symbols).detections, targets[1:2], doppler=0.003) == (1, 0)
    assert len(extract.fits(cells, symbols).targets) == 2  # the other wall needed no fit


def test_echoes_that_lie_mostly_in_the_next_frame_are_found_in_their_own_rsm(default_bank):
    targets = [(505, 0.33, 10), (515, -0.11, 3), (522, -0.35, 3)]
    cpis = stream(RadarProcessor(default_bank), np.random.default_rng(0), targets, 21)
    assert sum(literal.match(found, targets)[0] < 3 for found in cpis) <= most_failures(20, 0.02)
