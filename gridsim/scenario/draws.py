"""What chance decides before a run starts: uncertain values, and good and bad years.

Each draw depends on the seed, the replicate and what it is for, so plans meet the same luck.
"""

import math
import zlib
from statistics import NormalDist

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.files.tables import read_table
from gridsim.files.tables.choosing import rows_where
from gridsim.landscape import Layer
from gridsim.landscape.sources import refuse_unused
from gridsim.scenario.limits import key_limits
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.uncertain import Distribution, Rows

_LEAST_SHARE_ALLOWED = 0.5  # of a distribution, within its key's limits
_NEVER_DRAWN = "run", "uncertain", "model"


def _uniform(seed: int, replicate: int, purpose: str) -> float:
    """Above 0 and below 1."""
    random = np.random.default_rng([seed, replicate, zlib.crc32(purpose.encode())])
    return min(max(random.random(), 1e-15), 1 - 1e-15)


def years_in_force(scenario: Scenario, at: int, years: np.ndarray) -> np.ndarray:
    """Which of these calendar years have the change. It is known by its name, if it has one."""
    change, run = scenario.change[at], scenario.run
    assert change.chance is not None and run.seed is not None
    unnamed = sum(each.chance is not None and not each.name for each in scenario.change[:at])
    name = change.name or unnamed
    draws = [_uniform(run.seed, run.replicate, f"change {name} in {year:.0f}") for year in years]
    return np.array(draws) < change.chance


def rows_to_draw_from(scenario: Scenario) -> dict[str, list[float]]:
    source = scenario.uncertain.get("from")
    if source is None:
        return {}
    if isinstance(source, Rows):
        return source.rows
    with blame("uncertain.from"):
        if not isinstance(source, Layer):
            raise InputError("give the name of a table, with a column for each key.")
        refuse_unused(source, ("layer", "where"), source.file, "a table of draws")
        table = read_table(scenario._folder / str(source.file), source.layer)
        table = table.rows(rows_where(table, source.where or {}))
        names = [name for name in table.names if name not in map(table.header, source.where or {})]
        return {name: table.numbers(name, required=True).tolist() for name in names}


def drawn_values(
    scenario: Scenario, replicate: int, rows: dict[str, list[float]]
) -> dict[str, float]:
    """One replicate's, by key. A key's own entry overrules its column of `rows`."""
    seed, drawn = scenario.run.seed, {}
    assert seed is not None
    own = {scenario._path(key) for key in scenario.uncertain if key != "from"}
    for key, values in rows.items():
        with blame(f"uncertain.from: {key}"):
            if _checked_path(scenario, key) not in own:
                drawn[key] = values[int(_uniform(seed, replicate, "row") * len(values))]
    for key, entry in scenario.uncertain.items():
        if key == "from" or entry is False:
            continue
        with blame(f"uncertain.{key}"):
            if not isinstance(entry, Distribution):
                raise InputError("give a distribution, such as { uniform = [0.5, 0.9] }.")
            path = _checked_path(scenario, key)
            share = _uniform(seed, replicate, ".".join(path))
            drawn[key] = _quantile(entry, share, key_limits(scenario.model, path))
    return drawn


def _checked_path(scenario: Scenario, key: str) -> tuple[str, ...]:
    path = scenario._path(key)
    if path[0] in _NEVER_DRAWN:
        raise InputError("this cannot be drawn. Name a parameter, or another number's dotted key.")
    node: object = dict(scenario)
    for part in path:
        node = node.get(part) if isinstance(node, dict) else getattr(node, part, None)
    if isinstance(node, Layer | list):
        raise InputError(f"it is a map, which one number would replace. Draw {key}.weight instead.")
    return path


def _quantile(distribution: Distribution, share: float, limits: tuple[float, float]) -> float:
    """Of the part that lies within the limits."""
    lowest, highest = limits
    beyond = InputError(
        f"too much of it lies outside {lowest:g} to {highest:g}, the values allowed. Narrow it."
    )
    if distribution.uniform:
        low, high = distribution.uniform
        if low < lowest or high > highest:
            raise beyond
        return low + share * (high - low)
    if distribution.lognormal:
        normal = NormalDist(*map(math.log, distribution.lognormal))
        lowest, highest = (math.log(each) if each > 0 else -math.inf for each in limits)
    else:
        assert distribution.normal
        normal = NormalDist(*distribution.normal)
    below, within = normal.cdf(lowest), normal.cdf(highest) - normal.cdf(lowest)
    if within < _LEAST_SHARE_ALLOWED:
        raise beyond
    value = normal.inv_cdf(below + share * within)
    return math.exp(value) if distribution.lognormal else value
