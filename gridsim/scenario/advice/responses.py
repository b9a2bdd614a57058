"""Surveys that can find nothing, rules that can never fire, and budgets that cannot be kept."""

from collections.abc import Iterator

import numpy as np

from gridsim.errors import InputError, Notice, notice
from gridsim.model.evaluation import needs
from gridsim.scenario.actions.change import Change
from gridsim.scenario.actions.response import Responsive, Triggered
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.costs import Prices, wood_km2
from gridsim.scenario.setup import Setup
from gridsim.wording import distance, number, year


def require_prices(setup: Setup) -> None:
    prices = setup.prices or Prices("", {}, {}, {}, {}, {})
    priced = {*prices.efforts, *(f"{name}_removed" for name in prices.removed)}
    priced |= {f"{name}_released" for name in prices.released}
    for key, (action, _) in setup.budgeted.items():
        if priced.isdisjoint(wanted := action.paid_by(setup.model)):
            raise InputError(
                f"{key}.budget: nothing that it does has a price, so it cannot be kept to a "
                "budget. Under [costs], give one for "
                f"{' or '.join(wanted) or 'a parameter that it sets'}."
            )


def warnings_about_responses(setup: Setup) -> Iterator[Notice]:
    reach, blind = [], []
    for at, (survey, when) in enumerate(setup.surveys):
        reach.append(chances_of_finding(setup, survey))
        blind.append(_why_blind(setup, survey, reach[-1]) if when.times.size else "")
        if blind[-1]:
            yield notice("finds-nothing", f"it can find nothing, as {blind[-1]}", f"survey.{at}")
        else:
            yield from _about_survey(setup, f"survey.{at}", survey, when.times)
    for key, (action, trigger) in setup.responses.items():
        yield from _about_rule(
            setup, key, action, trigger, reach[trigger.survey], blind[trigger.survey]
        )
    for key, (action, _) in setup.budgeted.items():
        yield from _about_budget(setup, key, action)


def _wood(setup: Setup) -> np.ndarray:
    """A tile that is planted later counts as full."""
    wood = wood_km2(setup.base, setup.grid)
    full = setup.grid.tile_area_km2 or setup.model.reference_area_km2 or 1.0
    return np.where(wood > 0, wood, full) * setup.ever_open


def chances_of_finding(setup: Setup, survey: Survey) -> np.ndarray:
    """That a visit finds each animal, in each tile that it may go to."""
    wood = _wood(setup) * survey.inside(setup.grid.shape)
    seen = survey.seen_from_sites(wood, setup.grid) if survey.sites else wood
    shares = seen / np.where(wood > 0, wood, 1)
    return shares * np.nan_to_num(np.asarray(survey.detection)) * (survey.share != 0)


def _why_blind(setup: Setup, survey: Survey, chances: np.ndarray) -> str:
    inside = survey.inside(setup.grid.shape) & setup.ever_open
    if survey.share == 0:
        return "its share is 0. Raise it."
    if not inside.any():
        return "no tile of its zone is ever open. Check the zone."
    if not np.any(inside & (np.asarray(survey.detection) > 0)):
        return "its detection is 0 wherever it looks. Raise it."
    if survey.sites and not survey.site_tiles(setup.grid).size:
        return "none of its sites is in its zone. Check them, or remove the zone."
    if not chances.any():
        return "none of its sites is near any wood. Check their places."
    model, empty = setup.model, _always_empty(setup)
    if survey.flow is None:
        is_absent = set(survey.compartments(model)) <= set(empty)
    else:
        is_absent = all(
            needs(model, t.rate, empty) for t in model.all_transfers if t.flow == survey.flow
        )
    if is_absent:
        return (
            f"this run can never have any {survey.sought(model)}. Check [initial] and the "
            "parameters."
        )
    return ""


def _always_empty(setup: Setup) -> list[str]:
    """The compartments that nothing can fill, and the parameters that stay at 0."""
    model, empty = setup.model, setup.idle_parameters
    for name in model.compartments:
        is_forecast = setup.start and name in setup.initial  # Other replicates may have some.
        if not is_forecast and not setup.is_stocked(name):
            empty.append(name)
    while filled := {
        t.to for t in model.all_transfers if t.to in empty and not needs(model, t.rate, empty)
    }:
        empty = [name for name in empty if name not in filled]
    return empty


def _about_survey(setup: Setup, key: str, survey: Survey, times: np.ndarray) -> Iterator[Notice]:
    grid, inside = setup.grid, survey.inside(setup.grid.shape) & setup.ever_open
    if (gaps := inside & np.isnan(np.asarray(survey.detection))).any():
        first = grid.describe_tile(*np.argwhere(gaps)[0])
        text = (
            f"it has no data in {gaps.sum():,} open tiles, so nothing is found there. The first "
            f"is at {first}."
        )
        yield notice("gaps-in-detection", text, f"{key}.detection")
    if survey.sites:
        wanted = survey.sites.area * len(survey.site_tiles(grid))
        seen = survey.seen_from_sites(_wood(setup), grid).sum()
        if seen < 0.9 * wanted:
            text = (
                f"they would see {number(wanted, 3)} km² of wood, but only {number(seen, 3)} km² "
                "is "
                "near them. All are still paid for. Check their places, and their area."
            )
            yield notice("sites-short-of-wood", text, f"{key}.sites")
    if survey.flow and survey.every and times.size and times[0] > 1.5 * survey.every:
        text = (
            f"its first visit, in year {year(setup.run.start + times[0], 3)}, can find all "
            f"{survey.sought(setup.model)} since the run began, and later ones only those since "
            "the last. To avoid that, let it start when the run does."
        )
        yield notice("backlog-of-finds", text, key)


def _about_rule(
    setup: Setup, key: str, action: Responsive, when: Triggered, chances: np.ndarray, blind: str
) -> Iterator[Notice]:
    rule, grid = when.rule, setup.grid
    if why := _why_never(setup, action, when, chances, blind):
        start = (
            "after its first spell it can never fire again"
            if rule.at_first
            else "it can never fire"
        )
        yield notice("never-fires", f"{start}, as {why}", f"{key}.when")
    if rule.at_first and not setup.start and not when.acts_between(when.starts[0], when.ends[0]):
        text = (
            "it stands for a find at the start of the run, and that has worn off before this may "
            "act. Lengthen lasts, or remove at_first."
        )
        yield notice("at-first-unused", text, f"{key}.when.at_first")
    survey = setup.surveys[when.survey].action
    is_open_ended = survey.every and survey.until is None
    if action.follows_visits and is_open_ended and setup.end in when.at_most().times:
        text = (
            "it can act on the run's last instant, and so counts in the final numbers and in any "
            f"costs. To say whether you mean that, give the survey '{rule.survey}' an until."
        )
        yield notice("repeat-at-end", text, key)
    if rule.radius and rule.radius < grid.step and setup.open_tiles > 1:
        radius, tile = (
            distance(each, grid.tile_size is not None) for each in (rule.radius, grid.step)
        )
        text = (
            f"{radius} is less than the {tile} between tiles, so the whole tile with the find is "
            "worked and paid for, and no other. Give it in metres, or use smaller tiles. For just "
            "that tile, write 0."
        )
        yield notice("radius-within-tile", text, f"{key}.when.radius")


def _why_never(
    setup: Setup, action: Responsive, when: Triggered, chances: np.ndarray, blind: str
) -> str:
    rule, (survey, visits) = when.rule, setup.surveys[when.survey]
    name = f"the survey '{rule.survey}'"
    if not visits.times.size:
        return f"{name} makes no visit within the run. Check its time."
    if blind:
        return f"{name} can find nothing."
    last = setup.end if isinstance(action, Change) else np.nextafter(setup.end, np.inf)
    if not when.acts_between(soonest := when.starts[when.first_visit], last):
        first = year(setup.run.start + soonest, 3)
        if soonest >= last:
            return (
                f"the first response would be in year {first}, and the run is over by then. "
                "Shorten the delay, or survey earlier."
            )
        return (
            f"its own times never fall in the spell that follows a visit of {name}. Check them, "
            "and lasts."
        )
    inside = action.tiles(setup.ever_open)
    if inside.any() and not (when.round_finds(chances[None] > 0) & inside).any():
        return (
            f"no tile in which it acts is within its radius of one that {name} visits. Widen the "
            "radius, which is in metres."
        )
    if rule.at_least > 10 + 2 * (most := _most_animals(setup, survey, chances > 0)):
        return (
            f"it needs {rule.at_least:,} finds, and the woods that are surveyed hold about "
            f"{number(most, 3)} animals. Lower at_least."
        )
    return ""


def _most_animals(setup: Setup, survey: Survey, tiles: np.ndarray) -> float:
    """Roughly. It is infinite unless capacities that never change set a limit."""
    model, base, own = setup.model, setup.base, survey.compartments(setup.model)
    species = {model.species_of[name] for name in own}
    changes = any(base.opening_names & each.keys() for each in setup.changed_values)
    if survey.flow or changes or not all(map(model.capacities, species)):
        return np.inf
    at_first = sum(np.nan_to_num(base.animals(setup.initial.get(name, 0.0))) for name in own)
    held = np.maximum(sum(base.room_for(name) for name in species), at_first)
    return float(held[tiles].sum()) + sum(sum(each.animals.values()) for each, _ in setup.releases)


def _about_budget(setup: Setup, key: str, action: Responsive) -> Iterator[Notice]:
    assert setup.prices
    model = setup.model
    for transfer in model.all_transfers if isinstance(action, Change) else ():
        is_driven = not model.inputs_of(transfer.rate).isdisjoint(action.paid_by(model))
        if is_driven and setup.prices.flows.get(transfer.flow):
            text = (
                f"it holds the cost of effort, but what is paid for each animal, under costs."
                f"{transfer.flow}, comes on top of it. To keep all within it, price effort alone."
            )
            yield notice("outside-the-budget", text, f"{key}.budget")
            return
