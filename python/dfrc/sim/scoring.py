"""Score detections against a scene's truth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .scene import Target


def assign(
    targets: Sequence[Target],
    detections: Sequence[Mapping[str, Any]],
    bins: float = 1.0,
    doppler: float = 0.02,
) -> list[Mapping[str, Any] | None]:
    """Each target's own detection, within ``bins`` and ``doppler``, or None. No detection counts twice."""
    truth = np.array([(t.range_bin, t.doppler) for t in targets], float).reshape(-1, 1, 2)
    errors = truth - np.array([(d["range_bin"], d["doppler"]) for d in detections]).reshape(-1, 2)
    distance = np.maximum(np.abs(errors[..., 0]) / bins, np.abs((errors[..., 1] + 0.5) % 1 - 0.5) / doppler)
    pairs = dict(zip(*linear_sum_assignment(np.where(distance <= 1, distance, 1e6)), strict=True))
    return [
        detections[pairs[i]] if i in pairs and distance[i, pairs[i]] <= 1 else None
        for i in range(len(targets))
    ]
