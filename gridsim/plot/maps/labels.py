"""Names on a map, each where it hides no other name and no dot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from gridsim.plot.style import MUTED, plain

MOST_NAMES = 12
_FONT, _DOT, _PADDING = 8, 4.5, 2.0  # in points, as are the reaches
_REACHES = (6, 16, 30, 48)
_WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_BOX = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": "none", "alpha": 0.85}

Point = tuple[float, float]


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
        probe = ax.annotate(text, point, fontsize=_FONT, annotation_clip=False)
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
