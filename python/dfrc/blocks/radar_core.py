"""Filter Bank, Doppler FFT and CFAR Detector fused in one block, for the Radar Receiver.

A CPI stays in one core's cache from samples to detections, and several CPIs run side by side.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pmt

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_symbols
from ..dsp.detection.cfar import Cfar
from ..dsp.detection.extraction import Extraction, Extractor
from ..dsp.maps.compression import PulseCompressor
from ..dsp.maps.doppler import DopplerProcessor, MapFormat
from ..dsp.units import Units
from .detections import invalid_report, report
from .frames import FrameBlock
from .messages import INVALID_TAG

_KEPT_BANKS = 8


class _Lane:
    """One thread's stages and their buffers."""

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float) -> None:
        self._compress, self._transform = PulseCompressor(bank), DopplerProcessor(bank, form)
        self._extract = Extractor(bank, form, cfar, clutter_band)

    def run(
        self, samples: np.ndarray, symbols: np.ndarray, maps: np.ndarray | None, valid: bool
    ) -> Extraction:
        cells = self._transform.from_frames(self._compress, samples.reshape(len(symbols), -1), symbols)
        if maps is not None:
            self._transform.power(maps)
        return self._extract(cells, symbols) if valid else Extraction([])


class radar_core(FrameBlock):
    def __init__(
        self,
        bank: Bank,
        form: MapFormat,
        make_cfar: Callable[[Bank], Cfar],
        clutter_band: float,
        units: Units,
        maps: bool,
        threads: int,
    ) -> None:
        self._bank, self._form, self._units = bank, form, units
        self._make_cfar, self._clutter_band = make_cfar, clutter_band
        self._prepared: dict[Bank, list[_Lane]] = {}
        self._threads, self._pool = threads, ThreadPoolExecutor(threads)
        outputs = [(np.float32, form.cells)] if maps else []
        super().__init__("radar_receiver", form.pulses * form.pri, "CPI", form.pulses, outputs)
        self.add_message_output("detections")
        self.set_bank(bank)

    def set_bank(self, bank: Bank) -> None:
        """Use another bank's filters from the next CPI. They are prepared in the caller's thread."""
        if not bank.same_signal(self._bank):
            raise InputError("a running receiver can change its filters, but not its waveforms or its PRI")
        if bank not in self._prepared:
            if len(self._prepared) == _KEPT_BANKS:
                del self._prepared[next(iter(self._prepared))]
            cfar = self._make_cfar(bank)
            self._prepared[bank] = [
                _Lane(bank, self._form, cfar, self._clutter_band) for _ in range(self._threads)
            ]
        self._lanes = self._prepared[bank]

    def process_units(
        self, samples: np.ndarray, symbols: np.ndarray, tags: list, outputs: list[np.ndarray]
    ) -> None:
        as_symbols(symbols, self._bank.num_symbols, self.units_done * self._form.pulses)
        invalid, lanes = self.invalid_units(tags), self._lanes
        found = [Extraction([])] * len(samples)
        queue = iter(range(len(samples)))

        def drain(lane: _Lane) -> None:
            for cpi in queue:
                maps = outputs[0][cpi] if outputs else None
                found[cpi] = lane.run(samples[cpi], symbols[cpi], maps, cpi not in invalid)

        helpers = [self._pool.submit(drain, lane) for lane in lanes[1 : len(samples)]]
        try:
            drain(lanes[0])
        finally:
            for helper in helpers:
                helper.result()
        for cpi, targets in enumerate(found):
            number = self.units_done + cpi
            message = (
                invalid_report(number, invalid[cpi])
                if cpi in invalid
                else report(number, targets, self._units)
            )
            if outputs and not message["valid"]:
                self.tag_output(cpi * self._form.cells, INVALID_TAG, pmt.intern(message["reason"]))
            self.publish("detections", message)
