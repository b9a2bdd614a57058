"""The scenario that a result stores: every value that its run used, typed."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from gridsim.model import Model
from gridsim.scenario.actions.action import Action, StoredMap
from gridsim.scenario.actions.change import Change
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.costs import Prices, prices_in
from gridsim.scenario.keys import KeyPath, key_path, number_at, with_value
from gridsim.scenario.noise import Noise
from gridsim.scenario.scenario import ACTIONS, Scenario
from gridsim.scenario.settings import Extinction, Run
from gridsim.schema import Keys, table_in

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class StoredScenario:
    """A key that its release did not have is at its default. It is shared, so never alter it."""

    model: Model
    about: str
    run: Run
    extinction: Extinction
    shape: tuple[int, int]
    parameters: dict[str, float | StoredMap]
    initial: dict[str, object]
    zones: dict[str, StoredMap]
    actions: dict[str, list[Action]]  # by table, less dispersal
    disperses: bool
    prices: Prices | None
    drawn: dict[str, float]
    noise: dict[str, Noise]
    starts_from_a_forecast: bool
    following: dict[str, StoredMap]  # the frames of maps that follow time, if they were kept
    as_keys: Keys  # to be printed

    @property
    def changes(self) -> list[Change]:
        return [each for each in self.actions["change"] if isinstance(each, Change)]

    @property
    def surveys(self) -> list[Survey]:
        return [each for each in self.actions["survey"] if isinstance(each, Survey)]

    @property
    def efforts(self) -> set[str]:
        """The parameters that have a price, or set the pace of a removal."""
        rates = self.model.paces_of_removal.values()
        return {*rates, *(self.prices.efforts if self.prices else ())} & self.parameters.keys()

    def starts_without(self, name: str) -> bool:
        """Then any that are there at the start were released."""
        return all(self.initial.get(each, 0) == 0 for each in self.model.members(name))


def scenario_in(result: "xr.Dataset") -> StoredScenario:
    """In a run selected from a study, the numbers that were varied or drawn are that run's."""
    own = tuple(
        (key, path, number, kind == "drawn")
        for kind in ("varied", "drawn")
        for key, path in paths_of(result, kind).items()
        if (number := number_in(result, key)) is not None
    )
    return _typed(result.attrs["scenario"], result.attrs["model"], own)


@lru_cache(maxsize=16)
def _typed(
    text: str, model: str, own: tuple[tuple[str, KeyPath, float, bool], ...]
) -> StoredScenario:
    keys = json.loads(text)
    for key, path, number, is_drawn in own:
        if is_drawn:
            keys = with_value(keys, ("drawn", key), number)
        if number_at(keys, path) is not None:
            keys = with_value(keys, path, number)
    found = _with_stored_maps(keys)
    kinds = {name: table_in(Scenario.model_fields[name].annotation) for name in ACTIONS}
    del kinds["dispersal"]
    surveys = [each["name"] for each in found.get("survey", [])]
    return StoredScenario(
        model=_model(model),
        about=found.get("about", ""),
        run=Run.model_construct(**found["run"]),
        extinction=Extinction.model_construct(**found["extinction"]),
        shape=tuple(found["landscape"]["shape"]),
        parameters=found["parameters"],
        initial=found["initial"],
        zones=found["zones"],
        actions={
            table: [kind.restored(each) for each in found.get(table, [])]
            for table, kind in kinds.items()
        },
        disperses="dispersal" in found,
        prices=prices_in(found.get("costs", {}), _model(model), surveys),
        drawn=found.get("drawn", {}),
        noise={name: Noise.model_construct(**own) for name, own in found.get("noise", {}).items()},
        starts_from_a_forecast="forecast" in found,
        following=found.get("following", {}),
        as_keys=keys,
    )


def _with_stored_maps(value: Any) -> Any:
    if is_stored(value):
        return StoredMap(value["stored"])
    if isinstance(value, dict):
        return {key: _with_stored_maps(each) for key, each in value.items()}
    return [*map(_with_stored_maps, value)] if isinstance(value, list) else value


def is_stored(value: object) -> bool:
    return isinstance(value, dict) and "read_from" in value and isinstance(value.get("stored"), str)


def model_of(result: "xr.Dataset") -> Model:
    """It is shared, so never alter it."""
    return _model(result.attrs["model"])


@lru_cache(maxsize=16)
def _model(text: str) -> Model:
    return Model(**json.loads(text))


def paths_of(result: "xr.Dataset", kind: str) -> dict[str, KeyPath]:
    """Of the keys that were "varied", or of those that were "drawn"."""
    keys = json.loads(result.attrs.get(kind, "[]"))
    paths = {key: key_path(key, Scenario.model_fields, model_of(result)) for key in keys}
    if kind == "varied" and "replicate" in result.coords:
        paths["replicate"] = "run", "replicate"
    return paths


def number_in(result: "xr.Dataset", key: str) -> float | None:
    """Of a key that was varied or drawn, if just one run's value is left."""
    values = result.variables.get(key) if key in result.coords else None
    is_one = values is not None and values.ndim == 0 and values.dtype.kind in "if"
    return result[key].item() if is_one else None
