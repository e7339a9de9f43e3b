import tracemalloc

import numpy as np
import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.dsp.link.link_sync import Synchroniser
from gnuradio.dfrc.dsp.link.windowing import cut_between
from gnuradio.dfrc.dsp.packet.deframing import Deframer
from link_tools import (
    count_errors,
    hard_link,
    hard_symbols,
    noise,
    noise_voltage,
    off_air,
    orthogonal_es_n0_db,
    pulse_train,
    quick_bank,
    random_symbols,
    stock_channel,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def receive(bank, samples, **options):
    """The symbols found, and every status."""
    statuses = []
    soft = Synchroniser(bank, "soft", report=statuses.append, **options).process(samples)
    assert np.isfinite(soft).all()
    return hard_symbols(soft), statuses


def transmission(bank, pulses, es_n0_db=18, seed=0, **options):
    sent = random_symbols(bank, pulses, seed)
    return sent, hard_link(bank, pulse_train(bank, sent), es_n0_db, seed, **options)


def test_windows_between_samples_follow_a_tone():
    times, n = np.array([10, 20.25, 47.9]), np.arange(30)
    tone = (np.exp(2j * np.pi * 0.2 * np.arange(100)) + 3).astype(np.complex64)
    rows = cut_between(tone, times, np.exp(-2j * np.pi * 0.2 * n).astype(np.complex64), dc=3)
    assert rows == pytest.approx(np.exp(2j * np.pi * 0.2 * times)[:, None] + 0 * n, abs=0.015)


def test_error_rate_is_within_a_decibel_of_theory(default_bank):
    sent, samples = transmission(default_bank, 6000, orthogonal_es_n0_db(4, 1e-2) + 1, echoes=False)
    assert 5 < count_errors(sent, receive(default_bank, samples)[0]) < 60


@pytest.mark.parametrize(
    "shape",
    [
        (2, 30, 3, None, "dpsk"),
        (4, 30, 3, None, "msk"),
        (4, 64, 1, None, "dpsk"),
        (8, 31, 2, 401, "msk"),
        (4, 30, 8, None, "dpsk"),
        (16, 64, 3, 1024, "dpsk"),
        (256, 128, 3, 2048, "dpsk"),
        (4, 30, 3, 180, "dpsk"),
        (4, 30, 3, 100, "dpsk"),
        (4, 30, 3, 20_000, "dpsk"),
    ],
    ids=str,
)
def test_every_pulse_of_any_bank_is_read(shape):
    bank = quick_bank(*shape)
    sent, samples = transmission(bank, 150)
    assert count_errors(sent, receive(bank, samples)[0]) == 0


@pytest.mark.parametrize(("carrier", "clock"), [(0.025, -50), (-0.011, 20)])
def test_status_gives_the_true_offsets_and_snr(default_bank, carrier, clock):
    samples = stock_channel(pulse_train(default_bank, random_symbols(default_bank, 1000)), carrier, clock)
    status = receive(default_bank, samples + noise(len(samples), noise_voltage(default_bank, 15)))[1][-1]
    assert (status["locked"], status["lock_losses"]) == (True, 0)
    assert status["carrier_offset"] == pytest.approx(carrier, abs=4e-4)
    assert status["clock_offset_ppm"] == pytest.approx(clock, abs=1)
    assert status["snr_db"] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("level", [1e-9, 1e-6, 1e6, 1e9])
def test_the_level_does_not_matter(default_bank, level):
    sent, samples = transmission(default_bank, 150)
    assert count_errors(sent, receive(default_bank, samples * np.float32(level))[0]) == 0


@pytest.mark.parametrize("start", [-20_000, -9000, -539, -1, 0, 1, 45, 89, 300])
def test_a_noiseless_train_is_read_from_any_sample(default_bank, start):
    sent = random_symbols(default_bank, 100)
    samples = np.pad(pulse_train(default_bank, sent), (max(-start, 0), 0))[max(start, 0) :]
    assert count_errors(sent[start > 1 :], receive(default_bank, samples)[0]) == 0


def test_dc_nan_and_spikes_cost_only_the_pulses_they_cover(default_bank):
    sent, samples = transmission(default_bank, 500)
    samples += 30 - 20j
    samples[[5, 30_000, 50_001, 90_000]] = np.nan, np.inf, 1e30, 1e5
    samples[150_000:151_500] = np.nan
    assert count_errors(sent, receive(default_bank, samples)[0]) <= 7


def test_a_hopping_tone_15_db_above_the_pulse_is_removed(default_bank):
    sent, samples = transmission(default_bank, 500)
    frequency = np.random.default_rng(0).uniform(-0.15, 0.15, 1000).repeat(5000)[: len(samples)]
    samples += 10 ** (15 / 20) * np.exp(2j * np.pi * np.cumsum(frequency))
    assert count_errors(sent, receive(default_bank, samples)[0]) <= 5


def test_off_air_interference_at_the_pulses_power_is_survived(default_bank, reference_data):
    sent, samples = transmission(default_bank, 2000)
    samples += off_air(reference_data, len(samples))
    assert count_errors(sent, receive(default_bank, samples)[0]) <= 2


def test_noise_and_silence_never_lock(default_bank):
    found, statuses = receive(default_bank, np.pad(noise(1_500_000, 1.0), 100_000))
    assert len(found) == 0
    assert statuses
    assert not any(status["locked"] for status in statuses)


def test_the_off_air_recording_gives_no_packet(default_bank, reference_data):
    soft = Synchroniser(default_bank, "soft").process(off_air(reference_data, 1_024_000))
    assert Deframer(4).process(soft) == []


@pytest.mark.parametrize("lost", [1, 2, 7, 200, -150])
def test_a_slip_of_under_half_a_pri_keeps_the_pulse_count(default_bank, lost):
    sent, samples = transmission(default_bank, 900, seed=abs(lost))
    slipped = np.concatenate([samples[:250_000], samples[250_000 + lost :]])
    assert count_errors(sent, receive(default_bank, slipped)[0]) <= 8


def test_a_fade_is_reported_and_keeps_the_pulse_count(default_bank):
    sent, samples = transmission(default_bank, 900)
    samples[200_000 : 200_000 + 100 * 540] = noise(100 * 540, noise_voltage(default_bank, 18))
    found, statuses = receive(default_bank, samples)
    assert count_errors(sent, found) <= 101
    assert (statuses[-1]["locked"], statuses[-1]["lock_losses"]) == (True, 1)


def test_a_second_transmitter_is_found_after_a_long_silence(default_bank):
    _, first = transmission(default_bank, 100, seed=1)
    sent, second = transmission(default_bank, 200, seed=2)
    samples = np.concatenate([first, noise(400_000, noise_voltage(default_bank, 18)), 0.01 * second])
    assert count_errors(sent, receive(default_bank, samples)[0][-300:]) == 0


def test_drifting_offsets_are_followed(default_bank):
    sent = random_symbols(default_bank, 4000)
    train = pulse_train(default_bank, sent)
    n = np.arange(len(train))
    sweep = np.sin(np.pi * n / len(n)) ** 2
    samples = np.interp(n + np.cumsum(50e-6 * sweep), n, train) * np.exp(2j * np.pi * np.cumsum(0.02 * sweep))
    found, statuses = receive(default_bank, samples + noise(len(n), noise_voltage(default_bank, 18)))
    assert count_errors(sent[:-2], found) == 0
    assert max(status["carrier_offset"] for status in statuses) == pytest.approx(0.02, abs=1e-3)
    assert statuses[-1]["lock_losses"] == 0


def test_frames_are_the_pulses_without_their_offsets(default_bank):
    sent, samples = transmission(default_bank, 300, 60, echoes=False)
    frames = Synchroniser(default_bank).process(samples)
    frames = frames[np.abs(frames).max(axis=1) > 0.5]
    expected = pulse_train(default_bank, sent).reshape(frames.shape)
    match = np.abs((frames * expected.conj()).sum(axis=1))
    assert (match / np.linalg.norm(frames, axis=1) / np.linalg.norm(expected, axis=1)).min() > 0.97


def test_splitting_the_input_changes_nothing(default_bank):
    _, samples = transmission(default_bank, 1500, 12)
    samples = np.delete(samples, np.s_[400_000:400_100])
    synchroniser = Synchroniser(default_bank, "soft")
    pieces = np.split(samples, np.sort(np.random.default_rng(0).integers(0, len(samples), 300)))
    split = np.concatenate([synchroniser.process(piece) for piece in pieces])
    assert split == pytest.approx(Synchroniser(default_bank, "soft").process(samples), abs=0.01)


def test_a_long_stream_grows_neither_memory_nor_any_position(default_bank):
    sent = random_symbols(default_bank, 1000)
    samples = pulse_train(default_bank, sent) + noise(540_000, 0.5)
    synchroniser = Synchroniser(default_bank, "soft")
    synchroniser.process(samples)
    tracemalloc.start()
    for _ in range(30):
        found = synchroniser.process(samples)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count_errors(sent, hard_symbols(found)) == 0
    assert held < 200_000
    assert abs(synchroniser._tracker.time) < 2e6


@pytest.mark.parametrize(
    "option", [{"output": "bits"}, {"max_carrier_offset": 25e3}, {"delay_spread_chips": -1}]
)
def test_bad_settings_are_named(default_bank, option):
    with pytest.raises(InputError, match=next(iter(option))):
        Synchroniser(default_bank, **option)


def test_the_status_follows_the_snr_down_to_a_weak_signal(default_bank):
    """At 11 dB, the noise in the filter's own output would add a third of a decibel."""
    train = pulse_train(default_bank, random_symbols(default_bank, 5000))
    train[: 1200 * 540] *= np.linspace(2, 1, 1200 * 540)  # slowly, so that the lock holds
    _, statuses = receive(default_bank, train + noise(len(train), noise_voltage(default_bank, 11)))
    late = [status["snr_db"] for status in statuses if status["locked"] and status["pulses"] > 1700]
    assert np.mean(late) == pytest.approx(11, abs=0.17)


def test_the_status_counts_the_pulses_given_out_across_slips(default_bank):
    _, samples = transmission(default_bank, 900)
    samples = np.delete(samples, np.r_[150_000:150_200, 300_000:300_100])
    statuses = []
    synchroniser = Synchroniser(default_bank, "soft", report=statuses.append)
    given = len(synchroniser.process(samples))
    assert statuses[-1]["lock_losses"] == 2
    assert given - 256 < statuses[-1]["pulses"] <= given


def test_a_frame_keeps_one_phase_from_the_pulse_to_a_distant_echo(default_bank):
    sent = random_symbols(default_bank, 200)
    train = pulse_train(default_bank, sent)
    samples = (train + 0.3 * np.roll(train, 200)) * np.exp(2j * np.pi * 0.01 * np.arange(len(train)))
    frames = Synchroniser(default_bank).process(samples + noise(len(train), 0.01))[-100:]
    echo = np.mean(np.sum(frames[:, 200:290] * frames[:, :90].conj(), axis=1))
    assert np.angle(echo) == pytest.approx(0, abs=0.3)
