"""Getting results ready to draw: telling which kind each is, and naming them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PureWindowsPath

import numpy as np
import xarray as xr

from gridsim.analysis.plan_words import meaning_of_key
from gridsim.errors import InputError, option
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.results import ResultSource, model_of, open_result, scenario_in, varied_keys
from gridsim.results.measures import require_zone
from gridsim.results.reading import zones_in
from gridsim.results.selections import with_all_axes
from gridsim.results.variables import ANIMALS, MAP, OCCUPANCY, named
from gridsim.scenario.actions.action import Action
from gridsim.wording import capitalised

_MARGIN, _LEAST_MARGIN = 0.6, 3  # round a zone: as a share of its width, and in tiles

_MOST_DIFFERING_KEYS = 3


@contextmanager
def opened(*sources: ResultSource) -> Iterator[list[xr.Dataset]]:
    """Results with a time dimension and north first. Files opened here are closed afterwards."""
    with ExitStack() as stack:
        results = []
        for source in sources:
            result = open_result(source)
            if result is not source:
                stack.callback(result.close)
            results.append(with_all_axes(result))
        yield results


def map_variables(result: xr.Dataset) -> list[str]:
    """The variables with a map at each time: compartments or, for an ensemble, occupancy."""
    model = model_of(result)
    for variable in (OCCUPANCY,) if "replicate" in result.dims else (ANIMALS, OCCUPANCY):
        # An ensemble from gridsim 1.0 has no map of the infected.
        names = [
            n for n, (_, s) in named([variable], model).items() if n in result or s != INFECTED
        ]
        if names and all(name in result and set(MAP) <= set(result[name].dims) for name in names):
            return names
    return []


def has_landscape(result: xr.Dataset) -> bool:
    return bool(map_variables(result)) and result.sizes["y"] * result.sizes["x"] > 1


def zoomed(result: xr.Dataset, zone: str | None) -> xr.Dataset:
    """The block of tiles round a zone."""
    if zone is None:
        return result
    require_zone(zone, zones_in(result))
    inside = result.get(scenario_in(result).zones[zone].name)
    if inside is None or inside.ndim != 2 or not inside.any():
        raise InputError(f"This result has no map of {zone} to zoom to. Drop {option('zone')}.")
    rows, cols = block_round(inside.values > 0)
    return result.isel(y=rows, x=cols)


def block_round(inside: np.ndarray) -> tuple[slice, slice]:
    rows, cols = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    margin = max(int(_MARGIN * (max(np.ptp(rows), np.ptp(cols)) + 1)), _LEAST_MARGIN)
    down, across = (slice(max(n[0] - margin, 0), n[-1] + margin + 1) for n in (rows, cols))
    return down, across


def require_one_run(result: xr.Dataset) -> None:
    if keys := varied_keys(result):
        value = result[keys[0]].values[0].item()
        raise InputError(
            f"This is a sweep over {', '.join(keys)}. Draw it as a sweep or, in Python, choose one "
            f"run: result.sel({{{keys[0]!r}: {value!r}}})."
        )


def frame_at(result: xr.Dataset, time: float) -> int:
    """The saved frame nearest to a time within the run."""
    times = result["time"].values
    if not times[0] - 1e-6 <= time <= times[-1] + 1e-6:
        raise InputError(f"Year {time:g} is outside the run. Give {times[0]:g} to {times[-1]:g}.")
    return int(abs(times - time).argmin())


def spaced(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions out of `count`, with the first and the last."""
    step = max(-(-(count - 1) // (most - 1)), 1)
    return np.unique(np.append(np.arange(0, count, step), count - 1))


def year_labels(times: np.ndarray) -> list[str]:
    """With the same number of decimals, so that a label does not jump about in an animation."""
    exact = (n for n in range(3) if np.allclose(times, times.round(n), rtol=0, atol=1e-7))
    gap = np.diff(np.unique(times)).min(initial=1)
    decimals = next(exact, max(2, int(np.ceil(-np.log10(gap)))))
    return [f"{'' if times.min() >= 1000 else 'Year '}{each:.{decimals}f}" for each in times]


def key_label(key: str, model: Model, actions: Mapping[str, Sequence[Action]]) -> str:
    """A symbol keeps its case, as R is not r."""
    meaning = meaning_of_key(key, model, actions)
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
    given = [scenario_in(each).parameters for each in results]
    differing = [key for key in given[0] if any(each.get(key) != given[0][key] for each in given)]
    names = []
    for values in given:
        keys = [
            key for key in differing[:_MOST_DIFFERING_KEYS] if isinstance(values.get(key), float)
        ]
        names.append(", ".join(f"{key} = {values[key]:g}" for key in keys))
    return names
