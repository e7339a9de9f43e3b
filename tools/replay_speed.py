"""Measure Recording Source into a Null Sink: samples per second of CPU time, and peak memory.

Usage: python tools/replay_speed.py [SAMPLES]. The files are temporary, and are read from the page cache.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.io.recording_samples import SampleType

PIECE = 1 << 20


def replay_rate(path: Path) -> float:
    graph, source = gr.top_block(), dfrc.recording_source(path)
    graph.connect(source, blocks.null_sink(gr.sizeof_gr_complex))
    start = time.process_time()
    graph.run()
    return source.recording.num_samples / (time.process_time() - start)


def main(samples: float = 1e8) -> None:
    for datatype in ("cf32", "ci16", "cu8"):
        values = np.random.default_rng(0).integers(100, size=2 * PIECE)
        piece = values.astype(SampleType.parse(datatype).component)
        with tempfile.NamedTemporaryFile(suffix=f".{datatype}") as file:
            for _ in range(max(1, int(samples) // PIECE)):
                file.write(piece)
            file.flush()
            rate = np.median([replay_rate(Path(file.name)) for _ in range(3)])
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{datatype}: {rate / 1e6:.0f} MS/s, peak memory {peak_mb:.0f} MB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
