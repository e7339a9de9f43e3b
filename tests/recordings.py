"""Recordings as other tools write them, made without our writer."""

import json

import numpy as np

DATATYPES = ["ci8", "cu8"] + [
    f"c{number}_{order}" for number in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")
]


def encode(samples, datatype):
    """The bytes of ``samples``, which lie within ±1, in a SigMF sample type."""
    number, _, order = datatype[1:].partition("_")
    kind, bits = number[0], int(number[1:])
    values = np.asarray(samples, np.complex128).ravel().view(np.float64)
    if kind != "f":
        values = np.round(values * 2.0 ** (bits - 1)) + (2.0 ** (bits - 1) if kind == "u" else 0)
    return values.astype(f"{'>' if order == 'be' else '<'}{kind}{bits // 8}").tobytes()


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.uniform(-0.9, 0.9, shape) + 1j * rng.uniform(-0.9, 0.9, shape)).astype(np.complex64)


def write_pair(folder, data, captures=({"core:sample_start": 0},), annotations=(), **core):
    """Write a SigMF pair with the global fields ``core``, and return its metadata file."""
    fields = {"datatype": "cf32_le", "version": "1.2.0"} | core
    metadata = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": list(captures),
        "annotations": list(annotations),
    }
    (folder / core.get("dataset", "rec.sigmf-data")).write_bytes(bytes(data))
    path = folder / "rec.sigmf-meta"
    path.write_text(json.dumps(metadata, indent=2))
    return path
