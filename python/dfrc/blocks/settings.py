"""Parameters that can change while a flowgraph runs."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ..dsp.checks import InputError, warn
from ..dsp.receiver import Receiver


@contextlib.contextmanager
def warning_if_refused(what: str = "setting", say: Callable[[str], None] = warn) -> Iterator[None]:
    """A bad value only warns, since an exception in a slider's callback would abort the program."""
    try:
        yield
    except InputError as error:
        say(f"{error}. The {what} stays as it was")


class Adjustable:
    """A block with setters. `_change` takes new values as keywords, and changes nothing if it refuses one."""

    _change: Callable[..., None]
    _adjusting = threading.RLock()  # or two setters at once could undo each other

    def _adjust(self, **changes: Any) -> None:
        with self._adjusting, warning_if_refused():
            self._change(**changes)


class Rebuilt(Adjustable):
    """One whose `_apply` builds its stage anew from all of ``_settings``."""

    _settings: dict[str, Any]
    _apply: Callable[..., None]

    def _change(self, **changes: Any) -> None:
        if (settings := self._settings | changes) != self._settings:
            self._apply(**settings)
            self._settings = settings


def setter(name: str) -> Callable[[Any, Any], None]:
    """The method ``set_<name>`` of an `Adjustable` block."""

    def set_value(self: Adjustable, value: Any) -> None:
        self._adjust(**{name: value})

    set_value.__doc__ = f"Change ``{name}``, from the next CPI on."
    return set_value


class CancellerSetters(Adjustable):
    """Those of each block whose `Receiver` has a canceller."""

    _receiver: Receiver

    set_clutter_band = setter("clutter_band")
    set_clutter_centre, set_clutter_centre_mps = setter("clutter_centre"), setter("clutter_centre_mps")
    set_remove_tones, set_blank_bursts = setter("remove_tones"), setter("blank_bursts")
    set_cancel_phase_noise = setter("cancel_phase_noise")

    def _change(self, **changes: Any) -> None:
        self._receiver.configure(**changes)
