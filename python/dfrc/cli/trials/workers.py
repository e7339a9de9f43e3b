"""Run batches of trials on every core, or on a Dask cluster. The results are the same on both."""

import argparse
import contextlib
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ... import __version__
from ...dsp.checks import DfrcWarning, InputError, as_int, warn
from ..common import whole

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_QUEUED = 3  # batches a worker, so that none idles and a long run takes little memory


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("workers").add_argument
    add("--jobs", type=whole, metavar="N", help="processes to use (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster, whose workers have this gr-dfrc")


class Workers:
    """``count`` says how many there are now, and raises `InputError` if they are lost."""

    def __init__(self, executor: Executor, count: Callable[[], int]) -> None:
        self._executor, self._count = executor, count
        self._warned: set[str] = set()

    def run(self, batch: Callable[..., Result], jobs: Iterable[tuple]) -> Iterator[tuple[int, Result]]:
        """Yield (n, ``batch(*jobs[n])``) as each is done."""
        waiting = enumerate(jobs)
        running: dict[Future, int] = {}
        try:
            while True:
                for _, (n, job) in zip(range(_QUEUED * self._count() - len(running)), waiting, strict=False):
                    running[self._executor.submit(_with_warnings, batch, *job)] = n
                if not running:
                    return
                for done in wait(running, 1.0, FIRST_COMPLETED).done:
                    result, messages = done.result()
                    for message in sorted(messages - self._warned):
                        warn(message)
                    self._warned |= messages
                    yield running.pop(done), result
        except BrokenExecutor:
            raise InputError("a worker died, perhaps for lack of memory: lower --jobs") from None


def _with_warnings(batch: Callable[..., Result], *job: Any) -> tuple[Result, set[str]]:
    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("always", DfrcWarning)
        return batch(*job), {str(each.message) for each in caught if each.category is DfrcWarning}


def open_workers(args: argparse.Namespace) -> contextlib.AbstractContextManager[Workers]:
    if args.scheduler is not None and args.jobs is not None:
        raise InputError("give --jobs or --scheduler, not both: a cluster has its own workers")
    if args.scheduler is not None:
        return _cluster(args.scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _processes(cores if args.jobs is None else as_int("--jobs", args.jobs, 1, 1024))


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Workers]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process)
    try:
        yield Workers(pool, lambda: count)
    except BaseException:
        for child in multiprocessing.active_children():  # nobody waits for their batches
            child.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_process() -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: install the package 'distributed' with pip") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def count() -> int:
        try:
            if client.status != "running":
                raise OSError
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            return sum(client.nthreads().values())
        except (OSError, RuntimeError, TimeoutError):
            raise InputError(f"the Dask scheduler at {address} has gone, or has no workers") from None

    with client:
        count()
        # A lambda travels whole, so it runs even on a worker that could not import this module.
        ask = "gnuradio.dfrc"
        answers = client.run(lambda: __import__(ask, fromlist=["_"]).__version__, on_error="return")
        for worker, version in answers.items():
            if version != __version__:
                raise InputError(f"the Dask worker {worker} needs gr-dfrc {__version__}, and has: {version}")
        try:
            yield Workers(client.get_executor(pure=False), count)
        except KilledWorker:
            raise InputError("the Dask workers died on a batch, perhaps for lack of memory") from None
