"""Clutter is screened out before any fit, and the long fits are rationed. These tests count the fits."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp import RadarProcessor
from gnuradio.dfrc.dsp.detection.echo import FITTED, RANGE
from gnuradio.dfrc.dsp.detection.extraction import Extractor

PULSES = 64


def search(radar, rng, gains=None, targets=(), band=0.0):
    """(the crossings, the table of the peaks that were taken up, the detections) of one CPI.

    ``gains`` are of clutter from bin 100 on, and ``targets`` are (whole range bin, Doppler, amplitude).
    """
    symbols = rng.integers(4, size=radar.form.pulses)
    taps = np.zeros((len(symbols), radar.bank.max_range_bin), complex)
    if gains is not None:
        taps[:, 100 : 100 + gains.shape[1]] = gains
    for range_bin, doppler, amplitude in targets:
        taps[:, range_bin] += amplitude * np.exp(2j * np.pi * doppler * np.arange(len(symbols)))
    frames = literal.scatterers(radar.bank, symbols, taps, 0)
    cells = radar.range_doppler(frames + literal.noise(rng, frames.shape), symbols)
    extract = Extractor(radar.bank, radar.form, radar.cfar, band)
    table = extract.fits(cells, symbols).targets.copy()
    return len(radar.cfar.scan(cells, peaks_only=True).rows), table, extract(cells, symbols).detections


@pytest.fixture(scope="module")
def radar(default_bank):
    return RadarProcessor(default_bank, PULSES, pfa=1e-8)


def test_only_the_target_in_a_wood_is_fitted(radar):
    rng, counts = np.random.default_rng(0), []
    for _ in range(9):
        wood = 3 * literal.foliage(rng, PULSES, 12, 0.85)
        crossings, table, found = search(radar, rng, wood, [(105, 0.35, 0.3)], band=2 / PULSES)
        assert crossings > 20
        assert literal.match(found, [(105, 0.35)])[0] == 1
        counts.append(len(table))
    assert np.median(counts) == 1


def test_only_the_wall_beside_a_slow_target_is_fitted(radar):
    walls, target = [(range_bin, 0, 10) for range_bin in (30, 150, 270, 390)], (151, 4 / PULSES, 1)
    _, table, found = search(radar, np.random.default_rng(1), targets=[*walls, target], band=1 / PULSES)
    assert sorted(table[:, RANGE]) == pytest.approx([150, 151], abs=0.3)
    assert literal.match(found, [target]) == (1, 0)


def test_spikes_are_not_taken_up(default_bank):
    radar, rng = RadarProcessor(default_bank, PULSES, pfa=1e-4), np.random.default_rng(2)
    totals = np.zeros(2)
    for _ in range(10):
        texture = np.repeat(rng.gamma(0.5, 2, 115), 3)
        crossings, table, _ = search(radar, rng, np.sqrt(texture) * literal.noise(rng, (PULSES, 345)))
        totals += crossings, len(table)
    assert totals[0] > 300
    assert totals[1] < totals[0] / 10


def test_the_crests_at_a_clutter_edge_are_not_fitted(default_bank):
    """The smaller side's mean is that of the noise there, so every crest crosses."""
    radar, rng = RadarProcessor(default_bank, 50, pfa=1e-4, cfar="so"), np.random.default_rng(3)
    extract, fitted = Extractor(radar.bank, radar.form, radar.cfar), 0
    for _ in range(150):
        symbols, texture = rng.integers(4, size=50), np.repeat(rng.gamma(10, 0.1, 50), 3)
        gains = np.sqrt(texture) * literal.noise(rng, (50, 150))
        frames = literal.scatterers(radar.bank, symbols, gains, 100)
        fits = extract.fits(radar.range_doppler(frames + literal.noise(rng, frames.shape), symbols), symbols)
        fitted += fits.targets[:, FITTED].any()
    assert fitted <= 3


@pytest.mark.parametrize(("cells", "pairs", "ration"), [(1, 4, 4), (1, 10, 6), (20, 5, 64)])
def test_joint_fits_are_rationed_and_the_other_peaks_are_still_reported(default_bank, cells, pairs, ration):
    """Each pair needs one joint fit. A range cell gets 6 of those, and a map 64."""
    radar, targets = RadarProcessor(default_bank, 512, pfa=1e-8), []
    for cell in range(cells):
        for pair in range(pairs):
            range_bin, row = 20 + 21 * cell, 8 + (240 * pair / pairs + 13 * cell) % 240
            targets += [(range_bin, row / 512, 0.6), (range_bin, (row + 5) / 512, 0.3)]
    _, table, found = search(radar, np.random.default_rng(4), targets=targets)
    assert table[:, FITTED].sum() == cells * pairs + ration
    assert literal.match(found, targets, 0.5, 0.5 / 512) == (len(targets), 0)
