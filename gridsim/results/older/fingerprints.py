"""A scenario keeps its fingerprint from one release to the next.

So whatever gridsim has gained since it first hashed a table or a built-in model is left out, unless
the scenario makes use of it.
"""

import json
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from gridsim.model import Model, builtin_models, load_model
from gridsim.scenario import Scenario
from gridsim.schema import Keys, table_in


def without_unused_additions(keys: Keys, model: Model) -> Keys:
    keys = dict(keys)
    for name, first in _first_release()["keys"].items():
        fields = table_in(Scenario.model_fields[name].annotation).model_fields
        defaults = {key: field.default for key, field in fields.items()}
        if isinstance(keys.get(name), list):
            keys[name] = [_without_unused(entry, first, defaults) for entry in keys[name]]
        elif name in keys:
            keys[name] = _without_unused(keys[name], first, defaults)
    if first_model := _as_first_released(model):
        first = json.loads(first_model)["parameters"]
        keys["parameters"] = _without_unused(keys["parameters"], first, model.defaults)
    return keys


def _without_unused(table: Keys, first: Collection[str], defaults: Mapping[str, object]) -> Keys:
    return {key: value for key, value in table.items() if key in first or value != defaults[key]}


def as_first_hashed(model: Model) -> str:
    return _as_first_released(model) or _as_text(model)


def as_swept(model: Model) -> str:
    """As the value of a key in a study, with the defaults of the first release's keys."""
    later: dict[str, Any] = {key: True for key in ("classes", "yearly") if not getattr(model, key)}
    untimed = [name for name, flow in model.flows.items() if flow.duration is None]
    later["flows"] = {name: {"duration", "stages"} for name in untimed}
    return model.model_dump_json(exclude=later | {"requires": True, "names": True})


def _as_text(model: Model) -> str:
    """Neither what it requires nor what it calls things changes a number."""
    return model.model_dump_json(exclude={"requires", "names"}, exclude_defaults=True)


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
