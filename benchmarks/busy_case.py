"""The *busy* case: 256 x 256 tiles with 64 outbreaks, so that most tiles are active at once."""

import numpy as np

SIDE = 256
YEARS = 50
FRACTION = 0.2
ACCURACY = 1e-3  # animals, in each compartment of each tile, every tenth year
NAMES = ("S_G", "I_G", "R_G", "S_R", "I_R")


def habitat(side=SIDE):
    y, x = np.mgrid[:side, :side]
    return 0.75 + 0.25 * np.sin(x / 7) * np.cos(y / 11) + 0.1 * np.sin(1.7 * x + 2.3 * y)


def start(side=SIDE):
    state = np.zeros((5, side, side))
    state[1, 16::32, 16::32] = 2
    state[3] = 60 * habitat(side)
    return state


def scenario(side=SIDE, **more):
    import gridsim

    infected = np.zeros((side, side))
    infected[16::32, 16::32] = 2
    keys = {
        "model": "squirrelpox",
        "landscape": {"habitat": habitat(side)},
        "dispersal": {"fraction": FRACTION, "interval": 1},
        "initial": {"S_R": "K_R", "I_G": infected},
        "run": {"duration": YEARS, "save_every": 10},
    }
    return gridsim.Scenario(**keys | more)


def on_fine_tiles():
    """One invasion of the same map, as tiles of 1 km, with 72 dispersals a year."""
    return scenario(
        landscape={"habitat": habitat(), "resolution": 1000},
        dispersal={"diffusivity": 17.9},
        initial={"S_R": "K_R"},
        release=[{"row": 40, "col": 60, "animals": {"S_G": 8, "I_G": 2}}],
        run={"duration": 30, "save_every": 10},
    )


def frames_of(result):
    """Years 10 to 50, by compartment, row and column."""
    return np.stack([result[name].values[1:] for name in NAMES], axis=1)


def derivatives(state, crowding, positive):
    """squirrelpox at its defaults. `crowding` is 0.01 / habitat, and positive(x) is max(x, 0)."""
    S_G, I_G, R_G, S_R, I_R = state
    greys, reds, force = S_G + I_G + R_G, S_R + I_R, 0.7 * (I_G + I_R)
    g_G = 1.2 - crowding * (greys + 0.61 * reds)
    g_R = 1.0 - crowding * (reds + 1.65 * greys)
    births_G, births_R = positive(g_G), positive(g_R)
    deaths_G, deaths_R = 0.4 + births_G - g_G, 0.4 + births_R - g_R
    return (
        births_G * greys - (deaths_G + force) * S_G,
        force * S_G - (deaths_G + 13) * I_G,
        13 * I_G - deaths_G * R_G,
        births_R * reds - (deaths_R + force) * S_R,
        force * S_R - (deaths_R + 26) * I_R,
    )


def rk4(state, dt, derivative):
    """One step, for any kind of number. `derivative` may name its results, as symbols need."""
    k1 = derivative(state)
    k2 = derivative([u + dt / 2 * k for u, k in zip(state, k1, strict=True)])
    k3 = derivative([u + dt / 2 * k for u, k in zip(state, k2, strict=True)])
    k4 = derivative([u + dt * k for u, k in zip(state, k3, strict=True)])
    stages = zip(state, k1, k2, k3, k4, strict=True)
    return [u + dt / 6 * (a + 2 * (b + c) + d) for u, a, b, c, d in stages]


def neighbour_sum(padded):
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] - padded[..., 1:-1, 1:-1]


STAYING = 1 - FRACTION / 8 * neighbour_sum(np.pad(np.ones((SIDE, SIDE)), 1))
