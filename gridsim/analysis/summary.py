"""A result's findings in plain sentences."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.spread import spread
from gridsim.results import ResultSource, model_of, open_result, scenario_keys
from gridsim.results.reading import FATES

_MANY = 0.1


def summarise(result: ResultSource) -> list[str]:
    """What happened, a sentence or two to a line. For a sweep or an ensemble, an overview."""
    result = open_result(result)
    if "failed" in result:
        return _of_study(result)
    keys, species = scenario_keys(result), list(model_of(result).species)
    start, end = (float(result["time"][at]) for at in (0, -1))
    tiles, size = result.attrs["open_tiles"], result.attrs.get("tile_size")
    place = "one tile" if tiles == 1 else f"{tiles:,} open tiles"
    place += f" of {size / 1000:.4g} km" if size else ""
    lines = [f"Ran {keys['model']} on {place}, from year {start:g} to year {end:g}."]
    if "seed" in result.attrs:
        lines.append(
            f"This is one stochastic run (seed {result.attrs['seed']}); others will differ."
        )
    ends_early = end < keys["run"]["start"] + keys["run"]["duration"] - 1e-6
    if ends_early and "stop_at_extinction" in keys["run"]:
        lines.append(f"It stopped early, at the extinction of {keys['run']['stop_at_extinction']}.")
    threshold = keys["extinction"]["threshold"]
    for name in species:
        lines.append(_of_species(result, name, threshold, tiles))
    for zone in result["zone"].values if "zone" in result.coords else ():
        inside = result.sel(zone=zone)
        parts = [
            f"{name} {_fate(inside, f'{name}_zone', threshold)}, "
            f"{count(inside[f'{name}_zone_total'][-1])} at the end"
            for name in species
        ]
        lines.append(f"In {zone}: {'; '.join(parts)}.")
    for flow in dict.fromkeys(keys["run"]["tally"]):
        lines.append(f"Tally of {flow}: {count(result[f'{flow}_tally'][-1])} animals in all.")
    return lines + [line for name in species for line in _cautions(result, name, tiles)]


def count(animals: float | xr.DataArray) -> str:
    """A number of animals, with no more digits than help."""
    number = float(animals)
    if 0 < number < 0.005:
        return "under 0.01"
    if number >= 1e12:
        return f"{number:.3g}"
    return f"{number:,.0f}" if number >= 100 else f"{round(number, 2):.3g}"


def _fate(result: xr.Dataset, scope: str, threshold: float) -> str:
    when = f"year {float(result[f'{scope}_extinction_time']):.3f}"
    return {
        "never_reached_threshold": f"never reached the threshold of {threshold:g}",
        "survived": "survived",
        "extinct": f"extinct (below {threshold:g}) at {when}",
        "extinct_then_returned": f"fell below {threshold:g} at {when}, but came back",
    }[FATES[int(result[f"{scope}_fate"])]]


def _of_species(result: xr.Dataset, name: str, threshold: float, tiles: int) -> str:
    total = result[f"{name}_total"].values
    text = f"{name}: {_fate(result, name, threshold)}; "
    text += f"{count(total[0])} at the start, {count(total[-1])} at the end."
    if tiles > 1:
        mean = float(result[f"{name}_mean_extinction_time"])
        if not np.isnan(mean):
            text += f" The mean per tile fell below {threshold:g} at year {mean:.3f}."
    if tiles > 1 and "dispersal" in scenario_keys(result):
        _, area, speed, units = spread(result, name)
        if area[0] < 0.5 * area.max() and not np.isnan(speed):
            text += f" Its front moved about {speed:.3g} {units}."
    return text


def _cautions(result: xr.Dataset, name: str, tiles: int) -> list[str]:
    lines = []
    for entry, what in (
        ("removed", "were taken by one-off removals"),
        ("lost", "were lost, in tiles that closed or over absorbing edges"),
    ):
        if number := float(result[f"{name}_{entry}"][-1]):
            lines.append(f"{count(number)} {name} {what}.")
    small = result[f"{name}_arrival_time"].attrs.get("tiles_too_small", 0)
    if small > _MANY * tiles:
        lines.append(
            f"Warning: {small:,} of {tiles:,} tiles are too small for {name} to reach the "
            "threshold even at capacity, so its arrival and extinction maps are blank there. "
            "Lower extinction.tile_threshold, or use larger tiles."
        )
    return lines


def _of_study(study: xr.Dataset) -> list[str]:
    failed = study["failed"]
    sizes = " x ".join(f"{size:,} {name}" for name, size in failed.sizes.items())
    lines = [
        f"{failed.size:,} runs ({sizes or 'one chosen'}), to year {float(study['time'][-1]):g}."
    ]
    if "seed" in study.attrs:
        lines.append(f"They are stochastic, with seed {study.attrs['seed']}.")
    for name in model_of(study).species:
        times = study[f"{name}_extinction_time"].values
        gone = times[~np.isnan(times)]
        text = f"{name}: extinct in {gone.size:,} of {failed.size - int(failed.sum()):,} runs"
        whole = study.attrs.get("replicates") == study.sizes.get("replicate")
        if failed.dims == ("replicate",) and whole:  # else the statistics are of other runs
            low, chance, high = (
                float(study[f"{name}_extinction_probability{end}"][-1])
                for end in ("_lower", "", "_upper")
            )
            text += f": probability {chance:.3f} (95% interval {low:.3f} to {high:.3f})"
            reached = study[f"{name}_extinction_time_quantile"].dropna("quantile")
            shares = [f"{float(q['quantile']):.0%} by year {float(q):.2f}" for q in reached]
            text += f". Of all runs, {', '.join(shares)}" if shares else ""
        elif gone.size:
            text += f", between year {gone.min():.3f} and year {gone.max():.3f}"
        lines.append(text + ".")
    if failed.any():
        first = json.loads(study.attrs["failures"])[0]
        lines.append(f"Warning: {int(failed.sum()):,} runs failed, and are NaN. The first: {first}")
    return lines
