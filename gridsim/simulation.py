"""Simulation: a run that can be stopped, looked at, altered and branched."""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import xarray as xr

from gridsim.arguments import require_number
from gridsim.engine.interrupts import deferring_interrupt
from gridsim.engine.loop import Engine
from gridsim.errors import InputError, Notice, RunError, blame, give, notice, suggest
from gridsim.landscape import align
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.results.dataset import build_result, coordinates, input_variables
from gridsim.results.estimate import estimate, require_memory, require_room
from gridsim.results.frames import Frames, MemoryFrames
from gridsim.results.reading import stored_warnings, warnings_of
from gridsim.results.record import record_of, recorded
from gridsim.results.variables import MAP
from gridsim.scenario import Setup, resolve
from gridsim.scenario.actions.action import Scheduled
from gridsim.scenario.actions.change import Change, Openings
from gridsim.scenario.actions.when import Periods
from gridsim.scenario.advice.plausibility import unpriced_management
from gridsim.scenario.advice.requirements import unmet_requirements
from gridsim.scenario.conditions import LAND, Field, parameter_limits
from gridsim.scenario.initial import MOST_ANIMALS
from gridsim.scenario.pulses import narrowest_pulse
from gridsim.scenario.resolve import landscape_at_first
from gridsim.scenario.scenario import origin_of
from gridsim.simulate import require_threads
from gridsim.study.runner.batch import Batch, BatchResult, refused_runs, result_of_batch
from gridsim.study.runner.members import Members
from gridsim.study.sweep import for_replicates, gathered, members_for


@dataclass(eq=False)
class _Part:
    """The runs that are packed into one engine."""

    runs: np.ndarray  # their places among all the replicates
    engine: Engine
    batch: Batch | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.runs), *self.engine.setup.grid.shape

    @property
    def failed(self) -> list[int]:
        return list(self.engine.stepper.failures)

    @property
    def opened(self) -> np.ndarray:
        """The tiles that only steering has opened."""
        assert self.batch
        return self.engine.setup.ever_open & ~self.batch.setup.ever_open

    def own(self, maps: Mapping[str, Field]) -> dict[str, Field]:
        """Of any that has a map for each replicate, those of its runs."""
        runs = self.runs if len(self.runs) > 1 else self.runs[0]
        return {name: np.asarray(v)[runs] if np.ndim(v) > 2 else v for name, v in maps.items()}

    def animals_at(self, elapsed: float) -> np.ndarray:
        """By compartment, run, row and column."""
        with self.engine.trial(elapsed):
            animals = self.engine.population.animals.reshape(-1, *self.shape)
            animals = np.where(self.engine.setup.ever_open, animals, np.nan)
            animals[:, self.failed] = np.nan
        return animals

    def of_batch(self, elapsed: float) -> BatchResult:
        assert self.batch
        with self.engine.trial(elapsed, as_the_end=True):
            times = self.engine.observer(Frames).series["time"][0]
            return copy.deepcopy(result_of_batch(self.batch, self.engine, times))


class Simulation:
    """A run that you take forward yourself, to look at it and to alter it on the way.

    Stopping to look never changes it. Use it in a `with` block, or call `close` when done.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        As for `run`. Its releases, removals and changes still happen.
    set : dict, optional
        Keys to change first, as in {"run.seed": 1}.
    replicates : int, optional
        Take this many runs forward together, as `sweep` would make them. Maps then have a
        `replicate` dimension too.
    threads : int, optional
        How many cores to use; by default all. The result is the same for any number.

    Examples
    --------
    >>> import gridsim
    >>> with gridsim.Simulation("logistic", set={"initial.N": 100}) as sim:
    ...     sim.run_to(5)
    ...     sim.set_state(N=sim.state["N"] / 4)
    ...     sim.set_parameters(r=0)
    ...     sim.run_to(8)
    ...     sim.result().N_total.values.round().tolist()[-1]
    25.0
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        set: Settings = None,
        replicates: int | None = None,
        threads: int | None = None,
    ) -> None:
        require_threads(threads)
        self._scenario = for_replicates(load_scenario(scenario, set), replicates)
        self._members: Members | None = None
        if replicates is None:
            self._setup = resolve(self._scenario)
            require_room(estimate(self._setup, 1), None)
            self._parts = [_Part(np.arange(1), recorded(self._setup, threads, MemoryFrames))]
        else:
            whole = self._scenario.with_values({"run.stop_at_extinction": None})
            self._members = members_for(whole, {}, replicates, maps=False)
            self._setup, self._parts = self._members.setup, _parts_of(self._members, threads)
        self._coordinates = _coordinates(self._setup, self._members)
        axes = ("replicate", *MAP) if self._members else MAP
        self._sizes = {axis: self._coordinates.sizes[axis] for axis in axes}
        self._elapsed, self._failure = 0.0, ""
        self._steered: dict[str, list[float]] = {}
        self._warnings: list[Notice] = []
        self.run_to(self._setup.run.start)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        runs = f", {len(self._members):,} replicates" if self._members else ""
        return f"<Simulation: {self._setup.title}{runs}, at year {self.time:.10g}>"

    def close(self) -> None:
        """End its threads. It can still be read."""
        for part in self._parts:
            part.engine.close()

    @property
    def time(self) -> float:
        """The year that it has reached, on the run's own clock."""
        return round(self._setup.run.start + self._elapsed, 9)

    @property
    def finished(self) -> bool:
        """Whether it has reached the end of `run.duration`, or `run.stop_at_extinction`."""
        return self._parts[0].engine.finished

    @property
    def state(self) -> xr.Dataset:
        """A copy of each compartment's map, after all that the scenario does at this instant.

        It is NaN in tiles that are never open, and in replicates that have failed.
        """
        self._require_whole()
        animals = np.concatenate([part.animals_at(self._elapsed) for part in self._parts], 1)
        maps = zip(self._setup.model.compartments, animals, strict=True)
        found = {name: self._labelled(each) for name, each in maps}
        return xr.Dataset(found, self._coordinates)

    @property
    def parameters(self) -> dict[str, float | xr.DataArray]:
        """The parameters, habitat and cover in force: each a number, or a copy of its map."""
        found: dict[str, float | xr.DataArray] = {}
        for name in self._setup.base.values:
            own = [part.engine.population.conditions.values[name] for part in self._parts]
            if all(np.ndim(each) == 0 and each == own[0] for each in own):
                found[name] = float(own[0])
            else:
                maps = map(np.broadcast_to, own, (part.shape for part in self._parts))
                found[name] = xr.DataArray(self._labelled(np.vstack([*maps])), self._coordinates)
        return found

    @property
    def zones(self) -> dict[str, xr.DataArray]:
        """A map of each of the scenario's named zones, which is True inside it."""
        places = {name: each for name, each in self._coordinates.items() if name != "replicate"}
        masks = self._setup.zones.items()
        return {name: xr.DataArray(mask.copy(), places, MAP) for name, mask in masks}

    def run_to(self, time: float) -> None:
        """Go forward to any time within the run.

        Parameters
        ----------
        time : float
            A year on the run's own clock.

        Examples
        --------
        >>> import gridsim
        >>> with gridsim.Simulation("single-square") as sim:
        ...     sim.run_to(2.5)
        ...     sim.time
        2.5
        """
        require_number("time", time)
        elapsed = float(np.round(float(time) - self._setup.run.start, 9))
        self._require_ahead(elapsed)
        engine = self._parts[0].engine
        with self._going(), deferring_interrupt() as interrupted:
            for part in self._parts:
                while part.engine.has_a_stop_by(elapsed):
                    part.engine.step()
                    if interrupted.is_set() and len(self._parts) == 1:
                        elapsed = engine.elapsed
            self._elapsed = engine.elapsed if self.finished else elapsed
        if interrupted.is_set():
            raise KeyboardInterrupt

    def set_state(self, **animals: object) -> None:
        """Replace the animals of some compartments.

        The difference does not count as released or removed, and has no cost. With whole animals,
        a fraction is rounded up or down at random.

        Parameters
        ----------
        **animals : float, array or DataArray
            For each compartment, the number in every open tile, or a map of them.

        Examples
        --------
        >>> import gridsim
        >>> with gridsim.Simulation("grid-11x11") as sim:
        ...     sim.set_state(S_R=10)
        ...     float(sim.state["S_R"].sum())
        1210.0
        """
        model, prices, maps = self._setup.model, self._setup.prices, {}
        for name, given in animals.items():
            if name not in model.compartments:
                hint = suggest(name, model.compartments)
                raise InputError(f"set_state: '{name}' is not a compartment. {hint}")
            maps[name] = self._field(name, given, (0, MOST_ANIMALS), counts=True)
            self._check_animals(name, maps[name])
        if prices and any([*prices.removed.values(), *prices.released.values()]):
            text = "set_state has no price, so the cost leaves out what it adds or takes."
            self._warn([notice("unpriced-steering", text)])
        stocked = {name for name, each in maps.items() if np.any(np.asarray(each) > 0)}
        setups = [part.engine.setup for part in self._parts]
        setups = [
            s if stocked <= s.stocked else replace(s, stocked=s.stocked | stocked) for s in setups
        ]
        self._steer(setups, maps, maps)

    def set_parameters(self, **values: object) -> None:
        """Put new values in force, from now until they are set again.

        They overrule the scenario's own, and its changes. Where a map has no data, it leaves a
        tile as it is.

        Parameters
        ----------
        **values : float, array, DataArray, str or dict
            For any parameter, `habitat` or `cover`: a number, or a map as a [[change]] takes it.

        Examples
        --------
        >>> import gridsim
        >>> with gridsim.Simulation("logistic") as sim:
        ...     sim.set_parameters(K=40)
        ...     sim.parameters["K"]
        40.0
        """
        base, fields = self._setup.base, {}
        for name, given in values.items():
            if name not in base.values:
                hint = suggest(name, base.values)
                raise InputError(f"set_parameters: '{name}' is not a parameter. {hint}")
            fields[name] = self._field(name, given, parameter_limits(base.model, name))
            if np.ndim(fields[name]) == 3 and name in base.opening_names:
                maps = np.asarray(fields[name])
                shared = np.nan_to_num(maps if name in LAND else np.sign(maps), nan=-1)
                if (shared != shared[0]).any():
                    raise InputError(
                        f"{name}: habitat, cover and the tiles that a capacity closes cannot "
                        "differ between replicates. Give one number or map for all."
                    )
                fields[name] = maps[0] if name in LAND else maps
        setups = [_with_values(p.engine.setup, p.own(fields), self._elapsed) for p in self._parts]
        self._steer(setups, fields, {})
        self._warn(unpriced_management(setups[0]))

    def copy(self) -> Self:
        """A branch from here, with the same past and the same luck to come.

        Returns
        -------
        Simulation

        Examples
        --------
        >>> import gridsim
        >>> with gridsim.Simulation("logistic") as sim, sim.copy() as other:
        ...     other.run_to(3)
        ...     sim.time, other.time
        (0.0, 3.0)
        """
        self._require_whole()
        other = copy.copy(self)
        other._parts = [replace(p, engine=p.engine.branch(p.engine.setup)) for p in self._parts]
        other._steered, other._warnings = copy.deepcopy(self._steered), [*self._warnings]
        return other

    def result(self) -> xr.Dataset:
        """What `run` would give up to now or, with replicates, what `sweep` would.

        If it was steered, it says so, and cannot be given in place of its scenario.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import gridsim
        >>> with gridsim.Simulation("single-square") as sim:
        ...     sim.run_to(15)
        ...     round(float(sim.result().red_extinction_time), 1)
        11.5
        """
        self._require_whole()
        if self._members:
            batches = [(part.runs, part.of_batch(self._elapsed)) for part in self._parts]
            members = self._members.afresh()
            opened = np.any([members.setup.ever_open, *(p.opened for p in self._parts)], axis=0)
            members.setup = replace(members.setup, ever_open=opened)
            for runs, batch in batches:
                members.pass_on(batch.warnings, runs)
            result = gathered(members, {}, len(members), batches)
        else:
            with self._parts[0].engine.trial(self._elapsed, as_the_end=True):
                result = build_result(record_of(self._parts[0].engine)).copy(deep=True)
        about = result.attrs
        about |= stored_warnings([*warnings_of(about), *self._warnings])
        if self._steered:
            about["steered"] = json.dumps(self._steered, ensure_ascii=False)
            about["title"] += " (steered)"
        if self._elapsed and not self.finished:  # It is then the result of a shorter scenario.
            keys, derived = json.loads(about["scenario"]), json.loads(about["derived"])
            keys["run"]["duration"] = self._elapsed
            derived.append([["run", "duration"], self._elapsed])
            about["scenario"] = json.dumps(keys, ensure_ascii=False)
            about["derived"] = json.dumps(derived, ensure_ascii=False)
        return result

    def _require_ahead(self, elapsed: float) -> None:
        run = self._setup.run
        if np.isnan(elapsed):
            raise InputError("time: it is not a number. Give a year within the run.")
        if elapsed < self._elapsed:
            raise InputError(
                f"time: it is already year {self.time:.10g}, and a run cannot go back. Give a "
                "later year, or keep a copy() to return to."
            )
        if elapsed > self._setup.timeline.stops[-1]:
            raise InputError(
                f"time: the run ends in year {run.start + run.duration:.10g}. Begin with a longer "
                "one, as in set={'run.duration': 200}."
            )
        if self.finished and elapsed > self._elapsed:
            raise InputError(
                f"time: the run stopped in year {self.time:.10g}, at the extinction of "
                f"{run.stop_at_extinction}. Look at `finished`, or remove run.stop_at_extinction."
            )

    def _require_whole(self) -> None:
        if self._failure:
            raise RunError(f"This simulation cannot go on, as it was cut short. {self._failure}")

    @contextmanager
    def _going(self) -> Iterator[None]:
        """A step that is cut short leaves numbers that belong to no time."""
        self._require_whole()
        try:
            yield
        except BaseException as error:
            self._failure = str(error) or "It was interrupted in the middle of a step."
            raise

    def _steer(self, setups: list[Setup], names: Iterable[str], animals: dict[str, Field]) -> None:
        if not names:
            raise InputError("There is nothing to set. Give a name and a value, as in beta=0.6.")
        for part, setup in zip(self._parts, setups, strict=True):
            unmet = {} if setup is part.engine.setup else unmet_requirements(setup, self._elapsed)
            for run in unmet.keys() - part.failed:
                raise InputError(unmet[run])
        with self._going():
            for part, setup in zip(self._parts, setups, strict=True):
                part.engine.pause_at(self._elapsed)
                part.engine = part.engine.steered(setup, part.own(animals))
        for name in names:
            if self.time not in self._steered.setdefault(name, []):
                self._steered[name].append(self.time)

    def _warn(self, notices: Iterable[Notice]) -> None:
        new = [each for each in notices if each not in (*self._setup.warnings, *self._warnings)]
        self._warnings += new
        give(new)

    def _labelled(self, by_run: np.ndarray) -> xr.Variable:
        about = {"grid_mapping": "crs"} if self._setup.grid.crs else {}
        return xr.Variable([*self._sizes], by_run if self._members else by_run[0], about)

    def _field(
        self, name: str, given: object, limits: tuple[float, float], counts: bool = False
    ) -> Field:
        """A number, a map, or a map for each replicate."""
        scenario, grid = self._scenario, self._setup.grid
        with blame(name):
            values = self._on_own_tiles(given)
            if values is None:
                try:
                    within = None if counts else landscape_at_first(scenario)
                    folder, shares = origin_of(scenario).folder, name == "cover"
                    values = np.array(align(given, grid, folder, name, counts, within, shares))
                except ValueError as error:
                    raise InputError(str(error)) from None
            low, high = limits
            is_wrong = (values < low) | (values > high) | np.isinf(values)
            if is_wrong.any() or (values.ndim == 0 and np.isnan(values)):
                found = values[is_wrong][0] if is_wrong.any() else values
                raise InputError(f"it has {found:g}. Give numbers from {low:g} to {high:g}.")
        return values if values.ndim else float(values)

    def _on_own_tiles(self, given: object) -> np.ndarray | None:
        """A copy of its numbers, if it is laid out as `state` is, or along some of those axes."""
        sizes, own = self._sizes, self._coordinates.indexes
        if isinstance(given, xr.DataArray) and given.sizes.items() <= sizes.items():
            strange = [axis for axis, index in given.indexes.items() if not index.equals(own[axis])]
            if "replicate" in strange:
                raise InputError("its replicates are not this simulation's, in their order.")
            if not strange:
                wanted = sizes if "replicate" in given.dims else {axis: sizes[axis] for axis in MAP}
                given = (given.variable.set_dims(wanted) if given.ndim else given).values
        if not isinstance(given, Real | np.ndarray):
            return None
        array, shape = np.asarray(given), tuple(sizes.values())
        if array.dtype.kind not in "biuf" or array.shape not in ((), shape[-2:], shape):
            return None
        return np.where(getattr(given, "mask", False), np.nan, array.astype(float))

    def _check_animals(self, name: str, numbers: Field) -> None:
        species, grid = self._setup.model.species_of[name], self._setup.grid
        for part in self._parts if np.ndim(numbers) else ():
            own = part.own({name: numbers})[name]
            is_open = part.engine.population.conditions.open_to[species]
            gaps = np.broadcast_to(np.isnan(own) & is_open, part.shape).copy()
            gaps[part.failed] = False
            if gaps.any():
                place = grid.describe_tile(*np.argwhere(gaps)[0][1:])
                raise InputError(f"{name}: it has no data at {place}, which is open. Give 0 there.")
            if ((own > 0) & ~is_open).any():
                text = "the animals that were set in closed tiles are left out."
                self._warn([notice("set-in-closed-tiles", text, name)])


def _parts_of(members: Members, threads: int | None) -> list[_Part]:
    setup, groups = members.setup, members.divide(range(len(members)), 1)
    held = len(setup.timeline.frames) * len(setup.model.groups) * setup.ever_open.size
    needed = len(members) * (estimate(setup, 1).memory + held)
    require_memory(needed, "Use fewer replicates, larger tiles, or fewer frames.")
    parts = []
    for runs in groups:
        own_threads, refused = threads if len(groups) == 1 else 1, {}
        try:
            batch = members.batch(runs, own_threads)
        except InputError as error:  # What was drawn is refused, so the first run holds its place.
            batch = Batch(setup, members.replicates[runs], {}, members.detail, own_threads)
            refused = dict.fromkeys(range(len(runs)), str(error))
        # Even a run on its own is packed, so that its failure leaves the others going.
        packed = replace(batch.of_its_runs(), packed_replicates=batch.replicates)
        parts.append(_Part(runs, batch.engine(packed, refused or refused_runs(packed)), batch))
    return parts


def _with_values(setup: Setup, values: Mapping[str, Field], elapsed: float) -> Setup:
    """What has been set is one more change, after the scenario's own, so it means the same."""
    at = len(setup.changes) if setup.steered_change is None else setup.steered_change
    merged = {} if setup.steered_change is None else dict(setup.changed_values[at])
    for name, new in values.items():
        has_gaps = name in merged and np.isnan(new).any()
        merged[name] = np.where(np.isnan(new), merged[name], new) if has_gaps else new
    change = Scheduled(
        Change(set={}).model_copy(update={"set": merged}), Periods(np.array([[elapsed, np.inf]]))
    )
    changes, ever_open = [*setup.changes[:at], change], setup.ever_open
    if not setup.base.opening_names.isdisjoint(values):
        ever_open = ever_open | Openings(setup.base, changes, setup.run).ever_open
        for name, parameter in setup.model.parameters.items():
            if (
                not parameter.capacity
                and (gaps := np.isnan(setup.base.values[name]) & ever_open).any()
            ):
                place = setup.grid.describe_tile(*np.argwhere(gaps)[0][-2:])
                raise InputError(
                    f"That would open {place}, where the scenario has no {name}. Add it."
                )
    pulse = narrowest_pulse(setup.base, [each.values() for each, _ in changes], setup.run)
    steered = replace(
        setup,
        actions={**setup.actions, "change": changes},
        ever_open=ever_open,
        steered_change=at,
        pulse_width=min(setup.pulse_width, pulse),
    )
    # New tallies come after the old, whose numbers so far are kept by their places.
    tallies = list(dict.fromkeys([*setup.tallies, *steered.tallies]))
    return steered if tallies == steered.tallies else steered.with_run(tally=tallies)


def _coordinates(setup: Setup, members: Members | None) -> xr.Coordinates:
    places = {axis: each for axis, each in coordinates(setup, np.zeros(0)).items() if axis in MAP}
    places |= {name: each for name, each in input_variables(setup).items() if name == "crs"}
    if members:
        places["replicate"] = xr.Variable("replicate", members.replicates)
    return xr.Dataset(coords=places).coords
