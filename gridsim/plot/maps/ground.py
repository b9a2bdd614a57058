"""The woodland that lies under every map."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from gridsim.plot.style import COAST, EMPTY_LAND, SEA, WOOD

TINT = np.subtract(to_rgb(WOOD), to_rgb(EMPTY_LAND))


def woods_in(quality: np.ndarray, best: float | None = None) -> np.ndarray:
    """From cover times habitat: 0 to 1 for the best, and NaN at sea. The root shows thin woods."""
    best = float(np.nanmax(quality, initial=0)) if best is None else best
    return np.sqrt(quality / max(best, 1e-12)).astype(np.float32)


def ground_of(woods: np.ndarray) -> np.ndarray:
    """As RGB."""
    land = to_rgb(EMPTY_LAND) + woods[..., None] * TINT
    return np.where(np.isnan(land), to_rgb(SEA), land)


def ground_legend(woods: np.ndarray, when: str = "") -> list[Artist]:
    shown = {
        f"woodland {when}".strip(): (WOOD, (woods > 0).any()),
        "little or no wood": (EMPTY_LAND, (woods < 0.7).any()),
        "sea or no data": (SEA, np.isnan(woods).any()),
    }
    return [swatch(label, colour) for label, (colour, is_there) in shown.items() if is_there]


def swatch(label: str, colour: str) -> Patch:
    return Patch(fc=colour, ec=COAST, lw=0.5, label=label)
