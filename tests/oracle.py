"""The equations and dispersal written out again for SciPy, sharing no code with gridsim."""

import numpy as np
from scipy.integrate import solve_ivp

NAMES = ("S_G", "I_G", "R_G", "S_R", "I_R")
DEFAULTS = {
    **{"a_G": 1.2, "a_R": 1.0, "b": 0.4, "K_G": 80, "K_R": 60, "c_G": 1.65, "c_R": 0.61},
    **{"beta": 0.7, "gamma": 13, "alpha": 26, "cull_G": 0},
}


def squirrelpox(state, habitat=1.0, size=1.0, **changed):
    """The five derivatives, and then the greys culled a year."""
    p = DEFAULTS | changed
    S_G, I_G, R_G, S_R, I_R = np.asarray(state[:5]) / size
    H_G, H_R, force = S_G + I_G + R_G, S_R + I_R, p["beta"] * (I_G + I_R)
    g_G = p["a_G"] - (p["a_G"] - p["b"]) / (p["K_G"] * habitat) * (H_G + p["c_R"] * H_R)
    g_R = p["a_R"] - (p["a_R"] - p["b"]) / (p["K_R"] * habitat) * (H_R + p["c_G"] * H_G)
    d_G, d_R = p["b"] + p["cull_G"] + np.maximum(-g_G, 0), p["b"] + np.maximum(-g_R, 0)
    return size * np.array(
        [
            np.maximum(g_G, 0) * H_G - (d_G + force) * S_G,
            force * S_G - (d_G + p["gamma"]) * I_G,
            p["gamma"] * I_G - d_G * R_G,
            np.maximum(g_R, 0) * H_R - (d_R + force) * S_R,
            force * S_R - (d_R + p["alpha"]) * I_R,
            p["cull_G"] * H_G,
        ]
    )


def integrate(derivatives, state, start, end, **options):
    shape = np.shape(state)
    solution = solve_ivp(
        lambda t, y: np.ravel(derivatives(t, y.reshape(shape))),
        (start, end),
        np.ravel(state),
        "DOP853",
        **{"rtol": 1e-10, "atol": 1e-60, "first_step": 1e-6} | options,
    )
    assert solution.success
    return solution if options.get("events") else solution.y[:, -1].reshape(shape)


def disperse(animals, is_open, fraction, edges="reflecting"):
    """One compartment, a tile and a neighbour at a time."""
    rows, cols = animals.shape
    new = animals.copy()
    for row, col, down, across in np.ndindex(rows, cols, 3, 3):
        to, share = (row + down - 1, col + across - 1), animals[row, col] * fraction / 8
        if edges == "periodic":
            to = to[0] % rows, to[1] % cols
        if not (0 <= to[0] < rows and 0 <= to[1] < cols):
            new[row, col] -= share * (edges == "absorbing")
        elif is_open[to]:
            new[row, col] -= share
            new[to] += share
    return new


def state_of(result, **where):
    return np.array([result[name].sel(**where).values for name in NAMES])
