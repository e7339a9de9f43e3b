import numpy as np
import pytest
from gnuradio.dfrc.dsp.banks.waveforms import as_waveforms, estimate_samples_per_chip, modulate
from gnuradio.dfrc.dsp.checks import InputError

CHIPS = np.random.default_rng(1).choice([-1, 1], 40)


def chip_at(t):
    return CHIPS[int(t)] if 0 <= t < len(CHIPS) else 0


@pytest.mark.parametrize("oversampling", [1, 2, 3, 4, 8])
def test_dpsk_follows_its_equation(oversampling):
    times = np.arange(len(CHIPS) * oversampling) / oversampling
    expected = [
        chip_at(t - 0.5) * abs(np.cos(np.pi * t)) + 1j * chip_at(t) * abs(np.sin(np.pi * t)) for t in times
    ]
    np.testing.assert_allclose(modulate(CHIPS, "dpsk", oversampling), expected, atol=1e-12)


@pytest.mark.parametrize("oversampling", [1, 2, 3, 4, 8])
def test_msk_turns_a_quarter_cycle_a_chip(oversampling):
    steps = np.repeat(CHIPS, oversampling) * np.pi / 2 / oversampling
    expected = np.exp(-1j * np.concatenate([[0], np.cumsum(steps)[:-1]]))
    np.testing.assert_allclose(modulate(CHIPS, "msk", oversampling), expected, atol=1e-12)


@pytest.mark.parametrize("oversampling", [1, 2, 5])
def test_the_chip_of_a_binary_code_is_found(oversampling):
    barker = np.repeat([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], oversampling)
    assert estimate_samples_per_chip(as_waveforms(barker)) == oversampling


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([[1, 2, 3], [3, 1, 2], [1, 2, 3]], "0 and 2 are duplicates"),
        ([[1, 2, 3], [-2j, -4j, -6j]], "0 and 1 are duplicates"),
        ([[1, 2], [0, 0]], "row 1 .* all zeros"),
        ([[1, np.nan]], "NaN"),
        ([[1e30, 1]], "peaks at"),
        ([["a", "b"]], "numbers"),
        (np.ones((2, 2, 2)), "2-D"),
        ([], "2-D"),
        ([[1, 2], [1]], "same length"),
        (np.ones((300, 4)), "at most 256.*must be a row"),
    ],
)
def test_bad_waveforms_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        as_waveforms(values)
