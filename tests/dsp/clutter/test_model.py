"""What the canceller has learnt is a value: nothing changes it, and a rejected CPI leaves no trace."""

import copy

import literal
import numpy as np
import pytest
from flawed_radio import DELAY, WALLS, WEAK, literal_radio
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from gnuradio.dfrc.dsp.clutter import adapt as adapt_module
from gnuradio.dfrc.dsp.clutter.adapt import adapt
from gnuradio.dfrc.dsp.clutter.apply import apply
from gnuradio.dfrc.dsp.cpi import Cpi
from gnuradio.dfrc.dsp.interference.tones import Tone
from gnuradio.dfrc.dsp.maps.floor import Noise
from raw_streams import Aligned

PULSES, SPAN = 64, 64 * 540


def numbers_in(value):
    """A copy of every array and number in a value, at any depth."""
    if isinstance(value, (tuple, dict)):
        return [numbers_in(each) for each in (value.values() if isinstance(value, dict) else value)]
    return copy.copy(value) if isinstance(value, (np.ndarray, int, float, complex)) else None


@pytest.mark.parametrize("clutter_db", [None, 60])
def test_neither_applying_nor_adapting_changes_a_model_or_its_cpi(default_bank, clutter_db):
    rng = np.random.default_rng(0)
    symbols = rng.integers(4, size=PULSES * 14 + 1)
    samples = literal_radio(rng, default_bank, symbols, [*WALLS, (700, 0, 30)], 65, 20, clutter_db=clutter_db)
    receiver, applied = Receiver(default_bank, PULSES, clutter_band=0.1, align="leakage", threads=0), 0
    receiver.inputs.add_symbols(symbols)
    receiver.inputs.add_samples(samples + 3 * np.exp(0.7j * np.arange(len(samples))))
    receiver.cancel(receiver.sync.next_cpi())
    while cpi := receiver.sync.next_cpi():
        (model,), setup = receiver.canceller.models, receiver.stages.canceller_setup
        before = numbers_in((model, tuple(cpi.frames)))
        outcome = receiver.cancel(cpi)
        again = apply(setup, model, outcome._replace(frames=cpi.frames))
        applied += again is not None
        again = again or adapt(setup, model, outcome._replace(frames=cpi.frames))
        np.testing.assert_array_equal(again.frames, outcome.frames[0])
        np.testing.assert_equal(numbers_in((model, tuple(cpi.frames))), before)
        if clutter_db:  # either way, the clutter stays in its band on the map
            assert 10 * np.log10(np.var(again.frames)) == pytest.approx(clutter_db - 1, abs=2)
    assert applied


@pytest.mark.filterwarnings("ignore:bursts of interference")
@pytest.mark.parametrize("fault", ["the gain stepped", "interference"])
@pytest.mark.parametrize("channel", [0, 1])
def test_a_cpi_that_one_channel_rejects_leaves_no_trace_in_any(default_bank, fault, channel):
    rng = np.random.default_rng(1)
    symbols = rng.integers(4, size=PULSES * 4 + 1)
    samples = np.array([literal_radio(rng, default_bank, symbols, WALLS + WEAK) for _ in range(2)])
    middle = int(DELAY + 2.5 * SPAN)
    if fault == "interference":
        samples[channel, middle - SPAN // 5 : middle + SPAN // 5] += 30 * literal.noise(rng, SPAN // 5 * 2)
    else:
        samples[channel, middle:] *= 1.02
    receiver = Receiver(default_bank, PULSES, 1e-8, 0.02, align="leakage", channels=2)
    assert [report["valid"] for report in receiver.feed(samples[:, :middle], symbols)] == [True] * 2
    before = receiver.canceller.models
    (report,) = receiver.feed(samples[:, middle : middle + SPAN])
    assert report["reason"] == fault
    assert receiver.canceller.models is before
    (report,) = receiver.feed(samples[:, middle + SPAN :])
    assert literal.match(report["detections"], WEAK) == (3, 0)


@pytest.mark.parametrize(
    ("leakage", "quiet"), [(30, [5]), (0, [5]), (0, [3, 4]), (30, [0]), (30, range(2, 14))], ids=str
)
def test_a_quiet_moment_leaves_no_warning(default_bank, leakage, quiet):
    rng, radar = np.random.default_rng(2), RadarProcessor(default_bank, PULSES, clutter_band=0.02)
    for number in range(16):
        symbols = rng.integers(4, size=PULSES)
        frames = leakage * literal.pulse_train(default_bank, symbols) + literal.noise(rng, (PULSES, 540))
        radar.process(frames * (0.3 if number in quiet else 1), symbols)
        assert "warning" not in radar.health, number
        assert radar.health["floor_db"] < 1


@pytest.mark.parametrize("echo", [0.01, 1000])
def test_a_rise_that_the_echoes_do_not_share_never_becomes_the_noise(echo):
    noise, rng = Noise().updated(1, echo), np.random.default_rng(3)
    for _ in range(100):
        noise = noise.updated(10, max(echo, 0.1) * rng.uniform(0.7, 1.4))
    assert noise.power == 1


def cancelled(receiver, samples, symbols):
    """Yields (each CPI as it was cut, the same after the canceller)."""
    receiver.inputs.add_symbols(symbols)
    receiver.inputs.add_samples(*np.atleast_2d(samples))
    while cpi := receiver.sync.next_cpi():
        yield cpi, receiver.cancel(cpi)


@pytest.fixture(scope="module")
def room(default_bank):
    rng = np.random.default_rng(4)
    symbols = rng.integers(4, size=PULSES * 12 + 1)
    samples = literal_radio(rng, default_bank, symbols, WALLS, offset_hz=50)
    return np.pad(samples, (0, 100)), symbols


def front_end(bank, **options):
    return Receiver(bank, PULSES, clutter_band=0.02, align="leakage", threads=0, **options)


@pytest.mark.parametrize(("remove_leakage", "tone"), [(True, 0), (False, 0), (False, 5)])
def test_frozen_weights_give_what_an_adaptation_would(default_bank, room, remove_leakage, tone):
    receiver, compared = front_end(default_bank, remove_leakage=remove_leakage), 0
    for cut, cpi in cancelled(receiver, room[0] + tone * np.exp(0.7j * np.arange(len(room[0]))), room[1]):
        np.testing.assert_array_equal(cut.symbols_around, room[1][PULSES * cut.number :][: PULSES + 1])
        (model,), setup = receiver.canceller.models, receiver.stages.canceller_setup
        if model.schedule.levels is not None:  # the weights were frozen
            adapted = adapt(setup, model, cpi._replace(frames=cut.frames))
            assert np.mean(np.abs(adapted.frames - cpi.frames[0]) ** 2) < 0.2
            assert model.gain.level == pytest.approx(adapted.model.gain.level, rel=1e-3)
            compared += 1
    assert compared >= 2


@pytest.fixture
def frozen(default_bank, room):
    """(a receiver, its model whose weights are frozen, the next CPI as the canceller takes it)"""
    receiver = front_end(default_bank)
    cpis = cancelled(receiver, *room)
    for _ in cpis:
        (model,) = receiver.canceller.models
        if model.schedule.levels is not None and model.schedule.cpis_left:
            break
    cut, cpi = next(cpis)
    return receiver, model, cpi._replace(frames=cut.frames)


def test_frozen_weights_follow_the_gain_and_measure_the_floor_once_in_32_cpis(frozen):
    _, model, cpi = frozen
    plain, louder = (apply(model.setup, model, cpi._replace(frames=[cpi.frames[0] * f])) for f in (1, 1.003))
    assert louder.model.gain.level / plain.model.gain.level == pytest.approx(1.003, abs=2e-4)
    assert np.mean(np.abs(louder.frames - 1.003 * plain.frames) ** 2) < 0.02
    assert plain.model.gain.number == cpi.number
    aged = (model._replace(schedule=model.schedule._replace(age=age)) for age in (0, 30, 31))
    assert [apply(model.setup, each, cpi).model.schedule.age for each in aged] == [1, 31, 0]


def test_frozen_weights_notice_a_step_that_the_floor_would_pass(frozen, monkeypatch):
    _, model, cpi = frozen
    monkeypatch.setattr(type(model.schedule), "accepts", lambda *_: True)
    stepped = cpi.frames[0] * np.where(np.arange(PULSES) < 30, 1, 1.005).astype("f4")[:, None]
    assert apply(model.setup, model, cpi._replace(frames=[stepped])) is None


def test_a_model_is_stale_after_new_settings_a_new_alignment_or_a_rise_at_one_range(frozen):
    receiver, model, cpi = frozen
    setup = model.setup
    assert apply(setup, model, cpi)
    assert not apply(setup, model, cpi._replace(leakage=cpi.leakage._replace(alignment_count=2)))
    for change in ({"blank_bursts": False}, {"remove_tones": False}, {"clutter_band": 0.03}):
        setup = receiver.stages.canceller_setup
        receiver.configure(**change)
        assert not apply(receiver.stages.canceller_setup, model._replace(setup=setup), cpi)
    levels = model.schedule.levels
    assert model.schedule.floor_stands(levels, PULSES)
    assert not model.schedule.floor_stands(levels * np.where(np.arange(len(levels)), 0.95, 1.3), PULSES)


def test_a_new_lock_brings_its_tones_and_the_dc_stays_known_whatever_share_it_removes(frozen):
    _, model, cpi = frozen
    (path,), tones = cpi.leakage.paths, (Tone(0.1, 100),)
    leakage = cpi.leakage._replace(alignment_count=2, paths=(path._replace(dc=path.dc + 5),), tones=tones)
    prior = adapt_module._prior(model.setup, model, cpi._replace(leakage=leakage))
    assert prior.removed_dc + prior.iq_dc.dc == pytest.approx(12 - 9j, abs=0.3)
    assert prior.tones == tones


def test_the_output_keeps_the_level_and_phase_that_the_leakage_had_at_first(default_bank):
    rng = np.random.default_rng(8)
    symbols = rng.integers(4, size=3 * PULSES + 2)
    rotating = literal.echoes(default_bank, symbols, [(0, 0.004, 300j)]).ravel()
    receiver = front_end(default_bank, remove_leakage=False)
    cpis = [cpi for _, cpi in cancelled(receiver, rotating + literal.noise(rng, len(rotating)), symbols)]
    trains = [literal.pulse_train(default_bank, cpi.symbols) for cpi in cpis]
    gains = [np.vdot(x, cpi.frames[0]) / np.vdot(x, x) for x, cpi in zip(trains, cpis, strict=True)]
    assert gains == pytest.approx([300j] * 3, abs=3)
    assert receiver.canceller.models[0].noise.power == pytest.approx(1, rel=0.15)


def test_echoes_of_unknown_pulses_are_no_gain_step(default_bank):
    """The first pulses after a gap hold echoes from a hill, of symbols that could not be decoded."""
    rng = np.random.default_rng(9)
    symbols = rng.integers(4, size=4 * PULSES + 1)
    symbols[2 * PULSES - 4 : 2 * PULSES + 4] = 1
    samples = literal_radio(rng, default_bank, symbols, [(4 * 540, 0, 30)], 65)
    receiver = front_end(default_bank)
    cut, cpi = list(cancelled(receiver, samples, symbols))[2]
    (model,) = receiver.canceller.models
    for earlier in (np.full(4, -1), cpi.earlier_symbols):
        assert adapt(model.setup, model, cpi._replace(frames=cut.frames, earlier_symbols=earlier)).fault == ""


def test_a_narrower_band_is_taken_up_by_the_moving_clutters_fit(default_bank):
    rng, receiver = np.random.default_rng(5), Receiver(default_bank, PULSES, clutter_band=0.2)
    symbols = rng.integers(4, size=(2, PULSES))
    clutter = literal.moving_clutter(rng, default_bank, symbols.ravel(), 60, 0.05, tones=10)
    frames, bands = np.split(clutter + literal.noise(rng, clutter.shape), 2), []
    for cpi in zip(frames, symbols, strict=True):
        receiver.feed(*cpi)
        bands.append(receiver.canceller.models[0].motion.clutter.band)
        receiver.configure(clutter_band=0.05)
    assert bands == [0.2, 0.05]


@pytest.mark.parametrize("known", [True, False])
def test_the_symbols_of_an_invalid_cpi_serve_the_next_only_if_they_are_known(default_bank, known):
    receiver, symbols = Receiver(default_bank, 8, clutter_band=0.01, reach=2), np.arange(8, dtype="u1") % 4
    frames = [literal.noise(np.random.default_rng(6), (8, 540)).astype(np.complex64)]
    receiver.cancel(Cpi(0, frames, symbols, "gap", symbols_known=known))
    assert list(receiver.cancel(Cpi(1, frames, symbols)).earlier_symbols) == ([2, 3] if known else [-1, -1])


def test_an_arrays_phases_refer_to_the_leakage_and_not_to_an_echo_beside_it(default_bank):
    rng = np.random.default_rng(7)
    symbols, channels = rng.integers(4, size=PULSES + 5), []
    for own, beside in ((0.4, 1j), (-2, -1j)):
        paths = [(0, 0, 100), (1, 0, 25 * beside), (100, 0.3, 3)]
        echoes = literal.echoes(default_bank, symbols, paths).ravel() * np.exp(1j * own)
        channels.append(echoes + literal.noise(rng, len(echoes)))
    ((_, cpi),) = cancelled(front_end(default_bank, channels=2), channels, symbols)
    assert cpi.referred_to_leakage
    target = literal.echoes(default_bank, symbols[:PULSES], [(100, 0.3, 1)])
    first, second = (np.vdot(target, frames) for frames in cpi.frames)
    assert np.degrees(np.angle(second / first)) == pytest.approx(0, abs=2)


def test_distant_clutter_does_not_make_the_gains_readings_look_noisy(default_bank):
    """They would stay so for dozens of CPIs, in which the filter lags behind the drift."""
    rng = np.random.default_rng(5)
    symbols = rng.integers(4, size=PULSES * 14 + 1)
    hills = [(range_bin, 0, 46) for range_bin in np.linspace(460, 620, 12)]
    run = Aligned(default_bank, literal_radio(rng, default_bank, symbols, hills, 55, 12), symbols, PULSES)
    noises = [model.gain.noise for (model,) in run.models]
    assert max(noises[2:]) < 2 * min(noises)


def test_the_templates_of_distant_echoes_take_up_the_image_that_is_no_longer_undone(default_bank):
    """With a steady gain they may hold any share of it, so a new β must cost nothing."""
    rng = np.random.default_rng(6)
    symbols = rng.integers(4, size=PULSES * 12 + 1)
    samples = literal_radio(rng, default_bank, symbols, [(700, 0, 55)], image_db=-30)
    loud = literal_radio(
        np.random.default_rng(7), default_bank, symbols, [(700, 0, 55), (300, 0.3, 20)], image_db=-30
    )
    start = int(DELAY) + 10 * SPAN  # only a mover shows β
    run = Aligned(default_bank, np.concatenate([samples[:start], loud[start:]]), symbols, PULSES)
    (before,), (after,) = run.models[9:11]
    assert not before.iq_dc.image
    assert abs(after.iq_dc.image) == pytest.approx(10 ** (-30 / 20), rel=0.1)
    assert run.cpis[10].health["floor_db"] < 1.5
    kept = after.templates.lags[1].precision / before.templates.lags[1].precision
    assert kept.min() > 0.5
