"""A whole program as C: a function for each stage, each sweep and each procedure.

They all work on `top`, the header, which the rows follow in memory.
"""

from msnmpc_ros.ocp.codegen.expressions import Block
from msnmpc_ros.ocp.codegen.prelude import PRELUDE
from msnmpc_ros.ocp.codegen.procedures import translate
from msnmpc_ros.ocp.codegen.sweeps import Branch, InLanes, Program, Stage, Step, Sweep

_FUNCTION = '__attribute__((noinline)) static void {}(double* restrict top{}) {{\n{}\n}}'
_ROW = ', double* restrict row'


class ProgramSource:
    """Exports each entry point as `double call_NAME(double* top, double ...)`."""

    def __init__(self, program: Program) -> None:
        self._program, self._width = program, program.row.size
        fields = program.header.at.items()
        self._numbers = {name: f'top[{at.start}]' for name, at in fields if at.stop == at.start + 1}

    def text(self) -> str:
        """Write the C."""
        program = self._program
        in_lanes = [step for step in program.steps if isinstance(step, InLanes)]
        wide = {stage for step in in_lanes for stage in (step.before, step.after)}
        parts = [PRELUDE, *(self._stage(stage) for stage in program.traced if stage not in wide)]
        parts += map(self._in_lanes, in_lanes)
        parts += (self._sweep(name, sweep) for name, sweep in program.sweeps.items())
        parts.append(translate(program.procedures, self._numbers))
        for name, arity in program.entry_points.items():
            arguments = ''.join(f', a{i}' for i in range(arity))
            parts.append(f'double call_{name}(double* top{arguments.replace(",", ", double")})')
            parts.append(f'{{ return do_{name}(top{arguments}); }}')
        return '\n'.join(parts)

    def _stage(self, stage: Stage) -> str:
        block = Block()
        self._write(block, stage)
        return _FUNCTION.format(f'stage_{stage.__name__}', _ROW, '\n'.join(block.lines))

    def _in_lanes(self, step: InLanes) -> str:
        """Write the outer stages for a group of rows, and the middle one for each row."""
        block = Block(strides={'row': self._width})
        self._write(block, step.before)
        between = f'stage_{step.between.__name__}(top, row + count * {self._width})'
        block.lines.append(f'while (count--) {between};')
        self._write(block, step.after)
        name = f'lanes_{step.before.__name__}'
        return _FUNCTION.format(name, f'{_ROW}, int count', '\n'.join(block.lines))

    def _write(self, block: Block, stage: Stage) -> None:
        function, in_header, in_rows = self._program.traced[stage]
        targets = [('top', i) for i in in_header] + [('row', i) for i in in_rows]
        block.evaluate(function, ('top', 'row'), targets)

    def _sweep(self, name: str, sweep: Sweep) -> str:
        lines = [f'const int n = {self._numbers["n"]}, group = 1;']  # a loop may set its own group
        for rows, steps in sweep:
            lines.append(f'for (int {rows.value}) {{ {" ".join(map(self._call, steps))} }}')
        return _FUNCTION.format(f'do_{name}', '', '\n'.join(lines))

    def _call(self, step: Step) -> str:
        def row(index: str) -> str:
            return f'top + {self._program.header.size} + {index} * {self._width}'

        if isinstance(step, Branch):
            flag = self._numbers[step.flag]
            return f'if ({flag}) {self._call(step.if_set)} else {self._call(step.otherwise)}'
        if isinstance(step, InLanes):  # once for each group, at its last row
            call = f'lanes_{step.before.__name__}(top, {row("(k - k % group)")}, k % group + 1)'
            return f'if (k == n - 1 || (k + 1) % group == 0) {call};'
        return f'stage_{step.__name__}(top, {row("k")});'
