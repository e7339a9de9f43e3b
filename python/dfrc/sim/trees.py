"""Wind-blown vegetation, after Billingsley, "Low-Angle Radar Land Clutter" (2002).

Its spectrum over speed is r/(r + 1)·δ(v) + 1/(r + 1)·β/2·exp(−β·|v|): trunks and ground that stand still, and
leaves and branches that do not. With the wind w in miles an hour and the carrier f in GHz,
r = 489.8·w^−1.55·f^−1.21 and 1/β = 0.1048·(log₁₀ w + 0.4147) m/s.
"""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.constants import mph

from ..dsp.checks import InputError, as_float
from .fields import as_rcs, check_field


@dataclass(frozen=True)
class Trees:
    """A stand of trees in the wind, with its cross-section spread evenly from ``start_m`` to ``stop_m``."""

    start_m: float
    stop_m: float
    rcs_m2: float  # of the whole stand
    _: KW_ONLY
    wind_mps: float = 5.0
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        check_field(self, "start_m", as_float, 0.1)
        check_field(self, "stop_m", as_float)
        check_field(self, "rcs_m2", as_rcs)
        check_field(self, "wind_mps", as_float, 0.5, 40)
        check_field(self, "angle_deg", as_float, -90, 90)
        if self.stop_m <= self.start_m:
            raise InputError(f"stop_m must be beyond start_m, which is {self.start_m:g}, not {self.stop_m:g}")


def dc_to_ac(wind_mps: float, carrier_hz: float) -> float:
    """r: the power that stands still over the power that moves."""
    return 489.8 * (wind_mps / mph) ** -1.55 * (carrier_hz / 1e9) ** -1.21


def decay_mps(wind_mps: float) -> float:
    """1/β: the speed over which the spectrum falls by a factor of e."""
    return 0.1048 * (math.log10(wind_mps / mph) + 0.4147)


def tree_gates(trees: Trees, metres_per_bin: float) -> range:
    """Each tree is in its nearest gate."""
    first = math.floor(trees.start_m / metres_per_bin + 0.5)
    return range(first, max(math.ceil(trees.stop_m / metres_per_bin + 0.5), first + 1))


def gate_contents(trees: Trees, metres_per_bin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each gate's share of the cross-section, and the one range at which that would give the same echo."""
    gates = tree_gates(trees, metres_per_bin)
    inner = (np.arange(gates.start + 1, gates.stop) - 0.5) * metres_per_bin
    edges = np.clip([trees.start_m, *inner, trees.stop_m], trees.start_m, trees.stop_m)
    near, far = edges[:-1], edges[1:]
    mean_inverse_fourth = (near**2 + near * far + far**2) / (3 * near**3 * far**3)
    return (far - near) / (trees.stop_m - trees.start_m), mean_inverse_fourth**-0.25
