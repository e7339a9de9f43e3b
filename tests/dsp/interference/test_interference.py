"""Tones and bursts, through the aligner behind a literal flawed radio and through the canceller."""

import literal
import numpy as np
import pytest
from chance import most_events
from flawed_radio import DELAY, RATE_HZ, WALLS, WEAK, literal_radio
from gnuradio import dfrc
from gnuradio.dfrc.dsp.interference.tones import Tone, find_strong_tones, subtract_tones
from gnuradio.dfrc.dsp.processor import RadarProcessor
from gnuradio.dfrc.sim.channel import simulate
from raw_streams import Aligned, amplitude

PFA, PULSES, CPIS = 1e-8, 64, 6


def tones(*lines):
    """Each is (cycles per sample, dB over the noise, drift in Hz a second)."""

    def add(rng, stream):
        n = np.arange(len(stream))
        return sum(
            amplitude(db) * np.exp(2j * np.pi * (f + d * n / RATE_HZ**2 / 2) * n) for f, db, d in lines
        )

    return add


def bursts(level_db, length, period):
    def add(rng, stream):
        on = (np.arange(len(stream)) + 777) % period < length
        return amplitude(level_db) * on * literal.noise(rng, stream.shape)

    return add


def heard(bank, other, leakage_db=55, paths=None, listed=True, **options):
    rng = np.random.default_rng(3)
    symbols = rng.integers(bank.num_symbols, size=CPIS * PULSES)
    walls = [(r, 0, level + leakage_db - 65) for r, _, level in WALLS]
    stream = literal_radio(rng, bank, symbols, walls + (paths or WEAK), leakage_db, offset_hz=11)
    stream = (stream + other(rng, stream)).astype(np.complex64)
    return Aligned(bank, stream, symbols if listed else None, PULSES, sample_rate_hz=RATE_HZ, **options)


def score(aligned, paths=WEAK):
    """(targets found, strays) in all valid CPIs."""
    found = [[d for d in cpi if abs(d.doppler) > 0.01] for cpi in aligned.detections(pfa=PFA)]
    return tuple(np.sum([literal.match(cpi, paths) for cpi in found], axis=0))


def assert_clean(aligned, paths=WEAK):
    assert aligned.reasons == [""] * CPIS
    np.testing.assert_allclose(aligned.delays, DELAY, atol=0.25)
    found, strays = score(aligned, paths)
    assert found == CPIS * len(paths)
    assert strays <= most_events(PFA * CPIS * PULSES * 540)


@pytest.mark.parametrize("leakage_db", [25, 60])
def test_tones_go_even_if_they_drift_or_outweigh_the_leakage(default_bank, leakage_db):
    aligned = heard(default_bank, tones((0.1234, 35, 300), (-0.3071, 20, 0), (0.02, 5, 0)), leakage_db)
    assert_clean(aligned)
    status = aligned.statuses[-1]
    assert status["tones"] >= 3
    assert status["tone_db"] == pytest.approx(35, abs=1)
    assert status["tone_frequency_hz"] == pytest.approx(0.1234 * RATE_HZ + 30, abs=30)
    assert status["floor_db"] < 1


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(("level_db", "length", "leakage_db"), [(30, 300, 40), (50, 120, 30), (20, 1000, 60)])
def test_bursts_are_blanked_and_the_lock_holds(default_bank, listed, level_db, length, leakage_db):
    aligned = heard(default_bank, bursts(level_db, length, 50 * length + 7), leakage_db, listed=listed)
    assert_clean(aligned)
    assert aligned.statuses[-1]["slips"] == 0
    assert 2 <= np.mean([status.get("blanked_percent", 0) for status in aligned.statuses]) < 6


def test_a_strong_target_goes_on_through_the_gaps(default_bank):
    paths = [(150.3, -0.2, 22), (152, 0.3, -4)]
    assert_clean(heard(default_bank, bursts(40, 400, 20_011), paths=paths), paths)


@pytest.mark.parametrize(
    ("other", "switch"), [(tones((0.1234, 25, 0)), "remove_tones"), (bursts(30, 300, 15_007), "blank_bursts")]
)
def test_each_mitigation_can_be_turned_off(default_bank, other, switch):
    aligned = heard(default_bank, other, 65, **{switch: False})
    assert score(aligned)[0] < CPIS * len(WEAK) / 2
    assert not any({"tones", "blanked_percent"} & set(status) for status in aligned.statuses)


def test_a_cpi_that_is_mostly_burst_is_invalid_and_says_why(default_bank):
    def long_burst(rng, stream):
        pulse = (np.arange(len(stream)) - DELAY) / 540
        return 30 * (abs(pulse - 2.5 * PULSES) < PULSES / 5) * literal.noise(rng, stream.shape)

    assert heard(default_bank, long_burst).reasons == ["", "", "interference", "", "", ""]


def test_the_false_alarm_rate_holds_under_bursts(default_bank):
    rng, radar = np.random.default_rng(4), RadarProcessor(default_bank, pfa=1e-3, clutter_band=0.01)
    counts = np.zeros(2)
    for _ in range(12):
        noise, symbols = literal.noise(rng, 50 * 540), rng.integers(4, size=50)
        for i, frames in enumerate((noise, noise + bursts(30, 200, 7001)(rng, noise))):
            counts[i] += len(radar.process(frames, symbols))
    assert counts[1] == pytest.approx(counts[0], rel=0.25)


@pytest.mark.parametrize("waveforms", [None, np.ones((1, 90))], ids=["default", "plain pulse"])
def test_no_target_is_a_tone_or_a_burst_so_mitigation_changes_nothing(waveforms):
    """Steady, beating and flickering targets, strong and weak; a plain pulse's spectrum is almost a line."""
    bank = dfrc.cached_design() if waveforms is None else dfrc.design(waveforms=waveforms, filter="matched")
    rng = np.random.default_rng(5)
    mitigated, plain = (
        RadarProcessor(bank, clutter_band=0.01, remove_tones=on, blank_bursts=on) for on in (1, 0)
    )
    for level_db in (-15, 0, 20, 50):
        symbols, size = rng.integers(bank.num_symbols, size=50), amplitude(level_db)
        frames = literal.echoes(bank, symbols, [(40.5, 0.2, size), (42, 0.26, size)])
        frames += literal.echoes(bank, symbols, [(300, -0.3, size)]) * literal.noise(rng, (50, 1))
        frames += literal.noise(rng, frames.shape)
        np.testing.assert_array_equal(
            mitigated.range_doppler(frames, symbols), plain.range_doppler(frames, symbols)
        )
        assert not {"tones", "blanked_percent"} & set(mitigated.health)


def test_an_off_air_recording_costs_only_the_cpis_that_its_bursts_fill(default_bank, reference_data):
    """An NB-IoT uplink, 30 dB over our noise. Every CPI finds its targets, or says that it could not."""
    path = next(reference_data.glob("*NB-IoT*.sigmf-data"))
    uplink = np.fromfile(path, "<i2").astype(np.float32).view(np.complex64) / amplitude(25)
    aligned = heard(default_bank, lambda rng, stream: uplink[300_000:][: len(stream)])
    assert (len(aligned.cpis), aligned.statuses[-1]["slips"]) == (CPIS, 0)
    sound = [cpi for cpi in aligned.cpis if not cpi.reason and "warning" not in cpi.health]
    assert len(sound) >= 4
    assert any("blanked_percent" in cpi.health for cpi in sound)
    radar = RadarProcessor(default_bank, PULSES, pfa=PFA)
    assert [literal.match(radar.process(*cpi[:2]), WEAK)[0] for cpi in sound] == [3] * len(sound)


def test_bursts_are_blanked_in_moving_clutter(default_bank):
    rng = np.random.default_rng(6)
    symbols = rng.integers(4, size=600)
    stream = literal_radio(rng, default_bank, symbols, WEAK[1:], 65, clutter_db=70)
    stream = (stream + bursts(40, 400, 20_011)(rng, stream)).astype(np.complex64)
    aligned = Aligned(default_bank, stream, symbols, 100, clutter_band=0.1)
    assert aligned.reasons == [""] * 6
    assert np.median([status["floor_db"] for status in aligned.statuses]) < 2
    assert np.median([status["blanked_percent"] for status in aligned.statuses]) < 10


@pytest.mark.filterwarnings("ignore:the circular filter")
def test_pulses_that_the_clutter_fit_leaves_out_are_no_tone():
    """Here a template is learnt by chance, so the first pulses, with unknown forerunners, are left out."""
    bank = dfrc.cached_design(alphabet="random", filter="circular", seed=14)
    scene, radar = dfrc.paper_scene(70, True, 140), RadarProcessor(bank, clutter_band=0.1)
    symbols = np.random.default_rng([140, 1]).integers(4, size=50)
    assert len(radar.process(simulate(bank, scene, symbols), symbols)) >= len(scene.targets)
    assert "tones" not in radar.health


def test_a_search_does_not_take_a_line_of_still_clutter_for_a_tone(default_bank):
    rng, spectra = np.random.default_rng(0), np.fft.fft(default_bank.waveforms, 540)
    shared = np.abs(spectra.mean(axis=0)) ** 2 / spectra.var(axis=0)
    line = 2 + shared[2:-1].argmax()  # where the waveforms are most alike
    frames = np.fft.ifft(spectra[rng.integers(4, size=48)] * literal.noise(rng, (540,))).astype(np.complex64)
    assert subtract_tones(frames, (Tone(np.fft.fftfreq(540)[line], 1.0),)) is not frames
    assert find_strong_tones(frames) == ()
