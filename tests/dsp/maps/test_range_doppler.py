import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.core import fft
from gnuradio.dfrc.dsp.maps.compression import PulseCompressor
from gnuradio.dfrc.dsp.maps.doppler import WINDOWS, MapFormat, slow_time_window
from gnuradio.dfrc.dsp.processor import RadarProcessor
from scipy.signal import windows

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")


def error_db(actual, expected):
    return 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected))


@pytest.mark.parametrize("name", ["shaped", "circular", "linear", "matched"])
@pytest.mark.parametrize(("pulses", "padding"), [(50, 1), (33, 1), (16, 3)])
def test_complex64_maps_agree_with_literal_double_precision(default_bank, name, pulses, padding):
    bank, rng = default_bank.with_filter(name), np.random.default_rng(pulses)
    frames, symbols = literal.noise(rng, (pulses, bank.pri)), rng.integers(4, size=pulses)
    profiles = literal.profiles(bank, frames, symbols)
    expected = literal.doppler_map(bank, profiles, windows.chebwin(pulses, 100), padding)
    assert (
        error_db(RadarProcessor(bank, pulses, padding=padding).range_doppler(frames, symbols), expected)
        < -120
    )


@pytest.mark.parametrize("with_fftw", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_compression_is_convolution_for_any_filter_length_delay_and_pri(seed, with_fftw, monkeypatch):
    if not with_fftw:
        monkeypatch.setattr(fft, "fftw", None)
    rng = np.random.default_rng(seed)
    pri, circular = int(rng.integers(20, 70)), seed % 2 == 0
    taps = pri if circular else int(rng.integers(5, 200))
    bank = dfrc.Bank(
        literal.noise(rng, (3, 9)), literal.noise(rng, (3, taps)), circular, rng.integers(taps), pri
    )
    frames, symbols = (
        literal.noise(rng, (271, pri)).astype(np.complex64),
        rng.integers(3, size=271, dtype="u1"),
    )
    assert error_db(PulseCompressor(bank)(frames, symbols), literal.profiles(bank, frames, symbols)) < -120


@pytest.mark.parametrize("pulses", [7, 50, 128])
@pytest.mark.parametrize("name", WINDOWS)
def test_windows_match_scipy(name, pulses):
    if name == "chebyshev":
        expected = windows.chebwin(pulses, 100)
    else:  # sampled between SciPy's points, so that neither end is zero
        expected = windows.get_window(name.replace("-", ""), 2 * pulses + 1, fftbins=False)[1::2]
    np.testing.assert_allclose(slow_time_window(name, pulses), expected, atol=1e-9)


def test_window_losses_are_the_published_ones():
    assert MapFormat(540, 50, "hann").window_loss_db == pytest.approx(1.76, abs=0.01)
    assert MapFormat(540, 50, "chebyshev").window_loss_db == pytest.approx(2.9, abs=0.1)


def test_an_approaching_target_lands_at_positive_doppler_with_its_full_gain(default_bank):
    symbols = np.random.default_rng(0).integers(4, size=50)
    radar = RadarProcessor(default_bank, window="rectangular")
    radar.range_doppler(literal.echoes(default_bank, symbols, [(100, 0.2, 1)], frozen=True), symbols)
    power = radar.power_map()
    assert np.unravel_index(power.argmax(), power.shape) == (35, 100)
    assert power.max() == pytest.approx(50 * np.sum(np.abs(default_bank.waveforms[0]) ** 2), rel=1e-3)


@pytest.mark.parametrize("band", [0, 0.02])
def test_data_leaves_a_measured_scenes_map_unchanged(default_bank, reference_data, band):
    scene = np.load(reference_data / "measured_scene.npy")
    maps = []
    for symbols in (np.random.default_rng(1).integers(4, size=128), np.zeros(128, int)):
        frames = np.zeros((128, default_bank.pri), complex)
        frames[:, : 128 + 89] = [
            np.convolve(r, default_bank.waveforms[k]) for r, k in zip(scene, symbols, strict=True)
        ]
        maps.append(RadarProcessor(default_bank, 128, clutter_band=band).range_doppler(frames, symbols))
    assert error_db(*maps) < -80


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pulses": 1}, "pulses"),
        ({"pulses": 16000}, "over the limit"),
        ({"window": "kaiser"}, "window"),
        ({"pfa": 0}, "pfa"),
        ({"cfar": "xx"}, "cfar"),
        ({"train": 200, "guard": 100}, "longer than the PRI"),
        ({"clutter_band": 0.5}, "clutter_band"),
        ({"clutter_band": 0.1, "pulses": 4}, "at least 8"),
    ],
)
def test_bad_settings_name_their_cause(default_bank, options, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        RadarProcessor(default_bank, **options)


@pytest.mark.parametrize(("pulses", "padding"), [(50, 1), (33, 1), (33, 3)])
def test_the_doppler_axis_and_the_windows_loss_hold_for_any_size(pulses, padding):
    form = MapFormat(540, pulses, "hann", padding)
    np.testing.assert_allclose(form.dopplers, np.fft.fftshift(np.fft.fftfreq(pulses * padding)), atol=1e-12)
    assert form.window_loss_db == pytest.approx(10 * np.log10(1.5))  # Hann's noise bandwidth, in bins
