"""Checkpoints and searches that an earlier release left unfinished."""

from pathlib import Path

import numpy as np

from gridsim.engine.kernels.region_levels import FIRST_ZONE
from gridsim.engine.loop import Engine
from gridsim.errors import warn
from gridsim.scenario.actions.action import REMOVED

# A run can be taken up without these notes, which only lead to warnings or shorter spans.
_LATER_ARRAYS = "founders", "grown_from", "grown_at", "strain", "strained_at", "unplaced"


def upgrade_checkpoint(saved: dict[str, np.ndarray], engine: Engine) -> bool:
    """An older checkpoint did not follow infection, arrival in zones, or where animals were taken.

    This fills those in if it can. Otherwise only running its years again can tell them.
    """
    setup, wanted = engine.setup, engine.arrays()
    saved |= {name: wanted[name] for name in (wanted.keys() & _LATER_ARRAYS) - saved.keys()}
    if "regions_arrival" in saved:
        return True
    if any(saved[name].shape != wanted[name].shape for name in ("above", "carried")):
        return False
    if saved["ledger"][REMOVED].any():
        return False
    saved |= {name: array for name, array in wanted.items() if name.startswith("taken_")}
    has_arrived = saved["regions_above"] | ~np.isnan(saved["regions_extinction"])
    levels = saved["series"]["zones"][0] @ engine.stepper.watch.weights[: has_arrived.shape[1]].T
    saved["regions_arrival"] = np.where(has_arrived, setup.run.start, np.nan)
    return bool((levels[has_arrived[FIRST_ZONE:]] >= setup.extinction.threshold).all())


def warn_of_search_of_1_1(folder: Path) -> None:
    if any(folder.glob(f"step-{'?' * 16}-*.npy")):
        text = (
            "gridsim 1.1 began this search, and did not note which runs it made, so they are made "
            "again. To use them instead, interrupt this and finish it with 1.1."
        )
        warn("search-begun-again", text, folder)
