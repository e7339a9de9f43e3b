import literal
import numpy as np
import pytest
from chance import most_events, most_failures
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from gnuradio.dfrc.dsp.align.received_stream import ReceivedStream
from raw_streams import TARGETS, Aligned, amplitude, raw_stream
from scipy.signal import firwin

PRI, CPI = 540, 50 * 540
either_way = pytest.mark.parametrize("listed", [True, False], ids=["listed", "decoded"])


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


def slipped(stream, at, count):
    return np.concatenate([stream[:at], np.zeros(max(count, 0), stream.dtype), stream[at + max(-count, 0) :]])


def assert_targets(aligned, **options):
    scores = [literal.match(found, TARGETS, bins=0.2) for found in aligned.detections(**options)]
    assert {found for found, _ in scores} == {2}
    assert sum(strays for _, strays in scores) <= most_events(1e-6 * CPI * len(scores))


@either_way
@pytest.mark.parametrize(
    ("delay", "leakage_db"), [(0, 40), (0.4, 60), (7777.5, 60), (60000.27, 20), (950.7, 3)]
)
def test_the_delay_and_the_symbols_come_from_the_leakage(default_bank, rng, listed, delay, leakage_db):
    symbols = rng.integers(4, size=150)
    stream = raw_stream(rng, default_bank, symbols, delay, leakage_db)
    aligned = Aligned(default_bank, stream, symbols if listed else None)
    assert (aligned.reasons, aligned.warnings) == ([""] * 3, [])
    assert len(set(aligned.delays)) == 1
    assert aligned.delays[0] == pytest.approx(delay, abs=0.05)
    assert aligned.statuses[-1]["leakage_db"] == pytest.approx(leakage_db, abs=1)
    np.testing.assert_array_equal(np.concatenate([cpi.symbols for cpi in aligned.cpis]), symbols)
    assert_targets(aligned)


def test_a_start_in_mid_stream_keeps_the_pulse_numbers(default_bank, rng):
    symbols = rng.integers(4, size=200)
    aligned = Aligned(default_bank, raw_stream(rng, default_bank, symbols, -33333.3), symbols)
    assert aligned.reasons == ["before the first sample"] * 2 + [""] * 2
    assert not aligned.cpis[0].frames.any()
    assert_targets(aligned)


def test_the_size_of_the_pieces_does_not_matter(default_bank, rng):
    symbols = rng.integers(4, size=200)
    stream = slipped(raw_stream(rng, default_bank, symbols, 3000.3), 40000, -17)
    whole, pieces = (Aligned(default_bank, stream, symbols, chunk=chunk) for chunk in (10**6, 997))
    assert whole.statuses == pieces.statuses
    np.testing.assert_array_equal([cpi.frames for cpi in whole.cpis], [cpi.frames for cpi in pieces.cpis])


@pytest.mark.parametrize("pattern", [[2], [0, 1], [0, 1, 2, 3], None])
@pytest.mark.parametrize("echo", [(14, 0, 300), (320, 0, 300), (70, 0.12, 100)])
def test_a_stronger_echo_is_not_taken_for_the_leakage(default_bank, rng, pattern, echo):
    symbols = rng.integers(4, size=200) if pattern is None else np.resize(pattern, 200)
    stream = slipped(raw_stream(rng, default_bank, symbols, 2999.4, 30, [echo]), 40000, 3)
    aligned = Aligned(default_bank, stream, symbols)
    assert aligned.reasons == ["", "slip", "", ""]
    np.testing.assert_allclose(aligned.delays, [2999.4, 3002.4, 3002.4, 3002.4], atol=0.1)


@either_way
@pytest.mark.parametrize("count", [1, -1, 37, -PRI + 1, 2 * PRI + 5, -7777])
@pytest.mark.parametrize("at", [CPI + 570, 2 * CPI - 200])
def test_a_slip_costs_only_the_cpis_that_it_touches(default_bank, rng, listed, count, at):
    symbols = rng.integers(4, size=250)
    stream = slipped(raw_stream(rng, default_bank, symbols, 999.4, 60), 999 + at, count)
    aligned = Aligned(default_bank, stream, symbols if listed else None)
    assert aligned.reasons[:2] == ["", "slip"]
    assert not any(aligned.reasons[3:])
    assert (aligned.delays[-1] - 999.4 - count + 1) % PRI == pytest.approx(1, abs=0.02)
    assert_targets(aligned)


@pytest.mark.parametrize("count", [PRI, -PRI, -3 * PRI, 4 * CPI])
def test_the_symbols_give_away_a_slip_of_whole_pris(default_bank, rng, count):
    symbols = rng.integers(4, size=200)
    aligned = Aligned(
        default_bank, slipped(raw_stream(rng, default_bank, symbols, 100), 40000, count), symbols
    )
    assert aligned.reasons == ["", "slip", "", ""]
    assert (aligned.delays[-1], aligned.statuses[-1]["slips"]) == (100 + count, 1)


@either_way
@pytest.mark.parametrize("count", [1, -1])
def test_a_slip_shows_under_clutter_that_outweighs_the_leakage(default_bank, rng, listed, count):
    symbols = rng.integers(4, size=250)
    clutter = literal.moving_clutter(rng, default_bank, symbols, 70, 0.1, tones=20)
    stream = slipped(raw_stream(rng, default_bank, symbols, 999.4, 60, extra=clutter), 70000, count)
    aligned = Aligned(default_bank, stream, symbols if listed else None)
    assert aligned.reasons == ["", "", "slip", "", ""]
    np.testing.assert_allclose(aligned.delays, 999.4 + count * np.array([0, 0, 1, 1, 1]), atol=0.2)
    np.testing.assert_array_equal(aligned.cpis[-1].symbols, symbols[-50:])


@pytest.mark.parametrize(
    "design",
    [
        {"symbols": 1},
        {"symbols": 2, "modulation": "msk"},
        {"symbols": 256, "chips": 40},
        {"samples_per_chip": 8, "chips": 12},
        {"pri": 128},
    ],
    ids=str,
)
@either_way
def test_other_banks(rng, design, listed):
    bank = dfrc.design(alphabet="random", filter="matched", **design)
    symbols = rng.integers(bank.num_symbols, size=128)
    stream = slipped(raw_stream(rng, bank, symbols, 2345.6, 40, []), 2345 + 40 * bank.pri, -1)
    aligned = Aligned(bank, np.pad(stream, (0, 1)), symbols if listed else None, pulses=32)
    assert aligned.reasons == ["", "slip", "", ""]
    np.testing.assert_allclose(aligned.delays, [2345.6, 2344.6, 2344.6, 2344.6], atol=0.1)
    np.testing.assert_array_equal(aligned.cpis[-1].symbols, symbols[-32:])


@pytest.mark.parametrize("seed", range(4))
def test_with_two_waveforms_the_last_pulses_clutter_is_not_taken_for_the_leakage(seed):
    rng, bank = np.random.default_rng(seed), dfrc.cached_design(symbols=2)
    symbols = rng.integers(2, size=100)
    clutter = literal.still_clutter(rng, bank, symbols, 65, 450)
    aligned = Aligned(bank, raw_stream(rng, bank, symbols, 15968, 60, extra=clutter), symbols)
    np.testing.assert_allclose(aligned.delays, [15968] * 2, atol=0.3)


def test_strong_leakage_through_a_radios_filter_leaves_the_floor_at_the_noise(default_bank, rng):
    symbols = rng.integers(4, size=150)
    clean = literal.delayed(np.pad(literal.pulse_train(default_bank, symbols).ravel(), 600), 0.5)
    stream = amplitude(60) * np.convolve(clean, firwin(41, 0.8), "same") + literal.noise(rng, clean.shape)
    removed, kept = (Aligned(default_bank, stream, symbols, remove_leakage=flag) for flag in (True, False))
    assert abs(removed.floor_db()) < 0.5
    assert abs(kept.floor_db()) < 0.5
    assert [literal.match(found, [(0, 0)], 0.2)[0] for found in kept.detections()] == [1] * 3


@pytest.mark.parametrize("fraction", [0.15, 0.3, 0.4])
def test_strong_leakage_between_two_samples_leaves_no_still_ghosts(rng, fraction):
    bank = dfrc.cached_design(samples_per_chip=4)
    symbols = rng.integers(4, size=200)
    aligned = Aligned(bank, raw_stream(rng, bank, symbols, 5000 + fraction, 60, [], tail=bank.pri), symbols)
    assert aligned.reasons == [""] * 4
    dopplers = np.array([found.doppler for cpi in aligned.detections() for found in cpi])
    alarms = 1e-6 * len(symbols) * bank.pri
    assert len(dopplers) <= most_events(alarms)
    assert np.sum(np.abs(dopplers) < 0.03) <= most_events(0.06 * alarms)


@pytest.mark.parametrize(("samples_per_chip", "count"), [(1, -1), (2, -7)])
def test_a_look_across_a_slip_does_not_lock_on_a_sidelobe(rng, samples_per_chip, count):
    """Symbols decoded across a slip are partly wrong, which can hold a sidelobe of the leakage steady."""
    bank, trials, wrong = dfrc.design(modulation="msk", samples_per_chip=samples_per_chip), 20, 0
    for _ in range(trials):
        delay = 900 + rng.random()
        stream = raw_stream(rng, bank, rng.integers(4, size=150), delay, 45, [], tail=10)
        aligned = Aligned(bank, slipped(stream, 991 + rng.integers(70, 74) * bank.pri, count), None)
        wrong += abs(aligned.delays[-1] - (delay + count)) > 0.1
    assert wrong <= most_failures(trials, 0.005)


def test_with_alternating_symbols_the_clutters_steady_sidelobes_do_not_hide_the_leakage(default_bank, rng):
    """Such symbols hold every sidelobe as steady as a path. Only a path starts with a rise in power."""
    symbols, trials, wrong = np.arange(50) % 2, 12, 0
    for _ in range(trials):
        clutter, delay = literal.still_clutter(rng, default_bank, symbols, 65, 450), rng.uniform(600, 1200)
        aligned = Aligned(
            default_bank, raw_stream(rng, default_bank, symbols, delay, 60, [], clutter), symbols
        )
        wrong += aligned.delays != [pytest.approx(delay, abs=0.3)]
    assert wrong <= most_failures(trials, 0.02)


def test_a_still_echo_survives_the_subtraction(default_bank, rng):
    symbols = rng.integers(4, size=100)
    aligned = Aligned(default_bank, raw_stream(rng, default_bank, symbols, 600.4, 60, [(25, 0, 2)]), symbols)
    assert [literal.match(found, [(25, 0)], 0.5)[0] for found in aligned.detections()] == [1, 1]


@pytest.mark.parametrize(("offset", "cnr_db"), [(300 - 100j, None), (0, 70), (100j, 70)])
def test_dc_goes_and_the_echoes_own_mean_stays(default_bank, rng, offset, cnr_db):
    symbols = rng.integers(4, size=150)
    clutter = literal.moving_clutter(rng, default_bank, symbols, cnr_db, 0.1, True, 20) if cnr_db else 0
    stream = raw_stream(rng, default_bank, symbols, 600, 70, [], clutter) + np.complex64(offset)
    aligned = Aligned(default_bank, stream, symbols)
    del aligned.cpis[0]
    assert abs(aligned.floor_db()) < 1


def test_a_creeping_delay_is_followed(default_bank, rng):
    symbols = rng.integers(4, size=600)
    frames = literal.pulse_train(default_bank, symbols).ravel()
    parts = [literal.delayed(frames, 0.04 * n)[n * CPI : (n + 1) * CPI] for n in range(12)]
    aligned = Aligned(default_bank, 30 * np.concatenate(parts) + literal.noise(rng, 12 * CPI), symbols)
    assert not any(aligned.reasons)
    np.testing.assert_allclose(aligned.delays, 0.04 * np.arange(12), atol=0.15)


@either_way
@pytest.mark.parametrize("content", ["targets", "clutter", "zeros"])
def test_no_leakage_gives_a_warning_and_invalid_cpis(default_bank, rng, listed, content):
    symbols = rng.integers(4, size=150)
    clutter = (
        literal.moving_clutter(rng, default_bank, symbols, 50, 0.1, tones=20) if content == "clutter" else 0
    )
    stream = raw_stream(rng, default_bank, symbols, 300, None, extra=clutter) * (content != "zeros")
    aligned = Aligned(default_bank, stream, symbols if listed else None)
    assert aligned.reasons == ["no leakage"] * 3
    assert "no leakage" in aligned.warnings[0]


def test_the_wrong_symbols_are_named_as_the_cause(default_bank, rng):
    stream = raw_stream(rng, default_bank, rng.integers(4, size=100), 300)
    aligned = Aligned(default_bank, stream, rng.integers(4, size=100))
    assert aligned.reasons == ["the leakage does not carry the symbols sent"] * 2
    assert "symbols given as sent" in aligned.warnings[0]


def test_a_search_that_outlasts_max_delay_reports_as_it_goes_and_still_locks(default_bank, rng):
    symbols = rng.integers(4, size=400)
    stream = raw_stream(rng, default_bank, symbols, 100)
    stream[: 5 * CPI] = literal.noise(rng, 5 * CPI)
    receiver = Receiver(default_bank, align="leakage", max_delay=CPI, on_warning=lambda text: None)
    assert receiver.feed(stream[: 5 * CPI], symbols)[0]["reason"] == "no leakage"
    assert Aligned(default_bank, stream, symbols, max_delay=CPI).reasons[5:] == [""] * 3


@pytest.mark.parametrize(("leakage_db", "warns"), [(None, True), (40, False)])
def test_a_fixed_delay_needs_no_leakage_but_uses_it_as_a_check(default_bank, rng, leakage_db, warns):
    symbols = rng.integers(4, size=100)
    aligned = Aligned(
        default_bank, raw_stream(rng, default_bank, symbols, 777.3, leakage_db), symbols, delay=777.3
    )
    assert aligned.reasons == [""] * 2
    assert ["unchecked" in warning for warning in aligned.warnings] == [True] * warns
    assert_targets(aligned)


def test_nan_spoils_its_own_cpi_and_no_other(default_bank, rng):
    symbols = rng.integers(4, size=200)
    stream = raw_stream(rng, default_bank, symbols, 100.5, 20)
    stream[100 + 2 * CPI + 200] = np.nan
    assert Aligned(default_bank, stream, symbols).reasons == ["", "", "NaN or infinite samples", ""]


@pytest.mark.parametrize(("limit", "clipping"), [(60, True), (200, False)])
def test_clipping_is_noticed_without_knowing_the_full_scale(default_bank, rng, limit, clipping):
    symbols = rng.integers(4, size=100)
    parts = np.clip(np.rint(raw_stream(rng, default_bank, symbols, 100).view(np.float32)), -limit, limit - 1)
    aligned = Aligned(default_bank, parts.view(np.complex64), symbols)
    assert [status["clipping"] for status in aligned.statuses] == [clipping] * 2
    assert ["clipping" in warning for warning in aligned.warnings] == [True] * clipping


def test_what_is_left_out_at_the_end_is_said(default_bank, rng):
    symbols = rng.integers(4, size=170)
    stream = raw_stream(rng, default_bank, symbols, 100)
    assert "incomplete last CPI" in Aligned(default_bank, stream, symbols).warnings[0]
    assert (
        "symbols ended before the samples, after 2"
        in Aligned(default_bank, stream, symbols[:110]).warnings[0]
    )


def test_the_frames_are_the_same_beyond_2_to_the_32(default_bank, rng):
    symbols = rng.integers(4, size=100)
    stream = raw_stream(rng, default_bank, symbols, 1000.25)
    receiver = Receiver(default_bank, align="leakage", delay=2**40 + 1000.25)
    inputs = receiver.inputs
    inputs.stream.start = inputs.stream.end = inputs.stream._base = 2**40
    inputs.add_symbols(symbols)
    inputs.add_samples(stream)
    near = Aligned(default_bank, stream, symbols, delay=1000.25)
    np.testing.assert_array_equal(receiver.cancel(receiver.sync.next_cpi()).frames[0], near.cpis[0].frames)


def test_time_stamps_count_lost_samples_exactly_at_any_date():
    stream = ReceivedStream(61.44e6, 100)
    stream.stamp(1_800_000_000, 0.75)
    stream.append(np.ones(1000, np.complex64))
    stream.stamp(1_800_000_000, 0.75 + 1000 / 61.44e6)  # as after a retune
    assert (stream.gap, stream.flaw(0, 10**9)) == (0, "")
    stream.stamp(1_800_000_001, 0.25 + 1001 / 61.44e6)
    assert (stream.gap, stream.flaw(0, 1000), stream.flaw(1000, 1)) == (30_720_001, "", "overflow")
    stream.stamp(5, 0.0)
    assert (stream.gap, stream.flaw(30_721_001, 1)) == (30_720_001, "the radio's clock jumped")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pulses": 0}, "pulses"),
        ({"delay": "5"}, "delay"),
        ({"delay": 5, "with_symbols": False}, "needs the symbols"),
    ],
)
def test_bad_arguments_are_refused(default_bank, options, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        Receiver(default_bank, align="leakage", **options)
