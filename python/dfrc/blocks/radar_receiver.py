"""Radar Receiver: received samples in, detections out."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_choice
from ..dsp.clutter.canceller import DEFAULT_REACH, Cures
from ..dsp.detection.cfar import Cfar
from ..dsp.maps.doppler import MapFormat
from ..dsp.receiver import RadarChain
from ..dsp.units import DEFAULT_PULSES, Units
from .base import HierBlock
from .pulse_aligner import pulse_aligner
from .radar_core import radar_core
from .settings import Adjustable, setter

ALIGNMENTS = ("none", "leakage")
_MAX_THREADS = 2  # more would wait for the GIL


class radar_receiver(HierBlock, Adjustable):
    """Pulse Aligner, Clutter Canceller, Filter Bank, Doppler FFT and CFAR Detector in one block.

    Input 0 is the received samples, and input 1 the symbols sent. ``align="leakage"`` adds the aligner, which
    can also decode the symbols (``with_symbols=False``). A ``clutter_band`` above 0 adds the canceller.
    Either cancels still echoes out to ``reach`` PRIs, and removes other people's tones and bursts.
    With ``maps``, output 0 is one float32 power map per CPI. A ``clutter_band_mps`` above 0 gives the band
    in m/s instead.
    """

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
        align: str = "none",
        with_symbols: bool = True,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
        maps: bool = False,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
        clutter_band_mps: float = 0.0,
    ) -> None:
        check_bank(bank)
        if as_choice("align", align, ALIGNMENTS) == "none" and not with_symbols:
            raise InputError("only align='leakage' can work without the symbols sent")
        self._settings = {
            "pfa": pfa,
            "clutter_band": clutter_band,
            "clutter_band_mps": clutter_band_mps,
            "window": window,
            "cfar": cfar,
            "train": train,
            "guard": guard,
            "sample_rate_hz": sample_rate_hz,
            "carrier_hz": carrier_hz,
            "remove_tones": remove_tones,
            "blank_bursts": blank_bursts,
        }
        cures = Cures(reach, remove_tones, blank_bursts)
        form = MapFormat(bank.pri, pulses, window, padding)
        make_cfar = functools.partial(Cfar, pfa=pfa, kind=cfar, train=train, guard=guard)
        units = Units(bank.pri, sample_rate_hz, carrier_hz)
        clutter_band = units.clutter_band(clutter_band, clutter_band_mps)
        spare_cores = (os.cpu_count() or 1) - (align == "leakage")
        chain = RadarChain(bank, form, make_cfar, clutter_band, min(max(spare_cores, 1), _MAX_THREADS), cures)
        core = radar_core(chain, units, maps)
        first: Any = core
        inputs = [np.complex64, np.uint8] if with_symbols else [np.complex64]
        super().__init__("radar_receiver", inputs, [np.float32] if maps else [])
        self._chain, self._core, self._reach = chain, core, reach
        self._publishers: dict[str, Any] = {"detections": core, "status": core}
        self.message_port_register_hier_in("async")
        if align == "leakage":
            first = pulse_aligner(
                bank,
                pulses,
                sample_rate_hz=sample_rate_hz,
                with_symbols=with_symbols,
                clutter_band=clutter_band,
                **dataclasses.asdict(cures),
            )
            self._publishers["status"] = first
            self.msg_connect(self, "async", first, "async")
            self.connect((first, 0), (core, 0))
            self.connect((first, 1), (core, 1))
        for port in range(len(inputs)):
            self.connect((self, port), (first, port))
        if maps:
            self.connect(core, self)
        for name, block in self._publishers.items():
            self.message_port_register_hier_out(name)
            self.msg_connect(block, name, self, name)

    set_pfa, set_window = setter("pfa"), setter("window")
    set_clutter_band, set_clutter_band_mps = setter("clutter_band"), setter("clutter_band_mps")
    set_cfar, set_train, set_guard = setter("cfar"), setter("train"), setter("guard")
    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")
    set_remove_tones, set_blank_bursts = setter("remove_tones"), setter("blank_bursts")

    def _apply(self, **to: Any) -> None:
        form = dataclasses.replace(self._chain.form, window=to["window"])
        units = Units(form.pri, to["sample_rate_hz"], to["carrier_hz"])
        band = units.clutter_band(to["clutter_band"], to["clutter_band_mps"])
        cures = {name: to[name] for name in ("remove_tones", "blank_bursts")}
        make_cfar = functools.partial(
            Cfar, pfa=to["pfa"], kind=to["cfar"], train=to["train"], guard=to["guard"]
        )
        self._chain.configure(form, make_cfar, band, Cures(self._reach, **cures))
        self._core.units = units
        if isinstance(aligner := self._publishers["status"], pulse_aligner):
            aligner._adjust(clutter_band=band, **cures)

    def set_bank(self, bank: Bank) -> None:
        """Switch, between two CPIs, to another bank with the same waveforms and PRI."""
        self._chain.set_bank(bank)
        if isinstance(aligner := self._publishers["status"], pulse_aligner):
            aligner._set_filters(bank)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each ``detections`` or ``status`` message, as a dict."""
        self._publishers[as_choice("port", port, self._publishers)].subscribe(port, callback)
