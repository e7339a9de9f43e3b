"""A small bank and scene for the tests of the channel, which needs no filters."""

import numpy as np
from gnuradio.dfrc import Bank, Clutter, Scene, Target

LENGTH, PRI = 12, 64


def plain_bank(taper=1.0):
    waveforms = taper * np.exp(2j * np.pi * np.random.default_rng(0).random((4, LENGTH)))
    return Bank(waveforms, waveforms.conj()[:, ::-1], circular=False, delay=LENGTH - 1, pri=PRI)


def pulse_train(bank, pulses):
    symbols = np.random.default_rng(2).integers(0, bank.num_symbols, pulses)
    return np.pad(bank.waveforms, ((0, 0), (0, bank.pri - bank.pulse_length)))[symbols].ravel()


def busy_scene(**options):
    targets = [Target(20.5, 0.3, 10, swerling=1), Target(150, -0.2, 20, range_rate=0.11, swerling=4)]
    clutter = [Clutter(50, 0.3), Clutter(40, 0, start_bin=30, stop_bin=100)]
    return Scene(targets, clutter, leakage_db=60, leakage_bin=0.4, pulses=7, **options)


def through(channel, *runs):
    return np.concatenate([*map(channel, runs), channel.flush()])


def error_db(value, reference):
    return 20 * np.log10(np.linalg.norm(value - reference) / np.linalg.norm(reference) + 1e-30)
