"""Coasting between lessons, and the tuned kernels against plain statements of what they compute."""

import literal
import numpy as np
import pytest
from flawed_radio import WALLS, WEAK, literal_radio
from gnuradio.dfrc.dsp.align import gain
from gnuradio.dfrc.dsp.align.alignment import Aligner
from gnuradio.dfrc.dsp.clutter import mixer, residual, steady
from gnuradio.dfrc.dsp.clutter.canceller import Canceller
from gnuradio.dfrc.dsp.receiver import RadarProcessor

PULSES, CPIS = 64, 40
SPAN = PULSES * 540


def noise(rng, *shape):
    return literal.noise(rng, shape).astype(np.complex64)


def test_the_fused_subtraction_is_its_equation():
    rng, pri = np.random.default_rng(0), 37
    frames, slow, fast, probes, kept = (
        noise(rng, *s) for s in ((9, pri), (9,), (pri,), (3, 2, pri), (3, pri))
    )
    rows = {lag: noise(rng, 3, pri) * (np.arange(pri) > 9 * lag) for lag in (0, -1, 2)} | {1: 0 * kept}
    stream, (dc, image, scale), weights = rng.integers(3, size=11), noise(rng, 3), rng.random(8, np.float32)
    factors, out = np.array([dc, image, scale, 1], np.complex64), np.empty((8, pri), np.complex64)
    gates, powers = steady.subtract_table(
        frames, stream, 2, steady.make_table(rows, kept), factors, slow, fast, probes, weights, out
    )
    rest = (frames - dc - image * (frames - dc).conj()) * np.outer(slow, fast)
    rest -= rows[0][stream[2:]] + rows[2][stream[:-2]]
    rest[:-1] -= rows[-1][stream[3:]]
    np.testing.assert_allclose(out, (rest + kept[stream[2:]])[:8] * scale, atol=1e-4)
    np.testing.assert_allclose(gates, np.einsum("mn,mjn->mj", rest, probes[stream[2:]].conj()), atol=1e-3)
    np.testing.assert_allclose(powers.reshape(-1, 2).sum(axis=1), weights @ np.abs(rest[:8]) ** 2, rtol=1e-4)


def test_the_image_kernels_are_their_equations():
    rng = np.random.default_rng(1)
    (clutter, still, movers), (slow, followed), fast = noise(rng, 3, 6, 21), noise(rng, 2, 6), noise(rng, 21)
    mean, weights, turn = np.complex64(0.3 - 0.2j), rng.random(6, np.float32), np.outer(slow, fast)
    shape = clutter.conj() * turn - mean * still.conj()
    along = mixer._along(clutter, still, mean, slow, fast)
    np.testing.assert_allclose(along, np.sum(shape * still.conj(), axis=1), atol=1e-4)
    image = mixer._image(clutter, still, movers, mean, followed, weights, slow, fast)
    expected = (shape - still * followed[:, None]) * weights[:, None] + movers.conj() * turn
    np.testing.assert_allclose(image, expected, atol=1e-5)
    rows, limit = np.array([1, 4]), rng.random(21, np.float32)
    weighted = still[rows] * residual._THRESHOLD / 2 / np.maximum(np.abs(movers[:2]) ** 2, limit)
    expected = np.vdot(weighted, movers[:2]), np.vdot(weighted, still[rows]).real
    assert residual._weighted_match(still, rows, movers[:2], limit) == pytest.approx(expected, rel=1e-4)


def test_the_gains_kalman_step_is_the_textbooks(default_bank):
    rng, usual = np.random.default_rng(2), 1e-6
    inverse, solver, beside = gain.GainFollower(default_bank, 50)._usual
    gates, state = [0.5, 1, 0.5] + 1e-4 * literal.noise(rng, (50, 3)), 1e-3 * literal.noise(rng, 3)
    doubts = np.array([1e-6 * (root @ root.T + np.eye(3)) for root in rng.standard_normal((2, 3, 3))])
    result, after, _, _ = gain._kalman_step(gates, inverse, solver, beside, 0 * state, state, doubts, usual)
    news, trusts = solver @ np.log(gates[:, 1]) - state, doubts @ np.linalg.inv(doubts + usual * inverse)
    np.testing.assert_allclose(result, state + trusts[0] @ news.real + 1j * trusts[1] @ news.imag)
    np.testing.assert_allclose(after, doubts - trusts @ doubts)


@pytest.fixture(scope="module")
def room(default_bank):
    rng = np.random.default_rng(3)
    symbols = rng.integers(4, size=PULSES * CPIS + 1)
    paths = [*WALLS, (700, 0, 30), *WEAK]
    return literal_radio(
        rng, default_bank, symbols, paths, offset_hz=20, gain=lambda t: 1 + 2e-6 * t
    ), symbols


def run(bank, samples, symbols, monkeypatch):
    """Check the targets. Returns (the CPIs that had a lesson, the invalid ones, the others' near floors)."""
    aligner, radar = Aligner(bank, PULSES, clutter_band=0.02), RadarProcessor(bank, PULSES, pfa=1e-9)
    lessons, invalid, floors, clean = set(), [], [], Canceller.clean
    monkeypatch.setattr(Canceller, "clean", lambda *args: lessons.add(aligner._cpi) or clean(*args))
    aligner.add_symbols(symbols)
    aligner.add_samples(samples.astype(np.complex64))
    aligner.samples_ended = aligner.symbols_ended = True
    for number in range(CPIS - 1):
        if (cpi := aligner.next_cpi()).reason:
            invalid.append(number)
        else:
            movers = [found for found in radar.process(cpi.frames, cpi.symbols) if abs(found.doppler) > 0.05]
            assert literal.match(movers, WEAK) == (3, 0), number
            floors.append(cpi.health["near_floor_db"])
    return lessons, invalid, floors


def test_a_steady_room_needs_few_lessons_and_keeps_its_floor(default_bank, room, monkeypatch):
    lessons, invalid, floors = run(default_bank, *room, monkeypatch)
    assert len(lessons) < 14
    assert (invalid, max(floors) < 1.5) == ([], True)


@pytest.mark.parametrize("event", ["slip", "step", "burst", "tone", "wall"])
def test_a_change_while_coasting_is_noticed_in_its_own_cpi(default_bank, room, monkeypatch, event):
    samples, symbols = room[0].copy(), room[1]
    at, rng = 1234 + 33 * SPAN + (0 if event in ("tone", "wall") else SPAN // 2), np.random.default_rng(4)
    if event == "slip":
        samples = np.delete(samples, at)
    elif event == "step":
        samples[at:] *= 1.01
    elif event == "burst":
        samples[at : at + 500] += 20 * noise(rng, 500)
    elif event == "tone":
        samples[at:] += 2 * np.exp(0.7j * np.arange(len(samples) - at))
    else:  # a new echo from the last PRI, which turns with the rest
        samples[at:] += 0.003 * (room[0][at - 900 : -900] - (12 - 9j))
    lessons, invalid, floors = run(default_bank, samples, symbols, monkeypatch)
    assert not lessons & {30, 31, 32}
    assert invalid == [33] if event in ("slip", "step") else 33 in lessons and not invalid
    assert max(floors) < 2


@pytest.mark.parametrize(("floor_db", "coasts"), [(0.2, True), (40, False)])
def test_a_lesson_that_went_wrong_is_not_coasted_on(floor_db, coasts):
    schedule = steady.Schedule(PULSES, 540)
    for floor in (0, floor_db):
        schedule.taught({"floor_db": floor, "near_floor_db": 0}, mature=True)
    assert (schedule.left > 0) == coasts
