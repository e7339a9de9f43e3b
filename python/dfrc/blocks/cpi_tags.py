"""Between two blocks, a `Cpi` travels as samples, symbols and tags on its first sample."""

from typing import Any

import numpy as np
import pmt

from ..dsp.checks import as_symbols
from ..dsp.cpi import Cpi
from ..dsp.settings import Settings
from .frames import FrameBlock
from .messages import CANCELLED_TAG, CENTRE_TAG, HEALTH_TAG, INVALID_TAG, REFERENCE_TAG, to_message

#: The keys of the tags that describe a valid CPI.
STATE_TAGS = HEALTH_TAG, CANCELLED_TAG, CENTRE_TAG, REFERENCE_TAG

_LEAKAGE = pmt.intern("leakage")


def tags_of(cpi: Cpi) -> list[tuple[Any, Any]]:
    """(key, value) of each tag for the CPI's first sample."""
    if cpi.fault:
        return [(INVALID_TAG, pmt.intern(str(cpi.fault)))]
    tags = [(HEALTH_TAG, to_message(dict(cpi.health)))]
    if cpi.cancelled_band:
        tags.append((CANCELLED_TAG, pmt.from_double(cpi.cancelled_band)))
    if cpi.cancelled_centre:
        tags.append((CENTRE_TAG, pmt.from_double(cpi.cancelled_centre)))
    if cpi.referred_to_leakage:
        tags.append((REFERENCE_TAG, _LEAKAGE))
    return tags


def cpis_in(
    block: FrameBlock, settings: Settings, channels: list[np.ndarray], symbols: np.ndarray, tags: list
) -> list[Cpi]:
    """The CPIs that a block's `process_channels` was given."""
    pulses, span = settings.pulses, settings.pulses * settings.bank.pri
    as_symbols(symbols, settings.bank.num_symbols, block.units_done * pulses)
    faults, health = block.invalid_units(tags), block.health_of_units(tags)
    bands, centres = block.numbers_of_units(tags, CANCELLED_TAG), block.numbers_of_units(tags, CENTRE_TAG)
    referred = {
        at // span for at, key, value in tags if pmt.eq(key, REFERENCE_TAG) and pmt.eq(value, _LEAKAGE)
    }
    return [
        Cpi(
            block.units_done + row,
            [own[row].reshape(pulses, -1) for own in channels],
            sent,
            faults.get(row, ""),
            health.get(row, {}),
            symbols_known=row not in faults,
            cancelled_band=bands.get(row, 0.0),
            cancelled_centre=centres.get(row, 0.0),
            referred_to_leakage=row in referred,
        )
        for row, sent in enumerate(symbols)
    ]
