"""Recording Source: replay a recording, with its tags and its symbols."""

import os

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError
from ..io.recording import Recording, open_recording
from .base import WORK_DONE, Block, HierBlock, stream_types
from .messages import HEALTH_TAG, INVALID_TAG, to_message
from .radio_messages import RX_RATE, RX_TIME, time_value
from .symbol_list import SymbolList

_BATCH = 1 << 16
_TAG_SPACING = 64  # without a bank: closer than the frames of any practical one


class recording_source(HierBlock):
    """Output 0 is the samples. With ``with_symbols``, output 1 is the stored symbols; each ends by itself.

    ``path`` names a recording, as for `open_recording` with its options, or is an open one.
    Lost samples come out as zeros with an invalid tag in each frame of ``bank``.
    A stored health tag is repeated in each frame, so that a CPI of any length and start has one.
    With ``channel="all"`` there is an output for each of the ``channels``, and then the symbols.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | Recording,
        bank: Bank | None = None,
        datatype: str | None = None,
        channel: int | str = 0,
        with_symbols: bool = False,
        channels: int = 1,
        variable: str = "",
    ) -> None:
        check_bank(bank, optional=True)
        options = datatype or None, channel, channels, variable or None
        pri = bank.pri if bank else 0
        recording = path if isinstance(path, Recording) else open_recording(path, *options, pri=pri)
        if bank:
            recording.check_rows(bank.pri)
        symbols = recording.symbols if with_symbols else None
        if with_symbols and symbols is None:
            raise InputError(f"{recording.name} holds no symbols: replay it without them")
        count = len(recording.channels)
        if channel == "all" and count != channels:
            raise InputError(f"{recording.name} has {count} channel(s), not {channels}")
        super().__init__("recording_source", [], stream_types(count, with_symbols))
        self.recording = recording
        if recording.health and not bank:
            bank = recording.bank
        self._samples = _Samples(recording, bank.pri if bank else _TAG_SPACING)
        for port in range(count):
            self.connect((self._samples, port), (self, port))
        if symbols is not None:
            self.connect(SymbolList(symbols), (self, count))

    @property
    def progress(self) -> float:
        """The fraction of the samples sent so far."""
        return self._samples.progress


class _Samples(Block):
    def __init__(self, recording: Recording, pri: int) -> None:
        super().__init__("recording_source", None, [np.complex64] * len(recording.channels))
        self._recording = recording
        self.progress = 0.0
        invalid = [(mark.samples, mark.reason) for mark in recording.invalid]
        for gap in recording.gaps:
            invalid += [(gap[:-1:pri], "gap"), (gap[-1:], "gap")]
        self._tags = [(samples, INVALID_TAG, pmt.intern(reason)) for samples, reason in invalid]
        self._tags += [(run[::pri], HEALTH_TAG, to_message(levels)) for run, levels in recording.health]
        for sample, seconds, fraction, rate_hz in recording.timestamps:
            self._tags.append((range(sample, sample + 1), RX_TIME, time_value(seconds, fraction)))
            if rate_hz:
                self._tags.append((range(sample, sample + 1), RX_RATE, pmt.from_double(rate_hz)))
        spans = [[min(end, recording.num_samples) for end in (r.start, r.stop)] for r, _, _ in self._tags]
        self._starts, self._stops = np.array(spans, np.int64).reshape(-1, 2).T
        self.on_stop()

    def on_start(self) -> None:
        self.set_output_multiple(1)

    def on_stop(self) -> None:
        self.set_output_multiple(_BATCH)  # GNU Radio sizes the buffer from it, before the start

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        start, total = self.nitems_written(0), self._recording.num_samples
        count = min(len(outputs[0]), total - start)
        if count == 0:
            self.progress = 1.0
            if self._recording.fails_checksum():
                self.warn(f"{self._recording.name} does not match its core:sha512: it was changed or damaged")
            return WORK_DONE
        self._recording.read_into(start, *(out[:count] for out in outputs))
        if self._tags:
            self._add_tags(start, start + count)
        self.progress = (start + count) / total
        return count

    def _add_tags(self, start: int, stop: int) -> None:
        for index in np.flatnonzero((self._starts < stop) & (self._stops > start)):
            samples, key, value = self._tags[index]
            first = max(samples.start, start + (samples.start - start) % samples.step)
            for sample in range(first, min(samples.stop, stop), samples.step):
                self.add_item_tag(0, sample, key, value)
