"""The phase-noise canceller's parts, each against a plain statement of what it computes."""

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp.detection.extraction import Detection, Extraction
from gnuradio.dfrc.dsp.maps.doppler import MapFormat
from gnuradio.dfrc.dsp.phase_noise import spectrum
from gnuradio.dfrc.dsp.phase_noise.cancel import cancel_phase_noise, split
from gnuradio.dfrc.dsp.phase_noise.direction import contrast, mark_directions
from gnuradio.dfrc.dsp.phase_noise.echo_model import DelayGrid, MirrorModel
from gnuradio.dfrc.dsp.phase_noise.spectrum import PhaseNoise
from gnuradio.dfrc.dsp.phase_noise.wiener import WienerFilter
from scipy.linalg import toeplitz

PULSES, LENGTH = 128, 102
TYPICAL = PhaseNoise(1e-4, 0.05)


def covariance(phase_noise):
    return phase_noise.variance * toeplitz(np.exp(-2 * np.pi * phase_noise.corner * np.arange(LENGTH)))


def leakage(bank, level_db=55):
    return 10 ** (level_db / 20) * np.exp(1j) * np.pad(bank.waveforms, ((0, 0), (0, LENGTH - 90)))


def noisy_frames(rng, bank, symbols, phase_noise, level_db=55):
    """What subtracting the leakage leaves."""
    phases = rng.standard_normal((len(symbols), LENGTH)) @ np.linalg.cholesky(covariance(phase_noise)).T
    frames = literal.noise(rng, (len(symbols), bank.pri))
    frames[:, :LENGTH] += leakage(bank, level_db)[symbols] * (
        np.exp(1j * phases + phase_noise.variance / 2) - 1
    )
    return frames


def mirror_model(bank, phase_noise=TYPICAL, level_db=55):
    return MirrorModel(DelayGrid(bank), WienerFilter(phase_noise, 1.0, leakage(bank, level_db)))


@pytest.mark.parametrize("phase_noise", [TYPICAL, PhaseNoise(1e-2, 1e-5), PhaseNoise(1e-6, 0.5)])
def test_the_filter_is_the_textbooks_least_mean_square_estimate(default_bank, phase_noise):
    rng, reference = np.random.default_rng(0), leakage(default_bank)
    rest, symbols = 5 * literal.noise(rng, (6, 120)), rng.integers(4, size=6)
    left, phases = WienerFilter(phase_noise, 3.0, reference)(rest, symbols)
    for e, s, out, phase in zip(rest, reference[symbols], left, phases, strict=True):
        model = np.vstack([np.diag(-s.imag), np.diag(s.real)])  # j·s, as I above Q
        seen, prior = np.append(e[:LENGTH].real, e[:LENGTH].imag), covariance(phase_noise)
        expected = prior @ model.T @ np.linalg.solve(model @ prior @ model.T + 1.5 * np.eye(2 * LENGTH), seen)
        np.testing.assert_allclose(phase, expected, atol=1e-6)
        np.testing.assert_allclose(out, e - np.pad(1j * s * expected, (0, 18)), atol=1e-3)


@pytest.mark.parametrize(("degrees", "corner"), [(0.14, 0.05), (0.57, 0.01), (1.4, 0.15), (1, 0.002)])
def test_the_spectrum_is_measured_under_a_target_that_is_left_in(default_bank, degrees, corner):
    rng, found = np.random.default_rng(1), PhaseNoise()
    weights = np.hanning(514)[1:-1].astype(np.float32)
    for _ in range(2):
        symbols = rng.integers(4, size=512)
        frames = noisy_frames(rng, default_bank, symbols, PhaseNoise(np.deg2rad(degrees) ** 2, corner))
        frames += literal.echoes(default_bank, symbols, [(0.2, 0.13, 1)])
        found = spectrum.measure(found, frames * weights[:, None], weights, symbols, leakage(default_bank))
    assert found.status["phase_noise_deg"] == pytest.approx(degrees, rel=0.15)
    assert found.status["phase_noise_bandwidth"] == pytest.approx(corner, rel=0.3)


@pytest.mark.parametrize("pulses", [2, 32, 256])
def test_noise_and_targets_are_no_phase_noise(default_bank, pulses):
    rng, weights = np.random.default_rng(pulses), np.hanning(pulses + 2)[1:-1].astype(np.float32)
    for _ in range(30):
        symbols = rng.integers(4, size=pulses)
        frames = literal.noise(rng, (pulses, 540)) + literal.echoes(default_bank, symbols, [(3, 0.25, 2)])
        found = spectrum.measure(
            PhaseNoise(), frames * weights[:, None], weights, symbols, leakage(default_bank)
        )
        assert found.status == {}


def test_an_atoms_column_is_what_the_filter_makes_of_its_echo(default_bank):
    model, symbols = mirror_model(default_bank), np.arange(64) // 16
    grid, turns = model.grid, np.exp(2j * np.pi * np.arange(64) / 16)
    sent, other = (int(np.flatnonzero(grid.delays == delay)[0]) for delay in (3, 5))
    echo, probe = (literal.echoes(default_bank, symbols, [(delay, 0, 1)]) for delay in (3, 5))
    for receding in (False, True):
        left = model.wiener(echo * (turns.conj() if receding else turns)[:, None], symbols)[0]
        matches = np.sum(left * probe.conj(), axis=1)
        column = model.column(sent + receding * len(grid.delays))
        expected = np.mean(matches * turns.conj()), np.mean(matches * turns).conj()
        assert (column[other], column[other + len(grid.delays)]) == pytest.approx(expected, abs=1e-3)


def test_an_echo_keeps_half_of_its_snr_where_it_overlaps_the_leakage(default_bank):
    model = mirror_model(default_bank, level_db=75)
    kept = np.interp([0, 45, 100], model.grid.delays, model.energies.snr_kept)
    assert kept == pytest.approx([0.5, 0.75, 1], abs=0.01)


@pytest.mark.parametrize(("delay", "doppler"), [(0, 0.1), (0.3, -0.37), (2.6, 0.45), (44.2, -0.02), (7, 0)])
def test_a_strong_echo_is_told_from_the_phase_noise_and_comes_out_with_no_mirror(
    default_bank, delay, doppler
):
    rng, model = np.random.default_rng(2), mirror_model(default_bank)
    symbols, middle = rng.integers(4, size=PULSES), slice(PULSES // 4, -PULSES // 4)
    echo = literal.echoes(default_bank, symbols, [(delay, doppler, 10j)])
    frames = (noisy_frames(rng, default_bank, symbols, TYPICAL) + echo).astype(np.complex64)
    error = split(model, frames, symbols).echoes - echo[:, : model.grid.width]
    assert np.mean(np.abs(error[middle, :90]) ** 2) < (1 if delay < 1 else 0.1)  # of 100
    cancel_phase_noise(model, frames, symbols)
    gain = np.vdot(echo[middle], frames[middle]) / np.vdot(echo[middle], echo[middle])
    assert gain == pytest.approx(np.sqrt(1 - (90 - delay) / 180), abs=0.06)
    assert np.mean(np.abs(frames - gain * echo)[middle, :90] ** 2) == pytest.approx(1.1, abs=0.25)


def test_the_second_order_term_is_cancelled_too(default_bank):
    rng, strong = np.random.default_rng(3), PhaseNoise(np.deg2rad(2) ** 2, 0.005)
    symbols = rng.integers(4, size=PULSES)
    frames = noisy_frames(rng, default_bank, symbols, strong, 70).astype(np.complex64)
    cancel_phase_noise(mirror_model(default_bank, strong, 70), frames, symbols)
    assert np.mean(np.abs(frames[:, :90]) ** 2) < 2  # φ²/2 would leave 15


def test_a_real_waveform_shows_a_direction_only_by_what_it_does_not_overlap():
    bank = dfrc.design(
        waveforms=np.sign(np.random.default_rng(4).standard_normal((1, 40))) + 0j, filter="matched"
    )
    delays, shares = contrast(bank)
    whole = delays == np.rint(delays)
    assert shares[whole] == pytest.approx(1 - ((40 - delays[whole]) / (40 + delays[whole])) ** 2, abs=0.01)


def test_only_weak_targets_at_range_0_are_of_unknown_direction_and_lose_their_mirrors(default_bank):
    weak, mirror = Detection(0.1, 0.2, 20), Detection(539.3, -0.203, 19)
    sure = [Detection(0, 0.3, 40), Detection(0, -0.3, 36), Detection(4, 0.1, 16), Detection(300, 0.4, 5)]
    found, form = Extraction([weak, mirror, *sure]), MapFormat(540, PULSES)
    marked = mark_directions(found, {"phase_noise_cancelled_db": 25}, default_bank, form)
    assert marked.detections == [weak._replace(direction_known=False), *sure]
    short = mark_directions(found, {"phase_noise_cancelled_db": 25}, default_bank, MapFormat(540, 8))
    assert [target.range_bin for target in short.detections if target.direction_known is None] == [300]
    assert mark_directions(found, {"phase_noise_deg": 1}, default_bank, form) == found
