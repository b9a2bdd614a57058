"""Parameters and starting numbers from observed series, by least squares from many starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.stats import qmc

from gridsim.errors import InputError, RunError, warn
from gridsim.files.output import PathLike
from gridsim.files.progress import progress_bar
from gridsim.scenario import Scenario, resolve
from gridsim.scenario.keys import key_path
from gridsim.simulate import ScenarioSource, load_scenario, run_setup
from gridsim.study.observations import Series, read_observations
from gridsim.study.runner.executors import Pool, open_pool
from gridsim.study.runner.members import Members
from gridsim.study.runner.packing import can_pack
from gridsim.study.threshold import as_range

# Starts are screened within this factor of each first guess, and the best are searched from.
SPREAD = 10.0
SCREENED = 4096
SCREENED_ON_A_GRID = 32
_REACH = 1e6  # a search may stray this factor from the first guess
_DIFFERENCE = 1e-4
_FAILED = 1e3


@dataclass(frozen=True, eq=False)
class Fit:
    values: dict[str, float]
    standard_errors: dict[str, float]  # infinite where the data cannot tell
    sum_of_squares: float
    scale: str  # of the residuals: log or linear
    observed: dict[str, Series]  # by species or compartment
    scenario: Scenario  # with the fitted values
    result: xr.Dataset  # its totals, saved often enough to draw


class _Unknown(NamedTuple):
    """Searched for as a logarithm if it must be positive, else as a multiple of its guess."""

    guess: float
    low: float
    high: float
    logarithmic: bool
    observed: bool  # the guess is a first observation, which needs no screening

    def value(self, x: Any) -> Any:
        found = (
            self.guess * np.exp(x)
            if self.logarithmic
            else self.guess + x * (abs(self.guess) or 0.1)
        )
        return np.clip(found, self.low, self.high)

    def bounds(self, reach: float) -> tuple[float, float]:
        if self.logarithmic:
            ends = max(self.low / self.guess, 1 / reach), min(self.high / self.guess, reach)
            return float(np.log(ends[0])), float(np.log(ends[1]))
        unit = abs(self.guess) or 0.1
        return max((self.low - self.guess) / unit, -reach), min(
            (self.high - self.guess) / unit, reach
        )


def fit(
    scenario: ScenarioSource,
    data: PathLike,
    free: Iterable[str] | Mapping[str, tuple[float, float] | None],
    *,
    match: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    scale: str | None = None,
    starts: int = 8,
    set: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit the `free` keys (parameters, or compartments for their starting numbers) to a table.

    `free` may give each a range. `match` pairs species or compartments with the table's series, and
    `where` keeps only rows with these values. `scale` is "log" unless a count is 0, else "linear".
    """
    scenario = load_scenario(scenario, set)
    if scenario.run.stochastic:
        raise InputError("A fit uses the equations. Set run.stochastic = false.")
    observed = read_observations(Path(data), scenario.model, match or {}, where or {})
    counts = np.concatenate([each.values for each in observed.values()])
    scale = scale or ("log" if counts.all() else "linear")
    if scale not in ("log", "linear") or (scale == "log" and not counts.all()):
        raise InputError('scale: use "linear", or "log" if no count is 0.')
    scenario = _spanning(scenario, observed)
    ranges = (
        free
        if isinstance(free, Mapping)
        else dict.fromkeys([free] if isinstance(free, str) else free)
    )
    ranges = {
        f"initial.{k}" if k in scenario.model.compartments else k: v for k, v in ranges.items()
    }
    if not 0 < len(ranges) < len(counts) or starts < 1:
        raise InputError(
            f"Give from 1 to {len(counts) - 1} keys to fit (--free a), as there are {len(counts)} "
            "observations, and at least one start."
        )
    unknowns = {key: _unknown(scenario, key, given, observed) for key, given in ranges.items()}
    with open_pool(scheduler, client) as pool:
        best = _Problem(scenario, unknowns, observed, scale, pool).search(starts, progress)
    values = {
        key: float(each.value(x)) for (key, each), x in zip(unknowns.items(), best.x, strict=True)
    }
    errors = _standard_errors(best, unknowns, values)
    fitted = scenario.with_values(values)
    setup = resolve(fitted)
    result = run_setup(setup.saved_at(np.linspace(0, setup.run.duration, 401)), maps=False)
    return Fit(values, errors, 2 * float(best.cost), scale, observed, fitted, result)


def _spanning(scenario: Scenario, observed: dict[str, Series]) -> Scenario:
    """The run keeps its start if it covers the first observation, and ends at the last."""
    times = np.concatenate([each.time for each in observed.values()])
    run = scenario.run
    on_its_clock = run.start <= times.min() <= run.start + run.duration
    start = run.start if on_its_clock else float(times.min())
    if times.max() <= start:
        raise InputError("The observations are all at the start. A fit needs later ones too.")
    span = {"run.start": start, "run.duration": float(times.max()) - start}
    return scenario.with_values(span | {"run.stop_at_extinction": None})


def _unknown(scenario: Scenario, key: str, given: Any, observed: dict[str, Series]) -> _Unknown:
    model, path = scenario.model, key_path(key, Scenario.model_fields, scenario.model)
    low, high, guess, seen = 0.0, np.inf, None, False
    if path[0] == "run":
        raise InputError(f"{key}: how a run is made cannot be fitted. Set it with --set.")
    if path[0] in ("parameters", "initial"):
        scenario.with_values({key: 1.0})  # refuses an unknown name
    node: Any = resolve(scenario).provenance.keys
    for part in path:
        listed = isinstance(node, list) and part.isdecimal() and int(part) < len(node)
        node = node[int(part)] if listed else node.get(part) if isinstance(node, dict) else None

    def series_of(names: list[str]) -> Series | None:
        found = (each for name, each in observed.items() if model.members(name) == names)
        return next(found, None) if resolve(scenario).open_tiles == 1 else None

    if path[0] == "parameters":
        parameter = model.parameters[path[-1]]
        low, high = parameter.limits
        if parameter.capacity and (series := series_of(model.species[parameter.capacity])):
            guess = series.values.max()
    elif path[0] == "initial":
        node = node if isinstance(node, float) else 1.0
        if (series := series_of([path[-1]])) and series.time[0] == scenario.run.start:
            guess, seen = series.values[0], True
    if given is not None:
        low, high = as_range(key, given)
    guess = guess or (node if isinstance(node, int | float) else None)
    if guess is None or not low <= guess <= high:
        if given is None:
            raise InputError(
                f"{key}: it is not a number in the scenario. Give a range: {key}=LO:HI."
            )
        guess, seen = (low + high) / 2, False
    return _Unknown(float(guess), low, high, low >= 0 and guess > 0, seen)


class _Problem:
    def __init__(
        self,
        scenario: Scenario,
        unknowns: dict[str, _Unknown],
        observed: dict[str, Series],
        scale: str,
        pool: Pool,
    ) -> None:
        self._scenario, self._unknowns, self._observed = scenario, unknowns, observed
        self._pool, self._log = pool, scale == "log"
        self._times = np.unique(np.concatenate([each.time for each in observed.values()]))
        self._counts = np.concatenate([each.values for each in observed.values()])
        self._bounds = np.transpose([each.bounds(_REACH) for each in unknowns.values()])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """A row for each row of `points`. All are run at once."""
        columns = zip(self._unknowns.items(), points.T, strict=True)
        table = {key: each.value(x).tolist() for (key, each), x in columns}
        frames = self._times - self._scenario.run.start
        members = Members(self._scenario, table, np.zeros(len(points), int), "compartments", frames)
        found = np.full((len(points), len(self._counts)), np.nan)
        for indices, findings in members.run(self._pool):
            if findings.values:
                found[indices] = np.hstack(
                    [
                        findings.values[f"{name}_total"][:, np.searchsorted(self._times, each.time)]
                        for name, each in self._observed.items()
                    ]
                )
            found[indices[list(findings.failures)]] = np.nan
        if self._log:
            return np.nan_to_num(np.log(np.maximum(found, 1e-100) / self._counts), nan=_FAILED)
        return np.nan_to_num(found - self._counts, nan=_FAILED * self._counts.max())

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        steps = _DIFFERENCE * np.eye(len(x))
        above, below = (np.clip(x + sign * steps, *self._bounds) for sign in (1, -1))
        higher, lower = np.split(self.residuals(np.vstack([above, below])), 2)
        return (higher - lower).T / (above - below).diagonal()

    def search(self, starts: int, progress: bool | None) -> Any:
        count = SCREENED if can_pack(resolve(self._scenario)) else SCREENED_ON_A_GRID
        ends = [each.bounds(1.01 if each.observed else SPREAD) for each in self._unknowns.values()]
        points = qmc.scale(qmc.Sobol(len(ends), seed=0).random(count), *np.transpose(ends))
        best_first = points[np.argsort((self.residuals(points) ** 2).sum(axis=1))]
        searches = []
        with progress_bar(starts, "starts", progress) as bar:
            for start in [np.zeros(len(ends)), *best_first[: starts - 1]]:
                searches.append(
                    least_squares(
                        lambda x: self.residuals(x[None])[0],
                        start,
                        self.jacobian,
                        self._bounds,
                        max_nfev=100,
                    )
                )
                bar.update()
        best = min(searches, key=lambda each: each.cost)
        if (best.fun == _FAILED * (1 if self._log else self._counts.max())).all():
            raise RunError("Every run of the fit failed. Run the scenario alone to see why.")
        if not best.success:
            warn("The fit had not settled when it was stopped. Free fewer keys, or give ranges.")
        return best


def _standard_errors(
    best: Any, unknowns: dict[str, _Unknown], values: dict[str, float]
) -> dict[str, float]:
    """From the curvature at the optimum, taking the residuals as independent and alike."""
    variance = 2 * best.cost / (len(best.fun) - len(best.x))
    _, strengths, directions = np.linalg.svd(best.jac, full_matrices=False)
    seen = strengths > 1e-6 * strengths.max()
    errors = np.sqrt(variance * ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0))
    errors[(abs(directions[~seen]) > 1e-3).any(axis=0)] = np.inf
    found = {
        key: float(error * (values[key] if each.logarithmic else abs(each.guess) or 0.1))
        for (key, each), error in zip(unknowns.items(), errors, strict=True)
    }
    if blind := [key for key, error in found.items() if error == np.inf]:
        warn(f"The data cannot determine {', '.join(blind)}. Hold some fixed, or add observations.")
    return found
