"""Processes that work on one experiment, and end with the process that started them."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from contextlib import contextmanager
from queue import Empty, Queue
from typing import Any

from msnmpc_ros.interrupts import deferred_interrupts, raise_if_interrupted
from msnmpc_ros.study.comparison.experiment import Experiment

_REVIEW_PERIOD = 0.1  # s


class Pool:
    def __init__(self, executor: ProcessPoolExecutor) -> None:
        self._executor = executor

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Have `task(experiment, *arguments)` called."""
        raise_if_interrupted()
        with _ctrl_c_blocked():  # A process that starts here inherits the blocked signal.
            return self._executor.submit(_call, task, *arguments)


@contextmanager
def open_pool(experiment: Experiment) -> Iterator[Pool]:
    """Yield a process for each core. Leaving the block drops the work that is left."""
    context = multiprocessing.get_context('spawn')
    with deferred_interrupts():
        unwanted = context.RawValue('b', False)
        executor = ProcessPoolExecutor(_usable_cores(), context, _adopt, (experiment, unwanted))
        try:
            yield Pool(executor)
        finally:
            unwanted.value = True
            executor.shutdown(cancel_futures=True)


def completed(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """Yield each future when it has its result, and raise the first error of any.

    Unlike `as_completed`, this sees a deferred signal while it waits.
    """
    done: Queue[Future[Any]] = Queue()
    for future in futures:
        future.add_done_callback(done.put)
    left = len(futures)
    while left:
        raise_if_interrupted()
        try:
            future = done.get(timeout=_REVIEW_PERIOD)
        except Empty:
            continue
        future.result()
        left -= 1
        yield future


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()
    return min(cores or 1, 8)  # more would take longer to start than they save


# The rest runs in the pool's processes, which are each handed the experiment once.
_experiment: Experiment
_unwanted: Any


def abandon_if_unwanted() -> None:
    """End a long task whose result nobody waits for any more."""
    if _unwanted.value:
        raise CancelledError


def _adopt(experiment: Experiment, unwanted: Any) -> None:
    global _experiment, _unwanted
    _experiment, _unwanted = experiment, unwanted
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent does, or the workers of a killed parent would wait for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(task: Callable[..., Any], *arguments: Any) -> Any:
    abandon_if_unwanted()
    return task(_experiment, *arguments)
