"""The receiver's two inputs, samples and symbols, which arrive at their own paces."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..checks import InputError, as_symbols
from ..core.stream_window import StreamWindow
from ..cpi import Cpi
from ..settings import Settings
from .received_stream import ReceivedStream

_READ_AHEAD = 1 << 20  # samples
_SYMBOLS_HELD = 1 << 22  # so many that a live transmitter is never held up


class Wait(Exception):
    """More samples or symbols are needed."""


def as_channel_rows(samples: ArrayLike, settings: Settings) -> np.ndarray:
    """A user's samples, as channels × samples. One channel needs no row, and a row may be frames."""
    try:
        values, channels = np.asarray(samples), settings.channels
    except ValueError:
        raise InputError("every channel must have the same number of samples") from None
    if values.dtype.kind not in "iufc":
        raise InputError(f"the samples must be numbers, not {values.dtype}")
    if not values.size:
        return values.reshape(channels, 0)
    rows = values[None] if channels == 1 and values.shape[1:] in ((), (settings.bank.pri,)) else values
    if rows.shape[:1] != (channels,) or rows.ndim < 2 or rows.shape[2:] not in ((), (settings.bank.pri,)):
        raise InputError(
            f"the samples must have a row for each of {channels} channel(s), not the shape {values.shape}"
        )
    return rows.reshape(channels, -1)


class Inputs:
    """Set ``samples_ended`` and ``symbols_ended`` when each input ends.

    ``patience`` is how many samples are held while their symbols are awaited.
    """

    def __init__(self, settings: Settings, patience: int) -> None:
        self.stream = ReceivedStream(settings.sample_rate_hz, settings.bank.pri, settings.channels)
        self.sent = StreamWindow(np.uint8)
        self.samples_ended, self.symbols_ended = False, not settings.with_symbols
        self._settings, self.patience = settings, patience
        self._wanted = 0  # the position up to which samples are needed

    @property
    def sample_room(self) -> int:
        """How many samples to add at most, to bound the memory. It is above 0 whenever they are needed."""
        room = self._wanted + _READ_AHEAD - self.stream.end
        return room if room > _READ_AHEAD // 2 and not self.stream.gap else 0  # in few, large batches

    @property
    def symbol_room(self) -> int:
        return max(self.sent.start + _SYMBOLS_HELD - self.sent.end, 0)

    def add_samples(self, *channels: np.ndarray) -> None:
        self.stream.fill_gap(self.stream.gap)
        self.stream.append(*channels)

    def add_symbols(self, symbols: ArrayLike) -> None:
        checked = as_symbols(symbols, self._settings.bank.num_symbols, self.sent.end).ravel()
        self.sent.extend(len(checked))[:] = checked

    def await_samples(self, until: int) -> None:
        """Raise `Wait`, unless the samples reach the position ``until`` or have ended."""
        self._wanted = until
        self.stream.fill_gap(max(until - self.stream.end, 0))
        if self.stream.end < until and not self.samples_ended:
            raise Wait

    def await_symbols(self, until: int, position: int) -> None:
        """Raise `Wait`, unless ``until`` symbols have come or they have ended.

        It waits no longer once the samples are ``patience`` beyond ``position``.
        """
        if self.sent.end < until and not self.symbols_ended:
            self.await_samples(position + self.patience)
            if self.stream.end < position + self.patience:
                raise Wait

    def drop_oldest(self) -> NoReturn:
        """Hold no more than ``patience`` samples, and `Wait` for more of either input."""
        self.stream.forget(self.stream.end - self.patience)
        self._wanted = self.stream.end + 1
        raise Wait

    def has_symbols(self, until: int) -> bool:
        """Whether the pulses before ``until`` have all the symbols that they need."""
        return self.sent.end >= until or not self._settings.with_symbols

    def left_over(self, cpis: int, samples: int) -> str:
        """What to tell the user, if anything, when so many ``samples`` are left after the last CPI."""
        pulses, pri = self._settings.pulses, self._settings.bank.pri
        if samples >= pulses * pri:
            return f"the symbols ended before the samples, after {cpis} CPIs"
        if samples >= pri and self.has_symbols(cpis * pulses + 1):
            return f"left out an incomplete last CPI ({samples} of {pulses * pri} samples)"
        return ""


class FrameCutter:
    """Takes the frame synchroniser's place where the samples start on a frame, and so need only cutting."""

    def __init__(self, settings: Settings, inputs: Inputs, on_warning: Callable[[str], None]) -> None:
        self.settings, self._inputs, self._warn = settings, inputs, on_warning
        self.number, self.finished = 0, False

    def admit(self, samples: int) -> None:
        """Raise `InputError` if so many more samples would be too far ahead of their symbols."""
        inputs, bank = self._inputs, self.settings.bank
        lacking = -(-(inputs.stream.end + samples) // bank.pri) - inputs.sent.end  # symbols
        if bank.num_symbols == 1:  # one waveform needs no list
            inputs.sent.extend(max(lacking, 0)).fill(0)
        elif lacking * bank.pri > inputs.patience:
            raise InputError(
                f"these samples would be over {inputs.patience} ahead of their symbols: give those first"
            )

    def next_cpi(self) -> Cpi | None:
        """The next CPI; or None if it has to wait for its inputs, or has finished."""
        inputs, stream, pulses = self._inputs, self._inputs.stream, self.settings.pulses
        span = pulses * self.settings.bank.pri
        start, first_pulse = self.number * span, self.number * pulses
        stream.forget(start)
        stream.forget_flaws(start)
        inputs.sent.forget(first_pulse)
        if stream.end >= start + span and inputs.has_symbols(first_pulse + pulses):
            frames = [each.read(start, span).reshape(pulses, -1).copy() for each in stream.channels]
            self.number += 1
            return Cpi(
                self.number - 1,
                frames,
                inputs.sent.read(first_pulse, pulses).copy(),
                stream.flaw(start, span),
            )
        if inputs.samples_ended and not self.finished:
            self.finished = True
            if message := inputs.left_over(self.number, stream.end - start):
                self._warn(message)
        return None
