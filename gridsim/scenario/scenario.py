"""A scenario: what a user asks for, read from a file or built in Python, and checked.

Its fields are the one record of that. Every copy, run and saved file starts from them.
"""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, PrivateAttr, ValidationError, model_validator

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, blame, suggest
from gridsim.files.output import PathLike
from gridsim.files.text import read_toml
from gridsim.landscape import LandscapeSpec, MapSource, ZoneSource
from gridsim.model import Model, load_model
from gridsim.records.source import is_frame
from gridsim.scenario import events, schema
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
from gridsim.scenario.named_zones import with_zones_written_out, zones_given_by_name
from gridsim.scenario.prices import Price, prices_in
from gridsim.scenario.uncertain import Uncertainty
from gridsim.scenario.values import StartingValue, with_files_marked
from gridsim.schema import Document, Keys, Positive, as_keys, explain

FORMAT_VERSION = 1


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
    dispersal: schema.Dispersal | None = Field(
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
    initial: dict[str, StartingValue] = Field(
        {},
        description="Animals in each open tile at the start, by compartment: a number, a map, a "
        "formula, or those by zone. `from` reads them from records or an earlier result.",
    )
    zones: dict[str, ZoneSource] = Field(
        {}, description="Named areas, each of which gets its own totals and extinction times."
    )
    release: list[events.Release] = Field(
        [], description="Animals put in, once or again and again."
    )
    change: list[events.Change] = Field(
        [], description="Parameters, habitat or cover that differ for a time, or in a zone."
    )
    removal: list[events.Removal] = Field(
        [], description="One-off culls, and animals moved to another place."
    )
    barrier: list[events.Barrier] = Field([], description="Lines that hinder or stop dispersal.")
    costs: dict[str, Price] = Field(
        {},
        description="The `currency`, and prices: of a parameter, for each unit, year and km² of "
        "wood; and of a flow, `<species>_removed` or `<species>_released`, for each animal.",
    )
    run: schema.Run = Field(schema.Run(), description="The run's years, method and frames.")
    extinction: schema.Extinction = Field(
        schema.Extinction(), description="The numbers below which a species counts as gone."
    )
    outputs: schema.Outputs = Field(
        schema.Outputs(), description="The pictures that `gridsim run` draws beside the result."
    )

    # Where the fields came from. None of these holds a value.
    _folder: Path = PrivateAttr()
    _file: Path | None = PrivateAttr(None)
    _model_source: str | None = PrivateAttr(None)  # a built-in name or a file
    _zone_names: list[tuple[object, str]] = PrivateAttr()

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
        self._folder = folder
        self._zone_names = list(zones_given_by_name(keys, dict(self)))
        if isinstance(keys["model"], str | os.PathLike):
            self._model_source = os.fspath(keys["model"])

    @classmethod
    def _from_file(cls, path: Path) -> Self:
        with blame(path):
            keys = read_toml(path)
            if "folder" in keys:
                raise InputError(
                    "unknown key 'folder'. Paths start from the scenario's own folder."
                )
            if "flows" in keys and "model" not in keys:
                raise InputError(f'this is a model. Run a scenario with model = "{path.name}".')
            scenario = cls(path.parent, **keys)
        scenario._file = path
        return scenario

    @property
    def name(self) -> str:
        """The title or, failing that, the name of the file or of the model."""
        return self.title or (self._file.stem if self._file else self.model.name)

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
        keys = self._keys()
        with blame(self._file):
            for key, given in values.items():
                path = self._path(key)
                value = _found_from(self._folder, self._as_input(given))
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
            elif plain_path(drawn := self._path(key)) not in held:
                moved = drawn if value is not None else after_removing(path, drawn)
                if moved:
                    kept[key if moved == drawn else ".".join(moved)] = entry
        return new | {"uncertain": kept}

    @property
    def _has_draws(self) -> bool:
        """Whether its replicates differ even with the equations."""
        drawn = any(each is not False for each in self.uncertain.values())
        return drawn or any(each.chance is not None for each in self.change)

    @property
    def _needs_a_seed(self) -> bool:
        return self.run.stochastic or self._has_draws

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with whole tables replaced, and checked as any other input is."""
        keys = self._keys()
        if deep:
            keys = _own_copy(keys)
        keys["model"] = as_keys(self.model)  # So edits made to it in place are checked too.
        update = _with_known_case(self._as_input(update or {}))
        copy = self._rebuilt(keys | update)
        if "model" not in update:
            copy._model_source = self._model_source
        return copy

    def _keys(self) -> Keys:
        """The fields as a file would give them, but for the model, which stays loaded."""
        given = self._given()
        model = given.pop("model")
        return {"model": model} | as_keys(given, self._names_by_id())

    def _path(self, key: str) -> KeyPath:
        return key_path(key, type(self).model_fields, self.model)

    def _as_input(self, value: object) -> Any:
        return _own_copy(as_keys(value, self._names_by_id()))

    def _names_by_id(self) -> dict[int, str]:
        return {id(zone): name for zone, name in self._zone_names}

    def _rebuilt(self, keys: Keys) -> Self:
        """It shares this scenario's arrays, which may be large."""
        scenario = type(self).__new__(type(self))
        with blame(self._file):
            scenario._fill(self._folder, keys)
        scenario._file = self._file
        if scenario.model is self.model:
            scenario._model_source = self._model_source
        return scenario

    def _display(self) -> Display:
        named = f"{self.name}: " if self.name != self.model.name else ""
        end = self.run.start + self.run.duration
        headline = f"{named}{self.model.name}, from year {self.run.start:g} to {end:g}"
        keys = self._keys() | {"model": self.model.name}
        return Display(headline, ["key", "value"], as_rows(keys))

    def __str__(self) -> str:
        return repr(self)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        model = self.model
        named: list[tuple[str, Iterable[str], Collection[str]]] = [
            ("parameters", self.parameters, model.parameters),
            ("initial", self.initial, [*model.compartments, "from"]),
            ("extinction.count", self.extinction.count, model.groups),
            ("run.tally", self.run.tally, model.flows),
            ("neighbourhood", self.neighbourhood, model.terms),
        ]
        anyone = dict.fromkeys([*model.compartments, *model.species])
        if self.run.stop_at_extinction is not None:
            named.append(("run.stop_at_extinction", [self.run.stop_at_extinction], model.groups))
        if self.dispersal:
            for key in ("fraction", "rate", "diffusivity", "leaving", "attraction"):
                table = getattr(self.dispersal, key) or {}
                named.append((f"dispersal.{key}", table, [*anyone, "default"]))
        for species, counted in self.extinction.count.items():
            named.append((f"extinction.count.{species}", counted, model.groups.get(species, [])))
            if not counted:
                raise InputError(f"extinction.count.{species}: list at least one compartment.")
        for at, release in enumerate(self.release):
            named.append((f"release.{at}.animals", release.animals, model.compartments))
        for at, change in enumerate(self.change):
            named.append((f"change.{at}.set", change.set, [*model.parameters, "habitat", "cover"]))
        for at, removal in enumerate(self.removal):
            named.append((f"removal.{at}", [*removal.fraction, *removal.animals], anyone))
        for key, names, known in named:
            for name in names:
                if name not in known:
                    raise InputError(
                        f"{key}: '{name}' is not known here for the model {model.name}. "
                        + suggest(name, known)
                    )
        prices_in(self.costs, model)
        return self


def _own_copy(value: Any) -> Any:
    """The lists and dicts of `as_keys` are fresh already, but the arrays in them are not."""
    if isinstance(value, dict):
        return {key: _own_copy(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_own_copy(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) or hasattr(value, "dims") or is_frame(value):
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
