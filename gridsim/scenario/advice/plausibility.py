"""Settings that are valid, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from gridsim.landscape.land_cover import HabitatRange
from gridsim.scenario.conditions import Change
from gridsim.scenario.pulses import NARROWEST_FOLLOWED
from gridsim.scenario.setup import Setup


def warnings_about(setup: Setup) -> Iterator[str]:
    model, source = setup.model, setup.grid.source
    if not setup.open_tiles:
        yield "No tile is ever open, so nothing can live here. Check the maps and capacities."
    if not any(map(model.capacities, model.species)):
        habitat = np.asarray(setup.base.values["habitat"])
        if ((habitat > 0) & (habitat != 1)).any():
            yield f"{model.name} has no capacity for habitat to act on. Give the map as cover."
    resampled = (
        source and setup.grid.tile_size and abs(source.cell_metres / setup.grid.step - 1) > 0.01
    )
    if resampled and model.reference_area_km2 is None:
        yield (
            f"The parameters of {model.name} hold for one tile, whatever its size, so its numbers "
            "depend on landscape.resolution. Scale them, or give a copy a reference_area_km2."
        )
    for name, value in setup.initial.items():
        if isinstance(value, np.ndarray):
            stranded = (value > 0) & ~setup.base.open_to[model.species_of[name]]
            if stranded.any():
                first = setup.grid.describe_tile(*np.argwhere(stranded)[0])
                yield (
                    f"initial.{name}: {value[stranded].sum():g} animals are in closed tiles and "
                    f"are left out, the first at {first}."
                )
    if not setup.run.leaping and not setup.run.stochastic:
        yield "run.leaping does nothing here, as the equations have no events. Set run.stochastic."
    yield from _about_pulses(setup)
    for at, change in enumerate(setup.changes):
        yield from (f"change.{at}: {warning}" for warning in _about_change(setup, change))


def _about_pulses(setup: Setup) -> Iterator[str]:
    width, step = setup.pulse_width, setup.run.step
    if width <= NARROWEST_FOLLOWED:
        yield (
            f"A rate of {setup.model.name} has a pulse in t that lasts under five minutes, so the "
            "run may miss it. Widen it, or give it as a [[change]], [[release]] or [[removal]]."
        )
    elif step and step > width / 2:
        yield (
            f"A rate of {setup.model.name} has a pulse in t that lasts about {width:.2g} years, so "
            f"steps of {step:g} may miss it. Shorten run.step, or drop it and run.method."
        )


def _about_change(setup: Setup, change: Change) -> Iterator[str]:
    zone = True if change.zone is None else change.zone
    if setup.open_tiles and not (setup.ever_open & zone).any():
        yield "no tile in its zone is ever open, so it does nothing. Check the zone."
    habitat = np.asarray(change.values.get("habitat", 0.0))
    seen = HabitatRange(name="the map" if habitat.ndim else "")
    seen.note(habitat)
    if warning := seen.warning():
        yield f"set.habitat: {warning}"
    for name, other in (("habitat", "cover"), ("cover", "habitat")):
        if name in change.values and other not in change.values:
            bare = (change.values[name] > 0) & (setup.base.values[other] == 0) & zone
            count = np.count_nonzero(bare)
            if count:
                yield (
                    f"{count} of its tiles stay closed, as their {other} is 0. To plant them, set "
                    "both cover and habitat."
                )
