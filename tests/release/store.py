"""Stores a release's facts, and a file of each of its formats. Run it with that release's Python.

Usage: store.py FOLDER. The folder of an earlier release is never written again.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import blocks, dfrc, gr

SCENE = """\
format_version = 1
pulses = 16
cpis = 2
sample_rate_hz = 1e6
carrier_hz = 2.4e9

[[target]]
range_bin = 12
doppler = 0.25
snr_db = 20
"""
ARRAY = "leakage_db = 40\n" + SCENE + "angle_deg = 20\n\n[array]\nchannels = 3\n"
SWEEP = "sweep scene.toml --bank bank.npz --snr -8 -4 4 --trials 6 --pfa 1e-3"
PAYLOADS = ["A packet of text: 20°".encode(), b"\xff\x00 is not UTF-8"]


def write_packets(bank, payloads, path):
    """Write what a second radio hears of these packets."""
    graph, transmitter = gr.top_block(), dfrc.transmitter(bank)
    length = blocks.head(gr.sizeof_gr_complex, 2000 * bank.pri)
    channel = dfrc.radar_channel(bank, dfrc.Scene(leakage_db=25))
    graph.connect(transmitter, length, channel, blocks.file_sink(gr.sizeof_gr_complex, str(path)))
    for payload in payloads:
        transmitter.send(payload)
    graph.run()


def main(folder):
    def python(*words):
        return subprocess.run([sys.executable, *words], cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    def command(line, *paths):
        return python("-m", "gnuradio.dfrc", *line.split(), *paths)

    folder.mkdir()
    for section in ("names", "commands", "blocks", "messages"):
        facts = python(Path(__file__).resolve().with_name("surface.py"), section)
        (folder / f"{section}.json").write_bytes(facts)
    bank = dfrc.design()
    np.save(folder / "default_waveforms.npy", bank.waveforms)

    (folder / "scene.toml").write_text(SCENE)
    command("design --symbols 2 --chips 7 --pri 48 -o bank.npz")
    command("simulate scene.toml --bank bank.npz -o echoes")

    (folder / "note.txt").write_text("A file in packets of version 1.\n")
    command("send note.txt --bank bank.npz -o sent")
    (folder / "sent.dfrc-symbols").rename(folder / "note.symbols")
    for path in [*folder.glob("sent.*"), folder / "echoes.sent.txt"]:
        path.unlink()

    bank, graph = dfrc.load_bank(folder / "bank.npz"), gr.top_block()
    units = {"pulses": 16, "sample_rate_hz": 1e6, "carrier_hz": 2.4e9}
    source = dfrc.recording_source(folder / "echoes.sigmf-meta", with_symbols=True)
    receiver, tracker = dfrc.radar_receiver(bank, **units), dfrc.tracker(bank, confirm_hits=1, **units)
    graph.connect(source, receiver)
    graph.connect((source, 1), (receiver, 1))
    graph.msg_connect(receiver, "detections", tracker, "detections")
    for block, port in (receiver, "detections"), (tracker, "tracks"):
        for suffix in ("jsonl", "csv"):
            graph.msg_connect(block, port, dfrc.report_log(folder / f"{port}.{suffix}"), "reports")
    graph.run()

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "array.toml").write_text(ARRAY)
        command("simulate --bank bank.npz -o", scratch / "array", scratch / "array.toml")
        command("calibrate --spacing 0.5 --angle 20 -o calibration.json", scratch / "array.sigmf-meta")

        write_packets(bank, PAYLOADS, scratch / "pair.cf32")
        command("process --bank bank.npz --separate-clocks --packets packets.jsonl", scratch / "pair.cf32")

        (folder / "sweep.txt").write_text(SWEEP + "\n")
        command(f"{SWEEP} -o", scratch)
        for kept in ("trials.json", "detection.csv", "false_reports.csv", "symbol_errors.csv"):
            (folder / kept).write_bytes((scratch / kept).read_bytes())
    (folder / "version.txt").write_text(dfrc.__version__ + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
