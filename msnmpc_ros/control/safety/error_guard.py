"""Turns an exception inside the controller into a reason to stop the car."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from msnmpc_ros.control.causes import Cause
from msnmpc_ros.control.signals import Decision, Mode

_HOLD = 1.0  # s: without it, an error in work that is done now and then would hardly stop the car


class ErrorGuard:
    """Remembers the last error of each of the controller's methods, until that method succeeds."""

    def __init__(self) -> None:
        self._errors: dict[str, str] = {}
        self._tick_failed_at = 0.0

    @property
    def decision(self) -> Decision | None:
        """The decision to stop, while any error stands."""
        return internal_error('; '.join(self._errors.values())) if self._errors else None

    def failed(self, method: str, error: Exception) -> None:
        self._errors[method] = f'{method}: {error!r}'

    def succeeded(self, method: str) -> None:
        self._errors.pop(method, None)

    def tick_failed(self, time: float, error: Exception) -> None:
        """Note an error that came after the tick's command was made. `time` must not jump."""
        self._errors['tick'], self._tick_failed_at = repr(error), time

    def tick_succeeded(self, time: float) -> None:
        if time > self._tick_failed_at + _HOLD:
            self.succeeded('tick')


def internal_error(detail: str) -> Decision:
    """Return the decision to stop for an error that `detail` describes."""
    return Decision(Mode.STOPPING, Cause.INTERNAL_ERROR, 'internal error', detail)


class _Guarded(Protocol):
    _errors: ErrorGuard


_Self = TypeVar('_Self', bound=_Guarded)
_Arguments = ParamSpec('_Arguments')
_Method = Callable[Concatenate[_Self, _Arguments], None]


def stops_on_error(method: _Method[_Self, _Arguments]) -> _Method[_Self, _Arguments]:
    """An error in this method stops the car, until a later call of it succeeds."""

    @functools.wraps(method)
    def guarded(self: _Self, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        try:
            method(self, *args, **kwargs)
            self._errors.succeeded(method.__name__)
        except Exception as error:
            self._errors.failed(method.__name__, error)

    return guarded
