"""Plain Python values to and from PMT messages and stream tags."""

import functools
from typing import Any

import numpy as np
import pmt

#: Tag on any sample of a frame or map that cannot be trusted. Its value is the reason, as a symbol.
INVALID_TAG = pmt.intern("dfrc_invalid")
#: Tag on a CPI's first sample: a dictionary of the status keys that describe its floor and the radio.
HEALTH_TAG = pmt.intern("dfrc_health")
#: Tag on the first power map, and on any whose units change: rows, pri, sample_rate_hz and carrier_hz.
SHAPE_TAG = pmt.intern("dfrc_map_shape")
#: Tag on a CPI's first sample: the clutter band with which its clutter has been cancelled.
CANCELLED_TAG = pmt.intern("dfrc_cancelled")
#: Tag beside that one: the band's centre, unless it is 0.
CENTRE_TAG = pmt.intern("dfrc_cancelled_centre")
#: Tag on a CPI's first sample: "leakage", if each channel's phase is relative to its own leakage.
REFERENCE_TAG = pmt.intern("dfrc_phase_reference")

_key = functools.lru_cache(maxsize=256)(pmt.intern)


def to_message(value: Any) -> Any:
    """Convert nested dicts, lists, strings and numbers, NumPy's included, to a PMT."""
    if isinstance(value, (float, np.floating)):
        return pmt.from_double(float(value))
    if isinstance(value, dict):
        message = pmt.make_dict()
        for key, item in value.items():
            message = pmt.dict_add(message, _key(key), to_message(item))
        return message
    if isinstance(value, list):
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, to_message(item))
        return vector
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def to_pdu(data: bytes, **metadata: Any) -> Any:
    return pmt.cons(to_message(metadata), pmt.init_u8vector(len(data), list(data)))
