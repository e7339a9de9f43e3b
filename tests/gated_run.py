"""Watch a running flowgraph before and after a change, with no sleep."""

import queue
import threading

import numpy as np
from gnuradio import gr

PULSES = 50
SETTLING, WATCHED = 2, 3  # CPIs after a change
MOST_CPIS = 1000


class gate(gr.sync_block):
    """Sends the runs of symbols that are put in ``runs``, and ends at None."""

    def __init__(self):
        super().__init__("gate", None, [np.uint8])
        self.runs, self._rest = queue.SimpleQueue(), []

    def work(self, inputs, outputs):
        run = self._rest if len(self._rest) else self.runs.get()
        if run is None:
            return -1
        count = min(len(run), len(outputs[0]))
        outputs[0][:count], self._rest = run[:count], run[count:]
        return count


class Run:
    """A flowgraph that gets its pulses only when `watch` asks for them."""

    def __init__(self, reporter):
        self.gate, self.reports = gate(), []
        self._sent, self._rng, self._reported = 0, np.random.default_rng(0), threading.Condition()
        reporter.subscribe("detections", self._keep)

    def _keep(self, report):
        with self._reported:
            self.reports.append(report)
            self._reported.notify()

    def _send(self, cpis):
        self.gate.runs.put(self._rng.integers(4, size=cpis * PULSES))
        self._sent += cpis
        assert self._sent < MOST_CPIS, f"only {len(self.reports)} CPIs were reported"

    def watch(self):
        """Reports of pulses that had not been sent at the call. More follow while blocks hold these back."""
        end = self._sent + SETTLING + WATCHED
        self._send(SETTLING + WATCHED + 2)
        with self._reported:
            while len(self.reports) < end:
                if not self._reported.wait(timeout=1):
                    self._send(8)
            return self.reports[end - WATCHED : end]
