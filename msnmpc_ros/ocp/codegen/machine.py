"""Runs a program's sweeps and procedures, as one C library or in CasADi's interpreter."""

import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.ocp.codegen.compiler import compile_or_warn
from msnmpc_ros.ocp.codegen.prelude import LANES_MAX
from msnmpc_ros.ocp.codegen.program_source import ProgramSource
from msnmpc_ros.ocp.codegen.sweeps import Branch, Program, Stage, Step, Sweep, stages_of


class Instance(NamedTuple):
    """Zeroed memory, and the public procedures that work on it."""

    header: Array
    rows: Array
    procedures: dict[str, Callable[..., float]]


class Machine:
    """A runnable program. It holds no data, so several solvers can share it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._library = compile_or_warn(ProgramSource(program).text)

    def instance(self, intervals: int) -> Instance:
        """Make room for up to this many intervals."""
        program = self.program
        row_count = intervals + 1 + LANES_MAX  # spare lanes run past the last grid point
        memory = np.zeros(program.header.size + row_count * program.row.size)
        header, rows = np.split(memory, [program.header.size])
        if self._library is None:
            interpreter = _Interpreter(program, header, rows)
            sweeps = {
                name: functools.partial(interpreter.run, sweep)
                for name, sweep in program.sweeps.items()
            }
            steering = program.procedures(header, program.header, sweeps)
            procedures = {name: getattr(steering, name) for name in program.entry_points}
        else:
            procedures, address = {}, memory.ctypes.data_as(ctypes.c_void_p)
            for name, arity in program.entry_points.items():
                function = self._library[f'call_{name}']
                function.restype = ctypes.c_double
                if arity:  # Without arguments, the time for checking their types is saved.
                    function.argtypes = [ctypes.c_void_p] + arity * [ctypes.c_double]
                procedures[name] = functools.partial(function, address)
        return Instance(header, rows.reshape(-1, program.row.size), procedures)


class _Interpreter:
    """A machine with a single lane."""

    def __init__(self, program: Program, header: Array, rows: Array) -> None:
        self._program, self._header, self._rows = program, header, rows
        self._stages = {stage: self._bound(stage) for stage in program.traced}

    def run(self, sweep: Sweep) -> None:
        for rows, steps in sweep:
            for k in rows.indices(int(self._number('n'))):
                onwards = self._rows[k * self._program.row.size :]
                for step in steps:
                    for stage in self._chosen(step):
                        self._stages[stage](onwards)

    def _number(self, name: str) -> float:
        return float(self._header.item(self._program.header.at[name].start))

    def _chosen(self, step: Step) -> tuple[Stage, ...]:
        if isinstance(step, Branch):
            return (step.if_set if self._number(step.flag) else step.otherwise,)
        return stages_of(step)

    def _bound(self, stage: Stage) -> Callable[[Array], None]:
        function, header_targets, row_targets = self._program.traced[stage]
        buffer, evaluate = function.buffer()
        header, values, split = self._header, np.zeros(function.nnz_out(0)), len(header_targets)
        in_header, in_rows = np.array(header_targets, int), np.array(row_targets, int)
        buffer.set_arg(0, header.data)
        buffer.set_res(0, values.data)

        def run(onwards: Array) -> None:
            buffer.set_arg(1, onwards.data)
            evaluate()
            header[in_header], onwards[in_rows] = values[:split], values[split:]

        return run
