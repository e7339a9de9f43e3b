"""A command that fails or is told to end leaves the files as it found them."""

import os
import resource
import signal
import subprocess
import sys

import pytest
from gnuradio import dfrc
from gnuradio.dfrc.io.recording import open_recording

DFRC = [sys.executable, "-m", "gnuradio.dfrc"]
SIMULATE = ["simulate", "scene.toml", "--bank", "bank.npz"]


@pytest.fixture
def folder(tmp_path, default_bank, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dfrc.save_bank(default_bank, "bank.npz")
    (tmp_path / "scene.toml").write_text("noise_db = -20\n")
    (tmp_path / "file").write_bytes(bytes(100_000))
    for name in ("out.sigmf", "out.sigmf-data", "out.sigmf-meta", "out.sent.txt", "out.npz", "out.png"):
        (tmp_path / name).write_text("older")
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def file_limit(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def end_with(number, command, ready, before=lambda: None):
    """Start ``command``, signal it twice once ``ready(process)``, and return its exit status."""

    def prepare():
        signal.signal(number, signal.SIG_DFL)
        before()

    with subprocess.Popen(DFRC + command, stdout=subprocess.PIPE, preexec_fn=prepare) as process:
        try:
            while not ready(process):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.005)
            process.send_signal(number)
            process.send_signal(number)
            process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode


@pytest.mark.parametrize(
    ("number", "command"),
    [
        (signal.SIGTERM, [*SIMULATE, "--cpis", "4000"]),
        (signal.SIGHUP, ["send", "file", "--bank", "bank.npz"]),
    ],
)
def test_a_signal_while_samples_are_written(folder, number, command):
    def writing(_):
        return any(path.stat().st_size for path in folder.glob(".*/out.sigmf-data") if path.exists())

    before = contents(folder)
    assert end_with(number, [*command, "-o", "out"], writing) == 128 + number
    assert contents(folder) == before


@pytest.mark.parametrize("ignored", [False, True], ids=["plain", "nohup"])
def test_a_hang_up_closes_a_live_recording_unless_it_is_ignored(folder, ignored):
    cpis = 70 if ignored else 150  # the recording runs about 35 CPIs ahead of the reports
    command = ["radio", "sim", "--bank", "bank.npz", "-o", "live", "--json", "--cpis", str(cpis)]
    disposition = signal.SIG_IGN if ignored else signal.SIG_DFL
    status = end_with(
        signal.SIGHUP,
        command,
        lambda process: b'"valid": true' in process.stdout.readline(),
        lambda: signal.signal(signal.SIGHUP, disposition),
    )
    recording = open_recording("live")
    assert (status, recording.complete) == (0, True)
    assert (recording.num_samples >= cpis * 50 * 540) == ignored


@pytest.mark.parametrize(
    ("command", "room", "culprit"),
    [
        ([*SIMULATE, "--cpis", "100", "-o", "out.sigmf"], 100 * 50 * 540 * 8, "out.sigmf"),
        (["design", "--alphabet", "random", "-o", "out.npz", "--plot"], 60_000, "out.png"),
    ],
)
def test_a_disk_that_fills_at_the_last_file(folder, dfrc_command, command, room, culprit):
    before = contents(folder)
    done = dfrc_command(*command, status=2, preexec_fn=file_limit(room))
    assert f"{folder / culprit}: File too large" in done.stderr
    assert contents(folder) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_standard_output_is_one_error(folder):
    with open("/dev/full", "w") as full:
        command = [*DFRC, "design", "--alphabet", "random", "-o", "out.npz", "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=120)
    assert done.returncode == 2
    assert done.stderr.count("No space left") == 1
