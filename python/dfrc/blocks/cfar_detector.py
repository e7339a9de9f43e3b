"""CFAR Detector: complex maps in, one message of targets per CPI out."""

from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, fields_among
from ..dsp.cpi import Cpi
from ..dsp.detection.extraction import Extraction, Extractor
from ..dsp.detector import beside_leakage
from ..dsp.report import report
from ..dsp.settings import Settings
from ..dsp.units import DEFAULT_PULSES
from .doppler_fft import FORMAT_TAG, describe
from .frames import FrameBlock, tagged_symbols
from .settings import Adjustable, setter


def _extractor(settings: Settings) -> Extractor:
    return Extractor(settings.bank, settings.form, settings.cfar_test, settings.band, settings.folded_centre)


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
        clutter_centre: float = 0.0,
        clutter_centre_mps: float = 0.0,
    ) -> None:
        settings = Settings(**fields_among(Settings, locals()))
        self._stage = settings, _extractor(settings)
        super().__init__("cfar_detector", settings.form.cells, "map", 0, [])
        self.add_message_output("detections")

    set_pfa, set_clutter_band = setter("pfa"), setter("clutter_band")
    set_clutter_centre, set_clutter_centre_mps = setter("clutter_centre"), setter("clutter_centre_mps")
    set_cfar, set_train, set_guard = setter("cfar"), setter("train"), setter("guard")
    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")

    def _change(self, **changes: Any) -> None:
        settings = self._stage[0].changed(**changes)
        self._stage = settings, _extractor(settings)

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        settings, extract = self._stage
        form = settings.form
        for _, key, value in tags:
            if pmt.eq(key, FORMAT_TAG) and str(value) != describe(form):
                raise InputError(f"the Doppler FFT uses {value}, but this detector expects {describe(form)}")
        invalid, health = self.invalid_units(tags), self.health_of_units(tags)
        pulses = len(samples) * form.pulses
        sent = tagged_symbols(tags, pulses, form.pri * form.padding)[:pulses].reshape(-1, form.pulses)
        for row, (cells, own) in enumerate(zip(samples, sent, strict=True)):
            cpi = Cpi(
                self.units_done + row, [], own.astype(np.uint8), invalid.get(row, ""), health.get(row, {})
            )
            known = cpi.symbols if own.min() >= 0 else None  # maps from other blocks carry none
            found = Extraction([]) if cpi.fault else extract(cells.reshape(-1, form.pri), known)
            found = beside_leakage(found, cells.reshape(-1, form.pri), cpi, settings)
            self.publish("detections", report(cpi, found, settings, self.warn))
