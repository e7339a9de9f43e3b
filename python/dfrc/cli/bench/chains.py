"""What the benchmark times. Each function builds a chain, and returns the call that runs it to its end."""

import json
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, fft, gr

from ...blocks.cfar_detector import cfar_detector
from ...blocks.data_receiver import data_receiver
from ...blocks.doppler_fft import doppler_fft
from ...blocks.filter_bank import filter_bank
from ...blocks.radar_receiver import radar_receiver
from ...blocks.recording_source import recording_source
from ...blocks.symbol_list import SymbolList
from ...dsp.clutter.canceller import LEARNING
from ...dsp.core.fft import FftPlan, aligned_zeros
from ...dsp.maps.compression import filter_spectra
from ...dsp.maps.doppler import slow_time_window
from ..flowgraph import run_flowgraph
from .workloads import CLUTTER_BAND, Workload

Run = Callable[[], None]
_STOCK_BUFFER_CPIS = 4


def _graph(work: Workload, first: Any, *rest: Any, symbols: bool = True, source: Any = None) -> Run:
    """Fed by the stock File Source, like the stock chain, unless another ``source`` is given."""
    graph = gr.top_block()
    graph.connect(source or blocks.file_source(gr.sizeof_gr_complex, str(work.path)), first, *rest)
    if symbols:
        graph.connect(SymbolList(work.symbols), (first, 1))
    return lambda: run_flowgraph(graph)


def stock(work: Workload) -> Run:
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
    return lambda: run_flowgraph(graph)


def bare_fftw(work: Workload) -> Run:
    """The three transforms alone, on one core, with no data to move."""
    pulses, pri = work.pulses, work.bank.pri
    frames, spectra = aligned_zeros((pulses, pri)), aligned_zeros((pulses, pri))
    cells = aligned_zeros((pulses, pri + 8))[:, :pri]
    plans = [FftPlan(frames, spectra), FftPlan(spectra, frames, inverse=True), FftPlan(cells, cells, axis=0)]

    def run() -> None:
        for plan in plans * (work.samples // frames.size):
            plan()

    return run


def filters(work: Workload) -> Run:
    return _graph(work, filter_bank(work.bank), blocks.null_sink(gr.sizeof_gr_complex))


def maps(work: Workload) -> Run:
    transform = doppler_fft(work.bank, work.pulses, output="power")
    return _graph(work, filter_bank(work.bank), transform, blocks.null_sink(gr.sizeof_float))


def _checked(run: Run, block: Any, port: str, worked: Callable[[list[Any]], bool]) -> Run:
    """A chain that skipped its work would look fast, so its messages must show that it did not."""
    messages: list[Any] = []
    block.subscribe(port, lambda message: messages.append(json.dumps(message)))

    def run_and_check() -> None:
        run()
        if not worked([json.loads(message) for message in messages[-20:]]):
            raise RuntimeError(f"the benchmark's {block.name()} did not do its work")

    return run_and_check


def _found_targets(reports: list[Any]) -> bool:
    reports = [report for report in reports if report.get("reason") != LEARNING]
    return sum(len(report["detections"]) >= 3 for report in reports) > len(reports) / 2


def detections(work: Workload, **options: Any) -> Run:
    """The flowgraph of ``dfrc process --json``."""
    receiver = radar_receiver(work.bank, work.pulses, **options)
    return _checked(
        _graph(work, receiver, source=recording_source(work.path, work.bank)),
        receiver,
        "detections",
        _found_targets,
    )


def aligned_and_cancelled(work: Workload) -> Run:
    return detections(work, align="leakage", clutter_band=CLUTTER_BAND)


def link(work: Workload) -> Run:
    receiver = data_receiver(work.bank)
    run = _graph(work, receiver, symbols=False)
    return _checked(run, receiver, "status", lambda statuses: any(s.get("locked") for s in statuses))


def os_cfar(work: Workload) -> Run:
    detector = cfar_detector(work.bank, work.pulses, cfar="os")
    return _checked(_graph(work, detector, symbols=False), detector, "detections", _found_targets)


def gr_radar_os_cfar(work: Workload) -> Run:
    """With 10 × 4 training cells and 2 × 1 guard cells each way. Raises ImportError without gr-radar."""
    from gnuradio import radar

    pri, size = work.bank.pri, gr.sizeof_gr_complex
    source = blocks.file_source(size * pri, str(work.path))
    tagger = blocks.stream_to_tagged_stream(size, pri, work.pulses, "packet_len")
    tagger.set_min_output_buffer(_STOCK_BUFFER_CPIS * work.pulses)
    graph = gr.top_block()
    graph.connect(source, tagger, radar.os_cfar_2d_vc(pri, [10, 4], [2, 1], 0.75, 12.0))
    return lambda: run_flowgraph(graph)
