"""The tags and messages of GNU Radio's radio drivers."""

import math
from typing import Any

import pmt

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")

_ASYNC = pmt.intern("uhd_async_msg")
_EVENTS, _TIME = pmt.intern("event_code"), pmt.intern("time_spec")
_FAULTS = {"underflow", "underflow_in_packet", "time_error", "seq_error", "seq_error_in_burst"}


def time_value(seconds: int, fraction: float) -> Any:
    """The value of an ``rx_time`` tag."""
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def read_time(value: Any) -> tuple[int, float] | None:
    """(whole seconds, fraction) from a tag's tuple or a message's pair; None if it is neither."""
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        whole, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    elif pmt.is_pair(value):
        whole, fraction = pmt.car(value), pmt.cdr(value)
    else:
        return None
    if not (pmt.is_uint64(whole) or pmt.is_integer(whole)) or not pmt.is_real(fraction):
        return None
    part = pmt.to_double(fraction)
    return (pmt.to_python(whole), part) if math.fabs(part) < 1e9 else None


def underflow_message(seconds: int, fraction: float) -> Any:
    """What a USRP Sink sends from its ``async_msgs`` port when it runs out of samples."""
    fields = pmt.dict_add(pmt.make_dict(), _EVENTS, pmt.list1(pmt.intern("underflow")))
    fields = pmt.dict_add(fields, _TIME, pmt.cons(pmt.from_long(seconds), pmt.from_double(fraction)))
    return pmt.cons(_ASYNC, pmt.dict_add(fields, pmt.intern("channel"), pmt.from_uint64(0)))


def read_transmit_fault(message: Any) -> tuple[bool, tuple[int, float] | None]:
    """Whether a USRP Sink's message says that samples went unsent, and when if it says that too."""
    if not (pmt.is_pair(message) and pmt.eq(pmt.car(message), _ASYNC) and pmt.is_dict(pmt.cdr(message))):
        return False, None
    fields = pmt.cdr(message)
    events, names = pmt.dict_ref(fields, _EVENTS, pmt.PMT_NIL), set()
    while pmt.is_pair(events):
        names.add(pmt.write_string(pmt.car(events)))
        events = pmt.cdr(events)
    return bool(names & _FAULTS), read_time(pmt.dict_ref(fields, _TIME, pmt.PMT_NIL))
