"""Which assumptions decide the outcome: Sobol indices, through SALib."""

import json
from collections.abc import Mapping
from typing import Unpack

import numpy as np
import xarray as xr

from gridsim.analysis.plan_words import meaning_of_key
from gridsim.arguments import Range, as_ranges, require_whole
from gridsim.errors import InputError, option, warn
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.results.measures import choose_measure
from gridsim.results.outcomes import Fate
from gridsim.results.variables import FATE, Detail
from gridsim.scenario import with_seed
from gridsim.scenario.scenario import path_of
from gridsim.study.options import Running, study
from gridsim.study.runner import dispatch
from gridsim.study.runner.dispatch import open_pool
from gridsim.study.runner.members import Members, check_run_count

_INDICES = {
    "S1": ("first_order", "share of the variance due to the key alone"),
    "S1_conf": ("first_order_margin", "half the width of its 95% interval"),
    "ST": ("total", "share of the variance in which the key has any part"),
    "ST_conf": ("total_margin", "half the width of its 95% interval"),
}


@study
def sensitivity(
    scenario: ScenarioSource,
    vary: Mapping[str, Range],
    *,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    samples: int = 1024,
    seed: int = 1,
    **options: Unpack[Running],
) -> xr.Dataset:
    """Find which keys decide an outcome, as Sobol indices. This needs SALib.

    Parameters
    ----------
    vary : dict
        Each key's range, within which it is drawn uniformly, as in {"beta": (0.5, 0.9)}.
    measure : str, optional
        "extinction_time" (the default), "total", "arrival_time", "removed" or "cost", or a
        variable's name, such as "red_total". An event that has not come by the end counts as the
        last year; a species that has not reached the threshold by then is extinct in the first.
    samples : int, optional
        A power of two. The study takes samples x (keys + 2) runs.
    seed : int, optional
        For the sampling, and for a stochastic scenario that names no seed.

    Returns
    -------
    xarray.Dataset
        For each key, the share of the variance that it explains alone (`first_order`) and with
        its interactions (`total`). Each has a 95% interval, whose half-width ends in `_margin`.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.sensitivity(
    ...     "logistic",
    ...     {"K": (50, 150), "r": (1, 2)},
    ...     measure="population_total",
    ...     samples=64,
    ...     set={"run.duration": 30},
    ... )
    >>> found.total.idxmax().item()
    'K'
    """
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise InputError(
            'Sensitivity needs SALib. In gridsim\'s folder, run: pip install ".[sensitivity]"'
        ) from None
    scenario = load_scenario(scenario, options["set"])
    model, run = scenario.model, scenario.run
    wanted = choose_measure(model, scenario.zones, species, zone, measure, "extinction_time")
    ranges = as_ranges(vary or {})
    if not ranges:
        raise InputError(
            f"Give the keys to vary and their ranges, as in {option('vary', {'beta': (0.5, 0.9)})}."
        )
    require_whole("samples", samples, least=0)
    require_whole("seed", seed, least=0)
    if samples < 8 or int(samples).bit_count() > 1:
        raise InputError("Give a power of two for samples, from 8 up, such as 256.")
    check_run_count(samples * (len(vary) + 2))
    bounds = [list(each) for each in ranges.values()]
    problem = {"num_vars": len(vary), "names": list(vary), "bounds": bounds}
    # SALib takes a seed of 0 for none.
    points = sample(problem, samples, calc_second_order=False, seed=seed + 1)
    settings = {"run.save_every": 1e6, "run.stop_at_extinction": None}
    # Runs that SALib sets against each other meet the same luck.
    replicates = run.replicate + np.arange(len(points)) // (len(vary) + 2)
    table = dict(zip(vary, points.T.tolist(), strict=True))
    scenario = with_seed(scenario.with_values(settings), seed)
    members = Members(scenario, table, replicates, Detail.TOTALS | Detail.COMPARTMENTS)
    wanted.require_kept(members.setup)
    with open_pool(options) as pool:
        measures = [wanted, wanted.but(FATE)] if wanted.is_loss else [wanted]
        values, *fates = dispatch.measure(members, pool, measures, options["progress"]).T
    if np.isin(fates, [Fate.NEVER_REACHED_THRESHOLD, Fate.EXTINCT_THEN_RETURNED]).any():
        wanted.warn_of_returns()
    clock = {path_of(scenario, key): each for key, each in table.items()}
    start = clock.get(("run", "start"), run.start)
    ends = np.add(start, clock.get(("run", "duration"), run.duration))
    censored = np.isinf(values)
    values = np.where(censored, ends, values)
    if np.ptp(values) <= 1e-9 * abs(values).max():
        raise InputError(
            f"{wanted.name} is the same in every run, so nothing decides it. Widen the ranges, "
            "lengthen the run, or measure something else."
        )
    if censored.any():
        event = "arrival" if wanted.is_arrival else "extinction"
        end = "the last year" if ends.ndim else f"year {ends:g}"
        warn(
            "events-censored",
            f"In {censored.sum():,} of {censored.size:,} runs {event} had not come by {end}. "
            "It counts as coming then.",
        )
    found = analyze(problem, values, calc_second_order=False, seed=seed + 1)
    indices = {
        name: ("key", found[theirs], {"long_name": about})
        for theirs, (name, about) in _INDICES.items()
    }
    low, high = np.transpose(bounds)
    about = {
        "title": scenario.name,
        "measure": wanted.name,
        "outcome": wanted.label(),
        "meanings": json.dumps({key: meaning_of_key(key, model, dict(scenario)) for key in vary}),
        "runs": len(values),
        "seed": seed,
        "censored": censored.mean(),
    }
    return xr.Dataset(
        indices, {"key": list(vary), "low": ("key", low), "high": ("key", high)}, about
    )
