"""What the displays of maps share: they take the maps' shape and units from the stream."""

from typing import Any, NamedTuple

import numpy as np
import pmt

from ..blocks.messages import SHAPE_TAG
from ..dsp.maps.doppler import MapFormat
from ..dsp.maps.pictures import MapCutter
from ..dsp.units import Units
from .display import Display


class MapShape(NamedTuple):
    rows: int
    units: Units


class MapDisplay(Display):
    """``shape`` starts as it was given, and follows the tags. A rate or carrier that was given stays."""

    def __init__(self, name: str, form: MapFormat, units: Units, refresh_hz: float) -> None:
        super().__init__(name, refresh_hz, [np.float32])
        self.request_input_buffers(2 * form.cells)
        self.shape = self._given = MapShape(form.rows, units)
        self._cutter = MapCutter(form.rows, form.pri)

    def add_map(self, cpi: int, power: np.ndarray) -> None:
        """Take the next map, in the flowgraph's thread."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first = self.nitems_read(0)
        for tag in self.get_tags_in_range(0, first, first + len(inputs[0]), SHAPE_TAG):
            self._follow(pmt.to_python(tag.value))
        for cpi, power in self._cutter.cut(inputs[0], first):
            self.add_map(cpi, power)
        self.consume(0, len(inputs[0]))
        return 0

    def _follow(self, stream: dict[str, Any]) -> None:
        (rows, given), pri = self._given, stream["pri"]
        if (stream["rows"], pri) != (rows, given.pri):
            own, theirs = f"{rows} × {given.pri}", f"{stream['rows']} × {pri}"
            self.warn(f"it is set for maps of {own}, but follows the stream's {theirs}", "shape")
        hertz = [getattr(given, name) or stream[name] for name in ("sample_rate_hz", "carrier_hz")]
        self.shape = MapShape(stream["rows"], Units(pri, *hertz))
        if self._cutter.shape != (stream["rows"], pri):
            self._cutter = MapCutter(stream["rows"], pri)
