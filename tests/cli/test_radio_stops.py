"""However dfrc radio ends, it does end, and the transmitter is turned down."""

import os
import subprocess
import sys
from pathlib import Path

PROGRAM = """
import os, signal, sys
import numpy as np, pytest
from gnuradio import dfrc, gr
from gnuradio.dfrc.cli import main, radio
from stand_in_radios import StandInRadio, SoapyChip

class Source(gr.sync_block):
    def start(self):
        if sys.argv[1] == "busy":
            raise RuntimeError("the device is busy")
        return True

    def work(self, inputs, outputs):
        if sys.argv[1] != "busy" and not hasattr(self, "signalled"):
            self.signalled = os.kill(os.getpid(), getattr(signal, sys.argv[1]))
        outputs[0][:] = 0
        return len(outputs[0])

stand_in = StandInRadio(pytest.MonkeyPatch(), dfrc.cached_design())
stand_in.receiver = Source("source", None, [np.complex64])
SoapyChip.set_gain = lambda chip, side, _, gain: os.write(2, f"{side} gain {gain}\\n".encode())
radio._START_S, radio._rehearse = 1.0 if sys.argv[1] == "busy" else 60, lambda *arguments: None
status = main.main("radio soapy --device driver=lime --carrier 2.45e9 --tx-gain 20".split())
os._exit(status)  # so that no exit handler helps
"""


def run(trouble):
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    command = [sys.executable, "-c", PROGRAM, trouble]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | {"PYTHONPATH": paths}
    )
    gains = [float(line.split()[-1]) for line in done.stderr.splitlines() if line.startswith("tx gain")]
    assert (max(gains), gains[-1]) == (20, -12), done.stderr
    return done


def test_a_driver_whose_start_throws_ends_in_a_message():
    done = run("busy")
    assert done.returncode == 1
    assert "the radio's streams did not start" in done.stderr


def test_a_signal_turns_the_transmitter_down():
    assert run("SIGTERM").returncode == 0
