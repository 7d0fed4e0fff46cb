"""Ticks on the main thread, with rclpy's executor on another.

One wake of that executor costs as much as a whole tick, so it is woken only for messages.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, Queue
from typing import Any

from rclpy.executors import SingleThreadedExecutor

_WAIT_MAX = 0.02  # s: how late a signal may be seen at a low control_rate


class _TakesTurns(SingleThreadedExecutor):
    """An executor that is spun with the lock `turn` held, and releases it only to wait."""

    def __init__(self, turn: threading.Lock, context: Any) -> None:
        super().__init__(context=context)
        self._turn = turn

    def wait_for_ready_callbacks(self, *arguments: Any, **keywords: Any) -> Any:
        self._turn.release()
        try:
            return super().wait_for_ready_callbacks(*arguments, **keywords)
        finally:
            self._turn.acquire()


class TickLoop:
    """Spins a node as an executor would. Its callbacks run only while `spin_once` waits.

    So the node's code never runs on two threads at once, and needs no lock of its own. A tick can
    still come between the executor's finding work and doing it, and rclpy raises if that work is
    a cancelled timer: so a tick leaves cancelling to a task of the executor.
    """

    def __init__(
        self,
        node: Any,
        period: float,
        on_period: Callable[[], None],
        prepare: Callable[[], None] = lambda: None,
    ) -> None:
        """`prepare` runs on the executor's thread, and ends before the first period begins."""
        self._period, self._on_period = period, on_period
        # Not SimpleQueue: it waits for ever if its time-out passes during a signal's handler.
        self._calls: Queue[Callable[[], None]] = Queue()
        self._is_over = False
        self._turn = threading.Lock()
        self._turn.acquire()
        self._executor = _TakesTurns(self._turn, node.context)
        self._executor.add_node(node)
        self._prepare, self._is_prepared = prepare, threading.Event()
        self._thread = threading.Thread(target=self._spin, name='msnmpc_executor', daemon=True)
        self._thread.start()
        self._is_prepared.wait()
        self._due = time.monotonic() + period

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Have `spin_once` call this. Any thread may ask."""
        self._calls.put(callback)

    def spin_once(self) -> None:
        """Wait for the next period or call, and run it. Raises what a callback has raised."""
        callback = None
        self._turn.release()
        with suppress(Empty):
            callback = self._calls.get(timeout=min(max(self._due - time.monotonic(), 0), _WAIT_MAX))
        self._turn.acquire()
        if callback:
            callback()
        if time.monotonic() >= self._due:
            self._on_period()
            # Missed periods are dropped, so that the executor gets its turn on a slow machine too.
            self._due += ((time.monotonic() - self._due) // self._period + 1) * self._period

    def shutdown(self) -> None:
        """No callback runs after this."""
        self._is_over = True
        self._executor.create_task(lambda: None)  # ends its wait
        self._turn.release()
        self._thread.join()
        self._executor.shutdown()

    def _spin(self) -> None:
        try:
            try:
                self._prepare()
            finally:
                self._is_prepared.set()
            with self._turn:
                while not self._is_over:
                    self._executor.spin_once()
        except BaseException as error:
            failure = error

            def raise_it() -> None:
                raise failure

            self.call_soon(raise_it)
