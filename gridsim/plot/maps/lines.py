"""Lines along the edges of tiles, and how each kind is drawn."""

import numpy as np
from matplotlib.patheffects import withStroke

from gridsim.plot.style import COAST, INK, Options

_PALE_EDGE = [withStroke(linewidth=2.2, foreground="white")]
LINE_STYLES: dict[str, Options] = {
    "coast": {"color": COAST, "linewidth": 0.5},
    "change": {"color": "#56c4f5", "linewidth": 6},
    "zone": {"color": INK, "linewidth": 1, "path_effects": _PALE_EDGE},
    "barrier": {
        "color": INK,
        "linewidth": 2.6,
        "path_effects": [withStroke(linewidth=4, foreground="w")],
    },
    "release zone": {"color": INK, "linewidth": 1.3, "linestyle": ":", "path_effects": _PALE_EDGE},
    "release": {"marker": "o", "markersize": 5.5, "mfc": "white", "mec": INK, "linestyle": ""},
}


def boundary(inside: np.ndarray) -> np.ndarray:
    return segments(inside[:, :-1] != inside[:, 1:], inside[:-1] != inside[1:])


def segments(east: np.ndarray, south: np.ndarray) -> np.ndarray:
    """The flagged east and south edges of tiles, with those in a straight line joined."""

    def runs(flags: np.ndarray) -> np.ndarray:
        line, along = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
        return np.stack([along, line + 1], axis=-1).reshape(-1, 2, 2)

    return np.concatenate([runs(south), runs(east.T)[..., ::-1]]).astype(float)


def joined(points: np.ndarray) -> np.ndarray:
    """Segments as the x and y of one line, with gaps between them."""
    gaps = np.full((len(points), 1, 2), np.nan)
    return np.concatenate([points, gaps], axis=1).reshape(-1, 2).T
