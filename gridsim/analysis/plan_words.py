"""What a scenario does, and what its keys mean, in words."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gridsim.model import Model
from gridsim.model.naming import meaning_of, plain_name, units_of
from gridsim.results import model_of, scenario_keys
from gridsim.results.reading import steering_of, zones_in
from gridsim.results.variables import COVER, HABITAT
from gridsim.scenario.keys import key_path
from gridsim.scenario.prices import prices_in
from gridsim.scenario.scenario import Scenario
from gridsim.schema import Keys
from gridsim.wording import (
    capitalised,
    listed,
    money,
    number,
    percent,
    steering_in_words,
    year,
)

_MONTHS = (  # noqa: SIM905
    "January February March April May June July August September October November December"
).split()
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


class PlanWords:
    def __init__(self, result: xr.Dataset) -> None:
        self._result, self._keys, self._model = result, scenario_keys(result), model_of(result)
        self._asked = json.loads(result.attrs.get("asked", "{}"))

    def actions(self) -> list[str]:
        """Management, and whatever else is changed as the run goes on."""
        keys = self._keys
        lines = steering_in_words(steering_of(self._result))
        lines += [*self._efforts(), *map(self._change, range(len(keys["change"])))]
        lines += map(self._removal, range(len(keys["removal"])))
        lines += map(self._barrier, keys["barrier"])
        if len(keys["release"]) <= _MOST_RELEASES:
            lines += map(self._release, range(len(keys["release"])))
        else:
            lines.append(f"Animals arrive, or are released, in {len(keys['release'])} places.")
        if len(lines) > _MOST_SENTENCES:
            rest = f"There are {len(lines) - _MOST_SENTENCES:,} more, in the scenario below."
            lines = [*lines[:_MOST_SENTENCES], rest]
        return lines

    def assumptions(self) -> list[str]:
        keys, model, runs = self._keys, self._model, self._result.sizes.get("replicate", 1)
        run, size = keys["run"], self._result.attrs.get("tile_size")
        tiles = f"{self._result.attrs['open_tiles']:,} tiles" + (
            f" of {number(size / 1000)} km" if size else ""
        )
        first, last = year(run["start"]), year(run["start"] + run["duration"])
        how = "following whole animals by chance" if run["stochastic"] else "with the equations"
        lines = [
            f"The {model.name} model is run {'once' if runs == 1 else f'{runs:,} times'}, {how}, "
            f"on {tiles}, from year {first} to {last}.",
            f"A species counts as gone below {number(keys['extinction']['threshold'])}.",
        ]
        for name, value in keys["parameters"].items():
            if value != model.defaults[name] and name not in self._effort_names():
                lines.append(capitalised(f"{self._setting(name, value)}."))
        if drawn := list(self._asked.get("uncertain", {})):
            drawn = [meaning_of(model, name) for name in drawn if name != "from"] or ["a table's"]
            lines.append(f"Some values are uncertain, and drawn for each run: {listed(drawn)}.")
        return [*lines, *self._prices()]

    def _effort_names(self) -> set[str]:
        return effort_parameters(self._result, self._keys)

    def _efforts(self) -> Iterator[str]:
        for name, value in self._keys["parameters"].items():
            if name in self._effort_names() and value != 0:
                yield f"Throughout, {self._setting(name, value)}."

    def _prices(self) -> Iterator[str]:
        prices = prices_in(self._keys.get("costs", {}), self._model)
        if prices is None:
            return
        for name, price in prices.efforts.items():
            yield (
                f"Keeping the {meaning_of(self._model, name)} at 1 costs "
                f"{money(price, prices.currency)} a year for each km² of wood."
            )
        each_animal = {plain_name(self._model, n): price for n, price in prices.flows.items()}
        each_animal |= {f"removing {n}": price for n, price in prices.removed.items()}
        each_animal |= {f"releasing {n}": price for n, price in prices.released.items()}
        for what, price in each_animal.items():
            yield capitalised(f"{what} costs {money(price, prices.currency)} an animal.")

    def _change(self, at: int) -> str:
        change = self._keys["change"][at]
        when = "Throughout" if change["start"] is None else f"From year {year(change['start'])}"
        if change["end"] is not None:
            when = f"{when.replace('Throughout', 'From the start')} to {year(change['end'])}"
        if change["season"]:
            opens, closes = change["season"]
            months = _MONTHS[int(opens * 12 + 1e-6) % 12], _MONTHS[int(closes * 12 - 1e-6)]
            when += ", each {} to {}".format(*months)
        if change.get("chance") is not None:
            when += f", in {percent(change['chance'])} of years"
        zone = self._map(change["zone"])
        settings = listed(
            [self._setting(name, value, zone) for name, value in change["set"].items()]
        )
        if any(isinstance(each, dict) for each in change["set"].values()):
            return _named(change, f"{when}, {settings}.")
        return _named(change, f"{when}, {settings} {self._place('change', at)}.")

    def _removal(self, at: int) -> str:
        removal, model = self._keys["removal"][at], self._model
        taken = [f"{percent(n)} of {plain_name(model, k)}" for k, n in removal["fraction"].items()]
        taken += [f"{number(n)} {plain_name(model, k)}" for k, n in removal["animals"].items()]
        fate = "moved to another place" if removal["to"] else "removed"
        place = self._place("removal", at)
        return _named(removal, f"{self._when(removal)}, {listed(taken)} {place} are {fate}.")

    def _release(self, at: int) -> str:
        release = self._keys["release"][at]
        animals = release["animals"].items()
        who = listed([f"{number(n)} {plain_name(self._model, name)}" for name, n in animals])
        place = self._place("release", at) if release.get("zone") else "at one place"
        return _named(release, f"{self._when(release)}, {who} arrive {place}.")

    def _barrier(self, barrier: Keys) -> str:
        stopped = percent(1 - barrier["permeability"])
        return _named(
            barrier, f"A barrier turns back {stopped} of the animals that would cross it."
        )

    def _when(self, entry: Keys) -> str:
        first = year(self._keys["run"]["start"] if entry["time"] is None else entry["time"])
        if not entry.get("every"):
            return f"In year {first}"
        every = "year" if entry["every"] == 1 else f"{number(entry['every'])} years"
        until = "" if entry.get("until") is None else f" to {year(entry['until'])}"
        return f"Every {every} from year {first}{until}"

    def _setting(self, name: str, value: float | Keys, zone: np.ndarray | None = None) -> str:
        meaning, units = meaning_of(self._model, name), units_of(self._model, name)
        if not isinstance(value, dict):
            return f"the {meaning} is {number(value)} {units}".strip()
        values, wood = self._map(value), self._wood()
        if values is None or wood is None:
            return f"the {meaning} follows a map"
        used = (values > 0) & (wood > 0) & (True if zone is None else zone > 0)
        if not used.any():
            return f"the {meaning} is 0"
        low, high = number(values[used].min(), 2), number(values[used].max(), 2)
        size = high if low == high else f"{low} to {high}"
        return f"the {meaning} is {size} {units}".strip() + f", over {self._extent(used)}"

    def _place(self, table: str, at: int) -> str:
        inside = self._map(self._keys[table][at]["zone"])
        asked = self._asked.get(table, [{}] * (at + 1))[at].get("zone")
        if self._keys[table][at]["zone"] is None:
            return "everywhere"
        name = _zone_in_words(asked, zones_in(self._result))
        if inside is None or self._wood() is None:
            return f"in {name or 'part of the map'}"
        extent = self._extent(inside > 0)
        return f"in {name}, which is {extent}" if name else f"over {extent}"

    def _extent(self, inside: np.ndarray) -> str:
        wood, size = self._wood(), self._result.attrs.get("tile_size")
        assert wood is not None
        share = f"{percent(wood[inside].sum() / wood.sum())} of the map's wood"
        if not size:
            return share
        return f"{number(wood[inside].sum() * size**2 / 1e6, 3)} km² ({share})"

    def _wood(self) -> np.ndarray | None:
        cover, habitat = (self._map({"stored": each.name}) for each in (COVER, HABITAT))
        if cover is None or habitat is None or not (cover * habitat > 0).any():
            return None
        return np.where(cover * habitat > 0, cover, 0)

    def _map(self, reference: Keys | None) -> np.ndarray | None:
        values = self._result.get(reference["stored"]) if reference else None
        return values.values if values is not None and values.ndim == 2 else None


def effort_parameters(result: xr.Dataset, keys: Keys) -> set[str]:
    """Those that have a price, or set the pace of a removal."""
    model = model_of(result)
    rates = [(each.per_capita or "").strip() for each in model.flows.values() if each.removal]
    return {*rates, *keys.get("costs", {})} & model.parameters.keys()


def _named(entry: Keys, sentence: str) -> str:
    return (
        f"{capitalised(entry['name'])}: {sentence[0].lower()}{sentence[1:]}"
        if entry["name"]
        else sentence
    )


def _zone_in_words(zone: object, names: list[str]) -> str:
    if isinstance(zone, str):
        return zone if zone in names else ""
    if not isinstance(zone, dict) or not (shape := _zone_in_words(zone.get("shape"), names)):
        return ""
    belt = f"{number(zone.get('buffer', 0) / 1000)} km"
    if zone.get("outside"):
        return ""
    if "minus" in zone:
        return f"a belt of {belt} round {shape}" if zone["minus"] == shape else ""
    return f"{shape} and {belt} round it" if zone.get("buffer") else shape


def meaning_of_key(key: str, model: Model, keys: Keys) -> str:
    """For change.0.set.cull_G, the name of that change and what cull_G means."""
    match key_path(key, Scenario.model_fields, model):
        case ["parameters", name]:
            return _parameter(model, name)
        case ["parameters", name, "classes", code]:
            return f"{meaning_of(model, name)}, in class {code}"
        case ["initial", name]:
            return f"{plain_name(model, name)} at the start"
        case ["costs", name]:
            return f"price of {meaning_of(model, name).replace('_', ' ')}"
        case ["change", at, "set", name]:
            own = _own_name(keys, "change", at)
            return f"{own}: {_parameter(model, name)}" if own else _parameter(model, name)
        case [("release" | "removal") as table, at, "animals" | "fraction" as unit, name]:
            what = f"{'share of ' * (unit == 'fraction')}{plain_name(model, name)}"
            what += " released" if table == "release" else " removed"
            return ": ".join(filter(None, [_own_name(keys, table, at), what]))
        case [("change" | "release" | "removal" | "barrier") as table, at, *rest] if at.isdecimal():
            own = _own_name(keys, table, at) or f"{table} {int(at) + 1}"
            return f"{own}: {_plain(model, rest)}"
        case path:
            return _plain(model, list(path))


def _parameter(model: Model, name: str) -> str:
    units = units_of(model, name).replace("a year", "per year")
    return f"{meaning_of(model, name)} ({units})" if units else meaning_of(model, name)


def _own_name(keys: Keys, table: str, at: str) -> str:
    entries = keys.get(table, [])
    return entries[int(at)].get("name", "") if at.isdecimal() and int(at) < len(entries) else ""


def _plain(model: Model, parts: list[str]) -> str:
    return " ".join(_WORDS.get(each) or plain_name(model, each) for each in parts)
