"""The clutter canceller: it makes a real radio's clutter look like the paper's, coherent and inside one PRI.

`model.py` says what it knows. Most CPIs are cancelled with that held fixed (`apply.py`), and one that finds
it stale is learnt from (`adapt.py`).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cpi import UNKNOWN, Cpi
from ..settings import Settings
from .adapt import adapt
from .apply import apply
from .model import Model, Outcome, Setup

_MAX_ENERGY = 1e30  # its sums must stay within complex64
# The settings that a setup reads, and that can change in a run.
_SETUP_FIELDS = "bank", "band", "centre", "remove_tones", "blank_bursts", "cancel_phase_noise"


def make_setup(settings: Settings, last: Setup | None = None) -> Setup | None:
    """The canceller's setup, which is the ``last`` if that still serves; or None if nothing is cancelled."""
    if settings.align == "none" and not settings.band:
        return None
    if last and all(getattr(settings, name) == getattr(last.settings, name) for name in _SETUP_FIELDS):
        return last
    return Setup(settings)


class Canceller:
    """Takes a stream's CPIs in order. It remembers a model for each channel, and the latest symbols."""

    def __init__(self, reach: int) -> None:
        self.models: list[Model] = []
        self._latest_symbols = np.full(reach, UNKNOWN)

    def __call__(self, setup: Setup | None, cpi: Cpi) -> Cpi:
        """The CPI, cancelled.

        It passes as it is if there is no ``setup``, or if it is invalid, all zeros, not finite, or has been
        cancelled already.
        """
        earlier = self._latest_symbols
        symbols = cpi.symbols if cpi.symbols_known else np.full(len(cpi.symbols), UNKNOWN)
        self._latest_symbols = np.concatenate([earlier, symbols])[len(symbols) :]
        if setup is None or cpi.fault or _is_cancelled(cpi, setup.settings):
            return cpi
        if not (cpi.leakage or all(map(_holds_signal, cpi.frames))):
            return cpi

        cpi = cpi._replace(earlier_symbols=earlier)
        models = self.models or [Model.empty(setup, channel) for channel in range(len(cpi.frames))]
        outcomes = [apply(setup, model, cpi) or adapt(setup, model, cpi) for model in models]
        accepted = [outcome.model for outcome in outcomes if outcome.model]
        if len(accepted) == len(models):  # a CPI that any channel rejects leaves no trace
            self.models = accepted
        return _cancelled(setup.settings, cpi, outcomes)


def _is_cancelled(cpi: Cpi, settings: Settings) -> bool:
    """Whether an earlier canceller's band holds all of this one's."""
    return 0 < settings.band <= cpi.cancelled_band - abs(settings.centre - cpi.cancelled_centre)


def _holds_signal(frames: np.ndarray) -> bool:
    return bool(0 < np.vdot(frames, frames).real < _MAX_ENERGY / frames.shape[1])


def _cancelled(settings: Settings, cpi: Cpi, outcomes: list[Outcome]) -> Cpi:
    """The CPI with its channels' ``outcomes``. Its health and fault are those of the worst."""
    worst = max(outcomes, key=_severity)
    frames, health = [outcome.frames for outcome in outcomes], _merged(cpi.health, worst.health)
    # A mirror in any channel is in their sum, so the phase noise is that of the one that is cancelled most.
    deepest = max(outcomes, key=lambda outcome: outcome.health.get("phase_noise_cancelled_db", 0)).health
    health |= {key: value for key, value in deepest.items() if key.startswith("phase_noise")}
    if worst.fault and settings.align == "leakage":  # as the frame synchroniser's invalid CPIs are
        frames = [np.zeros_like(own) for own in frames]
    cpi = cpi._replace(frames=frames, fault=worst.fault, health=health)
    cpi = cpi._replace(cancelled_band=settings.band, cancelled_centre=settings.centre)
    if not (cpi.leakage and (model := outcomes[0].model)):
        return cpi
    level_db = cpi.leakage.probe.level_db(model.gain.level)
    health |= {"carrier_offset": round(model.gain.frequency, 5), "leakage_db": round(level_db, 3)}
    return cpi._replace(health=health, referred_to_leakage=len(frames) > 1)


def _severity(outcome: Outcome) -> tuple[bool, bool, bool, float]:
    health = outcome.health
    return outcome.model is None, bool(outcome.fault), "warning" in health, health.get("floor_db", 0)


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Where two stages have measured a CPI's floor, the later one's holds."""
    if later:
        earlier = {key: value for key, value in earlier.items() if key != "warning"}
    return {**earlier, **later}
