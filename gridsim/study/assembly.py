"""Gathers the results of batches into a sweep's Dataset."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gridsim.errors import warn
from gridsim.results.dataset import (
    Attributes,
    attributes,
    coordinates,
    describe,
    input_variables,
    land_variables,
    with_draws,
)
from gridsim.results.rerun import OF_THE_FIRST_RUN
from gridsim.results.variables import (
    AVERAGED,
    COST,
    FAILED,
    INFECTION_REACHED,
    MEAN,
    OCCUPANCY,
    OF_AN_ENSEMBLE,
    SURVEY_FINDS,
    TOTAL,
    Detail,
    all_named,
    named,
)
from gridsim.study.runner.batch import REACHED, SUM_OF, BatchResult
from gridsim.study.runner.members import Members, as_text

_OWN_NAMES = ("time", "x", "y", "zone", "replicate", "quantile", "crs", FAILED.name)
_NO_FATE = -1


class MeanMaps:
    """For each combination of values, so that memory does not grow with the replicates.

    Runs are added up in order, whichever ends first, as rounding would depend on the order.
    """

    def __init__(self, points: int, replicates: int) -> None:
        self._replicates, self._waiting = replicates, dict[int, np.ndarray | None]()
        self._sums, self._added = np.zeros(0), np.zeros(points, int)

    def add(self, member: int, values: np.ndarray | None) -> None:
        """None for a run that failed. A tile that only some runs open counts as 0 in the others."""
        point = member // self._replicates
        self._waiting[member] = values
        if values is not None and not self._sums.size:
            self._sums = np.full((len(self._added), *values.shape), np.nan)
        while (due := point * self._replicates + self._added[point]) in self._waiting:
            if self._added[point] == self._replicates:
                break
            if (found := self._waiting.pop(due)) is not None:
                total = self._sums[point]
                np.copyto(total, np.nan_to_num(total) + found, where=~np.isnan(found))
            self._added[point] += 1

    def means(self, sound_runs: np.ndarray) -> np.ndarray:
        return (self._sums.T / np.maximum(sound_runs, 1)).T


class Assembly:
    def __init__(
        self, members: Members, axes: dict[str, list[object]], replicates: int | None
    ) -> None:
        self._members, self._axes = members, axes
        self._replicates, self._is_ensemble = replicates or 1, replicates is not None
        self._parts: list[tuple[np.ndarray, BatchResult]] = []
        # By species and combination of values: the frames' times, and the runs holding each tile.
        self._occupancy: dict[tuple[str, int], tuple[np.ndarray, np.ndarray]] = {}
        self.failures: dict[int, str] = {}
        setup, points = members.setup, len(members) // self._replicates
        only_means = members.detail & (Detail.MAPS | Detail.OCCUPANCY) == Detail.OCCUPANCY
        flows = [] if members.varies("run") else setup.mapped  # Their frames might differ.
        self._averaged = named(AVERAGED, setup.model, flows) if only_means else {}
        self._means = {
            name: MeanMaps(points, self._replicates)
            for name, (each, _) in self._averaged.items()
            if setup.surveys or each.subject
        }
        self._mean_attributes: dict[str, Attributes] = {}

    def add(self, members: np.ndarray, result: BatchResult) -> None:
        self.failures |= {int(members[at]): text for at, text in result.failures.items()}
        for species, held in result.occupancy.items():
            key = species, int(members[0]) // self._replicates
            _, so_far = self._occupancy.get(key, (None, np.float32(0)))
            self._occupancy[key] = result.time, so_far + held
        result.occupancy = {}
        for name, mean in self._means.items():
            if (maps := result.values.pop(name, None)) is not None:
                self._mean_attributes[name] = result.attributes[name]
            for at, member in enumerate(members.tolist()):
                mean.add(member, None if maps is None or at in result.failures else maps[at])
        if result.values:
            self._parts.append((members, result))

    def first_of_copies(self) -> int | None:
        """A run of the equations whose replicates are all the same, if there is one."""
        setup = self._members.setup
        if self._replicates == 1 or (setup.run.stochastic and not self._members.varies("run")):
            return None
        totals, seen = named([TOTAL, COST, SURVEY_FINDS], setup.model), defaultdict(set)
        for members, result in self._parts:
            for at, member in enumerate(members.tolist()):
                series = [result.values[name][at] for name in totals if name in result.values]
                seen[member // self._replicates].add(
                    hash(b"".join(map(np.ndarray.tobytes, series)))
                )
        alike = [point for point, kinds in seen.items() if len(kinds) == 1]
        return min(alike) * self._replicates if alike else None

    def dataset(self) -> xr.Dataset:
        setup = self._members.setup
        time = np.unique(np.concatenate([result.time for _, result in self._parts]))
        failed = np.zeros(len(self._members), np.int8)
        failed[list(self.failures)] = 1
        by_run = self._without_clashes(self._by_run(time, failed > 0))
        by_run[FAILED.name] = xr.Variable("run", failed, describe(FAILED, "", setup))
        sound_runs = (failed == 0).reshape(-1, self._replicates).sum(axis=1)
        occupancy = {
            name: xr.Variable(
                ("run", *self._averaged[name][0].dims),
                mean.means(sound_runs),
                self._mean_attributes[name],
            )
            for name, mean in self._means.items()
            if name in self._mean_attributes
        }
        occupancy |= self._chance_of_occupancy(time, sound_runs)

        taken = {
            *_OWN_NAMES,
            *["survey"] * bool(setup.surveys),
            *by_run,
            *occupancy,
            *self._statistics(),
        }
        varied = {f"parameters.{k}" if k in taken else k: v for k, v in self._axes.items()}
        axes = dict(varied)
        if self._is_ensemble:
            axes["replicate"] = self._members.replicates[: self._replicates].tolist()
        variables = {name: _unfolded(each, axes) for name, each in by_run.items()}
        variables |= {name: _unfolded(each, varied) for name, each in occupancy.items()}

        places = coordinates(setup, time)
        if any("x" in each.dims for each in variables.values()):
            land = land_variables(setup)
            if self._is_ensemble and Detail.LAND in self._members.detail:
                for name in land:  # Replicates share it, but a failed one is NaN.
                    variables[name] = variables[name].max("replicate", keep_attrs=True)
            inputs = land | input_variables(setup)
            for name in self._members.unshared_maps:
                inputs[name].attrs["comment"] = OF_THE_FIRST_RUN
            variables = inputs | variables
        else:
            del places["x"], places["y"]
        for key, values in axes.items():
            places[key] = xr.Variable(key, _labels(values), {"long_name": key})
        described = attributes(setup, self._members.warnings) | {"varied": json.dumps([*varied])}
        if setup.run.seed is not None:
            described["seed"] = setup.run.seed
        draws = {
            key: _without_repeats(_unfolded(xr.Variable("run", values), axes), varied)
            for key, values in self._members.draws().items()
        }
        return with_draws(xr.Dataset(variables, places, described), draws)

    def _statistics(self) -> Iterable[str]:
        return named(OF_AN_ENSEMBLE, self._members.setup.model) if self._is_ensemble else ()

    def _without_clashes(self, by_run: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        """A compartment's maps go by its bare name, which a study may need for itself."""
        needed = [FAILED.name, *self._statistics()]
        if self._is_ensemble:
            needed += ["replicate", "quantile"]
        for name in sorted(by_run.keys() & needed):
            warn(
                "name-taken",
                f"A sweep uses the name '{name}' itself, so the maps of that compartment are left "
                "out. Its total is kept. To keep its maps, rename it in the model.",
            )
            del by_run[name]
        return by_run

    def _by_run(self, time: np.ndarray, failed: np.ndarray) -> dict[str, xr.Variable]:
        """Runs that are saved at different times are NaN at each other's."""
        declared = all_named(self._members.setup.model)
        found: dict[str, xr.Variable] = {}
        # Each part is dropped once it has been copied, so that memory does not double.
        self._parts.sort(key=lambda part: part[0][0], reverse=True)
        while self._parts:
            members, result = self._parts.pop()
            sound = ~failed[members] if result.failures else slice(None)
            for name, values in result.values.items():
                dims = ("run", *declared[name][0].dims)
                if name not in found:
                    sizes = dict(zip(dims, values.shape, strict=True))
                    sizes |= {"run": len(failed), "time": len(time)}
                    blank = np.nan if values.dtype.kind == "f" else _NO_FATE
                    empty = np.full([sizes[dim] for dim in dims], blank, values.dtype)
                    found[name] = xr.Variable(dims, empty, result.attributes[name])
                into = found[name].values
                if "time" in dims and len(result.time) < len(time):
                    axis = dims.index("time")
                    where = np.ix_(members[sound], np.searchsorted(time, result.time))
                    into.swapaxes(1, axis)[where] = values[sound].swapaxes(1, axis)
                else:
                    into[members[sound]] = values[sound]
        return found

    def _chance_of_occupancy(
        self, time: np.ndarray, sound_runs: np.ndarray
    ) -> dict[str, xr.Variable]:
        setup = self._members.setup
        shape = math.prod(map(len, self._axes.values())), len(time), *setup.grid.shape
        found: dict[str, xr.Variable] = {}
        kinds = {SUM_OF.format(name): (MEAN, name) for name in setup.model.groups}
        kinds[REACHED] = INFECTION_REACHED, REACHED
        for (key, point), (times, held) in sorted(self._occupancy.items()):
            variable, species = kinds.get(key, (OCCUPANCY, key))
            name = variable.of(species)
            if name not in found:
                about = describe(variable, species, setup)
                empty = np.full(shape, np.nan, np.float32)
                found[name] = xr.Variable(("run", *OCCUPANCY.dims), empty, about)
            shown = setup.ever_open | held.any(axis=0)
            shares = np.where(shown, held / sound_runs[point], np.nan)
            found[name].values[point, np.searchsorted(time, times)] = shares
        return found


def _unfolded(variable: xr.Variable, axes: dict[str, list[object]]) -> xr.Variable:
    """With `axes` in place of its first dimension."""
    shape = *map(len, axes.values()), *variable.shape[1:]
    return xr.Variable((*axes, *variable.dims[1:]), variable.values.reshape(shape), variable.attrs)


def _without_repeats(variable: xr.Variable, dims: Iterable[str]) -> xr.Variable:
    """Less those of these dimensions along which it does not change."""
    for dim in dims:
        if (variable == variable.isel({dim: 0})).all():
            variable = variable.isel({dim: 0})
    return variable


def _labels(values: list[object]) -> np.ndarray:
    if all(isinstance(each, int | float) and not isinstance(each, bool) for each in values):
        return np.array(values)
    return np.array(
        [each if isinstance(each, str) else as_text(each).strip('"') for each in values]
    )
