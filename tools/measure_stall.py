"""Does the Transmitter starve a radio while Python is held? The figures in docs/hardware.md.

Another process takes 2 MS/s through a pipe that holds 16 ms, as a USRP does. This one holds Python's global
lock for 80 ms twice a second.
"""

import ctypes
import fcntl
import os
import subprocess
import sys
import time

RATE_HZ, SECONDS, STALL_S = 2e6, 10, 0.08
QUEUE_BYTES = 1 << 18


def consume():
    """Print how often the queue was empty when a millisecond of samples was due."""
    size, dry = 8 * round(RATE_HZ / 1000), 0
    due = None
    for _ in range(1000 * SECONDS):
        asked, left = time.monotonic(), size
        while left:
            left -= len(os.read(0, left))
        now = time.monotonic()
        dry += due is not None and now - asked > 0.016  # less may be this process's own wait for a core
        due = max((due or now) + 0.001, now - 0.001)
        time.sleep(max(due - now, 0))
    print(dry)


def run(**options):
    from gnuradio import blocks, dfrc, gr

    read, write = os.pipe()
    fcntl.fcntl(write, fcntl.F_SETPIPE_SZ, QUEUE_BYTES)
    graph = gr.top_block()
    graph.connect(dfrc.transmitter(dfrc.cached_design(), **options), blocks.file_descriptor_sink(8, write))
    graph.start()
    radio = subprocess.Popen([sys.executable, __file__, "consume"], stdin=read, stdout=subprocess.PIPE)
    while radio.poll() is None:
        time.sleep(0.5 - STALL_S)
        ctypes.PyDLL(None).usleep(round(1e6 * STALL_S))  # PyDLL keeps the lock
    graph.stop()
    subprocess.Popen(["cat"], stdin=read, stdout=subprocess.DEVNULL)  # lets the sink's last write return
    graph.wait()
    return int(radio.stdout.read())


if __name__ == "__main__":
    if sys.argv[1:]:
        consume()
    else:
        print(f"default: dry {run()} times in {SECONDS} s")
        print(f"sample_rate_hz=0: dry {run(sample_rate_hz=0)} times")
