"""Share a sequence of jobs among threads."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def share_out(jobs: Iterable[Job], workers: Sequence[Callable[[Job], Result]]) -> list[Result]:
    """Give each job to the first worker that is free, and return the results in the jobs' order.

    ``jobs`` is advanced by one thread at a time, so whatever makes the jobs runs in order. The first worker
    has the caller's thread, and the others have threads that end with the call. Unlike an executor's, they
    still work after the main thread has returned.
    """
    numbered, turn = enumerate(jobs), threading.Lock()
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def drain(worker: Callable[[Job], Result]) -> None:
        try:
            while not errors:
                with turn:
                    taken = next(numbered, None)
                if taken is None:
                    return
                results[taken[0]] = worker(taken[1])
        except BaseException as error:
            errors.append(error)

    threads = []
    with contextlib.suppress(RuntimeError):  # no more threads can start: the others do the work
        for worker in workers[1:]:
            thread = threading.Thread(target=drain, args=(worker,))
            thread.start()
            threads.append(thread)
    drain(workers[0])
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(results))]
