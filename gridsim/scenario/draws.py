"""The values that each replicate draws for a scenario's [uncertain] keys."""

import json
import math
from statistics import NormalDist

import numpy as np

from gridsim.errors import InputError, blame, suggest, warn
from gridsim.files.tables import read_table
from gridsim.files.tables.table import rows_where
from gridsim.files.text import simplified
from gridsim.landscape import Layer
from gridsim.landscape.sources import refuse_unused
from gridsim.scenario.going_on import is_of_the_past
from gridsim.scenario.keys import KeyPath, key_limits, names_no_entry, plain_path, value_at
from gridsim.scenario.scenario import (
    Scenario,
    forecast_of,
    has_good_and_bad_years,
    keys_of,
    origin_of,
    path_of,
)
from gridsim.scenario.uncertain import Distribution, Rows, luck

_LEAST_SHARE_ALLOWED = 0.5  # of a distribution, within its key's limits
_NEVER_DRAWN = "run", "uncertain", "model"


def rows_to_draw_from(scenario: Scenario) -> dict[str, list[float]]:
    """The columns of `from`, less those with an entry of their own. All keys are checked here.

    What a forecast has learnt takes the place of both.
    """
    rows = _rows(scenario)
    if scenario.uncertain:
        _check_keys(scenario, rows)
    if not forecast_of(scenario):
        return rows
    rows = {key: each for key, each in rows.items() if not is_of_the_past(scenario, key)}
    return rows | _learnt(scenario, rows)


def _learnt(scenario: Scenario, rows: dict[str, list[float]]) -> dict[str, list[float]]:
    """The forecast's draws, but for the keys that this scenario holds at a number of its own."""
    start, keys, learnt = forecast_of(scenario), keys_of(scenario), {}
    assert start
    own = {path_of(scenario, k): v for k, v in (rows | scenario.uncertain).items() if k != "from"}
    for key, values in start.notes["draws"].items():
        path = _known_path(scenario, key)
        if path is None or names_no_entry(keys, path) or is_of_the_past(scenario, key):
            continue
        entry = own.get(path_of(scenario, key))
        if entry or (entry is None and value_at(keys, path) is None):
            learnt[key] = values
        elif entry is None:
            warn(
                "learnt-value-held",
                f"the forecast has learnt {key} from the records, but this scenario gives it a "
                "value of its own, which is used. To use the forecast's, remove that value.",
                "initial.from",
                key=key,
            )
    return learnt


def _rows(scenario: Scenario) -> dict[str, list[float]]:
    source = scenario.uncertain.get("from")
    if isinstance(source, Rows):
        return {key: source.rows[key] for key in _columns_in_use(scenario, list(source.rows))}
    if source is None:
        _columns_in_use(scenario, [])
        return {}
    with blame("uncertain.from"):
        if not isinstance(source, Layer):
            raise InputError("give the name of a table, with a column for each key.")
        refuse_unused(source, ("layer", "where"), source.file, "a table of draws")
        table = read_table(origin_of(scenario).folder / str(source.file), source.layer)
        table = table.rows(rows_where(table, source.where or {}))
        # R and pandas number the rows in a column with no name.
        others = ["", *map(table.header, source.where or {})]
        columns = [name for name in table.names if name not in others]
    in_use = _columns_in_use(scenario, columns)
    with blame("uncertain.from"):
        return {name: table.numbers(name, required=True).tolist() for name in in_use}


def _columns_in_use(scenario: Scenario, columns: list[str]) -> list[str]:
    def meaning(key: str) -> KeyPath | str:
        return _known_path(scenario, key) or simplified(key)

    own = {meaning(key): key for key in scenario.uncertain if key != "from"}
    for meant, key in own.items():
        is_unknown = isinstance(meant, str) and meant not in map(meaning, columns)
        if is_unknown and scenario.uncertain[key] is False:
            raise InputError(
                f"uncertain.{key}: there is no such column to leave out. {suggest(key, columns)}"
            )
    in_use = [name for name in columns if meaning(name) not in own]
    for name in in_use:
        if _known_path(scenario, name) is None:
            raise InputError(
                f"uncertain.from: the column '{name}' is not a parameter or a dotted key. "
                f"{suggest(name, scenario.model.parameters)} To leave it out, add "
                f"{json.dumps(name, ensure_ascii=False)} = false under [uncertain]."
            )
    return in_use


def _known_path(scenario: Scenario, key: str) -> KeyPath | None:
    try:
        path = plain_path(path_of(scenario, key))
    except InputError:
        return None
    is_unknown = path[0] == "parameters" and path[1:] and path[1] not in scenario.model.parameters
    return None if is_unknown else path


def draws_anything(scenario: Scenario) -> bool:
    """Unlike `has_draws`, it sees when every column of a table has been held."""
    if has_good_and_bad_years(scenario) or forecast_of(scenario):
        return True
    entries = [each for key, each in scenario.uncertain.items() if key != "from"]
    return any(each is not False for each in entries) or bool(rows_to_draw_from(scenario))


def _check_keys(scenario: Scenario, rows: dict[str, list[float]]) -> None:
    """A draw is one number, so it must not stand in for a map or a table."""
    keys = keys_of(scenario)
    named = {key: f"uncertain.from: {key}" for key in rows}
    named |= {k: f"uncertain.{k}" for k, v in scenario.uncertain.items() if v and k != "from"}
    for key, place in named.items():
        with blame(place):
            path = path_of(scenario, key)
            if path[0] in _NEVER_DRAWN:
                raise InputError(
                    "this cannot be drawn. Name a parameter, or another number's dotted key."
                )
            if names_no_entry(keys, path):
                raise InputError(f"there is no {'.'.join(path[:2])}. Entries count from 0.")
            given = value_at(keys, path)
            if isinstance(given, dict) and given.keys() & {"file", "data"}:
                raise InputError(
                    f"it is a map, which one number would replace. Draw {key}.weight instead."
                )
            if isinstance(given, dict | list | tuple):
                part = next(iter(given), "") if isinstance(given, dict) else 0
                raise InputError(
                    "it has several parts, such as maps or zones, which one number would replace. "
                    f"Draw a number within it, under {key}.{part}."
                )


def drawn_values(
    scenario: Scenario, replicate: int, rows: dict[str, list[float]]
) -> dict[str, float]:
    """One replicate's, by key."""
    seed = scenario.run.seed
    assert seed is not None
    row = luck(seed, replicate, "row")
    drawn = {key: values[int(row * len(values))] for key, values in rows.items()}
    learnt: dict[str, float] = {}
    if start := forecast_of(scenario):
        draws = start.notes["draws"]
        learnt = {key: draws[key][start.rows(replicate)] for key in rows if key in draws}
    for key, entry in scenario.uncertain.items():
        if key == "from" or entry is False:
            continue
        with blame(f"uncertain.{key}"):
            if not isinstance(entry, Distribution):
                raise InputError("give a distribution, such as { uniform = [0.5, 0.9] }.")
            path = path_of(scenario, key)
            share = luck(seed, replicate, ".".join(path))
            drawn[key] = _quantile(entry, share, key_limits(Scenario, scenario.model, path))
    paths = [path_of(scenario, key) for key in learnt]
    return {
        k: v for k, v in drawn.items() if not learnt or path_of(scenario, k) not in paths
    } | learnt


def prior_of(scenario: Scenario, size: int) -> dict[str, np.ndarray]:
    """So many draws of each key, spread evenly over its distribution, or else all its rows."""
    prior = {key: np.array(values) for key, values in rows_to_draw_from(scenario).items()}
    paths = [path_of(scenario, key) for key in prior]
    for key, entry in scenario.uncertain.items():
        if isinstance(entry, Distribution) and (path := path_of(scenario, key)) not in paths:
            limits = key_limits(Scenario, scenario.model, path)
            shares = (np.arange(size) + 0.5) / size
            prior[key] = np.array([_quantile(entry, each, limits) for each in shares])
    return prior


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
