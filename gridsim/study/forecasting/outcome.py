"""A forecast as a result: the years that were corrected, joined to an ensemble that runs on.

The years to come are a sweep of the scenario, started from the forecast as any plan would be.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from gridsim.errors import Notice, notice, option
from gridsim.model.naming import noun
from gridsim.results import variables
from gridsim.results.dataset import describe
from gridsim.results.ensemble import add_statistics
from gridsim.results.outcomes import Fate, is_absent
from gridsim.results.variables import MAP, Detail, all_named
from gridsim.scenario import Scenario
from gridsim.scenario.forecast_start import FORECAST, NOISE_NOW, VERSION, ForecastStart
from gridsim.scenario.going_on import going_on, history_of
from gridsim.scenario.scenario import forecast_of
from gridsim.schema import Keys
from gridsim.study.forecasting.filtering import QUANTILES, Filter
from gridsim.study.forecasting.finds import Finds
from gridsim.study.forecasting.resampling import FEWEST
from gridsim.study.forecasting.values import UNTOLD, Normal, Prior
from gridsim.study.forecasting.witness import Witness
from gridsim.study.runner.dispatch import Pool, run_members
from gridsim.study.runner.members import Warner
from gridsim.study.runner.store import BatchFiles
from gridsim.study.scoring.blocks import Blocks
from gridsim.study.scoring.skill import Score
from gridsim.study.sweep import gathered, members_for
from gridsim.wording import count, percent, year

INSTANT = 2e-6  # years: all that is left to run, if the records go on to the end
_OFTEN = 0.1  # of corrections, or of finds
_LATEST, _FEWEST_TIMES, _DEVIATIONS, _GAP = 5, 3, 2.5, 0.1  # what counts as drifting


class Outcome:
    def __init__(
        self, scenario: Scenario, run: Filter, prior: Prior, learnt: Normal, held: Blocks
    ) -> None:
        particles, self._setup = run.particles, run.particles.setup
        setup, self._past = self._setup, run.notes
        self._times = (setup.run.start + run.frames).round(9)
        earlier = start.notes if (start := forecast_of(scenario)) else {}
        finds = {each.name: each.as_notes() for each in run.witnesses if isinstance(each, Finds)}
        draws = {key: list(values) for key, values in particles.members.table.items()}
        spreads = np.sqrt(learnt.covariance.diagonal())
        records = [
            self._record(each, run.notes[f"expected {at}"])
            | {"unexplained": int(run.notes["unexplained"][at])}
            for at, each in enumerate(run.witnesses)
        ]
        notes = history_of(scenario) | {
            "time": round(setup.run.start + float(run.times[-1]), 9),
            "compartments": setup.model.compartments,
            "version": VERSION,
            "draws": draws,
            "priors": dict(zip(prior.keys, prior.ranges(QUANTILES), strict=True)),
            "untold": [key for key, each in zip(prior.keys, spreads, strict=True) if each > UNTOLD],
            "finds": {n: earlier.get("finds", {}).get(n, []) + own for n, own in finds.items()},
            "records": records,
            "hold_out": held.hold_out,
            "block": held.side,
            "cautions": [(each, each.code) for each in self._cautions(run, records)],
        }
        shape, is_open = (len(particles), *setup.grid.shape), setup.ever_open.ravel()
        animals = zip(setup.model.compartments, particles.animals, strict=True)
        self._start = ForecastStart(
            {name: (each * is_open).reshape(shape).astype(np.float32) for name, each in animals},
            {
                n: (v * is_open).reshape(shape).astype(np.float32)
                for n, v in particles.fields.items()
            },
            json.loads(json.dumps(notes)),
            setup.grid,
        )
        frames = setup.run.start + setup.timeline.frames
        self._frames = (frames[frames > self._start.time] - self._start.time).round(9)
        own = {"initial": {"from": self._start}}
        self._scenario = going_on(scenario.with_values(own))

    def _record(self, witness: Witness, expected: np.ndarray) -> Keys:
        """What was recorded at each time, beside what the replicates gave before they saw it."""
        times, at = np.unique(witness.times, return_inverse=True)
        return {
            "file": witness.path,
            "account": witness.account,
            "what": witness.what,
            "series": witness.series,
            "times": (self._setup.run.start + witness.dates(times)).round(9).tolist(),
            "seen": [np.bincount(at, each).tolist() for each in witness.seen.T],
            "expected": np.quantile(expected, QUANTILES, axis=1).transpose(2, 0, 1).tolist(),
        }

    def _cautions(self, run: Filter, records: list[Keys]) -> Iterator[Notice]:
        corrections, sharp = run.notes["corrections"]
        if sharp > _OFTEN * corrections:
            yield notice(
                "few-replicates-fit",
                f"In {percent(sharp / corrections)} of the forecast's corrections, fewer than "
                f"{FEWEST} replicates came near the records, so it follows them too slowly and its "
                f"ranges cannot be trusted. Use more {option('replicates')} or a smaller "
                f"{option('filter_block')}, or let the replicates differ more, with [noise].",
            )
        for witness, record, unexplained in zip(
            run.witnesses, records, run.notes["unexplained"], strict=True
        ):
            finds = np.count_nonzero(witness.seen.any(axis=1))
            if unexplained > _OFTEN * finds:
                yield notice(
                    "finds-unexplained",
                    f"at {unexplained:,} of its {finds:,} visits with a find, no replicate had the "
                    "animals, so they were put there. The forecast may miss others like them. Let "
                    "animals spread farther, as with dispersal.jumps, or start with more.",
                    witness.path,
                )
            for name, seen, expected in zip(
                record["series"], record["seen"], record["expected"], strict=True
            ):
                if drift := _drift(np.array(seen), *np.array(expected)):
                    yield notice(
                        "model-drifts",
                        f"the model keeps drifting from the records of "
                        f"{noun(self._setup.model, name)}: up to year "
                        f"{year(record['times'][-1])}, {drift}. It will go on doing so in the "
                        "forecast. Add [noise] with a long memory to a capacity or a rate, put a "
                        "value in [uncertain], or fit the model first.",
                        witness.path,
                    )

    def run_on(
        self, maps: bool, pool: Pool, progress: bool | None, folder: Path | None, warner: Warner
    ) -> xr.Dataset:
        replicates = len(self._start)
        members = members_for(
            self._scenario, {}, replicates, maps, np.append(0, self._frames), warner
        )
        members.detail |= Detail.OCCUPANCY | Detail.MEANS
        store = BatchFiles(folder, members) if folder else None
        future = gathered(members, {}, replicates, run_members(members, pool, progress, store))
        if future["time"][-1] - future["time"][-2] < 2 * INSTANT:
            future = future.isel(time=slice(-1))
        result = add_statistics(self._with_past(future), self._setup.model.groups)
        notes = json.dumps(self._start.notes, ensure_ascii=False)
        return result.assign(self._now()).assign_attrs({FORECAST: notes})

    def _now(self) -> dict[str, xr.Variable]:
        setup, found = self._setup, {}
        for name, maps in self._start.animals.items():
            found[variables.NOW.of(name)] = maps, describe(variables.NOW, name, setup)
        for name, maps in self._start.fields.items():
            about = describe(variables.NOW, name, setup) | {"units": "1"}
            found[NOISE_NOW.format(name)] = maps, about | {"long_name": f"noise of {name}"}
        return {
            name: xr.Variable(("replicate", *MAP), np.where(setup.ever_open, maps, np.nan), about)
            for name, (maps, about) in found.items()
        }

    def _with_past(self, future: xr.Dataset) -> xr.Dataset:
        if not len(self._times):
            return future
        declared, joined = all_named(self._setup.model), {}
        for name, series in future.data_vars.items():
            if "time" in series.dims:
                shape = [
                    len(self._times) if dim == "time" else n for dim, n in series.sizes.items()
                ]
                past = np.broadcast_to(self._in_the_past(*declared[str(name)]), shape)
                values = np.concatenate(
                    [past.astype(series.dtype), series], series.dims.index("time")
                )
                joined[name] = xr.Variable(series.dims, values, series.attrs)
        time = xr.Variable("time", np.append(self._times, future["time"]), future["time"].attrs)
        whole = future.drop_dims("time").assign_coords(time=time).assign(joined)
        whole = whole[list(future.data_vars)].assign_coords(future.drop_dims("time").coords)
        for name in self._setup.model.groups:
            self._date_in_the_past(whole, name)
        return whole

    def _in_the_past(self, variable: variables.Variable, subject: str) -> np.ndarray:
        """What is added up as a run goes, such as its cost, counts from the last records."""
        model, past = self._setup.model, self._past
        if variable in (variables.TOTAL, variables.COMPARTMENT_TOTAL, variables.ZONE_TOTAL):
            rows = np.isin(model.compartments, model.members(subject))
            totals = past["zones" if variable == variables.ZONE_TOTAL else "totals"]
            return np.moveaxis(totals[:, rows].sum(axis=1), 0, -1)
        if variable == variables.ANIMALS:
            maps = past["maps"][:, model.compartments.index(subject)].swapaxes(0, 1)
        elif variable in (variables.MEAN, variables.OCCUPANCY, variables.INFECTION_REACHED):
            at = list(model.groups).index(subject) if subject else self._setup.infected_row
            maps = past["means" if variable == variables.MEAN else "occupancy"][:, at]
        else:
            return np.zeros(())
        maps = maps.reshape(*maps.shape[:-1], *self._setup.grid.shape)
        return np.where(self._setup.ever_open, maps, np.nan)

    def _date_in_the_past(self, whole: xr.Dataset, name: str) -> None:
        """What came or went before the last records is dated to the next saved time."""
        times, now = whole["time"].values, len(self._times)
        for total, loss in (
            (variables.TOTAL, variables.EXTINCTION_TIME),
            (variables.ZONE_TOTAL, variables.ZONE_EXTINCTION_TIME),
        ):
            if total.of(name) not in whole:
                continue
            is_there = ~is_absent(
                whole[total.of(name)].values[..., : now + 1], self._setup.extinction.threshold
            )
            is_as_now = np.logical_and.accumulate(
                is_there[..., ::-1] == is_there[..., -1:], axis=-1
            )
            since = times[now + 1 - is_as_now.sum(axis=-1)]
            has_gone, fates = (
                is_there.any(axis=-1) & ~is_there[..., -1],
                whole[variables.FATE_OF[loss].of(name)].values,
            )
            has_gone &= fates >= 0
            whole[loss.of(name)].values[has_gone] = since[has_gone]
            fates[has_gone] = np.where(
                fates[has_gone] == Fate.NEVER_REACHED_THRESHOLD,
                Fate.EXTINCT,
                Fate.EXTINCT_THEN_RETURNED,
            )
            if total == variables.ZONE_TOTAL:
                arrivals = whole[variables.ZONE_ARRIVAL_TIME.of(name)].values
                has_come = is_there.any(axis=-1) & (fates >= 0)
                arrivals[has_come] = times[is_there.argmax(axis=-1)][has_come]


def _drift(seen: np.ndarray, low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> str:
    """In words, if the latest records all lie well to one side of what was expected."""
    seen, middle, deviations = (
        a[-_LATEST:] for a in (seen, middle, np.maximum((high - low) / 3.3, 0.5))
    )
    gaps = (seen - middle) / deviations
    is_steady = len(gaps) >= _FEWEST_TIMES and abs(np.sign(gaps).sum()) == len(gaps)
    is_large = abs(seen.sum() - middle.sum()) > _GAP * seen.sum()
    if not (is_steady and is_large and abs(gaps.mean()) > _DEVIATIONS):
        return ""
    return (
        f"it expected too {'few' if gaps[0] > 0 else 'many'} {len(gaps)} times running, in all "
        f"{count(middle.sum())} against {count(seen.sum())}"
    )


def with_scores(result: xr.Dataset, scores: Sequence[Score]) -> xr.Dataset:
    notes = json.loads(result.attrs[FORECAST]) | {
        "scores": [each._as_json() | {"table": each._display()[1:]} for each in scores]
    }
    return result.assign_attrs({FORECAST: json.dumps(notes, ensure_ascii=False)})
