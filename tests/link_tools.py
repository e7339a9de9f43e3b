"""A radio link made of GNU Radio's stock channel model, and the theory to compare with."""

import functools
import math
import tempfile

import numpy as np
from gnuradio import blocks, channels, dfrc, gr
from scipy.optimize import brentq


@functools.cache
def quick_bank(symbols=4, chips=30, samples_per_chip=3, pri=None, modulation="dpsk"):
    """A random alphabet with matched filters, which takes no time to design."""
    return dfrc.design(modulation, symbols, chips, samples_per_chip, pri, alphabet="random", filter="matched")


def pulse_train(bank, symbols):
    frames = np.zeros((len(symbols), bank.pri), np.complex64)
    frames[:, : bank.pulse_length] = bank.waveforms[symbols]
    return frames.ravel()


def random_symbols(bank, count, seed=0):
    return np.random.default_rng(seed).integers(0, bank.num_symbols, count, np.uint8)


def noise_voltage(bank, es_n0_db):
    energy = (np.abs(bank.waveforms) ** 2).sum(axis=1).mean()
    return math.sqrt(energy / 10 ** (es_n0_db / 10))


def noise(count, voltage, seed=0):
    parts = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(voltage / math.sqrt(2))


def two_echoes(bank, rng):
    """Channel taps with echoes at -8 and -12 dB, 1 to 6 chips late, at any phase."""
    chip = bank.samples_per_chip
    taps = np.zeros(6 * chip + 1, complex)
    taps[0] = 1
    lags = np.sort(rng.choice(np.arange(chip, 6 * chip + 1), 2, replace=False))
    taps[lags] = 10 ** (np.array([-8, -12]) / 20) * np.exp(2j * np.pi * rng.random(2))
    return taps


def stock_channel(samples, carrier_offset=0.0, clock_ppm=0.0, taps=(1,)):
    """``samples`` through ``channels.channel_model``, without noise."""
    with tempfile.NamedTemporaryFile() as before, tempfile.NamedTemporaryFile() as after:
        samples.astype(np.complex64, copy=False).tofile(before.name)
        graph, sink = gr.top_block(), blocks.file_sink(gr.sizeof_gr_complex, after.name)
        model = channels.channel_model(0.0, carrier_offset, 1 + 1e-6 * clock_ppm, list(taps))
        graph.connect(blocks.file_source(gr.sizeof_gr_complex, before.name), model, sink)
        graph.run()
        sink.close()
        return np.fromfile(after.name, np.complex64)


def hard_link(bank, samples, es_n0_db=18, seed=0, echoes=True):
    """An unknown delay, the full carrier and clock offsets with either sign, two echoes, and noise."""
    rng = np.random.default_rng(seed)
    delayed = np.pad(samples, (rng.integers(0, 40 * bank.pri), 4 * bank.pri))
    carrier, clock = rng.choice([-1, 1], 2) * [0.025, 50]
    received = stock_channel(delayed, carrier, clock, two_echoes(bank, rng) if echoes else [1])
    received += noise(len(received), noise_voltage(bank, es_n0_db), seed)
    return received


def off_air(folder, count, power=1.0, seed=0):
    """The off-air recording, looped from a random start, with that mean power."""
    samples = np.fromfile(next(folder.glob("V16*.sigmf-data")), "<i2").astype(np.float32).view(np.complex64)
    samples *= np.sqrt(power / np.mean(np.abs(samples) ** 2))
    return np.resize(np.roll(samples, np.random.default_rng(seed).integers(len(samples))), count)


def hard_symbols(soft_bits):
    return (soft_bits > 0) @ (1 << np.arange(soft_bits.shape[1]))[::-1]


def count_errors(sent, received, slack=200):
    """Symbol errors, once ``received`` is lined up by the start of ``sent``. A lost symbol is an error."""
    padded = np.pad(received.astype(int), (slack, slack + len(sent)), constant_values=-1)
    start = max(range(2 * slack), key=lambda at: (padded[at:][: len(sent[:400])] == sent[:400]).sum())
    return int((padded[start:][: len(sent)] != sent).sum())


def orthogonal_ser(num_symbols, es_n0_db):
    """The symbol error rate of non-coherent orthogonal signals, in closed form. For K up to about 32."""
    snr = 10 ** (es_n0_db / 10)
    return sum(
        (-1) ** (n + 1) * math.comb(num_symbols - 1, n) / (n + 1) * math.exp(-n / (n + 1) * snr)
        for n in range(1, num_symbols)
    )


def orthogonal_es_n0_db(num_symbols, ser):
    return brentq(lambda db: orthogonal_ser(num_symbols, db) - ser, -10, 25)
