"""The radar chain of ``dsp/receiver.py`` as one block, for the Radar Receiver."""

import numpy as np
import pmt

from ..dsp.checks import as_symbols
from ..dsp.receiver import Cpi, RadarChain
from .clutter_canceller import publish_health
from .detections import Scales, invalid_report, merge_health, report
from .doppler_fft import shape_value
from .frames import FrameBlock
from .messages import INVALID_TAG, SHAPE_TAG


class radar_core(FrameBlock):
    def __init__(self, chain: RadarChain, scales: Scales, maps: bool) -> None:
        self._chain, self.scales, form = chain, scales, chain.form
        self._tagged = scales.units
        outputs = [(np.float32, form.cells)] if maps else []
        super().__init__(
            "radar_receiver", form.pulses * form.pri, "CPI", form.pulses, outputs, chain.channels
        )
        self.add_message_output("detections")
        self.add_message_output("status")

    def on_start(self) -> None:
        super().on_start()
        self._chain.reset()

    def process_channels(
        self, channels: list[np.ndarray], symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        chain, form, units = self._chain, self._chain.form, (scales := self.scales).units
        if outputs and (not self.units_done or units != self._tagged):
            self._tagged = units
            self.tag_output(0, SHAPE_TAG, shape_value(form, units))
        as_symbols(symbols, chain.bank.num_symbols, self.units_done * form.pulses)
        invalid, earlier = self.invalid_units(tags), self.health_of_units(tags)
        done = self.cancelled_units(tags, chain.clutter_band)
        maps = outputs[0] if outputs else [None] * len(symbols)
        cpis = [
            Cpi(
                [own[row].reshape(form.pulses, form.pri) for own in channels],
                sent,
                row not in invalid,
                power=maps[row],
                cancelled=row in done,
                referred=row in earlier,
            )
            for row, sent in enumerate(symbols)
        ]
        for row, (found, health, trouble) in enumerate(chain(cpis)):
            cpi, reason = self.units_done + row, trouble or invalid.get(row)
            if health or trouble:
                publish_health(self, cpi, health, trouble)
            health = merge_health(earlier.get(row, {}), health)
            message = invalid_report(cpi, reason) if reason else report(cpi, found, scales, health)
            doubt = found.trouble or message.get("warning")
            if doubt and chain.channels > 1 and doubt != health.get("warning"):
                self.warn(doubt, once=doubt)
            if outputs and not message["valid"]:
                self.tag_output(row * form.cells, INVALID_TAG, pmt.intern(message["reason"]))
            self.publish("detections", message)
