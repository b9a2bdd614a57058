"""How the threads of a kernel share its work, and wait for each other.

A queue is an array with a row for each thread, and the number of this thread. Waking a thread that
has gone to sleep can take longer than a whole kernel, so threads first spin for a moment.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gridsim.engine.kernels.jit import entry_point, inlined, intrinsic
from gridsim.engine.simd.processor import IS_X86

# The columns of a queue. The last two hold the number of a call, counting from 1.
CLAIMED, ASKED, REACHED = range(3)
QUEUE_WIDTH = 16  # so that no two threads share a cache line
_SPINS = 20_000  # under a millisecond


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, column: Any) -> Any:
    found = context.make_array(kind)(context, builder, array)
    offset = builder.add(builder.mul(row, builder.extract_value(found.shape, 1)), column)
    return builder.gep(found.data, [offset])


@intrinsic
def add_atomically(typing: Any, array: Any, row: Any, column: Any, number: Any) -> Any:
    """Add to an element of a 2-D array that other threads may be using. Gives what it held."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operation = "fadd" if isinstance(array.dtype, types.Float) else "add"
        address = _address(context, builder, array, *args[:3])
        return builder.atomic_rmw(operation, address, args[3], "monotonic")

    return array.dtype(array, types.intp, types.intp, array.dtype), lower


@intrinsic
def _read_after_pause(typing: Any, array: Any, row: Any, column: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if IS_X86:
            kind = ir.FunctionType(ir.VoidType(), [])
            pause = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause")
            builder.call(pause, [])
        return builder.load_atomic(_address(context, builder, array, *args), "monotonic", 8)

    return array.dtype(array, types.intp, types.intp), lower


@inlined
def _spin_until(counters: Any, thread: int, call: int) -> None:
    for _ in range(_SPINS):
        if _read_after_pause(counters, thread, REACHED) >= call:
            break


@inlined
def claim(queue: Any, pieces: int) -> int:
    """The next piece of work, or -1. Each thread has a share, and then helps with the others'.

    Starting with the same share every time keeps a tile in the same core's cache. The first thread
    also tells the others when it has begun, and lets them return first. So they do not want
    Python's lock at the same moment, which would put one of them to sleep.
    """
    counters, thread = queue
    threads = len(counters)
    if thread == 0:
        counters[0, REACHED] = counters[0, ASKED]
    for turn in range(threads):
        owner = (thread + turn) % threads
        piece = pieces * owner // threads + add_atomically(counters, owner, CLAIMED, 1)
        if piece < pieces * (owner + 1) // threads:
            return piece
    for helper in range(1, threads if thread == 0 else 0):
        _spin_until(counters, helper, counters[0, ASKED])
    return -1


@entry_point
def kernel(queue: Any, call: int) -> None:
    """A helper says that it has finished this call, and lingers in case another comes soon."""
    counters, thread = queue
    counters[thread, REACHED] = call
    _spin_until(counters, 0, call + 1)
