"""Choose the chips of K waveforms: at random, or for low SNR loss and low cross-correlation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..checks import InputError
from .chip_search import ChipSearch, walk_work
from .circular_filters import default_mainlobe, quietest_response
from .merit import peak_correlations, zero_lag_correlations
from .waveforms import modulate

ALPHABETS = ("optimized", "random")

# Work is counted in spectrum values, never in seconds, so that a seed means the same on every machine.
_SEARCH_WORK = 1.6e8  # times √K
_MAX_SEARCH_WORK = 1.5e11
_MAX_SEARCH_TABLE = 2**23  # chips × samples
_MAX_WALKS = 1200
_SPARE_CANDIDATES = 100

_CORRELATION_GOAL = 10 ** (-8.2 / 20)
_NOTCH_PRICE = 0.02  # weighs every bin a little, to keep deep notches out of the weak ones too
_PRICE_SCALE = 1e6 * math.pi  # prices are rounded to whole numbers, so that round-off cannot break a tie


@dataclass(frozen=True)
class Alphabet:
    """The size and modulation of an alphabet whose chips are still to be chosen."""

    modulation: str
    symbols: int
    chips: int
    samples_per_chip: int

    def __post_init__(self) -> None:
        needed = self.chips - self._free_chips + (self.symbols - 1).bit_length()
        if self.chips < needed:
            raise InputError(
                f"too few chips: {self.symbols} {self.modulation.upper()} waveforms need at least {needed}, "
                f"not {self.chips}, or some would be duplicates"
            )

    def random(self, seed: int) -> np.ndarray:
        """K distinct waveforms of random chips."""
        return self._modulate(self._distinct([], self.symbols, np.random.PCG64(seed)))

    def optimized(self, pri: int, seed: int, progress: Callable[[float], None]) -> np.ndarray:
        """Search out many waveforms with flat spectra, then pick the K that suit each other best."""
        walks, bits = self._count_walks(), np.random.PCG64(seed)
        search = ChipSearch(self.modulation, self.chips, self.samples_per_chip)
        found: list[np.ndarray] = []
        for batch in search.walks(_random_signs(bits, (walks, self.chips))):
            found.extend(batch)
            progress(0.9 * len(found) / walks)
        # Reversed and negated chips have nearly the same spectrum, or its mirror image.
        found += [row[::-1] for row in found]
        found += [-row for row in found]
        pool_size = min(3 * self.symbols // 2 + _SPARE_CANDIDATES, 2 ** min(self._free_chips, 30))
        candidates = self._distinct(found, pool_size, bits)

        prices = self._noise_prices(candidates, pri)
        quietest = np.argsort(prices, kind="stable")[:pool_size]
        pool = self._modulate(candidates[quietest])
        chosen = _choose(prices[quietest], _clash_prices(pool, self.symbols), self.symbols)
        progress(1.0)
        return pool[chosen]

    @property
    def _free_chips(self) -> int:
        free = self.chips
        if self.modulation == "dpsk":  # negating all the chips only negates the pulse
            free -= 1
        if self.samples_per_chip == 1:  # no sample depends on the last chip
            free -= 1
        return free

    def _modulate(self, chips: np.ndarray) -> np.ndarray:
        return modulate(chips, self.modulation, self.samples_per_chip)

    def _count_walks(self) -> int:
        work = walk_work(self.chips, self.samples_per_chip)
        affordable = int(_SEARCH_WORK * math.sqrt(self.symbols) / work)
        walks = max(5 * self.symbols // 4 + 2, min(affordable, _MAX_WALKS, 2 ** min(self.chips, 30)))
        if walks * work > _MAX_SEARCH_WORK or self.chips**2 * self.samples_per_chip > _MAX_SEARCH_TABLE:
            raise InputError(
                f"an optimized alphabet of {self.symbols} waveforms with {self.chips} chips is too large to "
                "search: use fewer chips, symbols or samples a chip, or the random alphabet"
            )
        return walks

    def _distinct(self, rows: list[np.ndarray], count: int, bits: np.random.PCG64) -> np.ndarray:
        """The rows of chips that give different waveforms, and random ones after them up to ``count``."""
        distinct: dict[bytes, np.ndarray] = {}
        waiting = rows[::-1]
        while waiting or len(distinct) < count:
            row = waiting.pop() if waiting else _random_signs(bits, (1, self.chips))[0]
            telling = row[1:] * row[0] if self.modulation == "dpsk" else row
            distinct.setdefault(telling[: self._free_chips].tobytes(), row)
        return np.array(list(distinct.values()))

    def _noise_prices(self, candidates: np.ndarray, pri: int) -> np.ndarray:
        """About the SNR loss of each row of chips under the shaped filter, on the PRI's own bins."""

        def power(chips: np.ndarray) -> np.ndarray:
            return np.abs(scipy.fft.fft(self._modulate(chips), pri)) ** 2 + 1e-6

        if pri > 64 * self.chips * self.samples_per_chip:  # a finer grid shows nothing new
            pri = 60 * self.chips * self.samples_per_chip
        typical = sum(map(power, candidates), np.zeros(pri)) / len(candidates)
        mainlobe = min(default_mainlobe(self.samples_per_chip), (pri + 1) // 2)
        weights = np.abs(quietest_response(1 / typical, mainlobe)) ** 2 / typical
        weights = (weights / weights.sum() + _NOTCH_PRICE / pri) * typical
        losses = [min(np.sum(weights / power(chips)), 1e3) for chips in candidates]
        return np.rint(np.array(losses) * _PRICE_SCALE)


def _random_signs(bits: np.random.PCG64, shape: tuple[int, int]) -> np.ndarray:
    """±1 from the generator's raw bits, which NumPy keeps the same in every version."""
    return np.where(bits.random_raw(shape) >> np.uint64(63), 1, -1).astype(np.int8)


def _clash_prices(pool: np.ndarray, symbols: int) -> np.ndarray:
    """What it costs to have each pair in one alphabet.

    The price of the peak correlation rises steeply past the goal. A correlation ρ at lag 0 costs the data
    link a share of its SNR that grows as ρ².
    """
    zero_lag = zero_lag_correlations(pool)
    excess = np.maximum(peak_correlations(pool) - _CORRELATION_GOAL, 0)
    prices = np.where(excess > 0, 0.5 + 20 * excess + 5000 * excess**4, 0)
    prices += 4 * zero_lag**2 / max(symbols - 1, 1)
    return np.rint(prices * _PRICE_SCALE)


def _choose(prices: np.ndarray, clashes: np.ndarray, count: int) -> list[int]:
    """The ``count`` candidates with the lowest sum of prices and clashes: greedy, from each first pick."""
    sets = []
    for first in range(len(prices)):
        chosen, total, added = [first], prices[first], prices.copy()
        while len(chosen) < count:
            added += clashes[chosen[-1]]
            added[chosen[-1]] = np.inf
            chosen.append(int(added.argmin()))
            total += added[chosen[-1]]
        sets.append((total, chosen))
    return min(sets)[1]
