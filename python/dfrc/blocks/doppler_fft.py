"""Doppler FFT: range profiles in, one range-Doppler map per CPI out."""

from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import as_choice
from ..dsp.maps.doppler import DopplerProcessor, MapFormat
from ..dsp.units import DEFAULT_PULSES, Units
from .frames import SYMBOLS_TAG, FrameBlock, symbols_value, tagged_symbols
from .messages import HEALTH_TAG, INVALID_TAG, SHAPE_TAG, to_message

#: Tag on the first map: how the maps were made, so that the detector can refuse to misread them.
FORMAT_TAG = pmt.intern("dfrc_map_format")


def describe(form: MapFormat) -> str:
    return f"{form.pulses} pulses of {form.pri} samples, a {form.window} window and padding {form.padding}"


def shape_value(form: MapFormat, units: Units) -> Any:
    hertz = {"sample_rate_hz": float(units.sample_rate_hz), "carrier_hz": float(units.carrier_hz)}
    return to_message({"rows": form.rows, "pri": form.pri} | hertz)


class doppler_fft(FrameBlock):
    """Each map is ``pulses`` × ``padding`` Doppler rows, ascending from −0.5, of one PRI each.

    ``output`` is ``complex`` for the CFAR Detector, or ``power`` for float32 maps.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        window: str = "chebyshev",
        padding: int = 1,
        output: str = "complex",
    ) -> None:
        check_bank(bank)
        self._form = form = MapFormat(bank.pri, pulses, window, padding)
        self._power = as_choice("output", output, ("complex", "power")) == "power"
        self._transform = DopplerProcessor(bank, form)
        self._carried: np.ndarray = np.zeros(0, int)
        dtype = np.float32 if self._power else np.complex64
        super().__init__("doppler_fft", form.pulses * form.pri, "CPI", 0, [(dtype, form.cells)])

    def on_start(self) -> None:
        super().on_start()
        self._carried = self._carried[:0]

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        form = self._form
        if not self.units_done:
            self.tag_output(0, FORMAT_TAG, pmt.intern(describe(form)))
            if self._power:
                self.tag_output(0, SHAPE_TAG, shape_value(form, Units(form.pri)))
        for cpi, reason in self.invalid_units(tags).items():
            self.tag_output(cpi * form.cells, INVALID_TAG, pmt.intern(reason))
        for cpi, health in self.health_of_units(tags).items():
            self.tag_output(cpi * form.cells, HEALTH_TAG, to_message(health))
        pulses = len(samples) * form.pulses
        sent, self._carried = np.split(tagged_symbols(tags, pulses, form.pri, self._carried), [pulses])
        for profiles, cells in zip(samples, outputs[0], strict=True):
            made = self._transform(profiles.reshape(-1, form.pri))
            if self._power:
                self._transform.power(cells)
            else:
                cells.reshape(made.shape)[...] = made
        for cpi, own in enumerate(sent.reshape(-1, form.pulses)):
            if not self._power and own.min() >= 0:
                self.tag_output(cpi * form.cells, SYMBOLS_TAG, symbols_value(own))
