"""A sink that hands its samples to a function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .base import Block


class CallbackSink(Block):
    """Unlike a stock File Sink, it ends the flowgraph with an error if the function fails."""

    def __init__(self, dtype: Any, callback: Callable[[np.ndarray], object]) -> None:
        super().__init__("sink", [dtype], None)
        self._callback = callback

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._callback(inputs[0])
        self.consume(0, len(inputs[0]))
        return 0
