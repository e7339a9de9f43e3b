"""Waveform Source: symbols in, a continuous pulse train out."""

import numpy as np
from gnuradio.gr.gateway import py_io_signature

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_float, as_int, as_symbols
from ..dsp.packet.packets import idle_symbols
from .base import WORK_CALLED_PRODUCE, WORK_DONE, Block
from .framer import END_TAG, Feed, find_feed

_AHEAD_S, _MAX_AHEAD = 0.25, 1 << 23  # seconds, and samples


class waveform_source(Block):
    """Send one pulse per symbol. Output 0 is the pulse train, and the optional output 1 the symbols sent.

    ``amplitude`` is the peak magnitude. With ``idle``, random symbols from ``seed`` go out whenever the
    input is empty; they are made as they are sent, so that new symbols never queue behind them.
    Given a ``sample_rate_hz`` too, it stays a quarter of a second ahead, so that a radio does not starve.
    """

    def __init__(
        self,
        bank: Bank,
        amplitude: float = 1.0,
        idle: bool = False,
        seed: int = 0,
        sample_rate_hz: float = 0.0,
    ) -> None:
        ahead = min(round(_AHEAD_S * as_float("sample_rate_hz", sample_rate_hz, 0)), _MAX_AHEAD)
        check_bank(bank)
        self._unit_pulses = bank.waveforms / np.abs(bank.waveforms).max()
        self.set_amplitude(amplitude)
        self._pri, self._idle, self._seed = bank.pri, bool(idle), as_int("seed", seed, 0)
        super().__init__("waveform_source", [np.uint8], py_io_signature(1, 2, [np.complex64, np.uint8]))
        self.set_output_multiple(bank.pri)
        # Without idle pulses it might come to wait for its input, and never notice that its reader has ended.
        if idle and ahead > 2 * bank.pri:
            self.set_min_output_buffer(0, ahead)

    def set_amplitude(self, amplitude: float) -> None:
        """Set the peak magnitude, from the next pulse on."""
        self._pulses = (as_float("amplitude", amplitude, 0) * self._unit_pulses).astype(np.complex64)

    def on_start(self) -> None:
        self._rng = np.random.default_rng(self._seed)
        self._ended = False
        self._feed: Feed | None = None

    def on_stop(self) -> None:
        if self._feed:
            self._feed.release()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        self._feed = self._feed or find_feed(self)
        return [0 if self._idle and self.nitems_read(0) >= self._feed.promised else 1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count, length = self._pulses.shape
        room = len(outputs[0]) // self._pri
        if len(inputs[0]):
            symbols = as_symbols(inputs[0][:room], count, self.nitems_read(0))
            self._ended = self._idle and bool(self.get_tags_in_window(0, 0, len(symbols), END_TAG))
        elif self._ended:
            return WORK_DONE
        else:
            symbols = idle_symbols(room, count, self._rng)
        frames = outputs[0][: len(symbols) * self._pri].reshape(-1, self._pri)
        frames[:, :length] = self._pulses[symbols]
        frames[:, length:] = 0
        if len(outputs) > 1:
            outputs[1][: len(symbols)] = symbols
            self.produce(1, len(symbols))
        self.produce(0, frames.size)
        self.consume(0, min(len(symbols), len(inputs[0])))
        return WORK_CALLED_PRODUCE
