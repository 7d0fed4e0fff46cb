"""What a parameter is, and how a value is checked against it."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from msnmpc_ros.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A row of the table. The default's type is the parameter's type; a tuple holds names."""

    name: str
    default: bool | int | float | str | tuple[str, ...]
    description: str
    unit: str = ''
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    @property
    def allowed(self) -> str:
        """The valid values, in words."""
        if self.choices:
            return 'one of ' + ', '.join(self.choices)
        if self.bounds:
            kind = 'a whole number' if isinstance(self.default, int) else 'a number'
            return f'{kind} from {self.bounds[0]:g} to {self.bounds[1]:g} {self.unit}'.strip()
        if isinstance(self.default, bool):
            return 'true or false'
        return 'a list of names' if isinstance(self.default, tuple) else 'text'

    def checked(self, value: Any) -> Any:
        """Return `value` in this parameter's type, or raise InputError."""
        converted = self._converted(value)
        if converted is None:
            raise InputError(f'{self.name} must be {self.allowed}, not {value!r}')
        return converted

    def _converted(self, value: Any) -> Any:
        if isinstance(self.default, bool):
            if isinstance(value, str):
                return {'true': True, 'false': False}.get(value.lower())
            return value if isinstance(value, bool) else None
        if isinstance(self.default, str):
            fits = isinstance(value, str) and (not self.choices or value in self.choices)
            return value if fits else None
        if isinstance(self.default, tuple):
            return _names(value)
        number = _number(value)
        low, high = self.bounds or (-math.inf, math.inf)
        if number is None or not low <= number <= high:
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number


def _number(value: Any) -> float | None:
    # Text counts, because the command line gives text and YAML 1.1 reads 1e-3 as text.
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _names(value: Any) -> tuple[str, ...] | None:
    if isinstance(value, str):
        value = [part.strip(' \'"') for part in value.strip('[] ').split(',')]
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return tuple(name for name in value if name)
    return None
