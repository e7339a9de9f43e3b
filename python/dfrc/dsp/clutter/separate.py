"""The first half of a round of adaptation: split the frames into what the model explains, and the rest."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..align.probe import Probe
from ..core.rows import sum_rows
from ..cpi import Cpi
from ..interference.remover import Interference
from ..maps.doppler import power
from . import iq_dc
from .model import Model, Motion, Setup
from .templates import Senders

_MAX_TURNS = 4  # each makes the error in C some 20 dB smaller


class Parts(NamedTuple):
    """``templates + coherent + motion + rest`` are a CPI's frames, divided by g."""

    weights: np.ndarray  # of each pulse in what is learnt: the window, or 0
    templates: np.ndarray
    coherent: np.ndarray  # X_k·C, and the frozen part of the moving clutter
    rest: np.ndarray  # targets, noise, and whatever the model lacks
    motion: np.ndarray | float = 0.0  # what the moving clutter adds to its frozen part
    phase_noise: np.ndarray | None = None  # in the first samples, once it has been taken out of ``rest``
    moving_gains: np.ndarray = np.zeros(0)  # no part, but the moving clutter's gain in each pulse and bin


def separate(
    prior: Model, model: Model, cpi: Cpi, senders: Senders, interference: Interference
) -> tuple[Model, Parts]:
    """Read g again, and split the frames into their parts."""
    gain_filter, explained = model.setup.gain_filter, explained_pulses(model, senders)
    known, fitted = usable_pulses(explained & interference.clear_pulses), usable_pulses(explained)
    templates = model.templates.look_up(senders)
    finer = model.needs_finer_gain
    if cpi.leakage and not finer:
        gates = leakage_gates(model, cpi.leakage.probe, interference.frames, cpi.symbols, templates)
        model = model._replace(gain=gain_filter.update(prior.gain, model.gain, gates, known).gain)
    split = functools.partial(_split, prior, cpi.symbols, interference.frames, templates, known, fitted)
    model, parts = split(model)
    if not (cpi.leakage and finer and model.motion):
        return model, parts
    distant = templates - model.templates.tables()[0][cpi.symbols]
    visible = 1 - np.average(model.motion.clutter.leverage, weights=parts.weights)  # after the clutter's fit
    errors = np.sum(parts.rest * distant.conj(), axis=1) / (visible * power(distant).sum(axis=1) + 1e-30)
    return split(model._replace(gain=gain_filter.refine(prior.gain, model.gain, errors, known)))


def _split(
    prior: Model,
    symbols: np.ndarray,
    heard: np.ndarray,
    templates: np.ndarray,
    known: np.ndarray,
    fitted: np.ndarray,
    model: Model,
) -> tuple[Model, Parts]:
    """Read C on the ``known`` pulses, and fit any moving clutter to the ``fitted`` ones."""
    setup, weights = model.setup, model.setup.window * known
    frames = without_radio(model, heard, templates)
    static = model.static  # under phase noise, it is read only once that is out
    if not model.mirror_model:
        static = static_channel(setup, frames, symbols, weights)
    coherent = setup.echoes(static)[symbols]
    if not (band := setup.band_meter(rest := frames - coherent, symbols, fitted)):
        return model._replace(static=static, motion=None), Parts(weights, templates, coherent, rest)

    band = setup.fitted_band(band)
    if model.motion and band <= model.motion.clutter.band:
        clutter, sent = model.motion.clutter, model.motion.sent
    else:
        clutter = setup.moving_clutter(band)
        sent = clutter.unlearnt
    terms = clutter.terms(sent, np.unique(symbols))

    def fit(static: np.ndarray) -> tuple[Model, Parts]:
        """Fit the clutter to what this C leaves."""
        coherent = setup.echoes(static)[symbols]
        rest, zero_order, gains, method = clutter.fit(frames - coherent, symbols, terms, fitted, None)
        coherent += zero_order
        motion = frames - coherent - rest
        rest[~fitted] = 0  # there the fit's error could pass for interference
        parts = Parts(weights, templates, coherent, rest, motion, moving_gains=gains)
        return model._replace(static=static, motion=Motion(clutter, sent, terms, method)), parts

    if setup.hides_static(clutter.band):
        # The clutter's mean in one CPI says nothing, so C stays as the templates know it.
        return fit(prior.static if prior.motion else static)
    return _fit_beside_static(fit, model.static if model.motion else static, symbols)


def _fit_beside_static(
    fit: Callable[[np.ndarray], tuple[Model, Parts]], static: np.ndarray, symbols: np.ndarray
) -> tuple[Model, Parts]:
    """For a band apart from Doppler 0: ``fit`` the clutter and correct C in turn, from this ``static``.

    The clutter leaks into the frames' mean, and an error in C into the clutter's fit. The turns end when
    that error was less than all else that the fit left.
    """
    for _ in range(_MAX_TURNS):
        model, parts = fit(static)
        corrected_model, corrected = correct_static(model, parts, symbols)
        before, after = (parts.weights**2 @ power(each.rest).sum(axis=1) for each in (parts, corrected))
        if before < 2 * after:
            break
        static = corrected_model.static
    if model.mirror_model:  # the last of C is read only once the phase noise is out
        return model, parts
    return corrected_model, corrected


def correct_static(model: Model, parts: Parts, symbols: np.ndarray) -> tuple[Model, Parts]:
    """Move whatever stands still in ``parts.rest`` into C."""
    change = static_channel(model.setup, parts.rest, symbols, parts.weights)
    echoes = model.setup.echoes(change)[symbols]
    parts = parts._replace(coherent=parts.coherent + echoes, rest=parts.rest - echoes)
    return model._replace(static=model.static + change), parts


def without_radio(model: Model, frames: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """The frames without the receiver's image and DC, divided by g, less the ``templates``."""
    dc, image = np.complex64(model.iq_dc.dc), np.complex64(model.iq_dc.image)
    return iq_dc.undo_radio(frames, dc, image, model.gain.slow, model.gain.fast, templates)


def static_channel(setup: Setup, frames: np.ndarray, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The C for which X_k·C fits the frames best."""
    used, index = np.unique(symbols, return_inverse=True)
    spectra = setup.spectra[used]
    match = np.sum(scipy.fft.fft(sum_rows(frames, index, weights, len(used))) * spectra.conj(), axis=0)
    norm = np.bincount(index, weights) @ power(spectra)
    return (match / (norm + 1e-12 * norm.max())).astype(np.complex64)


def leakage_gates(
    model: Model, probe: Probe, frames: np.ndarray, symbols: np.ndarray, templates: np.ndarray
) -> np.ndarray:
    """The probe's gates on `without_radio` frames, without the sidelobes that each waveform has from C."""
    own = probe.static_gates(model.static)
    return probe.gates(without_radio(model, frames, templates), symbols) - (own - own.mean(axis=0))[symbols]


def explained_pulses(model: Model, senders: Senders) -> np.ndarray:
    """Which pulses hold no echo of a pulse whose symbol is unknown."""
    return np.invert(model.templates.unexplained(senders).any(axis=1))


def usable_pulses(pulses: np.ndarray) -> np.ndarray:
    """These pulses, or all if they are too few to learn from."""
    return pulses if pulses.sum() >= len(pulses) / 3 else np.ones_like(pulses)
