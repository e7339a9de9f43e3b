"""What every block owes its flowgraph: a safe lifetime, a clear refusal and a clean end."""

import gc
import inspect
import os
import resource
import subprocess
import sys
import weakref

import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.io.recording import open_recording
from grc_tools import need_displays
from report_tools import detections, feed, feed_for_ever, wait_for_end


class UsersBlock(gr.hier_block2):
    """A user's own hierarchical block, which keeps no reference to what it holds."""

    def __init__(self):
        super().__init__("users", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))

    def hold(self, block):
        self.connect(self, block)
        return self


def run_script(text, folder):
    """Standard output of a new Python, whose home has no stored FFT plans."""
    command, environment = [sys.executable, "-c", text], os.environ | {"HOME": str(folder)}
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("filled_first", [True, False])
def test_a_receiver_deep_in_a_users_blocks_lives_exactly_as_long_as_the_flowgraph(default_bank, filled_first):
    top, outer, inner, reports = gr.top_block(), UsersBlock(), UsersBlock(), []
    receiver = dfrc.radar_receiver(default_bank, 8)
    receiver.subscribe("detections", reports.append)
    if not filled_first:
        top.connect(blocks.vector_source_c(np.ones(3 * 8 * 540)), outer)
    inner.hold(receiver).connect(blocks.null_source(1), (receiver, 1))
    outer.hold(inner)
    if filled_first:
        top.connect(blocks.vector_source_c(np.ones(3 * 8 * 540)), outer)
    alive = weakref.ref(receiver)
    del receiver, inner, outer
    gc.collect()
    assert alive() is not None
    top.run()
    assert len(reports) == 3
    del top
    gc.collect()
    assert alive() is None


def test_a_failed_tracker_stops_its_senders_and_the_flowgraph_can_run_again(default_bank):
    tracker, answers = dfrc.tracker(default_bank), []
    tracker.subscribe("tracks", lambda report: answers.pop())
    top = feed_for_ever(detections(0), tracker, "detections")
    for left in (0, 3):
        answers += [None] * left
        top.start()
        wait_for_end(top)
        assert isinstance(tracker.error, IndexError)
        assert not answers


def test_a_log_that_cannot_be_opened_at_the_start_ends_the_flowgraph(tmp_path):
    (tmp_path / "gone").mkdir()
    log = dfrc.report_log(tmp_path / "gone" / "log.csv")
    (tmp_path / "gone").rmdir()
    top = feed_for_ever(detections(0), log, "reports")
    top.start()
    wait_for_end(top)
    assert isinstance(log.error, FileNotFoundError)


def test_a_log_on_a_full_disk_ends_the_flowgraph_with_an_error(tmp_path):
    log = dfrc.report_log(tmp_path / "log.jsonl")
    log.print_errors = False  # the captured output is a file too
    top, limits = feed_for_ever(detections(0), log, "reports"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        top.start()
        wait_for_end(top)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "log.jsonl" in str(log.error)


def test_a_refused_message_does_not_end_the_flowgraph(default_bank):
    tracker, seen = dfrc.tracker(default_bank), []
    tracker.subscribe("tracks", seen.append)
    feed([{"cpi": "none"}, *map(detections, range(200))], tracker, "detections").run()
    assert (len(seen), tracker.error) == (200, None)


@pytest.mark.parametrize("name", ["take", "take.cf32"])
def test_a_recorder_replaces_the_last_take_at_the_start_and_not_before(default_bank, tmp_path, name):
    def build(samples):
        top = gr.top_block()
        top.connect(blocks.vector_source_c(samples), dfrc.recorder(default_bank, tmp_path / name, False))
        return top

    first, second = build([1, 2]), build([3])
    assert not os.listdir(tmp_path)
    first.run()
    build([4])
    assert open_recording(tmp_path / name).read().tolist() == [1, 2]
    second.run()
    assert open_recording(tmp_path / name).read().tolist() == [3]


def test_a_recorder_refuses_a_missing_folder_when_it_is_built(default_bank, tmp_path):
    with pytest.raises(dfrc.InputError, match="No such file"):
        dfrc.recorder(default_bank, tmp_path / "absent" / "take")


@pytest.mark.parametrize("wrong", ["bank.npz", 540, np.ones((4, 90))], ids=["name", "number", "array"])
def test_everything_public_that_takes_a_bank_refuses_anything_else(wrong, tmp_path):
    need_displays()
    others = {"path": tmp_path / "file", "scene": dfrc.Scene(), "symbols": [0]}
    public = [getattr(module, name) for module in (dfrc, dfrc.dsp) for name in module.__all__]
    takers = [
        (item, inspect.signature(item).parameters)
        for item in [*public, dfrc.sim.Channel, dfrc.sim.simulate]
        if not (inspect.isclass(item) and issubclass(item, Exception))
    ]
    takers = [(item, parameters) for item, parameters in takers if "bank" in parameters]
    takers = [taker for taker in takers if taker[0] is not dfrc.Plan]  # a result, which only `plan` makes
    assert len(takers) > 20
    for item, parameters in takers:
        with pytest.raises(dfrc.InputError, match="bank must be a Bank"):
            item(bank=wrong, **{name: value for name, value in others.items() if name in parameters})


AFTER_MAIN = """
import os, threading
import numpy as np
from gnuradio import blocks, dfrc, gr

os.cpu_count = lambda: 2

def radar():
    threading.main_thread().join()
    receiver, reports = dfrc.radar_receiver(dfrc.design(alphabet="random"), 8), []
    receiver.subscribe("detections", reports.append)
    top = gr.top_block()
    top.connect(blocks.vector_source_c(np.ones(100 * 8 * 540)), receiver)
    top.connect(blocks.null_source(1), (receiver, 1))
    top.run()
    print(len(reports), "reports")

threading.Thread(target=radar).start()
"""


def test_a_radar_can_be_built_and_run_after_the_main_thread_has_returned(tmp_path):
    assert "100 reports" in run_script(AFTER_MAIN, tmp_path)


BESIDE_A_STOCK_FILTER = """
from gnuradio import blocks, dfrc, filter, gr

top, stock = gr.top_block(), filter.fft_filter_ccc(1, [1])
top.connect(blocks.null_source(8), stock, blocks.null_sink(8))
top.start()
from gnuradio.dfrc.dsp.core.fft import FftPlan, aligned_zeros
for step in range(150):
    stock.set_taps([1] * (2 << step % 9))  # it plans again, in its own thread
    cells = aligned_zeros((1 + step // 30, 2 + step % 30))
    plan = FftPlan(cells, cells)
    cells[:] = 1
    assert abs(plan()[0, 0] - cells.shape[1]) < 1e-3
top.stop()
top.wait()
print("planned")
"""


def test_ffts_can_be_planned_while_a_stock_block_plans_its_own(tmp_path):
    assert "planned" in run_script(BESIDE_A_STOCK_FILTER, tmp_path)
