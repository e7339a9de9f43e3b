"""The radar chain of ``dsp/receiver.py`` as one block, for the Radar Receiver."""

import numpy as np
import pmt

from ..dsp.checks import as_symbols
from ..dsp.receiver import Cpi, RadarChain
from ..dsp.units import Units
from .detections import invalid_report, report
from .frames import FrameBlock
from .messages import INVALID_TAG


class radar_core(FrameBlock):
    def __init__(self, chain: RadarChain, units: Units, maps: bool) -> None:
        self._chain, self._units, form = chain, units, chain.form
        outputs = [(np.float32, form.cells)] if maps else []
        super().__init__("radar_receiver", form.pulses * form.pri, "CPI", form.pulses, outputs)
        self.add_message_output("detections")

    def on_start(self) -> None:
        super().on_start()
        self._chain.interrupt()

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        form, invalid = self._chain.form, self.invalid_units(tags)
        as_symbols(symbols, self._chain.bank.num_symbols, self.units_done * form.pulses)
        cpis = [
            Cpi(frames, symbols[row], row not in invalid, power=outputs[0][row] if outputs else None)
            for row, frames in enumerate(samples.reshape(-1, form.pulses, form.pri))
        ]
        for row, found in enumerate(self._chain(cpis)):
            cpi = self.units_done + row
            message = invalid_report(cpi, invalid[row]) if row in invalid else report(cpi, found, self._units)
            if outputs and not message["valid"]:
                self.tag_output(row * form.cells, INVALID_TAG, pmt.intern(message["reason"]))
            self.publish("detections", message)
