"""CFAR Detector: complex maps in, one message of targets per CPI out."""

import numpy as np
import pmt

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError
from ..dsp.detection.cfar import Cfar
from ..dsp.detection.extraction import Extractor
from ..dsp.maps.doppler import MapFormat
from ..dsp.units import DEFAULT_PULSES, Units
from .detections import Scales, invalid_report, report
from .doppler_fft import FORMAT_TAG, describe
from .frames import FrameBlock, tagged_symbols
from .settings import Adjustable, setter


class cfar_detector(FrameBlock, Adjustable):
    """``pulses``, ``window`` and ``padding`` repeat the Doppler FFT's. Reports leave on ``detections``."""

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        pfa: float = 1e-6,
        clutter_band: float = 0.0,
        window: str = "chebyshev",
        padding: int = 1,
        cfar: str = "ca",
        train: int = 0,
        guard: int = 0,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
    ) -> None:
        check_bank(bank)
        self._bank, self._form = bank, MapFormat(bank.pri, pulses, window, padding)
        self._settings = {
            "pfa": pfa,
            "clutter_band": clutter_band,
            "cfar": cfar,
            "train": train,
            "guard": guard,
        }
        self._settings |= {"sample_rate_hz": sample_rate_hz, "carrier_hz": carrier_hz}
        self._apply(**self._settings)
        super().__init__("cfar_detector", self._form.cells, "map", 0, [])
        self.add_message_output("detections")

    set_pfa, set_clutter_band = setter("pfa"), setter("clutter_band")
    set_cfar, set_train, set_guard = setter("cfar"), setter("train"), setter("guard")
    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")

    def _apply(
        self, pfa: float, clutter_band: float, cfar: str, train: int, guard: int, **hertz: float
    ) -> None:
        bank = self._bank
        extract = Extractor(bank, self._form, Cfar(bank, pfa, cfar, train, guard), clutter_band)
        self._units, self._extract = Units(bank.pri, **hertz), extract

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        form = self._form
        for _, key, value in tags:
            if pmt.eq(key, FORMAT_TAG) and str(value) != describe(form):
                raise InputError(f"the Doppler FFT uses {value}, but this detector expects {describe(form)}")
        invalid, health = self.invalid_units(tags), self.health_of_units(tags)
        pulses = len(samples) * form.pulses
        sent = tagged_symbols(tags, pulses, form.pri * form.padding)[:pulses].reshape(-1, form.pulses)
        for row, (cells, own) in enumerate(zip(samples, sent, strict=True)):
            cpi = self.units_done + row
            if row in invalid:
                self.publish("detections", invalid_report(cpi, invalid[row]))
            else:
                known = own.astype(np.uint8) if own.min() >= 0 else None  # maps from other blocks carry none
                found = self._extract(cells.reshape(-1, form.pri), known)
                self.publish("detections", report(cpi, found, Scales(self._units), health.get(row)))
