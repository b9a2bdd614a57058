"""A hash of all that decides a run's numbers, by which unfinished work is recognised.

A scenario keeps its hash from one release to the next. So whatever gridsim has gained since it
first hashed a table or a built-in model is left out, unless the scenario makes use of it.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from gridsim.model import Model, builtin_models, load_model
from gridsim.scenario import Setup, events, schema
from gridsim.schema import Keys, Table

_TABLES: dict[str, type[Table]] = {
    "dispersal": schema.Dispersal,
    "run": schema.Run,
    "extinction": schema.Extinction,
    "release": events.Release,
    "change": events.Change,
    "removal": events.Removal,
    "barrier": events.Barrier,
}


def fingerprint(setup: Setup) -> str:
    grid = setup.grid
    model = _as_first_released(setup.model) or _as_text(setup.model)
    parts = [hashed_keys(setup), model, setup.provenance.checksums, grid.west, grid.north]
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode())
    land = [setup.base.values[name] for name in ("habitat", "cover")]
    for array in (*land, *setup.provenance.maps.values()):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def hashed_keys(setup: Setup) -> Keys:
    keys = without_incidentals(setup.provenance.resolved)
    for name, table in _TABLES.items():
        first = _first_release()["keys"][name]
        defaults = {key: field.default for key, field in table.model_fields.items()}
        if isinstance(keys.get(name), list):
            keys[name] = [_without_unused(entry, first, defaults) for entry in keys[name]]
        elif name in keys:
            keys[name] = _without_unused(keys[name], first, defaults)
    if first_model := _as_first_released(setup.model):
        first = json.loads(first_model)["parameters"]
        keys["parameters"] = _without_unused(keys["parameters"], first, setup.model.defaults)
    return keys


def without_incidentals(resolved: Keys) -> Keys:
    return resolved | {
        "outputs": None,
        "run": resolved["run"] | {"checkpoint_seconds": None},
        "landscape": resolved["landscape"] | {"crs": None},  # Its text varies with PROJ's version.
    }


def _without_unused(table: Keys, first: Collection[str], defaults: Mapping[str, object]) -> Keys:
    return {key: value for key, value in table.items() if key in first or value != defaults[key]}


def _as_text(model: Model) -> str:
    """What it requires changes no number."""
    return model.model_dump_json(exclude={"requires"}, exclude_defaults=True)


def _as_first_released(model: Model) -> str | None:
    """A built-in model may gain names and parameters, so long as its defaults act as they did."""
    first = _first_release()["models"].get(model.name)
    if first is None or model.name not in builtin_models():
        return None
    is_built_in = _as_text(model) == _as_text(load_model(model.name))
    return first if is_built_in else None


@cache
def _first_release() -> Keys:
    return json.loads(Path(__file__).with_name("first_release.json").read_text(encoding="utf-8"))
