"""Trees in the wind give no reports, and hide only what their own spectrum covers."""

import literal
import numpy as np
import pytest
from chance import most_events
from gnuradio.dfrc.dsp import RadarProcessor
from gnuradio.dfrc.dsp.detection.extraction import Extractor

PULSES, BAND = 64, 2 / 64
GAIN_DB = 33.7  # from a sample to the map
BREEZE, GALE = 0.5, 0.85  # Doppler bins of 0.25 m/s, in which the spectrum falls by a factor of e
RATE = 0.05  # false reports on a map of a wood


@pytest.fixture(scope="module")
def radar(default_bank):
    return RadarProcessor(default_bank, PULSES, pfa=1e-8)


@pytest.fixture(scope="module")
def extract(radar):
    return Extractor(radar.bank, radar.form, radar.cfar, BAND)


def amplitude(level_db):
    """Of an echo with this level on the map."""
    return 10 ** ((level_db - GAIN_DB) / 20)


def wood(rng, level_db, decay_bins, gates=10):
    return amplitude(level_db) * literal.foliage(rng, PULSES, gates, decay_bins)


def map_of(radar, rng, gains, targets=()):
    """Of ``gains`` from bin 100 on, and of (range bin, Doppler bin, level on the map) targets."""
    symbols = rng.integers(4, size=PULSES)
    points = [(r, d / PULSES, amplitude(db) * np.exp(7j * rng.random())) for r, d, db in targets]
    frames = literal.scatterers(radar.bank, symbols, gains, 100) + literal.echoes(radar.bank, symbols, points)
    return radar.range_doppler(frames + literal.noise(rng, frames.shape), symbols)


def score(extract, cells, targets):
    places = [(range_bin, doppler / PULSES) for range_bin, doppler, _ in targets]
    return literal.match(extract(cells).detections, places, 1.5, 1 / PULSES)


@pytest.mark.parametrize(
    ("level_db", "decay_bins", "gates"), [(30, BREEZE, 10), (40, GALE, 10), (65, GALE, 1)]
)
def test_a_wood_crosses_the_threshold_along_range_but_is_not_reported(
    radar, extract, level_db, decay_bins, gates
):
    rng = np.random.default_rng(0)
    maps = [map_of(radar, rng, wood(rng, level_db, decay_bins, gates)) for _ in range(20)]
    assert all((np.abs(radar.form.dopplers[radar.cfar.scan(cells).rows]) > BAND).any() for cells in maps)
    assert sum(len(extract(cells).detections) for cells in maps) <= most_events(20 * RATE)


def test_the_notch_of_a_cancelled_still_echo_makes_no_targets(radar, extract):
    rng, taper, reports = np.random.default_rng(1), radar.form.taper, 0
    for _ in range(60):
        gains = wood(rng, 45, GALE)
        reports += len(extract(map_of(radar, rng, gains - taper @ gains / taper.sum())).detections)
    assert reports <= most_events(60 * RATE)


def test_a_fade_in_one_range_bin_makes_no_target(radar, extract):
    rng, reports = np.random.default_rng(2), 0
    for _ in range(20):
        cells = map_of(radar, rng, wood(rng, 40, GALE))
        cells[: PULSES // 2 + 2, 100:110:3] = 0
        reports += len(extract(cells).detections)
    assert reports <= most_events(20 * RATE)


def test_the_skirt_lies_about_the_clutters_centre(radar):
    rng, centre = np.random.default_rng(3), 0.25
    extract = Extractor(radar.bank, radar.form, radar.cfar, BAND, centre)
    turn = np.exp(2j * np.pi * centre * np.arange(PULSES))[:, None]
    maps = [map_of(radar, rng, wood(rng, 40, GALE) * turn) for _ in range(20)]
    assert sum(len(extract(cells).detections) for cells in maps) <= most_events(20 * RATE)


@pytest.mark.parametrize(
    ("wood_db", "targets"),
    [
        (40, [(105, -10, 20)]),  # weak, and beyond the skirt
        (40, [(105, 5, 45)]),  # on the skirt, and far above it
        (40, [(125, 3, 20)]),  # as slow as the trees, but behind them
        (50, [(105, 14, 20), (105, -14, 20)]),  # each at the other's mirror, with a valley between
        (-99, [(105, 3, 25), (106, -3.3, 40)]),  # too near for a valley, but alone on its side
    ],
)
def test_targets_that_are_no_part_of_a_skirt_are_found(radar, extract, wood_db, targets):
    rng = np.random.default_rng(4)
    maps = [map_of(radar, rng, wood(rng, wood_db, BREEZE), targets) for _ in range(20)]
    found, strays = np.mean([score(extract, cells, targets) for cells in maps], axis=0)
    assert found >= 0.9 * len(targets)
    assert strays <= 0.3


def test_a_spread_on_one_side_is_no_skirt(radar, extract):
    """As of a walker, whose limbs fill the Dopplers between the body's and 0."""
    rng, body = np.random.default_rng(5), (105, 6, 35)
    limbs = [(105, doppler, 30) for doppler in (1, 2.5, 4)]
    maps = [map_of(radar, rng, np.zeros((PULSES, 1)), [body, *limbs]) for _ in range(10)]
    assert sum(score(extract, cells, [body])[0] for cells in maps) >= 9


def test_two_walkers_who_meet_beside_a_wall_are_no_skirt(radar, extract):
    rng, bodies = np.random.default_rng(6), [(105, 6, 40), (105, -5.5, 37)]
    limbs = [
        (105, share * doppler, db - 9) for _, doppler, db in bodies for share in (0.15, 0.55, 1.5, 2, 2.5)
    ]
    maps = [map_of(radar, rng, np.zeros((PULSES, 1)), [*bodies, *limbs, (104, 0, 90)]) for _ in range(10)]
    assert sum(score(extract, cells, bodies)[0] for cells in maps) >= 17
