"""The *busy* case in other tools, each with RK4: in double precision, and pystencils in single too.

Each function compiles what it can, and gives a function from steps a year to the five frames.
"""

import os
from functools import partial

import numba
import numpy as np
from busy_case import (
    FRACTION,
    SIDE,
    STAYING,
    YEARS,
    derivatives,
    habitat,
    neighbour_sum,
    rk4,
    start,
)

from gridsim.engine.simd.processor import VECTOR_BYTES

CROWDING = 0.01 / habitat()
THREADS = numba.config.NUMBA_NUM_THREADS


@numba.njit(parallel=True, fastmath=True)
def disperse(state, padded):
    """In place. The compiled peers share it, so that none is held back by NumPy."""
    for row in numba.prange(SIDE):
        for part in range(5):
            for col in range(SIDE):
                padded[part, row + 1, col + 1] = state[part, row, col]
    for row in numba.prange(SIDE):
        for part in range(5):
            up, here, down = padded[part, row], padded[part, row + 1], padded[part, row + 2]
            for col in range(SIDE):
                around = up[col] + up[col + 1] + up[col + 2] + here[col] + here[col + 2]
                around += down[col] + down[col + 1] + down[col + 2]
                state[part, row, col] = STAYING[row, col] * here[col + 1] + FRACTION / 8 * around


def year_by_year(state, advance):
    padded, frames = np.zeros((5, SIDE + 2, SIDE + 2), state.dtype), []
    state[:] = start()
    for year in range(1, YEARS + 1):
        advance()
        disperse(state, padded)
        if year % 10 == 0:
            frames.append(np.array(state))
    return np.array(frames)


def with_numpy():
    def run(steps):
        state = start()

        def advance():
            for _ in range(steps):
                state[:] = rk4(
                    state, 1 / steps, lambda u: derivatives(u, CROWDING, lambda g: g.clip(0))
                )

        return year_by_year(state, advance)

    return run


def with_plain_numba():
    derivative = numba.njit(derivatives, inline="always", fastmath=True)
    positive = numba.njit(lambda g: max(g, 0.0), inline="always")

    @numba.njit(inline="always", fastmath=True)
    def along(u, dt, k):
        return (
            u[0] + dt * k[0],
            u[1] + dt * k[1],
            u[2] + dt * k[2],
            u[3] + dt * k[3],
            u[4] + dt * k[4],
        )

    @numba.njit(parallel=True, fastmath=True)
    def advance(state, steps):
        dt = 1 / steps
        for row in numba.prange(SIDE):
            for col in range(SIDE):
                at, crowding = state[:, row, col], CROWDING[row, col]
                u = at[0], at[1], at[2], at[3], at[4]
                for _ in range(steps):
                    k1 = derivative(u, crowding, positive)
                    k2 = derivative(along(u, dt / 2, k1), crowding, positive)
                    k3 = derivative(along(u, dt / 2, k2), crowding, positive)
                    k4 = derivative(along(u, dt, k3), crowding, positive)
                    u = along(
                        along(along(along(u, dt / 6, k1), dt / 3, k2), dt / 3, k3), dt / 6, k4
                    )
                at[0], at[1], at[2], at[3], at[4] = u

    state = start()
    return lambda steps: year_by_year(state, lambda: advance(state, steps))


def with_pystencils(precision="float64"):
    import pystencils as ps
    import sympy
    from pystencils.alignedarray import aligned_zeros

    state = aligned_zeros((5, SIDE, SIDE), 64, dtype=np.dtype(precision))
    crowding = aligned_zeros((SIDE, SIDE), 64, dtype=np.dtype(precision))
    crowding[:] = CROWDING
    arrays = {f"u{at}": part for at, part in enumerate(state)} | {"crowding": crowding}
    *fields, crowded = (ps.Field.create_from_numpy_array(*each) for each in arrays.items())
    assignments, symbols, dt = [], sympy.numbered_symbols("v"), sympy.Symbol("dt")

    def named(value):
        assignments.append(ps.Assignment(next(symbols), value))
        return assignments[-1].lhs

    def derivative(u):
        found = derivatives([named(each) for each in u], crowded.center, lambda g: sympy.Max(g, 0))
        return [named(each) for each in found]

    new = rk4([named(field.center) for field in fields], dt, derivative)
    stores = [ps.Assignment(field.center, each) for field, each in zip(fields, new, strict=True)]
    target = ps.Target.auto_cpu()
    if target.name.startswith("X86_AVX512") and VECTOR_BYTES < 64:
        target = ps.Target.X86_AVX  # the same instructions as gridsim is held to
    config = ps.CreateKernelConfig(target=target, default_dtype=precision)
    config.jit = ps.jit.CpuJit(ps.jit.cpu.GccInfo(target=target))
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = True, THREADS
    vectorize = config.cpu.vectorize
    vectorize.enable = vectorize.assume_aligned = vectorize.assume_inner_stride_one = True
    collection = ps.simp.sympy_cse(ps.AssignmentCollection(stores, assignments))
    kernel = ps.create_kernel(collection, config=config).compile()

    def run(steps):
        def advance():
            for _ in range(steps):
                kernel(**arrays, dt=1 / steps)

        return year_by_year(state, advance)

    return run


def with_devito():
    os.environ |= {"DEVITO_LANGUAGE": "openmp", "DEVITO_LOGGING": "ERROR"}
    import devito
    import sympy
    from devito.types import Symbol

    grid = devito.Grid((SIDE, SIDE), dtype=np.float64)
    fields = [devito.TimeFunction(name=f"u{at}", grid=grid, space_order=0) for at in range(5)]
    crowded = devito.Function(name="crowding", grid=grid, space_order=0)
    crowded.data[:] = CROWDING
    equations, dt = [], devito.Constant(name="dt", dtype=np.float64)

    def named(value):
        equations.append(devito.Eq(Symbol(name=f"v{len(equations)}", dtype=np.float64), value))
        return equations[-1].lhs

    def derivative(u):
        found = derivatives([named(each) for each in u], crowded, lambda g: named(sympy.Max(g, 0)))
        return [named(each) for each in found]

    new = rk4(fields, dt, derivative)
    equations += [devito.Eq(field.forward, each) for field, each in zip(fields, new, strict=True)]
    dimensions = (grid.stepping_dim, *grid.dimensions)
    operator = devito.Operator(
        [each.func(*each.args, implicit_dims=dimensions) for each in equations]
    )
    state = start()

    def run(steps):
        # Its arguments are prepared once: `apply` would spend milliseconds on them every year.
        arguments = operator.arguments(time_M=steps - 1, dt=1 / steps, nthreads=THREADS)
        ordered = [arguments[each.name] for each in operator.parameters]
        buffers = [np.asarray(field.data) for field in fields]

        def advance():
            for buffer, part in zip(buffers, state, strict=True):
                buffer[0] = part
            operator.cfunction(*ordered)
            for buffer, part in zip(buffers, state, strict=True):
                part[:] = buffer[steps % 2]

        return year_by_year(state, advance)

    return run


def with_jax():
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def decade(state, steps):
        def step(_, u):
            return rk4(
                u, 1 / steps, lambda v: derivatives(v, CROWDING, lambda g: jnp.maximum(g, 0))
            )

        def year(_, u):
            u = jax.lax.fori_loop(0, steps, step, u)
            return [STAYING * v + FRACTION / 8 * neighbour_sum(jnp.pad(v, 1)) for v in u]

        return jax.lax.fori_loop(0, 10, year, state)

    def run(steps):
        frames = [list(start())]
        for _ in range(YEARS // 10):
            frames.append(decade(frames[-1], steps))
        return np.array(frames[1:])

    return run


def with_py_pde():
    import pde

    derivative = numba.njit(derivatives, inline="always", fastmath=True)
    positive = numba.njit(lambda g: max(g, 0.0), inline="always")

    @numba.njit(parallel=True, fastmath=True)
    def rate(data, t):
        found = np.empty_like(data)
        for row in numba.prange(SIDE):
            for col in range(SIDE):
                at = data[:, row, col]
                k = derivative((at[0], at[1], at[2], at[3], at[4]), CROWDING[row, col], positive)
                for part in range(5):
                    found[part, row, col] = k[part]
        return found

    class Squirrelpox(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            return state.copy(data=rate(state.data, t))

        def make_evolution_rate(self, state, backend):
            return rate

    grid = pde.UnitGrid([SIDE, SIDE])
    fields = pde.FieldCollection([pde.ScalarField(grid) for _ in range(5)])
    steppers = {}

    def run(steps):
        if steps not in steppers:
            solver = pde.solvers.RungeKuttaSolver(Squirrelpox(), backend="numba", adaptive=False)
            steppers[steps] = solver.make_stepper(fields, dt=1 / steps)
        return year_by_year(fields.data, lambda: steppers[steps](fields, 0.0, 1.0))

    return run


PEERS = {
    "pystencils": with_pystencils,
    "pystencils, float32": partial(with_pystencils, "float32"),
    "devito": with_devito,
    "jax": with_jax,
    "numba": with_plain_numba,
    "py-pde": with_py_pde,
    "numpy": with_numpy,
}
