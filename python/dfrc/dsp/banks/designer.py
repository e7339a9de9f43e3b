"""Design a bank: choose the waveforms, then solve for their filters."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from ..checks import as_choice, as_int, warn
from .alphabets import ALPHABETS, Alphabet
from .bank import Bank, build_bank
from .filter_plan import ignore_progress, plan_filter
from .fm_alphabet import FmAlphabet
from .merit import zero_lag_correlations
from .waveforms import MAX_SYMBOLS, MODULATIONS, as_waveforms, estimate_samples_per_chip

DEFAULT_SAMPLES_PER_CHIP = 3
DEFAULT_PRI_PULSES = 6

_ALIKE_CORRELATION = 0.75  # costs the data link about 5 dB


def design(
    modulation: str = "dpsk",
    symbols: int = 4,
    chips: int = 30,
    samples_per_chip: int | None = None,
    pri: int | None = None,
    alphabet: str = "optimized",
    filter: str = "shaped",
    seed: int = 0,
    taps: int | None = None,
    waveforms: ArrayLike | None = None,
    *,
    mainlobe: int | None = None,
    iterations: int | None = None,
    loading: float = 0.0,
    progress: Callable[[float], None] = ignore_progress,
) -> Bank:
    """Design a bank of waveforms and filters. The same arguments give the same bank.

    Args:
        modulation: "dpsk", "msk", or "fm", whose phase is free in every sample.
        symbols: the number of waveforms K, from 1 to 256. A pulse carries log2 K bits.
        chips: chips in a pulse.
        samples_per_chip: 3 by default. For your own waveforms it is estimated from their autocorrelation.
        pri: samples from one pulse to the next. Six pulse lengths by default.
        alphabet: "optimized" for low loss and cross-correlation, or "random" as in the paper.
        filter: "shaped", "circular" or "linear", which are coherent; or "matched", "ls" or "jls".
        seed: picks the alphabet.
        taps: the length of an ls, jls or linear filter.
        waveforms: your own K × L array, in place of modulation, symbols, chips, alphabet and seed.
        mainlobe: the shaped response is zero from this many samples off its peak. Wider loses less SNR.
        iterations: rounds of jls, 10 by default.
        loading: diagonal loading, as a fraction of a waveform's energy. It trades sidelobes for SNR.
        progress: called with the fraction done of each slow stage.

    Example:
        >>> bank = design(symbols=4, chips=30)
        >>> bank.merit.snr_loss_db < 1.2
        True
    """
    if waveforms is None:
        as_choice("modulation", modulation, MODULATIONS)
        as_choice("alphabet", alphabet, ALPHABETS)
        symbols, chips = as_int("symbols", symbols, 1, MAX_SYMBOLS), as_int("chips", chips, 1)
        seed = as_int("seed", seed, 0)
        if samples_per_chip is None:
            samples_per_chip = DEFAULT_SAMPLES_PER_CHIP
        samples_per_chip = as_int("samples_per_chip", samples_per_chip, 1)
        length = chips * samples_per_chip
    else:
        pulses = as_waveforms(waveforms)
        symbols, length = pulses.shape
        if samples_per_chip is None:
            samples_per_chip = estimate_samples_per_chip(pulses)
        samples_per_chip = as_int("samples_per_chip", samples_per_chip, 1, length)
    pri = DEFAULT_PRI_PULSES * length if pri is None else as_int("pri", pri, 1)
    plan = plan_filter(filter, (symbols, length), pri, samples_per_chip, taps, mainlobe, iterations, loading)

    if waveforms is None:
        size = symbols, chips, samples_per_chip
        wanted = FmAlphabet(*size) if modulation == "fm" else Alphabet(modulation, *size)
        pulses = wanted.random(seed) if alphabet == "random" else wanted.optimized(pri, seed, progress)
    if (likeness := zero_lag_correlations(pulses).max()) > _ALIKE_CORRELATION:
        warn(
            f"two waveforms have a correlation of {likeness:.2f}, so the data link will confuse them "
            "unless its SNR is high: use longer pulses or fewer symbols"
        )
    return build_bank(pulses, pri, samples_per_chip, plan, progress)
