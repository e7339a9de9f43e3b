"""The second half of a round of adaptation: each part of the model learns from what is left of the frames."""

import functools
from typing import NamedTuple

import numpy as np

from ..cpi import Cpi
from ..maps.doppler import power
from ..phase_noise import spectrum
from ..phase_noise.cancel import split
from ..phase_noise.echo_model import MirrorModel
from ..phase_noise.wiener import WienerFilter
from . import iq_dc
from .model import Model
from .moving import ringing_share
from .residual import IDLE_INTERVAL, Movers, Residual, by_segment, measure_residual
from .separate import Parts, correct_static
from .templates import Senders, learn_lag

_LEAST_NOISE = 1e-4  # of the phase noise's power: the model of it is no more exact
_WORTH_CANCELLING_DB = 6.0  # the Wiener filter's depth, under which weaker phase noise is better left alone


class Round(NamedTuple):
    """What a round of learning found."""

    parts: Parts
    residual: Residual
    rest: np.ndarray  # what is still left, times the weights
    movers: np.ndarray  # what was set aside, likewise
    leverage: np.ndarray  # in each segment, the share of a frame that has gone into its own templates


def learn(
    prior: Model, model: Model, cpi: Cpi, parts: Parts, senders: Senders, leverage: np.ndarray | float
) -> tuple[Model, Round]:
    """Let the waveforms, the image, DC and the templates each take what they explain of ``parts.rest``.

    ``leverage`` is the last round's.
    """
    setup, symbols, weights, motion = model.setup, cpi.symbols, parts.weights, model.motion
    # The moving clutter's fit has taken some of any error, and leaves only this share of it to be seen.
    visible = max(1 - np.average(motion.clutter.leverage, weights=weights**2), 0.1) if motion else 1.0
    freedom, clutter_power = visible * np.maximum(1 - leverage, 0.1), float(np.mean(power(parts.coherent[0])))
    rest, movers = _without_movers(model, parts, symbols)
    if mirror_model := model.mirror_model:
        with_phase_noise = rest
        model, parts = _without_phase_noise(model, mirror_model, parts, symbols)
        rest, movers = _without_movers(model, parts, symbols)
        rest = mirror_model.wiener(rest, symbols)[0]  # it would hide any error that was learnt in quadrature
        freedom = freedom * by_segment(mirror_model.noise_kept(rest.shape[1]))
    residual = measure_residual(rest, movers.frames, weights, freedom, clutter_power)
    if mirror_model:
        model = learn_phase_noise(prior, model, with_phase_noise, weights, symbols, residual.noise)
    idle = residual.is_noise and model.adaptations > IDLE_INTERVAL

    # The waveforms that were really sent, which only moving clutter shows.
    clutter = still = parts.templates + parts.coherent
    if motion:
        clutter, still = clutter + parts.motion, parts.templates + setup.echoes(model.static)[symbols]
        fitter = motion.clutter
        known = prior.motion.sent if prior.motion and prior.motion.clutter is fitter else fitter.unlearnt
        sent, rest = fitter.learn(known, motion.sent, parts.moving_gains, symbols, rest, weights, residual)
        motion = motion._replace(sent=sent, ringing=ringing_share(residual))
        parts = parts._replace(motion=parts.motion + parts.rest * motion.ringing)

    # The receiver's image and DC.
    imbalance, gain, templates = model.iq_dc, model.gain, model.templates
    if not (idle and imbalance.settled and model.adaptations % IDLE_INTERVAL):
        correlate = functools.partial(setup.mover_filter.evidence, movers, symbols)
        found = iq_dc.image_evidence(gain, still, clutter, movers.frames, weights, residual.noise, correlate)
        imbalance = iq_dc.learn_image(prior.iq_dc, imbalance, *found)
    imbalance, carrier, rest = iq_dc.learn_dc(imbalance, rest, weights, gain, setup.spectra[symbols, 0])
    mirror = iq_dc.template_mirror(model.iq_dc, imbalance, gain, weights)
    if mirror or carrier:
        templates = templates.compensated(mirror, setup.echoes(model.static), carrier)

    # The templates, a lag at a time.
    lags, leverage, stride = dict(templates.lags), np.zeros_like(residual.variance), min(1 / visible, 1.6)
    prior_mirror = iq_dc.template_mirror(prior.iq_dc, imbalance, gain, weights)
    for place, (number, lag) in enumerate(templates.lags.items()):
        if idle and not lag.wiener_gain.any() and (model.adaptations + place) % IDLE_INTERVAL:
            continue
        known_lag, rows = prior.templates.lags[number].mirrored(prior_mirror), senders.rows[number]
        lags[number], own = learn_lag(known_lag, lag, senders.used, rows, rest, weights, residual, stride)
        leverage += own
    templates = templates._replace(lags=lags)
    model = model._replace(templates=templates, iq_dc=imbalance, motion=motion)
    return model, Round(parts, residual, rest, movers.frames, leverage)


def _without_movers(model: Model, parts: Parts, symbols: np.ndarray) -> tuple[np.ndarray, Movers]:
    """(``parts.rest`` times the weights and less the moving targets, those targets)"""
    rest = parts.rest * parts.weights[:, None]
    movers = model.setup.mover_filter(rest, symbols, parts.weights, model.band if model.motion else 0)
    return rest - movers.frames, movers


def _without_phase_noise(
    model: Model, mirror_model: MirrorModel, parts: Parts, symbols: np.ndarray
) -> tuple[Model, Parts]:
    """Take it out of ``parts.rest``, where it would hide the model's errors, and read C only then."""
    rest = parts.rest.copy()
    parts = parts._replace(phase_noise=(phase_noise := split(mirror_model, rest, symbols).phase_noise))
    rest[:, : phase_noise.shape[1]] -= phase_noise
    if model.motion and model.setup.hides_static(model.band):
        return model, parts._replace(rest=rest)
    return correct_static(model, parts._replace(rest=rest), symbols)


def learn_phase_noise(
    prior: Model, model: Model, rest: np.ndarray, weights: np.ndarray, symbols: np.ndarray, noise: float
) -> Model:
    """The model with the phase noise's spectrum, and a `MirrorModel` only if it is worth cancelling.

    ``rest`` holds the phase noise and no mover, in frames times ``weights``.
    """
    grid = model.setup.delay_grid
    static_return = (model.setup.echoes(model.static) + model.templates.tables()[0])[:, : grid.overlap]
    found = spectrum.measure(prior.phase_noise, rest, weights, symbols, static_return)
    model = model._replace(phase_noise=found, mirror_model=None)
    if not found.variance:
        return model
    if WienerFilter(found, found.in_phase, static_return).depth_db < _WORTH_CANCELLING_DB:
        return model
    # A long pulse leaves no quiet samples to read the noise on, and a strong target no quiet pulse.
    noise = max(min(noise, found.in_phase), _LEAST_NOISE * found.added_power.max())
    wiener = WienerFilter(found, noise, static_return)
    return model._replace(mirror_model=MirrorModel(grid, wiener))
