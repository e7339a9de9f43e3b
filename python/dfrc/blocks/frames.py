"""A base for blocks that work on whole frames or CPIs, whatever the scheduler hands them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .base import WORK_CALLED_PRODUCE, Block, stream_types
from .messages import HEALTH_TAG, INVALID_TAG

#: Tag that carries the symbols of the pulses from here on, as a u8vector, to the detector.
SYMBOLS_TAG = pmt.intern("dfrc_symbols")

_CALL_SAMPLES = 1 << 21  # at most: each call costs about 0.3 ms of Python and waking threads


class FrameBlock(Block):
    """Hands `process_units` whole units of ``unit`` samples, with ``unit_symbols`` symbols each.

    Whole units are read where they lie in the input buffer. Only a unit that arrives in pieces is copied,
    so that the block always consumes, and knows at the end what it had to leave out.
    """

    def __init__(
        self,
        name: str,
        unit: int,
        unit_name: str,
        unit_symbols: int,
        outputs: Sequence[tuple[Any, int]],
        channels: int = 1,
    ) -> None:
        """``outputs`` gives each one's type and its items per unit. ``channels`` are the first inputs."""
        super().__init__(
            name, stream_types(channels, with_symbols=unit_symbols > 0), [dtype for dtype, _ in outputs]
        )
        self._unit, self._unit_name, self._unit_symbols = unit, unit_name, unit_symbols
        self._output_units = [items for _, items in outputs]
        self._samples = np.empty((channels, unit), np.complex64)
        self._symbols = np.empty(unit_symbols, np.uint8)
        self._channels = channels
        self._health: tuple[Any, dict[str, Any]] = pmt.PMT_NIL, {}  # the last such tag, and its value
        self._most = max(1, _CALL_SAMPLES // max([unit, *self._output_units]))  # units a call
        self._enlarge_buffers()
        self._reset()

    def _enlarge_buffers(self) -> None:
        """GNU Radio sizes buffers from the output multiple, so a large one stands until the start."""
        if self._output_units:
            self.set_output_multiple(max(self._output_units) * self._most)
        self.request_input_buffers(2 * self._most * self._unit)

    def _reset(self) -> None:
        self.units_done = 0
        self._held = self._held_symbols = 0
        self._needs_symbols = False
        self._tags: list[tuple[int, Any, Any]] = []

    def process_units(
        self,
        samples: np.ndarray,
        symbols: np.ndarray,
        tags: list[tuple[int, Any, Any]],
        outputs: list[np.ndarray],
    ) -> None:
        """Fill ``outputs``. Each array has a row per unit, and ``tags`` are (sample offset, key, value)."""
        raise NotImplementedError

    def process_channels(
        self, channels: list[np.ndarray], symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        """The same for a block with several channels. The tags are channel 0's."""
        self.process_units(channels[0], symbols, tags, outputs)

    def on_start(self) -> None:
        self.set_output_multiple(max(self._output_units, default=1))
        self._reset()

    def on_stop(self) -> None:
        self._enlarge_buffers()
        if self.error is None and self._needs_symbols:
            self.warn(f"the symbols ended before the samples, after {self.units_done} {self._unit_name}s")
        elif self.error is None and self._held:
            self.warn(f"left out an incomplete last {self._unit_name} ({self._held} of {self._unit} samples)")

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return ([1] * self._channels + [int(self._needs_symbols)])[:ninputs]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        channels, symbols = inputs[: self._channels], inputs[-1] if self._unit_symbols else self._symbols
        count = 0 if self._held else min(min(map(len, channels)) // self._unit, self._most)
        if self._unit_symbols:
            count = min(count, len(symbols) // self._unit_symbols)
        if count and outputs:
            count = min(count, len(outputs[0]) // max(self._output_units))
        if count:
            size, symbols = count * self._unit, symbols[: count * self._unit_symbols]
            self._read_tags(size)
            self._deliver(count, [samples[:size] for samples in channels], symbols, outputs)
            self._consume(size, len(symbols))
            return self._produce(count)
        if not self._hold(channels, symbols):
            return 0
        self._held = self._held_symbols = 0
        self._deliver(1, list(self._samples), self._symbols, outputs)
        return self._produce(1)

    def _hold(self, channels: list[np.ndarray], symbols: np.ndarray) -> bool:
        """Take the next piece of a unit, and return whether that completes it.

        GNU Radio ends a sink as soon as any one input is finished and empty. So the symbols wait until the
        samples are all there, and the last sample waits for the symbols.
        """
        size = min(*map(len, channels), self._unit - self._held)
        complete = self._held + size == self._unit
        symbols = symbols[: self._unit_symbols - self._held_symbols if complete else 0]
        self._needs_symbols = complete and self._held_symbols + len(symbols) < self._unit_symbols
        if self._needs_symbols:
            size = max(size - 1, 0)
        self._read_tags(size)
        for held, samples in zip(self._samples, channels, strict=True):
            held[self._held :][:size] = samples[:size]
        self._symbols[self._held_symbols :][: len(symbols)] = symbols
        self._held += size
        self._held_symbols += len(symbols)
        self._consume(size, len(symbols))
        return self._held == self._unit

    def _read_tags(self, count: int) -> None:
        start = self.nitems_read(0)
        for tag in self.get_tags_in_range(0, start, start + count) if count else ():
            self._tags.append((tag.offset - start + self._held, tag.key, tag.value))

    def _deliver(
        self, count: int, channels: list[np.ndarray], symbols: np.ndarray, outputs: list[np.ndarray]
    ) -> None:
        tags, self._tags = self._tags, []
        rows = [
            out[: count * n].reshape(count, n) for out, n in zip(outputs, self._output_units, strict=True)
        ]
        units = [samples.reshape(count, -1) for samples in channels]
        self.process_channels(units, symbols.reshape(count, self._unit_symbols), tags, rows)
        self.units_done += count

    def _consume(self, samples: int, symbols: int) -> None:
        for port in range(self._channels):
            self.consume(port, samples)
        if self._unit_symbols:
            self.consume(self._channels, symbols)

    def _produce(self, count: int) -> int:
        for port, items in enumerate(self._output_units):
            self.produce(port, count * items)
        return WORK_CALLED_PRODUCE if self._output_units else 0

    def tag_output(self, offset: int, key: Any, value: Any) -> None:
        """Tag output 0, ``offset`` items into this call's units."""
        self.add_item_tag(0, self.nitems_written(0) + offset, key, value)

    def invalid_units(self, tags: list[tuple[int, Any, Any]]) -> dict[int, str]:
        """The reasons why units are invalid, by their row in this call."""
        reasons: dict[int, dict[str, None]] = {}
        for offset, key, value in tags:
            if pmt.eq(key, INVALID_TAG):
                reasons.setdefault(offset // self._unit, {})[pmt.write_string(value)] = None
        return {unit: "; ".join(texts) for unit, texts in reasons.items()}

    def health_of_units(self, tags: list[tuple[int, Any, Any]]) -> dict[int, dict[str, Any]]:
        """What an earlier block found of each unit's floor, by its row in this call."""
        found = {}
        for offset, key, value in tags:
            if pmt.eq(key, HEALTH_TAG):
                if not pmt.eq(value, self._health[0]):
                    keys = pmt.to_python(value) if pmt.is_dict(value) and not pmt.is_null(value) else {}
                    self._health = value, dict(reversed(keys.items()))  # a PMT lists its last key first
                found[offset // self._unit] = self._health[1]
        return found

    def numbers_of_units(self, tags: list[tuple[int, Any, Any]], wanted: Any) -> dict[int, float]:
        """The number in each tag with the ``wanted`` key, by its row in this call."""
        return {at // self._unit: pmt.to_double(value) for at, key, value in tags if pmt.eq(key, wanted)}


def symbols_value(symbols: np.ndarray) -> Any:
    return pmt.init_u8vector(symbols.size, symbols.ravel().tolist())


def tagged_symbols(
    tags: list[tuple[int, Any, Any]], count: int, stride: int, carried: Any = ()
) -> np.ndarray:
    """At least ``count`` symbols, one for every ``stride`` samples; −1 where no tag gives one.

    ``carried`` are the first of them, from a tag in an earlier call.
    """
    runs = [
        (offset // stride, pmt.u8vector_elements(run))
        for offset, key, run in tags
        if pmt.eq(key, SYMBOLS_TAG)
    ]
    symbols = np.full(max(count, len(carried), *(start + len(run) for start, run in runs)), -1)
    for start, run in [(0, carried), *runs]:
        symbols[start : start + len(run)] = run
    return symbols
