"""The bank: the waveforms, filters and PRI that transmitter and receiver share."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import InputError, as_int, warn
from .filter_plan import FilterPlan, check_bank_size, ignore_progress, plan_filter
from .merit import Merit, measure, responses, rsm_db, snr_loss_db
from .waveforms import MAX_SYMBOLS, as_rows, as_waveforms

__all__ = ["MAX_SYMBOLS", "Bank", "build_bank", "check_bank"]

_LARGE_LOSS_DB = 6.0  # costs 30 % of the radar's range
_INCOHERENT_RSM_DB = -150.0  # above the round-off of single-precision samples


def _read_only(array: np.ndarray) -> np.ndarray:
    """A copy that cannot be made writeable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Bank:
    """K waveforms and the K filters that compress them. Immutable; made by `design` or `load_bank`."""

    waveforms: np.ndarray  # K × L, complex128
    filters: np.ndarray  # K × Lf, complex128, applied by convolution
    circular: bool  # if true, Lf is the PRI and the convolution wraps
    delay: int  # index of the response's peak
    pri: int
    filter_name: str = "custom"
    samples_per_chip: int = 1
    mainlobe: int = 0  # the lag, in samples, at which the sidelobes start; 0 stands for one chip

    def __post_init__(self) -> None:
        waveforms, filters = as_waveforms(self.waveforms), as_rows("filters", self.filters)
        (symbols, length), taps = waveforms.shape, filters.shape[1]
        pri = as_int("pri", self.pri, 1)
        check_bank_size(symbols, length, pri, taps)
        if len(filters) != symbols:
            raise InputError(f"a bank needs one filter a waveform, not {len(filters)} for {symbols}")
        if not np.isscalar(self.circular) or self.circular not in (False, True):
            raise InputError(f"circular must be true or false, not {self.circular!r}")
        if self.circular and taps != pri:
            raise InputError(f"circular filters must be one PRI long, {pri} taps, not {taps}")
        if not (isinstance(self.filter_name, str) and self.filter_name.isprintable()):
            raise InputError(f"filter_name must be printable text, not {self.filter_name!r}")
        samples_per_chip = as_int("samples_per_chip", self.samples_per_chip, 1, length)
        checked = {
            "waveforms": _read_only(waveforms),
            "filters": _read_only(filters),
            "circular": bool(self.circular),
            "delay": as_int("delay", self.delay, 0, pri - 1 if self.circular else length + taps - 2),
            "pri": pri,
            "samples_per_chip": samples_per_chip,
            "mainlobe": as_int("mainlobe", self.mainlobe, 0, pri) or samples_per_chip,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"<Bank: {self.num_symbols} waveforms of {self.pulse_length} samples, PRI {self.pri}, "
            f"{self.filter_name} filters of {self.filters.shape[1]} taps>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Rebuild copies through the constructor, so that they are read-only too."""
        return Bank, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def num_symbols(self) -> int:
        return self.waveforms.shape[0]

    @property
    def pulse_length(self) -> int:
        return self.waveforms.shape[1]

    @property
    def max_range_bin(self) -> int:
        """The longest delay at which an echo ends inside its own frame."""
        return self.pri - self.pulse_length

    @cached_property
    def responses(self) -> np.ndarray:
        """y_k = x_k * h_k, one a row, peaking at index `delay`. A designed bank's mean peak is 1."""
        return _read_only(responses(self.waveforms, self.filters, self.circular))

    @cached_property
    def merit(self) -> Merit:
        """Sidelobes, RSM, SNR loss and cross-correlation, in dB."""
        return measure(self.waveforms, self.filters, self.circular, self.delay, self.mainlobe)

    def same_signal(self, other: "Bank") -> bool:
        """Whether both banks transmit the same waveforms at the same PRI, whatever their filters."""
        return (self.pri, self.waveforms.shape) == (other.pri, other.waveforms.shape) and np.allclose(
            self.waveforms, other.waveforms, rtol=0, atol=1e-6 * np.abs(self.waveforms).max()
        )

    def with_filter(
        self,
        name: str,
        *,
        taps: int | None = None,
        mainlobe: int | None = None,
        iterations: int | None = None,
        loading: float = 0.0,
    ) -> "Bank":
        """A bank with the same waveforms and PRI, and other filters. The options are those of `design`."""
        plan = plan_filter(
            name, self.waveforms.shape, self.pri, self.samples_per_chip, taps, mainlobe, iterations, loading
        )
        return build_bank(self.waveforms, self.pri, self.samples_per_chip, plan)


def check_bank(bank: object, optional: bool = False) -> None:
    """Raise `InputError` unless ``bank`` is a `Bank`, or is ``optional`` and left empty."""
    if optional and isinstance(bank, int | str | None) and not bank:
        return
    if isinstance(bank, str | os.PathLike):
        raise InputError(f"bank must be a Bank, not a name: to use a file, give load_bank({str(bank)!r})")
    if not isinstance(bank, Bank):
        raise InputError(f"bank must be a Bank, from design() or load_bank(), not {type(bank).__name__}")


def build_bank(
    waveforms: np.ndarray,
    pri: int,
    samples_per_chip: int,
    plan: FilterPlan,
    progress: Callable[[float], None] = ignore_progress,
) -> Bank:
    """Solve for the planned filters, scale the mean response to peak at 1, and warn of a poor bank."""
    filters = plan.solve(waveforms, progress)
    outputs = responses(waveforms, filters, plan.circular)
    mean = outputs.mean(axis=0)
    # Of several equal peaks the one nearest the middle is taken, whatever the round-off.
    peaks = np.flatnonzero(np.abs(mean) > (1 - 1e-9) * np.abs(mean).max())
    delay = int(peaks[np.argmin(np.abs(peaks - mean.size // 2))])

    loss = snr_loss_db(waveforms, filters, mean[delay])
    if loss > _LARGE_LOSS_DB:
        advice = (
            "a wider mainlobe, diagonal loading or an optimized alphabet loses less"
            if plan.name == "shaped"
            else "the shaped filter with an optimized alphabet loses about 1 dB"
        )
        warn(f"the {plan.name} filter has a large SNR loss of {loss:.1f} dB; {advice}")
    if plan.coherent and (rsm := rsm_db(outputs, delay)) > _INCOHERENT_RSM_DB:
        warn(f"the waveforms are ill-conditioned: the {plan.name} filter has an RSM as high as {rsm:.0f} dB")
    filters = filters / mean[delay]
    return Bank(waveforms, filters, plan.circular, delay, pri, plan.name, samples_per_chip, plan.mainlobe)
