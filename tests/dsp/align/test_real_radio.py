"""The aligner and its canceller behind radios that distort and drift."""

import literal
import numpy as np
import pytest
from chance import most_events
from flawed_radio import DELAY, RATE_HZ, WALLS, WEAK, literal_radio, ordinary_radio
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from raw_streams import Aligned, floor_db

HILLS = [(700.2, 0, 38), (1300.6, 0, 36), (2100.4, 0, 36)]
PFA = 1e-8
KEPT = {"cancel_phase_noise": False}

both = pytest.mark.parametrize("radio", [literal_radio, ordinary_radio], ids=["literal", "ordinary"])


@pytest.fixture
def rng():
    return np.random.default_rng(12)


@pytest.fixture
def run(rng, default_bank):
    """Send ``cpis`` CPIs through a radio and an aligner. ``spoil`` alters the samples between the two."""

    def run(radio, paths, cpis=6, pulses=50, bank=default_bank, spoil=None, options=None, **settings):
        symbols = rng.integers(bank.num_symbols, size=cpis * pulses)
        stream = radio(rng, bank, symbols, paths, **settings)
        stream = spoil(stream).astype(np.complex64) if spoil else stream
        options = {"symbols": symbols, "sample_rate_hz": RATE_HZ} | (options or {})
        aligned = Aligned(bank, stream, pulses=pulses, **options)
        assert len(aligned.cpis) == cpis
        return aligned

    return run


def late_floor_db(aligned, first):
    return floor_db(aligned.bank, [cpi[:2] for cpi in aligned.cpis[first:]])


def assert_only(aligned, movers, band=0.01, bins=1.0):
    """Some CPI is valid, and each such reports the movers and, outside the band, only what chance allows."""
    found = [[d for d in cpi if abs(d.doppler) > band] for cpi in aligned.detections(pfa=PFA)]
    assert found
    scores = [literal.match(cpi, movers, bins, 0.6 / aligned.pulses) for cpi in found]
    assert [own for own, _ in scores] == [len(movers)] * len(found)
    cells = len(found) * aligned.pulses * aligned.bank.pri
    assert sum(strays for _, strays in scores) <= most_events(PFA * cells)


@both
@pytest.mark.parametrize(("leakage_db", "listed"), [(20, True), (65, True), (70, False)])
def test_the_floor_of_a_room_is_the_noise_after_250_pulses(run, radio, leakage_db, listed):
    walls = [(r, 0, level + leakage_db - 65) for r, _, level in WALLS]
    aligned = run(radio, walls, 8, leakage_db=leakage_db, options={} if listed else {"symbols": None})
    assert aligned.reasons == [""] * 8
    assert abs(late_floor_db(aligned, 5)) < 1
    assert_only(aligned, [])
    assert not aligned.warnings


@both
def test_weak_targets_show_before_hills_four_pris_away(run, radio):
    aligned = run(radio, WALLS + HILLS + WEAK)
    assert aligned.reasons == [""] * 6
    assert_only(aligned, WEAK)


@pytest.mark.parametrize(("reach", "pris"), [(0, 1.3), (2, 3.9), (4, 7.6)])
def test_a_hill_beyond_the_reach_warns_until_the_reach_covers_it(run, reach, pris):
    paths = [(pris * 540, 0, 30)]
    short, enough = (run(literal_radio, paths, options={"reach": r}) for r in (reach, int(pris) + 1))
    assert late_floor_db(short, 4) > 15
    assert "beyond the reach" in short.statuses[-1]["warning"]
    assert late_floor_db(enough, 4) < 1
    assert "warning" not in enough.statuses[-1]


@pytest.fixture(scope="module")
def big_bank():
    return dfrc.cached_design(modulation="msk", symbols=256, chips=32, pri=128)


@both
def test_256_waveforms_are_learnt_in_10_000_pulses(run, radio, big_bank):
    target = (12, 0.17, -18)
    aligned = run(radio, [*WALLS[:2], target], 11, 1024, big_bank)
    assert not any(aligned.reasons[1:])
    assert late_floor_db(aligned, 10) < 1
    assert_only(aligned, [target])


def test_short_cpis_of_a_big_bank_say_that_they_are_still_learning(run, big_bank):
    aligned = run(literal_radio, WALLS[:2], 40, 64, big_bank)
    assert set(aligned.reasons[:4]) == {"still learning"}
    assert set(aligned.reasons[-8:]) == {""}
    assert not any(cpi.frames.any() for cpi in aligned.cpis if cpi.reason)
    strays = [found for cpi in aligned.detections(pfa=PFA) for found in cpi if abs(found.doppler) > 0.05]
    assert len(strays) <= most_events(0.02 * 40)  # a symbol that has hardly been seen yet can leave one


@pytest.mark.parametrize(("radio", "band"), [(literal_radio, 0.1), (ordinary_radio, 0)])
def test_the_papers_clutter_leaves_under_2_db_after_1200_pulses(run, radio, band):
    aligned = run(radio, WEAK[1:], 13, 100, leakage_db=65, clutter_db=70, options={"clutter_band": band})
    assert aligned.reasons == [""] * 13
    assert_only(aligned, WEAK[1:], band=0.17)
    assert late_floor_db(aligned, 12) < 2
    assert aligned.statuses[-1]["floor_db"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize("band", [0.02, 0.05])
def test_slow_clutter_at_range_0_is_not_taken_for_a_change_of_gain(run, band):
    aligned = run(
        ordinary_radio, [], 8, leakage_db=65, clutter_db=70, band=band, options={"clutter_band": band}
    )
    assert aligned.reasons == [""] * 8
    assert late_floor_db(aligned, 0) < 1


@both
@pytest.mark.parametrize("offset_hz", [-300, 2, 90])
def test_a_carrier_offset_is_followed_and_reported(run, radio, offset_hz):
    aligned = run(radio, WALLS + WEAK, offset_hz=offset_hz)
    assert aligned.reasons == [""] * 6
    assert_only(aligned, WEAK)
    status = aligned.statuses[-1]
    assert status["carrier_offset_hz"] == pytest.approx(offset_hz, abs=0.05)
    assert status["carrier_offset"] == pytest.approx(offset_hz * 540 / RATE_HZ, abs=1e-5)


@pytest.mark.parametrize(
    ("radio", "flaw"), [(literal_radio, {"image_db": -30}), (ordinary_radio, {"iq_phase_deg": 3.62})]
)
@pytest.mark.parametrize("offset_hz", [0, 40])
def test_the_receivers_image_is_reported_and_a_target_has_no_mirror(run, radio, flaw, offset_hz):
    target = (95, -0.24, 20)
    aligned = run(radio, [target], offset_hz=offset_hz, **flaw)
    assert aligned.statuses[-1]["image_db"] == pytest.approx(-30, abs=1)
    assert_only(aligned, [target])


@pytest.mark.parametrize(
    ("radio", "drift"),
    [
        (literal_radio, {"gain": lambda m: np.exp((1e-4 + 1e-3j) * m + 2e-6j * m**2)}),
        (ordinary_radio, {"gain_drift_db_per_s": 3, "offset_drift_hz_per_s": 10}),
    ],
)
def test_drift_is_followed(run, radio, drift):
    aligned = run(radio, WALLS + WEAK, 10, **drift)
    assert aligned.reasons == [""] * 10
    assert_only(aligned, WEAK)
    assert aligned.statuses[-1]["leakage_db"] - aligned.statuses[0]["leakage_db"] == pytest.approx(
        0.38, abs=0.04
    )


@both
@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 5), (0, 20), (-0.1, 0), (10, -90)])
def test_a_gain_step_costs_its_own_cpi(run, radio, gain_db, phase_deg):
    factor = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    step = {"gain_steps": [(170 * 540 + 300, gain_db, phase_deg)]}
    if radio is literal_radio:
        step = {"gain": lambda m: np.where(m > 170.55, factor, 1)}
    aligned = run(radio, WALLS + WEAK, **step)
    assert aligned.reasons == ["", "", "", "the gain stepped", "", ""]
    assert_only(aligned, WEAK)
    assert not aligned.warnings


@both
def test_it_learns_again_when_an_antenna_moves(rng, default_bank, radio):
    symbols, moved = rng.integers(4, size=600), [(2.6, 0, 40), (21.3, 0, 35), (900.7, 0, 36)]
    before, after = (
        radio(rng, default_bank, symbols, paths + WEAK, leakage_db=level)
        for paths, level in ((WALLS + HILLS, 60), (moved, 57))
    )
    at = int(DELAY) + 320 * 540
    aligned = Aligned(default_bank, np.concatenate([before[:at], after[at:]]), symbols)
    assert not any(aligned.reasons[:6] + aligned.reasons[8:])
    for cpi in aligned.cpis[6:8]:
        assert cpi.reason or "warning" in cpi.health or floor_db(default_bank, [cpi[:2]]) < 3
    aligned.cpis = aligned.cpis[8:]
    assert max(cpi.health["floor_db"] for cpi in aligned.cpis) < 1
    assert_only(aligned, WEAK)


@both
@pytest.mark.parametrize("mover", [(0, 0.02, 30), (2.5, -0.03, 30), (88.25, 0.02, 35)], ids=str)
def test_a_strong_slow_mover_is_not_learnt(run, radio, mover):
    aligned = run(radio, [*WALLS, *WEAK, mover], 4, 200)
    assert aligned.reasons == [""] * 4
    assert_only(aligned, [*WEAK, mover])
    radar, peaks = RadarProcessor(aligned.bank, 200), []
    for cpi in aligned.cpis:
        row = np.abs(radar.form.dopplers - mover[1]).argmin()
        peaks.append(20 * np.log10(np.abs(radar.range_doppler(*cpi[:2])[row]).max()))
    energy = np.mean(np.sum(np.abs(aligned.bank.waveforms) ** 2, axis=1))
    expected = mover[2] + 10 * np.log10(200 * energy) - radar.form.window_loss_db
    assert peaks == pytest.approx([expected] * 4, abs=1.5)  # compression, droop and straddle take about 1 dB
    # It is not taken for noise either. At 35 dB, its own distortion lifts the floor by about 1 dB.
    assert -1 < aligned.statuses[-1]["floor_db"] < 1.5


@both
def test_still_echoes_stay_in_the_reports_and_strong_ranges_are_exact(run, radio):
    paths = [(33.2, 0, 28), (120.6, 0, 22), (201.45, 0.12, 15), (350.8, -0.31, 15)]
    for cpi in run(radio, paths).detections(pfa=PFA):
        assert literal.match(cpi, paths, bins=0.25)[0] == 4
        assert not [found for found in cpi if found.range_bin < 20]


@both
@pytest.mark.parametrize("wander_deg", [0, 0.5])
def test_the_floor_keys_agree_with_a_literal_map(run, rng, default_bank, radio, wander_deg):
    def wander(stream):
        return stream * np.exp(1j * np.radians(wander_deg) * rng.standard_normal(len(stream)).astype("f4"))

    aligned = run(radio, WALLS, 4, 128, spoil=wander, leakage_db=50, options=KEPT)
    window, rows = np.kaiser(128, 12), np.abs(np.fft.fftshift(np.fft.fftfreq(128))) > 0.1
    cpi = aligned.cpis[-1]
    levels, noise = (
        np.abs(literal.doppler_map(default_bank, literal.profiles(default_bank, frames, cpi.symbols), window))
        for frames in (cpi.frames, literal.noise(rng, cpi.frames.shape))
    )
    floor = np.mean(levels[rows] ** 2, axis=0) / np.mean(noise[rows] ** 2)
    assert (floor[:67].mean() > 2) == bool(wander_deg)
    assert cpi.health["floor_db"] == pytest.approx(10 * np.log10(floor.mean()), abs=0.7)
    assert cpi.health["near_floor_db"] == pytest.approx(10 * np.log10(floor[:67].mean()), abs=1)


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [({"phase_noise_deg": 1}, "phase noise"), ({"full_scale_db": 59, "offset_hz": 40}, "is clipping")],
)
def test_a_high_floor_names_its_cause(run, flaw, cause):
    aligned = run(ordinary_radio, WALLS, 3, options=KEPT, **flaw)
    assert aligned.reasons == [""] * 3
    for status in aligned.statuses:
        assert status["floor_db"] > 6
        assert cause in status["warning"]
    assert sum(cause in warning for warning in aligned.warnings) == 1


@both
def test_a_jammer_is_not_taken_for_the_receivers_noise(run, rng, radio):
    def jam(stream):
        pulse = (np.arange(len(stream)) - DELAY) / 540
        return stream + 10 * literal.noise(rng, len(stream)) * ((pulse > 150) & (pulse < 400))

    health = [cpi.health for cpi in run(radio, WALLS, 11, spoil=jam).cpis]
    assert ["interference" in each.get("warning", "") for each in health] == [3 <= n < 8 for n in range(11)]
    assert [each["floor_db"] for each in health[3:8]] == pytest.approx([20] * 5, abs=1)


@pytest.mark.parametrize(
    ("radio", "pulses", "leakage_db"),
    [(literal_radio, 1, 35), (ordinary_radio, 2, 60), (literal_radio, 7, 60)],
)
def test_tiny_cpis(run, radio, pulses, leakage_db):
    """One pulse cannot tell distortion from the scene, so there the leakage must be too weak to show any."""
    aligned = run(radio, [(33.2, 0, leakage_db - 30)], 210 // pulses, pulses, leakage_db=leakage_db)
    assert set(aligned.reasons) <= {"", "still learning"}
    late = aligned.cpis[-(-140 // pulses) :]
    assert not any(cpi.reason for cpi in late)
    frames, symbols = (np.concatenate([cpi[part] for cpi in late]) for part in (0, 1))
    assert floor_db(aligned.bank, [(frames, symbols)]) < 3
    assert "floor_db" not in aligned.statuses[-1]  # so few Doppler bins show none


@pytest.mark.parametrize("delay", [0, 1234.3])
def test_a_stream_without_noise(rng, default_bank, delay):
    symbols, target = rng.integers(4, size=200), (150, 0.3, 1e-2)
    echoes = literal.echoes(default_bank, symbols, [(0, 0, 1), target]).ravel()
    stream = literal.delayed(np.pad(echoes, (0, 1300)), delay).astype(np.complex64)
    aligned = Aligned(default_bank, stream, symbols)
    assert aligned.reasons == [""] * 4
    assert aligned.delays == pytest.approx([delay] * 4, abs=0.02)
    for cpi, found in zip(aligned.cpis, aligned.detections(), strict=True):
        assert np.isfinite([value for value in cpi.health.values() if not isinstance(value, str)]).all()
        assert literal.match([max(found, key=lambda d: d.snr_db)], [target], bins=0.25) == (1, 0)


@pytest.mark.parametrize("lead_in", [7, 10, 15, 20, 30, 44])
def test_a_signal_that_starts_inside_the_first_look_is_locked_to_at_once(default_bank, lead_in):
    rng = np.random.default_rng(lead_in)
    symbols = rng.integers(4, size=130)
    samples = literal_radio(rng, default_bank, symbols, WALLS, 65)
    silence = literal.noise(rng, lead_in * 540) + (11 - 9j)
    reports = Receiver(default_bank, 50, align="leakage").feed(np.append(silence, samples), symbols)
    assert [report["valid"] for report in reports] == [True] * 2


@pytest.mark.parametrize("seed", [3, 4])
def test_leakage_too_weak_to_decode_under_distant_clutter_is_found_by_the_symbols_sent(default_bank, seed):
    scene = dfrc.Scene([], dfrc.Clutter(60, 0, stop_bin=4 * 540), seed=seed)
    model = dfrc.sim.RadioModel(default_bank, scene, dfrc.sim.Radio.ordinary(leakage_db=55, seed=seed))
    symbols = np.random.default_rng(seed).integers(4, size=200)
    model.send(literal.pulse_train(default_bank, symbols).ravel().astype(np.complex64))
    run = Aligned(default_bank, model.receive(1 << 20)[0], symbols, clutter_band=0.1)
    assert run.delays[-1] == pytest.approx(model.latency, abs=0.2)
    assert run.reasons[-1] == ""


def test_distant_and_moving_clutter_together_leave_under_3_db(default_bank):
    rng = np.random.default_rng(8)
    symbols = rng.integers(4, size=50 * 26 + 1)
    hills = [(range_bin, 0, 50) for range_bin in np.linspace(600, 800, 8)]
    samples = literal_radio(rng, default_bank, symbols, hills, 65, 2, clutter_db=70)
    run = Aligned(default_bank, samples, symbols, clutter_band=0.1)
    assert floor_db(default_bank, [cpi[:2] for cpi in run.cpis[-4:]]) < 3


def test_at_half_duty_no_cpi_of_moving_clutter_is_left_uncancelled():
    bank, rng = dfrc.cached_design(pri=180), np.random.default_rng(9)
    symbols = rng.integers(4, size=50 * 30 + 1)
    run = Aligned(bank, ordinary_radio(rng, bank, symbols, [], 65, clutter_db=70), symbols, clutter_band=0.1)
    assert max(floor_db(bank, [cpi[:2]]) for cpi in run.cpis[2:]) < 4
