"""Compiles a kernel's source once, and keeps the result in the user's cache folder.

Each kernel is one zip file, named by a hash of all that shapes it and put in place atomically. It
is unpacked into a private folder for numba to load, so a damaged file fails its checksum, and a
read-only folder or another process compiling at the same time does no harm.
"""

import atexit
import contextlib
import gc
import hashlib
import importlib.util
import logging
import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from subprocess import Popen

import llvmlite
import numba
import platformdirs
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type

from gridsim.engine.interrupts import COMPILING_THREAD, wait_for
from gridsim.errors import GridsimError, MachineError
from gridsim.files.output import writing

Status = tuple[int, int]  # a code, and the cell that it concerns

_log = logging.getLogger("gridsim")
_loaded: dict[str, Dispatcher] = {}
_in_background: dict[str, Popen[bytes] | None] = {}
_lock = threading.Lock()

# Somebody is waiting for it, and a tidy exit would first search all that compiling left behind.
_SCRIPT = """
import gc, os, pickle, sys
gc.disable()
from gridsim.engine.codegen.cache import build
build(*pickle.load(sys.stdin.buffer))
os._exit(0)
"""


def cache_folder() -> Path:
    return Path(os.environ.get("GRIDSIM_CACHE") or platformdirs.user_cache_dir("gridsim", False))


def load_kernel(source: str, arguments: tuple[object, ...], label: str) -> Callable[..., Status]:
    """The function `kernel` in `source`, compiled for arguments like these.

    Another thread does that, as LLVM would keep this one from heeding Ctrl-C for seconds.
    """
    if source in _loaded:
        return _loaded[source]
    signature, outcome = tuple(map(numba.typeof, arguments)), Future[Dispatcher]()

    def load() -> None:
        try:
            with _lock:
                if source not in _loaded:
                    if process := _in_background.get(source):
                        process.wait()
                    _loaded[source] = build(source, signature, label)
                    _in_background.pop(source, None)
                outcome.set_result(_loaded[source])
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=load, name=COMPILING_THREAD, daemon=True)
    thread.start()
    wait_for(thread)
    return outcome.result()


def compile_ahead(source: str, arguments: tuple[object, ...]) -> None:
    """Make a start on a kernel that will be wanted after another has been compiled."""
    if source in _loaded or not _lock.acquire(blocking=False):  # Another run may be at this one.
        return
    try:
        if source not in _loaded and source not in _in_background:
            is_kept = os.access(_archive_of(source), os.R_OK)
            signature = tuple(map(numba.typeof, arguments))
            _in_background[source] = None if is_kept else start_compiling(source, signature)
    finally:
        _lock.release()


def _archive_of(source: str) -> Path:
    digest = hashlib.sha256((_toolchain() + source).encode()).hexdigest()
    return cache_folder() / f"kernel_{digest[:24]}.zip"


def build(source: str, signature: tuple[Type, ...], label: str) -> Dispatcher:
    archive = _archive_of(source)
    try:
        with tempfile.TemporaryDirectory(prefix="gridsim-", ignore_cleanup_errors=True) as folder:
            kernel = _import(archive.stem, source, Path(folder))
            _compile(kernel, signature, archive, label)
    except OSError as error:
        raise MachineError(
            f"Preparing {label} needs the temporary folder on {platform.node()}, which could not "
            f"be written ({error.strerror}). Make room there, or name another in the environment "
            "variable TMPDIR."
        ) from None
    return kernel


def _compile(kernel: Dispatcher, signature: tuple[Type, ...], archive: Path, label: str) -> None:
    # numba names this folder after the source's, so it is ours alone, even in NUMBA_CACHE_DIR.
    folder = Path(str(kernel.stats.cache_path))
    try:
        if not _unpack(archive, folder):
            _log.warning("Compiling %s. This takes some seconds, the first time only.", label)
        with _without_garbage_collection():
            kernel.compile(signature)
        if kernel.stats.cache_misses:
            _keep(folder, archive)
    except OSError:
        if not kernel.signatures:  # Otherwise it compiled, and only could not be saved.
            raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    kernel.disable_compile()


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for cycles takes a sixth of it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _unpack(archive: Path, folder: Path) -> bool:
    try:
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(folder)
    except Exception:  # A damaged zip file can raise nearly anything.
        shutil.rmtree(folder, ignore_errors=True)
        return False
    return True


def _import(name: str, source: str, folder: Path) -> Dispatcher:
    path = folder / f"{name}.py"
    path.write_bytes(source.encode())
    os.utime(path, (1e9, 1e9))  # numba trusts its cache only while this date is unchanged
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(source, path, "exec"), module.__dict__)
    module.kernel.enable_caching()
    return module.kernel


def _keep(folder: Path, archive: Path) -> None:
    with (
        contextlib.suppress(OSError, GridsimError),
        writing(archive, overwrite=True) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as packed,
    ):
        for path in folder.iterdir():
            packed.write(path, path.name)


@cache
def _toolchain() -> str:
    """Everything besides its own source that a compiled kernel depends on."""
    engine = Path(__file__).parents[1]
    shared = sorted([*engine.glob("simd/*.py"), *engine.glob("kernels/*.py")])
    sources = [path.read_bytes() for path in shared]
    binding = llvmlite.binding
    machine = binding.get_process_triple(), binding.get_host_cpu_name()
    features = (
        binding.get_host_cpu_features().flatten(),
        [os.environ.get(f"NUMBA_CPU_{each}") for each in ("NAME", "FEATURES")],
    )
    return repr((sources, machine, features, numba.__version__, llvmlite.__version__, sys.version))


def start_compiling(source: str, signature: tuple[Type, ...]) -> subprocess.Popen[bytes] | None:
    # Inside a program such as QGIS, the executable is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    try:
        folder = tempfile.mkdtemp(prefix="gridsim-")  # for whatever it leaves if it is killed
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        process = subprocess.Popen(  # noqa: S603
            [sys.executable, "-P", "-c", _SCRIPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": folder},
        )
    except OSError:
        return None
    atexit.register(_end, process)
    assert process.stdin
    with contextlib.suppress(OSError), process.stdin:
        pickle.dump((source, signature, "a kernel"), process.stdin)
    return process


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
