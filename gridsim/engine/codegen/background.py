"""Compiles a kernel into the cache from a second process, since numba compiles on one core only.

It is only a head start. If that process cannot run or write, the kernel is compiled as usual.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

from numba.core.types import Type

_SCRIPT = """
import pickle, sys
from gridsim.engine.codegen.cache import build
build(*pickle.load(sys.stdin.buffer))
"""


def start_compiling(source: str, signature: tuple[Type, ...]) -> subprocess.Popen[bytes] | None:
    # Inside a program such as QGIS, the executable is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    try:
        process = subprocess.Popen(  # noqa: S603
            [sys.executable, "-P", "-c", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except OSError:
        return None
    assert process.stdin
    with contextlib.suppress(OSError), process.stdin:
        pickle.dump((source, signature, "a kernel"), process.stdin)
    return process
