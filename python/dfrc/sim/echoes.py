"""What every source of echoes works with: slices of the transmitted stream, and the sum they add to."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from ..dsp.banks.bank import Bank


class Draw(IntEnum):
    """The independent random streams of a scene. Their numbers fix what a seed gives."""

    NOISE = 0
    PHASE = 1
    FLUCTUATION = 2
    CLUTTER = 3
    SYMBOLS = 4
    TEXTURE = 5
    TRIAL = 6
    LINK = 7
    PARTS = 8


def generator(seed: int, draw: Draw, *index: int) -> np.random.Generator:
    """The same stream for the same arguments, whatever else has been drawn."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(draw), *index)))


def pulse_power(bank: Bank) -> float:
    """The mean power per sample during a pulse that is sent at a peak amplitude of 1."""
    power = np.abs(bank.waveforms) ** 2
    return float(power.mean() / power.max())


def polar(magnitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """magnitude·exp(j·phase) as complex64. From float32 it is several times quicker than a complex `exp`."""
    values = np.empty(phase.shape, np.complex64)
    values.real, values.imag = magnitude * np.cos(phase), magnitude * np.sin(phase)
    return values


class Slice(NamedTuple):
    """The same span of each of several consecutive transmitted frames."""

    first_pulse: int
    offset: int  # of the span in its frame
    samples: np.ndarray  # frames × span, complex128

    @property
    def pulses(self) -> np.ndarray:
        return self.first_pulse + np.arange(len(self.samples))


class EchoSum:
    """The received stream while echoes are added to it, from sample ``position`` on."""

    def __init__(self, pri: int) -> None:
        self.position = 0
        self._pri = pri
        self._samples: np.ndarray = np.zeros(0, complex)

    def add(self, pulse: int, lag: int, echoes: np.ndarray) -> None:
        """Add row m of ``echoes``, ``lag`` samples into frame ``pulse + m``, unless that is past."""
        pri, (count, length) = self._pri, echoes.shape
        start = pulse * pri + lag - self.position
        while start < 0 and count:
            late = echoes[0, -start:]
            self._reach(len(late))[: len(late)] += late
            start, echoes, count = start + pri, echoes[1:], count - 1
        for column in range(0, length if count else 0, pri):  # an echo can be longer than a frame
            part, stop = echoes[:, column : column + pri], start + column + count * pri
            self._reach(stop)[start + column : stop].reshape(count, pri)[:, : part.shape[1]] += part

    def take(self, count: int) -> np.ndarray:
        """Remove and return the next ``count`` samples."""
        taken, self._samples = np.split(self._reach(count), [count])
        self.position += count
        return taken

    def _reach(self, length: int) -> np.ndarray:
        if length > len(self._samples):
            grown = np.zeros(length + length // 4, complex)
            grown[: len(self._samples)] = self._samples
            self._samples = grown
        return self._samples


class EchoSource(Protocol):
    def add_echoes(self, sent: Slice, total: EchoSum) -> None: ...
