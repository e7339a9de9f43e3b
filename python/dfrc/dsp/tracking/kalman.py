"""A Kalman filter on one axis, whose state is a value and its rate. Time is in CPIs.

The model is continuous white acceleration (Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to
Tracking and Navigation", section 6.2.2). An *agility* is that acceleration's RMS over one CPI.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Estimate(NamedTuple):
    value: float
    rate: float
    value_variance: float
    covariance: float
    rate_variance: float


def predict(estimate: Estimate, cpis: float, lifetime: float = math.inf) -> Estimate:
    """x ← F·x and P ← F·P·Fᵀ. The rate dies away by a factor of e in ``lifetime`` CPIs."""
    value, rate, value_variance, covariance, rate_variance = estimate
    kept = math.exp(-cpis / lifetime)
    span = cpis if lifetime == math.inf else lifetime * (1 - kept)
    return Estimate(
        value + span * rate,
        kept * rate,
        max(value_variance + 2 * span * covariance + span**2 * rate_variance, 0.0),
        kept * (covariance + span * rate_variance),
        kept**2 * rate_variance,
    )


def add_process_noise(estimate: Estimate, agility: float, cpis: float) -> Estimate:
    """P ← P + Q."""
    value, rate, value_variance, covariance, rate_variance = estimate
    q = agility**2
    return Estimate(
        value, rate, value_variance + q * cpis**3 / 3, covariance + q * cpis**2 / 2, rate_variance + q * cpis
    )


def correct_value(estimate: Estimate, gap: float, variance: float) -> Estimate:
    """x ← x + K·gap and P ← (I − K·H)·P, for a measurement of the value that is ``gap`` above it."""
    value, rate, value_variance, covariance, rate_variance = estimate
    gap_variance = value_variance + variance
    value_gain, rate_gain = value_variance / gap_variance, covariance / gap_variance
    return Estimate(
        value + value_gain * gap,
        rate + rate_gain * gap,
        value_variance * (1 - value_gain),
        covariance * (1 - value_gain),
        max(rate_variance - rate_gain * covariance, 0.0),  # round-off can take it under
    )


def correct_rate(estimate: Estimate, gap: float, variance: float) -> Estimate:
    """The same, for a measurement of the rate."""
    return _swapped(correct_value(_swapped(estimate), gap, variance))


def _swapped(estimate: Estimate) -> Estimate:
    value, rate, value_variance, covariance, rate_variance = estimate
    return Estimate(rate, value, rate_variance, covariance, value_variance)


def negated(estimate: Estimate) -> Estimate:
    return estimate._replace(value=-estimate.value, rate=-estimate.rate)


def mixture(estimates: Sequence[Estimate], chances: Sequence[float]) -> Estimate:
    """The mean and covariance of a state that is each of ``estimates`` with its chance."""
    weighted = list(zip(chances, estimates, strict=True))
    value = sum(chance * estimate.value for chance, estimate in weighted)
    rate = sum(chance * estimate.rate for chance, estimate in weighted)
    value_variance = covariance = rate_variance = 0.0
    for chance, estimate in weighted:
        value_gap, rate_gap = estimate.value - value, estimate.rate - rate
        value_variance += chance * (estimate.value_variance + value_gap**2)
        covariance += chance * (estimate.covariance + value_gap * rate_gap)
        rate_variance += chance * (estimate.rate_variance + rate_gap**2)
    return Estimate(value, rate, value_variance, covariance, rate_variance)
