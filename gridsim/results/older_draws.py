"""Telling when a stochastic run from gridsim 1.0 will not go the same way now.

A seed gives the same animals, except where 1.0 took leaps or stepped over a pulse.
"""

from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import warn
from gridsim.results.reading import model_of
from gridsim.results.variables import total_of
from gridsim.scenario import Setup
from gridsim.scenario.conditions import ChangingConditions

if TYPE_CHECKING:
    import xarray as xr

# It never leapt in a tile of under 380 animals. Half of that allows for peaks that are not seen.
_SAFE_TILE = 190


def warn_of_rerun(result: "xr.Dataset") -> None:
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
    put_in += [np.max(number) for each in setup.releases for number in each.animals.values()]
    capacities = [name for species in model.species for name in model.capacities(species)]
    largest, conditions = sum(put_in), ChangingConditions(setup.base, setup.changes, setup.timeline)
    for stop in sorted(setup.timeline.switches):
        held = sum(map(conditions.at(stop).capacity, capacities))
        largest = max(largest, np.nanmax(held))
    return float(largest)


def _warn(subject: str, consequence: str) -> None:
    warn(
        f"{subject} is from gridsim 1.0, whose random draws differed in tiles of over 380 animals "
        f"and in brief pulses, and could give too wide a spread there. {consequence}"
    )
