"""Recorder: store a run as SigMF, so that its replay gives the same detections."""

import functools
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.units import DEFAULT_PULSES
from ..io.recording_metadata import STORED_HEALTH
from ..io.recording_writer import RecordingWriter
from .base import WORK_DONE, Block, HierBlock, stream_types
from .messages import HEALTH_TAG, INVALID_TAG
from .radio_messages import RX_RATE, RX_TIME, read_time

_BUFFER_SAMPLES = 1 << 18
_SPARE_SYMBOLS = 1 << 20
_RAW_PHASE_NOISE = (
    "a raw file cannot say that phase noise was cancelled, so its replay may give a near target "
    "the wrong direction with no flag: record as SigMF"
)


class recorder(HierBlock):
    """Input 0 is the samples. With ``with_symbols``, input 1 is the symbols sent, at any pace.

    ``aligned`` says that the samples start on a frame and hold no unfilled gaps: it is False before the
    Pulse Aligner. An older recording is replaced when the flowgraph starts, and a flowgraph that is
    started again records to NAME-2, NAME-3 and so on.
    ``path`` may be a `RecordingWriter`, as from ``write_recording``, which has its own settings.
    Several ``channels`` are the first inputs, and go into one file.
    """

    def __init__(
        self,
        bank: Bank,
        path: str | os.PathLike[str] | RecordingWriter,
        with_symbols: bool = True,
        aligned: bool = True,
        pulses: int = DEFAULT_PULSES,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        channels: int = 1,
    ) -> None:
        check_bank(bank, optional=not with_symbols)
        create = functools.partial(
            RecordingWriter,
            bank=bank,
            pulses=pulses,
            sample_rate_hz=sample_rate_hz,
            carrier_hz=carrier_hz,
            aligned=aligned,
            deferred=True,
            channels=channels,
        )
        writer = path if isinstance(path, RecordingWriter) else create(path)
        super().__init__("recorder", stream_types(writer.channels, with_symbols), [])
        # Two sinks, because one block with two inputs would end as soon as either did.
        self._take = _Take(writer, create, 2 if with_symbols else 1)
        samples = _Samples(self._take)
        for port in range(writer.channels):
            self.connect((self, port), (samples, port))
        if with_symbols:
            self.connect((self, writer.channels), _Symbols(self._take, bank.pri))


class _Take:
    """The recording that the sinks share. The first to start opens it, and the last to stop closes it."""

    def __init__(
        self, writer: RecordingWriter, create: Callable[[Path], RecordingWriter], sinks: int
    ) -> None:
        self.writer = writer
        self.samples_ended = False
        self._first_path, self._create, self._sinks = writer.path, create, sinks
        self._lock = threading.Lock()
        self._running = 0
        self._number = 1

    def start(self, sink: Block) -> None:
        with self._lock:
            if self._running:
                return
            self._running, self.samples_ended = self._sinks, False
            if self.writer.closed:
                self._number += 1
                first = self._first_path
                self.writer = self._create(first.with_stem(f"{first.stem}-{self._number}"))
                sink.warn(f"the flowgraph started again, so this run goes to {self.writer.path}")
            self.writer.open()

    def stop(self) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self.writer.close()


class _Sink(Block):
    def __init__(self, take: _Take, inputs: list[type]) -> None:
        super().__init__("recorder", inputs, None)
        self._take = take

    def on_start(self) -> None:
        self._take.start(self)

    def on_stop(self) -> None:
        self._take.stop()


class _Samples(_Sink):
    def __init__(self, take: _Take) -> None:
        super().__init__(take, [np.complex64] * take.writer.channels)
        self._rate_hz = 0.0  # as the radio last reported it
        self.request_input_buffers(_BUFFER_SAMPLES)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        writer, count = self._take.writer, min(map(len, inputs))
        tags = self.get_tags_in_window(0, 0, count)
        for tag in sorted(tags, key=lambda tag: (tag.offset, not pmt.eq(tag.key, RX_RATE))):
            if pmt.eq(tag.key, INVALID_TAG):
                if writer.raw:
                    self.warn("a raw file cannot mark the frames that are invalid: record as SigMF", "raw")
                writer.mark_invalid(tag.offset, str(tag.value))
            elif pmt.eq(tag.key, HEALTH_TAG):
                levels = _stored_levels(tag.value)
                if writer.raw and "phase_noise_cancelled_db" in levels:
                    self.warn(_RAW_PHASE_NOISE, once="raw phase noise")
                writer.mark_health(tag.offset, levels)
            elif pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value):
                self._rate_hz = pmt.to_double(tag.value)
            elif pmt.eq(tag.key, RX_TIME):
                if time := read_time(tag.value):
                    writer.mark_time(tag.offset, *time, self._rate_hz)
                else:
                    self.warn("left out rx_time tags that are not (whole seconds, fraction)", once="rx_time")
        writer.write(*(samples[:count] for samples in inputs))
        self.consume_each(count)
        return 0

    def on_stop(self) -> None:
        self._take.samples_ended = True
        super().on_stop()


def _stored_levels(health: Any) -> dict[str, float]:
    """Those keys of a health tag that a recording keeps."""
    if not pmt.is_dict(health):
        return {}
    values = {key: pmt.dict_ref(health, pmt.intern(key), pmt.PMT_NIL) for key in STORED_HEALTH}
    return {key: pmt.to_double(value) for key, value in values.items() if not pmt.is_null(value)}


class _Symbols(_Sink):
    def __init__(self, take: _Take, pri: int) -> None:
        super().__init__(take, [np.uint8])
        self._pri = pri

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        writer = self._take.writer
        if self._take.samples_ended and writer.num_symbols > writer.num_samples // self._pri + _SPARE_SYMBOLS:
            return WORK_DONE  # an endless source of symbols must not fill the disk
        writer.write_symbols(inputs[0])
        self.consume(0, len(inputs[0]))
        return 0
