"""What the canceller has learnt is a value: nothing changes it, and a rejected CPI leaves no trace."""

import copy

import literal
import numpy as np
import pytest
from flawed_radio import DELAY, WALLS, WEAK, literal_radio
from gnuradio.dfrc.dsp import RadarProcessor, Receiver
from gnuradio.dfrc.dsp.clutter.adapt import adapt
from gnuradio.dfrc.dsp.clutter.apply import apply
from gnuradio.dfrc.dsp.maps.floor import Noise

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
