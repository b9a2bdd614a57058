"""Parameters and starting numbers from observed series, by least squares from many starts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from gridsim.arguments import Range, require_whole
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, RunError, collecting_warnings, option, warn
from gridsim.results.variables import Detail, total_of
from gridsim.scenario import Scenario, resolve
from gridsim.scenario.scenario import each_action, has_draws
from gridsim.simulate import run_setup
from gridsim.study.fitting.observations import Series
from gridsim.study.fitting.unknowns import SPREAD, Unknown, unknown
from gridsim.study.runner.dispatch import run_members
from gridsim.study.runner.members import Members, Warner
from gridsim.study.runner.packing import is_single_square
from gridsim.study.search import Search

# So many starts are screened, and the best are searched from.
SCREENED = 4096
SCREENED_ON_A_GRID = 32
_REACH = 1e6  # a search may stray this factor from the first guess
_DIFFERENCE = 1e-4
_FAILED = 1e3
_USUAL_STEPS = 20  # of one search, for the progress bar
_FRAMES_TO_DRAW = 401


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """The values that best match some observations.

    Attributes
    ----------
    values : dict
        The fitted value of each key.
    standard_errors : dict
        Infinite where the data cannot tell.
    sum_of_squares : float
        Of the residuals.
    scale : str
        Of the residuals: "log" or "linear".
    observed : dict of Series
        The observations used, by species or compartment.
    scenario : Scenario
        With the fitted values, ready to run or to save.
    result : xarray.Dataset
        That scenario's totals, saved often enough to draw.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    sum_of_squares: float
    scale: str
    observed: dict[str, Series]
    scenario: Scenario
    result: xr.Dataset

    def _display(self) -> Display:
        errors = self.standard_errors
        rows = [[key, f"{x:.5g}", f"{errors[key]:.2g}"] for key, x in self.values.items()]
        headline = ", ".join(f"{key} = {x:.3g}" for key, x in self.values.items())
        return Display(headline, ["key", "value", "standard error"], rows)


def fit_series(
    scenario: Scenario,
    observed: dict[str, Series],
    ranges: Mapping[str, Range | None],
    scale: str | None,
    starts: int,
    search: Search,
) -> Fit:
    if scenario.run.stochastic:
        raise InputError("A fit to a series uses the equations. Set run.stochastic = false.")
    if has_draws(scenario):
        raise InputError(
            "A fit to a series leaves nothing to chance. Remove [uncertain], [noise] and any "
            "change's chance."
        )
    for key, action in each_action(scenario):
        if vars(action).get("when"):
            raise InputError(
                f"{key}.when: a fit to a series leaves nothing to chance, and finds are. Give the "
                "years in which it really acted, in place of when."
            )
    counts = np.concatenate([each.values for each in observed.values()])
    scale = scale or ("log" if counts.all() else "linear")
    if scale not in ("log", "linear") or (scale == "log" and not counts.all()):
        raise InputError('scale: use "linear", or "log" if no count is 0.')
    require_whole("starts", starts, least=1)
    if not 0 < len(ranges) < len(counts):
        raise InputError(
            f"{option('free')}: give from 1 to {len(counts) - 1} keys to fit, as there are "
            f"{len(counts)} observations."
        )
    scenario = _spanning(scenario, observed)
    with collecting_warnings():  # The fitted scenario gives those that still hold.
        setup = resolve(scenario)
    unknowns = {key: unknown(scenario, setup, key, each, observed) for key, each in ranges.items()}
    screened = SCREENED if is_single_square(setup) else SCREENED_ON_A_GRID
    best = _Problem(scenario, unknowns, observed, scale, search, screened).best(starts)
    values = {
        key: float(each.value(x)) for (key, each), x in zip(unknowns.items(), best.x, strict=True)
    }
    _warn_of_limits(best, unknowns, values)
    errors = _standard_errors(best, unknowns, values)
    fitted = scenario.with_values(values)
    setup = resolve(fitted)
    frames = np.linspace(0, setup.run.duration, _FRAMES_TO_DRAW)
    result = run_setup(setup.saved_at(frames), maps=False)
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


class _Problem:
    def __init__(
        self,
        scenario: Scenario,
        unknowns: dict[str, Unknown],
        observed: dict[str, Series],
        scale: str,
        search: Search,
        screened: int,
    ) -> None:
        self._unknowns, self._observed = unknowns, observed
        self._search, self._log = search, scale == "log"
        self._times = np.unique(np.concatenate([each.time for each in observed.values()]))
        self._counts = np.concatenate([each.values for each in observed.values()])
        self._bounds = np.transpose([each.bounds(_REACH) for each in unknowns.values()])
        ends = [each.bounds(1.01 if each.observed else SPREAD) for each in unknowns.values()]
        self._screened = qmc.scale(
            qmc.Sobol(len(ends), seed=0).random(screened), *np.transpose(ends)
        )
        frames, detail = self._times - scenario.run.start, Detail.TOTALS | Detail.COMPARTMENTS
        self._members = Members(
            scenario, *self._trying(self._screened), detail, frames, Warner(silent=True)
        )

    def _trying(self, points: np.ndarray) -> tuple[dict[str, list[float]], np.ndarray]:
        columns = zip(self._unknowns.items(), points.T, strict=True)
        table = {key: each.value(x).tolist() for (key, each), x in columns}
        return table, np.zeros(len(points), int)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """A row for each row of `points`. All are run at once."""
        members = self._members.again(*self._trying(points))
        return self._search.ask(members, None, lambda: self._residuals_of(members))

    def _residuals_of(self, members: Members) -> np.ndarray:
        found = np.full((len(members), len(self._counts)), np.nan)
        for indices, result in run_members(members, self._search.pool):
            if result.values:
                found[indices] = np.hstack(
                    [
                        result.values[total_of(name)][:, np.searchsorted(self._times, each.time)]
                        for name, each in self._observed.items()
                    ]
                )
            found[indices[list(result.failures)]] = np.nan
        if self._log:
            return np.nan_to_num(np.log(np.maximum(found, 1e-100) / self._counts), nan=_FAILED)
        return np.nan_to_num(found - self._counts, nan=_FAILED * self._counts.max())

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        steps = _DIFFERENCE * np.eye(len(x))
        above, below = (np.clip(x + sign * steps, *self._bounds) for sign in (1, -1))
        higher, lower = np.split(self.residuals(np.vstack([above, below])), 2)
        return (higher - lower).T / (above - below).diagonal()

    def best(self, starts: int) -> OptimizeResult:
        points, keys = self._screened, len(self._unknowns)
        with self._search.running(len(points) + starts * _USUAL_STEPS * (2 * keys + 1)):
            best_first = points[np.argsort((self.residuals(points) ** 2).sum(axis=1))]
            searches = [self._descend(each) for each in [np.zeros(keys), *best_first[: starts - 1]]]
        best = min(searches, key=lambda each: each.cost)
        if (best.fun == _FAILED * (1 if self._log else self._counts.max())).all():
            raise RunError("Every run of the fit failed. Run the scenario alone to see why.")
        if not best.success:
            warn(
                "fit-unsettled",
                "The fit had not converged when it was stopped. Free fewer keys, or give ranges.",
            )
        return best

    def _descend(self, start: np.ndarray) -> OptimizeResult:
        """SciPy's first step is as long as its start is far from 0, so every start is put at 1.

        A start on a limit would otherwise be nudged just off 0, and the search would never leave.
        """
        shift = 1 - start
        found = least_squares(
            lambda z: self.residuals((z - shift)[None])[0],
            np.clip(start + shift, *(self._bounds + shift)),
            lambda z: self.jacobian(z - shift),
            self._bounds + shift,
            max_nfev=100,
        )
        found.x = found.x - shift
        return found


def _warn_of_limits(
    best: OptimizeResult, unknowns: dict[str, Unknown], values: dict[str, float]
) -> None:
    for (key, each), x in zip(unknowns.items(), best.x, strict=True):
        if np.isclose(x, each.bounds(_REACH), rtol=0, atol=_DIFFERENCE).any():
            warn(
                "fit-at-limit",
                f"{key} ended at a limit of its range, {values[key]:.5g}, so its standard error "
                "means little. If it could lie beyond, widen the range.",
            )


def _standard_errors(
    best: OptimizeResult, unknowns: dict[str, Unknown], values: dict[str, float]
) -> dict[str, float]:
    """From the curvature at the optimum, taking the residuals as independent and alike."""
    variance = 2 * best.cost / (len(best.fun) - len(best.x))
    _, strengths, directions = np.linalg.svd(best.jac, full_matrices=False)
    seen = strengths > 1e-6 * strengths.max()
    errors = np.sqrt(variance * ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0))
    errors[(abs(directions[~seen]) > 1e-3).any(axis=0)] = np.inf
    found = {
        key: float(error * each.unit(values[key]))
        for (key, each), error in zip(unknowns.items(), errors, strict=True)
    }
    if blind := [key for key, error in found.items() if error == np.inf]:
        warn(
            "fit-undetermined",
            f"The data cannot determine {', '.join(blind)}. Hold some fixed, or add observations.",
        )
    return found
