import threading
from concurrent.futures import ThreadPoolExecutor

import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp.core.parallel import share_out
from gnuradio.dfrc.dsp.processor import RadarProcessor


def test_threads_that_share_a_processor_each_get_their_own_targets_and_map(default_bank):
    rng, radar = np.random.default_rng(0), RadarProcessor(default_bank, pfa=1e-3)
    cpis = [(literal.noise(rng, (50, 540)), rng.integers(4, size=50)) for _ in range(3)]
    alone = [(radar.process(*cpi), radar.power_map().sum()) for cpi in cpis]
    in_step = threading.Barrier(len(cpis), timeout=60)

    def look_repeatedly(cpi):
        seen = []
        for _ in range(40):
            targets = radar.process(*cpi)
            in_step.wait()
            seen.append((targets, radar.power_map().sum()))
        return seen

    with ThreadPoolExecutor(len(cpis)) as pool:
        assert list(pool.map(look_repeatedly, cpis)) == [[result] * 40 for result in alone]


def test_shared_jobs_come_back_in_order_though_a_later_one_finishes_first():
    last_begun = threading.Event()

    def square(number):
        if number == 0:
            assert last_begun.wait(60)
        if number == 4:
            last_begun.set()
        return number**2

    assert share_out(range(5), [square, square]) == [0, 1, 4, 9, 16]


def test_an_error_in_another_thread_reaches_the_caller():
    begun = threading.Event()

    def fail(_):
        begun.set()
        raise KeyError("in the second worker")

    with pytest.raises(KeyError, match="second worker"):
        share_out(range(2), [lambda _: begun.wait(60), fail])
