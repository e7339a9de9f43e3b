"""dfrc demo: the paper's scene, with a text riding on the pulses."""

import argparse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, channels, gr

from ..blocks.data_receiver import data_receiver
from ..blocks.radar_channel import radar_channel
from ..blocks.radar_receiver import radar_receiver
from ..blocks.symbol_list import SymbolList
from ..blocks.waveform_source import waveform_source
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_int
from ..dsp.maps.doppler import MapFormat
from ..dsp.packet.packets import encode_packet, idle_symbols
from ..io.design_cache import cached_design
from ..sim.scene import Scene, paper_scene
from ..sim.scoring import assign
from .common import print_json, whole
from .flowgraph import run_flowgraph

_TEXT = "Hello from a radar!"
_MAX_TEXT_BYTES = 500
_LINK_ES_N0_DB = 18.0
_LINK_CARRIER_OFFSET = 0.01  # cycles per sample
_LINK_DELAY = 137  # samples


@dataclass
class Radar:
    """One receiver's results."""

    bank: Bank
    reports: list[dict[str, Any]] = field(default_factory=list)
    maps: Any = field(default_factory=blocks.vector_sink_f)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="dfrc-demo", metavar="DIR", help="for the picture (default: dfrc-demo)")
    add("--json", action="store_true", help="print the results as JSON")
    add("--gui", action="store_true", help="open the live console instead")
    add("--text", default=_TEXT, help="the text to send")
    add("--paper", action="store_true", help="as in the paper: --frozen --filter circular, with no canceller")
    add("--frozen", action="store_true", help="scatterers stand still during each pulse")
    add("--filter", choices=("shaped", "linear", "circular"), help="the coherent filters (default: shaped)")
    add("--cnr", type=float, default=70.0, metavar="DB", help="clutter-to-noise ratio (default: 70)")
    add("--seed", type=whole, default=0, metavar="N", help="for clutter, phases and noise (default: 0)")


def run(args: argparse.Namespace) -> int:
    if args.gui:
        from ..gui.showcase import run_showcase

        return run_showcase()
    payload = args.text.encode("utf-8", "surrogateescape")
    if len(payload) > _MAX_TEXT_BYTES:
        raise InputError(f"--text is {len(payload)} bytes long, and the limit is {_MAX_TEXT_BYTES}")
    scene = paper_scene(args.cnr, args.frozen or args.paper, as_int("--seed", args.seed, 0))
    picture = Path(args.output) / "range_doppler.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    bank = cached_design(filter=args.filter or ("circular" if args.paper else "shaped"))
    coherent, matched = Radar(bank), Radar(bank.with_filter("matched"))
    received = _transmit(payload, scene, coherent, matched)

    from .demo_plot import plot_maps

    radars = {"Matched filters": matched, f"Coherent bank ({bank.filter_name})": coherent}
    panels = {title: (radar.maps.data(), radar.reports) for title, radar in radars.items()}
    plot_maps(scene, MapFormat(bank.pri, scene.pulses), panels, picture)
    result = {
        "scene": {"cnr_db": args.cnr, "frozen": scene.frozen, "seed": scene.seed},
        "targets": [{"range_bin": t.range_bin, "doppler": t.doppler} for t in scene.targets],
        **_summary(scene, coherent),
        "matched": _summary(scene, matched),
        "text_sent": payload.decode(errors="replace"),
        "text_received": None if received is None else received.decode(errors="replace"),
        "picture": str(picture),
    }
    if args.json:
        print_json(result)
    else:
        _print(scene, result)
    return 0


def _transmit(payload: bytes, scene: Scene, *radars: Radar) -> bytes | None:
    """Run one flowgraph: a transmitter, the radars' receivers and a distant data receiver."""
    bank = radars[0].bank
    packet = encode_packet(payload, bank.num_symbols)
    tail = idle_symbols(scene.pulses + -len(packet) % scene.pulses, bank.num_symbols, scene.seed)
    graph, source, channel = gr.top_block(), waveform_source(bank), radar_channel(bank, scene)
    graph.connect(SymbolList(np.concatenate([packet, tail])), source, channel)

    for radar in radars:
        # Matched filters are the conventional radar, and the paper's frozen clutter needs no canceller.
        conventional = radar.bank.filter_name == "matched" or scene.frozen
        band = 0.0 if conventional else scene.clutter[0].doppler_band
        receiver = radar_receiver(radar.bank, scene.pulses, clutter_band=band, maps=True)
        receiver.subscribe("detections", radar.reports.append)
        graph.connect(channel, receiver, radar.maps)
        graph.connect((source, 1), (receiver, 1))

    energy = np.sum(np.abs(bank.waveforms[0]) ** 2)
    noise = np.sqrt(energy / 10 ** (_LINK_ES_N0_DB / 10))
    link = channels.channel_model(noise, _LINK_CARRIER_OFFSET, 1.0, [1.0], 1 + scene.seed % 2**30)
    far_end = data_receiver(bank)
    packets: list[bytes] = []
    far_end.subscribe("pdus", lambda packet: packets.append(packet.payload))
    graph.connect(source, blocks.delay(gr.sizeof_gr_complex, _LINK_DELAY), link, far_end)

    run_flowgraph(graph)
    return packets[0] if packets else None


def _summary(scene: Scene, radar: Radar) -> dict[str, Any]:
    """The first CPI's detections, and the score of every CPI."""
    found = [sum(d is not None for d in assign(scene.targets, r["detections"])) for r in radar.reports]
    return {
        "filter": radar.bank.filter_name,
        "snr_loss_db": radar.bank.merit.snr_loss_db,
        "detections": radar.reports[0]["detections"],
        "found": found[0],
        "found_per_cpi": found,
        "strays_per_cpi": [len(r["detections"]) - n for r, n in zip(radar.reports, found, strict=True)],
    }


def _print(scene: Scene, result: dict[str, Any]) -> None:
    motion = "frozen during each pulse" if scene.frozen else "everything moving"
    print(f"The paper's scene: six targets under {scene.clutter[0].cnr_db:g} dB of clutter, {motion}.")
    print(f"\n{'truth':^20}|{'found in the first CPI':^32}".rstrip())
    print(f"{'range bin':>10}{'Doppler':>9} |{'range bin':>11}{'Doppler':>10}{'SNR (dB)':>10}")
    for target, d in zip(scene.targets, assign(scene.targets, result["detections"]), strict=True):
        seen = f"{d['range_bin']:11.2f}{d['doppler']:+10.4f}{d['snr_db']:10.1f}" if d else f"{'missed':>11}"
        print(f"{target.range_bin:10.2f}{target.doppler:+9.3f} |{seen}")
    print()
    for summary in (result, result["matched"]):
        found, cpis = sum(summary["found_per_cpi"]), len(summary["found_per_cpi"])
        print(
            f"{summary['filter'] + ' filters:':<17} {found} of {cpis * len(scene.targets)} targets "
            f"in {cpis} CPIs, {sum(summary['strays_per_cpi'])} stray reports, "
            f"{summary['snr_loss_db']:.1f} dB of SNR loss"
        )
    print(f"\nText sent:     {result['text_sent']!r}")
    print(f"Text received: {'nothing' if result['text_received'] is None else repr(result['text_received'])}")
    print(f"Picture:       {result['picture']}")
