import numpy as np
import pytest
from gnuradio.dfrc import DfrcWarning, InputError, cached_design, design
from gnuradio.dfrc.io import design_cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "gr-dfrc" / "banks"


def searches(*args, **options):
    """Whether the call runs the search."""
    fractions = []
    cached_design(*args, **options, progress=fractions.append)
    return bool(fractions)


def test_a_design_is_made_once_however_it_is_spelt():
    assert searches(chips=8)
    assert not searches("dpsk", np.int64(4), 8.0, seed=0)
    assert searches(chips=8, seed=1)
    np.testing.assert_array_equal(cached_design(chips=8).filters, design(chips=8).filters)


def test_own_waveforms_are_known_by_every_sample():
    waveform = np.ones(2000)
    cached_design(waveforms=waveform, filter="matched")
    waveform[1000] = -1
    assert cached_design(waveforms=waveform, filter="matched").waveforms[0, 1000] == -1


def test_warnings_are_repeated():
    for _ in range(2):
        with pytest.warns(DfrcWarning, match="large SNR loss"):
            cached_design(alphabet="random", filter="circular")


@pytest.mark.parametrize("kept", [0, 500, -30])
def test_a_damaged_entry_is_replaced(folder, kept):
    cached_design(chips=8)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:kept])
    assert searches(chips=8)
    assert not searches(chips=8)


def test_a_cache_that_cannot_be_written_only_warns(folder):
    folder.parent.write_text("in the way")
    with pytest.warns(DfrcWarning, match="cannot write to the cache"):
        assert cached_design(chips=8).pulse_length == 24


def test_the_designs_used_longest_ago_make_room(folder, monkeypatch):
    cached_design(chips=8, seed=0)
    (oldest,) = folder.iterdir()
    monkeypatch.setattr(design_cache, "MAX_CACHE_BYTES", 2.5 * oldest.stat().st_size)
    for seed in (1, 0, 2):
        cached_design(chips=8, seed=seed)
    assert len(list(folder.iterdir())) == 2
    assert not searches(chips=8, seed=0)


@pytest.mark.parametrize("chips", [float("nan"), float("inf"), "8", None, True])
def test_bad_arguments_get_the_designs_own_error(chips):
    with pytest.raises(InputError, match="chips"):
        cached_design(chips=chips)
