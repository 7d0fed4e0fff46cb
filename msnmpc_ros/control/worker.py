"""Runs jobs for the timer: on a thread, or inline for simulated time."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

Job = Callable[[], Any]


class Done(NamedTuple):
    """A job's value or error, and how long the timer had to wait for it."""

    value: Any
    error: BaseException | None
    latency: float


class Worker(Protocol):
    """Takes the newest job and drops older ones that have not begun. No method waits."""

    @property
    def busy(self) -> bool:
        """Whether a job's result has yet to be collected."""

    @property
    def has_result(self) -> bool:
        """Whether a result is ready now, between ticks."""

    def submit(self, job: Job, now: float) -> None:
        """Start `job`, or queue it in place of a waiting one."""

    def poll(self, now: float) -> Done | None:
        """Collect the newest result."""

    def close(self) -> None:
        """Take no more jobs."""


class InlineWorker:
    """Runs a job at once, and holds its result back for `latency` seconds of the caller's clock."""

    has_result = False

    def __init__(self, latency: float = 0.0) -> None:
        self.latency = latency
        self._done: Done | None = None
        self._submitted = 0.0

    @property
    def busy(self) -> bool:
        return self._done is not None

    def submit(self, job: Job, now: float) -> None:
        self._submitted = now
        try:
            self._done = Done(job(), None, self.latency)
        except Exception as error:
            self._done = Done(None, error, self.latency)

    def poll(self, now: float) -> Done | None:
        done = self._done
        if done is None or 0 <= now - self._submitted < done.latency - 1e-9:
            return None
        self._done = None
        return done

    def close(self) -> None:
        self._done = None


class ThreadWorker:
    """One background thread. `on_done` is called on it after each job."""

    def __init__(self, on_done: Callable[[], None] | None = None) -> None:
        self._on_done = on_done
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._done: Done | None = None
        self._running = self._closed = False
        self._thread: threading.Thread | None = None

    @property
    def busy(self) -> bool:
        with self._changed:
            return self._running or self._waiting is not None or self._done is not None

    @property
    def has_result(self) -> bool:
        return self._done is not None

    def submit(self, job: Job, now: float) -> None:
        with self._changed:
            self._waiting = job
            self._changed.notify()
        self._revive()

    def poll(self, now: float) -> Done | None:
        self._revive()
        with self._changed:
            done, self._done = self._done, None
        return done

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        if self._thread is not None:
            self._thread.join(timeout=1.0)

    def _revive(self) -> None:
        if self._closed or (self._thread is not None and self._thread.is_alive()):
            return
        if self._running:
            self._running = False
            self._done = Done(None, RuntimeError('the worker thread died and was restarted'), 0.0)
        self._thread = threading.Thread(target=self._work, name='msnmpc_worker', daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while job := self._next_job():
            started, value, error = time.perf_counter(), None, None
            try:
                value = job()
            except Exception as raised:
                error = raised
            except BaseException:
                return  # `_revive` reports it
            with self._changed:
                self._done = Done(value, error, time.perf_counter() - started)
                self._running = False
            if self._on_done is not None and not self._closed:
                self._on_done()

    def _next_job(self) -> Job | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            job, self._waiting = None if self._closed else self._waiting, None
            self._running = job is not None
            return job
