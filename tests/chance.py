"""Bounds on chance events, for tests that must hold on any seed."""

from scipy.stats import binom, poisson

RISK = 1e-4  # that correct code goes over a bound


def most_events(mean):
    """The most to allow of rare, independent events, of which ``mean`` are expected."""
    return int(poisson.isf(RISK, mean))


def most_failures(trials, probability):
    """The most trials to allow to fail, if each does with that probability."""
    return int(binom.isf(RISK, trials, probability))
