"""Does a live radar keep up with a radio of this rate? For docs/performance.md.

Usage: python tools/live_rate.py RATE [SECONDS]     (default 600; exits 1 if it falls behind)

The radio model is too slow to stand in, so the benchmark's raw samples, from its AD936x radio, are replayed
in a loop through a throttle. The Transmitter runs at the same rate, and the console draws the map, the tracks
and the status.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.cli.bench import workloads
from gnuradio.dfrc.sim.scoring import assign
from PyQt5 import QtCore, QtWidgets

PULSES, PRI = 128, 1024
SETTLING_S = 10.0  # for the first lock, and to catch up after it
MAX_LAG_S = 0.1  # what a driver's buffer can be set to hold


def live(rate, seconds, folder):
    bank, hertz = workloads.bank_for(PRI, 4), {"sample_rate_hz": rate, "carrier_hz": 5.8e9}
    work = workloads.make_workload("radio", bank, PULSES, 1 << 24, folder / "radio.cf32")
    receiver = dfrc.radar_receiver(
        bank, PULSES, 1e-7, workloads.STILL_BAND, align="leakage", maps=True, **hertz
    )
    sender, tracker = dfrc.transmitter(bank, sample_rate_hz=rate), dfrc.tracker(bank, PULSES, **hertz)
    display, table, panel = dfrc.range_doppler_display(bank, PULSES), dfrc.target_table(), dfrc.status_panel()
    graph, throttles = gr.top_block(), [blocks.throttle(8, rate) for _ in range(2)]
    loop = blocks.file_source(8, str(work.path), True, work.first_sample, work.samples)
    loop.set_min_output_buffer(1 << 18)
    graph.connect(sender, throttles[0], blocks.null_sink(8))
    graph.connect(loop, throttles[1], receiver, display)
    graph.connect(blocks.vector_source_b(work.symbols.tolist(), True), (receiver, 1))
    for source, port, sink, inlet in (
        (receiver, "detections", tracker, "detections"),
        (receiver, "detections", display, "detections"),
        (receiver, "status", panel, "status"),
        (tracker, "tracks", display, "tracks"),
        (tracker, "tracks", table, "reports"),
    ):
        graph.msg_connect(source, port, sink, inlet)
    for throttle in throttles:
        throttle.set_min_output_buffer(1 << 18)

    counts, lags = Counter(), []

    def count(report):
        counts.update(cpis=1, invalid=not report["valid"])
        if report["cpi"] % 50 == 49:
            counts.update(missed=assign(work.targets, report["detections"]).count(None))

    def watch():
        if (elapsed := time.monotonic() - start) > SETTLING_S:
            lags.append(elapsed - min(throttle.nitems_written(0) for throttle in throttles) / rate)
        if elapsed > seconds + SETTLING_S or (lags and lags[-1] > 1):
            QtWidgets.QApplication.quit()

    window = QtWidgets.QSplitter(size=QtCore.QSize(1280, 720))
    for block in (display, table, panel):
        window.addWidget(block.widget)
    window.show()
    receiver.subscribe("detections", count)
    QtCore.QTimer(window, timeout=watch).start(20)
    graph.start()
    start = time.monotonic()
    QtWidgets.QApplication.exec()
    graph.stop()
    graph.wait()
    dropped = sum(block.dropped_messages for block in (tracker, display, table, panel))
    print(
        f"{rate / 1e6:g} MS/s for {time.monotonic() - start - SETTLING_S:.0f} s: "
        f"lag {1e3 * np.median(lags):.0f} ms, "
        f"at worst {1e3 * max(lags):.0f}; {dropped} messages dropped; {dict(counts)}"
    )
    return max(lags) < MAX_LAG_S and not (dropped or counts["missed"] or counts["invalid"] > 1)


if __name__ == "__main__":
    application = QtWidgets.QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        kept_up = live(float(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 600, Path(scratch))
    print("It kept up." if kept_up else "It fell behind.")
    sys.exit(not kept_up)
