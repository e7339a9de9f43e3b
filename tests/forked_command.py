"""Run the dfrc command in a fork of a process that has already imported it, which saves seconds a test."""

import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["fork_server"])


def _child(args, folder, cwd, environment):
    from gnuradio.dfrc.cli.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number in (1, 2):
        os.dup2(os.open(Path(folder, str(number)), os.O_WRONLY | os.O_CREAT), number)
    sys.exit(main(args))


def _start_server():
    """Before Python 3.13, the server does not take this process's ``sys.path``."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=path):
        multiprocessing.forkserver.ensure_running()


def run_forked(args, cwd=None, timeout=200):
    _start_server()
    with tempfile.TemporaryDirectory() as folder:
        child = _CONTEXT.Process(target=_child, args=(args, folder, cwd or os.getcwd(), dict(os.environ)))
        child.start()
        child.join(timeout)
        if child.is_alive():
            child.kill()
            raise subprocess.TimeoutExpired(args, timeout)
        return subprocess.CompletedProcess(args, child.exitcode, *(Path(folder, n).read_text() for n in "12"))
