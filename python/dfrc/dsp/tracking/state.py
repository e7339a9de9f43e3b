"""What is remembered of one track. Both axes are in resolution cells, and time is in CPIs."""

from typing import NamedTuple

from .kalman import Estimate, mixture
from .peaks import Peak


class State(NamedTuple):
    # motion.py
    range: Estimate
    dopplers: tuple[Estimate, ...]  # one for each mode. They are not folded: they go on past half a cycle
    chances: tuple[float, ...]  # of each mode
    level_db: float  # the mean SNR of its recent peaks
    angle_deg: float | None
    angle_variance: float
    last_peak: Peak
    last_hit: int  # the CPI of that peak
    # direction.py
    direction_known: bool
    # unfolding.py
    line: Estimate | None = None  # the range, and the part of its rate that the Doppler does not explain
    folds: int | None = None  # whole cycles per pulse that `doppler` lacks, once they are known
    # life_cycle.py
    number: int = 0  # 0 until it is confirmed
    born: int = 0
    credit: float = 0.0  # the summed evidence that it is a body. A peak that is alone gives 1
    misses: float = 0.0  # all of them until it is confirmed, and after that those in a row
    # objects.py
    spread: float = 0.0  # the width of its parts' Dopplers

    @property
    def doppler(self) -> Estimate:
        """Over all modes."""
        return mixture(self.dopplers, self.chances)

    @property
    def accelerating(self) -> bool:
        """Whether its last peak had a Doppler rate."""
        return self.last_peak.doppler_rate != 0
