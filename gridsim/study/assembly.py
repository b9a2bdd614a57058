"""Gathers batches' findings into a sweep's Dataset."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from gridsim.results.dataset import MAP, attributes, coordinates, input_variables, placed
from gridsim.study.runner.batch import Findings
from gridsim.study.runner.members import Members, as_text

_TAKEN = ("time", "x", "y", "zone", "replicate", "quantile", "failed", "crs")


class Assembly:
    def __init__(
        self, members: Members, axes: dict[str, list[Any]], replicates: int | None
    ) -> None:
        self._members, self._replicates = members, replicates or 1
        self._axes = {f"parameters.{key}" if key in _TAKEN else key: v for key, v in axes.items()}
        self._repeated = replicates is not None
        self._parts: list[tuple[np.ndarray, Findings]] = []
        self._occupancy: dict[tuple[str, int], tuple[np.ndarray, np.ndarray]] = {}
        self.failures: dict[int, str] = {}

    def add(self, members: np.ndarray, findings: Findings) -> None:
        self.failures |= {int(members[at]): text for at, text in findings.failures.items()}
        for species, held in findings.occupancy.items():
            key = species, int(members[0]) // self._replicates
            _, so_far = self._occupancy.get(key, (None, np.float32(0)))
            self._occupancy[key] = findings.time, so_far + held
        findings.occupancy = {}
        if findings.values:
            self._parts.append((members, findings))

    def dataset(self) -> xr.Dataset:
        setup, runs = self._members.setup, len(self._members)
        time = np.unique(np.concatenate([findings.time for _, findings in self._parts]))
        axes = dict(self._axes)
        if self._repeated:
            axes["replicate"] = self._members.replicates[: self._replicates].tolist()
        shape = tuple(map(len, axes.values()))
        failed = np.zeros(runs, np.int8)
        failed[list(self.failures)] = 1
        variables = {
            name: ((*axes, *dims), values.reshape(shape + values.shape[1:]), about)
            for name, (dims, values, about) in self._by_run(time, failed > 0).items()
        }
        about = {"long_name": "1 if the run failed", "units": "1"}
        variables["failed"] = tuple(axes), failed.reshape(shape), about
        variables |= self._chance_of_occupancy(time, failed)
        places = coordinates(setup, time)
        if any("x" in dims for dims, _, _ in variables.values()):
            variables = input_variables(setup) | variables
        else:
            del places["x"], places["y"]
        places |= {key: (key, _labels(values), {"long_name": key}) for key, values in axes.items()}
        described = attributes(setup) | {"varied": json.dumps([*self._axes])}
        if setup.run.seed is not None:
            described["seed"] = setup.run.seed
        return xr.Dataset(variables, places, described)

    def _by_run(self, time: np.ndarray, failed: np.ndarray) -> dict[str, Any]:
        """Runs that are saved at different times are NaN at each other's."""
        found: dict[str, Any] = {}
        self._parts.sort(key=lambda part: -part[0][0])
        while self._parts:
            members, findings = self._parts.pop()
            for name, values in findings.values.items():
                dims, about = findings.layout[name]
                if name not in found:
                    sizes = [
                        len(time) if d == "time" else n
                        for d, n in zip(dims, values.shape[1:], strict=True)
                    ]
                    blank = np.nan if values.dtype.kind == "f" else -1
                    about = {
                        k: np.array(v, np.int8) if k == "flag_values" else v
                        for k, v in about.items()
                    }
                    found[name] = dims, np.full((len(failed), *sizes), blank, values.dtype), about
                sound = ~failed[members] if findings.failures else slice(None)
                into = found[name][1]
                if "time" in dims and len(findings.time) < len(time):
                    axis = 1 + dims.index("time")
                    where = np.ix_(members[sound], np.searchsorted(time, findings.time))
                    into.swapaxes(1, axis)[where] = values[sound].swapaxes(1, axis)
                else:
                    into[members[sound]] = values[sound]
        return found

    def _chance_of_occupancy(self, time: np.ndarray, failed: np.ndarray) -> dict[str, Any]:
        setup, shape = self._members.setup, tuple(map(len, self._axes.values()))
        sound = (failed == 0).reshape(-1, self._replicates).sum(axis=1)
        maps: dict[str, np.ndarray] = {}
        for (species, point), (times, held) in sorted(self._occupancy.items()):
            if species not in maps:
                maps[species] = np.full(
                    (math.prod(shape), len(time), *setup.grid.shape), np.nan, "f4"
                )
            shown = setup.ever_open | held.any(axis=0)
            maps[species][point, np.searchsorted(time, times)] = np.where(
                shown, held / sound[point], np.nan
            )
        return {
            f"{species}_occupancy": (
                (*self._axes, "time", *MAP),
                values.reshape(shape + values.shape[1:]),
                {"long_name": f"share of runs in which {species} holds the tile", "units": "1"}
                | placed(setup),
            )
            for species, values in maps.items()
        }


def _labels(values: list[Any]) -> np.ndarray:
    if all(isinstance(each, int | float) and not isinstance(each, bool) for each in values):
        return np.array(values)
    return np.array(
        [each if isinstance(each, str) else as_text(each).strip('"') for each in values]
    )
