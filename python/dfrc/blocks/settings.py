"""Parameters that can change while a flowgraph runs."""

from collections.abc import Callable
from typing import Any

from ..dsp.checks import InputError, warn


class Adjustable:
    """`_apply` takes all of ``_settings`` as keywords, and changes nothing if it refuses them."""

    _settings: dict[str, Any]
    _apply: Callable[..., None]

    def _adjust(self, **changes: Any) -> None:
        """A bad value only warns, since an exception in a slider's callback would abort the program."""
        if (settings := self._settings | changes) != self._settings:
            try:
                self._apply(**settings)
            except InputError as error:
                warn(f"{error}. The setting stays as it was")
            else:
                self._settings = settings


def setter(name: str) -> Callable[[Any, Any], None]:
    """The method ``set_<name>`` of an `Adjustable`."""

    def set_value(self: Adjustable, value: Any) -> None:
        self._adjust(**{name: value})

    set_value.__doc__ = f"Change ``{name}``, from the next CPI on."
    return set_value
