"""Compiles generated C on first use, and keeps the result in the user's cache."""

import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from msnmpc_ros.interrupts import deferred_interrupts

# -fno-fast-math overrules $CC: `elementary` rounds by adding, and the KKT check looks for NaNs.
_ARITHMETIC = ('-fno-fast-math', '-ffp-contract=fast', '-fno-math-errno', '-fno-trapping-math')
# On ARM, gcc's early scheduling doubles the time to compile, and spills more registers.
_FLAGS = ('-O2', '-fno-schedule-insns', *_ARITHMETIC, '-fPIC', '-shared')
_CPU_INFO = Path('/proc/cpuinfo')


class CompilerUnavailable(Exception):
    """C cannot be compiled or loaded here; the message says why."""


class UncompiledWarning(RuntimeWarning):
    """The solver runs in CasADi's interpreter."""


def compile_or_warn(generate: Callable[[], str]) -> ctypes.CDLL | None:
    """Return the generated source as a library, or None where the caller must interpret."""
    try:
        return load_compiled(generate())
    except CompilerUnavailable as error:
        message = f'the solver runs uncompiled, which is much slower: {error}'
        warnings.warn(message, UncompiledWarning, stacklevel=1)
        return None


def load_compiled(source: str) -> ctypes.CDLL:
    """Return `source` as a loaded library, whose calls release the GIL."""
    try:
        compiler, macros = _for_this_processor(_find_compiler())
        recipe = (source, compiler, macros, _FLAGS, _processor(), platform.libc_ver())
        key = _digest(repr(recipe).encode())
        return _load_cached(key) or _compile(compiler, source, key)
    except OSError as error:
        raise CompilerUnavailable(str(error)) from error


def _find_compiler() -> list[str]:
    chosen = shlex.split(os.environ.get('CC', ''))
    for command in [chosen] if chosen else [['cc'], ['gcc'], ['clang']]:
        if shutil.which(command[0]):
            return command
    raise CompilerUnavailable(f'{chosen[0]} was not found' if chosen else 'no C compiler was found')


def _for_this_processor(compiler: list[str]) -> tuple[list[str], list[str]]:
    """Return the command and its predefined macros, which name its version and instruction sets."""

    def with_macros(command: list[str]) -> tuple[list[str], list[str]]:
        return command, sorted(_run([*command, '-dM', '-E', '-x', 'c', os.devnull]).splitlines())

    # Every 64-bit ARM has NEON and fused multiply-add, so there is nothing to ask for there.
    chosen = any(word.startswith(('-march=', '-mcpu=')) for word in compiler)
    if platform.machine() == 'x86_64' and not chosen:
        with contextlib.suppress(CompilerUnavailable):
            return with_macros([*compiler, '-march=native'])
    return with_macros(compiler)


def _processor() -> list[str]:
    """Return the processor's kind and features, as a cache may be copied to another machine."""
    lines: list[str] = []
    with contextlib.suppress(OSError):
        lines = _CPU_INFO.read_text().splitlines()
    lasting = ('model name', 'flags', 'CPU part', 'Features', 'isa')
    return [platform.machine(), *sorted({line for line in lines if line.startswith(lasting)})]


def _run(command: list[str]) -> str:
    # The compiler runs in its own session, so that a terminal's Ctrl-C is not taken for its
    # failure.
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    if done.returncode:
        raise CompilerUnavailable(f'{command[0]} failed: {" ".join(done.stderr.split())[:200]}')
    return done.stdout


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _cache_directory() -> Path:
    return Path(os.environ.get('XDG_CACHE_HOME') or os.path.expanduser('~/.cache'), 'msnmpc_ros')


def _load_cached(key: str) -> ctypes.CDLL | None:
    # Loading a damaged library can crash the process, so each carries its checksum in its name.
    with contextlib.suppress(OSError):
        for path in _cache_directory().glob(f'{key}-*.so'):
            if path.is_file() and path.stem.endswith(_digest(path.read_bytes())):
                return ctypes.CDLL(str(path))
    return None


def _compile(compiler: list[str], source: str, key: str) -> ctypes.CDLL:
    with deferred_interrupts(), tempfile.TemporaryDirectory(prefix='msnmpc_') as folder:
        source_file, built = Path(folder, 'generated.c'), Path(folder, f'{key}.so')
        source_file.write_text(source)
        _run([*compiler, *_FLAGS, str(source_file), '-o', str(built), '-lm'])
        with contextlib.suppress(OSError):  # a read-only home costs a compilation at each start
            _store(built.read_bytes(), key)
        return _load_cached(key) or ctypes.CDLL(str(built))


def _store(library: bytes, key: str) -> None:
    cache = _cache_directory()
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        staged = Path(folder, 'library')
        staged.write_bytes(library)
        staged.replace(cache / f'{key}-{_digest(library)}.so')  # atomic, for nodes starting at once
