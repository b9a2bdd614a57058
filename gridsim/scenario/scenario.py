"""A scenario: what a user asks for, read from a file or built in Python, and checked.

Its fields are the one record of that. Every copy, run and saved file starts from them.
"""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, PrivateAttr, ValidationError, model_validator

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, blame, suggest
from gridsim.files.output import PathLike
from gridsim.files.text import read_toml
from gridsim.landscape import LandscapeSpec, MapSource, ZoneSource
from gridsim.model import Model, load_model
from gridsim.scenario.actions.action import Action, Names
from gridsim.scenario.actions.barrier import Barrier
from gridsim.scenario.actions.change import Change
from gridsim.scenario.actions.dispersal import Dispersal
from gridsim.scenario.actions.link import Link
from gridsim.scenario.actions.release import Release
from gridsim.scenario.actions.removal import Removal
from gridsim.scenario.actions.response import Responsive
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.actions.when import Lasting
from gridsim.scenario.costs import Price, prices_in
from gridsim.scenario.forecast_start import ForecastStart, start_named_by
from gridsim.scenario.initial import StartingValue, with_files_marked
from gridsim.scenario.keys import (
    KeyPath,
    after_removing,
    as_rows,
    key_path,
    number_at,
    numbers_in,
    plain_path,
    with_value,
)
from gridsim.scenario.noise import Noise
from gridsim.scenario.settings import Extinction, Outputs, Run
from gridsim.scenario.uncertain import Uncertainty
from gridsim.scenario.zones import with_zones_written_out, zones_given_by_name
from gridsim.schema import Document, Keys, Positive, as_keys, explain, table_in

FORMAT_VERSION = 1
# The tables of actions, in the order in which they act when they fall on one instant.
ORDER = "barrier", "change", "yearly", "dispersal", "link", "survey", "removal", "release"
ACTIONS = tuple(table for table in ORDER if table != "yearly")  # That one is the model's.
_NEEDED_BY_SURVEYS = {"survey", "visit", "switch", "worked", "years_worked"}  # in their results


class Origin(NamedTuple):
    """Where a scenario's fields came from. It holds none of their values."""

    folder: Path
    file: Path | None
    model: str | None  # a built-in name or a file
    zone_names: list[tuple[object, str]]  # each zone that was given by name, and that name


class Scenario(Displayed, Document):
    """Everything that defines a run: a model, a landscape, and what happens there.

    It keeps its own copy of what it is given, so later edits to your dicts and arrays do not
    reach it. To vary it, use `with_values`.

    Parameters
    ----------
    folder : str or Path, optional
        Where relative paths start. By default, the working folder.
    **keys
        The keys of a scenario file, with dicts for tables. Arrays and DataArrays may stand in for
        map files. Only `model` is required. `Scenario.model_fields` describes each key.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.Scenario(model="logistic", initial={"N": 5}, run={"duration": 20})
    <Scenario: logistic, from year 0 to 20>
    """

    format_version: int = Field(FORMAT_VERSION, description="The version of this file's format.")
    title: str = Field("", description="A name for summaries and figures.")
    about: str = Field("", description="Free text, printed with the summary.")
    model: Annotated[Model, PlainValidator(lambda loaded: loaded)] = Field(
        description="A built-in model's name, a model file, or a model's own tables."
    )
    parameters: dict[str, MapSource] = Field(
        {}, description="Values in place of the model's defaults: each a number or a map."
    )
    landscape: LandscapeSpec = Field(
        LandscapeSpec(), description="The tiles and their woodland. Left out, it is one tile."
    )
    dispersal: Dispersal | None = Field(
        None, description="How animals move between tiles. Left out, they stay where they are."
    )
    neighbourhood: dict[str, Annotated[Positive, Field(le=1e12)]] = Field(
        {},
        description="Terms of the model, each with the mean distance in metres over which it acts.",
    )
    uncertain: dict[str, Uncertainty] = Field(
        {},
        description="Values drawn once for each replicate: a distribution for each parameter or "
        "dotted key, or `from` a table's rows.",
    )
    noise: dict[str, Noise] = Field(
        {}, description="Parameters that vary by chance, from place to place and year to year."
    )
    initial: dict[str, StartingValue] = Field(
        {},
        description="Animals in each open tile at the start, by compartment: a number, a map, a "
        "formula, or those by zone. `from` reads them from records, a result or a forecast.",
    )
    zones: dict[str, ZoneSource] = Field(
        {}, description="Named areas, each of which gets its own totals and extinction times."
    )
    release: list[Release] = Field([], description="Animals put in, once or again and again.")
    change: list[Change] = Field(
        [], description="Parameters, habitat or cover that differ for a time, or in a zone."
    )
    removal: list[Removal] = Field(
        [], description="One-off culls, and animals moved to another place."
    )
    survey: list[Survey] = Field(
        [], description="Looking for animals. Changes, removals and releases can follow its finds."
    )
    barrier: list[Barrier] = Field([], description="Lines that hinder or stop dispersal.")
    link: list[Link] = Field([], description="Bridges and the like, which join two places.")
    costs: dict[str, Price] = Field(
        {},
        description="The `currency`, and prices: of a parameter, for each unit, year and km² of "
        "wood; of a flow, `<species>_removed` or `<species>_released`, for each animal; and of a "
        "survey, for each visit to a km² of wood or to a site.",
    )
    run: Run = Field(Run(), description="The run's years, method and frames.")
    extinction: Extinction = Field(
        Extinction(), description="The numbers below which a species counts as gone."
    )
    outputs: Outputs = Field(
        Outputs(), description="The pictures that `gridsim run` draws beside the result."
    )

    _origin: Origin = PrivateAttr()

    def __init__(self, /, folder: PathLike = ".", **keys: object) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError("folder: give a folder's name. Name the keys, as in model='sir'.")
        self._fill(Path(folder), _own_copy(as_keys(keys)))

    def _fill(self, folder: Path, keys: Keys) -> None:
        keys = _with_known_case(keys)
        version = keys.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"format_version: {version} is newer than this gridsim reads ({FORMAT_VERSION}). "
                "Upgrade gridsim."
            )
        ready = with_zones_written_out(with_files_marked(keys, folder))
        if "model" in keys:
            with blame("model"):
                ready["model"] = _model(keys["model"], folder)
        super().__init__(**ready)
        source = os.fspath(keys["model"]) if isinstance(keys["model"], str | os.PathLike) else None
        self._origin = Origin(folder, None, source, list(zones_given_by_name(keys, dict(self))))

    @property
    def name(self) -> str:
        """The title or, failing that, the name of the file or of the model."""
        if self.title and self.landscape.shape:  # The shape may have been set since.
            shape = "{} x {}".format(*self.landscape.shape)
            stale = rf"\b(?:an? )?(?!{shape} )\d+ x \d+ grid\b"
            article = "an" if re.match(r"8|1[18] ", shape) else "a"
            return re.sub(
                stale, lambda m: f"{article} " * m[0].startswith("a") + f"{shape} grid", self.title
            )
        return self.title or (self._origin.file.stem if self._origin.file else self.model.name)

    def with_values(self, values: Mapping[str, object]) -> Self:
        """A copy with some keys changed.

        Parameters
        ----------
        values : dict
            New values, by a parameter's name or by a dotted key such as "run.duration". Lists
            count from 0, and the next position adds an entry. None removes a key.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> import gridsim
        >>> longer = gridsim.load_scenario("logistic").with_values({"K": 50, "run.duration": 80})
        >>> longer.parameters["K"], longer.run.duration
        (50.0, 80.0)
        """
        if not isinstance(values, Mapping):
            raise InputError("Give the keys to set as a dict, such as {'run.duration': 50}.")
        keys = keys_of(self)
        with blame(self._origin.file):
            for key, given in values.items():
                path = path_of(self, key)
                value = _found_from(self._origin.folder, self._as_input(given))
                if path[0] == "model" and path[1:]:
                    keys["model"] = as_keys(keys["model"])
                with blame(key):
                    keys = self._no_longer_drawn(keys, with_value(keys, path, value), path, value)
        return self._rebuilt(keys)

    def _no_longer_drawn(self, old: Keys, new: Keys, path: KeyPath, value: object) -> Keys:
        """A number that has been set, or set aside, must not then be overruled by a draw."""
        table = new.get("uncertain")
        if not table or path[0] in ("run", "uncertain", "model"):
            return new
        held = {plain_path(path)} if path[1:] else set()
        if value is None and len(path) == 2 and path[1].isdecimal():
            held = set()  # An entry has gone from a list, and the others' draws go with them.
        else:
            numbers = {
                each for keys in (old, new) for each in numbers_in(keys.get(path[0]), path[:1])
            }
            held |= {each for each in numbers if number_at(old, each) != number_at(new, each)}
        kept = {key: False for key in map(".".join, sorted(held)) if "from" in table}
        for key, entry in table.items():
            if key == "from" or entry is False:
                kept[key] = entry
            elif plain_path(drawn := path_of(self, key)) not in held:
                moved = drawn if value is not None else after_removing(path, drawn)
                if moved:
                    kept[key if moved == drawn else ".".join(moved)] = entry
        return new | {"uncertain": kept}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with whole tables replaced, and checked as any other input is."""
        keys = keys_of(self)
        if deep:
            keys = _own_copy(keys)
        keys["model"] = as_keys(self.model)  # So edits made to it in place are checked too.
        update = _with_known_case(self._as_input(update or {}))
        copy = self._rebuilt(keys | update)
        if "model" not in update:
            copy._origin = copy._origin._replace(model=self._origin.model)
        return copy

    def _as_input(self, value: object) -> Any:
        return _own_copy(as_given(self, value))

    def _rebuilt(self, keys: Keys) -> Self:
        """It shares this scenario's arrays, which may be large."""
        scenario = type(self).__new__(type(self))
        with blame(self._origin.file):
            scenario._fill(self._origin.folder, keys)
        source = (self if scenario.model is self.model else scenario)._origin.model
        scenario._origin = scenario._origin._replace(file=self._origin.file, model=source)
        return scenario

    def _display(self) -> Display:
        named = f"{self.name}: " if self.name != self.model.name else ""
        end = self.run.start + self.run.duration
        headline = f"{named}{self.model.name}, from year {self.run.start:g} to {end:g}"
        keys = keys_of(self) | {"model": self.model.name}
        return Display(headline, ["key", "value"], as_rows(keys))

    def __str__(self) -> str:
        return repr(self)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        model = self.model
        named: list[Names] = [
            ("parameters", self.parameters, model.parameters),
            ("noise", self.noise, model.parameters),
            ("initial", self.initial, [*model.compartments, "from"]),
            ("extinction.count", self.extinction.count, model.groups),
            ("run.tally", self.run.tally, model.all_flows),
            ("run.tally_maps", self.run.tally_maps, model.all_flows),
            ("neighbourhood", self.neighbourhood, model.terms),
        ]
        if self.run.stop_at_extinction is not None:
            named.append(("run.stop_at_extinction", [self.run.stop_at_extinction], model.groups))
        for species, counted in self.extinction.count.items():
            whole = {*model.groups.get(species, [])}
            parts = [name for name, own in model.animals_named.items() if whole.issuperset(own)]
            named.append((f"extinction.count.{species}", counted, parts))
            if not counted:
                raise InputError(f"extinction.count.{species}: list at least one compartment.")
        for key, action in each_action(self):
            named += [(key + end, names, known) for end, names, known in action.names(model)]
        for key, names, known in named:
            for name in names:
                if name not in known and name in model.sums and model.sums[name][0] in known:
                    raise InputError(
                        f"{key}: '{name}' is a sum. Name one compartment, such as "
                        f"{model.sums[name][0]}."
                    )
                if (
                    name not in known
                    and key == "parameters"
                    and (meant := _keys_called(self, name))
                ):
                    raise InputError(
                        f"'{name}' is not a parameter of the model {model.name}. Did you mean "
                        f"{' or '.join(meant)}?"
                    )
                if name not in known:
                    raise InputError(
                        f"{key}: '{name}' is not known here for the model {model.name}. "
                        + suggest(name, dict.fromkeys(known))
                    )
        prices_in(self.costs, model, self._checked_surveys())
        return self

    def _checked_surveys(self) -> list[str]:
        names = [each.name for each in self.survey]
        for at, name in enumerate(names):
            if name in names[:at]:
                raise InputError(f"survey.{at}.name: two surveys are called '{name}'. Rename one.")
        for taken in _NEEDED_BY_SURVEYS.intersection(self.model.compartments) if names else ():
            raise InputError(
                f"survey: a compartment has the name '{taken}', which this needs. Rename it."
            )
        for key, action in each_action(self):
            if isinstance(action, Responsive) and action.when and action.when.survey not in names:
                hint = suggest(action.when.survey, names) if names else "Add a [[survey]] first."
                raise InputError(
                    f"{key}.when.survey: no survey is called '{action.when.survey}'. {hint}"
                )
        return names


def read_scenario(path: Path) -> Scenario:
    with blame(path):
        keys = read_toml(path)
        if "folder" in keys:
            raise InputError("unknown key 'folder'. Paths start from the scenario's own folder.")
        if "species" in keys and "model" not in keys:
            raise InputError(f'this is a model. Run a scenario with model = "{path.name}".')
        scenario = Scenario(path.parent, **keys)
    scenario._origin = scenario._origin._replace(file=path)
    return scenario


def origin_of(scenario: Scenario) -> Origin:
    return scenario._origin


def keys_of(scenario: Scenario) -> Keys:
    """The fields as a file would give them, but for the model, which stays loaded."""
    given = scenario._given()
    return {"model": given.pop("model")} | as_given(scenario, given)


def as_given(scenario: Scenario, value: object) -> Any:
    """Any part of it as plain keys, with the zones that were named known by their names."""
    return as_keys(value, {id(zone): name for zone, name in scenario._origin.zone_names})


def _keys_called(scenario: Scenario, name: str) -> list[str]:
    """The dotted keys that end so."""
    found = []
    for table in ("dispersal", "landscape", "run", "extinction", "outputs", *ACTIONS):
        field, given = Scenario.model_fields.get(table), getattr(scenario, table, [])
        if field and given != [] and name.lower() in table_in(field.annotation).model_fields:
            found.append(f"{table}{'.0' * isinstance(given, list)}.{name.lower()}")
    return list(dict.fromkeys(found))


def path_of(scenario: Scenario, key: str) -> KeyPath:
    return key_path(key, Scenario.model_fields, scenario.model)


def each_action(scenario: Scenario) -> Iterator[tuple[str, Action]]:
    """With its dotted key."""
    for table in ACTIONS:
        if isinstance(given := getattr(scenario, table), list):
            yield from ((f"{table}.{at}", each) for at, each in enumerate(given))
        elif given is not None:
            yield table, given


def forecast_of(scenario: Scenario) -> ForecastStart | None:
    """The one that it starts from."""
    with blame("initial.from"):
        return start_named_by(scenario.initial.get("from"), scenario._origin.folder)


def has_good_and_bad_years(scenario: Scenario) -> bool:
    lasting = [each for _, each in each_action(scenario) if isinstance(each, Lasting)]
    return bool(noise_of(scenario)) or any(each.chance is not None for each in lasting)


def noise_of(scenario: Scenario) -> dict[str, Noise]:
    """An sd of 0 switches one off."""
    return {name: each for name, each in scenario.noise.items() if each.sd}


def has_draws(scenario: Scenario) -> bool:
    """Whether its replicates may differ even with the equations."""
    drawn = any(each is not False for each in scenario.uncertain.values())
    return drawn or has_good_and_bad_years(scenario) or bool(forecast_of(scenario))


def needs_a_seed(scenario: Scenario) -> bool:
    return scenario.run.stochastic or has_draws(scenario) or bool(scenario.survey)


def _own_copy(value: Any) -> Any:
    """The lists and dicts of `as_keys` are fresh already, but the arrays in them are not."""
    if isinstance(value, dict):
        return {key: _own_copy(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_own_copy(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) or hasattr(value, "dims") or hasattr(value, "iloc"):
        return value.copy()
    return value


def _found_from(folder: Path, value: object) -> object:
    """Let a new value name a file in the working folder, if the scenario's own has none such."""
    if isinstance(value, dict):
        return {key: _found_from(folder, each) for key, each in value.items()}
    if isinstance(value, list):
        return [_found_from(folder, each) for each in value]
    # Unlike Path's, these tests accept any text at all.
    is_file = os.path.isfile
    if isinstance(value, str | os.PathLike) and Path(value).suffix:
        here_only = is_file(value) and not is_file(folder / value)
        return str(Path(value).absolute()) if here_only else value
    return value


def _model(given: object, folder: Path) -> Model:
    if isinstance(given, Mapping):
        try:
            return Model.model_validate(dict(given))
        except ValidationError as error:
            raise explain(error) from None
    if not isinstance(given, str | os.PathLike | Model):
        raise InputError("give a built-in model's name or a model file, in quotes.")
    return load_model(given, folder)


def _with_known_case(keys: Keys) -> Keys:
    folded = {key.lower() if key.lower() in Scenario.model_fields else key: key for key in keys}
    if twice := set(keys) - set(folded.values()):
        raise InputError(f"the key '{twice.pop().lower()}' is given twice. Keep one.")
    return {key: keys[typed] for key, typed in folded.items()}
