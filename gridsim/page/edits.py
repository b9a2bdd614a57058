"""The changes that the page makes to a scenario: by its controls, and by drawing on its map."""

import tomllib
from collections.abc import Sequence
from typing import Any

from gridsim.errors import InputError
from gridsim.page.folder import Folder
from gridsim.page.forms import Path, efforts_of, zone_table
from gridsim.results.measures import choose_species
from gridsim.scenario import Scenario
from gridsim.scenario.resolve import inputs_of
from gridsim.scenario.scenario import ACTIONS
from gridsim.schema import Keys


def _from_text(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.strip() else None
    except (ValueError, RecursionError):
        return text.strip()


def edited(folder: Folder, keys: Keys, changes: Sequence[Keys]) -> Scenario:
    """Each change has a path, and the text that was typed or else a value."""
    values = {}
    for change in changes:
        path = [str(each) for each in change["path"]]
        value = _from_text(change["text"]) if "text" in change else change.get("value")
        if path[0] == "model":
            raise InputError("To use another model, drop its file on the page.")
        if path[0] == "zones" and path[2:] == ["name"]:
            keys = _with_zone_renamed(keys, path[1], str(value or ""))
            continue
        if path[0] == "survey" and path[2:] in ([], ["name"]):
            keys = _with_survey_renamed(keys, int(path[1]), value if path[2:] else None)
        if isinstance(value, int | float):
            _refuse_a_slip(folder, keys, path, value)
        if path[2:] in (["zone", "shape"], ["zone", "buffer"]):
            entry = keys[path[0]][int(path[1])]
            entry["zone"] = zone_table(entry["zone"])
        if path[2:] == ["when", "survey"]:
            path, value = path[:-1], _trigger_for(folder, keys, path, value)
        values[".".join(path)] = value
    return folder.checked(folder.scenario(keys).with_values(values))


def _refuse_a_slip(folder: Folder, keys: Keys, path: list[str], value: float) -> None:
    """A scenario may have these values, but in a box they are nearly always in other units."""
    start = keys.get("run", {}).get("start", 0)
    if path[:2] == ["landscape", "classes"] and value > 1:
        raise InputError("Give a share from 0 to 1, such as 0.6 for 60%.")
    if path == ["run", "duration"] and 1000 < start < value < start + 500:
        raise InputError(f"Give a number of years: {value - start:g}, to end in {value:g}.")
    if path[-1] == "buffer" and 0 < value < _tile_size(folder, keys) / 20:
        raise InputError(f"Give it in metres: {value:g} km is {1000 * value:g}.")


def _tile_size(folder: Folder, keys: Keys) -> float:
    with folder.reading(scenario := folder.scenario(keys)):
        return inputs_of(scenario).grid.step


def _trigger_for(folder: Folder, keys: Keys, path: Path, survey: object) -> Keys | None:
    """A new one acts near each find for a while. Left blank, it would act everywhere for good."""
    if survey is None:
        return None
    if (old := keys[path[0]][int(path[1])].get("when")) is None:
        old = {"radius": round(2 * _tile_size(folder, keys))}
        old |= {"lasts": 2} if path[0] == "change" else {}
    return old | {"survey": survey}


def _with_zone_renamed(keys: Keys, old: str, new: str) -> Keys:
    if not new.strip() or "." in new or new in keys["zones"].keys() - {old}:
        raise InputError("A zone needs a name of its own, with no full stop in it.")

    def follow(node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {k: follow(v, "zone" if key == "zones" else k) for k, v in node.items()}
        if isinstance(node, list):
            return [follow(each, key) for each in node]
        return new if node == old and key in ("zone", "shape", "minus") else node

    keys = follow(keys)
    return keys | {"zones": {new if name == old else name: v for name, v in keys["zones"].items()}}


def _with_survey_renamed(keys: Keys, at: int, new: object) -> Keys:
    """Its price and its responses go with it. With no new name, it is to be deleted."""
    old = keys["survey"][at]["name"]
    if (price := keys.get("costs", {}).pop(old, None)) is not None and new:
        keys["costs"][new] = price
    if new:
        keys["survey"][at]["name"] = new
        for entry in (
            each for table in ACTIONS if table != "dispersal" for each in keys.get(table, [])
        ):
            if entry.get("when", {}).get("survey") == old:
                entry["when"]["survey"] = new
    return keys


def drawn(folder: Folder, keys: Keys, tool: str, shape: list) -> tuple[Scenario, list[str]]:
    """With a new entry, and its path. It starts with values that show plainly what it does."""
    scenario = folder.scenario(keys)
    model, table = scenario.model, {"cull": "change", "zone": "zones"}.get(tool, tool)
    invader = choose_species(model, None, "invader")
    taken = [*scenario.zones, *(e.get("name") for e in keys.get(table, []) if isinstance(e, dict))]
    word = {"cull": "culling"}.get(tool, tool)
    name = next(f"{word} {n}" for n in range(1, len(taken) + 2) if f"{word} {n}" not in taken)
    yearly = {"time": scenario.run.start + min(0.5, scenario.run.duration / 2), "every": 1}
    entries: dict[str, Any] = {
        "release": {"x": shape[0], "y": shape[1], "animals": {model.species[invader][0]: 20}},
        "cull": {"zone": shape, "set": dict.fromkeys(efforts_of(model)[:1], 1)},
        "change": {"zone": shape, "set": {"habitat": 0.5}},
        "removal": {"zone": shape, "fraction": {invader: 0.5}, **yearly},
        "survey": {"zone": shape, "species": invader, "detection": 0.2, **yearly},
        "barrier": {"line": shape},
        "link": {"between": shape, "rate": 0.1},
    }
    path = [table, name if tool == "zone" else str(len(keys.get(table, [])))]
    entry = shape if tool == "zone" else {"name": name} | entries[tool]
    return folder.checked(scenario.with_values({".".join(path): entry})), path
