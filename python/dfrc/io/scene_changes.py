"""Changes to a running scene, as they come from sliders and messages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..dsp.checks import InputError, as_float, as_int
from ..sim.scene import Clutter, Scene, Target
from .scene_file import check_keys, field_names, read_targets

_TARGET_KEYS = field_names(Target)
_LEVELS = ("leakage_db", "leakage_bin", "noise_db")
_KEYS = ("targets", "index", *_TARGET_KEYS, "cnr_db", "clutter_band", "clutter_shape", *_LEVELS)
_LISTS = {  # the Radar Channel's lists, and the key of a target that each gives
    "range_bins": "range_bin",
    "dopplers": "doppler",
    "snrs_db": "snr_db",
    "range_rates": "range_rate",
    "swerling": "swerling",
    "doppler_rates": "doppler_rate",
    "range_accelerations": "range_acceleration",
    "ranges_m": "range_m",
    "velocities_mps": "velocity_mps",
    "accelerations_mps2": "acceleration_mps2",
    "rcs_m2": "rcs_m2",
}
_OPTIONAL_LISTS = ("ranges_m", "velocities_mps", "accelerations_mps2", "rcs_m2")
_SI_TWINS = Target.ALTERNATIVES | {"range_rate": "velocity_mps"}


def target_tables(arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A table for each range in a function's ``arguments``. Each other list is as long, or one value for all.

    A plain value of 0 gives way to its twin in SI units.
    """
    lists = {
        name: np.array(given, object, ndmin=1).tolist()
        for name, given in arguments.items()
        if name in _LISTS and not (given is None and name in _OPTIONAL_LISTS)
    }
    if "ranges_m" in lists and lists.pop("range_bins", None):
        raise InputError("give range_bins or ranges_m, not both")
    ranges = "range_bins" if "range_bins" in lists else "ranges_m"
    count = len(lists.get(ranges, ()))
    for name, values in lists.items():
        if count and len(values) not in (1, count):
            raise InputError(f"{name} has {len(values)} values for {count} {ranges}: give as many, or one")
    tables = [{_LISTS[name]: values[n % len(values)] for name, values in lists.items()} for n in range(count)]
    for table in tables:
        for plain, physical in _SI_TWINS.items():
            if physical in table and table.get(plain) == 0:
                del table[plain]
    return tables


def apply_changes(scene: Scene, changes: Any, spare_band: float, spare_shape: float | None = None) -> Scene:
    """Return ``scene`` with a dictionary of changes made. New clutter gets the spare band and shape."""
    check_keys(changes, _KEYS)
    targets = read_targets(changes["targets"]) if "targets" in changes else list(scene.targets)
    if fields := {key: changes[key] for key in _TARGET_KEYS if key in changes}:
        index = as_int("index", changes.get("index", 0), 0)
        if index >= len(targets):
            raise InputError(f"there is no target with index {index}: the scene has {len(targets)}")
        targets[index] = _changed_target(targets[index], fields)
    patches = list(scene.clutter)
    if "cnr_db" in changes:
        patches = _at_level(patches or [Clutter(0, spare_band, shape=spare_shape)], changes["cnr_db"])
    if "clutter_band" in changes:
        band = as_float("clutter_band", changes["clutter_band"], 0, 0.5)
        patches[:1] = [replace(patch, doppler_band=band, band_mps=None) for patch in patches[:1]]
    if "clutter_shape" in changes:
        shape = Clutter(0, shape=changes["clutter_shape"]).shape  # checked even if there is no patch yet
        patches[:1] = [
            replace(patch, shape=shape, texture_bins=patch.texture_bins if shape else 1)
            for patch in patches[:1]
        ]
    levels = {key: changes[key] for key in _LEVELS if key in changes}
    return replace(scene, targets=targets, clutter=patches, **levels)


def _changed_target(target: Target, fields: dict[str, Any]) -> Target:
    """A field takes over from its twin in the other units."""
    cleared: dict[str, Any] = {}
    for plain, physical in Target.ALTERNATIVES.items():
        if plain in fields or physical in fields:
            cleared |= {plain: 0.0, physical: None}
    return replace(target, **(cleared | fields))


def _at_level(patches: list[Clutter], cnr_db: float | None) -> list[Clutter]:
    """The first patch at ``cnr_db``, and the others as far from it as before."""
    if cnr_db is None:
        return []
    level = as_float("cnr_db", cnr_db)
    return [replace(patch, cnr_db=level + (patch.cnr_db - patches[0].cnr_db)) for patch in patches]
