"""The range of numbers that a key allows."""

import math
from collections.abc import Iterator
from typing import Annotated, get_args, get_origin

from pydantic.fields import FieldInfo

from gridsim.model import Model
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.scenario import Scenario
from gridsim.schema import Table

_LAND = {"habitat": (0.0, math.inf), "cover": (0.0, 1.0)}


def parameter_limits(model: Model, name: str) -> tuple[float, float]:
    return _LAND.get(name) or model.parameters[name].limits


def key_limits(model: Model, path: KeyPath) -> tuple[float, float]:
    """From the model, or else from the schema. A key that declares none may not be negative."""
    match path:
        case ("parameters" | "landscape", name) | ("change", _, "set", name):
            if name in _LAND or name in model.parameters:
                return parameter_limits(model, name)
    constraints = list(_constraints(Scenario, path))
    lows, highs = _values(constraints, "ge", "gt"), _values(constraints, "le", "lt")
    return max(lows, default=0.0), min(highs, default=math.inf)


def _values(constraints: list[object], *kinds: str) -> list[float]:
    return [getattr(each, kind) for each in constraints for kind in kinds if hasattr(each, kind)]


def _constraints(annotation: object, path: KeyPath) -> Iterator[object]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, Table):
        if path and path[0] in annotation.model_fields:
            field = annotation.model_fields[path[0]]
            yield from field.metadata
            yield from _constraints(field.annotation, path[1:])
    elif origin is Annotated:
        inner, *notes = arguments
        for note in notes:
            yield from note.metadata if isinstance(note, FieldInfo) else [note]
        yield from _constraints(inner, path)
    elif origin in (dict, list, tuple):
        yield from _constraints(arguments[-1], path[1:])
    else:
        for choice in arguments:
            yield from _constraints(choice, path)
