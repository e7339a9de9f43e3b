"""Adapt the canceller's model to a CPI, and cancel that CPI with the result.

It goes in rounds. Each subtracts all that the model knows (`separate.py`), sets the targets aside, and lets
each part of the model learn from the rest (`learn.py`). A round never builds on the evidence of the round
before it: it joins the CPI's evidence afresh to the *prior*, the model as the earlier CPIs left it.
"""

import cmath

import numpy as np

from ..core.rows import add_rows
from ..cpi import Cpi, Fault
from ..interference.remover import Interference, first_estimate
from ..maps.doppler import power
from ..phase_noise.cancel import cancel_phase_noise
from . import iq_dc
from .apply import make_table, refine_interference
from .gain import has_step
from .learn import Round, learn, learn_phase_noise
from .model import MAX_ROUNDS, Model, Outcome, Setup
from .residual import Residual, by_sample, mean_power
from .schedule import Schedule
from .separate import explained_pulses, leakage_gates, separate, static_channel, usable_pulses, without_radio
from .templates import Senders, senders_in

_ROUNDS_AN_ADAPTATION = 2  # those that an adaptation does not use are saved up
_FIRST_PROGRESS, _PROGRESS = 1.1, 1.03  # a round that lowers the residual by more is followed by another
_STALLED = 1.01  # unless it began no lower than the round before, by this ratio
_MAX_PASSES = 7  # over a CPI, for its interference
_TRAINED, _CAN_FREEZE = 4, 120  # observations of a symbol: enough to clean a CPI, and to hold the model fixed


def adapt(setup: Setup, model: Model, cpi: Cpi) -> Outcome:
    """The model's channel of the CPI, cancelled, and a new model. ``model`` itself stays as it is."""
    prior, senders = _prior(setup, model, cpi), senders_in(cpi)
    gain = prior.gain
    if cpi.leakage:
        gain = setup.gain_filter.rough(gain, cpi.leakage.paths[model.channel])
    model = prior._replace(gain=gain)
    interference = first_estimate(cpi.frames[model.channel], model.tones, gain.slow)
    if cpi.leakage:
        templates, explained = (
            model.templates.look_up(senders),
            usable_pulses(explained_pulses(model, senders)),
        )
        gates = leakage_gates(model, cpi.leakage.probe, interference.frames, cpi.symbols, templates)
        if has_step(gates[explained]):  # sought first, since learning would take it for clutter or a burst
            return Outcome(None, cpi.frames[model.channel], {}, Fault.GAIN_STEP)
        # A rough gain leaves some of the templates in the gates, so the rounds start from a better one.
        model = model._replace(gain=setup.gain_filter.update(prior.gain, gain, gates, explained).gain)

    model, interference, last = _converge(prior, model, cpi, senders, interference)
    frames = _cancel(model, cpi, senders, interference, last)
    if interference.jams:
        return Outcome(None, frames, interference.status(last.residual.noise), Fault.JAMMED)
    if model.motion and not setup.hides_static(model.band):
        static = model.static  # it was read with the ground taken out
    else:
        static = static_channel(setup, frames, cpi.symbols, setup.window)
    model = _remember(model, cpi, static, interference, last)
    model, restored = _choose_output(model, cpi, static)
    add_rows(setup.echoes(restored), cpi.symbols, np.ones_like(setup.window), frames)
    frames *= np.complex64(model.gain.level * model.rotation)

    observations = float(1 / np.mean(1 / model.templates.observations[cpi.symbols]))  # of a typical symbol
    learning = observations < _TRAINED and (last.residual.misfit > 4 or last.leverage.max() > 0.5)
    floor = {} if learning else setup.floor_meter(frames, cpi.symbols, model.band, model.noise.power)
    can_freeze = observations >= _CAN_FREEZE and not (cpi.leakage and model.needs_finer_gain)
    schedule = model.schedule.after_adapting(floor, can_freeze, len(frames))
    model = _with_table(model._replace(schedule=schedule), cpi, restored)
    health = floor | model.status | interference.status(model.noise.power)
    return Outcome(model, frames, health, Fault.LEARNING if learning else "")


def _prior(setup: Setup, model: Model, cpi: Cpi) -> Model:
    """The model, brought up to date with the settings, the frame synchroniser and the time."""
    if model.setup is not setup:
        if model.setup.settings.band != setup.settings.band:
            model = model._replace(motion=None)
        elif (motion := model.motion) and motion.clutter.centre != setup.settings.centre:
            # The transmitter is as it was, so what is known of its waveforms stays.
            clutter = setup.moving_clutter(setup.fitted_band(setup.settings.band or model.band))
            model = model._replace(motion=motion._replace(clutter=clutter))
        model = model._replace(setup=setup, schedule=Schedule())
    if cpi.leakage and cpi.leakage.alignment_count != model.alignment_count:
        path = cpi.leakage.paths[model.channel]
        if model.alignment_count:  # the stream's DC is as it was, whatever share is now removed ahead of us
            model = model._replace(iq_dc=model.iq_dc._replace(dc=model.iq_dc.dc + model.removed_dc - path.dc))
        else:  # the leakage keeps the phase that it has at first
            model = model._replace(rotation=path.gain / abs(path.gain))
        tones = cpi.leakage.tones or model.tones
        model = model._replace(alignment_count=cpi.leakage.alignment_count, removed_dc=path.dc, tones=tones)
    return model._replace(
        gain=setup.gain_filter.predict(model.gain, cpi.number) if cpi.leakage else model.gain,
        tones=model.tones if setup.settings.remove_tones else (),
        spare_rounds=min(model.spare_rounds + _ROUNDS_AN_ADAPTATION, MAX_ROUNDS),
    )


def _converge(
    prior: Model, model: Model, cpi: Cpi, senders: Senders, interference: Interference
) -> tuple[Model, Interference, Round]:
    """From first estimates, take rounds until they bring next to nothing, or none is left."""
    trained = prior.templates.observations[senders.used].min() >= _TRAINED
    before, passes, was_last = None, 1, False
    leverage: np.ndarray | float = 0.0
    while True:
        model, parts = separate(prior, model, cpi, senders, interference)
        interference, rest, changed = refine_interference(
            model, model.gain, interference, parts.rest, trained
        )
        if changed and passes < _MAX_PASSES:  # the clutter must be fitted again, without the interference
            passes += 1
            continue
        knew_phase_noise = bool(model.mirror_model)
        model, last = learn(prior, model, cpi, parts._replace(rest=rest), senders, leverage)
        model, leverage = model._replace(spare_rounds=model.spare_rounds - 1), last.leverage
        # A change of the image earns one more round. Moving clutter can take it up, so that it never settles.
        is_last, image_done = _is_last(last, before), model.iq_dc.settled or was_last
        converged = is_last and image_done and knew_phase_noise == bool(model.mirror_model)
        if converged and not knew_phase_noise:  # any sooner, an echo not yet learnt could pass for it
            noise = last.residual.noise
            model = learn_phase_noise(prior, model, last.rest, parts.weights, cpi.symbols, noise)
            converged = not model.mirror_model
        if converged or not model.spare_rounds:
            return model, interference, last
        before, was_last = last.residual, is_last


def _is_last(latest: Round, before: Residual | None) -> bool:
    """Whether another round would bring next to nothing. ``before`` is what the one before it began with."""
    residual = latest.residual
    progress = residual.progress(mean_power(latest.rest, latest.parts.weights))
    if before is None:
        return progress < _FIRST_PROGRESS
    # Two parts of the model can pass an error to and fro, so that what a round gains is lost by the next.
    stalled = before.progress(residual.level) < _STALLED and residual.power < _PROGRESS * before.power
    return (progress < _PROGRESS or stalled) and before.power <= 2 * residual.power


def _cancel(model: Model, cpi: Cpi, senders: Senders, interference: Interference, last: Round) -> np.ndarray:
    """The frames divided by g, less all that is neither coherent clutter, a target nor noise."""
    frames = without_radio(model, interference.frames, model.templates.look_up(senders))
    if model.motion:
        frames -= last.parts.motion
    if (unexplained := model.templates.unexplained(senders)).any():
        np.copyto(frames, last.parts.coherent, where=by_sample(unexplained, frames.shape[1]) > 0)
    if model.mirror_model and model.cancels_phase_noise:
        frames -= last.parts.coherent
        cancel_phase_noise(model.mirror_model, frames, cpi.symbols)
        frames += last.parts.coherent
    if (gaps := interference.blanked) is not None:  # the targets go on through a burst
        left, mover_filter = last.rest + last.movers, model.setup.mover_filter
        frames += mover_filter.bridge(left, model.setup.window, last.residual.noise, gaps, cpi.symbols)
    return frames


def _remember(model: Model, cpi: Cpi, static: np.ndarray, found: Interference, last: Round) -> Model:
    """The model with what the CPI has shown besides: its ``static`` channel, its noise and its symbols."""
    spectra, templates, power_gain = model.setup.spectra, model.templates, model.gain.level**2
    residual = last.residual
    if last.parts.phase_noise is not None:
        templates = templates.centred(last.parts.phase_noise, cpi.symbols, last.parts.weights)
    observations = templates.observations + np.bincount(cpi.symbols, minlength=len(spectra))
    noisy = model.setup.delay_grid.overlap if model.phase_noise.variance else 0  # samples
    echo = float(np.mean(power(spectra * static))) / len(static)
    return model._replace(
        static=model.static if model.holds_static else static,
        templates=templates._replace(observations=observations),
        iq_dc=iq_dc.observe_noise(model.iq_dc, residual, model.gain, noisy),
        noise=model.noise.updated(residual.noise * power_gain, echo * power_gain),
        tones=found.tones,
        # In moving clutter a few samples are blanked by mistake, which is no reason to go on looking.
        interfered=bool(found.tones) or (found.blanked is not None and not model.motion),
        adaptations=model.adaptations + 1,
    )


def _choose_output(model: Model, cpi: Cpi, static: np.ndarray) -> tuple[Model, np.ndarray]:
    """(the model, the static response to add to the output: the templates' coherent part, less the leakage)

    The model gets the static channel's new mean, and in an array its phase reference.
    """
    setup, restored = model.setup, model.templates.coherent_part(model.setup.spectra)
    if not (cpi.leakage and setup.leakage_filter):
        return model, restored
    mean, leakage = setup.leakage_filter.split(model.mean_channel, static + restored)
    if setup.settings.channels > 1:  # an array's phases are referred to the leakage
        model = model._replace(rotation=cmath.exp(-1j * setup.leakage_filter.phase(mean)))
    if setup.settings.remove_leakage:
        restored = restored - leakage
    return model._replace(mean_channel=mean), restored


def _with_table(model: Model, cpi: Cpi, restored: np.ndarray) -> Model:
    """The model, laid out for `apply` if that will be used. The output has ``restored`` besides C."""
    if not model.schedule.cpis_left:
        return model._replace(table=None)
    setup, rows = model.setup, model.templates.tables()
    rows[0] += setup.echoes(model.static)
    model = model._replace(table=make_table(rows, setup.echoes(model.static + restored)))
    if motion := model.motion:
        terms = motion.clutter.terms(motion.sent, motion.terms.used)
        model = model._replace(motion=motion._replace(terms=terms))
    if not cpi.leakage:
        return model
    probe = cpi.leakage.probe
    kept = probe.static_gates(model.static + restored if model.table_suffices else np.zeros_like(restored))
    return model._replace(missing_gates=probe.static_gates(model.static).mean(axis=0) - kept)
