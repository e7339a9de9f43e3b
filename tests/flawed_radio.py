"""Two flawed radios in front of a room: the package's ordinary one, and a literal one that shares no code."""

import literal
import numpy as np
from gnuradio import dfrc
from gnuradio.dfrc.sim import Radio, RadioModel
from scipy.fft import fft, fftfreq, ifft, next_fast_len

RATE_HZ = 2e6
DELAY = 1234.3
#: (range bin, Doppler, dB over the noise). Each radio adds the leakage.
WALLS = [(1.4, 0, 38), (7.7, 0, 34), (33.2, 0, 28), (120.6, 0, 22)]
WEAK = [(5, 0.21, -8), (60.4, -0.33, -10), (300.8, 0.38, -10)]


def synthesisers(size, degrees, loop_hz, seed):
    """Two oscillators' exp(jφ): white noise, shaped to be flat up to the loop's bandwidth."""
    white = np.random.default_rng(seed).standard_normal((2, size))
    phases = ifft(fft(white) / (1 + 1j * fftfreq(size) * RATE_HZ / loop_hz)).real
    return np.exp(1j * np.deg2rad(degrees) * phases / phases.std())


def literal_radio(
    rng,
    bank,
    symbols,
    paths,
    leakage_db=60,
    offset_hz=0.0,
    gain=None,
    image_db=-45,
    clutter_db=None,
    plls=None,
    ground=(-0.1, 0.1),
):
    """The samples received. ``gain`` is a function of the time in pulses.

    The clutter's Dopplers lie between those of ``ground``.
    ``plls`` is (degrees RMS of each synthesiser, the loops' bandwidth in Hz, their seed).
    """
    train = np.pad(literal.pulse_train(bank, symbols).ravel(), (0, int(DELAY) + bank.pri))
    size = next_fast_len(len(train) + int(max([0, *(path[0] for path in paths)])))
    pulses, frequency = np.arange(size) / bank.pri, fftfreq(size)

    sent = np.pad(train, (0, size - len(train)))
    sent = sent + 0.02j * sent.conj() + 0.008  # the modulator's image and carrier
    droop = 1 / np.sqrt(1 + (frequency / 0.46) ** 16) * np.cos(np.pi * frequency) ** 0.1
    sent = ifft(fft(sent) * droop)
    drive = np.abs(sent) ** 2
    sent *= 1 - (0.05 - 0.03j) * drive + 0.01 * np.roll(drive, 2)  # an amplifier with memory
    transmit_pll, receive_pll = synthesisers(size, *plls) if plls else (1, 1)
    sent *= transmit_pll

    def delay(samples):
        return literal.delay_spectrum(size, samples)

    def shifted(doppler):
        return fft(sent * literal.tone(size, doppler / bank.pri), overwrite_x=True)

    heard = np.zeros(size, complex)
    paths = [(0, 0, leakage_db), *paths]
    for doppler in {path[1] for path in paths}:
        channel = sum(
            10 ** (level_db / 20) * np.exp(1j * (2 + range_bin)) * delay(range_bin)
            for range_bin, _, level_db in (path for path in paths if path[1] == doppler)
        )
        heard += shifted(doppler) * channel
    for doppler in np.linspace(*ground, 32) if clutter_db else ():
        gates = literal.noise(rng, 400) * np.sqrt(10 ** (clutter_db / 10) / (32 * bank.pulse_length))
        heard += shifted(doppler) * fft(gates, size)
    heard = fft(ifft(heard) * receive_pll) if plls else heard
    heard = ifft(heard * droop * delay(DELAY)) * literal.tone(size, offset_hz / RATE_HZ)
    heard = heard * (gain(pulses - DELAY / bank.pri) if gain else 1) + literal.noise(rng, size)
    heard += 10 ** (image_db / 20) * np.exp(1j) * heard.conj() + (12 - 9j)
    return heard[: int(DELAY) + len(symbols) * bank.pri + 40].astype(np.complex64)


def ordinary_radio(rng, bank, symbols, paths, leakage_db=60, clutter_db=None, band=0.1, **settings):
    """The same from the package's model, for which ``settings`` are fields of `Radio`."""
    clutter = [dfrc.Clutter(clutter_db, band)] if clutter_db else []
    scene = dfrc.Scene([dfrc.Target(*path) for path in paths], clutter, seed=int(rng.integers(1 << 30)))
    radio = Radio.ordinary(latency=DELAY, leakage_db=leakage_db, sample_rate_hz=RATE_HZ, **settings)
    model, parts = RadioModel(bank, scene, radio), []
    model.send(np.pad(literal.pulse_train(bank, symbols).ravel(), (0, 2 * bank.pri)).astype(np.complex64))
    while model.ready:
        parts.append(model.receive(1 << 20)[0])
    return np.concatenate(parts)[: int(DELAY) + len(symbols) * bank.pri + 40]
