"""A dotted key in words, for an axis."""

from gridsim.files.schema import Keys
from gridsim.model import Model
from gridsim.model.naming import meaning_of, plain_name, units_of
from gridsim.scenario.keys import key_path
from gridsim.scenario.scenario import Scenario

_WORDS = {
    "start": "first year",
    "end": "last year",
    "time": "year",
    "every": "years between repeats",
    "resolution": "tile size (m)",
    "diffusivity": "diffusivity (km² a year)",
    "rate": "rate (moves a year)",
    "buffer": "buffer (m)",
    "duration": "length (years)",
}


def meaning_of_key(key: str, model: Model, keys: Keys) -> str:
    """For change.0.set.cull_G, the name of that change and what cull_G means."""
    match key_path(key, Scenario.model_fields, model):
        case ["parameters", name]:
            return _parameter(model, name)
        case ["parameters", name, "classes", code]:
            return f"{meaning_of(model, name)}, in class {code}"
        case ["initial", name]:
            return f"{plain_name(model, name)} at the start"
        case ["costs", name]:
            return f"price of {meaning_of(model, name).replace('_', ' ')}"
        case ["change", at, "set", name]:
            own = _own_name(keys, "change", at)
            return f"{own}: {_parameter(model, name)}" if own else _parameter(model, name)
        case [("release" | "removal") as table, at, "animals" | "fraction" as unit, name]:
            what = f"{'share of ' * (unit == 'fraction')}{plain_name(model, name)}"
            what += " released" if table == "release" else " removed"
            return ": ".join(filter(None, [_own_name(keys, table, at), what]))
        case [("change" | "release" | "removal" | "barrier") as table, at, *rest] if at.isdecimal():
            own = _own_name(keys, table, at) or f"{table} {int(at) + 1}"
            return f"{own}: {_plain(model, rest)}"
        case path:
            return _plain(model, list(path))


def _parameter(model: Model, name: str) -> str:
    units = units_of(model, name).replace("a year", "per year")
    return f"{meaning_of(model, name)} ({units})" if units else meaning_of(model, name)


def _own_name(keys: Keys, table: str, at: str) -> str:
    entries = keys.get(table, [])
    return entries[int(at)].get("name", "") if at.isdecimal() and int(at) < len(entries) else ""


def _plain(model: Model, parts: list[str]) -> str:
    return " ".join(_WORDS.get(each) or plain_name(model, each) for each in parts)
