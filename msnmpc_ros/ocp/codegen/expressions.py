"""Writes a CasADi function as straight-line C, on numbers or on a vector register's lanes."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca

from msnmpc_ros.ocp.codegen import elementary
from msnmpc_ros.ocp.codegen.compiler import CompilerUnavailable

_ARITHMETIC: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: lambda a, b: a + b,
    ca.OP_SUB: lambda a, b: a - b,
    ca.OP_MUL: lambda a, b: a * b,
    ca.OP_DIV: lambda a, b: a * b.reciprocal(),  # derivatives divide by the same few numbers
    ca.OP_INV: lambda a: a.reciprocal(),
    ca.OP_NEG: lambda a: -a,
    ca.OP_SQ: lambda a: a * a,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_SIN: lambda a: elementary.sine_and_cosine(a)[0],
    ca.OP_COS: lambda a: elementary.sine_and_cosine(a)[1],
    ca.OP_TAN: lambda a: Value.__truediv__(*elementary.sine_and_cosine(a)),
    ca.OP_TANH: elementary.tanh,
}
_LIBRARY = (
    'sqrt fabs floor ceil exp expm1 log log1p pow asin acos atan atan2 sinh cosh asinh acosh atanh '
    'hypot copysign fmod remainder erf sign'
)
_CALLS = {getattr(ca, f'OP_{name.upper()}'): name for name in _LIBRARY.split()} | {
    ca.OP_CONSTPOW: 'pow',
    ca.OP_FMIN: 'least',
    ca.OP_FMAX: 'greatest',
    ca.OP_LT: 'below',
    ca.OP_LE: 'at_most',
    ca.OP_EQ: 'equal',
    ca.OP_NE: 'unequal',
    ca.OP_NOT: 'negation',
    ca.OP_AND: 'both',
    ca.OP_OR: 'either',
    ca.OP_IF_ELSE_ZERO: 'only_if',
}


def literal(number: float) -> str:
    """A double in C, to the last bit."""
    if math.isfinite(number):
        return f'({float(number)!r})'
    return 'NAN' if math.isnan(number) else f'({math.copysign(1, number)} * INFINITY)'


class Block:
    """The statements of one C function. No value is read or computed twice.

    An array with a stride gives each lane its own number, that far from the lane before.
    """

    def __init__(self, strides: Mapping[str, int] | None = None) -> None:
        self.lines: list[str] = []
        self._strides = strides or {}
        self._known: dict[str, Value] = {}

    def evaluate(
        self, function: Any, arrays: Sequence[str], targets: Sequence[tuple[str, int]]
    ) -> None:
        """Write an SX function of these arrays, whose one result goes to (array, index) each."""
        instructions = [
            (
                function.instruction_id(k),
                function.instruction_input(k),
                function.instruction_output(k),
            )
            for k in range(function.n_instructions())
        ]
        # Each result is stored at once, to free its register, so the values that it overwrites are
        # read first.
        replaced = set(targets)
        for operation, sources, _ in instructions:
            if operation == ca.OP_INPUT and (arrays[sources[0]], sources[1]) in replaced:
                self._read(arrays[sources[0]], sources[1])
        work: dict[int, Value] = {}
        for k, (operation, sources, into) in enumerate(instructions):
            if operation == ca.OP_OUTPUT:
                self._write(work[sources[0]], *targets[into[1]])
            elif operation == ca.OP_INPUT:
                work[into[0]] = self._read(arrays[sources[0]], sources[1])
            elif operation == ca.OP_CONST:
                work[into[0]] = self.number(function.instruction_constant(k))
            elif operation in _ARITHMETIC:
                work[into[0]] = _ARITHMETIC[operation](*(work[i] for i in sources))
            elif operation in _CALLS:
                work[into[0]] = self._call(_CALLS[operation], *(work[i] for i in sources))
            else:
                raise CompilerUnavailable(f"there is no C for CasADi's operation {operation}")

    def number(self, number: float) -> 'Value':
        """A literal."""
        return Value(self, literal(number), 'double')

    def define(self, expression: str, kind: str) -> 'Value':
        """Name an expression."""
        if expression not in self._known:
            name = f'v{len(self._known)}'
            self.lines.append(f'const {kind} {name} = {expression};')
            self._known[expression] = Value(self, name, kind)
        return self._known[expression]

    def _read(self, array: str, index: int) -> 'Value':
        place = f'{array}[{index}]'
        if array in self._strides:
            return self.define(f'EACH(STRIDED, {place}, {self._strides[array]})', 'lanes')
        return self.define(place, 'double')

    def _write(self, value: 'Value', array: str, index: int) -> None:
        if array in self._strides:
            stride = self._strides[array]
            self.lines.append(f'scatter({array} + {index}, {stride}, {self._wide(value)});')
        else:
            self.lines.append(f'{array}[{index}] = {value.text};')

    def _call(self, name: str, *operands: 'Value') -> 'Value':
        if all(operand.kind == 'double' for operand in operands):
            return self.define(f'{name}({", ".join(each.text for each in operands)})', 'double')
        arity, arguments = ('UNARY', 'BINARY')[len(operands) - 1], map(self._wide, operands)
        return self.define(f'EACH({arity}, {name}, {", ".join(arguments)})', 'lanes')

    def _wide(self, value: 'Value') -> str:
        if value.kind == 'lanes':
            return value.text
        return self.define(f'EACH(SAME, {value.text})', 'lanes').text


class Value:
    """A C `double`, or the prelude's `pair` or `lanes`. Arithmetic on it writes into its block."""

    def __init__(self, block: Block, text: str, kind: str) -> None:
        self._block, self.text, self.kind = block, text, kind

    def __add__(self, other: 'Value | float') -> 'Value':
        return self._apply('+', other)

    def __sub__(self, other: 'Value | float') -> 'Value':
        return self._apply('-', other)

    def __mul__(self, other: 'Value | float') -> 'Value':
        return self._apply('*', other)

    def __truediv__(self, other: 'Value | float') -> 'Value':
        return self._apply('/', other)

    def __neg__(self) -> 'Value':
        return self._block.define(f'-{self.text}', self.kind)

    def reciprocal(self) -> 'Value':
        """1 / self."""
        return self._block.define(f'1.0 / {self.text}', self.kind)

    def limited(self, magnitude: float) -> 'Value':
        """Clipped to +-magnitude. A NaN stays one."""
        return self._block.define(f'limited_{self.kind}({self.text}, {magnitude!r})', self.kind)

    def polynomials(self, first: Sequence[float], second: Sequence[float]) -> list['Value']:
        """Two polynomials of one degree. Those of a single number share a vector register."""
        if self.kind == 'lanes':
            return [elementary.polynomial(side, self) for side in (first, second)]
        define = self._block.define
        pairs = (f'{{{literal(a)}, {literal(b)}}}' for a, b in zip(first, second, strict=True))
        twice = define(f'{{{self.text}, {self.text}}}', 'pair')
        both = elementary.polynomial([define(pair, 'pair') for pair in pairs], twice)
        return [define(f'{both.text}[{i}]', 'double') for i in (0, 1)]

    def _apply(self, operator: str, other: 'Value | float') -> 'Value':
        right = other if isinstance(other, Value) else self._block.number(other)
        kind = right.kind if self.kind == 'double' else self.kind
        return self._block.define(f'{self.text} {operator} {right.text}', kind)
