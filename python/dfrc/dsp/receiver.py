"""The radar receiver in one page, from a radio's raw samples to reports, without GNU Radio.

    samples ─▶ frame sync ─▶ canceller ─▶ filter bank ─▶ Doppler FFT ─▶ CFAR detector ─▶ angles ─▶ report
    symbols ─▶ align/        clutter/     └────────────── detector.py ─────────────┘     report.py
               └─ CPIs in order: `cancel` ┘ └──────────── CPIs side by side: `detect` ──────────────┘

Each stage takes a `Cpi`, and nothing flows back. Two things are learnt and kept from CPI to CPI: the
frame synchroniser's state (align/states.py), and the canceller's model of each channel (clutter/model.py).
"""

import dataclasses
import functools
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._lazy import lazy_names
from .align.inputs import FrameCutter, Inputs, as_channel_rows
from .align.sync import FrameSync
from .banks.bank import Bank
from .checks import InputError, warn
from .clutter.canceller import Canceller, make_setup
from .clutter.model import Setup
from .core.parallel import share_out
from .cpi import Cpi
from .detector import Detector
from .report import Report, report
from .settings import Settings
from .status import Monitor

_PIECE = 1 << 18  # samples that `feed` takes in at a time
_KEPT_BANKS = 8


class Stages(NamedTuple):
    """All that follows from one value of the settings. `cancel` and `detect` each read it once, whole."""

    settings: Settings
    canceller_setup: Setup | None
    detectors: list[Detector]  # one for each thread


class Receiver:
    """Give it samples and symbols with `feed`, and call `finish` when they end. Both return reports.

    The arguments after ``bank`` are those of `dfrc.radar_receiver`, and the Pulse Aligner's ``delay``,
    ``max_delay`` and ``remove_leakage``. ``on_status`` is called with each status message, and ``on_warning``
    with the text of each warning. ``patience`` is how many samples may come ahead of their symbols.

    The blocks give a ready `Settings` as ``bank``, and the ``threads`` that they need for `detect`.
    """

    def __init__(
        self,
        bank: Bank | Settings,
        *values: Any,
        on_status: Callable[[Report], None] = lambda status: None,
        on_warning: Callable[[str], None] = warn,
        patience: int = 1 << 25,
        threads: int = 1,
        **options: Any,
    ) -> None:
        if isinstance(bank, Settings) and (values or options):
            raise InputError("a Receiver that is given a Settings takes no other options")
        settings = bank if isinstance(bank, Settings) else Settings(bank, *values, **options)
        if settings.calibration:
            settings.calibration.warn_if_ambiguous()
        self._on_status, self._on_warning = on_status, on_warning
        self._patience, self._threads, self._configuring = patience, threads, threading.RLock()
        chosen = "with_symbols" in options or not settings.with_symbols
        self._may_decode = settings.align == "leakage" and settings.delay is None and not chosen
        self._detectors: dict[Bank, list[Detector]] = {}  # so that switching back to a bank costs nothing
        self.stages = self._stages(settings, None)
        self.reset()

    def reset(self) -> None:
        """Start on a new stream, and forget all that has been learnt."""
        with self._configuring:
            settings = self.stages.settings
            self._monitor = Monitor(self._on_status, self._on_warning)
            self.inputs = Inputs(settings, self._patience)
            self.sync: FrameSync | FrameCutter
            if settings.align == "leakage":
                self.sync = FrameSync(
                    settings, self.inputs, self._monitor.sync_status, self._monitor.warn_once_per_outage
                )
            else:
                self.sync = FrameCutter(settings, self.inputs, self._monitor.warn_once)
            self.canceller = Canceller(settings.reach)
            self._undecided = self._may_decode  # whether the symbols will be given: `feed` finds out
            #: With ``maps=True``, the power map of each report that the last call returned.
            self.maps: list[np.ndarray] = []

    def feed(self, samples: ArrayLike = (), symbols: ArrayLike | None = None) -> list[Report]:
        """Add any number of samples and of symbols. Returns the reports of the CPIs that this completes.

        Several channels are the rows of ``samples``. With ``align="leakage"``, leaving the symbols out of the
        first call has them decoded; an empty list says that they will come later.
        """
        if self.inputs.samples_ended:
            raise InputError("the receiver has finished: call reset() to start on a new stream")
        rows = as_channel_rows(samples, self.stages.settings)
        if self._undecided and (rows.size or symbols is not None):
            with self._configuring:
                settings = dataclasses.replace(self.stages.settings, with_symbols=symbols is not None)
                self.stages = self.stages._replace(settings=settings)
                self.reset()
            self._undecided = False
        if symbols is not None and self.stages.settings.with_symbols:
            self.inputs.add_symbols(symbols)
        elif symbols is not None and np.size(symbols):
            self._monitor.warn_once(
                "the symbols are being decoded from the leakage, so those given are not used"
            )
        if isinstance(self.sync, FrameCutter):
            self.sync.admit(rows.shape[1])
        reports, self.maps = [], []
        for start in range(0, max(rows.shape[1], 1), _PIECE):
            self.inputs.add_samples(*rows[:, start : start + _PIECE])
            reports += self._run()
        return reports

    def finish(self) -> list[Report]:
        """Say that the samples and the symbols have ended. Returns the reports of the CPIs that were held."""
        self.inputs.samples_ended = self.inputs.symbols_ended = True
        self.maps = []
        return self._run()

    def _run(self) -> list[Report]:
        """The whole chain, for each CPI that the inputs hold."""
        reports = []
        while (cpi := self.sync.next_cpi()) is not None:
            settings, power = self.stages.settings, None
            if settings.maps:
                self.maps.append(power := np.empty((settings.form.rows, settings.form.pri), np.float32))
            reports += self.detect([self.cancel(cpi)], [power])
        return reports

    def cancel(self, cpi: Cpi) -> Cpi:
        """The canceller's stage, which must get the CPIs in order.

        It also sends each one's status, unless the samples came aligned and the canceller has left it alone.
        """
        settings, setup, _ = self.stages
        cancelled = self.canceller(setup, cpi)
        if cancelled is cpi and settings.align == "none":  # it only passed through
            return cpi
        return self._monitor.note(cancelled, settings, self.inputs.stream.sample_rate_hz)

    def detect(self, cpis: Iterable[Cpi], powers: Sequence[np.ndarray | None]) -> list[Report]:
        """The stages after the canceller. Each CPI's power map goes into its array in ``powers``, or None."""
        settings, _, detectors = self.stages

        def detect_one(detector: Detector, job: tuple[Cpi, np.ndarray | None]) -> Report:
            cpi, power = job
            found = detector.targets(cpi, detector.maps(cpi, power))
            if found.trouble and settings.align == "none":
                self._monitor.canceller_status(cpi.number, {"reason": found.trouble})
            return report(cpi, found, settings, self._monitor.warn_once)

        workers = [functools.partial(detect_one, detector) for detector in detectors[: len(powers)]]
        return share_out(zip(cpis, powers, strict=True), workers)

    def configure(self, **changes: Any) -> None:
        """Change settings for each stage's next CPI, from any thread. What has been learnt stays.

        If a value is refused, with `InputError`, nothing changes.
        """
        with self._configuring:
            last = self.stages
            if (settings := last.settings.changed(**changes)) == last.settings:
                return
            if changes.keys() != {"bank"} or len(self._detectors) > _KEPT_BANKS:
                self._detectors.clear()
            self.stages = self._stages(settings, last.canceller_setup)
            self.sync.settings = settings
            if self.inputs.stream.sample_rate_hz == last.settings.sample_rate_hz:  # no radio has said better
                self.inputs.stream.sample_rate_hz = settings.sample_rate_hz

    def _stages(self, settings: Settings, last_setup: Setup | None) -> Stages:
        setup = make_setup(settings, last_setup)
        if settings.bank not in self._detectors:
            self._detectors[settings.bank] = [Detector(settings) for _ in range(self._threads)]
        return Stages(settings, setup, self._detectors[settings.bank])


__getattr__ = lazy_names(__package__, {"RadarProcessor": "processor"})  # where the releases had it
