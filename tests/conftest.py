import contextlib
import gc
import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from forked_command import run_forked
from shortcuts import take_shortcuts

ROOT = Path(__file__).resolve().parent.parent


def pytest_configure():
    """Let every process that a test starts receive signals, however pytest itself was started.

    A shell's ``&`` ignores SIGINT and SIGQUIT, and ``nohup`` ignores SIGHUP. A new program inherits an
    ignored signal, but not a handler. With one that does nothing, pytest alone goes on ignoring it.
    """
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGTERM):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep designs cached by the tests out of the user's own cache. The workers of one run share theirs."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    folder.mkdir(exist_ok=True)
    os.environ["XDG_CACHE_HOME"] = str(folder)


@pytest.fixture(scope="session", autouse=True)
def shortcuts():
    take_shortcuts()


@pytest.fixture(scope="module", autouse=True)
def short_collections():
    """Keep the garbage collector from searching all that was loaded before this module's tests."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def dfrc_command():
    """Run the dfrc command in a new process, check its exit status and return the finished process."""

    def run(*args, status=0, **options):
        args = list(map(str, args))
        if options.keys() <= {"cwd"}:
            done = run_forked(args, **options)
        else:
            command = [sys.executable, "-m", "gnuradio.dfrc", *args]
            done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


class _AtOnce(Executor):
    def submit(self, function, *args):
        future = Future()
        future.set_result(function(*args))
        return future


@pytest.fixture
def workers_here(monkeypatch):
    """Make a command that is called in this process run its batches here too, and start no workers."""
    from gnuradio.dfrc.cli.trials import workers

    here = workers.Workers(_AtOnce(), lambda: 1)
    monkeypatch.setattr(workers, "_processes", lambda count: contextlib.nullcontext(here))
    return here


@pytest.fixture(scope="session")
def reference_data():
    """The measured data, which is not shipped: $DFRC_TEST_DATA, or a folder beside the checkout."""
    folder = Path(os.environ.get("DFRC_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the measured data is absent: set DFRC_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def default_bank():
    """K = 4 DPSK, 30 chips, 3 samples a chip, PRI 540, with the default alphabet and filter."""
    from gnuradio import dfrc

    return dfrc.design()
