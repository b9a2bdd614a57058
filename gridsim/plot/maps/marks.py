"""What is drawn over a map: lines along the edges of tiles, and names."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from gridsim.plot.fonts import families_for
from gridsim.plot.style import COAST, INK, MUTED, Options, plain

MANAGED, FOUND = "#0a84d6", "#ffd21f"
_HATCHES_ACROSS = 22
_PALE_EDGE = [withStroke(linewidth=2.2, foreground="white")]
LINE_STYLES: dict[str, Options] = {
    "coast": {"color": COAST, "linewidth": 0.5},
    "change": {"color": MANAGED, "linewidth": 0.9, "zorder": 2.2},
    "zone": {"color": INK, "linewidth": 1, "path_effects": _PALE_EDGE},
    "barrier": {
        "color": INK,
        "linewidth": 2.6,
        "path_effects": [withStroke(linewidth=4, foreground="w")],
    },
    "link": {
        "color": INK,
        "linewidth": 1.4,
        "marker": "s",
        "markersize": 3.5,
        "path_effects": _PALE_EDGE,
    },
    "release zone": {"color": INK, "linewidth": 1.3, "linestyle": ":", "path_effects": _PALE_EDGE},
    "release": {"marker": "o", "markersize": 5.5, "mfc": "white", "mec": INK, "linestyle": ""},
    "worked": {"color": MANAGED, "linewidth": 0.9, "zorder": 2.2},
    "site": {"marker": "^", "markersize": 6, "mfc": "w", "mec": INK, "ls": "", "zorder": 2.4},
    "find": {
        "marker": "D",
        "markersize": 4.5,
        "mfc": FOUND,
        "mec": INK,
        "mew": 0.5,
        "linestyle": "",
        "zorder": 2.5,
    },
}
HATCHED = "change", "worked"
LABELS = {"worked": "being worked", "site": "survey site", "find": "new find"}


MOST_NAMES = 12
_FONT, _DOT, _PADDING = 8, 4.5, 2.0  # in points, as are the reaches
_REACHES = (6, 16, 30, 48)
_WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_BOX = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": "none", "alpha": 0.85}

Point = tuple[float, float]


def boundary(inside: np.ndarray) -> np.ndarray:
    return segments(inside[:, :-1] != inside[:, 1:], inside[:-1] != inside[1:])


def outline(inside: np.ndarray) -> np.ndarray:
    """It closes along the edge of the map too."""
    return boundary(np.pad(inside, 1)) - 1


def hatched(inside: np.ndarray) -> np.ndarray:
    """An outline with diagonals in it, which tell a belt from its hole and hide neither."""
    rows, cols = np.nonzero(inside)
    crossed = (rows + cols) % math.ceil(max(inside.shape) / _HATCHES_ACROSS) == 0
    corners = np.column_stack([cols, rows])[crossed, None, :]
    return np.concatenate([outline(inside), corners + np.array([[0.0, 1.0], [1.0, 0.0]])])


def line_style(kind: str, tile_points: float, weight: float = 1) -> Options:
    """An outline is kept thinner than a tile, or it would hide a belt one tile wide."""
    look = dict(LINE_STYLES[kind])
    if kind == "find":
        weight = min(weight, max(tile_points / 10, 0.4))
    if kind in ("zone", *HATCHED):
        weight = min(weight, max(tile_points / 5, 0.5))
        if tile_points < 8:
            look.pop("path_effects", None)
    return look | {key: weight * look[key] for key in ("linewidth", "markersize") if key in look}


def legend_entry(kind: str, label: str) -> Artist:
    if kind in HATCHED:
        return Patch(fc="none", ec=MANAGED, hatch="////", lw=0.9, label=label)
    return Line2D([], [], label=label, **LINE_STYLES[kind])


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


def place_names(
    ax: Axes, names: Sequence[tuple[str, Point]], dots: Sequence[Point]
) -> list[Annotation | None]:
    """The axes must have their final size. A name for which there is no room is left out."""
    ax.apply_aspect()
    pixels = ax.figure.dpi / 72
    taken = [Bbox([each, each]).padded(_DOT * pixels) for each in map(ax.transData.transform, dots)]
    placed: list[Annotation | None] = []
    for name, point in names:
        text = plain(name, 22, 1)
        probe = ax.annotate(
            text, point, fontsize=_FONT, fontfamily=families_for(text), annotation_clip=False
        )
        half = np.divide(probe.get_window_extent().size, 2) + _PADDING * pixels
        probe.remove()
        anchor = ax.transData.transform(point)
        offsets = (np.multiply(way, half + reach * pixels) for reach in _REACHES for way in _WAYS)
        boxes = (Bbox([anchor + each - half, anchor + each + half]) for each in offsets)
        box = next((b for b in boxes if _is_inside(b, ax) and not b.count_overlaps(taken)), None)
        if box is None:
            placed.append(None)
            continue
        taken.append(box)
        offset = box.get_points().mean(axis=0) - anchor
        is_far = (abs(offset) - half).max() > (_REACHES[0] + 1) * pixels
        leader = {"arrowstyle": "-", "color": MUTED, "lw": 0.6, "shrinkA": 0, "shrinkB": 3}
        placed.append(
            ax.annotate(
                text,
                point,
                tuple(offset / pixels),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=_FONT,
                bbox=_BOX,
                arrowprops=leader if is_far else None,
            )
        )
    return placed


def _is_inside(box: Bbox, ax: Axes) -> bool:
    return ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)
