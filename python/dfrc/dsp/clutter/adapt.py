"""Adapt the canceller's model to a CPI, and cancel that CPI with the result.

It goes in rounds. Each subtracts all that the model knows (`_separate`), sets the targets aside, and lets
each part of the model learn from the rest (`_learn`). A round never builds on the evidence of the round
before it: it joins the CPI's evidence afresh to the *prior*, the model as the earlier CPIs left it.
"""

import cmath
import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..align.probe import Probe
from ..core.rows import add_rows, sum_rows
from ..cpi import Cpi, Fault
from ..interference.remover import Interference, first_estimate
from ..maps.doppler import power
from ..phase_noise import spectrum
from ..phase_noise.cancel import cancel_phase_noise, split
from ..phase_noise.echo_model import MirrorModel
from ..phase_noise.wiener import WienerFilter
from . import iq_dc
from .apply import make_table, refine_interference
from .gain import has_step
from .model import MAX_ROUNDS, Model, Motion, Outcome, Setup
from .moving import MovingClutter, ringing_share
from .residual import IDLE_INTERVAL, Residual, by_sample, by_segment, measure_residual
from .schedule import Schedule
from .templates import Senders, learn_lag, senders_in

_ROUNDS_AN_ADAPTATION = 2  # those that an adaptation does not use are saved up
_FIRST_PROGRESS, _PROGRESS = 1.1, 1.03  # a round that lowers the residual by more is followed by another
_WORTH_CANCELLING_DB = 6.0  # the Wiener filter's depth, under which weaker phase noise is better left alone
_MAX_PASSES = 7  # over a CPI, for its interference
_TRAINED, _CAN_FREEZE = 4, 120  # observations of a symbol: enough to clean a CPI, and to hold the model fixed


class Parts(NamedTuple):
    """``templates + coherent + motion + rest`` are a CPI's frames, divided by g."""

    weights: np.ndarray  # of each pulse in what is learnt: the window, or 0
    templates: np.ndarray
    coherent: np.ndarray  # X_k·C, and the frozen part of the moving clutter
    rest: np.ndarray  # targets, noise, and whatever the model lacks
    motion: np.ndarray | float = 0.0  # what the moving clutter adds to its frozen part
    phase_noise: np.ndarray | None = None  # in the first samples, once it has been taken out of ``rest``
    moving_gains: np.ndarray = np.zeros(0)  # no part, but the moving clutter's gain in each pulse and bin


class Round(NamedTuple):
    """What a round of learning found."""

    parts: Parts
    residual: Residual
    rest: np.ndarray  # what is still left, times the weights
    movers: np.ndarray  # what was set aside, likewise
    leverage: np.ndarray  # in each segment, the share of a frame that has gone into its own templates


def adapt(setup: Setup, model: Model, cpi: Cpi) -> Outcome:
    """The model's channel of the CPI, cancelled, and a new model. ``model`` itself stays as it is."""
    prior, senders = _prior(setup, model, cpi), senders_in(cpi)
    gain = prior.gain
    if cpi.leakage:
        gain = setup.gain_filter.rough(gain, cpi.leakage.paths[model.channel])
    model = prior._replace(gain=gain)
    interference = first_estimate(cpi.frames[model.channel], model.tones, gain.slow)
    if cpi.leakage:
        templates, explained = model.templates.look_up(senders), _enough(_explained(model, senders))
        gates = _gates(model, cpi.leakage.probe, interference.frames, cpi.symbols, templates)
        if has_step(gates[explained]):  # sought first, since learning would take it for clutter or a burst
            return Outcome(None, cpi.frames[model.channel], {}, Fault.GAIN_STEP)
        # A rough gain leaves some of the templates in the gates, so the rounds start from a better one.
        model = model._replace(gain=setup.gain_filter.update(prior.gain, gain, gates, explained).gain)

    model, interference, last = _converge(prior, model, cpi, senders, interference)
    frames = _cancel(model, cpi, senders, interference, last)
    if interference.jams:
        return Outcome(None, frames, interference.status(last.residual.noise), Fault.JAMMED)
    static = _static_channel(setup, frames, cpi.symbols, setup.window)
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
    worthwhile, last_power, passes = _FIRST_PROGRESS, 0.0, 1
    leverage: np.ndarray | float = 0.0
    while True:
        model, parts = _separate(prior, model, cpi, senders, interference)
        interference, rest, changed = refine_interference(
            model, model.gain, interference, parts.rest, trained
        )
        if changed and passes < _MAX_PASSES:  # the clutter must be fitted again, without the interference
            passes += 1
            continue
        knew_phase_noise = bool(model.mirror_model)
        model, last = _learn(prior, model, cpi, parts._replace(rest=rest), senders, leverage)
        model, leverage = model._replace(spare_rounds=model.spare_rounds - 1), last.leverage
        progress = last.residual.progress(last.rest, parts.weights)
        left_power = float(np.sum(last.residual.level + last.residual.movers))
        settled = model.iq_dc.settled and knew_phase_noise == bool(model.mirror_model)
        converged = settled and progress < worthwhile and last_power <= 2 * left_power
        if (
            converged and not knew_phase_noise
        ):  # any sooner, an echo not yet learnt could pass for phase noise
            model = _learn_phase_noise(
                prior, model, last.rest, parts.weights, cpi.symbols, last.residual.noise
            )
            converged = not model.mirror_model
        if converged or not model.spare_rounds:
            return model, interference, last
        worthwhile, last_power = _PROGRESS, left_power


def _separate(
    prior: Model, model: Model, cpi: Cpi, senders: Senders, interference: Interference
) -> tuple[Model, Parts]:
    """Read g again, and split the frames into their parts."""
    gain_filter, explained = model.setup.gain_filter, _explained(model, senders)
    known, fitted = _enough(explained & interference.clear_pulses), _enough(explained)
    templates = model.templates.look_up(senders)
    finer = model.needs_finer_gain
    if cpi.leakage and not finer:
        gates = _gates(model, cpi.leakage.probe, interference.frames, cpi.symbols, templates)
        model = model._replace(gain=gain_filter.update(prior.gain, model.gain, gates, known).gain)
    model, parts = _split(prior, model, cpi.symbols, interference.frames, templates, known, fitted)
    if not (cpi.leakage and finer and model.motion):
        return model, parts
    distant = templates - model.templates.tables()[0][cpi.symbols]
    visible = 1 - model.motion.clutter.leverage  # of an error, after the moving clutter's fit
    errors = np.sum(parts.rest * distant.conj(), axis=1) / (power(distant).sum(axis=1) + 1e-30)
    gain = gain_filter.refine(
        prior.gain, model.gain, errors / np.average(visible, weights=parts.weights), known
    )
    return _split(
        prior, model._replace(gain=gain), cpi.symbols, interference.frames, templates, known, fitted
    )


def _split(
    prior: Model,
    model: Model,
    symbols: np.ndarray,
    heard: np.ndarray,
    templates: np.ndarray,
    known: np.ndarray,
    fitted: np.ndarray,
) -> tuple[Model, Parts]:
    """Read C on the ``known`` pulses, and fit any moving clutter to the ``fitted`` ones."""
    setup, weights = model.setup, model.setup.window * known
    frames = _undone(model, heard, templates)
    static = model.static if model.mirror_model else _static_channel(setup, frames, symbols, weights)
    coherent = setup.echoes(static)[symbols]
    if not (band := setup.band_meter(rest := frames - coherent, symbols, fitted)):
        return model._replace(static=static, motion=None), Parts(weights, templates, coherent, rest)

    if prior.motion:  # the clutter's mean in one CPI says nothing, so C stays as the templates know it
        static, coherent = prior.static, setup.echoes(prior.static)[symbols]
    if model.motion and band <= model.motion.clutter.band:
        clutter, sent = model.motion.clutter, model.motion.sent
    else:
        clutter = MovingClutter(setup.settings.bank, len(frames), band)
        sent = clutter.unlearnt
    terms = clutter.terms(sent, np.unique(symbols))
    rest, zero_order, gains, method = clutter.fit(frames - coherent, symbols, terms, fitted, None)
    coherent += zero_order
    motion = frames - coherent - rest
    rest[~fitted] = 0  # there the fit's error could pass for interference
    model = model._replace(static=static, motion=Motion(clutter, sent, terms, method))
    return model, Parts(weights, templates, coherent, rest, motion, moving_gains=gains)


def _learn(
    prior: Model, model: Model, cpi: Cpi, parts: Parts, senders: Senders, leverage: np.ndarray | float
) -> tuple[Model, Round]:
    """Let the waveforms, the image, DC and the templates each take what they explain of ``parts.rest``.

    ``leverage`` is the last round's.
    """
    setup, symbols, weights, motion = model.setup, cpi.symbols, parts.weights, model.motion
    heard = parts.rest
    if model.mirror_model:
        model, parts = _without_phase_noise(model, model.mirror_model, parts, symbols)
    rest, band = parts.rest * weights[:, None], model.band if motion else 0
    movers = setup.mover_filter(rest, symbols, weights, band)
    rest -= movers.frames
    if model.mirror_model:  # nothing may be learnt in quadrature, where the filter would hide its errors
        rest = model.mirror_model.wiener(rest, symbols)[0]
    # The moving clutter's fit has taken some of any error, and leaves only this share of it to be seen.
    visible = max(1 - np.average(motion.clutter.leverage, weights=weights**2), 0.1) if motion else 1.0
    freedom, clutter_power = visible * np.maximum(1 - leverage, 0.1), float(np.mean(power(parts.coherent[0])))
    if model.mirror_model:  # which has taken some of the noise too
        levelling = model.mirror_model.energies.levelling
        freedom = freedom / by_segment(
            np.pad(levelling**2, (0, rest.shape[1] - len(levelling)), constant_values=1)
        )
    residual = measure_residual(rest, movers.frames, weights, freedom, clutter_power)
    if model.mirror_model:  # it is measured as it came, since the filter takes some of all else with it
        weighted = heard * weights[:, None]
        weighted -= setup.mover_filter(weighted, symbols, weights, band).frames
        model = _learn_phase_noise(prior, model, weighted, weights, symbols, residual.noise)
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


def _without_phase_noise(
    model: Model, mirror_model: MirrorModel, parts: Parts, symbols: np.ndarray
) -> tuple[Model, Parts]:
    """Take it out of ``parts.rest``, where it would hide the model's errors, and read C only then."""
    setup, rest = model.setup, parts.rest.copy()
    parts = parts._replace(phase_noise=(phase_noise := split(mirror_model, rest, symbols).phase_noise))
    rest[:, : phase_noise.shape[1]] -= phase_noise
    if model.motion:
        return model, parts._replace(rest=rest)
    change = _static_channel(setup, rest, symbols, parts.weights)
    echoes = setup.echoes(change)[symbols]
    parts = parts._replace(coherent=parts.coherent + echoes, rest=rest - echoes)
    return model._replace(static=model.static + change), parts


def _learn_phase_noise(
    prior: Model, model: Model, rest: np.ndarray, weights: np.ndarray, symbols: np.ndarray, noise: float
) -> Model:
    """Its spectrum and its filter. ``rest`` holds it, and no mover, in frames times ``weights``."""
    grid = model.setup.delay_grid
    static_return = (model.setup.echoes(model.static) + model.templates.tables()[0])[:, : grid.overlap]
    found = spectrum.measure(prior.phase_noise, rest, weights, symbols, static_return)
    model = model._replace(phase_noise=found, mirror_model=None)
    if (
        not found.variance
        or WienerFilter(found, found.in_phase, static_return).depth_db < _WORTH_CANCELLING_DB
    ):
        return model
    # A long pulse leaves no quiet samples to read the noise on, and a strong target no quiet pulse.
    wiener = WienerFilter(found, min(noise, found.in_phase), static_return)
    return model._replace(mirror_model=MirrorModel(grid, wiener))


def _cancel(model: Model, cpi: Cpi, senders: Senders, interference: Interference, last: Round) -> np.ndarray:
    """The frames divided by g, less all that is neither coherent clutter, a target nor noise."""
    frames = _undone(model, interference.frames, model.templates.look_up(senders))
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
    """Also returns the static response to add to the output: the templates' coherent part, less the leakage.

    The model gets the leakage's new mean, and an array's channel its phase reference.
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


def _undone(model: Model, frames: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """The frames without the receiver's image and DC, divided by g, less the ``templates``."""
    dc, image = np.complex64(model.iq_dc.dc), np.complex64(model.iq_dc.image)
    return iq_dc.undo_radio(frames, dc, image, model.gain.slow, model.gain.fast, templates)


def _static_channel(setup: Setup, frames: np.ndarray, symbols: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The C for which X_k·C fits the frames best."""
    used, index = np.unique(symbols, return_inverse=True)
    spectra = setup.spectra[used]
    match = np.sum(scipy.fft.fft(sum_rows(frames, index, weights, len(used))) * spectra.conj(), axis=0)
    norm = np.bincount(index, weights) @ power(spectra)
    return (match / (norm + 1e-12 * norm.max())).astype(np.complex64)


def _gates(
    model: Model, probe: Probe, frames: np.ndarray, symbols: np.ndarray, templates: np.ndarray
) -> np.ndarray:
    """The probe's gates on `_undone` frames, without the sidelobes that each waveform has from C."""
    own = probe.static_gates(model.static)
    return probe.gates(_undone(model, frames, templates), symbols) - (own - own.mean(axis=0))[symbols]


def _explained(model: Model, senders: Senders) -> np.ndarray:
    """Which pulses hold no echo of a pulse whose symbol is unknown."""
    return np.invert(model.templates.unexplained(senders).any(axis=1))


def _enough(pulses: np.ndarray) -> np.ndarray:
    """These pulses, or all if they are too few to learn from."""
    return pulses if pulses.sum() >= len(pulses) / 3 else np.ones_like(pulses)
