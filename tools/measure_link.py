"""Measure the data link, for the tables in docs/link.md.

Usage: python tools/measure_link.py errors | files [SEEDS [DATA_FOLDER]] | soak [SAMPLES]

DATA_FOLDER holds the off-air recording; without it the rows with interference are left out.
"""

import resource
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.dsp.link.link_sync import Synchroniser
from gnuradio.dfrc.dsp.link.symbol_detection import SymbolDetector
from gnuradio.dfrc.dsp.packet.deframing import Deframer
from gnuradio.dfrc.dsp.packet.file_transfer import FileCollector, file_symbols
from gnuradio.dfrc.dsp.packet.packets import encode_packet

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import link_tools as link  # noqa: E402


def errors() -> None:
    """The distance from theory, near a symbol error rate of 1e-2."""
    bank, runs, pulses = dfrc.cached_design(), 10, 10_000
    es_n0_db = link.orthogonal_es_n0_db(4, 1e-2) + 0.2
    counts = dict.fromkeys(("known timing", "synchroniser"), 0)
    for seed in range(runs):
        sent = link.random_symbols(bank, pulses, seed)
        train = link.pulse_train(bank, sent)
        frames = train + link.noise(len(train), link.noise_voltage(bank, es_n0_db), seed)
        counts["known timing"] += (SymbolDetector(bank).process(frames.reshape(pulses, -1))[0] != sent).sum()
        soft = Synchroniser(bank, "soft").process(link.hard_link(bank, train, es_n0_db, seed, echoes=False))
        counts["synchroniser"] += link.count_errors(sent, link.hard_symbols(soft))
    for name, count in counts.items():
        rate = count / (runs * pulses)
        loss = es_n0_db - link.orthogonal_es_n0_db(4, rate)
        print(f"{name}: {rate:.4f} at {es_n0_db:.1f} dB, {loss:.2f} dB from theory")


def files(seeds: str = "10", folder: str = "") -> None:
    """How often a 10 kB file crosses the hard link."""
    for bank in (dfrc.cached_design(), dfrc.cached_design("dpsk", 256, 128, pri=2048)):
        cases = [(18, False), (18, True), (12, False)] if folder else [(18, False), (12, False)]
        results = {case: [] for case in cases}
        for seed in range(int(seeds)):
            content = np.random.default_rng(seed).bytes(10_000)
            train = link.pulse_train(bank, np.concatenate(list(file_symbols(content, bank.num_symbols))))
            echoed = link.hard_link(bank, train, np.inf, seed)
            for es_n0_db, jammed in cases:
                samples = echoed + link.noise(len(echoed), link.noise_voltage(bank, es_n0_db), seed)
                if jammed:
                    samples += link.off_air(Path(folder), len(samples), seed=seed)
                deframer, collector = Deframer(bank.num_symbols), FileCollector()
                for packet in deframer.process(Synchroniser(bank, "soft").process(samples)):
                    collector.add(packet.payload)
                file = collector.best()
                intact = file is not None and file.content() == content
                results[es_n0_db, jammed].append((intact, deframer.counts.corrected_bytes))
        for (es_n0_db, jammed), rows in results.items():
            intact, corrected = np.array(rows).T
            print(
                f"K = {bank.num_symbols}, {es_n0_db} dB{', interference' * jammed}: {intact.sum()} of "
                f"{len(rows)} intact, at most {corrected.max()} bytes corrected",
                flush=True,
            )


def soak(samples: str = "5e9") -> None:
    """Loop one packet through the Data Receiver block, past 2³² samples."""
    bank = dfrc.cached_design("dpsk", 16, 64, pri=1024)
    train = link.pulse_train(bank, encode_packet(bytes(400), 16))
    loop, loops = (
        train + link.noise(len(train), link.noise_voltage(bank, 18)),
        int(float(samples) / len(train)),
    )
    graph, receiver, latest, memory = gr.top_block(), dfrc.data_receiver(bank), {}, []
    receiver.subscribe("status", latest.update)
    receiver.subscribe("pdus", lambda _: memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    head = blocks.head(gr.sizeof_gr_complex, loops * len(train) + 2 * bank.pri)
    graph.connect(blocks.vector_source_c(loop, True), head, receiver)
    graph.run()
    print(f"{len(memory)} of {loops} packets; {latest}")
    early, late = memory[len(memory) // 10] >> 10, memory[-1] >> 10
    print(f"peak memory: {early} MB a tenth of the way, and {late} MB at the end")


if __name__ == "__main__":
    jobs = {"errors": errors, "files": files, "soak": soak}
    if sys.argv[1:2] not in [[name] for name in jobs]:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*sys.argv[2:])
