"""The woodland that lies under every map."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from gridsim.plot.style import COAST, EMPTY_LAND, SEA, WOOD

TINT = np.subtract(to_rgb(WOOD), to_rgb(EMPTY_LAND))


def woods_in(cover: np.ndarray, habitat: np.ndarray) -> np.ndarray:
    """From 0 to 1 for the best on the map, and NaN at sea. The root keeps thin woods in sight."""
    woods = (cover * habitat).astype(np.float32)
    return np.sqrt(woods / np.nanmax(woods, initial=1e-12))


def ground_of(woods: np.ndarray) -> np.ndarray:
    """As RGB."""
    land = to_rgb(EMPTY_LAND) + woods[..., None] * TINT
    return np.where(np.isnan(land), to_rgb(SEA), land)


def ground_legend(woods: np.ndarray) -> list[Artist]:
    shown = {
        "woodland": (WOOD, (woods > 0).any()),
        "little or no wood": (EMPTY_LAND, (woods < 0.7).any()),
        "sea or no data": (SEA, np.isnan(woods).any()),
    }
    return [swatch(label, colour) for label, (colour, is_there) in shown.items() if is_there]


def swatch(label: str, colour: str) -> Patch:
    return Patch(fc=colour, ec=COAST, lw=0.5, label=label)
