"""Filter Bank: each pulse's echoes meet that pulse's own filter."""

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_symbols
from ..dsp.maps.compression import PulseCompressor
from .frames import SYMBOLS_TAG, FrameBlock, symbols_value


class filter_bank(FrameBlock):
    """Input 0 is frame-aligned samples, and input 1 each frame's symbol. The output is range profiles."""

    def __init__(self, bank: Bank) -> None:
        check_bank(bank)
        self._compress, self._num_symbols = PulseCompressor(bank), bank.num_symbols
        super().__init__("filter_bank", bank.pri, "frame", 1, [(np.complex64, bank.pri)])

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        sent = as_symbols(symbols[:, 0], self._num_symbols, self.units_done)
        self._compress(samples, sent, outputs[0])
        self.tag_output(0, SYMBOLS_TAG, symbols_value(sent))
        for tag in tags:
            self.tag_output(*tag)
