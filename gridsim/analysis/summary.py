"""What happened in a result, in plain sentences."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.spread import spread
from gridsim.results import ResultSource, is_study, model_of, open_result, scenario_keys, variables
from gridsim.results.outcomes import Fate, extinct_since_in
from gridsim.results.reading import has_all_replicates
from gridsim.results.selections import in_order_with_time

_MANY = 0.1


def summarise(result: ResultSource) -> list[str]:
    """Say what happened, in plain sentences.

    Parameters
    ----------
    result : Dataset, str or Path
        The result of a run, a sweep or an ensemble, or its NetCDF file.

    Returns
    -------
    list of str
        A sentence or two to a line.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("logistic", set={"initial.N": 5, "K": 80, "run.duration": 30})
    >>> print(*gridsim.summarise(result), sep="\\n")
    Ran logistic on one tile, from year 0 to year 30.
    population: survived; 5 at the start, 80 at the end.
    """
    result = in_order_with_time(open_result(result))
    if is_study(result):
        return _of_study(result)
    keys, species = scenario_keys(result), list(model_of(result).species)
    start, end = (float(result["time"][at]) for at in (0, -1))
    tiles, size = result.attrs["open_tiles"], result.attrs.get("tile_size")
    place = "one tile" if tiles == 1 else f"{tiles:,} open tiles"
    place += f" of {size / 1000:.4g} km" if size else ""
    lines = [f"Ran {keys['model']} on {place}, from year {start:g} to year {end:g}."]
    if "seed" in result.attrs:
        kind = "stochastic run" if keys["run"]["stochastic"] else "draw of what is left to chance"
        lines.append(f"This is one {kind} (seed {result.attrs['seed']}); others will differ.")
    if drawn := keys.get("drawn"):
        lines.append(
            f"It drew {', '.join(f'{key} = {value:.4g}' for key, value in drawn.items())}."
        )
    ends_early = end < keys["run"]["start"] + keys["run"]["duration"] - 1e-6
    if ends_early and "stop_at_extinction" in keys["run"]:
        lines.append(f"It stopped early, at the extinction of {keys['run']['stop_at_extinction']}.")
    threshold = keys["extinction"]["threshold"]
    for name in species:
        lines.append(_of_species(result, name, threshold, tiles, "dispersal" in keys))
    if "zone" in result.coords:
        lines += _of_zones(result, species, threshold)
    for flow in dict.fromkeys(keys["run"]["tally"]):
        tally = result[variables.TALLY.of(flow)][-1]
        lines.append(f"Tally of {flow}: {count(tally)} animals in all.")
    return lines + [line for name in species for line in _cautions(result, name, tiles)]


def count(animals: float | xr.DataArray) -> str:
    """A number of animals, with no more digits than help."""
    number = float(animals)
    if 0 < number < 0.005:
        return "under 0.01"
    if number >= 1e12:
        return f"{number:.3g}"
    return f"{number:,.0f}" if number >= 100 else f"{round(number, 2):.3g}"


def _fate(fate: int, time: float, threshold: float, final: float) -> str:
    if fate == Fate.EXTINCT_THEN_RETURNED and final < threshold:
        return f"extinct (below {threshold:g}) at year {time:.3f}, though it came back for a time"
    return {
        Fate.NEVER_REACHED_THRESHOLD: f"never reached the threshold of {threshold:g}",
        Fate.SURVIVED: "survived",
        Fate.EXTINCT: f"extinct (below {threshold:g}) at year {time:.3f}",
        Fate.EXTINCT_THEN_RETURNED: f"fell below {threshold:g} at year {time:.3f}, but came back",
    }[Fate(fate)]


def _of_zones(result: xr.Dataset, species: list[str], threshold: float) -> list[str]:
    end = result.isel(time=-1)
    columns = []
    for name in species:
        wanted = variables.ZONE_FATE, variables.ZONE_EXTINCTION_TIME, variables.ZONE_TOTAL
        rows = zip(*(np.atleast_1d(end[each.of(name)].values) for each in wanted), strict=True)
        columns.append(
            [f"{name} {_fate(fate, t, threshold, n)}, {count(n)} at the end" for fate, t, n in rows]
        )
    zones = np.atleast_1d(result["zone"].values)
    return [f"In {zone}: {'; '.join(parts)}." for zone, *parts in zip(zones, *columns, strict=True)]


def _of_species(result: xr.Dataset, name: str, threshold: float, tiles: int, moves: bool) -> str:
    total = result[variables.TOTAL.of(name)].values
    fate, time = result[variables.FATE.of(name)], result[variables.EXTINCTION_TIME.of(name)]
    text = f"{name}: {_fate(int(fate), float(time), threshold, total[-1])}; "
    text += f"{count(total[0])} at the start, {count(total[-1])} at the end."
    if tiles > 1:
        mean = float(result[variables.MEAN_EXTINCTION_TIME.of(name)])
        if not np.isnan(mean):
            text += f" The mean per tile fell below {threshold:g} at year {mean:.3f}."
    if tiles > 1 and moves and result.sizes.get("x", 0) * result.sizes.get("y", 0) >= tiles:
        _, area, speed, units = spread(result, name)
        if area[0] < 0.5 * area.max() and not np.isnan(speed):
            text += f" Its front moved about {speed:.3g} {units}."
    return text


def _cautions(result: xr.Dataset, name: str, tiles: int) -> list[str]:
    lines = []
    for entry, what in (
        (variables.REMOVED, "were taken by one-off removals"),
        (variables.LOST, "were lost, in tiles that closed or over absorbing edges"),
    ):
        if number := float(result[entry.of(name)][-1]):
            lines.append(f"{count(number)} {name} {what}.")
    small = result[variables.ARRIVAL_TIME.of(name)].attrs.get("tiles_too_small", 0)
    if small > _MANY * tiles:
        lines.append(
            f"Warning: {small:,} of {tiles:,} tiles are too small for {name} to reach the "
            "threshold even at capacity, so its arrival and extinction maps are blank there. "
            "Lower extinction.tile_threshold, or use larger tiles."
        )
    return lines


def _of_study(study: xr.Dataset) -> list[str]:
    failed = study[variables.FAILED.name]
    sizes = " x ".join(f"{size:,} {name}" for name, size in failed.sizes.items())
    lines = [
        f"{failed.size:,} runs ({sizes or 'one chosen'}), to year {float(study['time'][-1]):g}."
    ]
    if "seed" in study.attrs:
        lines.append(f"They are stochastic, with seed {study.attrs['seed']}.")
    lines += [_of_runs(study, name) for name in model_of(study).species]
    if failed.any():
        first = json.loads(study.attrs["failures"])[0]
        lines.append(f"Warning: {int(failed.sum()):,} runs failed, and are NaN. The first: {first}")
    return lines


def _of_runs(study: xr.Dataset, name: str) -> str:
    failed, since = study[variables.FAILED.name], extinct_since_in(study, name).values
    gone = since[~np.isnan(since)]
    text = f"{name}: extinct in {gone.size:,} of {failed.size - int(failed.sum()):,} runs"
    if failed.dims == ("replicate",) and has_all_replicates(study):
        wanted = variables.EXTINCTION_PROBABILITY, *variables.PROBABILITY_INTERVAL
        chance, low, high = (study[each.of(name)].values[-1] for each in wanted)
        text += f": probability {chance:.3f} (95% interval {low:.3f} to {high:.3f})"
        reached = study[variables.EXTINCTION_QUANTILE.of(name)].dropna("quantile")
        shares = [f"{float(q['quantile']):.0%} by year {float(q):.2f}" for q in reached]
        text += f". Of all runs, {', '.join(shares)}" if shares else ""
    elif gone.size:
        text += f", between year {gone.min():.3f} and year {gone.max():.3f}"
    if absent := int((study[variables.FATE.of(name)] == Fate.NEVER_REACHED_THRESHOLD).sum()):
        text += (
            f". In {absent:,} it never reached the threshold, which counts as extinct throughout"
        )
    return text + "."
