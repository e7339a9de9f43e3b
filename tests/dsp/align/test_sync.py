"""The frame synchroniser alone. A new search mends most of its mistakes, so these count the searches."""

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.dsp.align import clock
from gnuradio.dfrc.dsp.align.probe import Timing
from gnuradio.dfrc.dsp.align.states import Finished, Fixed, Grid, Locked, Searching
from raw_streams import raw_stream

CPI = 50 * 540

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cut(bank, stream, symbols=None, **options):
    """(the CPIs, the state after each, how many searches were announced)"""
    statuses, cpis, states = [], [], []
    options |= {"with_symbols": symbols is not None, "on_status": statuses.append, "threads": 0}
    receiver = Receiver(bank, align="leakage", **options)
    assert isinstance(receiver.sync.state, Searching)
    receiver.inputs.add_samples(stream)
    receiver.inputs.add_symbols([] if symbols is None else symbols)
    receiver.inputs.samples_ended = receiver.inputs.symbols_ended = True
    while cpi := receiver.sync.next_cpi():
        cpis.append(cpi)
        states.append(receiver.sync.state)
    assert isinstance(receiver.sync.state, Finished)
    return cpis, states, len(statuses)


def test_a_slip_takes_one_search_keeps_the_fraction_and_counts_as_a_new_alignment(default_bank, rng):
    symbols = rng.integers(4, size=200)
    stream = np.delete(raw_stream(rng, default_bank, symbols, 700.3, tail=20), np.s_[40_000:40_009])
    cpis, states, searches = cut(default_bank, stream, symbols)
    assert (searches, [cpi.fault for cpi in cpis]) == (1, ["", "slip", "", ""])
    assert [cpi.leakage and cpi.leakage.alignment_count for cpi in cpis] == [1, None, 2, 2]
    assert {type(state) for state in states} == {Locked}
    assert [state.grid for state in states] == [
        states[0].grid._replace(origin=n) for n in (700, 691, 691, 691)
    ]


def test_a_small_move_takes_no_search_and_the_next_cpi_is_a_new_alignment(default_bank, rng):
    symbols = rng.integers(4, size=201)
    early, late = (raw_stream(rng, default_bank, symbols, delay, targets=[]) for delay in (300.1, 300.25))
    cpis, states, searches = cut(default_bank, np.append(early[: CPI + 500], late[CPI + 500 :]), symbols)
    assert (searches, [cpi.leakage.alignment_count for cpi in cpis]) == (0, [1, 1, 2, 2])
    assert [state.grid.delay for state in states] == pytest.approx([300.1, 300.25, 300.25, 300.25], abs=0.02)


@pytest.mark.parametrize(("factor", "searches"), [(0.3, 1), (0.7, 0), (1.5, 0), (3, 1)])
def test_a_deep_fade_between_cpis_is_searched_for_again(default_bank, rng, factor, searches):
    symbols = rng.integers(4, size=151)
    stream = raw_stream(rng, default_bank, symbols, 100, targets=[])
    stream[100 + CPI :] *= np.float32(factor)
    stream[100 + CPI + 300] = np.nan  # so that no CPI is checked across the change
    cpis, states, announced = cut(default_bank, stream, symbols)
    assert ([bool(cpi.fault) for cpi in cpis], announced) == ([False, True, False], searches)
    assert (states[-1].cause == "the gain stepped") == bool(searches)
    assert cpis[-1].sync_status["leakage_db"] == pytest.approx(40 + 20 * np.log10(factor), abs=0.1)


@pytest.mark.parametrize("ppm", [-40, 40])
def test_another_clock_is_followed_with_no_new_search(default_bank, rng, ppm):
    symbols, rate_offset = rng.integers(4, size=301), ppm * 1e-6
    lateness = 200 + 540 * rate_offset * np.arange(301)[:, None]
    spectra = np.fft.fft(literal.pulse_train(default_bank, symbols))
    frames = 100 * np.fft.ifft(spectra * np.exp(-2j * np.pi * np.fft.fftfreq(540) * lateness))
    stream = (frames + literal.noise(rng, frames.shape)).ravel()
    cpis, _, searches = cut(default_bank, stream, separate_clocks=True)
    assert (searches, [cpi.fault for cpi in cpis]) == (0, [""] * 6)
    delays = [cpi.sync_status["delay_samples"] for cpi in cpis]
    assert delays == pytest.approx(200 + rate_offset * CPI * np.arange(6), abs=0.05)


def test_a_delay_that_no_leakage_confirms_is_fixed_and_its_dc_removed(default_bank, rng):
    symbols = rng.integers(4, size=100)
    stream = raw_stream(rng, default_bank, symbols, 50, None, []) + np.complex64(9j)
    cpis, states, _ = cut(default_bank, stream, symbols, delay=50)
    assert ([type(state) for state in states], [cpi.leakage for cpi in cpis]) == ([Fixed] * 2, [None] * 2)
    np.testing.assert_allclose(cpis[1].frames[0].ravel(), stream[50 + CPI :] - 9j, atol=0.05)


def test_a_sure_timing_moves_the_grid_to_where_the_cpi_starts():
    """The error is that in the middle of the CPI, so its start was half of the drift less late."""
    grid, _ = clock.correct(
        Grid(100, 0.1, 2e-5), clock.first_covariance(CPI), Timing(0.2, 0.1, 0), CPI, False
    )
    assert (grid.delay, grid.rate_offset) == pytest.approx((100.25, 2e-5 + 0.1 / CPI), rel=1e-4)
