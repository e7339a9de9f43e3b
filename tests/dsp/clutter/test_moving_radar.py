"""A clutter band with a centre: the ground moves past the radar, and the leakage stays at Doppler 0."""

import literal
import numpy as np
import pytest
from flawed_radio import WALLS, literal_radio
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor, Receiver

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")

PULSES, BAND = 64, 0.04
MPS = 299792458 / 2.45e9 / 2 * 2e6 / 540  # at one cycle per pulse
HERTZ = {"sample_rate_hz": 2e6, "carrier_hz": 2.45e9}


def on_a_vehicle(rng, bank, symbols, centre, targets=(), cnr_db=70):
    """Noiseless frames: the ground, the leakage, the vehicle's own bonnet, and the targets."""
    ground = literal.moving_clutter(rng, bank, symbols, cnr_db, BAND, tones=12, centre=centre)
    return ground + literal.echoes(bank, symbols, [(0, 0, 1000), (9, 0, 50), *targets])


def floor_db(power, centre):
    """Of a map, away from the ground and the leakage."""
    dopplers, lobe = np.arange(PULSES) / PULSES - 0.5, 5 / PULSES
    clear = (np.abs((dopplers - centre + 0.5) % 1 - 0.5) > BAND + lobe) & (np.abs(dopplers) > lobe)
    return 10 * np.log10(power[clear].mean())


@pytest.fixture(scope="module")
def noise_db(default_bank):
    rng, radar = np.random.default_rng(9), RadarProcessor(default_bank, PULSES)
    cells = radar.range_doppler(literal.noise(rng, (PULSES, 540)), rng.integers(4, size=PULSES))
    return 10 * np.log10(np.mean(np.abs(cells) ** 2))


# The band holds Doppler 0, ends just short of it, lies apart, wraps round the map, and folds to each sign.
@pytest.mark.parametrize("centre", [0.02, 0.06, -0.3, 0.48, 1.3, 0.7])
def test_70_db_of_ground_leaves_the_floor_and_only_the_movers_are_reported(default_bank, noise_db, centre):
    rng, targets = np.random.default_rng(0), [(120, centre + 0.16, 0.3), (300, -0.13, 0.3)]
    symbols = rng.integers(4, size=PULSES)
    frames = on_a_vehicle(rng, default_bank, symbols, centre, targets) + literal.noise(rng, (PULSES, 540))
    radar = RadarProcessor(default_bank, PULSES, pfa=1e-9, clutter_band=BAND, clutter_centre=centre)
    assert literal.match(radar.process(frames, symbols), targets) == (2, 0)
    assert floor_db(radar.power_map(), centre) - noise_db < 1
    assert abs(radar.health["floor_db"]) < 1.5


@pytest.mark.parametrize("centre", [0.14, -0.48])
def test_behind_a_radio_the_leakage_still_gives_the_carrier_offset(default_bank, noise_db, centre):
    rng, targets = np.random.default_rng(1), [(60.4, -0.27, -8), (300.8, 0.33, -8)]
    symbols, ground = rng.integers(4, size=3 * PULSES + 1), (centre - BAND, centre + BAND)
    samples = literal_radio(rng, default_bank, symbols, WALLS + targets, 60, 30, clutter_db=65, ground=ground)
    options = {"align": "leakage", "maps": True, "clutter_centre_mps": centre * MPS} | HERTZ
    receiver = Receiver(default_bank, PULSES, 1e-9, BAND, **options)
    reports = receiver.feed(samples, symbols)
    for report in reports:  # the walls' skirts are for the detector to judge
        movers = [each for each in report["detections"] if abs(each["doppler"]) > 4 / PULSES]
        assert literal.match(movers, targets) == (2, 0)
    assert floor_db(receiver.maps[-1], centre) - noise_db < 1
    assert reports[-1]["carrier_offset_hz"] == pytest.approx(30, abs=1)


def test_the_band_follows_a_vehicle_that_pulls_away(default_bank, noise_db):
    rng, receiver = np.random.default_rng(2), Receiver(default_bank, PULSES, 1e-9, BAND, maps=True)
    for centre in (0, 0.1, 0.15, 0):
        symbols = rng.integers(4, size=PULSES)
        frames = on_a_vehicle(rng, default_bank, symbols, centre) + literal.noise(rng, (PULSES, 540))
        receiver.configure(clutter_centre=centre)
        (report,) = receiver.feed(frames.ravel(), symbols)
        assert (report["valid"], report["detections"]) == (True, [])
        assert floor_db(receiver.maps[0], centre) - noise_db < 1


@pytest.mark.parametrize(
    ("doppler", "hidden"), [(0, True), (0.003, True), (0.22, True), (0.1, False), (-0.2, False)]
)
def test_the_settings_foresee_which_targets_the_band_hides(default_bank, doppler, hidden):
    """A sweep's theory and its warning go by this. What moves with the radar is hidden too."""
    rng, receiver = np.random.default_rng(4), Receiver(default_bank, PULSES, 1e-9, BAND, clutter_centre=0.2)
    symbols = rng.integers(4, size=PULSES)
    frames = literal.echoes(default_bank, symbols, [(120, doppler, 0.3)]) + literal.noise(rng, (PULSES, 540))
    (report,) = receiver.feed(frames, symbols)
    assert (report["valid"], len(report["detections"])) == (True, 0 if hidden else 1)
    assert receiver.stages.settings.in_clutter(doppler) == hidden


def test_an_array_keeps_a_targets_phase_and_reports_no_ground(default_bank):
    rng = np.random.default_rng(3)
    symbols = rng.integers(4, size=PULSES)
    channels = [
        on_a_vehicle(rng, default_bank, symbols, 0.2, [(150, -0.2, np.exp(1j * turn))], cnr_db=50)
        + literal.noise(rng, (PULSES, 540))
        for turn in (0, 1)
    ]
    receiver = Receiver(default_bank, PULSES, 1e-9, BAND, channels=2, clutter_centre=0.2)
    (report,) = receiver.feed(np.reshape(channels, (2, -1)), symbols)
    (target,) = report["detections"]
    assert target["phase_differences_deg"][-1] == pytest.approx(np.degrees(1), abs=5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clutter_centre": np.nan}, "clutter_centre must be a finite number"),
        ({"clutter_centre": 20}, "clutter_centre must be at most 8"),
        ({"clutter_centre_mps": 20}, "needs the sample rate and the carrier"),
        ({"clutter_centre_mps": -1e5} | HERTZ, "clutter_centre_mps must be at least"),
    ],
)
def test_a_bad_centre_is_refused(default_bank, options, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        RadarProcessor(default_bank, clutter_band=BAND, **options)
