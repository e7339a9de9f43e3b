"""Settings and strategies for the property tests. DFRC_TEST_EFFORT multiplies their numbers of examples."""

import contextlib
import functools
import os

import numpy as np
from gnuradio.dfrc import InputError
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)


def examples(count):
    """Try ``count`` examples, the same ones on every run, however slow the machine is."""
    count *= int(os.environ.get("DFRC_TEST_EFFORT", 1))
    return settings(
        max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
    )


def may_refuse(test):
    """Let an example of a Hypothesis test end in `InputError`, but fail the test if they all do.

    Give the test one sound ``@example``, so that passing does not depend on the draws.
    """
    check, accepted = test.hypothesis.inner_test, []

    @functools.wraps(check)
    def attempt(*args, **kwargs):
        with contextlib.suppress(InputError):
            check(*args, **kwargs)
            accepted.append(True)

    @functools.wraps(test)
    def run(*args, **kwargs):
        accepted.clear()
        test(*args, **kwargs)
        assert accepted, "every input was refused"

    test.hypothesis.inner_test = attempt
    return run


#: Lengths of runs, of every order of size. Some are empty.
run_lengths = st.lists(
    st.integers(0, 3) | st.integers(0, 2000) | st.integers(0, 80_000), min_size=1, max_size=30
)


def cut(stream, lengths):
    """``stream`` in runs of ``lengths``, and then the rest."""
    return np.split(stream, np.cumsum(lengths))


@st.composite
def damaged(draw, content):
    """``content`` with a few stretches replaced, put in or taken out, and perhaps cut short."""
    data = bytearray(content)
    for _ in range(draw(st.integers(0, 3))):
        at, new = draw(st.integers(0, len(data))), draw(st.binary(max_size=4))
        data[at : at + draw(st.sampled_from([len(new), len(new), 0, 1, 8]))] = new
    return bytes(data[: draw(st.none() | st.none() | st.integers(0, len(data)))])
