"""The aligner's two inputs, which arrive at their own paces, and how much of each it holds."""

import numpy as np

from ..banks.bank import Bank
from ..checks import as_float, as_symbols
from ..core.stream_window import StreamWindow
from .received_stream import ReceivedStream

PATIENCE = 1 << 21  # samples to hold while waiting for symbols
_READ_AHEAD = 1 << 20  # samples
_SYMBOLS_HELD = 1 << 22  # so many that a live transmitter is never held up


class Wait(Exception):
    """More samples or symbols are needed."""


class AlignerInputs:
    """Set ``samples_ended`` and ``symbols_ended`` when each input ends."""

    def __init__(self, bank: Bank, sample_rate_hz: float, with_symbols: bool, channels: int) -> None:
        self._bank, self._with_symbols = bank, with_symbols
        self.stream = ReceivedStream(as_float("sample_rate_hz", sample_rate_hz, 0), bank.pri, channels)
        self.samples_ended, self.symbols_ended = False, not with_symbols
        self._sent = StreamWindow(np.uint8)
        self._wanted = 0  # the position up to which samples are needed

    @property
    def sample_room(self) -> int:
        """How many samples to add at most, to bound the memory. It is above 0 whenever they are needed."""
        room = self._wanted + _READ_AHEAD - self.stream.end
        return room if room > _READ_AHEAD // 2 and not self.stream.owed else 0  # in few, large batches

    @property
    def symbol_room(self) -> int:
        return max(self._sent.start + _SYMBOLS_HELD - self._sent.end, 0)

    def add_samples(self, *channels: np.ndarray) -> None:
        self.stream.repay(self.stream.owed)
        self.stream.append(*channels)

    def add_symbols(self, symbols: np.ndarray) -> None:
        checked = as_symbols(symbols, self._bank.num_symbols, self._sent.end)
        self._sent.extend(len(checked))[:] = checked

    def _await_samples(self, until: int) -> None:
        self._wanted = until
        self.stream.repay(max(until - self.stream.end, 0))
        if self.stream.end < until and not self.samples_ended:
            raise Wait

    def _await_symbols(self, until: int, position: int) -> bool:
        """Whether the symbols reach ``until``. Waiting for them must not hold up the samples for ever."""
        if self._sent.end < until and not self.symbols_ended:
            self._await_samples(position + PATIENCE)
            if self.stream.end < position + PATIENCE:
                raise Wait
        return self._sent.end >= until or not self._with_symbols
