"""Symbol Detector: frames in, one symbol a frame out."""

import numpy as np
from gnuradio.gr.gateway import py_io_signature

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.link.rake import DEFAULT_SPREAD_CHIPS
from ..dsp.link.symbol_detection import SymbolDetector
from .base import WORK_CALLED_PRODUCE, Block

_BUFFER_SAMPLES = 2**17


class symbol_detector(Block):
    """Decide each frame's symbol. Output 0 is the symbols, and the optional output 1 their soft bits.

    The input starts on a pulse. ``rule`` is "matched", which also combines echoes up to
    ``delay_spread_chips`` late, or "bank", the paper's rule.
    """

    def __init__(
        self, bank: Bank, rule: str = "matched", delay_spread_chips: float = DEFAULT_SPREAD_CHIPS
    ) -> None:
        check_bank(bank)
        self._new_detector = lambda: SymbolDetector(bank, rule, delay_spread_chips)
        self._pri, self._width = bank.pri, self._new_detector().soft_width
        super().__init__("symbol_detector", [np.complex64], py_io_signature(1, 2, [np.uint8, np.float32]))
        self.set_output_multiple(self._width)
        self.request_input_buffers(max(_BUFFER_SAMPLES, 4 * bank.pri))

    def on_start(self) -> None:
        self._detector = self._new_detector()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._pri]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(inputs[0]) // self._pri, len(outputs[0]) // self._width)
        results = self._detector.process(inputs[0][: count * self._pri].reshape(count, self._pri))
        for port, output in enumerate(outputs):
            output[: results[port].size] = results[port].ravel()
            self.produce(port, results[port].size)
        self.consume(0, count * self._pri)
        return WORK_CALLED_PRODUCE
