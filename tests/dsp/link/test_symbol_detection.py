import numpy as np
import pytest
from chance import most_events
from gnuradio import dfrc
from gnuradio.dfrc.dsp.link.symbol_detection import SymbolDetector
from link_tools import (
    hard_symbols,
    noise,
    noise_voltage,
    orthogonal_es_n0_db,
    orthogonal_ser,
    pulse_train,
    quick_bank,
    random_symbols,
)


def noisy_frames(bank, symbols, es_n0_db, taps=(1,), seed=0):
    samples = pulse_train(bank, symbols)
    echoed = sum(tap * np.roll(samples, lag) for lag, tap in enumerate(taps) if tap)
    frames = echoed.reshape(-1, bank.pri) * np.exp(1j * np.arange(len(symbols)) ** 2)[:, None]
    return frames + noise(frames.size, noise_voltage(bank, es_n0_db), seed).reshape(frames.shape)


def test_theory_is_the_published_figure():
    assert orthogonal_es_n0_db(2, 1e-5) == pytest.approx(13.35, abs=0.01)  # non-coherent binary FSK


def test_error_rate_is_within_half_a_decibel_of_theory(default_bank):
    es_n0_db = orthogonal_es_n0_db(4, 1e-2) + 0.5
    sent = random_symbols(default_bank, 15_000)
    found, _ = SymbolDetector(default_bank).process(noisy_frames(default_bank, sent, es_n0_db))
    assert 0.003 < np.mean(found != sent) < 0.01


@pytest.mark.parametrize("num_symbols", [2, 5, 16])
def test_no_delay_spread_is_the_plain_matched_filter(num_symbols):
    bank = quick_bank(num_symbols)
    frames = noisy_frames(bank, random_symbols(bank, 300), 5)
    outputs = [[abs(np.vdot(waveform, frame[:90])) for waveform in bank.waveforms] for frame in frames]
    found, soft = SymbolDetector(bank, delay_spread_chips=0).process(frames)
    assert found.tolist() == np.argmax(outputs, axis=1).tolist() == hard_symbols(soft).tolist()


@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
@pytest.mark.parametrize("name", ["linear", "circular", "shaped"])
def test_the_papers_rule_reads_the_banks_filters_at_their_peak(name):
    bank = quick_bank().with_filter(name)
    frames = noisy_frames(bank, random_symbols(bank, 100), 15)
    outputs = [[np.convolve(np.tile(f, 2), h)[bank.pri + bank.delay] for h in bank.filters] for f in frames]
    found, _ = SymbolDetector(bank, "bank").process(frames)
    assert found.tolist() == np.abs(outputs).argmax(axis=1).tolist()


def test_combining_echoes_gains_their_energy(default_bank):
    taps = np.zeros(16, complex)
    taps[[0, 7, 15]] = 1, 0.9j, -0.7
    sent = random_symbols(default_bank, 3000)
    frames = noisy_frames(default_bank, sent, 8, taps)
    combined, plain = (SymbolDetector(default_bank, "matched", chips).process(frames)[0] for chips in (8, 0))
    assert np.mean(plain != sent) > 0.04
    assert np.mean(combined != sent) < 0.008  # theory at 8 + 3.6 dB is 0.001


def test_soft_bits_are_log_likelihood_ratios(default_bank):
    sent = random_symbols(default_bank, 10_000)
    _, soft = SymbolDetector(default_bank).process(noisy_frames(default_bank, sent, 8))
    wrong = (soft > 0) != np.stack([sent >> 1, sent & 1], axis=1)
    for low, high in ((0, 1), (1, 3), (3, 6)):
        chosen = (low < np.abs(soft)) & (np.abs(soft) < high)
        predicted = np.mean(1 / (1 + np.exp(np.abs(soft[chosen]))))
        assert predicted / 2 < wrong[chosen].mean() < 2.5 * predicted


def test_splits_and_nan_change_nothing_else():
    bank = quick_bank()
    frames = noisy_frames(bank, random_symbols(bank, 700), 12, [1, 0, 0, 0, 0.5])
    frames[100, 20] = np.nan
    frames[200] = 0
    whole, detector = SymbolDetector(bank).process(frames), SymbolDetector(bank)
    pieces = [detector.process(piece)[1] for piece in np.split(frames, [0, 1, 17, 40, 41, 333])]
    assert np.isfinite(whole[1]).all()
    assert np.concatenate(pieces) == pytest.approx(whole[1], abs=0.01)


@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
def test_a_bank_that_carries_no_data_is_refused():
    with pytest.raises(dfrc.InputError, match="one waveform"):
        SymbolDetector(quick_bank(1))
    with pytest.raises(dfrc.InputError, match="shape"):
        SymbolDetector(quick_bank()).process(np.zeros((2, 100)))


def test_echoes_that_have_gone_are_forgotten(default_bank):
    """After a long time on one channel, the errors on a new one fall to what its energy allows."""
    old, new = np.zeros((2, 16), complex)
    old[[0, 7]], new[[0, 15]] = (1, 0.9j), (1, -0.9)
    sent, used = random_symbols(default_bank, 4000), SymbolDetector(default_bank)
    used.process(noisy_frames(default_bank, sent[:2000], 20, old))
    frames = noisy_frames(default_bank, sent, 8, new, seed=1)
    errors = np.sum((used.process(frames)[0] != sent)[3000:])
    assert errors <= most_events(1000 * orthogonal_ser(4, 8 + 10 * np.log10(1.81) - 1))  # within 1 dB
