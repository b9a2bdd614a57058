"""A sweep's main outcomes, with a row for each setting."""

import numpy as np
import xarray as xr

from gridsim.analysis.outcome_table import MEAN_OF_YEARS, cell, entries_for, with_absences
from gridsim.analysis.wording import number
from gridsim.results import scenario_keys, variables, varied_keys
from gridsim.results.measures import Measure, measure_in
from gridsim.results.reading import species_in, zones_in

_MOST_ZONES = 2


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
            [each if isinstance(each, str) else number(each, 10) for each in settings] + cells
        )
    notes = []
    if is_ensemble:
        notes.append("Each is a mean over the runs, with its 95% interval.")
        notes += [MEAN_OF_YEARS] * any(each.is_time for each in measures)
    header = [*keys, *(each.words for each in measures)]
    return header + ["runs failed and left out"] * counts_failures, rows, notes


def _measures(study: xr.Dataset, wanted: Measure | None) -> list[Measure]:
    is_ensemble = "replicate" in study.dims
    lost = variables.EXTINCTION_PROBABILITY if is_ensemble else variables.EXTINCTION_TIME
    if wanted is None:
        zones = None, *zones_in(study)[:_MOST_ZONES]
        totals = [measure_in(study, None, zone, "total", "total") for zone in zones]
        found = [each for total in totals for each in (total.but(lost), total)]
        if len(totals) == 1:
            found += [totals[0].but(variables.TOTAL, name) for name in totals[0].model.species]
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
    if "costs" in scenario_keys(study):
        found.append(found[0].but(variables.COST).yearly())
    return found
