"""The early-prompt-late correlator's kernels, against NumPy and against paths that are known."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp.align.probe import Probe, read_leakage
from gnuradio.dfrc.dsp.interference.tones import Tone


@pytest.fixture(scope="module")
def probe(default_bank):
    return Probe(default_bank, 1e-2)


def test_the_gates_are_correlations_with_the_references(probe):
    rng = np.random.default_rng(0)
    frames, symbols = literal.noise(rng, (9, 540)).astype(np.complex64), rng.integers(4, size=9, dtype="u1")
    correlations = np.einsum("mn,mgn->mg", frames, probe.references[symbols].conj())
    np.testing.assert_allclose(probe.gates(frames, symbols), correlations, atol=1e-5)


def test_every_waveform_reads_the_same_and_a_static_channel_as_its_echoes_do(default_bank, probe):
    symbols, channel = np.arange(4, dtype="u1"), literal.noise(np.random.default_rng(3), 540)
    pulses = literal.pulse_train(default_bank, symbols).astype(np.complex64)
    gates = probe.gates(pulses, symbols)
    np.testing.assert_allclose(gates, [[gates[0, 0], 1, gates[0, 2]]] * 4, atol=1e-5)
    echoes = np.fft.ifft(np.fft.fft(pulses) * channel).astype(np.complex64)
    np.testing.assert_allclose(probe.static_gates(channel), probe.gates(echoes, symbols), atol=1e-5)


@pytest.mark.parametrize("guess", [None, 0.0, 0.0105, 0.011])
def test_a_reading_gives_the_gain_frequency_and_timing_of_a_path(default_bank, probe, guess):
    symbols, pulse = np.random.default_rng(1).integers(4, size=64, dtype="u1"), np.arange(64)[:, None]
    late = 0.03 + 0.04 * (pulse - 31.5) / 64
    spectra = np.fft.fft(literal.pulse_train(default_bank, symbols))
    frames = np.fft.ifft(spectra * np.exp(2j * np.pi * (0.011 * pulse - np.fft.fftfreq(540) * late)))
    reading = read_leakage(probe, (5j * frames).astype(np.complex64), symbols, guess)
    assert reading.gain == pytest.approx(5j, abs=0.03)
    assert reading.frequency == pytest.approx(0.011, abs=2e-5)
    assert reading.timing[:2] == pytest.approx((0.03, 0.04), abs=0.002)
    assert reading.timing.deviation == pytest.approx(np.std(late) * np.sqrt(7.5 / 64), rel=0.1)
    assert reading.first_fault(0) is None


def test_a_slip_of_one_sample_is_a_jump_of_one_and_silence_is_a_fault(default_bank, probe):
    symbols = np.random.default_rng(2).integers(4, size=40, dtype="u1")
    frames = 7 * literal.pulse_train(default_bank, symbols).astype(np.complex64)
    frames[38:] = np.roll(frames[38:], 1, axis=1)
    reading = read_leakage(probe, frames, symbols)
    assert (reading.first_fault(0), reading.jumps[37]) == (38, pytest.approx(1, abs=0.2))
    assert read_leakage(probe, 0 * frames, symbols).first_fault(0) == 0


def test_only_a_tone_that_shows_in_the_gates_disturbs_a_reading(probe):
    assert [probe.is_disturbed(Tone(0.05, power), 100) for power in (1, 1e5)] == [False, True]


@pytest.mark.parametrize(("pulses", "fault"), [([0, 1, 2, 3], 2), ([0, 1, 3, 4], None)])
def test_clutter_may_change_more_across_a_pulse_that_was_left_out(default_bank, probe, pulses, fault):
    symbols = np.zeros(4, "u1")
    reading = read_leakage(probe, literal.pulse_train(default_bank, symbols).astype(np.complex64), symbols)
    assert (
        reading._replace(pulses=np.array(pulses), jumps=np.array([0.01, 0.5, 0.01])).first_fault(0.01)
        == fault
    )
