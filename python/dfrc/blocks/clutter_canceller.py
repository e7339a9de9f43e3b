"""Clutter Canceller: keeps moving and distant clutter inside its Doppler band."""

import functools
from typing import Any

import numpy as np
import pmt

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, fields_among
from ..dsp.receiver import Receiver
from ..dsp.settings import DEFAULT_REACH, Settings
from ..dsp.units import DEFAULT_PULSES
from .cpi_tags import STATE_TAGS, cpis_in, tags_of
from .frames import FrameBlock
from .settings import CancellerSetters, setter


def _check_band(clutter_band: Any) -> None:
    if not clutter_band:
        raise InputError("the clutter canceller needs a clutter_band above 0; use 0.001 for still clutter")


class clutter_canceller(FrameBlock, CancellerSetters):
    """Goes before the Filter Bank. Frame-aligned samples and their symbols go in, and both come out.

    Still echoes are cancelled out to ``reach`` PRIs, and so is the leakage's phase noise. Other people's
    tones and bursts are removed. A CPI passes through if it is invalid, or is tagged as cancelled in at least
    this ``clutter_band``. On a radar that moves, the band lies about ``clutter_centre`` or, unless it is 0,
    ``clutter_centre_mps``, which needs the sample rate and the carrier.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        clutter_band: float = 0.1,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
        cancel_phase_noise: bool = True,
        clutter_centre: float = 0.0,
        clutter_centre_mps: float = 0.0,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
    ) -> None:
        settings = Settings(**fields_among(Settings, locals()))
        on_status = functools.partial(self.publish, "status")
        _check_band(clutter_band)
        self._receiver = Receiver(settings, on_status=on_status, on_warning=self.warn, threads=0)
        pulses, unit = settings.pulses, settings.pulses * bank.pri
        super().__init__("clutter_canceller", unit, "CPI", pulses, [(np.complex64, unit), (np.uint8, pulses)])
        self.add_message_output("status")

    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")

    def _change(self, **changes: Any) -> None:
        if "clutter_band" in changes:
            _check_band(changes["clutter_band"])
        super()._change(**changes)

    def on_start(self) -> None:
        super().on_start()
        self._receiver.reset()

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        outputs[1][...], span, renewed = symbols, samples.shape[1], set()
        for row, cpi in enumerate(cpis_in(self, self._receiver.stages.settings, [samples], symbols, tags)):
            cancelled = self._receiver.cancel(cpi)
            outputs[0][row] = cancelled.frames[0].ravel()
            if cancelled is not cpi:
                renewed.add(row)
                for key, value in tags_of(cancelled):
                    self.tag_output(row * span, key, value)
        for offset, key, value in tags:
            if not (offset // span in renewed and any(pmt.eq(key, own) for own in STATE_TAGS)):
                self.tag_output(offset, key, value)
