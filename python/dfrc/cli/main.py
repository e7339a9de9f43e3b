"""Parse the command line, run one command and turn its errors into short messages."""

import argparse
import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, NoReturn, TextIO

from .. import __version__
from .common import say

# Each command is a module with add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "demo": "run the radar and the data link on the paper's scene",
    "plan": "turn a range, a speed and a radio into a bank and a link budget",
    "design": "design a bank of waveforms and filters",
    "simulate": "simulate a scene into a recording",
    "process": "find the targets in a recording",
    "calibrate": "measure an array's phases from a recording of one mover",
    "send": "turn a file into a recording of pulses",
    "receive": "recover a file from a recording",
    "radio": "run the radar live on a radio, or on a model of one",
    "sweep": "draw detection and symbol errors against SNR, for your scene and banks",
    "reproduce": "remake the paper's experiments",
    "bench": "time the receiver against GNU Radio's stock blocks",
    "doctor": "check the installation, and register the blocks with GRC",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dfrc", description="Dual-function radar and communication for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"dfrc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in argv[:1]:  # importing every command would slow each one's start
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    if "-" in (getattr(args, name, None) for name in ("output", "record", "maps", "plot", "packets")):
        parser.error("'-' does not stand for standard output here: give a file's name")
    return args


def _keep_libraries_off_stdout() -> None:
    """Send file descriptor 1, where GNU Radio logs, to standard error. ``print`` still reaches stdout."""
    stdout = sys.__stdout__
    if stdout is not None and stdout is sys.stdout:
        sys.stdout = open(os.dup(1), "w", 1, stdout.encoding, "backslashreplace")  # noqa: SIM115
        os.dup2(2, 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _drop_unwritten(*streams: TextIO) -> None:
    """Give up what cannot be written. Python would try again at exit, and change the exit status."""
    for stream in filter(None, streams):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Terminated(KeyboardInterrupt):
    """Its argument is the signal's number."""


def _terminate(number: int, _frame: object) -> None:
    # These signals often come twice, and the second must not cut short the clearing up after the first.
    if not isinstance(sys.exc_info()[1], KeyboardInterrupt):
        raise _Terminated(number)


@contextlib.contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Make SIGTERM and SIGHUP end a command as Ctrl-C does, so that it clears up after itself.

    A signal that is already handled or ignored, as by ``nohup``, is left alone.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [number for number in numbers if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``dfrc``. The exit status is 0 on success, 1 if the work failed and 2 for bad input."""
    _keep_libraries_off_stdout()
    warnings.showwarning = _show_warning
    try:
        with _termination_as_interrupt():
            args = _parse(sys.argv[1:] if argv is None else argv)
            return int(args.run(args))
    except ValueError as error:
        from ..dsp.checks import InputError  # only now, so that the doctor runs without NumPy

        if not isinstance(error, InputError):
            raise
        cause = str(error)
    except BrokenPipeError:
        _drop_unwritten(sys.stdout)
        return 141
    except OSError as error:
        _drop_unwritten(sys.stdout)
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        cause = "out of memory: use a smaller bank, CPI or scene"
    except ImportError as error:
        cause = f"{error}. Run 'dfrc doctor' to see how to mend the installation"
    except KeyboardInterrupt as interrupt:
        with contextlib.suppress(OSError):  # after a hang-up there is no terminal
            say("interrupted")
        _drop_unwritten(sys.stdout, sys.stderr)
        return 128 + (interrupt.args[0] if isinstance(interrupt, _Terminated) else signal.SIGINT)
    say(f"error: {cause}")
    return 2
