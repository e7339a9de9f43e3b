import literal
import numpy as np
import pytest
import scipy.stats
from array_tools import detect, literal_channels
from gnuradio import dfrc
from gnuradio.dfrc.dsp.detection.array import absent_channel
from gnuradio.dfrc.dsp.detection.calibration import looks_factor
from gnuradio.dfrc.dsp.tracking import Tracker


def test_more_channels_find_weaker_targets_at_the_same_false_alarm_rate(default_bank):
    rng, rates = np.random.default_rng(0), {}
    for count in (1, 4):
        cpis = (literal_channels(rng, default_bank, 50, [(100.3, 0.21, -25, 40)], count) for _ in range(60))
        found = [
            literal.match(d, [(100.3, 0.21)], 1.5, 0.03) for d in detect(default_bank, cpis, count, 1e-4)
        ]
        rates[count], strays = np.mean(found, axis=0)
        assert 0.45 < strays / (1e-4 * 50 * 540) < 1.1
    assert rates[4] > 0.7 > 0.35 > rates[1]


@pytest.mark.parametrize("channels", [2, 5])
def test_the_error_is_near_the_bound_even_beside_another_target(default_bank, channels):
    rng, array = np.random.default_rng(1), dfrc.Calibration(0.5, [0] * channels)
    targets = [(60.4, -0.3, -8, 35), (200.2, 0.2, 5, -50), (204, 0.2, 5, 10)]
    cpis = (literal_channels(rng, default_bank, 50, targets, channels) for _ in range(80))
    errors = [
        [array.angle(min(found, key=lambda d: abs(d[0] - t[0])).peaks)[0] - t[3] for t in targets]
        for found in detect(default_bank, cpis, channels)
    ]
    snr = 10 ** (-8 / 10) * 90 * 50  # before any of the receiver's losses
    bound = 6 / (channels * (channels**2 - 1) * snr * (np.pi * np.cos(np.radians(35))) ** 2)
    assert 0.7 < np.mean(np.radians(errors)[:, 0] ** 2) / bound < 2.5
    assert np.abs(errors)[:, 1:].max() < 2


def test_a_strong_fast_target_is_one_report(default_bank):
    rng = np.random.default_rng(2)
    cpis = (literal_channels(rng, default_bank, 50, [(99.5, 0.4, 35, 20)], 3) for _ in range(5))
    assert [len(found) for found in detect(default_bank, cpis, 3, 1e-9)] == [1] * 5


def test_a_channel_that_hears_only_noise_is_named(default_bank):
    rng = np.random.default_rng(3)
    cpi = literal_channels(rng, default_bank, 50, [(99, 0.2, 5, 20)], 3)
    assert absent_channel(detect(default_bank, [cpi], 3)[0]) is None
    for dead in (0, 2):
        frames = list(cpi.frames)
        frames[dead] = literal.noise(rng, (50, 540)).astype(np.complex64)
        assert absent_channel(detect(default_bank, [cpi._replace(frames=frames)], 3)[0]) == dead


def test_the_factor_for_several_looks_is_the_f_distributions():
    single = 32 * (1e-6 ** (-1 / 32) - 1)
    assert looks_factor(single, 1e-6, 1) == pytest.approx(single)
    assert looks_factor(single, 1e-6, 4) == pytest.approx(scipy.stats.f.isf(1e-6, 8, 256))


def test_a_track_smooths_its_angle_and_has_none_without_one():
    rng, tracker, errors = np.random.default_rng(4), Tracker(), []
    for cpi in range(60):
        seen, blind = dfrc.dsp.Detection(100, 0.2, 18), dfrc.dsp.Detection(300, -0.2, 18)
        seen.angle_deg = 30 + 3 * rng.standard_normal()
        tracks = tracker.update(cpi, [seen, blind])
        errors += [track.angle_deg - 30 for track in tracks[:1]]
    assert np.sqrt(np.mean(np.square(errors[10:]))) < 1.5
    assert tracks[1].angle_deg is None
