"""Cancelling with frozen weights, and the tuned kernels against plain statements of what they compute."""

import literal
import numpy as np
import pytest
from flawed_radio import WALLS, WEAK, literal_radio
from gnuradio.dfrc.dsp.align.probe import Path
from gnuradio.dfrc.dsp.clutter import apply, iq_dc, residual
from gnuradio.dfrc.dsp.clutter.gain import GainFilter
from gnuradio.dfrc.dsp.clutter.schedule import Schedule
from raw_streams import Aligned

PULSES, CPIS = 64, 40
SPAN = PULSES * 540


def noise(rng, *shape):
    return literal.noise(rng, shape).astype(np.complex64)


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("following", [2, -1])
def test_the_fused_subtraction_is_its_equation(finish, following):
    rng, pri = np.random.default_rng(0), 37
    frames, slow, fast, kept = (noise(rng, *shape) for shape in ((8, pri), (8,), (pri,), (3, pri)))
    rows = {lag: noise(rng, 3, pri) * (np.arange(pri) > 9 * lag) for lag in (0, -1, 2)} | {1: 0 * kept}
    stream, window = np.append(rng.integers(3, size=10), following), rng.random(8, np.float32)
    dc, image, scale = factors = noise(rng, 3)
    out, powers = apply.subtract_table(
        frames, stream, apply.make_table(rows, kept), factors, slow, fast, window, finish
    )
    rest, symbols = (frames - dc - image * (frames - dc).conj()) * np.outer(slow, fast), stream[2:-1]
    rest -= rows[0][symbols] + rows[2][stream[:-3]] + rows[-1][stream[3:]] * (stream[3:, None] >= 0)
    np.testing.assert_allclose(out, (rest + kept[symbols]) * scale if finish else rest, atol=1e-4)
    np.testing.assert_allclose(powers.reshape(-1, 2).sum(axis=1), window**2 @ np.abs(rest) ** 2, rtol=1e-4)


def test_the_image_kernels_are_their_equations():
    rng = np.random.default_rng(1)
    (clutter, still, movers), (slow, absorbed), fast = noise(rng, 3, 6, 21), noise(rng, 2, 6), noise(rng, 21)
    mean, weights, rotation = np.complex64(0.3 - 0.2j), rng.random(6, np.float32), np.outer(slow, fast)
    shape = clutter.conj() * rotation - mean * still.conj()
    along = iq_dc._image_along_still(clutter, still, mean, slow, fast)
    np.testing.assert_allclose(along, np.sum(shape * still.conj(), axis=1), atol=1e-4)
    image = iq_dc._image_signature(clutter, still, movers, mean, absorbed, weights, slow, fast)
    expected = (shape - still * absorbed[:, None]) * weights[:, None] + movers.conj() * rotation
    np.testing.assert_allclose(image, expected, atol=1e-5)
    rows, limit = np.array([1, 4]), rng.random(21, np.float32)
    weighted = still[rows] * residual._THRESHOLD / 2 / np.maximum(np.abs(movers[:2]) ** 2, limit)
    expected = np.vdot(weighted, movers[:2]), np.vdot(weighted, still[rows]).real
    assert residual._weighted_match(still, rows, movers[:2], limit) == pytest.approx(expected, rel=1e-4)


def test_the_gains_kalman_step_is_the_textbooks(default_bank):
    rng, usual, kalman = np.random.default_rng(2), 1e-6, GainFilter(default_bank, 50)
    gates, state = [0.5, 1, 0.5] + 1e-4 * literal.noise(rng, (50, 3)), 1e-3 * literal.noise(rng, 3)
    before = np.array([1e-6 * (root @ root.T + np.eye(3)) for root in rng.standard_normal((2, 3, 3))])
    predicted = kalman.unity._replace(coefficients=state, covariance=before, noise=usual)
    gain = kalman.update(predicted, kalman.unity, gates).gain

    time, weights = (np.arange(50) - 24.5) / 50, np.hanning(52)[1:-1] / 25.5
    measured, covariance = np.polyfit(time, np.log(gates[:, 1]), 2, w=np.sqrt(weights), cov="unscaled")
    innovation = measured[::-1] - state
    level, phase = kalman_gains = before @ np.linalg.inv(before + usual * covariance[::-1, ::-1])
    expected = state + level @ innovation.real + 1j * phase @ innovation.imag
    np.testing.assert_allclose(gain.coefficients, expected, rtol=1e-6)
    np.testing.assert_allclose(gain.covariance, before - kalman_gains @ before, rtol=1e-6)
    np.testing.assert_allclose(gain.slow, np.exp(-np.polyval(expected[::-1], time)), rtol=1e-6)
    np.testing.assert_allclose(gain.fast, np.exp(-expected[1] * (np.arange(540) - 44.5) / 27_000), rtol=1e-6)


@pytest.fixture(scope="module")
def room(default_bank):
    rng = np.random.default_rng(3)
    symbols = rng.integers(4, size=PULSES * CPIS + 1)
    paths = [*WALLS, (700, 0, 30), *WEAK]
    return literal_radio(
        rng, default_bank, symbols, paths, offset_hz=20, gain=lambda t: 1 + 2e-6 * t
    ), symbols


def run(bank, samples, symbols):
    """Check the targets. Returns (the CPIs that adapted, the invalid ones, the others' near floors)."""
    aligned = Aligned(bank, samples.astype(np.complex64), symbols, PULSES, clutter_band=0.02)
    del aligned.cpis[CPIS - 1 :]
    for found in aligned.detections(pfa=1e-9):
        assert literal.match([each for each in found if abs(each.doppler) > 0.05], WEAK) == (3, 0)
    adapted = np.flatnonzero(np.diff([0, *(model.adaptations for (model,) in aligned.models)]))
    invalid = [number for number, cpi in enumerate(aligned.cpis) if cpi.reason]
    return set(adapted), invalid, [cpi.health["near_floor_db"] for cpi in aligned.cpis if not cpi.reason]


def test_a_steady_room_needs_few_adaptations_and_keeps_its_floor(default_bank, room):
    adapted, invalid, floors = run(default_bank, *room)
    assert len(adapted) < 14
    assert adapted > set(range(7))  # until each of 4 symbols has been seen 120 times
    assert (invalid, max(floors) < 1.5) == ([], True)


@pytest.mark.parametrize("event", ["slip", "step", "burst", "tone", "wall"])
def test_a_change_with_the_weights_frozen_is_noticed_in_its_own_cpi(default_bank, room, event):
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
    else:  # a new echo from the last PRI, which has the same gain as the rest
        samples[at:] += 0.003 * (room[0][at - 900 : -900] - (12 - 9j))
    adapted, invalid, floors = run(default_bank, samples, symbols)
    assert not adapted & {30, 31, 32}
    assert invalid == [33] if event in ("slip", "step") else 33 in adapted and not invalid
    assert max(floors) < 2


@pytest.mark.parametrize(("floor_db", "frozen"), [(0.2, True), (40, False)])
def test_an_adaptation_that_went_wrong_is_not_frozen(floor_db, frozen):
    schedule = Schedule()
    for floor in (0, floor_db):
        schedule = schedule._replace(cpis_left=0)
        schedule = schedule.after_adapting({"floor_db": floor, "near_floor_db": 0}, True, PULSES)
    assert (schedule.cpis_left > 0) == frozen


def test_adaptations_grow_rarer_fourfold_and_return_when_a_model_goes_stale_early():
    floor = {"floor_db": 0, "near_floor_db": 0}
    schedule, intervals = Schedule(), []
    for cpis_left in (0, 0, 0, 0, 0, 9, 9):
        schedule = schedule._replace(cpis_left=cpis_left).after_adapting(floor, True, PULSES)
        intervals.append(schedule.interval)
    assert intervals == [3, 15, 63, 255, 255, 63, 15]


def test_a_rough_gain_undoes_the_path_that_it_was_read_from(default_bank):
    kalman = GainFilter(default_bank, 50)
    gain = kalman.rough(kalman.unity, Path(3 - 4j, 1.013, 0, 0))
    pulses = np.arange(50)[:, None] + (np.arange(540) - 44.5) / 540
    path = (3 - 4j) * np.exp(2j * np.pi * 1.013 * pulses)
    np.testing.assert_allclose(path * np.outer(gain.slow, gain.fast), 1, atol=1e-4)
    assert (gain.level, gain.frequency) == pytest.approx((5, 1.013))
