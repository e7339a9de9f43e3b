"""Independent trials of a scene: each has its own noise, symbols, clutter and phases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..dsp.banks.bank import Bank
from .channel import Channel, transmitted
from .echoes import Draw, generator
from .scene import Scene


def trial_scene(scene: Scene, *number: int) -> Scene:
    """The scene with a seed of its own for each ``number``."""
    return replace(scene, seed=int(generator(scene.seed, Draw.TRIAL, *number).integers(1 << 62)))


def cpis(bank: Bank, scene: Scene) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(frames, symbols) of each CPI of a scene, for random symbols and for ever."""
    channel, random = Channel(bank, scene), generator(scene.seed, Draw.SYMBOLS)
    sent: np.ndarray = np.zeros(0, np.uint8)
    received: np.ndarray = np.zeros(0, np.complex64)
    while True:
        while len(received) < scene.pulses * bank.pri:
            count = max(scene.pulses + 1 - len(sent), 1)  # the next pulse rings into the last frame
            sent = np.append(sent, random.integers(0, bank.num_symbols, count, np.uint8))
            received = np.append(received, channel(transmitted(bank, sent[-count:])))
        frames, received = np.split(received, [scene.pulses * bank.pri])
        symbols, sent = np.split(sent, [scene.pulses])
        yield frames.reshape(-1, bank.pri), symbols
