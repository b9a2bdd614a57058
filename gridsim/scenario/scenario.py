"""A scenario: read from a file or built in Python, checked, and never changed in place."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator, PrivateAttr, ValidationError, model_validator

from gridsim.errors import InputError, blame, suggest
from gridsim.files.output import PathLike
from gridsim.files.schema import Document, explain
from gridsim.files.text import read_toml
from gridsim.landscape import LandscapeSpec, MapSource, ZoneSource
from gridsim.model import Model, load_model
from gridsim.scenario import schema
from gridsim.scenario.keys import overridden

FORMAT_VERSION = 1


class Scenario(Document):
    """Everything that defines a run. Takes a scenario file's keys, with tables as dicts.

    Arrays and DataArrays may stand in for files. Relative paths start from `folder`.
    """

    format_version: int = FORMAT_VERSION
    title: str = ""
    about: str = ""
    model: Annotated[Model, PlainValidator(lambda loaded: loaded)]
    parameters: dict[str, MapSource] = {}
    landscape: LandscapeSpec = LandscapeSpec()
    dispersal: schema.Dispersal | None = None
    initial: dict[str, schema.StartingValue] = {}
    zones: dict[str, ZoneSource] = {}
    release: list[schema.Release] = []
    change: list[schema.Change] = []
    removal: list[schema.Removal] = []
    barrier: list[schema.Barrier] = []
    run: schema.Run = schema.Run()
    extinction: schema.Extinction = schema.Extinction()
    outputs: schema.Outputs = schema.Outputs()

    _keys: dict[str, Any] = PrivateAttr()
    _folder: Path = PrivateAttr()
    _file: Path | None = PrivateAttr(None)

    def __init__(self, /, folder: PathLike = ".", **keys: Any) -> None:
        keys = _with_known_case(keys)
        version = keys.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"format_version: {version} is newer than this gridsim reads ({FORMAT_VERSION}). "
                "Upgrade gridsim."
            )
        ready = _with_zones_written_out(keys)
        if "model" in keys:
            with blame("model"):
                ready["model"] = _model(keys["model"], Path(folder))
        super().__init__(**ready)
        self._keys, self._folder = keys, Path(folder)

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

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with these keys set: a parameter's name, or a dotted key like `run.duration`."""
        if not values:
            return self
        with blame(self._file):
            values = {key: _found_from(self._folder, each) for key, each in values.items()}
            keys = overridden(self._keys, values, set(type(self).model_fields), self.model)
            scenario = type(self)(self._folder, **keys)
        scenario._file = self._file
        return scenario

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        model = self.model
        named: list[tuple[str, Any, Any]] = [
            ("parameters", self.parameters, model.parameters),
            ("initial", self.initial, [*model.compartments, "from"]),
            ("extinction.count", self.extinction.count, model.species),
            ("run.tally", self.run.tally, model.flows),
        ]
        anyone = dict.fromkeys([*model.compartments, *model.species])
        if self.run.stop_at_extinction is not None:
            named.append(("run.stop_at_extinction", [self.run.stop_at_extinction], model.species))
        if self.dispersal:
            for key in ("fraction", "diffusivity"):
                table = getattr(self.dispersal, key) or {}
                named.append((f"dispersal.{key}", table, [*anyone, "default"]))
        for species, names in self.extinction.count.items():
            named.append((f"extinction.count.{species}", names, model.species.get(species, [])))
            if not names:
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
        return self


def _found_from(folder: Path, value: Any) -> Any:
    """Let a new value name a file in the working folder, if the scenario's own has none such."""
    if isinstance(value, Mapping):
        return {key: _found_from(folder, each) for key, each in value.items()}
    if isinstance(value, list):
        return [_found_from(folder, each) for each in value]
    # Unlike Path's, these tests accept any text at all.
    is_file = os.path.isfile
    if isinstance(value, str | os.PathLike) and Path(value).suffix:
        here_only = is_file(value) and not is_file(folder / value)
        return str(Path(value).absolute()) if here_only else value
    return value


def _model(given: Any, folder: Path) -> Model:
    if isinstance(given, Mapping):
        try:
            return Model.model_validate(dict(given))
        except ValidationError as error:
            raise explain(error) from None
    if not isinstance(given, str | os.PathLike | Model):
        raise InputError("give a built-in model's name or a model file, in quotes.")
    return load_model(given, folder)


def _with_known_case(keys: Mapping[str, Any]) -> dict[str, Any]:
    folded = {key.lower() if key.lower() in Scenario.model_fields else key: key for key in keys}
    if twice := set(keys) - set(folded.values()):
        raise InputError(f"the key '{twice.pop().lower()}' is given twice. Keep one.")
    return {key: keys[typed] for key, typed in folded.items()}


def _with_zones_written_out(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Wherever a zone is wanted, the name of an earlier entry in [zones] will do."""
    known: dict[str, Any] = {}

    def written_out(zone: Any) -> Any:
        if isinstance(zone, str):
            return known.get(zone, zone)
        if isinstance(zone, Mapping):
            inner = ("shape", "minus", "zone")
            return {k: written_out(v) if str(k).lower() in inner else v for k, v in zone.items()}
        return zone

    ready = dict(keys)
    if isinstance(keys.get("zones"), Mapping):
        for name, zone in keys["zones"].items():
            known[name] = written_out(zone)
        ready["zones"] = known
    for table in ("change", "removal", "barrier"):
        if isinstance(keys.get(table), list | tuple):
            ready[table] = [written_out(entry) for entry in keys[table]]
    return ready
