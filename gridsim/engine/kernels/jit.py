"""How kernels are compiled, and how their threads share work."""

from typing import Any

import numba.extending
from numba import types

# numba's stubs know neither these options nor that an intrinsic is called without its context.
njit: Any = numba.njit
intrinsic: Any = numba.extending.intrinsic

# Without numba's reference counts (_nrt), passing arrays costs nothing, and nothing can allocate.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
# Wrappers for calls from Python take longer to compile than most of these functions do.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

entry_point: Any = njit(nogil=True, fastmath={"contract"}, **_OPTIONS)
compiled: Any = njit(**_INNER)
inlined: Any = njit(forceinline=True, fastmath={"contract"}, **_INNER)


@intrinsic
def bit_count(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(*args)


@inlined
def lowest_bit(bits: int) -> int:
    return bit_count((bits - 1) & ~bits)


@intrinsic
def _count_up(typing: Any, counters: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = context.make_array(counters)(context, builder, args[0]).data
        return builder.atomic_rmw(
            "add", builder.gep(first, [args[1]]), args[1].type(1), "monotonic"
        )

    return types.int64(counters, types.int64), lower


@inlined
def claim(queue: Any, pieces: int) -> int:
    """The next piece of work, or -1. Each thread has a share, and then helps with the others'.

    Starting with the same share every time keeps a tile in the same core's cache.
    """
    counters, thread = queue
    threads, spacing = counters.shape
    for turn in range(threads):
        owner = (thread + turn) % threads
        piece = pieces * owner // threads + _count_up(counters, owner * spacing)
        if piece < pieces * (owner + 1) // threads:
            return piece
    return -1
