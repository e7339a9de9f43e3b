"""Decide which waveform each frame holds."""

import numpy as np

from ..banks.bank import Bank, check_bank
from ..checks import InputError, as_choice
from .rake import DEFAULT_SPREAD_CHIPS, TRAINING_PULSES, Decisions, Rake, TrainingSet, soft_width
from .windowing import finite, row_energy

RULES = ("matched", "bank")

_LONGEST_BLOCK = 256


class SymbolDetector:
    """Picks the largest of K outputs in each frame. The pulse starts at the frame's first sample.

    ``rule="matched"`` uses matched filters, and combines the echoes of up to ``delay_spread_chips``,
    which it learns from its own decisions. ``rule="bank"`` is the paper's: the bank's own filters, read
    at their peak. The result does not depend on how the frames are split between calls.
    """

    def __init__(
        self, bank: Bank, rule: str = "matched", delay_spread_chips: float = DEFAULT_SPREAD_CHIPS
    ) -> None:
        check_bank(bank)
        self._pri = bank.pri
        self.soft_width = soft_width(bank.num_symbols)
        self._rake = Rake(bank, delay_spread_chips)
        self._peak_filters = _peak_filters(bank) if as_choice("rule", rule, RULES) == "bank" else None
        self._recent = np.zeros((0, self._rake.size), np.complex64)
        self._block = self._until_adaptation = TRAINING_PULSES // 2

    def process(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return M symbols and M × ⌈log2 K⌉ soft bits (positive for a 1), for M × PRI samples.

        A sample that is not finite counts as 0.
        """
        frames = np.asarray(frames)
        if frames.ndim != 2 or frames.shape[1] != self._pri:
            raise InputError(f"frames must have the shape (pulses, {self._pri}), not {frames.shape}")
        symbols = np.empty(len(frames), np.uint8)
        soft_bits = np.empty((len(frames), self.soft_width), np.float32)
        done = 0
        while done < len(frames):
            rows = slice(done, done + self._until_adaptation)
            decisions = self._decide(frames[rows])
            symbols[rows], soft_bits[rows] = decisions.symbols, decisions.soft_bits()
            done = rows.stop
        return symbols, soft_bits

    def _decide(self, frames: np.ndarray) -> Decisions:
        if self._peak_filters is not None:
            self._until_adaptation = _LONGEST_BLOCK
            frames = finite(frames)
            return Decisions.of(self._peak_filters @ frames.T, row_energy(frames), self._pri)
        windows = finite(frames[:, : self._rake.size])
        if self._pri < self._rake.size:
            windows = np.pad(windows, ((0, 0), (0, self._rake.size - self._pri)))
        decisions = self._rake.decide(windows)
        self._recent = np.concatenate([self._recent, windows[-TRAINING_PULSES:]])[-TRAINING_PULSES:]
        self._until_adaptation -= len(frames)
        if not self._until_adaptation:
            self._rake.learn(TrainingSet.of(self._recent, self._rake.decide(self._recent)))
            self._recent = self._recent[:0]
            self._block = self._until_adaptation = min(2 * self._block, _LONGEST_BLOCK)
        return decisions


def _peak_filters(bank: Bank) -> np.ndarray:
    """K × PRI weights that give each filter's output at the peak, scaled together to unit noise gain.

    Taps that reach before the frame read its end instead, which holds noise of the same kind.
    """
    sample = bank.delay - np.arange(bank.filters.shape[1])
    earliest = (bank.pulse_length - bank.pri) // 2
    used = bank.circular | ((sample >= earliest) & (sample < earliest + bank.pri))
    weights = np.zeros((bank.num_symbols, bank.pri), complex)
    weights[:, sample[used] % bank.pri] = bank.filters[:, used]
    return (weights * np.sqrt(len(weights)) / np.linalg.norm(weights)).astype(np.complex64)
