"""Values from located, dated records, with the range that the records allow for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gridsim.arguments import Range, as_range, require_whole
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, RunError, collecting_warnings, option, warn
from gridsim.results.estimate import estimate
from gridsim.scenario import Scenario, Setup, resolve, with_seed
from gridsim.scenario.scenario import needs_a_seed
from gridsim.study.fitting import posterior
from gridsim.study.fitting.posterior import Normal, plan_for
from gridsim.study.fitting.unknowns import SPREAD, unknown
from gridsim.study.options import Scoring
from gridsim.study.runner.dispatch import Pool
from gridsim.study.runner.members import Members, Warner, check_run_count
from gridsim.study.scoring.blocks import blocks_for
from gridsim.study.scoring.predictions import (
    LocatedRecords,
    Sampler,
    as_source,
    evidence_in,
    landscape_of,
    until_last_record,
)
from gridsim.study.scoring.recording import best_recording
from gridsim.study.scoring.score import scores_of
from gridsim.study.scoring.skill import Judge, Score
from gridsim.study.search import Search
from gridsim.study.sweep import for_replicates

_DRAWS, _RANGE = 500, [0.05, 0.95]
_SECONDS_FOR_A_POINT, _MOST_REPLICATES = 0.6, 6
_SECONDS_FOR_A_VALUE = 90  # of one core's, by the estimate
_WIDE_RANGE = 4  # One that spans more than this factor is searched on a log scale.
_UNTOLD = 0.7  # The records cannot tell a value whose 90% range is still this share of the whole.
_ENTANGLED = 0.9  # a correlation
_NEAR_A_LIMIT = 0.15  # of a range


@dataclass(frozen=True, eq=False, repr=False)
class MapFit(Displayed):
    """The values that best match located, dated records.

    Attributes
    ----------
    values : dict
        The fitted value of each key.
    ranges : dict
        The lowest and highest value of each key's 90% range.
    draws : pandas.DataFrame
        Sets of values that the records allow, with a column for each key, for `[uncertain]`.
    undetermined : list of str
        The keys that the records cannot tell.
    scores : list of Score
        For each table of records, on the part held out or, with none, on all of it.
    scenario : Scenario
        With the fitted values, ready to run or to save.
    runs : int
        How many the search made.
    """

    values: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    draws: pd.DataFrame
    undetermined: list[str]
    scores: list[Score]
    scenario: Scenario
    runs: int

    def _display(self) -> Display:
        rows = [
            [key, f"{x:.4g}", "{:.4g} to {:.4g}".format(*self.ranges[key])]
            + ["the records cannot tell" if key in self.undetermined else ""]
            for key, x in self.values.items()
        ]
        headline = ", ".join(f"{key} = {x:.3g}" for key, x in self.values.items())
        return Display(headline, ["key", "value", "90% range", ""], rows)


class _Span(NamedTuple):
    """A key's range, over which every value is as likely before the records are seen."""

    low: float
    high: float

    @property
    def _is_logarithmic(self) -> bool:
        return 0 < _WIDE_RANGE * self.low < self.high

    def value(self, share: np.ndarray) -> np.ndarray:
        if self._is_logarithmic:
            return (self.low * (self.high / self.low) ** share).clip(*self)
        return (self.low + (self.high - self.low) * share).clip(*self)

    def share(self, value: float) -> float:
        if self._is_logarithmic:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class MapProblem:
    """Every fault in it is found when it is made, before any long work."""

    def __init__(
        self,
        scenario: Scenario,
        tables: Sequence[LocatedRecords],
        ranges: Mapping[str, Range | None],
        replicates: int | None,
        runs: int | None,
        options: Scoring,
    ) -> None:
        if not ranges or not tables:
            raise InputError(f"Give records, and at least one key in {option('free')}.")
        require_whole("min_records", options["min_records"], least=1)
        require_whole("runs", 1 if runs is None else runs, least=1)
        sources = [as_source(each, options) for each in tables]
        ends = {key: as_range(key, each, "free") for key, each in ranges.items() if each}
        self._scenario = scenario = for_replicates(scenario, replicates, ends)
        self._landscape = landscape = landscape_of(scenario)
        evidence = [evidence_in(each, scenario, landscape) for each in sources]
        blocks = blocks_for(landscape, options["block"], options["hold_out"])
        judges = [Judge(each, blocks, options["min_records"]) for each in evidence]
        self._judges = [each for each in judges if each.has_squares]
        if not self._judges:
            judges[0].require_squares()
        training = [each.only(each.is_chosen & ~blocks.held_out(each)) for each in evidence]
        self._training = [each for each in training if len(each.year)]
        if not self._training:
            raise InputError(f"Every record is held out. Change {option('hold_out')}.")
        used, block = np.unique(np.concatenate([*map(blocks.of, self._training)]), False, True)
        blocks.warn_if_few(len(used))
        self._blocks = np.split(block, np.cumsum([len(each.year) for each in self._training]))
        self._block_count = len(used)

        seeded = with_seed(scenario, 0 if needs_a_seed(scenario) else None)
        self._to_score = until_last_record(seeded, evidence)
        with collecting_warnings():  # The fitted scenario gives those that still hold.
            self._to_fit = until_last_record(seeded, self._training)
            self._spans, self._guess = _spans(self._to_fit, ranges)
        self._sampler = Sampler(self._training, scenario.model, landscape, scenario.run.start)
        self._members = self._trial_members()
        self._replicates, points = _budget(self._members.setup, len(ranges), replicates, runs)
        self._plan = plan_for(len(ranges), points)
        check_run_count(self._plan.points * (self._replicates or 1))

    def _trial_members(self) -> Members:
        """They try each key near both ends of its range."""
        shares = np.array([self._guess, *np.full((2, len(self._guess)), [[0.001], [0.999]])])
        sampler, table = self._sampler, self._table(shares)
        return Members(
            self._to_fit,
            table,
            np.arange(len(shares)),
            frames=sampler.frames,
            warner=Warner(silent=True),
            sums=sampler.sums,
        )

    def _table(self, shares: np.ndarray) -> dict[str, list[float]]:
        columns = zip(self._spans.items(), shares.T, strict=True)
        return {key: span.value(each).tolist() for (key, span), each in columns}

    def solve(self, search: Search, output: Path | None) -> MapFit:
        replicates = self._replicates or 1
        records = [replace(each, path="", account=[]) for each in self._training]  # They may move.
        reading = records, self._blocks, replicates

        def likelihoods(z: np.ndarray) -> np.ndarray:
            # Each run has luck of its own, so that the fit does not chase one history's.
            numbers = 1 + search.runs + np.arange(len(z) * replicates)
            table = self._table(np.repeat(ndtr(z), replicates, axis=0))
            members = self._members.again(table, numbers)
            return search.ask(members, reading, lambda: self._likelihoods(members, search.pool))

        with search.running(self._plan.points * replicates, output):
            allowed, has_settled = posterior.search(likelihoods, self._guess, self._plan)
        if not has_settled:
            warn(
                "fit-unsettled",
                "The fit had not settled when it was stopped, so its ranges may be too narrow. "
                f"Allow more {option('runs')}, or narrow the ranges.",
            )
        return self._outcome(allowed, search)

    def _likelihoods(self, members: Members, pool: Pool) -> np.ndarray:
        means, failures = self._sampler.means(members, self._replicates or 1, pool)
        found = np.full((len(means), self._block_count), np.nan)
        for at in np.flatnonzero(~np.isnan(means).any(axis=(1, 2))):
            found[at] = self._by_block(means[at])
        if np.isnan(found[:, 0]).mean() > 0.5:
            member, message = next(iter(failures.items()))
            raise RunError(
                f"Most runs of the fit failed, as did that with {members.describe(member)}. "
                f"{message}"
            )
        return found

    def _by_block(self, mean: np.ndarray) -> np.ndarray:
        total = np.zeros(self._block_count)
        samples = self._sampler.samples(mean)
        for evidence, sample, block in zip(self._training, samples, self._blocks, strict=False):
            each, _, _ = best_recording(sample).likelihood(sample)
            total += evidence.weight * np.bincount(block, each, self._block_count)
        return total

    def _outcome(self, allowed: Normal, search: Search) -> MapFit:
        best = self._table(ndtr(allowed.mean)[None])
        values = {key: float(f"{value:.6g}") for key, (value,) in best.items()}
        draws = pd.DataFrame(self._table(ndtr(allowed.points(_DRAWS, np.random.default_rng(0)))))
        ranges = {key: tuple(draws[key].quantile(_RANGE)) for key in values}
        undetermined = _warn_of_doubts(allowed, values)
        fitted, landscape = self._to_score.with_values(values), self._landscape
        scores = scores_of(
            fitted, self._judges, landscape, self._replicates, search.pool, search.progress
        )
        scenario = self._scenario.with_values(values)
        return MapFit(values, ranges, draws, undetermined, scores, scenario, search.runs)


def _budget(
    setup: Setup, values: int, replicates: int | None, runs: int | None
) -> tuple[int | None, int]:
    """The replicates for each set of values, and how many sets to try."""
    seconds = estimate(setup, 1).seconds
    if runs:
        return replicates, runs // (replicates or 1)
    if replicates is None and (setup.run.stochastic or setup.has_draws or setup.responses):
        # The mean of a few halves a fit's error, so quick runs get them unasked.
        replicates = min(int(_SECONDS_FOR_A_POINT / seconds), _MOST_REPLICATES) or None
    return replicates, min(50 + 50 * values, int(values * _SECONDS_FOR_A_VALUE / seconds))


def _spans(
    scenario: Scenario, ranges: Mapping[str, Range | None]
) -> tuple[dict[str, _Span], np.ndarray]:
    """And where in them the scenario's own values lie."""
    setup, spans, shares = resolve(scenario), {}, []
    for key, given in ranges.items():
        each = unknown(scenario, setup, key, given, {})
        ends = each.value(np.array(each.bounds(SPREAD))) if given is None else (each.low, each.high)
        spans[key] = _Span(*map(float, ends))
        shares.append(spans[key].share(each.guess))
    return spans, np.clip(shares, 0.001, 0.999)


def _warn_of_doubts(allowed: Normal, values: Mapping[str, float]) -> list[str]:
    """Gives the keys that the records cannot tell."""
    keys, deviations = list(values), np.sqrt(allowed.covariance.diagonal())
    lows, highs = (ndtr(allowed.mean + ndtri(each) * deviations) for each in _RANGE)
    untold = [key for key, width in zip(keys, highs - lows, strict=True) if width > _UNTOLD]
    for key, low, high in zip(keys, lows, highs, strict=True):
        if min(high, 1 - low) < _NEAR_A_LIMIT:
            warn(
                "fit-at-limit",
                f"{key} ended near a limit of its range, at {values[key]:.4g}. If it could lie "
                "beyond, widen the range.",
            )
    if untold:
        warn(
            "fit-undetermined",
            f"The records cannot tell {', '.join(untold)}: most of the range that you gave is "
            "still allowed. Hold such a value fixed, add records of another kind or period or, "
            f"with whole animals, use more {option('replicates')}.",
        )
    correlations = allowed.covariance / np.outer(deviations, deviations)
    for one, other in combinations(range(len(keys)), 2):
        if abs(correlations[one, other]) > _ENTANGLED:
            warn(
                "fit-entangled",
                f"The records tell {keys[one]} and {keys[other]} far better together than apart. "
                "Use the draws, and not each range alone.",
            )
    return untold
