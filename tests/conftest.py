import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from forked_command import run_forked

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
    """Keep designs cached by the tests out of the user's own cache."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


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
