"""The radar chain of ``dsp/receiver.py`` as one block, for the Radar Receiver."""

import numpy as np
import pmt

from ..dsp.checks import as_symbols
from ..dsp.receiver import Cpi, RadarChain
from ..dsp.units import Units
from .clutter_canceller import publish_health
from .detections import invalid_report, merge_health, report
from .doppler_fft import shape_value
from .frames import FrameBlock
from .messages import INVALID_TAG, SHAPE_TAG


class radar_core(FrameBlock):
    def __init__(self, chain: RadarChain, units: Units, maps: bool) -> None:
        self._chain, self.units, form = chain, units, chain.form
        self._tagged = units
        outputs = [(np.float32, form.cells)] if maps else []
        super().__init__("radar_receiver", form.pulses * form.pri, "CPI", form.pulses, outputs)
        self.add_message_output("detections")
        self.add_message_output("status")

    def on_start(self) -> None:
        super().on_start()
        if self._chain.canceller:
            self._chain.canceller.reset()

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        chain, form, canceller, units = self._chain, self._chain.form, self._chain.canceller, self.units
        if outputs and (not self.units_done or units != self._tagged):
            self._tagged = units
            self.tag_output(0, SHAPE_TAG, shape_value(form, units))
        as_symbols(symbols, chain.bank.num_symbols, self.units_done * form.pulses)
        invalid, earlier = self.invalid_units(tags), self.health_of_units(tags)
        done = self.cancelled_units(tags, canceller.band) if canceller else set()
        maps = outputs[0] if outputs else [None] * len(samples)
        cpis = [
            Cpi(frames, symbols[row], row not in invalid, power=maps[row], cancelled=row in done)
            for row, frames in enumerate(samples.reshape(-1, form.pulses, form.pri))
        ]
        for row, (found, health, trouble) in enumerate(chain(cpis)):
            cpi, reason = self.units_done + row, trouble or invalid.get(row)
            if health or trouble:
                publish_health(self, cpi, health, trouble)
            health = merge_health(earlier.get(row, {}), health)
            message = invalid_report(cpi, reason) if reason else report(cpi, found, units, health)
            if outputs and not message["valid"]:
                self.tag_output(row * form.cells, INVALID_TAG, pmt.intern(message["reason"]))
            self.publish("detections", message)
