"""Greys can reach a reserve only by two wooded corridors. The best plan for it is known."""

import numpy as np

import gridsim

NORTH, SOUTH = np.s_[1:4, 10:15], np.s_[16:19, 10:15]


def corridors(**more):
    cover = np.full((20, 30), 0.5)
    cover[:, 10:15], cover[NORTH], cover[SOUTH] = 0, 0.3, 0.15
    west = np.broadcast_to(np.arange(30) < 10, cover.shape)
    keys = {
        "model": "squirrelpox",
        "landscape": {"cover": cover, "resolution": 2000},
        "dispersal": {"fraction": 0.3, "interval": 1},
        "initial": {"S_G": 64 * cover * west, "S_R": 48 * cover * ~west},
        "zones": {"reserve": [40_000, 10_000, 60_000, 30_000]},
        "costs": {"cull_G": 1},
        "run": {"duration": 40},
    }
    return gridsim.Scenario(**keys | more)
