import copy
import dataclasses
import itertools

import numpy as np
import paper_formulas as literal
import pytest
from gnuradio.dfrc import Bank, InputError, design
from gnuradio.dfrc.dsp.banks.merit import ambiguity, resolution_bins

FIELDS = {
    "waveforms": [[1, 1], [1, -1]],
    "filters": [[1, 1], [-1, 1]],
    "circular": False,
    "delay": 1,
    "pri": 8,
}


def test_a_bank_cannot_be_changed():
    waveforms = np.array(FIELDS["waveforms"], complex)
    bank = Bank(**FIELDS | {"waveforms": waveforms})
    waveforms[0, 0] = 5
    assert bank.waveforms[0, 0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        bank.pri = 3
    for array in (bank.waveforms, bank.filters, bank.responses, copy.deepcopy(bank).waveforms):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"filters": [[1, 1]]}, "one filter a waveform"),
        ({"filters": [[1, 1], [np.inf, 1]]}, "infinity"),
        ({"circular": True}, "one PRI long"),
        ({"circular": "no"}, "true or false"),
        ({"delay": 3}, "delay must be at most 2"),
        ({"pri": 1}, "shorter than the pulse"),
        ({"filter_name": "\x1b[2J"}, "printable"),
        ({"samples_per_chip": 3}, "samples_per_chip"),
    ],
)
def test_inconsistent_fields_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Bank(**FIELDS | change)


@pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")
@pytest.mark.parametrize(("name", "loading"), [("matched", 0), ("jls", 0), ("circular", 0.1)])
def test_figures_of_merit_follow_their_definitions(name, loading):
    designed = design(chips=10, alphabet="random", filter=name, loading=loading)
    bank = dataclasses.replace(designed, filters=designed.filters * 7j)
    outputs = literal.direct_responses(bank)
    peak = np.abs(outputs.mean(axis=0)).max() ** 2
    sidelobes = np.abs(np.delete(outputs, bank.delay + np.arange(-2, 3), axis=1)) ** 2 / peak
    energy, gain = (np.mean(np.sum(np.abs(a) ** 2, axis=1)) for a in (bank.waveforms, bank.filters))
    pairs = [
        np.abs(np.correlate(*pair, "full")) / energy for pair in itertools.combinations(bank.waveforms, 2)
    ]

    merit = bank.merit
    assert merit.peak_sidelobe_db == pytest.approx(10 * np.log10(sidelobes.max()))
    assert merit.integrated_sidelobe_db == pytest.approx(10 * np.log10(sidelobes.sum() / 4))
    assert max(merit.rsm_db, -200) == pytest.approx(max(literal.rsm_db(outputs), -200))
    assert merit.snr_loss_db == pytest.approx(10 * np.log10(energy * gain / peak), abs=1e-9)
    assert merit.cross_correlation_db == pytest.approx(20 * np.log10(np.max(pairs)))
    assert merit.zero_lag_correlation_db == pytest.approx(20 * np.log10(np.max(pairs, axis=0)[29]))


def test_resolution_is_the_half_power_width():
    assert resolution_bins(np.eye(101)[[7]], 7) == pytest.approx(0.886, abs=0.002)  # of a sinc
    gaussian = np.exp(-((np.arange(101.0) - 40) ** 2) / (2 * 5**2))
    assert resolution_bins(gaussian[None], 40) == pytest.approx(10 * np.sqrt(np.log(2)), abs=0.002)


def test_with_filter_keeps_the_signal(default_bank):
    matched = default_bank.with_filter("matched")
    assert matched.same_signal(default_bank)
    assert (matched.circular, matched.delay, matched.max_range_bin) == (False, 89, 450)
    energy = np.sum(np.abs(matched.waveforms[0]) ** 2)
    np.testing.assert_allclose(matched.filters, default_bank.waveforms[:, ::-1].conj() / energy, atol=1e-15)
    np.testing.assert_array_equal(matched.with_filter("shaped").filters, default_bank.filters)


def test_the_ambiguity_of_a_rising_chirp_peaks_early_for_an_approaching_target():
    """Range-Doppler coupling: the peak moves by −Doppler / sweep rate."""
    sweep, lags = 1 / 256, np.array([-5, 0, 3])
    chirp = np.exp(1j * np.pi * sweep * np.arange(128) ** 2)
    rows = ambiguity(chirp, chirp[::-1].conj(), False, -sweep * lags)
    assert [np.abs(row).argmax() - 127 for row in rows] == lags.tolist()
