"""Dotted keys, such as `release.0.time`. This is the one place that walks them."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Annotated, Any, TypeAlias, get_args, get_origin

from pydantic.fields import FieldInfo

from gridsim.errors import InputError, suggest
from gridsim.landscape import Layer
from gridsim.model import Model
from gridsim.scenario.actions.by_animal import BY_ANIMAL
from gridsim.scenario.actions.dispersal import RULES
from gridsim.scenario.actions.moves import Jumps
from gridsim.scenario.conditions import LAND, parameter_limits
from gridsim.schema import Keys, Table, table_in, types_in

KeyPath: TypeAlias = tuple[str, ...]


@cache
def _declared() -> tuple[set[str], dict[str, Sequence[Sequence[str]]]]:
    """The tables whose keys are names, in which letter case matters; and each table's rivals."""
    named, rivals, kinds = {"drawn", "classes"}, {}, [Table]
    for kind in kinds:
        kinds += kind.__subclasses__()
        for name, field in kind.model_fields.items():
            if any(get_origin(each) is dict for each in types_in(field.annotation)):
                named.add(name)
            elif (table := table_in(field.annotation)) and table._rivals:
                rivals[name] = table._rivals
    return named, rivals


def _holds_names(table: str) -> bool:
    return table in _declared()[0]


def _is_entry(path: Sequence[str]) -> bool:
    """Whether it starts as `release.0` does."""
    return len(path) > 1 and path[1].isdecimal() and not _holds_names(path[0])


def key_path(key: str, tables: Collection[str], model: Model) -> KeyPath:
    """A bare key is a parameter, unless it is one of the scenario's own top-level `tables`."""
    if not isinstance(key, str):
        raise InputError(f"{key!r} is not a key. Give its name as text, such as 'run.duration'.")
    if "." not in key and (key in model.parameters or key.lower() not in tables):
        return "parameters", key
    path: list[str] = []
    for part in key.split("."):
        is_name = path and _holds_names(path[-1])
        is_name = is_name and not (path[-1] == "jumps" and part.lower() in Jumps.model_fields)
        path.append(part if is_name else part.lower())
    if path[0] not in tables:
        raise InputError(f"{key}: unknown key '{path[0]}'. {suggest(path[0], tables)}")
    is_in_a_rule = path[0] == "dispersal" and len(path) > 2 and path[1] in RULES
    is_of_a_map = is_in_a_rule and path[2] in Layer.model_fields.keys() - model.animals_named.keys()
    if is_of_a_map or (path[:2] == ["dispersal", "drift"] and "".join(path[2:3]).isdecimal()):
        path.insert(2, "default")  # What was given for everyone is kept there.
    return tuple(path)


def value_at(keys: Keys, path: KeyPath) -> object:
    """None if the key is missing. A table that has only a default stands for that."""
    node: object = keys
    for part in path:
        if isinstance(node, dict):
            node = node.get(part)
        elif isinstance(node, list | tuple) and _is_position(part, len(node) - 1):
            node = node[int(part)]
        else:
            return None
    if isinstance(node, dict) and path[-1] in BY_ANIMAL and list(node) == ["default"]:
        return node["default"]
    return node


def number_at(keys: Keys, path: KeyPath) -> float | None:
    """None if the key is missing, or holds anything but one number."""
    node = value_at(keys, path)
    return node if isinstance(node, int | float) and not isinstance(node, bool) else None


def numbers_in(node: object, path: KeyPath) -> Iterator[KeyPath]:
    """The keys that hold a number, in what stands at `path`."""
    if isinstance(node, list) and len(path) == 1:
        node = {str(at): each for at, each in enumerate(node)}
    if isinstance(node, dict):
        for key, each in node.items():
            yield from numbers_in(each, (*path, str(key)))
    elif isinstance(node, int | float):
        yield plain_path(path)


def plain_path(path: KeyPath) -> KeyPath:
    """One spelling for `dispersal.rate` and `dispersal.rate.default`."""
    return path[:-1] if path[-1] == "default" and path[-2] in BY_ANIMAL else path


def names_no_entry(keys: Keys, path: KeyPath) -> bool:
    return _is_entry(path) and value_at(keys, path[:2]) is None


def after_removing(entry: KeyPath, path: KeyPath) -> KeyPath | None:
    """Where a key goes when another is removed: later entries of a list move up."""
    if path[: len(entry)] == entry:
        return None
    in_one_list = len(entry) == 2 and _is_entry(entry) and path[0] == entry[0]
    if in_one_list and _is_entry(path) and int(path[1]) > int(entry[1]):
        return path[0], str(int(path[1]) - 1), *path[2:]
    return path


def with_value(keys: Keys, path: Sequence[str], value: object) -> Keys:
    """A copy of `keys` with one set. None removes it."""
    return dict(_replaced(keys, path, value, parent=""))


def _replaced(node: object, path: Sequence[str], value: object, parent: str) -> Any:
    if not path:
        return value
    if node is None and parent and _is_entry([parent, path[0]]):
        node = []
    if isinstance(node, list | tuple):
        return _replaced_in_list(list(node), path, value, parent)
    if parent in BY_ANIMAL and isinstance(node, int | float | str):
        node = {"default": node}
    if node is not None and not isinstance(node, dict):
        raise InputError(f"'{parent}' is a single value and has no '{path[0]}'. Set it whole.")
    return _replaced_in_table(node or {}, path, value, parent)


def _replaced_in_list(
    items: list[object], path: Sequence[str], value: object, parent: str
) -> list[object]:
    """The position after the last adds an entry."""
    if not _is_position(path[0], len(items)):
        raise InputError(
            f"'{parent}' is a list of {len(items)}. Follow it with a position, counted from 0, as "
            f"in {parent}.0"
        )
    at = int(path[0])
    old = items[at] if at < len(items) else None
    new = _replaced(old, path[1:], value, parent)
    return [*items[:at], *([] if new is None else [new]), *items[at + 1 :]]


def _replaced_in_table(old: Keys, path: Sequence[str], value: object, parent: str) -> Keys:
    key = path[0]
    table = {
        name if _holds_names(parent) else str(name).lower(): each for name, each in old.items()
    }
    ways = _declared()[1].get(parent, ())
    if any(key in way for way in ways):
        rivals = [name for way in ways if key not in way for name in way]
        table = {name: each for name, each in table.items() if name not in rivals}
    table[key] = _replaced(table.get(key), path[1:], value, key)
    if table[key] is None:
        del table[key]
    return table


def _is_position(part: str, last: int) -> bool:
    return part.isdecimal() and len(part) < 10 and int(part) <= last


def without_arrays(value: object) -> object:
    """Each array becomes a few words."""
    if isinstance(value, dict):
        return {key: without_arrays(each) for key, each in value.items()}
    if isinstance(value, list):
        return [without_arrays(each) for each in value]
    if shape := getattr(value, "shape", None):
        return f"an array of {' x '.join(map(str, shape))}"
    return value


def as_rows(keys: Keys) -> list[tuple[str, str]]:
    """A row for each value, under the dotted key that would set it."""
    return [row for key, value in keys.items() for row in _rows(key, without_arrays(value))]


def _rows(key: str, value: object) -> list[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return [row for name, each in value.items() for row in _rows(f"{key}.{name}", each)]
    return [(key, _as_text(value))]


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def key_limits(top: type[Table], model: Model, path: KeyPath) -> tuple[float, float]:
    """From the model, or else from the schema. A key that declares none may not be negative."""
    match path:
        case ("parameters" | "landscape", name) | ("change", _, "set", name):
            if name in LAND or name in model.parameters:
                return parameter_limits(model, name)
        case ("dispersal", "drift", _, _):
            return -math.inf, math.inf
    constraints = list(_constraints(top, path))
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
