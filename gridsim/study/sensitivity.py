"""Which assumptions decide the outcome: Sobol indices, through SALib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridsim.analysis.species import choose_species
from gridsim.errors import InputError, suggest, warn
from gridsim.results.reading import FATES
from gridsim.simulate import ScenarioSource, load_scenario, with_seed
from gridsim.study.runner.executors import open_pool
from gridsim.study.runner.members import Members, check_run_count
from gridsim.study.runner.members import measure as measure_each
from gridsim.study.threshold import as_range

_INDICES = {
    "S1": ("first_order", "share of the variance due to the key alone"),
    "S1_conf": ("first_order_margin", "half the width of its 95% interval"),
    "ST": ("total", "share of the variance in which the key has any part"),
    "ST_conf": ("total_margin", "half the width of its 95% interval"),
}


def sensitivity(
    scenario: ScenarioSource,
    vary: Mapping[str, tuple[float, float]],
    *,
    measure: str | None = None,
    samples: int = 1024,
    seed: int = 1,
    set: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Sobol indices of `measure` for keys drawn uniformly from their ranges.

    `measure` is an extinction time (by default), or a total or tally at the end. An extinction that
    never comes counts as the last year; a species that never reaches the threshold, as the first.
    It takes samples x (keys + 2) runs. `seed` also serves a stochastic scenario that has none.
    """
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError(
            'Sensitivity needs SALib. In gridsim\'s folder, run: pip install ".[sensitivity]"'
        ) from None
    scenario = load_scenario(scenario, set)
    model, run = scenario.model, scenario.run
    measure = measure or f"{choose_species(model, None)}_extinction_time"
    known = [f"{name}_{mean}extinction_time" for name in model.species for mean in ("", "mean_")]
    known += [f"{name}_total" for name in (*model.species, *model.compartments)]
    known += [f"{flow}_tally" for flow in run.tally]
    if measure not in known:
        raise InputError(f"'{measure}' cannot be measured. {suggest(measure, known)}")
    if not vary:
        raise InputError("Give the keys to vary and their ranges, such as beta=0.5:0.9.")
    if samples < 8 or samples & (samples - 1) or seed < 0:
        raise InputError("Give a power of two for samples, such as 256, and a seed of 0 or more.")
    check_run_count(samples * (len(vary) + 2))
    bounds = [list(as_range(key, given)) for key, given in vary.items()]
    problem = {"num_vars": len(vary), "names": list(vary), "bounds": bounds}
    # SALib takes a seed of 0 for none.
    points = sample(problem, samples, calc_second_order=False, seed=seed + 1)
    settings = {"run.save_every": 1e6, "run.stop_at_extinction": None}
    # Runs that SALib sets against each other meet the same luck.
    replicates = run.replicate + np.arange(len(points)) // (len(vary) + 2)
    table = dict(zip(vary, points.T.tolist(), strict=True))
    members = Members(
        with_seed(scenario.with_values(settings), seed), table, replicates, "compartments"
    )
    with open_pool(scheduler, client) as pool:
        fate = measure.replace("extinction_time", "fate")
        values, fates = measure_each(members, pool, [measure, fate], progress)
    if fate != measure:
        values[fates == FATES.index("never_reached_threshold")] = run.start
    censored = np.isnan(values)
    values[censored] = run.start + run.duration
    if np.ptp(values) <= 1e-9 * abs(values).max():
        raise InputError(
            f"{measure} is the same in every run, so nothing decides it. Widen the ranges, "
            "lengthen the run, or measure something else."
        )
    if censored.any():
        warn(
            f"In {censored.sum():,} of {censored.size:,} runs extinction never came. "
            "They count as extinct in the last year."
        )
    found = analyze(problem, values, calc_second_order=False, seed=seed + 1)
    variables = {
        name: ("key", found[theirs], {"long_name": about})
        for theirs, (name, about) in _INDICES.items()
    }
    low, high = np.transpose(bounds)
    about = {
        "title": scenario.name,
        "measure": measure,
        "runs": len(values),
        "seed": seed,
        "censored": censored.mean(),
    }
    return xr.Dataset(
        variables, {"key": list(vary), "low": ("key", low), "high": ("key", high)}, about
    )
