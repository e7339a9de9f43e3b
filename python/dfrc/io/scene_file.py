"""Scene files: TOML whose keys are the fields of the classes in `sim.scene`."""

import contextlib
import dataclasses
import difflib
import os
import re
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.checks import InputError, as_int
from ..sim.objects import KINDS
from ..sim.scene import Array, Clutter, Radar, Replay, Scene, Target
from ..sim.trees import Trees
from .text import quoted, read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 2  # version 2 adds the tables of objects and trees, and changes nothing else
MAX_BYTES = 1 << 20
MAX_REPLAY_CELLS = 1 << 26
_TYPOGRAPHY = str.maketrans("\xa0\u2212", " -")  # a no-break space or a minus sign, pasted from a page


def field_names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


_TABLES = ("radar", "replay", "array")
_SETTINGS = [
    name for name in field_names(Scene) if name not in ("targets", "clutter", "objects", "trees", *_TABLES)
]
_TOP_KEYS = ["format_version", *_SETTINGS, "target", "clutter", *KINDS, "trees", *_TABLES]
_REPLAY_KEYS = ["path", "gain_db", "start_bin"]
_KEYS = {
    "the top of the file, before any table": _TOP_KEYS,
    "a [[target]] table": field_names(Target),
    "a [[clutter]] table": field_names(Clutter),
    "the [radar] table": field_names(Radar),
    "the [replay] table": _REPLAY_KEYS,
    "the [array] table": field_names(Array),
    **{f"a [[{name}]] table": field_names(kind.description) for name, kind in KINDS.items()},
    "a [[trees]] table": field_names(Trees),
}
_OTHER_WORDS = {"drone": "multirotor", "person": "walker", "fan": "vibrator", "speed_mps": "velocity_mps"}
_REQUIRED: dict[type, list[tuple[str, ...]]] = {  # one key of each group
    Target: [("range_bin", "range_m"), ("snr_db", "rcs_m2")],
    Clutter: [("cnr_db",)],
    Radar: [("peak_power_w",)],
    **{kind.description: [("range_m",)] for kind in KINDS.values()},
    Trees: [("start_m",), ("stop_m",), ("rcs_m2",)],
}


def load_scene(path: str | os.PathLike[str]) -> Scene:
    """Read a scene file. A replay's path is relative to the file."""
    text = read_text(path, MAX_BYTES)
    with _within(str(path)):
        document = _parse(text)
        version = as_int("format_version", document.get("format_version", FORMAT_VERSION), 1)
        if version > FORMAT_VERSION:
            raise InputError(
                f"format_version {version} is newer than this gr-dfrc reads ({FORMAT_VERSION}): upgrade it"
            )
        if not document:
            raise InputError("the scene is empty. For noise alone, write: noise = true")
        check_keys(document, _TOP_KEYS)
        settings = {key: document[key] for key in _SETTINGS if key in document}
        for key, kind in (("radar", Radar), ("array", Array)):
            if key in document:
                settings[key] = _build(kind, f"[{key}]", document[key])
        if "replay" in document:
            with _within("[replay]"):
                settings["replay"] = _replay(document["replay"], Path(path).parent)
        settings["objects"] = [
            body
            for name, kind in KINDS.items()
            for body in _build_each(kind.description, name, document.get(name, []))
        ]
        settings["trees"] = _build_each(Trees, "trees", document.get("trees", []))
        targets = read_targets(document.get("target", []))
        return Scene(targets, _build_each(Clutter, "clutter", document.get("clutter", [])), **settings)


def read_targets(tables: Any) -> list[Target]:
    """Targets from dictionaries with the keys of a [[target]] table."""
    return _build_each(Target, "target", tables)


def check_keys(table: Any, known: Collection[str], required: Collection[tuple[str, ...]] = ()) -> None:
    """Refuse anything but a dictionary of ``known`` keys that has one key of each ``required`` group."""
    if not isinstance(table, dict):
        raise InputError(f"expected one table of keys and values, not {quoted(str(table))}")
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {quoted(str(key))}: {_advice(str(key), known)}")
    for group in required:
        if not any(key in table for key in group):
            raise InputError(f"{' or '.join(group)} is missing")


def _advice(key: str, known: Collection[str]) -> str:
    homes = [home for home, keys in _KEYS.items() if key in keys]
    if homes and known in _KEYS.values():
        return f"it belongs in {homes[0]}"
    nearest = difflib.get_close_matches(_OTHER_WORDS.get(key.lower(), key.lower()), known, 1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"the keys here are {', '.join(known)}"


def _build(kind: Any, place: str, table: Any) -> Any:
    with _within(place):
        check_keys(table, field_names(kind), _REQUIRED.get(kind, ()))
        for plain, physical in getattr(kind, "ALTERNATIVES", {}).items():
            if plain in table and physical in table:
                raise InputError(f"give {plain} or {physical}, not both")
        return kind(**table)


def _build_each(kind: type, name: str, tables: Any) -> list[Any]:
    listed = tables if isinstance(tables, (list, tuple)) else [tables]
    return [_build(kind, f"{name} {number}", table) for number, table in enumerate(listed, 1)]


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except OverflowError as error:
        raise InputError(f"{place}: a number is too large") from error


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise InputError("not a scene: its brackets nest too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        raise InputError(f"not valid TOML: {error}" + (f" in {quoted(line, 60)}" if line else "")) from error


def _replay(table: Any, folder: Path) -> Replay:
    check_keys(table, _REPLAY_KEYS, [("path",)])
    options = dict(table)
    name = options.pop("path")
    if not isinstance(name, str) or not name.isprintable():
        raise InputError(f"path must be a file name in single quotes, not {quoted(str(name))}")
    path = folder / os.path.expanduser(name)
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        profiles = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"{path} is not a whole .npy array of numbers") from error
    if profiles.size > MAX_REPLAY_CELLS:
        raise InputError(f"{path} has {profiles.size} cells, and the limit is {MAX_REPLAY_CELLS}")
    return Replay(profiles, **options)
