import numpy as np
import paper_formulas as literal
import pytest
import scipy.linalg
from gnuradio.dfrc import DfrcWarning, InputError, design

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")

BARKER_13 = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]


def assert_same_filters(bank, matrices, expected):
    np.testing.assert_allclose(bank.filters, literal.peak_of_one(matrices, expected), atol=1e-8)


@pytest.mark.parametrize("loading", [0, 0.05])
@pytest.mark.parametrize(("count", "length", "taps"), [(2, 5, 13), (3, 4, 16), (4, 3, 15)])
def test_both_closed_forms_equal_the_papers_formulas(count, length, taps, loading):
    waveforms = literal.gaussian_waveforms(count, length)
    ridge = loading * np.sum(np.abs(waveforms) ** 2) / count

    matrices = literal.convolution_matrices(waveforms, taps)
    bank = design(waveforms=waveforms, filter="linear", taps=taps, loading=loading)
    assert_same_filters(bank, matrices, literal.closed_form(matrices, ridge))

    matrices = literal.circulant_matrices(waveforms, taps)
    bank = design(waveforms=waveforms, filter="circular", pri=taps, loading=loading)
    assert_same_filters(bank, matrices, literal.closed_form(matrices, ridge))


def test_linear_is_optimal_when_the_waveforms_share_a_factor():
    """DPSK starts with a zero, which makes the paper's D singular."""
    bank = design(symbols=3, chips=4, alphabet="random", filter="linear", taps=40)
    matrices = literal.convolution_matrices(bank.waveforms, 40)
    stacked = scipy.linalg.block_diag(*matrices)
    coherent = scipy.linalg.null_space(stacked[:-51] - stacked[51:], rcond=1e-13)
    weights = np.linalg.lstsq(stacked @ coherent, np.tile(np.arange(51) == 25, 3), rcond=None)[0]
    assert_same_filters(bank, matrices, (coherent @ weights).reshape(3, 40))


@pytest.mark.parametrize("name", ["linear", "circular", "shaped"])
@pytest.mark.parametrize("symbols", [2, 4, 8])
@pytest.mark.parametrize("modulation", ["dpsk", "msk"])
def test_coherent_filters_have_no_rsm(modulation, symbols, name):
    bank = design(modulation, symbols, alphabet="random", filter=name, seed=symbols)
    outputs = literal.direct_responses(bank)
    assert literal.rsm_db(outputs) < -250
    np.testing.assert_allclose(outputs[:, bank.delay], 1, atol=1e-9)
    assert np.abs(outputs).max() < 1 + 1e-9


def test_linear_works_for_sixteen_waveforms():
    bank = design(symbols=16, chips=12, alphabet="random", filter="linear")
    assert literal.rsm_db(literal.direct_responses(bank)) < -250
    assert bank.merit.peak_sidelobe_db < -6


def test_too_few_taps_says_how_many_are_needed():
    with pytest.raises(InputError, match="at least 268"):
        design(filter="linear", taps=267)
    assert design(alphabet="random", filter="linear", taps=268).merit.rsm_db < -200


def test_barker_13_least_squares_has_the_published_figures():
    merit = design(waveforms=BARKER_13, filter="ls", taps=39).merit
    assert merit.peak_sidelobe_db == pytest.approx(-38.47, abs=0.005)
    assert merit.integrated_sidelobe_db == pytest.approx(-30.03, abs=0.005)
    assert merit.snr_loss_db == pytest.approx(0.204, abs=0.0005)


def test_barker_13_without_sidelobes_keeps_95_percent_of_the_snr():
    """Lehtinen, Damtie and Nygrén, Annales Geophysicae 22 (2004)."""
    merit = design(waveforms=BARKER_13, filter="circular", pri=1024).merit
    assert 10 ** (-merit.snr_loss_db / 10) == pytest.approx(0.952, abs=0.0005)
    assert merit.peak_sidelobe_db < -280


def test_barker_13_matched_has_sidelobes_of_one_thirteenth():
    merit = design(waveforms=BARKER_13, filter="matched").merit
    assert merit.peak_sidelobe_db == pytest.approx(20 * np.log10(1 / 13))
    assert merit.snr_loss_db == 0


@pytest.mark.parametrize("loading", [0, 0.1])
@pytest.mark.parametrize("iterations", [0, 3])
def test_jls_refits_to_the_mean_response(iterations, loading):
    waveforms = literal.gaussian_waveforms(3, 8)
    matrices = literal.convolution_matrices(waveforms, 21)
    ridge = loading * np.sum(np.abs(waveforms) ** 2) / 3 * np.eye(21)
    goal = np.arange(28) == 14
    for _ in range(iterations + 1):
        filters = [np.linalg.solve(m.conj().T @ m + ridge, m.conj().T @ goal) for m in matrices]
        goal = np.mean([m @ h for m, h in zip(matrices, filters, strict=True)], axis=0)
    options = {"filter": "jls", "iterations": iterations} if iterations else {"filter": "ls"}
    assert_same_filters(design(waveforms=waveforms, taps=21, loading=loading, **options), matrices, filters)


def test_jls_approaches_linear():
    linear = design(waveforms=literal.gaussian_waveforms(3, 4), filter="linear", taps=17)
    banks = [linear.with_filter("jls", taps=17, iterations=n) for n in (1, 10, 100, 2000)]
    gaps = [np.linalg.norm(bank.filters - linear.filters) / np.linalg.norm(linear.filters) for bank in banks]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 0.1
    assert gaps[-1] < 1e-3


def test_shaped_has_the_least_noise_of_all_filters_with_its_main_lobe():
    """The reference is the minimum-norm solution of the constraints, written out in the time domain."""
    waveforms, pri, mainlobe = literal.gaussian_waveforms(3, 6), 20, 3
    matrices = literal.circulant_matrices(waveforms, pri)
    stacked = scipy.linalg.block_diag(*matrices)
    lags = np.arange(pri) - pri // 2
    fixed = (lags == 0) | (np.abs(lags) >= mainlobe)
    constraints = np.vstack([stacked[:pri][fixed], stacked[:-pri] - stacked[pri:]])
    expected = np.linalg.pinv(constraints) @ np.concatenate([lags[fixed] == 0, np.zeros(2 * pri)])
    bank = design(waveforms=waveforms, pri=pri, mainlobe=mainlobe)
    np.testing.assert_allclose(bank.filters.ravel(), expected, atol=1e-10)


def test_a_wider_main_lobe_loses_less(default_bank):
    losses = [default_bank.with_filter("shaped", mainlobe=w).merit.snr_loss_db for w in (1, 2, 3, 5, 9)]
    assert losses == sorted(losses, reverse=True)
    assert losses[0] == pytest.approx(default_bank.with_filter("circular").merit.snr_loss_db)


@pytest.mark.parametrize("name", ["linear", "circular", "shaped"])
def test_loading_lowers_the_loss_and_keeps_the_coherence(name):
    plain = design(chips=12, alphabet="random", filter=name)
    loaded = plain.with_filter(name, loading=0.1)
    assert loaded.merit.snr_loss_db < plain.merit.snr_loss_db - 0.5
    assert literal.rsm_db(literal.direct_responses(loaded)) < -250


@pytest.mark.parametrize("name", ["circular", "shaped"])
def test_a_spectral_null_is_left_out_of_every_filter(name):
    waveforms = literal.gaussian_waveforms(3, 8)
    waveforms[1] -= waveforms[1].mean()
    with pytest.warns(DfrcWarning, match="waveform 1 has a spectral null.* 1 of 48"):
        bank = design(waveforms=waveforms, filter=name)
    np.testing.assert_allclose(bank.filters.sum(axis=1), 0, atol=1e-12)
    assert literal.rsm_db(literal.direct_responses(bank)) < -250


def test_waveforms_in_separate_bands_are_refused():
    with pytest.raises(InputError, match="share no frequency"):
        design(waveforms=[[1, 1, 1, 1], [1, -1, 1, -1]], pri=4)


def test_a_pulse_too_smooth_to_invert_needs_loading():
    pulse = np.exp(-(np.linspace(-7, 7, 61) ** 2))
    with pytest.raises(InputError, match="loading"):
        design(waveforms=pulse, filter="ls")
    assert design(waveforms=pulse, filter="ls", loading=1e-3).delay == 152
