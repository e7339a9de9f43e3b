import io

import numpy as np
import pytest
from gnuradio import dfrc
from hypothesis import assume, given
from hypothesis import strategies as st
from property_tools import examples, seeds

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")


def assert_coherent(bank):
    """Every waveform gives the same response, which peaks at 1, by a convolution done here."""
    responses = np.array([np.convolve(x, h) for x, h in zip(bank.waveforms, bank.filters, strict=True)])
    if bank.circular:
        responses = np.pad(responses, ((0, 0), (0, -responses.shape[1] % bank.pri)))
        responses = responses.reshape(bank.num_symbols, -1, bank.pri).sum(axis=1)
    np.testing.assert_allclose(responses - responses[0], 0, atol=1e-6)
    np.testing.assert_allclose([responses[0, bank.delay], np.abs(responses).max()], 1, atol=1e-6)


@examples(40)
@given(
    st.sampled_from(["dpsk", "msk"]),
    st.integers(1, 16),
    st.integers(6, 24),
    st.integers(1, 4),
    st.integers(0, 200),
    st.sampled_from(["shaped", "circular"]),
    seeds,
)
def test_any_generated_alphabet_gives_a_coherent_bank(
    modulation, symbols, chips, oversampling, rest, name, seed
):
    pri = chips * oversampling + 8 + rest
    assert_coherent(dfrc.design(modulation, symbols, chips, oversampling, pri, "random", name, seed))


@st.composite
def own_waveforms(draw):
    """Noise, or codes of ±1 and ±j, which often have spectral nulls. Each row has its own level."""
    shape, rng = (draw(st.integers(1, 4)), draw(st.integers(8, 24))), np.random.default_rng(draw(seeds))
    phases = draw(st.sampled_from([None, 2, 4]))
    rows = (
        np.exp(2j * np.pi * rng.integers(phases, size=shape) / phases)
        if phases
        else rng.normal(size=(*shape, 2)) @ [1, 1j]
    )
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    assume(np.triu(np.abs(unit @ unit.conj().T), 1).max() < 0.99)
    return rows * 10.0 ** draw(st.integers(-6, 6)) * rng.uniform(0.3, 3, (len(rows), 1))


@examples(40)
@given(own_waveforms(), st.sampled_from(["shaped", "circular", "linear"]), st.sampled_from([0, 0.01]))
def test_any_waveforms_of_ones_own_give_a_coherent_bank_that_can_be_stored(waveforms, name, loading):
    bank, file = dfrc.design(waveforms=waveforms, filter=name, loading=loading), io.BytesIO()
    assert_coherent(bank)
    dfrc.save_bank(bank, file)
    np.testing.assert_array_equal(dfrc.load_bank(file).filters, bank.filters)
