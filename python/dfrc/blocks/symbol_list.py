"""A source for a list of symbols that may be too long for a Vector Source."""

import numpy as np

from .base import WORK_DONE, Block


class SymbolList(Block):
    """Sends a uint8 array once, without copying it."""

    def __init__(self, symbols: np.ndarray) -> None:
        super().__init__("symbol_list", None, [np.uint8])
        self._symbols = symbols

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        symbols = self._symbols[self.nitems_written(0) :][: len(outputs[0])]
        outputs[0][: len(symbols)] = symbols
        return len(symbols) or WORK_DONE
