import hashlib
import itertools

import numpy as np
import paper_formulas as literal
import pytest
from gnuradio.dfrc import DfrcWarning, InputError, design
from gnuradio.dfrc.dsp.banks import chip_search
from gnuradio.dfrc.dsp.banks.filter_plan import FILTERS
from gnuradio.dfrc.dsp.banks.waveforms import modulate

quiet = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("modulation", "symbols", "chips", "pri", "loss_db", "correlation_db"),
    [
        ("dpsk", 4, 30, 540, 1.2, -8),
        ("msk", 4, 30, 540, 1.5, -8),
        ("dpsk", 16, 64, 1024, 1.6, -8),
        ("dpsk", 256, 128, 2048, 2.3, -6),
    ],
)
def test_the_default_design_meets_its_goals(modulation, symbols, chips, pri, loss_db, correlation_db):
    bank = design(modulation, symbols, chips, pri=pri, seed=1000 + symbols)
    outputs = literal.direct_responses(bank)
    assert literal.rsm_db(outputs) < -200
    assert np.abs(np.delete(outputs, bank.delay + np.arange(-4, 5), axis=1)).max() < 1e-5
    assert bank.merit.snr_loss_db < loss_db
    assert bank.merit.cross_correlation_db < correlation_db


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("modulation", "oversampling", "pri", "mainlobe"),
    [("dpsk", 1, 31, 2), ("msk", 2, 30, 4), ("dpsk", 4, 10007, 7), ("msk", 8, None, 14)],
)
def test_other_oversamplings_and_pris_give_sound_banks(modulation, oversampling, pri, mainlobe):
    bank = design(modulation, 2, 15, oversampling, pri)
    assert bank.mainlobe == mainlobe
    assert max(bank.merit.rsm_db, bank.merit.peak_sidelobe_db) < -200
    assert bank.merit.snr_loss_db < 1.6


def test_a_seed_gives_the_same_chips_on_every_machine_and_in_every_release(default_bank):
    """Two radios that design their own banks must agree, so a change here breaks users' links."""
    banks = [default_bank, design(alphabet="random", filter="matched"), design("msk", chips=10, seed=3)]
    digits = b"".join(np.rint(7.3 * bank.waveforms.view(float)).astype(np.int8).tobytes() for bank in banks)
    assert hashlib.sha256(digits).hexdigest()[:16] == "18a64d273b293db0"


def test_the_search_does_not_depend_on_round_off_or_batching(monkeypatch):
    expected = design(chips=9, seed=5).waveforms
    fft, random = chip_search.scipy.fft.fft, np.random.default_rng(0)

    def rough_fft(*args, **options):
        spectra = fft(*args, **options)
        return spectra * (1 + 1e-14 * random.standard_normal(spectra.shape))

    monkeypatch.setattr(chip_search.scipy.fft, "fft", rough_fft)
    monkeypatch.setattr(chip_search, "_BATCH_VALUES", 5000)
    np.testing.assert_array_equal(design(chips=9, seed=5).waveforms, expected)


@quiet
@pytest.mark.parametrize("modulation", ["dpsk", "msk"])
def test_the_search_finds_one_of_the_best_of_all_short_codes(modulation):
    codes = itertools.product([1, -1], repeat=9)
    banks = [design(waveforms=modulate(code, modulation, 3), samples_per_chip=3) for code in codes]
    losses = [bank.merit.snr_loss_db for bank in banks if bank.merit.peak_sidelobe_db < -200]
    assert design(modulation, 1, 9).merit.snr_loss_db <= np.percentile(losses, 5)


@quiet
def test_the_alphabet_follows_the_seed_but_not_the_filter():
    first = design(chips=8, seed=1)
    np.testing.assert_array_equal(design(chips=8, seed=1, filter="ls").waveforms, first.waveforms)
    banks = [design(alphabet="random", seed=seed) for seed in (1, 2)]
    assert not banks[0].same_signal(banks[1])


@quiet
@pytest.mark.parametrize("alphabet", ["random", "optimized"])
@pytest.mark.parametrize(
    ("modulation", "oversampling", "chips"), [("dpsk", 3, 4), ("dpsk", 1, 5), ("msk", 3, 3), ("msk", 1, 4)]
)
def test_the_fewest_chips_that_give_eight_waveforms(modulation, oversampling, chips, alphabet):
    options = {"samples_per_chip": oversampling, "alphabet": alphabet, "filter": "matched"}
    assert design(modulation, 8, chips, **options).num_symbols == 8
    with pytest.raises(InputError, match=f"too few chips.* at least {chips}"):
        design(modulation, 8, chips - 1, **options)


@quiet
def test_any_small_design_is_sound_or_refused():
    random, made = np.random.default_rng(7), 0
    for seed in range(150):
        symbols, chips, oversampling = random.integers(1, [6, 7, 5])
        choices = (["dpsk", "msk"], ["random", "optimized"], list(FILTERS))
        modulation, alphabet, name = (str(random.choice(options)) for options in choices)
        pri = chips * oversampling + random.integers(20)
        try:
            bank = design(modulation, symbols, chips, oversampling, pri, alphabet, name, seed)
        except InputError:
            continue
        made += 1
        outputs = literal.direct_responses(bank)
        assert outputs[:, bank.delay].mean() == pytest.approx(1)
        assert np.abs(outputs.mean(axis=0)).max() < 1 + 1e-6
        assert name in ("matched", "ls", "jls") or literal.rsm_db(outputs) < -200
    assert made > 90


def test_progress_rises_to_one():
    fractions = []
    design(chips=10, progress=fractions.append)
    assert len(fractions) > 2
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_whole_floats_are_accepted():
    assert design(symbols=2.0, chips=1e1, pri=2e2, filter="matched").pri == 200


@quiet
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "circular"}, "large SNR loss"),
        ({"filter": "matched", "taps": 100}, "taps has no effect on the matched filter"),
        ({"filter": "matched", "symbols": 64, "chips": 10}, "data link will confuse"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(DfrcWarning, match=message):
        design(alphabet="random", **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pri": 89}, "PRI of 89 samples is shorter than the pulse of 90"),
        ({"symbols": 257}, "symbols must be at most 256"),
        ({"symbols": 2.5}, "whole number"),
        ({"chips": 0}, "chips must be at least 1"),
        ({"seed": -1}, "seed"),
        ({"modulation": "qam"}, "dpsk, msk"),
        ({"alphabet": "best"}, "optimized, random"),
        ({"filter": "wiener"}, "filter must be one of"),
        ({"mainlobe": 271}, "mainlobe must be at most 270"),
        ({"loading": -1}, "loading"),
        ({"pri": 10**9}, "too large for memory"),
        ({"chips": 10**12}, "too large for memory"),
        ({"chips": 20000}, "too large to search"),
        ({"symbols": 256, "filter": "linear"}, "too large for memory"),
        ({"filter": "ls", "taps": 10**8}, "too large for memory"),
        ({"filter": "jls", "iterations": 10**7}, "fewer iterations"),
    ],
)
def test_bad_designs_are_refused_before_any_work(options, cause):
    with pytest.raises(InputError, match=cause):
        design(**options, progress=lambda _: pytest.fail("the design started"))
