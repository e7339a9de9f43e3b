"""Stores a release's facts, and a file of each of its formats. Run it with that release's Python.

Usage: store.py FOLDER. The folder of an earlier release is never written again.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from gnuradio import dfrc, gr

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


def main(folder):
    def python(*words):
        return subprocess.run([sys.executable, *words], cwd=folder, check=True, stdout=subprocess.PIPE).stdout

    def command(line):
        return python("-m", "gnuradio.dfrc", *line.split())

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


if __name__ == "__main__":
    main(Path(sys.argv[1]))
