"""Setting one key of a scenario, as `--set` and sweeps do."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.model import Model

_LISTS = ("release", "change", "removal", "barrier")
_PLACES = (("x", "y"), ("lon", "lat"), ("row", "col"))
# Tables whose keys are the user's or the model's names, in which letter case matters.
_NAMED = ("parameters", "initial", "zones", "animals", "set", "count", "fraction", "diffusivity")
# Setting one way of saying something drops the others.
_RIVALS = {
    "dispersal": (("fraction",), ("diffusivity",)),
    "release": _PLACES,
    "removal": (("fraction",), ("animals",)),
    "to": _PLACES,
}


def key_path(key: str, tables: Collection[str], model: Model) -> list[str]:
    """A bare key is a parameter, unless it is one of the scenario's own top-level keys."""
    if "." not in key and (key in model.parameters or key.lower() not in tables):
        return ["parameters", key]
    path: list[str] = []
    for part in key.split("."):
        path.append(part if path and path[-1] in _NAMED else part.lower())
    if path[0] not in tables:
        raise InputError(f"{key}: unknown key '{path[0]}'. {suggest(path[0], tables)}")
    return path


def overridden(
    keys: Mapping[str, Any], values: Mapping[str, Any], tables: Collection[str], model: Model
) -> dict[str, Any]:
    """A copy of `keys` with each of `values` set. None removes a key."""
    changed: Any = keys
    for key, value in values.items():
        path = key_path(key, tables, model)
        with blame(key):
            changed = _with(changed, path, value.item() if isinstance(value, np.generic) else value)
    return dict(changed)


def _with(node: Any, path: list[str], value: Any, parent: str = "") -> Any:
    if not path:
        return value
    part, rest = path[0], path[1:]
    if isinstance(node, list | tuple) or (node is None and parent in _LISTS and part.isdecimal()):
        items = list(node or [])
        if not part.isdecimal() or len(part) > 9 or int(part) > len(items):
            raise InputError(
                f"'{parent}' is a list of {len(items)}. Follow it with a position, counted "
                f"from 0, as in {parent}.0"
            )
        at = int(part)
        new = _with(items[at] if at < len(items) else None, rest, value, parent)
        items[at : at + 1] = [] if new is None else [new]
        return items
    if parent in ("fraction", "diffusivity") and isinstance(node, int | float):
        node = {"default": node}
    if node is not None and not isinstance(node, Mapping):
        raise InputError(f"'{parent}' is a single value and has no '{part}'. Set it whole.")
    table = {k if parent in _NAMED else str(k).lower(): v for k, v in (node or {}).items()}
    rivals = _RIVALS.get(parent, ())
    if any(part in group for group in rivals):
        dropped = [key for group in rivals if part not in group for key in group]
        table = {key: each for key, each in table.items() if key not in dropped}
    table[part] = _with(table.get(part), rest, value, part)
    if table[part] is None:
        del table[part]
    return table
