"""What the benchmark times. Each public function builds a `Chain`, whose ``run`` runs it to its end."""

import json
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gnuradio import blocks, fft, gr

from ...blocks.cfar_detector import cfar_detector
from ...blocks.data_receiver import data_receiver
from ...blocks.doppler_fft import doppler_fft
from ...blocks.filter_bank import filter_bank
from ...blocks.symbol_list import SymbolList
from ...dsp.core.fft import FftPlan, aligned_zeros
from ...dsp.cpi import Fault
from ...dsp.maps.compression import filter_spectra
from ...dsp.maps.doppler import slow_time_window
from ...dsp.settings import Settings
from ...io.recording import open_recording
from ...sim.scoring import assign
from ..flowgraph import run_flowgraph
from ..process import replay
from .workloads import CLUTTER_BAND, RAW, STILL_BAND, Workload

_STOCK_BUFFER_CPIS = 4
_LEAST_VALID, _LEAST_FOUND = 0.85, 0.95


class ChainFailed(RuntimeError):
    """A chain that skipped its work would look fast."""


class Chain(NamedTuple):
    run: Callable[[], None]
    check: Callable[[], None] = lambda: None  # follows once the clock has stopped
    cpi_times: Sequence[float] = ()  # when each CPI's status came, if there is an aligner


def _graph(work: Workload, first: Any, *rest: Any, symbols: bool = True) -> Chain:
    """Fed by the stock File Source, like the stock chain."""
    graph = gr.top_block()
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, str(work.path)), first, *rest)
    if symbols:
        graph.connect(SymbolList(work.symbols), (first, 1))
    return Chain(lambda: run_flowgraph(graph))


def stock(work: Workload) -> Chain:
    """GNU Radio's C++ blocks, from the file to power maps, with one filter for all pulses."""
    pri, pulses, size = work.bank.pri, work.pulses, gr.sizeof_gr_complex
    stages = [  # each with its output items per CPI
        (blocks.file_source(size * pri, str(work.path)), pulses),
        (fft.fft_vcc(pri, True, []), pulses),
        (blocks.multiply_const_vcc(filter_spectra(work.bank)[0].tolist()), pulses),
        (fft.fft_vcc(pri, False, []), pulses),
        (blocks.vector_to_stream(size, pri), pulses * pri),
        (blocks.matrix_interleaver(size, pulses, pri), pulses * pri),
        (blocks.stream_to_vector(size, pulses), pri),
        (fft.fft_vcc(pulses, True, slow_time_window("chebyshev", pulses).tolist(), True), pri),
        (blocks.complex_to_mag_squared(pulses), pri),
    ]
    for block, items in stages:
        block.set_min_output_buffer(_STOCK_BUFFER_CPIS * items)
    graph = gr.top_block()
    graph.connect(*(block for block, _ in stages), blocks.null_sink(gr.sizeof_float * pulses))
    return Chain(lambda: run_flowgraph(graph))


def bare_fftw(work: Workload) -> Chain:
    """The three transforms alone, on one core, with no data to move."""
    pulses, pri = work.pulses, work.bank.pri
    frames, spectra = aligned_zeros((pulses, pri)), aligned_zeros((pulses, pri))
    cells = aligned_zeros((pulses, pri + 8))[:, :pri]
    plans = [FftPlan(frames, spectra), FftPlan(spectra, frames, inverse=True), FftPlan(cells, cells, axis=0)]

    def run() -> None:
        for plan in plans * (work.samples // frames.size):
            plan()

    return Chain(run)


def filters(work: Workload) -> Chain:
    return _graph(work, filter_bank(work.bank), blocks.null_sink(gr.sizeof_gr_complex))


def maps(work: Workload) -> Chain:
    transform = doppler_fft(work.bank, work.pulses, output="power")
    return _graph(work, filter_bank(work.bank), transform, blocks.null_sink(gr.sizeof_float))


def _reports_of(block: Any) -> list[str]:
    lines: list[str] = []
    block.subscribe("detections", lambda report: lines.append(json.dumps(report)))
    return lines


def _check_targets(work: Workload, lines: list[str]) -> None:
    reports = [report for report in map(json.loads, lines) if report.get("reason") != Fault.LEARNING]
    valid = [report["detections"] for report in reports if report["valid"]]
    found = sum(bool(each) for detections in valid for each in assign(work.targets, detections))
    if len(lines) < len(work.symbols) // work.pulses - 1 or len(valid) < _LEAST_VALID * len(reports):
        raise ChainFailed(f"only {len(valid)} of {len(work.symbols) // work.pulses} CPIs were valid")
    if found < _LEAST_FOUND * len(work.targets) * max(len(valid), 1):
        raise ChainFailed(f"it found {found} of the {len(work.targets) * len(valid)} targets in valid CPIs")


def detections(work: Workload) -> Chain:
    """The flowgraph of ``dfrc process --json``."""
    raw, pair = work.kind in RAW, work.kind == "pair"
    settings = Settings(
        work.bank,
        work.pulses,
        clutter_band=CLUTTER_BAND if work.kind == "clutter" else STILL_BAND if raw else 0.0,
        align="leakage" if raw else "none",
        channels=work.channels,
        separate_clocks=pair,
    )
    recording = open_recording(work.path, None, "all", work.channels)
    graph, _, receiver = replay(recording, settings, None if pair else work.symbols)
    lines, times = _reports_of(receiver), []
    receiver.subscribe("status", lambda status: times.append(time.perf_counter()))
    return Chain(lambda: run_flowgraph(graph), lambda: _check_targets(work, lines), times)


def link(work: Workload) -> Chain:
    receiver, locked = data_receiver(work.bank), []
    receiver.subscribe("status", lambda status: locked.append(status.get("locked")))

    def check() -> None:
        if not any(locked):
            raise ChainFailed("it never locked")

    return _graph(work, receiver, symbols=False)._replace(check=check)


def os_cfar(work: Workload) -> Chain:
    lines = _reports_of(detector := cfar_detector(work.bank, work.pulses, cfar="os"))
    return _graph(work, detector, symbols=False)._replace(check=lambda: _check_targets(work, lines))


def gr_radar_os_cfar(work: Workload) -> Chain:
    """With 10 × 4 training cells and 2 × 1 guard cells each way. Raises ImportError without gr-radar."""
    from gnuradio import radar

    pri, size = work.bank.pri, gr.sizeof_gr_complex
    source = blocks.file_source(size * pri, str(work.path))
    tagger = blocks.stream_to_tagged_stream(size, pri, work.pulses, "packet_len")
    tagger.set_min_output_buffer(_STOCK_BUFFER_CPIS * work.pulses)
    graph = gr.top_block()
    graph.connect(source, tagger, radar.os_cfar_2d_vc(pri, [10, 4], [2, 1], 0.75, 12.0))
    return Chain(lambda: run_flowgraph(graph))
