"""Which receive filter to design: its options, their defaults and its size, all settled before any work."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks import InputError, as_choice, as_float, as_int, warn
from .circular_filters import circular_filters, default_mainlobe
from .fir_filters import least_squares_filters, linear_filters

# Each filter, and the options that it takes.
FILTERS = {
    "matched": (),
    "ls": ("taps", "loading"),
    "jls": ("taps", "loading", "iterations"),
    "linear": ("taps", "loading"),
    "circular": ("loading",),
    "shaped": ("loading", "mainlobe"),
}
DEFAULT_ITERATIONS = 10
MAX_MAINLOBE = 1024
MAX_BANK_VALUES = 2**23  # K × PRI and K × Lf: 128 MB in double precision

_MAX_SOLVER_BYTES = 2e9
_MAX_SOLVER_PRODUCTS = 4e11  # complex multiplications: several minutes


def ignore_progress(fraction: float) -> None:
    """The progress callback of a caller who does not want one."""


def check_bank_size(symbols: int, length: int, pri: int, taps: int = 1) -> None:
    if pri < length:
        raise InputError(f"the PRI of {pri} samples is shorter than the pulse of {length}")
    for name, size in (("the PRI", pri), ("taps", taps)):
        if symbols * size > MAX_BANK_VALUES:
            raise InputError(
                f"the bank is too large for memory: symbols × {name} is {symbols} × {size}, "
                f"and the limit is {MAX_BANK_VALUES}"
            )


@dataclass(frozen=True)
class FilterPlan:
    """A filter with every option filled in. Made by `plan_filter`."""

    name: str
    taps: int
    mainlobe: int  # the lag at which the sidelobes start
    iterations: int
    loading: float

    @property
    def circular(self) -> bool:
        return self.name in ("circular", "shaped")

    @property
    def coherent(self) -> bool:
        return self.circular or self.name == "linear"

    def solve(self, waveforms: np.ndarray, progress: Callable[[float], None]) -> np.ndarray:
        """The K × Lf filters, on an arbitrary scale."""
        if self.name == "matched":
            return waveforms[:, ::-1].conj()
        if self.circular:
            lobe = self.mainlobe if self.name == "shaped" else 1
            return circular_filters(waveforms, self.taps, lobe, self.loading)
        if self.name == "linear":
            return linear_filters(waveforms, self.taps, self.loading, progress)
        return least_squares_filters(waveforms, self.taps, self.iterations, self.loading, progress)


def plan_filter(
    name: str,
    shape: tuple[int, ...],
    pri: int,
    samples_per_chip: int,
    taps: int | None = None,
    mainlobe: int | None = None,
    iterations: int | None = None,
    loading: float = 0.0,
) -> FilterPlan:
    """Check the options of filter ``name`` for K × L waveforms, and fill in those left at None."""
    as_choice("filter", name, FILTERS)
    symbols, length = shape
    check_bank_size(symbols, length, pri)
    loading = as_float("loading", loading, 0, 1e6)
    given = {"taps": taps, "mainlobe": mainlobe, "iterations": iterations, "loading": loading or None}
    for option, value in given.items():
        if value is not None and option not in FILTERS[name]:
            takers = ", ".join(other for other in FILTERS if option in FILTERS[other])
            warn(f"{option} has no effect on the {name} filter, only on {takers}")

    if name == "shaped":
        widest = min((pri + 1) // 2, MAX_MAINLOBE)
        lobe = min(default_mainlobe(samples_per_chip), widest) if mainlobe is None else mainlobe
        return FilterPlan(name, pri, as_int("mainlobe", lobe, 1, widest), 0, loading)
    if name in ("circular", "matched"):
        return FilterPlan(name, pri if name == "circular" else length, samples_per_chip, 0, loading)
    if taps is None:  # for linear, the constraints then use up three quarters of the taps at most
        taps = 4 * length * (max(symbols - 1, 3) if name == "linear" else 3) // 3 + 1
    rounds = 0
    if name == "jls":
        rounds = DEFAULT_ITERATIONS if iterations is None else as_int("iterations", iterations, 0, 1e12)
    plan = FilterPlan(name, as_int("taps", taps, 1, 1e12), samples_per_chip, rounds, loading)
    _check_fir_size(plan, symbols, length)
    check_bank_size(symbols, length, pri, plan.taps)
    return plan


def _check_fir_size(plan: FilterPlan, symbols: int, length: int) -> None:
    values = symbols * plan.taps * min(length, plan.taps)  # in the Cholesky factors
    products = values * (length + 20 * plan.iterations) + 5e5 * symbols * plan.iterations
    if plan.name == "linear":
        needed = (symbols - 1) * (length - 1) + 1
        if plan.taps < needed:
            raise InputError(
                f"too few taps: the linear filter needs at least {needed} for {symbols} waveforms "
                f"of {length} samples, not {plan.taps}"
            )
        outputs = plan.taps + length - 1
        products += 20 * values * (outputs if plan.loading else length) + 2 * symbols * length * outputs**2
        values += 4 * outputs**2
    size = f"the {plan.name} filter with {plan.taps} taps for {symbols} waveforms of {length} samples"
    advice = "use fewer taps or symbols, a shorter pulse, or the shaped filter"
    if 16 * values > _MAX_SOLVER_BYTES:
        raise InputError(
            f"{size} is too large for memory ({16 * values / 1e9:.3g} GB, "
            f"and the limit is {_MAX_SOLVER_BYTES / 1e9:g}): {advice}"
        )
    if products > _MAX_SOLVER_PRODUCTS:
        fewer = ", or fewer iterations" if plan.iterations else ""
        raise InputError(f"{size} is too large to design in a few minutes: {advice}{fewer}")
