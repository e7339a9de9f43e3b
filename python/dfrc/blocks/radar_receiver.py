"""Radar Receiver: received samples in, detections out."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..dsp.angle import Calibration, as_channels
from ..dsp.banks.bank import Bank, check_bank
from ..dsp.checks import InputError, as_choice
from ..dsp.clutter.canceller import DEFAULT_REACH, Cures
from ..dsp.detection.cfar import Cfar
from ..dsp.maps.doppler import MapFormat
from ..dsp.receiver import RadarChain
from ..dsp.units import DEFAULT_PULSES, Units
from ..io.calibration_file import as_calibration
from .base import HierBlock
from .data_receiver import far_end
from .detections import Scales
from .pulse_aligner import pulse_aligner
from .radar_core import radar_core
from .settings import Adjustable, setter

ALIGNMENTS = ("none", "leakage")
_PORTS = ("detections", "status", "pdus")
_MAX_THREADS = 2  # more would wait for the GIL


class radar_receiver(HierBlock, Adjustable):
    """Pulse Aligner, Clutter Canceller, Filter Bank, Doppler FFT and CFAR Detector in one block.

    Input 0 is the received samples, and input 1 the symbols sent. ``align="leakage"`` adds the aligner, which
    can also decode the symbols (``with_symbols=False``). A ``clutter_band`` above 0 adds the canceller.
    Either cancels still echoes out to ``reach`` PRIs, and removes other people's tones and bursts.
    With ``maps``, output 0 is one float32 power map per CPI. A ``clutter_band_mps`` above 0 gives the band
    in m/s instead.

    With several ``channels`` they are the first inputs, and the symbols the last. A ``calibration``, or its
    file, turns their phases into angles. ``separate_clocks`` is for a receiver that is another radio than the
    transmitter: it aligns on the direct path, takes no symbols, and also sends the packets out on ``pdus``.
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
        channels: int = 1,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        separate_clocks: bool = False,
    ) -> None:
        check_bank(bank)
        if separate_clocks:
            align, with_symbols = "leakage", False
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
        self._form, self._reach = MapFormat(bank.pri, pulses, window, padding), reach
        self._channels, self._bistatic = as_channels(channels), bool(separate_clocks)
        self._calibration = as_calibration(calibration)
        form, make_cfar, band, cures, scales = self._parts(**self._settings)
        if self._calibration:
            self._calibration.warn_if_ambiguous()
        threads = min(max((os.cpu_count() or 1) - (align == "leakage"), 1), _MAX_THREADS)
        chain = RadarChain(bank, form, make_cfar, band, threads, cures, self._channels)
        core = radar_core(chain, scales, maps)
        inputs = [np.complex64] * self._channels + [np.uint8] * bool(with_symbols)
        super().__init__("radar_receiver", inputs, [np.float32] if maps else [])
        self._chain, self._core = chain, core
        self._publishers: dict[str, Any] = {"detections": core, "status": core}
        self.message_port_register_hier_in("async")
        first: Any = core
        if align == "leakage":
            self._publishers["status"] = first = pulse_aligner(
                bank,
                pulses,
                sample_rate_hz=sample_rate_hz,
                with_symbols=with_symbols,
                clutter_band=band,
                channels=channels,
                separate_clocks=separate_clocks,
                carrier_hz=carrier_hz,
                **dataclasses.asdict(cures),
            )
            self.msg_connect(self, "async", first, "async")
            for port in range(self._channels + 1):
                self.connect((first, port), (core, port))
        for port in range(len(inputs)):
            self.connect((self, port), (first, port))
        if maps:
            self.connect(core, self)
        if separate_clocks and (link := far_end(bank, sample_rate_hz, carrier_hz)):
            self._publishers["pdus"] = link
            self.connect(self, link)
        for name in _PORTS:
            self.message_port_register_hier_out(name)
        for name, block in self._publishers.items():
            self.msg_connect(block, name, self, name)

    set_pfa, set_window = setter("pfa"), setter("window")
    set_clutter_band, set_clutter_band_mps = setter("clutter_band"), setter("clutter_band_mps")
    set_cfar, set_train, set_guard = setter("cfar"), setter("train"), setter("guard")
    set_sample_rate_hz, set_carrier_hz = setter("sample_rate_hz"), setter("carrier_hz")
    set_remove_tones, set_blank_bursts = setter("remove_tones"), setter("blank_bursts")

    def _parts(self, **to: Any) -> tuple[MapFormat, Callable[[Bank], Cfar], float, Cures, Scales]:
        units = Units(self._form.pri, to["sample_rate_hz"], to["carrier_hz"])
        if self._calibration:
            self._calibration.check(self._channels, units.carrier_hz)
        return (
            dataclasses.replace(self._form, window=to["window"]),
            functools.partial(Cfar, pfa=to["pfa"], kind=to["cfar"], train=to["train"], guard=to["guard"]),
            units.clutter_band(to["clutter_band"], to["clutter_band_mps"]),
            Cures(self._reach, to["remove_tones"], to["blank_bursts"]),
            Scales(units, self._calibration, self._bistatic),
        )

    def _apply(self, **to: Any) -> None:
        form, make_cfar, band, cures, scales = self._parts(**to)
        self._chain.configure(form, make_cfar, band, cures)
        self._core.scales = scales
        if isinstance(aligner := self._publishers["status"], pulse_aligner):
            aligner._adjust(
                clutter_band=band, remove_tones=cures.remove_tones, blank_bursts=cures.blank_bursts
            )

    def set_bank(self, bank: Bank) -> None:
        """Switch, between two CPIs, to another bank with the same waveforms and PRI."""
        self._chain.set_bank(bank)
        if isinstance(aligner := self._publishers["status"], pulse_aligner):
            aligner._set_filters(bank)

    def subscribe(self, port: str, callback: Callable[[Any], None]) -> None:
        """Call ``callback`` with each ``detections`` or ``status`` message, as a dict, or each `Packet`."""
        if as_choice("port", port, _PORTS) in self._publishers:
            self._publishers[port].subscribe(port, callback)
