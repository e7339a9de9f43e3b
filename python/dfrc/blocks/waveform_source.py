"""Waveform Source: symbols in, a continuous pulse train out."""

import numpy as np

from ..dsp.bank import Bank
from ..dsp.checks import as_float, as_symbols
from .base import WORK_CALLED_PRODUCE, Block


class waveform_source(Block):
    """Send one pulse per symbol. Output 0 is the pulse train, and output 1 the symbols sent."""

    def __init__(self, bank: Bank, amplitude: float = 1.0) -> None:
        scale = as_float("amplitude", amplitude, 0) / np.abs(bank.waveforms).max()
        super().__init__("waveform_source", [np.uint8], [np.complex64, np.uint8])
        self._frames = np.zeros((bank.num_symbols, bank.pri), np.complex64)
        self._frames[:, : bank.pulse_length] = scale * bank.waveforms
        self.set_output_multiple(bank.pri)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count, pri = self._frames.shape
        symbols = as_symbols(inputs[0][: len(outputs[0]) // pri], count, self.nitems_read(0))
        outputs[0][: len(symbols) * pri] = self._frames[symbols].ravel()
        outputs[1][: len(symbols)] = symbols
        self.consume(0, len(symbols))
        self.produce(0, len(symbols) * pri)
        self.produce(1, len(symbols))
        return WORK_CALLED_PRODUCE
