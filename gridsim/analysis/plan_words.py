"""What a scenario does, and what its keys mean, in words."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from gridsim.model import Model
from gridsim.model.naming import called, meaning_of, noun, parameter_label, plain_name, units_of
from gridsim.results import scenario_in
from gridsim.results.reading import steering_of, zones_in
from gridsim.results.variables import COVER, HABITAT
from gridsim.scenario.actions.action import Action, StoredMap
from gridsim.scenario.keys import key_path
from gridsim.scenario.scenario import ACTIONS, Scenario
from gridsim.schema import table_in
from gridsim.wording import (
    capitalised,
    date,
    listed,
    money,
    number,
    percent,
    steering_in_words,
    the,
)

_MOST_RELEASES, _MOST_SENTENCES = 4, 12

_WORDS = {
    "start": "first year",
    "end": "last year",
    "time": "year",
    "every": "years between repeats",
    "resolution": "tile size (m)",
    "diffusivity": "diffusivity (km² a year)",
    "rate": "rate (moves a year)",
    "buffer": "buffer (m)",
    "duration": "length (years)",
}
# For the page's controls, by key or by its table too. Other keys speak for themselves.
_LABELS = _WORDS | {
    "run.duration": "years to run",
    "run.stochastic": "whole animals, with luck",
    "run.seed": "seed of the luck",
    "save_every": "years between maps",
    "landscape.shape": "rows and columns of tiles",
    "dispersal.fraction": "share of animals that move to a next tile",
    "dispersal.rate": "moves that an animal makes a year",
    "removal.fraction": "share taken",
    "link.rate": "crossings an animal makes a year",
    "interval": "years between moves",
    "crs": "coordinate system",
    "crop": "study area",
    "set": "what changes",
    "animals": "number",
    "until": "last year",
    "zone": "outline",
    "dispersal.diffusivity": "how fast animals wander (diffusivity, km² a year)",
    "kernel": "how far a move goes",
    "leaving": "what makes them leave a tile",
    "attraction": "what draws them to a tile",
    "flow": "event counted, in place of animals",
    "over": "years over which it comes in",
    "at_least": "finds needed in one visit",
    "at_first": "at work from the start, before any find",
    "from.crs": "coordinate system of the records",
    "from.years": "years to use",
    "from.species": "the file's names for the species",
    "fill": "fill the woods between records (true, false or metres)",
    "where": "rows to use",
    "detection": "chance of finding each animal",
    "share": "share of tiles visited",
    "permeability": "share that get through",
    "radius": "distance round each find (m)",
    "delay": "years before work starts",
    "lasts": "years that work lasts",
    "budget": "most to spend in a year",
    "about": "description",
}


def key_words(key: str, table: str = "") -> str:
    return _LABELS.get(f"{table}.{key}") or _LABELS.get(key) or key.replace("_", " ")


class PlanWords:
    def __init__(self, result: xr.Dataset) -> None:
        self._result, self._scenario = result, scenario_in(result)
        self.model, self.start = self._scenario.model, self._scenario.run.start
        self.has_metres = "tile_size" in result.attrs
        self._asked = json.loads(result.attrs.get("asked", "{}"))
        self._zones_asked = {
            id(action): asked.get("zone")
            for table, actions in self._scenario.actions.items()
            for action, asked in zip(actions, self._asked.get(table, []), strict=False)
        }

    def actions(self) -> list[str]:
        """Management, and whatever else is changed as the run goes on."""
        lines = [*steering_in_words(steering_of(self._result)), *self._efforts()]
        tables = self._scenario.actions
        for table in sorted(
            tables,
            key=lambda each: {"survey": -1, "barrier": 1, "link": 1, "release": 2}.get(each, 0),
        ):
            if table == "release" and len(tables[table]) > _MOST_RELEASES:
                lines.append(f"Animals arrive, or are released, in {len(tables[table])} places.")
            else:
                lines += [_named(each, each.in_words(self)) for each in tables[table]]
        if len(lines) > _MOST_SENTENCES:
            rest = f"There are {len(lines) - _MOST_SENTENCES:,} more, in the scenario."
            lines = [*lines[:_MOST_SENTENCES], rest]
        return lines

    def rules(self) -> list[str]:
        """The surveys, and what follows their finds."""
        tables = self._scenario.actions
        responses = [each for table in tables.values() for each in table if vars(each).get("when")]
        return [*self.surveys(), *(_named(each, each.in_words(self)) for each in responses)]

    def surveys(self) -> list[str]:
        return [_named(each, each.in_words(self)) for each in self._scenario.actions["survey"]]

    def assumptions(self) -> list[str]:
        stored, model, runs = self._scenario, self.model, self._result.sizes.get("replicate", 1)
        threshold = stored.extinction.threshold
        run, size = stored.run, self._result.attrs.get("tile_size")
        tiles = f"{self._result.attrs['open_tiles']:,} tiles" + (
            f" of {number(size / 1000)} km" if size else ""
        )
        first, last = date(run.start), date(run.start + run.duration)
        how = "following whole animals by chance" if run.stochastic else "with the equations"
        often = "once" if runs == 1 else f"{runs:,} times"
        lines = [
            f"{capitalised(called(model))} is run {often}, {how}, "
            f"on {tiles}, from {first} to {last}.",
            f"A species counts as gone once its number is below {number(threshold)}.",
        ]
        if stored.starts_from_a_forecast:
            lines.append(
                f"Each run starts from one replicate of a forecast, which records corrected up to "
                f"{first}. So the ranges carry its doubt about where the animals are."
            )
        for name, value in stored.parameters.items():
            is_drawn = name in stored.drawn and runs > 1
            if name in stored.following:
                lines.append(f"The {self.meaning(name)} follows a map that changes with time.")
            elif value != model.defaults[name] and name not in stored.efforts and not is_drawn:
                lines.append(capitalised(f"{self.setting(name, value)}."))
        if stored.following.keys() & {COVER.name, HABITAT.name}:
            lines.append("The woodland follows a map that changes with time.")
        if drawn := list(self._asked.get("uncertain", {})):
            drawn = [self.meaning(name) for name in drawn if name != "from"] or ["a table's"]
            lines.append(f"Some values are uncertain, and drawn for each run: {listed(drawn)}.")
        for name, noise in stored.noise.items():
            lines.append(f"The {self.meaning(name)} {noise.in_words(self.has_metres)}.")
        return [*lines, *self._prices()]

    def _efforts(self) -> Iterator[str]:
        for name, value in self._scenario.parameters.items():
            if name in self._scenario.efforts - {*self._scenario.following} and value != 0:
                yield f"Throughout, {self.setting(name, value)}."

    def _prices(self) -> Iterator[str]:
        prices = self._scenario.prices
        if prices is None:
            return
        for name, price in prices.efforts.items():
            yield (
                f"Keeping the {meaning_of(self.model, name)} at 1 costs "
                f"{money(price, prices.currency)} a year for each km² of wood."
            )
        for survey in self._scenario.surveys:
            if prices.surveys.get(survey.name):
                each = "site" if survey.sites else "km² of wood"
                price = prices.surveys[survey.name]
                yield (
                    f"The survey '{survey.name}' costs {self.money(price)} for each visit to a "
                    f"{each}."
                )
        each_animal = {noun(self.model, n): price for n, price in prices.flows.items()}
        each_animal |= {
            f"removing {noun(self.model, n)}": price for n, price in prices.removed.items()
        }
        each_animal |= {
            f"releasing {noun(self.model, n)}": price for n, price in prices.released.items()
        }
        for what, price in each_animal.items():
            yield capitalised(f"{what} costs {money(price, prices.currency)} an animal.")

    def money(self, amount: float) -> str:
        return money(amount, self._scenario.prices.currency if self._scenario.prices else "")

    def meaning(self, name: str) -> str:
        parameter = self.model.parameters.get(name)
        if parameter and parameter.capacity and name not in self.model.names:
            return f"room for {noun(self.model, parameter.capacity)}"
        return meaning_of(self.model, name) if parameter or "." not in name else self._of_key(name)

    def _of_key(self, key: str) -> str:
        return meaning_of_key(key, self.model, self._scenario.actions)

    def setting(self, name: str, value: object, zone: object = None) -> str:
        meaning, units = self.meaning(name), units_of(self.model, name)
        parameter, area = self.model.parameters.get(name), self.model.reference_area_km2
        if parameter and parameter.capacity:
            animals = noun(self.model, parameter.capacity)
            if not isinstance(value, int | float):
                return f"the {meaning} follows a map"
            if area:
                return f"woods hold up to {number(value / area, 3)} {animals} a km²"
            return f"a tile holds up to {number(value, 3)} {animals}"
        if isinstance(value, int | float):
            return f"the {meaning} is {number(value, 3)} {units}".strip()
        values, wood, inside = self._map(value), self._wood(), self._map(zone)
        if values is None or wood is None:
            return f"the {meaning} follows a map"
        used = (values > 0) & (wood > 0) & (True if inside is None else inside > 0)
        if not used.any():
            return f"the {meaning} is 0"
        low, high = number(values[used].min(), 2), number(values[used].max(), 2)
        size = high if low == high else f"{low} to {high}"
        return f"the {meaning} is {size} {units}".strip() + f", over {self._extent(used)}"

    def place(self, action: Action) -> str:
        if (zone := vars(action)["zone"]) is None:
            return "everywhere"
        inside = self._map(zone)
        name = _zone_in_words(self._zones_asked.get(id(action)), zones_in(self._result))
        # Work round each find, and a survey with sites, cover only a part of their zone.
        radius = getattr(vars(action).get("when"), "radius", None)
        only_limits = name and (radius is not None or vars(action).get("sites"))
        if inside is None or self._wood() is None or only_limits:
            return f"in {name or 'part of the map'}"
        extent = self._extent(inside > 0)
        if not name:
            return f"over {extent}"
        return f"in {name}, {'an area of' if self.has_metres else 'which is'} {extent}"

    def _extent(self, inside: np.ndarray) -> str:
        wood, size = self._wood(), self._result.attrs.get("tile_size")
        assert wood is not None
        share = f"{percent(wood[inside].sum() / wood.sum())} of the map's wood"
        if not size:
            return share
        land = inside & ~np.isnan(self._result[COVER.name].values)
        area, wooded = (number(each.sum() * size**2 / 1e6, 3) for each in (land, wood[inside]))
        return (
            f"{area} km²"
            + ("" if area == wooded else f", with {wooded} km² of wood")
            + f" ({share})"
        )

    def _wood(self) -> np.ndarray | None:
        cover, habitat = (self._map(StoredMap(each.name)) for each in (COVER, HABITAT))
        if cover is None or habitat is None or not (cover * habitat > 0).any():
            return None
        return np.where(cover * habitat > 0, cover, 0)

    def _map(self, reference: object) -> np.ndarray | None:
        values = self._result.get(reference.name) if isinstance(reference, StoredMap) else None
        return values.values if values is not None and values.ndim == 2 else None


def _named(action: Action, sentence: str) -> str:
    name = vars(action).get("name")
    return f"{capitalised(name)}: {sentence[0].lower()}{sentence[1:]}" if name else sentence


def _zone_in_words(zone: object, names: list[str]) -> str:
    if isinstance(zone, str):
        return the(zone) if zone in names else ""
    if not isinstance(zone, dict) or not (shape := _zone_in_words(zone.get("shape"), names)):
        return ""
    belt = f"{number(zone.get('buffer', 0) / 1000)} km"
    if zone.get("outside"):
        return ""
    if "minus" in zone:
        return f"a belt of {belt} round {shape}" if zone["minus"] == zone["shape"] else ""
    return f"{shape} and {belt} round it" if zone.get("buffer") else shape


def meaning_of_key(key: str, model: Model, actions: Mapping[str, Sequence[Action]]) -> str:
    """For change.0.set.cull_G, the name of that change and what cull_G means."""
    match key_path(key, Scenario.model_fields, model):
        case ["parameters", name]:
            return parameter_label(model, name)
        case ["parameters", name, "classes", code]:
            return f"{meaning_of(model, name)}, in class {code}"
        case ["initial", name]:
            return f"{noun(model, name)} at the start"
        case ["costs", name]:
            return f"price of {meaning_of(model, name).replace('_', ' ')}"
        case [table, at, *rest] if table in ACTIONS and table in actions and at.isdecimal():
            entries, kind = actions[table], table_in(Scenario.model_fields[table].annotation)
            own = vars(entries[int(at)]).get("name") if int(at) < len(entries) else ""
            if rest and (meaning := kind.meaning(model, rest)):
                return f"{own}: {meaning}" if own else meaning
            return f"{own or f'{table} {int(at) + 1}'}: {_plain(model, rest)}"
        case path:
            return _plain(model, list(path))


def _plain(model: Model, parts: list[str]) -> str:
    return " ".join(_WORDS.get(each) or plain_name(model, each) for each in parts)
