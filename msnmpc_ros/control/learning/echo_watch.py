"""Whether the odometry is an echo, and what the filter is shown in its place."""

from collections.abc import Callable

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.control.learning import echo
from msnmpc_ros.control.learning.response import Belief
from msnmpc_ros.control.sensing.odometry_check import Measurement
from msnmpc_ros.control.signals import Transform

_ECHO = 'the odometry only echoes the steering commands, as a VESC does'
_WITH_LOCALISER = f"{_ECHO}; learning from the localiser's transform"
_ALONE = (
    f'{_ECHO}; nothing can be learnt from it, so the speed stays low: add a localiser, or set '
    'actuator.* and set learning.enabled to false'
)


class EchoWatch:
    """Behind an echo, the filter works in the path's frame, on the localiser's poses."""

    def __init__(self, localiser: Callable[[], Transform | None]) -> None:
        self.is_echo = self.was_tested = False
        self._look_up, self._localised = localiser, echo.Localised()
        self._seen_through: Transform | None = None
        self._test: echo.EchoTest | None = None

    @property
    def is_testing(self) -> bool:
        return self._test is not None

    @property
    def is_misleading(self) -> bool:
        """Whether the filter is still fed the echo."""
        return self.is_echo and self._seen_through is None

    @property
    def is_blind(self) -> bool:
        """Whether there is nothing better to feed it."""
        return self.is_misleading and self._localised.transform is None

    @property
    def warnings(self) -> tuple[str, ...]:
        return ((_ALONE if self.is_blind else _WITH_LOCALISER),) if self.is_echo else ()

    def suspects(self, car: Belief) -> bool:
        return echo.may_be_echo(car, self._localised.is_corrected)

    def start_test(self, config: Config, car: Belief, now: float) -> None:
        self._test = echo.EchoTest(config, car, now)

    def drop_test(self) -> None:
        self._test = None

    def forget(self) -> None:
        """The clock has jumped."""
        self._test = None
        self._localised.forget()

    def buzz(self) -> float:
        """Return what to add to this tick's steering target."""
        return self._test.buzz() if self._test else 0.0

    def look(self) -> None:
        """Take the newest transform."""
        self._localised.note(self._look_up())
        if self._seen_through:
            self._seen_through = self._localised.transform or self._seen_through

    def screen(self, measured: Measurement) -> tuple[Measurement | None, bool]:
        """Return what to learn from, and whether the localiser takes over with it."""
        if self._test:
            self._test.observe(measured.odometry)
            if self._test.verdict is not None:
                self.is_echo, self.was_tested, self._test = self._test.verdict, True, None
        if not self.is_echo:
            return measured, False
        localised, transform = self._localised.measurement(measured), self._localised.transform
        if self._seen_through:
            return localised, False
        self._seen_through = transform
        return (echo.in_path_frame(measured, transform), True) if transform else (measured, False)

    def to_odometry_frame(self, state: Array) -> None:
        if self._seen_through:
            state[:3] = echo.in_odometry_frame(state, self._seen_through)
