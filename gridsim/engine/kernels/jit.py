"""How kernels are compiled."""

from typing import Any

import numba.extending
from numba import types

# numba's stubs know neither these options nor that an intrinsic is called without its context.
njit: Any = numba.njit
intrinsic: Any = numba.extending.intrinsic

# Without numba's reference counts (_nrt), passing arrays costs nothing, and nothing can allocate.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True
# Wrappers for calls from C or Python, and rewriting, take longer than compiling most of these does.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_rewrites": True}

entry_point: Any = njit(nogil=True, fastmath={"contract"}, **_OPTIONS)
compiled: Any = njit(**_INNER)
inlined: Any = njit(forceinline=True, fastmath={"contract"}, **_INNER)
# For a large function that is called once. Otherwise it is compiled alone, and again in its caller.
pasted: Any = njit(inline="always", **_INNER)


@intrinsic
def bit_count(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(*args)


@inlined
def lowest_bit(bits: int) -> int:
    return bit_count((bits - 1) & ~bits)
