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


def shifts(bank, targets, starts, period=120):
    """What is found of lists that have ``starts`` symbols too many at their start, and some to spare."""
    rng = np.random.default_rng(0)
    sent = np.resize(rng.integers(4, size=period), 120)
    frames = (literal.echoes(bank, sent, targets) + literal.noise(rng, (120, bank.pri)))[6:106]
    return [find_shift(bank, frames, sent[6 - start :]) for start in starts]


@pytest.mark.parametrize("level", [0.1, 0.3, 3, 1000])
@pytest.mark.parametrize("delay", [-40, -3, -0.4, 0, 450, 480, 495, 517, 530.5, 536])
def test_a_right_list_fits_an_echo_that_straddles_two_frames(default_bank, delay, level):
    assert shifts(default_bank, [(delay, -0.27, level)], [0]) == [0]


@pytest.mark.parametrize("level", [0.3, 1000])
@pytest.mark.parametrize("delay", [-0.4, 0, 450, 480])
def test_a_shift_shows_at_either_end_of_the_frame(default_bank, delay, level):
    assert shifts(default_bank, [(delay, -0.27, level)], [1, -1]) == [1, -1]


@pytest.mark.parametrize("level", [0.3, 1000])
@pytest.mark.parametrize(("delay", "pris"), [(540, 1), (640, 1), (1057, 1), (1200, 2)])
def test_an_echo_from_beyond_the_pri_never_looks_like_extra_lines(default_bank, delay, pris, level):
    far = [(delay, 0.1, level)]
    assert shifts(default_bank, far, [0]) == [-pris]
    assert shifts(default_bank, [*far, (100, -0.2, 0.7 * level)], [0]) == [0]
    for period in range(2, 9):
        assert (shifts(default_bank, far, [0], period)[0] or 0) <= 0
