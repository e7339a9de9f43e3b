"""Cancel a CPI's clutter with the weights frozen. This is the hot path, which most CPIs take.

    rest_m = (z − β·conj(z)) / g(t) − Σ_l T_l[k(m − l)],    z = frame_m − DC
    out_m  = (rest_m + kept[k(m)]) · scale

Here T holds all that stands still, and ``kept`` is the coherent part of it that stays on the map. One kernel
does this a frame at a time, and sums the power of ``rest``, which tells whether the table still holds.
Moving clutter, interference and phase noise are new in every CPI, so they are fitted to ``rest`` first.
"""

import numpy as np

from ..align.probe import PROMPT
from ..core.rows import add_rows
from ..cpi import UNKNOWN, Cpi
from ..interference.bursts import Background
from ..interference.remover import Interference, first_estimate, refine
from ..jit import kernel
from ..phase_noise.cancel import cancel_phase_noise
from .gain import Gain, has_step
from .model import Model, Outcome, Setup, Table
from .schedule import segment_levels

_MAX_GAIN_ERROR = 0.7  # of a prediction, with the clutter at range 0


def apply(setup: Setup, model: Model, cpi: Cpi) -> Outcome | None:
    """The model's channel of the CPI, cancelled; or None if the model is stale, and must adapt."""
    table, alignment = model.table, cpi.leakage.alignment_count if cpi.leakage else 0
    if table is None or not model.schedule.cpis_left or UNKNOWN in cpi.earlier_symbols:
        return None
    if model.setup is not setup or model.alignment_count != alignment:
        return None
    if cpi.leakage and cpi.next_symbol == UNKNOWN:  # a radio's next pulse rings into the last frame
        return None
    gain = setup.gain_filter.predict(model.gain, cpi.number) if cpi.leakage else model.gain
    interference = first_estimate(cpi.frames[model.channel], model.tones, gain.slow)
    symbols = cpi.symbols_around

    def subtract(gain: Gain) -> tuple[np.ndarray, np.ndarray]:
        factors = np.array([model.iq_dc.dc, model.iq_dc.image, gain.level * model.rotation], np.complex64)
        frames, finish = interference.frames, model.table_suffices
        return subtract_table(frames, symbols, table, factors, gain.slow, gain.fast, setup.window, finish)

    out, powers = subtract(gain)
    if cpi.leakage:
        scale = gain.level * model.rotation if model.table_suffices else 1
        gates = cpi.leakage.probe.gates(out, cpi.symbols) / scale
        gates += model.missing_gates[cpi.symbols]
        if not abs(gates[len(gates) // 2, PROMPT] - 1) < _MAX_GAIN_ERROR:
            return None
        gain, moved, poor_fit = setup.gain_filter.update(gain, gain, gates)
        if poor_fit and has_step(gates):
            return None
        if moved:
            out, powers = subtract(gain)
    if not model.table_suffices:
        if (fitted := _subtract_changing(model, cpi, out, gain, interference)) is None:
            return None
        out, powers, interference = fitted
        add_rows(table.kept, cpi.symbols, np.ones_like(setup.window), out)
        out *= np.complex64(gain.level * model.rotation)

    schedule, levels = model.schedule, segment_levels(powers)
    if schedule.floor_stands(levels, len(out)):
        schedule = schedule._replace(cpis_left=schedule.cpis_left - 1, age=schedule.age + 1)
    else:
        floor = setup.floor_meter(out, cpi.symbols, model.band, model.noise.power)
        if not schedule.accepts(floor):
            return None
        schedule = schedule._replace(cpis_left=schedule.cpis_left - 1, floor=floor, levels=levels, age=0)
    health = {**schedule.floor, **model.status, **interference.status(model.noise.power)}
    return Outcome(model._replace(gain=gain, tones=interference.tones, schedule=schedule), out, health)


def _subtract_changing(
    model: Model, cpi: Cpi, rest: np.ndarray, gain: Gain, interference: Interference
) -> tuple[np.ndarray, np.ndarray, Interference] | None:
    """Fit moving clutter, interference and phase noise to ``rest``. None if that takes an adaptation.

    Otherwise: (rest with only the clutter's frozen part, the powers without even that, the interference).
    """
    setup, motion, symbols, out = model.setup, model.motion, cpi.symbols, rest
    coherent: np.ndarray | float = 0.0
    if motion:
        terms, used = motion.terms, np.unique(symbols)
        if not set(used) <= set(terms.used):
            terms = motion.clutter.terms(motion.sent, used)
        rest, coherent, _, _ = motion.clutter.fit(
            rest, symbols, terms, np.ones(len(rest), bool), motion.method
        )
        rest *= 1 - motion.ringing
    if model.interfered:
        interference, rest, changed = refine_interference(model, gain, interference, rest, trained=True)
        if interference.jams or (changed and motion):  # the clutter's fit has met the interference
            return None
    if model.mirror_model and model.cancels_phase_noise:
        cancel_phase_noise(model.mirror_model, rest, symbols)
    powers = np.einsum("m,mn,mn->n", setup.window**2, rest.view("f4"), rest.view("f4"))
    if interference.blanked is not None:  # the targets go on through a burst
        weighted, noise = rest * setup.window[:, None], model.noise.power / gain.level**2
        rest += setup.mover_filter.bridge(weighted, setup.window, noise, interference.blanked, symbols)
    np.add(rest, coherent, out=out)
    return out, powers, interference


def refine_interference(
    model: Model, gain: Gain, last: Interference, rest: np.ndarray, trained: bool
) -> tuple[Interference, np.ndarray, bool]:
    """`refine` an estimate on ``rest``, which is what the model leaves of frames divided by ``gain``."""
    spread = round(1 / model.band) if model.motion else 0  # pulses that the clutter's fit smears a burst over
    usual = Background(model.noise.power, model.phase_noise.added_power * gain.level**2, spread, trained)
    return refine(last, rest, (gain.slow, gain.fast), model.setup.settings, usual)


def make_table(rows: dict[int, np.ndarray], kept: np.ndarray) -> Table:
    """From T_l, K × PRI, for each lag l."""
    used = {lag: columns for lag, table in rows.items() if len(columns := np.flatnonzero(table.any(axis=0)))}
    spans = np.array([(columns[0], columns[-1] + 1) for columns in used.values()], np.int64).reshape(-1, 2)
    tables = np.array([rows[lag] for lag in used], np.complex64).reshape(len(used), *kept.shape)
    return Table(np.array(list(used), np.int64), tables, spans, kept.astype(np.complex64))


@kernel
def subtract_table(
    frames: np.ndarray,
    symbols: np.ndarray,
    table: Table,
    factors: np.ndarray,
    slow: np.ndarray,
    fast: np.ndarray,
    window: np.ndarray,
    finish: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """(out, or rest unless ``finish``; Σ_m (window[m]·rest_m)²).

    ``factors`` are DC, β and the scale. ``symbols`` are the frames', with some before and one after.
    The sum is taken of I and Q apart.
    """
    dc, image, scale = factors
    first, out = len(symbols) - len(frames) - 1, np.empty_like(frames)
    rest, powers = np.empty(frames.shape[1], np.complex64), np.zeros(2 * frames.shape[1], np.float32)
    parts = rest.view(np.float32)
    for m in range(len(frames)):
        frame, factor, symbol = frames[m], slow[m], symbols[first + m]
        target = out[m]
        for n in range(len(rest)):
            z = frame[n] - dc
            rest[n] = (z - image * z.conjugate()) * (factor * fast[n])
        for i in range(len(table.lags)):
            sender = symbols[first + m - table.lags[i]]
            if sender != UNKNOWN:
                low, high = table.spans[i, 0], table.spans[i, 1]
                row, span = table.rows[i, sender, low:high].view(np.float32), parts[2 * low : 2 * high]
                for n in range(len(row)):
                    span[n] -= row[n]
        weight = window[m] * window[m]
        for n in range(len(parts)):
            powers[n] += weight * parts[n] * parts[n]
        if finish:
            kept = table.kept[symbol]
            for n in range(len(rest)):
                target[n] = (rest[n] + kept[n]) * scale
        else:
            for n in range(len(rest)):
                target[n] = rest[n]
    return out, powers
