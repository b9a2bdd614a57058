"""Results and unfinished work from gridsim 1.0.

A seed gives the same animals now, except where 1.0 took leaps or stepped over a pulse.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import warn
from gridsim.results.outcomes import Fate
from gridsim.results.stored import model_of, paths_of
from gridsim.results.variables import FATE, total_of
from gridsim.scenario import Setup
from gridsim.schema import Keys

if TYPE_CHECKING:
    import xarray as xr

# It never leapt in a tile of under 380 animals. Half of that allows for peaks that are not seen.
_SAFE_TILE = 190


def keys_to_rerun(result: "xr.Dataset") -> Keys:
    """It kept only the values used. A row and column would be elsewhere on other tiles."""
    _warn_of_rerun(result)
    keys = dict(json.loads(result.attrs["scenario"]))
    grid_shape = tuple(keys["landscape"]["shape"])
    is_whole = (result.sizes.get("y"), result.sizes.get("x")) == grid_shape
    is_swept_by_tile = any(
        path[-1] in ("row", "col") for path in paths_of(result, "varied").values()
    )
    if "tile_size" in result.attrs and is_whole and not is_swept_by_tile:
        for place in [*keys["release"], *(each["to"] for each in keys["removal"] if each["to"])]:
            place["x"] = float(result["x"][place.pop("col")])
            place["y"] = float(result["y"][place.pop("row")])
    return keys


def recount_extinctions(ensemble: "xr.Dataset", path: Path) -> None:
    """Format 1 counted a species that never reached the threshold as surviving."""
    from gridsim.results.ensemble import statistics

    species = [
        name
        for name in model_of(ensemble).species
        if (ensemble[FATE.of(name)] == Fate.NEVER_REACHED_THRESHOLD).any()
    ]
    if species:
        ensemble.update(statistics(ensemble, species))
        warn(
            "chances-recounted",
            f"its chances of extinction left out the runs in which {' or '.join(species)} "
            "never reached the threshold. They are counted here; the file is unchanged.",
            path,
        )


def batches_of(groups: list[list[int]], setup: Setup, are_squares: bool) -> dict[str, np.ndarray]:
    """The runs in each batch of an unfinished study, by the name of its file."""
    warn_of_resuming(setup)
    if are_squares:
        size = 256 if setup.run.stochastic else 1024
    else:
        size = 10 if setup.open_tiles < 1000 else 1
    batches = [each[at : at + size] for each in groups for at in range(0, len(each), size)]
    return {f"batch-{number}": np.array(each) for number, each in enumerate(batches)}


def attributes_in_batch(header: Keys) -> Keys:
    return {name: about for name, (_, about) in header["layout"].items()}


def _warn_of_rerun(result: "xr.Dataset") -> None:
    if "seed" not in result.attrs:
        return
    model = model_of(result)
    if all(name in result for name in model.compartments):
        largest = sum(float(result[name].max()) for name in model.compartments)
    else:
        largest = sum(float(result[total_of(name)].max()) for name in model.species)
    if largest > _SAFE_TILE or model.depends_on_time:
        _warn("This result", "Run again, it may not have the same animals.")


def warn_of_resuming(setup: Setup) -> None:
    if setup.run.stochastic and (_largest_tile(setup) > _SAFE_TILE or setup.pulse_width < np.inf):
        _warn("This unfinished work", "What it has done is kept, and the rest is drawn anew.")


def _largest_tile(setup: Setup) -> float:
    """Roughly: the more of what is put in a tile, and of what it can hold."""
    model = setup.model
    if not all(map(model.capacities, model.species)):
        return np.inf
    put_in = [
        np.nanmax(setup.base.animals(v)) for v in setup.initial.values() if not isinstance(v, str)
    ]
    put_in += [np.max(number) for each, _ in setup.releases for number in each.animals.values()]
    capacities = [name for species in model.species for name in model.capacities(species)]
    largest = sum(put_in)
    for _, _, conditions in setup.conditions().spells(setup.end):
        held = sum(map(conditions.capacity, capacities))
        largest = max(largest, np.nanmax(held))
    return float(largest)


def _warn(subject: str, consequence: str) -> None:
    warn(
        "older-draws",
        f"{subject} is from gridsim 1.0, whose random draws differed in tiles of over 380 animals "
        f"and in brief pulses, and could give too wide a spread there. {consequence}",
    )
