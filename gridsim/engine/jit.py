"""How kernels are compiled, and how their threads share work."""

from typing import Any

from numba import njit, types
from numba.extending import intrinsic

# Without numba's reference counts (_nrt), passing arrays costs nothing, and nothing can allocate.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

entry_point: Any = njit(nogil=True, fastmath={"contract"}, **_OPTIONS)
compiled: Any = njit(no_cpython_wrapper=True, **_OPTIONS)
inlined: Any = njit(no_cpython_wrapper=True, forceinline=True, fastmath={"contract"}, **_OPTIONS)
# Lets LLVM collect a model's flows by compartment and lift parameter-only parts out of the loop.
# It may not assume that numbers are finite: NaN has to be seen.
rearranged: Any = njit(
    no_cpython_wrapper=True,
    forceinline=True,
    fastmath={"contract", "reassoc", "nsz", "arcp"},
    **_OPTIONS,
)


@intrinsic
def claim(typing: Any, counter: Any, count: Any) -> Any:
    """Take the next `count` pieces of work from a counter that threads share; gives the first."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, args[1], "monotonic")

    return types.int64(counter, types.int64), lower
