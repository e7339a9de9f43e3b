"""SigMF metadata: parsing, validation of what we rely on, and the ``dfrc`` extension."""

import difflib
import json
import sys
from typing import Any

from ..dsp.checks import InputError, warn
from .recording_files import Member
from .text import decode_text

Fields = dict[str, Any]

FORMAT_VERSION = 1
EXTENSION = {"name": "dfrc", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
MAX_METADATA_BYTES = 256 << 20
#: The keys of a CPI's health that the detector reads. A replay cannot measure them: the leakage has gone.
STORED_HEALTH = ("leakage_db", "phase_noise_cancelled_db")
MAX_LEVEL_DB = 1000  # beyond any ratio of float32 powers, and short of overflowing a double

_POSITIVE = {"type": "integer", "minimum": 1, "maximum": 2**63 - 1}
_NAME = {"type": "string", "minLength": 1}
_TIME = {
    "type": "array",
    "minItems": 2,
    "maxItems": 2,
    "prefixItems": [{"type": "integer", "minimum": 0, "maximum": 2**64 - 1}, {"type": "number"}],
}
_LEVEL = {"type": "number", "minimum": -MAX_LEVEL_DB, "maximum": MAX_LEVEL_DB}
_HEALTH = {"type": "object", "properties": dict.fromkeys(STORED_HEALTH, _LEVEL)}
# The fields that we read: SigMF's by name, and ours with their JSON schemas.
_CORE_FIELDS = {
    "global": ("datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "sha512"),
    "captures": ("sample_start", "frequency", "global_index", "header_bytes", "datetime"),
    "annotations": ("sample_start", "sample_count"),
}
_OUR_FIELDS: dict[str, Fields] = {
    "global": {
        "dfrc:complete": {"type": "boolean"},
        "dfrc:aligned": {"type": "boolean"},
        "dfrc:pulses": _POSITIVE,
        "dfrc:bank": _NAME,
        "dfrc:symbols": _NAME,
        "dfrc:symbols_crc32": {"type": "integer"},
    },
    "captures": {"dfrc:rx_time": _TIME, "dfrc:rx_rate": {"type": "number", "minimum": 0}},
    "annotations": {"dfrc:invalid": _NAME, "dfrc:step": _POSITIVE, "dfrc:health": _HEALTH},
}


def add_entry(metadata: Fields, entry: Fields) -> None:
    """Add a line of the journal: an annotation or a capture. Captures that start together are merged."""
    captures = metadata["captures"]
    if "dfrc:invalid" in entry:
        _add_invalid(metadata["annotations"], entry["core:sample_start"], entry["dfrc:invalid"])
    elif "dfrc:health" in entry:
        metadata["annotations"].append(entry | {"core:sample_count": 1, "core:label": "health"})
    elif captures and captures[-1].get("core:sample_start") == entry["core:sample_start"]:
        captures[-1].update(entry)
    else:
        captures.append(entry)


def _add_invalid(annotations: list[Fields], sample: int, reason: str) -> None:
    """Annotate one invalid tag. Evenly spaced tags with the same reason share an annotation."""
    if annotations and (last := annotations[-1]).get("dfrc:invalid") == reason:
        step = sample - (last["core:sample_start"] + last["core:sample_count"] - 1)
        if step > 0 and last.setdefault("dfrc:step", step) == step:
            last["core:sample_count"] += step
            return
    annotations.append(
        {"core:sample_start": sample, "core:sample_count": 1, "core:label": "invalid", "dfrc:invalid": reason}
    )


def parse_metadata(member: Member) -> Fields:
    """Return a metadata file's three sections, unchecked within, with the missing ones empty."""
    text = decode_text(member.read_all(MAX_METADATA_BYTES), member.name)
    try:
        metadata = json.loads(text, object_pairs_hook=_fields)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{member.name} is not valid JSON: {error}") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f'{member.name} is not SigMF metadata: it has no "global" object')
    for key in metadata.keys() - _CORE_FIELDS.keys():
        warn(f"{member.name}: ignored the unknown section {key!r}")
    for section in ("captures", "annotations"):
        items = metadata[section] = metadata.get(section) or []
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'{member.name}: "{section}" must be a list of objects')
    return metadata


def _fields(pairs: list[tuple[str, Any]]) -> Fields:
    """A JSON object in which null means absent, and no field has two values."""
    fields: Fields = {}
    for key, value in pairs:
        if value is None:
            if any(key.removeprefix("core:") in names for names in _CORE_FIELDS.values()):
                warn(f"{key} is null in the SigMF metadata, and counts as not given")
        elif fields.setdefault(key, value) is not value and fields[key] != value:
            raise ValueError(f"{key!r} is given twice, with different values")
    return fields


def add_journal(metadata: Fields, journal: Member) -> None:
    """Add what a recorder had noted when it was cut short. An unfinished last line is left out."""
    lines = journal.read_all(MAX_METADATA_BYTES).split(b"\n")[:-1]
    for number, line in enumerate(lines, 1):
        try:
            add_entry(metadata, json.loads(line))
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(f"{journal.name} is damaged at line {number}") from error


def check_metadata(metadata: Fields) -> Fields:
    """Return the fields that we rely on, validated against SigMF's schema and ours.

    The rest is not held against a file: tools often get a licence or an annotation slightly wrong.
    """
    import jsonschema
    import sigmf

    _check_version(metadata["global"])
    schema = sigmf.schema.get_schema()["properties"]
    sections = {
        "global": [metadata["global"]],
        "captures": metadata["captures"] or [{}],
        "annotations": [
            item for item in metadata["annotations"] if "dfrc:invalid" in item or "dfrc:health" in item
        ],
    }
    checked: Fields = {}
    for section, items in sections.items():
        known = schema[section].get("items", schema[section])["properties"] | _OUR_FIELDS[section]
        used = {*(f"core:{name}" for name in _CORE_FIELDS[section]), *_OUR_FIELDS[section]}
        validators = {key: jsonschema.Draft202012Validator(known[key]) for key in used - {"core:datatype"}}
        validators["core:datatype"] = jsonschema.Draft202012Validator(_NAME)  # SampleType explains better
        validators["core:datetime"] = jsonschema.Draft202012Validator({})  # read only if it can be
        _check_spelling({key for item in items for key in item} - known.keys(), used)
        checked[section] = [
            {key: _checked(key, value, validators[key]) for key, value in item.items() if key in used}
            for item in items
        ]
    checked["global"] = checked["global"][0]
    if "core:datatype" not in checked["global"]:
        raise InputError("core:datatype is missing, so the sample type is unknown")
    return checked


def _checked(key: str, value: Any, validator: Any) -> Any:
    if isinstance(value, dict) and (known := validator.schema.get("properties")):
        return {
            name: _checked(f"{name} in {key}", value[name], validator.evolve(schema=schema))
            for name, schema in known.items()
            if name in value
        }
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, int | float) and not abs(item) <= sys.float_info.max:
            raise InputError(f"{key} must be a finite number, not {item!s:.40}")
    if key == "dfrc:invalid" and any("\ud800" <= letter <= "\udfff" for letter in str(value)):
        raise InputError(f"{key} is not valid Unicode: {value!a:.40}")
    for error in validator.iter_errors(value):
        raise InputError(f"{key} is wrong: {error.message[-200:]}")
    return int(value) if validator.schema.get("type") == "integer" else value


def _check_spelling(unknown: set[str], used: set[str]) -> None:
    """A misspelt field would otherwise read as an absent one."""
    for key in sorted(unknown):
        namespace, _, name = key.strip().lower().rpartition(":")
        if namespace in ("", "core"):
            for match in difflib.get_close_matches(name, [k[5:] for k in used if k[:4] == "core"], 1, 0.85):
                raise InputError(f"unknown field {key!r}: did you mean 'core:{match}'?")


def _check_version(fields: Fields) -> None:
    extensions = fields.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else []:
        if not isinstance(extension, dict):
            continue
        name, version = extension.get("name"), str(extension.get("version"))
        if name == "dfrc" and version.split(".")[0] != str(FORMAT_VERSION):
            raise InputError(
                f"its dfrc extension has version {version!r}, and this release reads version "
                f"{FORMAT_VERSION}: upgrade gr-dfrc"
            )
        if name != "dfrc" and extension.get("optional") is False:
            warn(f"the recording requires the SigMF extension {name!r}, which is ignored here")
