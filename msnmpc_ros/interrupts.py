"""Ctrl-C and SIGTERM for the `msnmpc` command, without an exception at an arbitrary point.

Python's own KeyboardInterrupt does not survive native code: CasADi swallows it or fails a solve
with it, and rclpy turns it into a RuntimeError. So a signal ends the process on the spot, unless
work that must be finished or tidied up has deferred it.
"""

import contextlib
import os
import signal
import time
from collections.abc import Iterator

INTERRUPTED = 130
# A second signal within this many s is taken for the first one, passed on by a wrapper.
_INSISTENCE = 1.0

_deferrals = 0
_signalled_at: float | None = None


@contextlib.contextmanager
def ending_on_signals() -> Iterator[None]:
    """Handle the signals of a process that exits straight afterwards."""
    # A shell starts its background jobs with Ctrl-C ignored.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    for number in numbers:
        signal.signal(number, _on_signal)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Let a signal wait for `raise_if_interrupted`, or else for the end of the block."""
    global _deferrals
    _deferrals += 1
    try:
        yield
    finally:
        _deferrals -= 1
        raise_if_interrupted()  # before any other error: the signal may have ended a child too


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt for a deferred signal."""
    if _signalled_at is not None:
        raise KeyboardInterrupt


def _on_signal(number: int, frame: object) -> None:
    global _signalled_at
    now = time.monotonic()
    is_first = _signalled_at is None
    _signalled_at = _signalled_at or now
    if (is_first and not _deferrals) or now - _signalled_at > _INSISTENCE:
        with contextlib.suppress(OSError):
            erase_progress_bar = b'\r\x1b[K' * os.isatty(2)
            os.write(2, erase_progress_bar + b'msnmpc: interrupted\n')
        os._exit(INTERRUPTED)
