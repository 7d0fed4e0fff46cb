"""`learning.file`: an ordinary parameter file that keeps what has been learnt."""

import math
import os
from contextlib import suppress
from functools import partial
from pathlib import Path

from msnmpc_ros.config import Config, read_parameter_file
from msnmpc_ros.config.saving import check_writable, save_parameters, serves_other_nodes
from msnmpc_ros.control.estimation.declared import declared
from msnmpc_ros.control.estimation.model import Wiring
from msnmpc_ros.control.learning.hypotheses import Start
from msnmpc_ros.control.worker import Worker
from msnmpc_ros.errors import InputError

_HEADING = '# What msnmpc has learnt of a car. It rewrites these values as it drives.'
_LAST_LINE = '# end'
_NEW_FILE = f'{_HEADING}\n/**:\n  ros__parameters:\n    vehicle.wheelbase: 1.0\n{_LAST_LINE}\n'
_WHEELBASE_TOLERANCE = 0.005  # as a share


class Memory:
    """Reads the file once. Writes happen on a worker, and replace the file whole or not at all."""

    def __init__(self, config: Config, worker: Worker) -> None:
        self._config, self._worker = config, worker
        self._path = Path(os.path.realpath(os.path.expanduser(config.learning.file)))
        self._may_write = bool(config.learning.file)
        self._is_refused = False
        self.trouble = ''
        self.recalled: Start | None = None
        self.dither = config.learning.steer_dither
        if config.learning.enabled and config.learning.file and os.path.lexists(self._path):
            try:
                self.recalled = self._read()
            except InputError as error:
                # Renaming a file that other nodes read would take their parameters away.
                self._is_refused, self._may_write = True, not serves_other_nodes(self._path)
                fate = 'kept with the ending .unused' if self._may_write else 'left as it is'
                self.trouble = f'learning.file is not used, and will be {fate}: {error}'

    def keep(self, learnt: dict[str, float | str]) -> None:
        """Have the file rewritten. All else that is in it stays."""
        if self._may_write:
            self._worker.submit(partial(self._write, learnt), -math.inf)

    def check(self) -> None:
        """Note in `trouble` how the last write went."""
        done = self._worker.poll(math.inf) if self._config.learning.file else None
        if done is not None:
            self.trouble = f'learning.file cannot be written: {done.error}' if done.error else ''

    def close(self, learnt: dict[str, float | str]) -> None:
        """End the worker, and write the file one last time."""
        self._worker.close()
        if learnt and self._may_write:
            with suppress(OSError, InputError):  # the writes before this one have said so
                self._write(learnt)

    def _read(self) -> Start:
        values, wheelbase = read_parameter_file(self._path), self._config.vehicle.wheelbase
        text = self._path.read_text(errors='replace')
        if not values or (text.startswith(_HEADING) and _LAST_LINE not in text):
            raise InputError(f'{self._path}: it has been cut short')
        stored_for = values.get('vehicle.wheelbase', wheelbase)
        if abs(stored_for / wheelbase - 1) > _WHEELBASE_TOLERANCE:
            raise InputError(
                f'{self._path}: it is for a wheelbase of {stored_for:g} m, not {wheelbase:g} m'
            )
        stored = self._config.updated(values)
        self.dither = stored.learning.steer_dither
        further = stored.odom.rear_axle_offset - self._config.odom.rear_axle_offset
        drive, steer = values.get('actuator.drive_input'), values.get('actuator.steer_input')
        is_wired = drive not in (None, 'auto') and steer not in (None, 'auto')
        wiring = Wiring(drive != 'speed', steer == 'rate') if is_wired else None
        return Start(declared(stored)._replace(odom_point=further), wiring)

    def _write(self, learnt: dict[str, float | str]) -> None:
        values = {n: v if isinstance(v, str) else float(f'{v:.5g}') for n, v in learnt.items()}
        for name in ('vehicle.mass', 'vehicle.front_weight_share', 'vehicle.wheelbase'):
            values[name] = self._config[name]
        path = self._path
        if self._is_refused and path.exists():
            check_writable(path)
            spares = (Path(f'{path}{f".{n}" if n else ""}.unused') for n in range(10**6))
            path.rename(next(spare for spare in spares if not spare.exists()))
        self._is_refused = False
        save_parameters(path, values, _NEW_FILE)
