"""What the processor's vector registers can hold, and how they treat tiny numbers."""

from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from gridsim.engine.kernels.jit import intrinsic


def _features() -> list[str]:
    """Those that numba compiles for: the processor's own, unless NUMBA_CPU_FEATURES says others."""
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    return str(binding.get_host_cpu_features().flatten() if chosen is None else chosen).split(",")


# One register of AVX-512 or AVX2, or two of NEON. Any wider, and a step's numbers no longer fit in
# the registers, and more lanes idle while a block's slowest tile finishes.
VECTOR_BYTES = 64 if "+avx512f" in _features() else 32
WIDTH = VECTOR_BYTES // 8  # tiles in a block, in float64
WIDE = 2 * WIDTH  # and in float32
CACHE_LINE = 8  # numbers in float64

IS_X86 = binding.get_process_triple().startswith("x86")
FLUSH_TO_ZERO = 0x9FC0  # x86's usual mode, but with denormal numbers taken as 0


@intrinsic
def swap_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's mode, and give the old one. Only x86 is slow on denormal numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not IS_X86:
            return args[0]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        old, new = (cgutils.alloca_once_value(builder, args[0]) for _ in range(2))
        for name, place in (("stmxcsr", old), ("ldmxcsr", new)):
            call = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            builder.call(call, [builder.bitcast(place, cgutils.voidptr_t)])
        return builder.load(old)

    return types.int32(types.int32), lower
