"""A floor that varies with range raises no false alarms, and a level one loses no targets."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from gnuradio.dfrc.dsp.detection.ridges import _median_factor, ridge_level, ridge_test


def with_ridge(rng, bank, pulses, level_db, targets=(), noise=1):
    """Noise, and an echo from bin 200 that is new in every pulse."""
    symbols = rng.integers(4, size=pulses)
    ridge = literal.echoes(bank, symbols, [(200, 0, 10 ** (level_db / 20))]) * literal.noise(rng, (pulses, 1))
    return noise * literal.noise(rng, ridge.shape) + ridge + literal.echoes(bank, symbols, targets), symbols


def test_the_factor_is_the_published_one_for_an_ordered_statistic():
    assert 26.127 < _median_factor(32, 1e-6) < 34  # rank 16 needs more than radarsimpy's rank 18
    cells = np.random.default_rng(0).exponential(size=(200_000, 17))
    crossings = cells[:, 0] > _median_factor(16, 0.01) * np.sort(cells[:, 1:])[:, 7]
    assert crossings.mean() == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize(("pulses", "level_db"), [(64, -5), (256, -17), (256, 0)])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_ridge_gives_no_reports(default_bank, pulses, level_db, channels):
    rng, receiver, reports = np.random.default_rng(1), Receiver(default_bank, pulses, channels=channels), []
    for _ in range(8):
        frames, symbols = with_ridge(rng, default_bank, pulses, level_db, noise=0)
        rows = [frames + literal.noise(rng, frames.shape) for _ in range(channels)]
        reports += receiver.feed(np.array(rows), symbols)
    ranges = [target["range_bin"] for report in reports for target in report["detections"]]
    assert sum(abs(range_bin - 200) < 5 for range_bin in ranges) <= 1


def test_a_target_on_a_ridge_is_found_with_its_snr_over_the_ridge(default_bank):
    radar, rng = RadarProcessor(default_bank, 256, pfa=1e-8), np.random.default_rng(2)
    (target,) = radar.process(*with_ridge(rng, default_bank, 256, 0, [(200, 0.3, 1)]))
    assert target[:2] == pytest.approx((200, 0.3), abs=0.3)
    assert target.snr_db == pytest.approx(10 * np.log10(256) - radar.form.window_loss_db, abs=2.5)


def test_the_level_is_the_columns_mean_and_noise_or_clutter_seldom_has_one(default_bank):
    radar, rng = RadarProcessor(default_bank, 128), np.random.default_rng(3)
    test, cells = (
        ridge_test(radar.form, radar.cfar),
        radar.range_doppler(*with_ridge(rng, default_bank, 128, -5)),
    )
    assert ridge_level(cells, 200.2, test) == pytest.approx(np.mean(np.abs(cells[:, 200]) ** 2), rel=0.35)
    levels = []
    for _ in range(10):
        cells = radar.range_doppler(*with_ridge(rng, default_bank, 128, -99))
        cells[40:90] *= 1000
        levels += [ridge_level(cells, float(column), test) for column in range(0, 540, 4)]
    assert np.count_nonzero(levels) < 0.015 * len(levels)


def test_a_strong_swerling_2_target_is_no_ridge(default_bank):
    radar, rng, found = RadarProcessor(default_bank, 50), np.random.default_rng(4), 0
    for _ in range(40):
        symbols, fading = rng.integers(4, size=50), np.abs(literal.noise(rng, (50, 1)))
        frames = literal.echoes(default_bank, symbols, [(200.4, 0.13, 1)]) * fading
        found += literal.match(
            radar.process(frames + literal.noise(rng, frames.shape), symbols), [(200.4, 0.13)]
        )[0]
    assert found >= 39
