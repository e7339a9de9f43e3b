import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp.symbol_fit import find_shift


def echoes(rng, bank, symbols, level):
    frames = literal.noise(rng, (len(symbols), bank.pri))
    frames[:, 100:190] += level * bank.waveforms[symbols] * np.exp(2j * np.arange(len(symbols)))[:, None]
    return frames


@pytest.mark.parametrize("level", [0.3, 3, 100])
@pytest.mark.parametrize("seed", range(4))
def test_the_echoes_show_a_shift_and_another_runs_list(default_bank, level, seed):
    rng = np.random.default_rng(seed)
    sent, other = rng.integers(4, size=(2, 110))
    frames = echoes(rng, default_bank, sent[3:103], level)
    assert [find_shift(default_bank, frames, sent[start:]) for start in (3, 2, 0, 5)] == [0, 1, 3, -2]
    assert find_shift(default_bank, frames, other) == (None if level > 1 else 0)  # a weak echo is lost


@pytest.mark.parametrize(("level", "sent"), [(0, None), (10, [2] * 100), (10, [0, 1, 2, 3] * 25)])
def test_noise_and_lists_that_repeat_raise_no_alarm(default_bank, level, sent):
    rng = np.random.default_rng(0)
    sent = rng.integers(4, size=100) if sent is None else np.array(sent)
    assert find_shift(default_bank, echoes(rng, default_bank, sent, level), sent) == 0
