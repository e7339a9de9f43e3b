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
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import gr

from ...dsp.checks import InputError, as_int
from ..common import print_json, say, whole
from . import chains
from .workloads import Workload, bank_for, make_workload

_SIZES = {"50x540": (50, 540), "128x1024": (128, 1024), "256x4096": (256, 4096)}


class Case(NamedTuple):
    name: str
    symbols: int
    workload: str
    build: Callable[[Workload], chains.Chain]
    share: float = 1  # of the samples: the slower chains get shorter files


_STOCK = Case("stock C++ chain", 1, "echoes", chains.stock)
_QUICK_CASES = (
    Case("raw samples to detections", 4, "radio", chains.detections),
    Case("  in 70 dB of moving clutter", 4, "clutter", chains.detections, 1 / 4),
    *(Case("aligned file to detections", k, "echoes", chains.detections) for k in (4, 256)),
    _STOCK,
)
_CASES = (
    *_QUICK_CASES[:2],
    Case("  with a tone and bursts", 4, "interference", chains.detections, 1 / 16),
    Case("  on two channels", 4, "array", chains.detections, 1 / 2),
    Case("  with separate clocks", 4, "pair", chains.detections, 1 / 2),
    *_QUICK_CASES[2:],
    *(Case("Filter Bank and Doppler FFT", k, "echoes", chains.maps) for k in (4, 256)),
    *(Case("Filter Bank", k, "echoes", chains.filters) for k in (4, 256)),
    Case("data receiver", 16, "link", chains.link, 1 / 4),
    Case("OS-CFAR Detector", 4, "maps", chains.os_cfar, 1 / 4),
    Case("bare FFTW, one core", 1, "echoes", chains.bare_fftw),
    Case("gr-radar 2-D OS-CFAR", 1, "few maps", chains.gr_radar_os_cfar, 0),  # it sorts a window a cell
)
_LEAST_CPIS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="the main chains at 128x1024 alone, in well under a minute")
    add("--json", action="store_true", help="print the results as JSON")
    add("--size", choices=_SIZES, action="append", help="pulses x PRI; may be repeated (default: all)")
    add("--samples", type=whole, default=1 << 26, metavar="N", help="in the longest run (default: 2^26)")
    add("--rounds", type=whole, default=3, metavar="N", help="runs of each chain (default: 3)")


def run(args: argparse.Namespace) -> int:
    samples, rounds = as_int("--samples", args.samples, 1, 1e9), as_int("--rounds", args.rounds, 1, 100)
    cases: Sequence[Case] = _QUICK_CASES if args.quick else _CASES
    sizes = ["128x1024"] if args.quick else _SIZES
    if not args.quick and importlib.util.find_spec("gnuradio.radar") is None:
        print("gr-radar is not installed, so its OS-CFAR is left out.", file=sys.stderr)
        cases = tuple(case for case in cases if case.build is not chains.gr_radar_os_cfar)
    machine = {
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "gnuradio": gr.version(),
        "python": platform.python_version(),
    }
    try:
        results = [row for size in args.size or sizes for row in _measure(cases, size, samples, rounds)]
    except chains.ChainFailed as error:
        say(f"error: {error}")
        return 1
    if args.json:
        print_json({"machine": machine, "rounds": rounds, "results": results})
        return 0
    print("{cpu}, {cores} cores, GNU Radio {gnuradio}, Python {python}".format(**machine))
    print(
        f"{'pulses x PRI':<14}{'chain':<30}{'K':>4}{'MS/s':>8}{'x stock':>9}{'peak MB':>9}"
        "  steady MS/s  ms a CPI: median, worst"
    )
    for row in results:
        line = "{size:<14}{chain:<30}{symbols:>4}{msps:>8.1f}{ratio:>9.2f}{peak_mb:>9.0f}"
        if "worst_cpi_ms" in row:
            line += "{steady_msps:>13.1f}{median_cpi_ms:>18.1f}{worst_cpi_ms:>7.0f}"
        print(line.format(**row))
    print("The stock chain stops at the map. Peak memory is what each chain adds to the Python process.")
    print("A run includes finding the leakage and learning the radio. The steady rate is its second half's.")
    return 0


def _measure(cases: Sequence[Case], size: str, samples: int, rounds: int) -> list[dict[str, Any]]:
    pulses, pri = _SIZES[size]
    runs: dict[Case, list[dict[str, float]]] = {case: [] for case in cases}
    with tempfile.TemporaryDirectory(prefix="dfrc-bench-") as folder:
        print(f"{size}: writing the test signals", file=sys.stderr)
        least = _LEAST_CPIS * pulses * pri
        lengths = {_file_of(c): max(int(c.share * samples), least) if c.share else 1 for c in cases}
        if (needed := 9 * sum(lengths.values())) > shutil.disk_usage(folder).free:
            raise InputError(f"the test signals need {needed / 1e9:.1f} GB in {folder}: lower --samples")
        files = {}
        for (kind, symbols), length in lengths.items():
            bank, path = bank_for(pri, symbols), Path(folder, f"{kind}-{symbols}.cf32")
            files[kind, symbols] = make_workload(kind.split()[-1], bank, pulses, length, path)
        for number in range(rounds + 1):
            print(f"{size}: round {number} of {rounds}", file=sys.stderr)
            for case in cases:
                try:
                    runs[case].append(_time(case, files[_file_of(case)]))
                except chains.ChainFailed as error:
                    raise chains.ChainFailed(f"{size}, {case.name.strip()}: {error}") from None
    runs = {case: own[1:] for case, own in runs.items()}  # round 0 fills the caches, and does not count
    medians = {
        case: {key: statistics.median(run[key] for run in own) for key in own[0]}
        for case, own in runs.items()
    }
    return [
        {"size": size, "chain": case.name, "symbols": case.symbols, **figures}
        | {
            "ratio": figures["msps"] / medians[_STOCK]["msps"],
            "runs_msps": [run["msps"] for run in runs[case]],
        }
        for case, figures in medians.items()
    ]


def _file_of(case: Case) -> tuple[str, int]:
    """The chains that know only one waveform read the K = 4 file."""
    return case.workload, max(case.symbols, 4)


def _time(case: Case, work: Workload) -> dict[str, float]:
    _reset_peak_memory()
    before = _peak_memory_mb()
    with _without_log_lines():
        chain, start = case.build(work), time.perf_counter()
        chain.run()
    figures = {
        "msps": work.samples / (time.perf_counter() - start) / 1e6,
        "peak_mb": _peak_memory_mb() - before,
    }
    chain.check()
    if cpi_seconds := [end - start for start, end in pairwise(chain.cpi_times)]:
        late = cpi_seconds[len(cpi_seconds) // 2 :]
        figures |= {
            "steady_msps": work.pulses * work.bank.pri / statistics.mean(late) / 1e6,
            "median_cpi_ms": 1e3 * statistics.median(cpi_seconds),
            "worst_cpi_ms": 1e3 * max(cpi_seconds),
        }
    return figures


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
