"""Labels for keys, and labels that tell results apart."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

import xarray as xr

from gridsim.analysis.wording import capitalised
from gridsim.files.schema import Keys
from gridsim.model import Model
from gridsim.results import scenario_keys
from gridsim.scenario.meanings import meaning_of_key

_MOST_DIFFERING_KEYS = 3


def key_label(key: str, model: Model, keys: Keys) -> str:
    """A symbol keeps its case, as R is not r."""
    meaning = meaning_of_key(key, model, keys)
    first = re.split(r"\W", meaning)[0]
    is_symbol = len(first) == 1 or not first.isalpha() or meaning.split(" (")[0] in model.parameters
    return meaning if is_symbol else capitalised(meaning)


def names_of(results: Sequence[xr.Dataset]) -> list[str]:
    """Titles or, where those are alike, the parameters that differ, file names or numbers."""
    titles = [str(each.attrs["title"]) for each in results]
    # A Windows path splits at either kind of slash.
    files = [PureWindowsPath(str(each.encoding.get("source", ""))).name for each in results]
    for names in (titles, _differing_parameters(results), files):
        if all(names) and len(set(names)) == len(results):
            return names
    return [f"{number}: {title}" for number, title in enumerate(titles, 1)]


def _differing_parameters(results: Sequence[xr.Dataset]) -> list[str]:
    given = [scenario_keys(each)["parameters"] for each in results]
    differing = [key for key in given[0] if any(each.get(key) != given[0][key] for each in given)]
    names = []
    for values in given:
        keys = [
            key for key in differing[:_MOST_DIFFERING_KEYS] if isinstance(values.get(key), float)
        ]
        names.append(", ".join(f"{key} = {values[key]:g}" for key in keys))
    return names
