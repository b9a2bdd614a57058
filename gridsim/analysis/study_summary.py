"""What a sweep or an ensemble found, in sentences and as a table."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.eradication import eradication_measures, fieldwork_in_words
from gridsim.analysis.histories import Runs
from gridsim.analysis.intervals import entries_for
from gridsim.analysis.outcome_table import (
    MEAN_OF_DELAYS,
    MEAN_OF_YEARS,
    cell,
    with_absences,
)
from gridsim.errors import how_many
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun
from gridsim.results import model_of, scenario_in, variables, varied_keys
from gridsim.results.measures import Measure, measure_in
from gridsim.results.reading import species_in, unused_species, zones_in
from gridsim.wording import capitalised, the

_MOST_ZONES = 20
_ZONES_IN_A_TABLE = 2


def runs_in_words(study: xr.Dataset) -> list[str]:
    failed = study[variables.FAILED.name]
    parts = [
        how_many(size, "replicate")
        if name == "replicate"
        else f"{how_many(size, 'value')} of {name}"
        for name, size in failed.sizes.items()
    ]
    sizes = "" if failed.dims == ("replicate",) else f" ({' x '.join(parts) or 'one chosen'})"
    lines = [f"{how_many(failed.size, 'run')}{sizes}, to {Runs(study).end}."]
    if "seed" in study.attrs:
        lines.append(f"Each has its own luck, drawn from seed {study.attrs['seed']}.")
    return lines


def summary_of_study(study: xr.Dataset) -> list[str]:
    failed, model, stored = study[variables.FAILED.name], model_of(study), scenario_in(study)
    runs, zones, lines = Runs(study), zones_in(study), []
    names = [name for name in species_in(study) if name not in unused_species(study)]
    if INFECTED in names and not (study[variables.FATE.of(INFECTED)] > 0).any():
        names.remove(INFECTED)
    were_there = [name for name in names if (study[variables.FATE.of(name)] > 0).any()]
    for zone in (None, *zones[:_MOST_ZONES]):
        for name in names if zone is None else were_there:
            total = Measure(model, variables.TOTAL, name, zone).but(variables.TOTAL)
            words = runs.in_words(total, stored.starts_without(name))
            lines.append(capitalised(words if zone is None else f"in {the(zone)}, {words}") + ".")
    if len(zones) > _MOST_ZONES:
        lines.append(f"The file has {len(zones) - _MOST_ZONES:,} more zones.")
    lines += fieldwork_in_words(study, _MOST_ZONES)
    for name in model.species:
        removed = Measure(model, variables.ALL_REMOVED, name)
        if removed.is_in(study) and removed.of(study).max() > 0:
            lines.append(
                f"The number of {noun(model, name)} removed was {runs.spread_of(removed)}."
            )
    if stored.prices and study[variables.COST.name].max() > 0:
        lines.append(f"The cost in all was {runs.spread_of(Measure(model, variables.COST, ''))}.")
    if failed.any():
        first = json.loads(study.attrs["failures"])[0]
        some = how_many(int(failed.sum()), "run")
        lines.append(f"Warning: {some} failed, and the figures are of the rest. The first: {first}")
    return lines


def sweep_table(
    study: xr.Dataset, wanted: Measure | None
) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, the rows and any notes. By default they are of the map and its first zones."""
    keys, measures = varied_keys(study), with_absences(_measures(study, wanted), [study])
    currency = study[variables.COST.name].attrs.get("currency", "") if "cost" in study else ""
    is_ensemble = study.sizes.get("replicate", 1) > 1
    counts_failures = is_ensemble and bool(study[variables.FAILED.name].any())
    total, rows = variables.TOTAL.of(species_in(study)[0]), []
    for position in np.ndindex(*(study.sizes[key] for key in keys)):
        runs = study.isel(dict(zip(keys, position, strict=True)))
        settings, failed = [runs[key].item() for key in keys], runs[variables.FAILED.name]
        cells = ["failed"] * len(measures)
        if not failed.all():
            runs = runs.dropna("time", how="all", subset=[total])  # Others may run for longer.
            means = [entries_for({"": runs}, each)[""].mean for each in measures]
            cells = [cell(runs, *each, currency) for each in zip(measures, means, strict=True)]
        cells += [f"{int(failed.sum()):,} of {failed.size:,}"] * counts_failures
        rows.append(
            [each if isinstance(each, str) else f"{each:.10g}" for each in settings] + cells
        )
    notes = []
    if is_ensemble:
        notes.append("Each is a mean over the runs, with its 95% interval.")
        notes += [MEAN_OF_YEARS] * any(each.is_time for each in measures)
        notes += [MEAN_OF_DELAYS] * any(each.is_delay for each in measures)
    header = [*keys, *(each.label() for each in measures)]
    return header + ["runs failed and left out"] * counts_failures, rows, notes


def _measures(study: xr.Dataset, wanted: Measure | None) -> list[Measure]:
    is_ensemble = "replicate" in study.dims
    lost = variables.EXTINCTION_PROBABILITY if is_ensemble else variables.EXTINCTION_TIME
    if wanted is None:
        zones = None, *zones_in(study)[:_ZONES_IN_A_TABLE]
        totals = [measure_in(study, None, zone, "total", "total") for zone in zones]
        found = [each for total in totals for each in (total.but(lost), total)]
        if len(totals) == 1:
            species = [n for n in totals[0].model.species if n not in unused_species(study)]
            found += [totals[0].but(variables.TOTAL, name) for name in species]
        if eradication := list(eradication_measures([study], zones_in(study)[:1])):
            found = [totals[min(len(totals) - 1, 1)], *eradication]
    else:
        wanted.require_in(study.data_vars)
        found = [wanted]
        if wanted.variable.subject == "species":
            came = (
                variables.ZONE_ARRIVAL_PROBABILITY if is_ensemble else variables.ZONE_ARRIVAL_TIME
            )
            is_absent = (
                wanted.zone and not wanted.but(variables.TOTAL).series(study).isel(time=0).any()
            )
            found += [wanted.but(variables.TOTAL), wanted.but(came if is_absent else lost)]
    if scenario_in(study).prices:
        found.append(found[0].but(variables.COST).yearly())
    return found
