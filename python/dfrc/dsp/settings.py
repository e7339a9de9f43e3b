"""Every option of the radar receiver, as one frozen value. The blocks, the commands and Python share it."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .angle import Calibration, as_channels
from .banks.bank import Bank, check_bank
from .checks import InputError, as_choice, as_float, as_int
from .detection.band import clutter_band, in_band
from .detection.cfar import Cfar
from .maps.doppler import MAX_MAP_CELLS, MapFormat
from .units import DEFAULT_PULSES, Units

ALIGNMENTS = ("none", "leakage")
DEFAULT_REACH, MAX_REACH = 4, 32  # PRIs
DEFAULT_MAX_DELAY = 1 << 21  # samples

_ADJUSTABLE = (
    *("bank", "pfa", "clutter_band", "clutter_band_mps", "window", "cfar", "train", "guard"),
    *("sample_rate_hz", "carrier_hz", "remove_tones", "blank_bursts", "cancel_phase_noise"),
    *("clutter_centre", "clutter_centre_mps"),
)


@dataclass(frozen=True)
class Settings:
    """Checked when made. `form` and `cfar_test` check their own options, which only a detector needs."""

    bank: Bank
    pulses: int = DEFAULT_PULSES  # in a CPI
    pfa: float = 1e-6  # the chance that noise crosses the threshold in one cell
    clutter_band: float = 0.0  # the clutter's Doppler half-width, in cycles per pulse
    window: str = "chebyshev"  # of the Doppler FFT
    padding: int = 1  # Doppler bins per pulse
    cfar: str = "ca"
    train: int = 0  # CFAR cells on each side; 0 chooses them to suit the bank
    guard: int = 0
    align: str = "none"  # the samples start on a frame; or "leakage", to find the frames
    with_symbols: bool = True  # if not, they are decoded from the leakage
    sample_rate_hz: float = 0.0  # 0 if it is unknown
    carrier_hz: float = 0.0
    maps: bool = False  # keep the power maps
    reach: int = DEFAULT_REACH  # how many PRIs away still echoes are cancelled
    remove_tones: bool = True
    blank_bursts: bool = True
    clutter_band_mps: float = 0.0  # above 0, it takes the place of clutter_band
    channels: int = 1
    calibration: Calibration | None = None
    separate_clocks: bool = False  # the transmitter is another radio
    delay: float | None = None  # samples before the first pulse, in place of the measured delay
    max_delay: int = DEFAULT_MAX_DELAY  # samples to search before CPIs are given up
    remove_leakage: bool = True
    cancel_phase_noise: bool = True
    clutter_centre: float = 0.0  # the middle of the clutter band, for a radar that moves
    clutter_centre_mps: float = 0.0  # unless it is 0, it takes the place of clutter_centre

    def __post_init__(self) -> None:
        check_bank(self.bank)
        checked: dict[str, Any] = {
            "pulses": as_int("pulses", self.pulses, 1),
            "reach": as_int("reach", self.reach, 0, MAX_REACH),
            "channels": as_channels(self.channels),
            "calibration": _as_calibration(self.calibration),
            "max_delay": as_int("max_delay", self.max_delay, 0, 2**32),
        }
        if self.separate_clocks:
            checked |= {"align": "leakage", "with_symbols": False}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.pulses * self.bank.pri > MAX_MAP_CELLS:
            raise InputError(
                f"a CPI of {self.pulses} pulses × {self.bank.pri} samples is over the limit of "
                f"{MAX_MAP_CELLS}: use fewer pulses or a shorter PRI"
            )
        as_float("clutter_band", self.band, 0, 0.45)
        as_float("clutter_centre", self.centre)
        if as_choice("align", self.align, ALIGNMENTS) == "none" and not self.with_symbols:
            raise InputError("only align='leakage' can work without the symbols sent")
        if self.delay is not None:
            self._check_fixed_delay()
        if self.calibration:
            self.calibration.check(self.channels, self.carrier_hz)

    def _check_fixed_delay(self) -> None:
        as_float("delay", self.delay, -(2**48), 2**48)
        if self.align == "none":
            raise InputError("a fixed delay needs align='leakage': with 'none' the samples start on a frame")
        if self.separate_clocks or self.channels > 1:
            raise InputError(
                "separate clocks and several channels need the leakage, so they take no fixed delay"
            )
        if not self.with_symbols:
            raise InputError("a fixed delay needs the symbols sent: only the leakage can stand in for them")

    def changed(self, **changes: Any) -> "Settings":
        """These settings with ``changes``, of the kind that a running receiver can make."""
        for name in changes:
            as_choice("a setting that can change", name, _ADJUSTABLE)
        settings = replace(self, **changes)
        if not (settings.bank is self.bank or settings.bank.same_signal(self.bank)):
            raise InputError("a running receiver can change its filters, but not its waveforms or its PRI")
        return settings

    @cached_property
    def units(self) -> Units:
        return Units(self.bank.pri, self.sample_rate_hz, self.carrier_hz)

    @cached_property
    def band(self) -> float:
        """The clutter band's half-width in cycles per pulse, whether it was given so or in m/s."""
        return self.units.clutter_band(self.clutter_band, self.clutter_band_mps)

    @cached_property
    def centre(self) -> float:
        """The clutter band's centre in cycles per pulse, whether it was given so or in m/s.

        It may lie beyond ±0.5: the map folds that, but the Doppler shift within a pulse does not.
        """
        return self.units.clutter_centre(self.clutter_centre, self.clutter_centre_mps)

    @cached_property
    def folded_centre(self) -> float:
        """Where the clutter band's centre is on the map, from −0.5 to 0.5."""
        return self.centre - round(self.centre)

    def in_clutter(self, doppler: float) -> bool:
        """Whether there is a clutter band, and a target of this Doppler lies inside it or stands still."""
        return in_band(clutter_band(self.form, self.band, self.folded_centre), float(doppler))

    @cached_property
    def form(self) -> MapFormat:
        return MapFormat(self.bank.pri, self.pulses, self.window, self.padding)

    @cached_property
    def cfar_test(self) -> Cfar:
        return Cfar(self.bank, self.pfa, self.cfar, self.train, self.guard)


def _as_calibration(value: object) -> Calibration | None:
    """A calibration, from itself or from its file's name; None if it is left empty."""
    if isinstance(value, (str, os.PathLike)):
        from ..io.calibration_file import load_calibration  # only here does dsp/ read a file

        return load_calibration(value) if value else None
    if value is not None and not isinstance(value, Calibration):
        raise InputError(f"calibration must be a Calibration or a file's name, not {type(value).__name__}")
    return value
