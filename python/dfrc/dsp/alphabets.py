"""Choose the chips of K waveforms: at random, or for low SNR loss and low cross-correlation."""

from collections.abc import Callable

import numpy as np

from .checks import InputError
from .chip_search import COST_SCALE, ChipSearch, chips_from_signs, random_signs
from .merit import cross_correlations
from .waveforms import modulate

ALPHABETS = ("optimized", "random")

_MAX_SEARCH_WORK = 1.5e11  # spectrum values computed: several minutes
_MAX_SEARCH_TABLE = 2**24  # chips × frequency bins
_CORRELATION_GOAL = 10 ** (-8.2 / 20)


def random_alphabet(
    modulation: str, symbols: int, chips: int, samples_per_chip: int, seed: int
) -> np.ndarray:
    """K distinct waveforms of random chips."""
    _check_capacity(modulation, symbols, chips, samples_per_chip)
    signs = _distinct(
        np.empty((0, chips), np.int8), symbols, np.random.PCG64(seed), modulation, samples_per_chip
    )
    return modulate(chips_from_signs(signs, modulation), modulation, samples_per_chip)


def optimized_alphabet(
    modulation: str,
    symbols: int,
    chips: int,
    samples_per_chip: int,
    pri: int,
    seed: int,
    progress: Callable[[float], None],
) -> np.ndarray:
    """Search out a pool of waveforms with flat spectra, then pick the K that suit each other best."""
    capacity = _check_capacity(modulation, symbols, chips, samples_per_chip)
    bins = min(pri, 12 * chips * samples_per_chip)
    pool_size = max(symbols * 9 // 8 + 2, min(12 * symbols + 48, 3000 * symbols // chips, 160))
    steps = 2 * chips
    if chips * bins > _MAX_SEARCH_TABLE or pool_size * steps * 32 * bins > _MAX_SEARCH_WORK:
        raise InputError(
            f"an optimized alphabet of {symbols} waveforms with {chips} chips is too large to search: "
            "use fewer chips, symbols or samples a chip, a shorter PRI, or the random alphabet"
        )
    bits = np.random.PCG64(seed)
    search = ChipSearch(modulation, chips, samples_per_chip, bins)
    found: list[np.ndarray] = []
    for batch in search.improve(random_signs(bits, (pool_size, chips)), steps):
        found.extend(batch)
        progress(0.95 * len(found) / pool_size)
    signs = _distinct(
        np.array(found),
        min(2 * symbols if chips < 16 else symbols, capacity),
        bits,
        modulation,
        samples_per_chip,
    )
    pool = modulate(chips_from_signs(signs, modulation), modulation, samples_per_chip)
    chosen = _choose(search.costs(signs), _clashes(pool, symbols), symbols)
    progress(1.0)
    return pool[chosen]


def _free_signs(modulation: str, chips: int, samples_per_chip: int) -> slice:
    """The signs that tell waveforms apart.

    Negating all of DPSK's only negates the waveform, so its first is held at 1. At one sample a chip no
    sample depends on the last sign.
    """
    return slice(int(modulation == "dpsk"), chips - int(samples_per_chip == 1))


def _check_capacity(modulation: str, symbols: int, chips: int, samples_per_chip: int) -> int:
    free = _free_signs(modulation, chips, samples_per_chip)
    capacity = int(2 ** min(free.stop - free.start, 30))
    if symbols > capacity:
        needed = chips - (free.stop - free.start) + (symbols - 1).bit_length()
        raise InputError(
            f"too few chips: {symbols} {modulation.upper()} waveforms need at least {needed}, not {chips}, "
            "or some would be duplicates"
        )
    return capacity


def _distinct(
    signs: np.ndarray, count: int, bits: np.random.PCG64, modulation: str, samples_per_chip: int
) -> np.ndarray:
    """The rows of ``signs`` that give different waveforms, and random ones after them up to ``count``."""
    chips = signs.shape[1]
    free = _free_signs(modulation, chips, samples_per_chip)
    rows: dict[bytes, np.ndarray] = {}
    waiting = list(signs[::-1])
    while waiting or len(rows) < count:
        row = waiting.pop() if waiting else random_signs(bits, (1, chips))[0]
        rows.setdefault((row * row[0] if free.start else row)[free].tobytes(), row)
    return np.array(list(rows.values()))


def _clashes(pool: np.ndarray, symbols: int) -> np.ndarray:
    """What it costs to have each pair in one alphabet, as whole numbers on the scale of the search's costs.

    The price of a peak correlation rises steeply past the goal. That of a correlation ρ at lag 0 is about
    the SNR that the data link loses to it.
    """
    any_lag, zero_lag = cross_correlations(pool)
    excess = np.maximum(any_lag - _CORRELATION_GOAL, 0)
    price = (excess > 0) * 0.5 + 20 * excess + 4 * zero_lag**2 / max(symbols - 1, 1)
    np.fill_diagonal(price, 0)
    return np.rint(price * COST_SCALE / np.pi * 3)


def _choose(costs: np.ndarray, clashes: np.ndarray, count: int) -> np.ndarray:
    """Indices of ``count`` candidates with a low sum of costs and clashes: greedy, from several first picks."""
    best, best_total = [0], np.inf
    for first in np.argsort(costs, kind="stable")[:32]:
        chosen, total, prices = [first], costs[first], costs.copy()
        while len(chosen) < count:
            prices += clashes[chosen[-1]]
            prices[chosen[-1]] = np.inf
            chosen.append(prices.argmin())
            total += prices[chosen[-1]]
        if total < best_total:
            best, best_total = chosen, total
    return np.array(best)
