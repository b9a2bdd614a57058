"""Settings that are valid, but probably not what was meant."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridsim.errors import Notice, notice
from gridsim.landscape.land_cover import HabitatRange
from gridsim.model import Model
from gridsim.model.evaluation import needs
from gridsim.scenario.actions.change import Change
from gridsim.scenario.pulses import NARROWEST_FOLLOWED
from gridsim.scenario.setup import Setup


def warnings_about(setup: Setup) -> Iterator[Notice]:
    model, source = setup.model, setup.grid.source
    if not setup.open_tiles:
        yield notice(
            "no-open-tile",
            "No tile is ever open, so nothing can live here. Check the maps and capacities.",
        )
    if not any(map(model.capacities, model.species)):
        habitat = np.asarray(setup.base.values["habitat"])
        if ((habitat > 0) & (habitat != 1)).any():
            yield notice(
                "habitat-unused",
                f"{model.name} has no capacity for habitat to act on. Give the map as cover.",
            )
    resampled = (
        source and setup.grid.tile_size and abs(source.cell_metres / setup.grid.step - 1) > 0.01
    )
    if resampled and model.reference_area_km2 is None:
        yield notice(
            "no-reference-area",
            f"The parameters of {model.name} hold for one tile, whatever its size, so its numbers "
            "depend on landscape.resolution. Scale them, or give a copy a reference_area_km2.",
        )
    for name, value in setup.initial.items():
        if isinstance(value, np.ndarray):
            stranded = (value > 0) & ~setup.base.open_to[model.species_of[name]]
            if stranded.any():
                first = setup.grid.describe_tile(*np.argwhere(stranded)[0])
                yield notice(
                    "stranded-at-start",
                    f"{value[stranded].sum():g} animals are in closed tiles and "
                    f"are left out, the first at {first}.",
                    f"initial.{name}",
                )
    if not setup.run.leaping and not setup.run.stochastic:
        yield notice(
            "leaping-unused",
            "run.leaping does nothing here, as the equations have no events. Set run.stochastic.",
        )
    yield from _about_classes(model)
    yield from _about_pulses(setup)
    for at, (change, _) in enumerate(setup.changes):
        yield from _about_change(setup, f"change.{at}", change)
    yield from unpriced_management(setup)


def unpriced_management(setup: Setup) -> Iterator[Notice]:
    """Warnings of what `cost` leaves out."""
    prices, model = setup.prices, setup.model
    if prices is None:
        return
    wanted, idle = [], setup.idle_parameters
    for flow in setup.removal_flows:
        rates = [each.rate for each in model.all_transfers if each.flow == flow]
        inputs = set[str]().union(*map(model.inputs_of, rates))
        is_idle = all(needs(model, rate, idle) for rate in rates)
        if flow not in prices.flows and inputs.isdisjoint(prices.efforts) and not is_idle:
            wanted.append(flow)
    wanted += [f"{name}_removed" for name in setup.taken_at_once if name not in prices.removed]
    if wanted:
        yield notice(
            "unpriced-removal",
            f"there is no price for {' or '.join(wanted)}, so the cost leaves that out. "
            "Add a price for each animal, or 0.",
            "costs",
            wanted=" ".join(wanted),
        )
    for name in prices.removed:
        if name not in setup.taken_at_once and (flows := setup.tallied_removals_of(name)):
            yield notice(
                "unused-price",
                f"it prices only one-off removals, and there are none. To "
                f"price each animal that is culled, use costs.{flows[0]}.",
                f"costs.{name}_removed",
            )
    yield from dict.fromkeys(n for each in setup.all_actions for n in each.unpriced(prices))


def _about_classes(model: Model) -> Iterator[Notice]:
    """A flow that leaves a class of its newcomers open is made in full for each."""
    made = Counter((each.flow, each.source, each.rate) for each in model.all_transfers if each.to)
    for flow, times in {flow: n for (flow, _, _), n in made.items() if n > 1}.items():
        to = str(model.all_flows[flow].to)
        yield notice(
            "made-for-each-class",
            f"{to} has several classes, and each gets all that the formula gives, which makes "
            f"{times} times as many in all. Name one, such as {model.members(to)[0]}, or multiply "
            "by a parameter that is by class, such as the share of each sex.",
            f"model.{'flows' if flow in model.flows else 'yearly'}.{flow}",
        )


def _about_pulses(setup: Setup) -> Iterator[Notice]:
    width, step = setup.pulse_width, setup.run.step
    if width <= NARROWEST_FOLLOWED:
        yield notice(
            "brief-pulse",
            f"A rate of {setup.model.name} has a pulse in t that lasts under five minutes, so the "
            "run may miss it. Widen it, or give it as a [[change]], [[release]] or [[removal]].",
        )
    elif step and step > width / 2:
        yield notice(
            "brief-pulse",
            f"A rate of {setup.model.name} has a pulse in t that lasts about {width:.2g} years, so "
            f"steps of {step:g} may miss it. Shorten run.step, or drop it and run.method.",
        )


def _about_change(setup: Setup, key: str, change: Change) -> Iterator[Notice]:
    zone, values = change.inside(), change.values()
    if setup.open_tiles and not (setup.ever_open & zone).any():
        text = "no tile in its zone is ever open, so it does nothing. Check the zone."
        yield notice("closed-zone", text, key)
    habitat = np.asarray(values.get("habitat", 0.0))
    seen = HabitatRange(name="the map" if habitat.ndim else "")
    seen.note(habitat)
    if warning := seen.warning():
        yield notice("unlikely-habitat", f"set.habitat: {warning}", key)
    for name, other in (("habitat", "cover"), ("cover", "habitat")):
        if name in values and other not in values:
            bare = (values[name] > 0) & (setup.base.values[other] == 0) & zone
            count = np.count_nonzero(bare)
            if count:
                yield notice(
                    "not-planted",
                    f"{count} of its tiles stay closed, as their {other} is 0. To plant them, set "
                    "both cover and habitat.",
                    key,
                )
