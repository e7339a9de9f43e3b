"""dfrc bench: time our flowgraphs and GNU Radio's stock C++ chain, side by side and in turn."""

import argparse
import contextlib
import ctypes
import gc
import importlib.util
import os
import platform
import re
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import gr

from ...dsp.checks import InputError, as_int
from ..common import print_json, whole
from . import chains
from .workloads import Workload, bank_for, make_workload

_SIZES = {"50x540": (50, 540), "128x1024": (128, 1024), "256x4096": (256, 4096)}


class Case(NamedTuple):
    name: str
    symbols: int
    workload: str
    build: Callable[[Workload], chains.Run]


_CASES = (
    Case("stock C++ chain", 1, "echoes", chains.stock),
    Case("bare FFTW, one core", 1, "echoes", chains.bare_fftw),
    *(Case("Filter Bank", k, "echoes", chains.filters) for k in (4, 256)),
    *(Case("Filter Bank and Doppler FFT", k, "echoes", chains.maps) for k in (4, 256)),
    *(Case("file to detections", k, "echoes", chains.detections) for k in (4, 256)),
    *(Case("with aligner and canceller", k, "radio", chains.aligned_and_cancelled) for k in (4, 256)),
    Case("the same, in 70 dB of clutter", 4, "clutter", chains.aligned_and_cancelled),
    Case("data receiver", 16, "link", chains.link),
    Case("OS-CFAR Detector", 4, "maps", chains.os_cfar),
    Case("gr-radar 2-D OS-CFAR", 1, "few maps", chains.gr_radar_os_cfar),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print the results as JSON")
    add("--size", choices=_SIZES, action="append", help="pulses x PRI; may be repeated (default: all)")
    add(
        "--samples",
        type=whole,
        default=1 << 26,
        metavar="N",
        help="samples in the longest run (default: 2^26)",
    )
    add("--rounds", type=whole, default=3, metavar="N", help="runs of each chain (default: 3)")


def run(args: argparse.Namespace) -> int:
    samples, rounds = as_int("--samples", args.samples, 1, 1e9), as_int("--rounds", args.rounds, 1, 100)
    peer = importlib.util.find_spec("gnuradio.radar") is not None
    cases = [case for case in _CASES if peer or case.build is not chains.gr_radar_os_cfar]
    if not peer:
        print("gr-radar is not installed, so its OS-CFAR is left out.", file=sys.stderr)
    machine = {
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "gnuradio": gr.version(),
        "python": platform.python_version(),
    }
    results = [row for size in args.size or _SIZES for row in _measure(cases, size, samples, rounds)]
    if args.json:
        print_json({"machine": machine, "rounds": rounds, "results": results})
        return 0
    print("{cpu}, {cores} cores, GNU Radio {gnuradio}, Python {python}".format(**machine))
    print(f"{'pulses x PRI':<14}{'chain':<30}{'K':>4}{'MS/s':>9}{'x stock':>9}{'peak MB':>9}")
    for row in results:
        print("{size:<14}{chain:<30}{symbols:>4}{msps:>9.1f}{ratio:>9.2f}{peak_mb:>9.0f}".format(**row))
    print("Peak memory is what each chain adds to the Python process.")
    return 0


def _measure(cases: list[Case], size: str, samples: int, rounds: int) -> list[dict[str, Any]]:
    pulses, pri = _SIZES[size]
    speeds: dict[Case, list[float]] = {case: [] for case in cases}
    memory: dict[Case, float] = {}
    with tempfile.TemporaryDirectory(prefix="dfrc-bench-") as folder:
        print(f"{size}: writing the test signals", file=sys.stderr)
        files, lengths = {}, {_file_of(case): _length(case, samples) for case in cases}
        if (needed := 8 * sum(lengths.values())) > shutil.disk_usage(folder).free:
            raise InputError(f"the test signals need {needed / 1e9:.1f} GB in {folder}: lower --samples")
        for (kind, symbols), length in lengths.items():
            path = Path(folder, f"{kind}-{symbols}.cf32")
            files[kind, symbols] = make_workload(
                kind.split()[-1], bank_for(pri, symbols), pulses, length, path
            )
        for number in range(rounds + 1):  # round 0 fills the caches, and does not count
            print(f"{size}: round {number} of {rounds}", file=sys.stderr)
            for case in cases:
                work = files[_file_of(case)]
                _reset_peak_memory()
                before = _peak_memory_mb()
                with _without_log_lines():
                    seconds = _time(case.build(work))
                speeds[case].append(work.samples / seconds / 1e6)
                memory[case] = _peak_memory_mb() - before
    medians = {case: statistics.median(runs[1:]) for case, runs in speeds.items()}
    return [
        {
            "size": size,
            "chain": case.name,
            "symbols": case.symbols,
            "msps": medians[case],
            "ratio": medians[case] / medians[cases[0]],
            "runs_msps": speeds[case][1:],
            "peak_mb": memory[case],
        }
        for case in cases
    ]


def _file_of(case: Case) -> tuple[str, int]:
    """The chains that know only one waveform read the K = 4 file."""
    return case.workload, max(case.symbols, 4)


def _length(case: Case, samples: int) -> int:
    """The slower chains get shorter files. gr-radar, which sorts a window for every cell, gets one map."""
    return {"echoes": samples, "few maps": 1}.get(case.workload, samples // 2)


def _time(run_chain: chains.Run) -> float:
    start = time.perf_counter()
    run_chain()
    return time.perf_counter() - start


@contextlib.contextmanager
def _without_log_lines() -> Iterator[None]:
    """Enlarging the stock chain's buffers logs hundreds of lines, on file descriptor 1."""
    saved = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _reset_peak_memory() -> None:
    """Give back the last chain's memory and, on Linux, restart the record of the peak."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _system_value(path: str, key: str) -> str:
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{key}\s*:\s*(.+)", Path(path).read_text(), re.MULTILINE):
            return found[1]
    return ""


def _peak_memory_mb() -> float:
    if peak := _system_value("/proc/self/status", "VmHWM"):
        return int(peak.split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # in bytes on macOS


def _cpu_name() -> str:
    return _system_value("/proc/cpuinfo", "model name") or platform.machine()
