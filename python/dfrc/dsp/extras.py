"""Optional attributes for a named tuple, which leave its length and its fields as they are."""

from typing import Any, ClassVar

import numpy as np


class WithExtras:
    """A base to list before the named tuple. The attributes named in ``_extras`` are None if absent.

    They count in ``==``, `repr` and `_replace`. They can be set, so the hash is that of the fields alone.
    """

    _extras: ClassVar[tuple[str, ...]]

    def _present(self) -> dict[str, Any]:
        return {name: value for name in self._extras if (value := getattr(self, name)) is not None}

    def _replace(self: Any, /, **changes: Any) -> Any:
        if unknown := changes.keys() - {*self._fields, *self._extras}:
            raise ValueError(f"Got unexpected field names: {sorted(unknown)}")
        return type(self)(**(self._asdict() | self._present() | changes))

    __replace__ = _replace

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple):
            return NotImplemented
        ours, theirs = self._present(), other._present() if isinstance(other, WithExtras) else {}
        same_extras = ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)
        return same_extras and super().__eq__(other)

    __ne__ = object.__ne__  # the opposite of __eq__, which a tuple's is not

    def __hash__(self) -> int:
        return super().__hash__()

    def __repr__(self: Any) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in (self._asdict() | self._present()).items())
        return f"{type(self).__name__}({values})"
