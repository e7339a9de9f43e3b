import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.detection.cfar import KINDS
from gnuradio.dfrc.dsp.processor import RadarProcessor

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")


def look(radar, rng, targets, frozen=False, symbols=None):
    """The detections of (range_bin, doppler, snr_db[, phase]) targets in noise."""
    if symbols is None:
        symbols = rng.integers(radar.bank.num_symbols, size=radar.form.pulses)
    echoes = [
        (r, d, 10 ** (db / 20) * np.exp(1j * (p[0] if p else rng.uniform(0, 7)))) for r, d, db, *p in targets
    ]
    frames = literal.echoes(radar.bank, symbols, echoes, frozen)
    return radar.process(frames + literal.noise(rng, frames.shape), symbols)


@pytest.fixture(scope="module")
def radar(default_bank):
    return RadarProcessor(default_bank, pfa=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"window": "rectangular"}, {"window": "hann", "padding": 4}, {"pulses": 33}, {"pulses": 8}],
)
def test_one_target_gives_one_report_finer_than_a_bin(default_bank, options):
    radar, rng = RadarProcessor(default_bank, pfa=1e-9, **options), np.random.default_rng(0)
    for range_bin, doppler in [
        (0.2, 0.1),
        (449.6, 0.499),
        (200, -0.499),
        *rng.uniform((1, -0.5), (449, 0.5), (10, 2)),
    ]:
        found = look(radar, rng, [(range_bin, doppler, 10)])
        assert literal.match(found, [(range_bin, doppler)], 0.1, 0.1 / radar.form.pulses) == (1, 0)
        assert -0.5 <= found[0].doppler < 0.5


@pytest.mark.parametrize("snr_db", [-5, 10, 40])
def test_the_reported_snr_is_the_radar_equations(radar, snr_db):
    rng, bank = np.random.default_rng(1), radar.bank
    gain = 10 * np.log10(50 * 89) - bank.merit.snr_loss_db - radar.form.window_loss_db
    measured = [look(radar, rng, [(200.4, 0.31, snr_db)])[0].snr_db for _ in range(10)]
    assert np.mean(measured) == pytest.approx(snr_db + gain, abs=1)


@pytest.mark.parametrize("snr_db", [0, 30])
def test_targets_one_chip_apart_separate_at_any_phase(radar, snr_db):
    rng = np.random.default_rng(2)
    for phase in np.linspace(0, 2 * np.pi, 16, endpoint=False):
        first = rng.uniform(50, 400)
        targets = [(first, 0.27, snr_db, 0), (first + 3, 0.27, snr_db, phase)]
        assert literal.match(look(radar, rng, targets), targets, 0.3) == (2, 0)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("data", ["random", "constant", "alternating"])
def test_a_strong_fast_target_hides_nothing_and_leaves_no_ghosts(radar, frozen, data):
    rng = np.random.default_rng(3)
    symbols = {"random": None, "constant": np.full(50, 2), "alternating": np.arange(50) % 2}[data]
    for _ in range(5):
        strong = rng.uniform(100, 300)
        targets = [(strong, rng.uniform(0.25, 0.45), 40), (strong + rng.uniform(-20, 20), -0.3, -8)]
        assert literal.match(look(radar, rng, targets, frozen, symbols), targets) == (2, 0)


@pytest.mark.parametrize("name", ["linear", "matched"])
def test_range_sidelobes_are_not_reported(default_bank, name):
    radar, rng = RadarProcessor(default_bank.with_filter(name), pfa=1e-9), np.random.default_rng(4)
    for _ in range(5):
        targets = [(rng.uniform(50, 400), rng.uniform(-0.5, 0.5), 30)]
        assert literal.match(look(radar, rng, targets), targets) == (1, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_formation_does_not_mask_itself(default_bank, kind):
    targets = [(100 + 12.3 * i, 0.2, 0) for i in range(8)]
    found = look(RadarProcessor(default_bank, pfa=1e-9, cfar=kind), np.random.default_rng(5), targets)
    assert literal.match(found, targets) == (8, 0)


def test_leakage_between_samples_is_one_report_and_none_inside_the_clutter_band(default_bank, radar):
    targets = [(0.5, 0, 60), (40.2, 0.2, 0)]
    assert literal.match(look(radar, np.random.default_rng(6), targets), targets) == (2, 0)
    banded = RadarProcessor(default_bank, pfa=1e-9, clutter_band=0.05)
    assert literal.match(look(banded, np.random.default_rng(6), targets), targets[1:]) == (1, 0)


@pytest.mark.parametrize(("steady", "count"), [(0, 0), (3, 1)])
def test_an_echo_that_fluctuates_from_pulse_to_pulse_is_reported_only_for_its_steady_part(
    radar, steady, count
):
    rng = np.random.default_rng(7)
    for _ in range(10):
        symbols = rng.integers(4, size=50)
        frames = literal.echoes(radar.bank, symbols, [(200, 0.1, 3)]) * (steady + literal.noise(rng, (50, 1)))
        assert len(radar.process(frames + literal.noise(rng, frames.shape), symbols)) == count


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_detections_do_not_depend_on_the_signals_scale_or_need_noise(radar, scale):
    symbols = np.random.default_rng(8).integers(4, size=50)
    frames = literal.echoes(radar.bank, symbols, [(123, 0.17, scale), (300, -0.4, scale / 30)])
    assert literal.match(radar.process(frames, symbols), [(123, 0.17), (300, -0.4)], 0.02) == (2, 0)
    assert radar.process(0 * frames, symbols) == []


def test_detection_probability_is_within_a_decibel_of_marcum(default_bank):
    radar, rng = RadarProcessor(default_bank), np.random.default_rng(9)
    losses = default_bank.merit.snr_loss_db + radar.form.window_loss_db + 0.5  # the last is the CFAR loss
    needed = 13.18 + losses - 10 * np.log10(50 * 89)  # for Pd 0.9 at Pfa 1e-6

    def pd(snr_db):
        targets = [(rng.uniform(40, 400), rng.uniform(-0.5, 0.5), snr_db) for _ in range(150)]
        return np.mean([literal.match(look(radar, rng, [t]), [t], 1.5, 0.03)[0] for t in targets])

    assert pd(needed - 1) < 0.9 < pd(needed + 1)


@pytest.mark.parametrize(
    ("name", "frozen", "cnr_db", "band"),
    [("shaped", False, 70, 0.1)]
    + [(n, True, c, b) for n in ("linear", "circular") for c, b in ((50, 0), (70, 0), (70, 0.1))],
)
def test_the_papers_six_targets_are_found(name, frozen, cnr_db, band):
    rng, scores = np.random.default_rng(10), []
    for seed in range(3):
        bank = dfrc.cached_design(
            alphabet="optimized" if name == "shaped" else "random", filter=name, seed=seed
        )
        radar = RadarProcessor(bank, clutter_band=band)
        for _ in range(3):
            found = radar.process(*literal.paper_cpi(rng, bank, cnr_db, frozen))
            scores.append(literal.match(found, literal.PAPER_TARGETS))
    found, strays = np.mean(scores, axis=0)
    assert found >= 0.97 * 6
    assert strays <= 0.5


def test_matched_filters_lose_them_at_70_db(default_bank):
    bank, rng = default_bank.with_filter("matched"), np.random.default_rng(11)
    for _ in range(3):
        found = RadarProcessor(bank).process(*literal.paper_cpi(rng, bank, 70, True))
        assert literal.match(found, literal.PAPER_TARGETS)[0] == 0


def test_a_crest_in_the_clutter_masks_nothing(default_bank):
    rng = np.random.default_rng(12)
    frames, symbols = literal.paper_cpi(rng, default_bank, 70, True)
    crest = literal.echoes(default_bank, symbols, [(230, 0.08, 10 ** (62 / 20))], frozen=True)
    found = RadarProcessor(default_bank).process(frames + crest, symbols)
    assert literal.match(found, [*literal.PAPER_TARGETS, (230, 0.08)])[0] == 7


def test_clutter_that_ends_beside_a_target_does_not_pull_its_fit(default_bank):
    rng, radar = np.random.default_rng(13), RadarProcessor(default_bank, 16, clutter_band=0.05)
    for _ in range(5):
        symbols = rng.integers(4, size=16)
        frames = literal.echoes(default_bank, symbols, [(446, 0.3, 3)]) + literal.noise(rng, (16, 540))
        found = radar.process(frames + literal.moving_clutter(rng, default_bank, symbols, 60, 0.05), symbols)
        assert literal.match(found, [(446, 0.3)], 0.5, 0.03)[0] == 1


def test_clutter_that_rings_into_the_next_frame_is_not_reported(default_bank):
    rng, radar = np.random.default_rng(14), RadarProcessor(default_bank, pfa=1e-9, clutter_band=0.1)
    for _ in range(3):
        frames, symbols = literal.paper_cpi(rng, default_bank, 70, False)
        found = radar.process(literal.delayed(frames.ravel(), 0.3), symbols)
        assert not [d for d in found if d.range_bin > 455]
        assert literal.match(found, literal.PAPER_TARGETS)[0] == 6


def test_a_slow_target_has_its_true_snr_beside_the_leakage(default_bank):
    """It is three Doppler bins from 0, so the leakage's main lobe lies among its training cells."""
    radar, rng = RadarProcessor(default_bank, 128, pfa=1e-9, clutter_band=0.008), np.random.default_rng(0)
    target = (14, 3 / 128, 0)
    alone, beside = (
        [look(radar, rng, [target, *others])[0].snr_db for _ in range(6)] for others in ([], [(0, 0, 55)])
    )
    assert np.mean(beside) == pytest.approx(np.mean(alone), abs=3)
