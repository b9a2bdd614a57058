"""A scenario's controls, made from its keys' own types and descriptions.

So a new key, or a user's own model, appears with no work here.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Literal, get_args, get_origin

from gridsim.analysis.plan_words import key_words
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import meaning_of, noun, units_of
from gridsim.page.dropping import codes_in
from gridsim.page.folder import Folder
from gridsim.records.source import RecordSource, is_records
from gridsim.results.measures import choose_species
from gridsim.scenario import Scenario
from gridsim.scenario.conditions import LAND
from gridsim.scenario.keys import key_limits
from gridsim.scenario.scenario import ACTIONS
from gridsim.schema import Keys, Table, table_in, types_in
from gridsim.wording import capitalised, percent

Path = Sequence[str]

_FIRST_PARAMETERS, _LONGEST_TEXT = 3, 300
_SPEEDS = "fraction", "rate", "diffusivity"
_FOLDED = {"x", "y", "lon", "lat", "row", "col", "zone", "line", "links", "between", "sites", "to"}
_FOLDED |= {"season", "chance", "over", "flow", "at_least", "at_first", "budget"}
_OF_RECORDS = "crs", "years", "fill", "species", "columns", "where"
_SECTIONS = {
    "dispersal": "How animals move",
    "landscape": "The land",
    "run": "The run",
    "extinction": "What counts as gone",
}


def as_text(value: object) -> str:
    """As it would be typed in a scenario file, but for the quotes round a name."""

    def inline(each: object) -> str:
        if isinstance(each, dict):
            pairs = (
                f"{k if re.fullmatch(r'[A-Za-z0-9_]+', k) else json.dumps(k)} = {inline(v)}"
                for k, v in each.items()
            )
            return f"{{ {', '.join(pairs)} }}"
        if isinstance(each, list):
            return f"[{', '.join(map(inline, each))}]"
        return repr(each) if isinstance(each, float) else json.dumps(each, ensure_ascii=False)

    return "" if value is None else value if isinstance(value, str) else inline(value)


def efforts_of(model: Model) -> list[str]:
    """The parameters that are 0 until someone removes animals."""
    rates = [each.rate for each in model.all_transfers if each.is_removal]
    used = {name for rate in rates for name in model.inputs_of(rate)}
    return [name for name, value in model.defaults.items() if name in used and value == 0]


class Form:
    def __init__(self, folder: Folder, scenario: Scenario, keys: Keys) -> None:
        self._folder, self._scenario, self._keys = folder, scenario, keys
        self._model = scenario.model

    def whole(self) -> Keys:
        model, first = self._model, list(self._first())
        sections = {
            "Which classes are habitat": list(self._classes()),
            "The records": list(self._records()),
            "The model's values": [self._parameter(name) for name in model.parameters],
            "Animals at the start": list(self._initial()),
            **{
                title: list(self._fields(_table_of(name), [name]))
                for name, title in _SECTIONS.items()
            },
            "Everything else": list(self._rest()),
        }
        shown = [each["path"] for each in first]
        return {
            "first": first,
            "sections": [
                {"title": title, "controls": [each for each in own if each["path"] not in shown]}
                for title, own in sections.items()
                if own
            ],
            "items": list(self._items()),
            "can_cull": bool(efforts_of(model)),
            "species": [[name, noun(model, name)] for name in _subjects(model)],
            "zones": list(self._scenario.zones),
        }

    def _value(self, path: Path) -> Any:
        node: Any = self._keys
        for part in path:
            if isinstance(node, list):
                node = node[int(part)]
            else:
                node = node.get(part) if isinstance(node, dict) else None
        return node

    def _control(
        self, path: Path, label: str, about: str, usual: object = None, **more: Any
    ) -> Keys:
        text = as_text(self._value(path))
        if len(text) > _LONGEST_TEXT:
            text, more = "(too long to show here)", {"fixed": True}
        control = {"path": list(path), "label": capitalised(label), "help": about, "kind": "value"}
        return control | {"text": text, "usual": as_text(usual)} | more

    def _slider(self, control: Keys, usual: float, most: float = math.inf) -> Keys:
        value = self._value(control["path"])
        value = usual if value is None else value
        if not isinstance(value, int | float):
            return control
        low, high = key_limits(Scenario, self._model, tuple(control["path"]))
        reach = 2 * max(abs(value), abs(usual)) or 2
        low, high = max(low, -reach if min(value, usual) < 0 else 0), min(high, most, reach)
        step = 10 ** math.floor(math.log10((high - low or 1) / 40))
        return control | {"slider": {"min": low, "max": high, "step": step, "value": value}}

    def _parameter(self, name: str, path: Path = ()) -> Keys:
        model, units = self._model, units_of(self._model, name)
        usual = model.defaults.get(name, 1.0)
        about = f"The model calls it {name}, and usually has {usual:g}."
        if name in LAND:
            about = _table_of("landscape").model_fields[name].description or ""
        elif model.parameters[name].capacity and model.reference_area_km2:
            units = f"in {model.reference_area_km2:g} km² of wood"
        if "/" in units:  # Too much of a formula for a label.
            about, units = f"{about} Its units are {units}.", ""
        label = meaning_of(model, name) + f" ({units})" * bool(units)
        return self._slider(self._control(path or ["parameters", name], label, about, usual), usual)

    def _first(self) -> Iterator[Keys]:
        """Of the parameters: those that drive infection, then culling, then the capacity."""
        model = self._model
        rates = [
            e.rate
            for e in model.transfers
            if e.to in model.infected and e.source not in model.infected
        ]
        spreading = [n for n in model.parameters if any(n in model.inputs_of(r) for r in rates)]
        capacities = model.capacities(choose_species(model, None))
        ranked = dict.fromkeys(
            [*spreading[:1], *efforts_of(model)[:1], *capacities, *model.parameters]
        )
        sliders = (each for each in map(self._parameter, ranked) if "slider" in each)  # not maps
        yield from islice(sliders, _FIRST_PARAMETERS)
        fields = {tuple(e["path"]): e for n in _SECTIONS for e in self._fields(_table_of(n), [n])}
        for speed in _SPEEDS:
            if isinstance(value := self._value(["dispersal", speed]), int | float):
                yield self._slider(
                    fields["dispersal", speed], value, 1 if speed == "fraction" else math.inf
                )
        if self._value(["landscape", "shape"]):
            for at, label in enumerate(["Rows of tiles", "Columns of tiles"]):
                yield self._control(["landscape", "shape", str(at)], label, "The size of the grid.")
        else:
            yield fields["landscape", "resolution" if self._value(["landscape"]) else "shape"]
        yield fields["run", "duration"]
        yield fields["run", "stochastic"]
        if self._scenario.run.seed is not None:
            yield fields["run", "seed"]

    def _classes(self) -> Iterator[Keys]:
        classes, cover = (self._value(["landscape", key]) for key in ("classes", "cover"))
        shares = codes_in(self._folder.inside(cover)) if classes and isinstance(cover, str) else {}
        about = "How much of this class is habitat: 1 for all of it, and 0 for none."
        for code in dict.fromkeys([*map(str, shares), *(classes or {})]):
            share = shares.get(int(code)) if code.isdecimal() else None
            label = f"Class {code}" + (f" ({percent(share)} of the map)" if share else "")
            yield self._control(["landscape", "classes", code], label, about, 0)

    def _initial(self) -> Iterator[Keys]:
        about = Scenario.model_fields["initial"].description or ""
        for name in self._model.compartments:
            yield self._control(["initial", name], f"{noun(self._model, name)} in a tile", about, 0)
        if self._value(["initial", "from"]):
            yield self._control(["initial", "from"], "Records or a result to start from", about)

    def _records(self) -> Iterator[Keys]:
        if is_records(self._value(["initial", "from"])):
            controls = self._fields(RecordSource, ["initial", "from"])
            yield from (each for each in controls if each["path"][-1] in _OF_RECORDS)

    def _rest(self) -> Iterator[Keys]:
        for name in ("about", "neighbourhood", "uncertain", "noise", "costs"):
            about, kind = (
                Scenario.model_fields[name].description or "",
                "words" if name == "about" else "value",
            )
            yield self._control([name], key_words(name), about, kind=kind)

    def _fields(self, table: type[Table], path: Path) -> Iterator[Keys]:
        for name, field in table.model_fields.items():
            here, kinds = [*path, name], list(types_in(field.annotation))
            label, about = (
                key_words(name, path[-1] if path[-1].isalpha() else path[0]),
                field.description or "",
            )
            usual = None if field.is_required() or field.default in ([], {}) else field.default
            more: Keys = {"folded": name in _FOLDED}
            if choices := self._choices(here, kinds):
                more |= {"kind": "choice", "choices": choices}
            elif field.annotation is bool:
                more["kind"] = "check"
            elif field.annotation is str:
                more["kind"] = "words"
            elif here == ["landscape", "resolution"] and self._moves_by_tiles():
                more["note"] = "Animals here move from tile to tile, so smaller tiles slow them."
            elif name == "zone" and self._value(here) is not None:
                yield from self._where(here)
            elif name == "when":
                yield from self._trigger(table_in(field.annotation), here)
                continue
            elif name in ("set", "animals") or here[::2] == ["removal", "fraction"]:
                yield from self._amounts(here, label, about)
                continue
            yield self._control(here, label, about, usual, **more)

    def _moves_by_tiles(self) -> bool:
        moves = self._scenario.dispersal
        return bool(moves and (moves.fraction or moves.rate) and moves.mean_distance is None)

    def _where(self, path: Path) -> Iterator[Keys]:
        zone, names = zone_table(self._value(path)), self._scenario.zones
        name = zone["shape"] if isinstance(zone["shape"], str) and zone["shape"] in names else ""
        choices = [["", "as drawn"]] * (not name) + [[each, each] for each in names]
        about = "It can take the outline of a zone, and reach some way beyond it."
        control = self._control(path, "Where", about)
        control |= {"fixed": False, "path": [*path, "shape"], "text": name}
        if names:
            yield control | {"kind": "choice", "choices": choices}
        reach = {"path": [*path, "buffer"], "text": as_text(zone.get("buffer")), "usual": "0"}
        yield control | reach | {"label": "And how far round it (m)"}

    def _choices(self, path: Path, kinds: list[Any]) -> list[list[str]]:
        if path[-1] in ("species", "stop_at_extinction") and path[0] != "initial":
            names = ["", *_subjects(self._model), self._value(path) or ""]
            return [[name, noun(self._model, name) or "none"] for name in dict.fromkeys(names)]
        options = [n for each in kinds if get_origin(each) is Literal for n in get_args(each)]
        is_listed = self._value(path) in (None, *options)
        return [[each, each] for each in options if is_listed]

    def _trigger(self, table: type[Table], path: Path) -> Iterator[Keys]:
        names = [each.name for each in self._scenario.survey]
        if names:
            choices = [["", "no: it goes by its years"], *([name, name] for name in names)]
            about = "It can wait for a survey to find something."
            label = "Only after a find by"
            yield self._control([*path, "survey"], label, about, kind="choice", choices=choices)
        if self._value(path):
            yield from (each for each in self._fields(table, path) if each["path"][-1] != "survey")

    def _amounts(self, path: Path, label: str, about: str) -> Iterator[Keys]:
        """Those that a table has, and a choice of more."""
        model, given = self._model, self._value(path) or {}
        if path[-1] == "set":
            yield from (self._parameter(name, [*path, name]) for name in given)
            known = {
                n: (meaning_of(model, n), model.defaults.get(n, 1))
                for n in (*model.parameters, *LAND)
            }
        else:
            yield from (
                self._control([*path, n], f"{label}: {noun(model, n)}", about) for n in given
            )
            names = model.compartments if path[0] == "release" else model.species
            known = {n: (noun(model, n), 0.5 if path[-1] == "fraction" else 1) for n in names}
        more = [
            [name, words, as_text(n)] for name, (words, n) in known.items() if name not in given
        ]
        control = self._control(path, "Add another", f"{about} To take one out, empty its box.")
        yield control | {"kind": "add", "text": "", "choices": more, "folded": not given}

    def _items(self) -> Iterator[Keys]:
        about = Scenario.model_fields["zones"].description or ""
        for name in self._scenario.zones:
            controls = [
                self._control(["title"], "Name", about, kind="words", text=name)
                | {"path": ["zones", name, "name"]},
                self._control(["zones", name], "Where", about, folded=True),
            ]
            yield {"path": ["zones", name], "kind": "zone", "name": name, "controls": controls}
        for table in ACTIONS:
            entries = self._keys.get(table)
            for at, entry in enumerate(entries if isinstance(entries, list) else []):
                path = [table, str(at)]
                controls = [*self._fields(_table_of(table), path), *self._prices(table, entry)]
                name = entry.get("name") or f"{capitalised(table)} {at + 1}"
                yield {"path": path, "kind": table, "name": name, "controls": controls}

    def _prices(self, table: str, entry: Keys) -> Iterator[Keys]:
        model, priced = self._model, {}
        if table == "change":
            names = entry["set"].keys() & model.parameters.keys()
            priced = {
                n: f"a year for each km² of wood, at a {meaning_of(model, n)} of 1"
                for n in sorted(names)
            }
        elif table == "survey":
            priced = {
                entry["name"]: f"a visit to a {'site' if 'sites' in entry else 'km² of wood'}"
            }
        elif table in ("release", "removal"):
            done = "released" if table == "release" else "removed"
            names = model.species_among([*entry.get("animals", ()), *entry.get("fraction", ())])
            priced = {f"{n}_{done}": f"each {noun(model, n, 1)} {done}" for n in names}
        about = "It holds wherever this plan does the same."
        for name, words in priced.items():
            yield self._control(["costs", name], f"Price: {words}", about)
        if priced:
            yield self._control(["costs", "currency"], "Currency", "Such as £.", kind="words")


def _table_of(name: str) -> type[Table]:
    return table_in(Scenario.model_fields[name].annotation)


def zone_table(zone: Any) -> Keys:
    return zone if isinstance(zone, dict) and "shape" in zone else {"shape": zone}


def _subjects(model: Model) -> list[str]:
    first = choose_species(model, None)
    return list(dict.fromkeys([first, *model.species, *[INFECTED] * model.follows_infection]))
