"""What the demo's flowgraph hands to its table and its picture."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..dsp.banks.bank import Bank


@dataclass
class Radar:
    """One receiver's results."""

    bank: Bank
    reports: list[dict[str, Any]] = field(default_factory=list)
    maps: np.ndarray = field(default_factory=lambda: np.zeros(0))
