"""Pools the visits to each square, and judges the model and the baselines on those squares."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, how_many, option, warn
from gridsim.model.naming import noun
from gridsim.records.evidence import Evidence, sums_by
from gridsim.scenario import Setup
from gridsim.study.scoring import baselines, bootstrap
from gridsim.study.scoring.baselines import NEAREST_FIND, POSITION, RELEASE, UNCHANGED
from gridsim.study.scoring.blocks import Blocks
from gridsim.study.scoring.recording import Sample, best_recording
from gridsim.study.scoring.trend import MEASURES, trend_of
from gridsim.wording import listed

MODEL = "model"


@dataclass(frozen=True, eq=False, repr=False)
class Score(Displayed):
    """How well a scenario matches one table of records, beside plain baselines.

    Attributes
    ----------
    skill : pandas.DataFrame
        `auc` and `brier`, by species and predictor: "model" or a baseline. Each has a 95% interval,
        as `_lower` and `_upper`. They are NaN where there is nothing to go on, and an interval is
        NaN if it would rest on one block. For presences, the model and "nothing changes" also have
        `share_error`: the mean squared error of the species' share of each square's records.
    calibration : pandas.DataFrame
        For each species and band of the model's chances: the number of `squares`, the mean chance
        `predicted`, and the share `observed`, with its interval.
    commoner_right : float
        The share of squares in which the model has most of the species that was most recorded.
        NaN with one species.
    verdicts : list of str
        For each species, whether its trend is wrong, and then whether a baseline beats the model.
    squares : pandas.DataFrame
        A row for each species in each square scored: `x`, `y`, the number `recorded`, the model's
        `animals`, whether those reach the tile threshold (`present`), and its `chance` of a record.
    account : dict
        What became of the table's rows, and what was scored.
    density : xarray.DataArray
        The model's animals in each km², by species, in the year of the middle record.
    title : str
        The scenario's.
    trend : pandas.DataFrame
        For each species and year, the level `recorded`, and that `predicted` at the same visits.
        Its `measure` says what that is, such as the species' share of the records.
    wrong_trends : list of str
        A sentence for each species whose trend is clearly not that of the records.
    """

    skill: pd.DataFrame
    calibration: pd.DataFrame
    commoner_right: float
    verdicts: list[str]
    squares: pd.DataFrame
    account: dict[str, str]
    density: xr.DataArray
    title: str
    trend: pd.DataFrame = field(default_factory=pd.DataFrame)
    wrong_trends: list[str] = field(default_factory=list)

    def _label(self, species: str) -> str:
        return str(self.density.sel(species=species).coords.get("label", np.array(species)).item())

    def _as_json(self) -> dict[str, object]:
        skill = self.skill.groupby("species", sort=False)
        return {
            "skill": {name: rows.droplevel("species").to_dict("index") for name, rows in skill},
            "calibration": self.calibration.to_dict("records"),
            "commoner_right": self.commoner_right,
            "verdicts": self.verdicts,
            "account": self.account,
            "trend": self.trend.to_dict("records"),
            "wrong_trends": self.wrong_trends,
        }

    def _display(self) -> Display:
        def shown(row: pd.Series, name: str) -> str:
            if np.isnan(row[name]):
                return "-"
            if np.isnan(row[f"{name}_lower"]):
                return f"{row[name]:.3f} (no interval)"
            return f"{row[name]:.3f} ({row[f'{name}_lower']:.2f} to {row[f'{name}_upper']:.2f})"

        columns = {"auc": "AUC", "brier": "Brier score", "share_error": "error in its share"}
        columns = {name: header for name, header in columns.items() if name in self.skill}
        rows = [
            [self._label(species), predictor, *(shown(row, name) for name in columns)]
            for (species, predictor), row in self.skill.iterrows()
        ]
        aucs = self.skill["auc"].xs(MODEL, level="predictor")
        headline = "AUC " + ", ".join(f"{x:.2f} for {self._label(n)}" for n, x in aucs.items())
        headline = "the trend is wrong; " * bool(self.wrong_trends) + headline
        return Display(headline, ["species", "predicted by", *columns.values()], rows)


_Folds = list[tuple[np.ndarray, np.ndarray]]  # the squares to fit on, and those to predict


def _trials(folds: _Folds) -> _Folds:
    """With no others to fit on, they are the same."""
    return [(train if train.any() else test, test) for train, test in folds if test.any()]


class _Prediction(NamedTuple):
    ranking: np.ndarray  # It owes nothing to the effort, which would flatter an AUC.
    chance: np.ndarray


class Judge:
    """Here a square is one that was visited, either in the part held out or in the rest.

    Whatever turns a prediction into a chance is fitted on other squares than those it is tried on.
    """

    def __init__(
        self, evidence: Evidence, blocks: Blocks, min_records: int, is_corrected: bool = False
    ) -> None:
        """If the model `is_corrected` by the records not held out, those are no fair test of it."""
        self._evidence, self._blocks = evidence, blocks
        self.visits = visits = evidence.only(evidence.is_chosen)
        is_held = blocks.held_out(visits)
        _, firsts, self._square = np.unique(2 * visits.square + is_held, True, True)
        self._first_visits = squares = visits.only(firsts)
        self._counts = sums_by(self._square, visits.counts)
        self._effort = sums_by(self._square, visits.effort)
        if visits.kind == "presences":
            self._effort = np.repeat(
                self._counts.sum(axis=1, keepdims=True), len(visits.species), 1
            )
        # Effort has no unit, so it is visits that are counted.
        records = (
            self._effort if visits.kind == "presences" else sums_by(self._square, visits.effort > 0)
        )
        has_enough = records.max(axis=1) >= min_records
        is_odd = (blocks.are_in_odd_rows if blocks.hold_out == "blocks" else blocks.are_odd)(
            squares
        )
        self._scored = has_enough if blocks.hold_out is None else has_enough & is_held[firsts]
        odd, even = self._scored & is_odd, self._scored & ~is_odd
        self._folds = self._halves = [(even, odd), (odd, even)]
        if (has_enough & ~self._scored).any() and not is_corrected:
            self._folds = [(has_enough & ~self._scored, self._scored)]
        self._places = squares.centres[squares.square]
        self._before = np.full(len(firsts), np.inf)
        np.minimum.at(self._before, self._square, visits.year)
        if isinstance(blocks.hold_out, float):
            self._before = np.minimum(self._before, blocks.hold_out)

    @property
    def has_squares(self) -> bool:
        return bool(self._scored.any())

    def require_squares(self) -> None:
        if not self.has_squares:
            raise InputError(
                f"{self._evidence.path}: no square is left to score. Check {option('hold_out')} "
                f"and {option('min_records')}."
            )

    @property
    def years(self) -> np.ndarray:
        """Of the visits that are scored."""
        return self.visits.year[self._scored[self._square]]

    def score(self, sample: Sample, setup: Setup, density: xr.DataArray) -> Score:
        pooled = self._pooled(sample)
        model = self._by_model(pooled)
        used, block = np.unique(self._blocks.of(self._first_visits)[self._scored], False, True)
        self._blocks.warn_if_few(len(used))
        if any(test.any() and not train.any() for train, test in self._folds):
            warn(
                "fitted-on-scored",
                "The alternate blocks have no records to fit on, so the Brier scores, the "
                f"calibration and “{POSITION}” are fitted on the very squares that test them, and "
                f"look better than they are. Set a smaller {option('block')}.",
            )
        times = bootstrap.resamples(len(used))
        skill: dict[tuple[str, str], dict[str, float]] = {}
        calibration, verdicts, trends, wrong_trends = [], [], [], []
        known = self._known(setup)
        for at, species in enumerate(self.visits.species):
            sought = self._effort[self._scored, at] > 0
            rows = np.flatnonzero(self._scored)[sought]
            found, resampling = self._counts[rows, at] > 0, (block[sought], times)
            predictions = {MODEL: _Prediction(model.ranking[:, at], model.chance[:, at])}
            aucs, blocks = {}, len({*block[sought]})
            behind_auc = bootstrap.blocks_behind_auc(found, block[sought])
            for name, each in (predictions | dict(self._baselines(setup, known, at))).items():
                skill[species, name] = {}
                if each is not None and len(rows):
                    aucs[name] = bootstrap.auc(each.ranking[rows], found, *resampling)
                    brier = bootstrap.mean((each.chance[rows] - found) ** 2, *resampling)
                    skill[species, name] |= bootstrap.with_interval("auc", aucs[name], behind_auc)
                    skill[species, name] |= bootstrap.with_interval("brier", brier, blocks)
            if sample.kind == "presences" and len(rows):
                shares = {
                    MODEL: model.ranking[:, at],
                    UNCHANGED: baselines.as_it_was(known, at, self._places),
                }
                for name, share in ((n, each) for n, each in shares.items() if each is not None):
                    errors = (share - self._counts[:, at] / self._effort[:, at])[rows] ** 2
                    error = bootstrap.mean(errors, *resampling)
                    skill[species, name] |= bootstrap.with_interval("share_error", error, blocks)
            bands = bootstrap.calibration(model.chance[rows, at], found, *resampling)
            calibration += [{"species": species} | band for band in bands]
            label, visits = noun(setup.model, species), self.visits
            trend, wrong = trend_of(sample, at, visits.year, self._blocks.of(visits), label)
            trends.append(
                trend.reset_index().assign(species=species, measure=MEASURES[sample.kind])
            )
            wrong_trends += [wrong] * bool(wrong)
            but = "the trend is wrong. Apart from that, " * bool(wrong)
            verdicts.append(f"For {label}, {but}{_verdict(aucs, behind_auc)}")
        return Score(
            pd.DataFrame(
                skill.values(), pd.MultiIndex.from_tuples(skill, names=["species", "predictor"])
            ),
            pd.DataFrame(calibration),
            self._commoner_right(pooled),
            verdicts,
            self._table(pooled, model.chance, setup.tile_threshold),
            {"file": self._evidence.path, **dict(self._evidence.account)}
            | ({} if setup.run.seed is None else {"seed": str(setup.run.seed)})
            | {"scored": self._what_was_scored(len(used))},
            density,
            setup.title,
            pd.concat(trends, ignore_index=True)[
                ["species", "year", "recorded", "predicted", "measure"]
            ],
            wrong_trends,
        )

    def _known(self, setup: Setup) -> Evidence:
        """The records that the model can have seen: those not held out, or those of its start."""
        evidence = self._evidence
        if self._blocks.hold_out is None:
            return evidence.only(evidence.year <= setup.run.start)
        is_of_fit = evidence.is_chosen | (self._blocks.hold_out != "blocks")
        return evidence.only(is_of_fit & ~self._blocks.held_out(evidence))

    def _pooled(self, sample: Sample) -> Sample:
        weights = sample.effort
        if sample.kind == "presences":
            weights = weights * sample.counts.sum(axis=1, keepdims=True)
        animals = sums_by(self._square, weights * sample.animals) / self._effort.clip(1e-300)
        return Sample(sample.kind, self._counts, self._effort, animals)

    def _by_model(self, pooled: Sample) -> _Prediction:
        chance, ranking = np.zeros_like(pooled.animals), pooled.animals
        for train, test in _trials(self._folds):
            chance[test] = best_recording(pooled.only(train)).chance_of_a_record(pooled.only(test))
        if pooled.kind == "presences":
            total = ranking.sum(axis=1, keepdims=True)
            ranking = np.where(total > 0, ranking / total.clip(1e-300), 1 / ranking.shape[1])
        return _Prediction(ranking, chance)

    def _baselines(
        self, setup: Setup, known: Evidence, at: int
    ) -> Iterator[tuple[str, _Prediction | None]]:
        places, evidence = self._places, self._evidence
        guesses = {
            RELEASE: baselines.nearness_to_a_release(setup, evidence.species[at], places),
            POSITION: places,
            **baselines.nearness_to_earlier_records(evidence, at, places, self._before),
        }
        for name, columns in guesses.items():
            yield name, None if columns is None else self._by_regression(columns, at, self._folds)
        # These know the answer in the squares that are not scored, so cannot be fitted on those.
        last = baselines.as_it_was(known, at, places)
        guesses = {
            UNCHANGED: None if last is None else np.sqrt(last)[:, None],
            NEAREST_FIND: baselines.nearness_to_a_find(known, at, places),
        }
        for name, columns in guesses.items():
            yield name, None if columns is None else self._by_regression(columns, at, self._halves)

    def _by_regression(self, columns: np.ndarray, at: int, folds: _Folds) -> _Prediction:
        effort, found = self._effort[:, at], self._counts[:, at] > 0
        with_effort = np.column_stack([columns, np.log(np.where(effort > 0, effort, 1))])
        odds, chance = np.zeros((2, len(found)))
        for train, test in _trials(folds):
            terms = baselines.regression(with_effort, found, train & (effort > 0))[test]
            odds[test], chance[test] = terms[:, :-1].sum(axis=1), expit(terms.sum(axis=1))
        return _Prediction(columns[:, 0] if columns.shape[1] == 1 else odds, chance)

    def _commoner_right(self, pooled: Sample) -> float:
        _, counts, effort, animals = pooled.only(self._scored)
        is_most, has_most = (each == each.max(axis=1, keepdims=True) for each in (counts, animals))
        is_plain = (is_most.sum(axis=1) == 1) & (effort > 0).all(axis=1)
        if counts.shape[1] == 1 or not is_plain.any():
            return np.nan
        return float((is_most == has_most).all(axis=1)[is_plain].mean())

    def _table(self, pooled: Sample, chance: np.ndarray, threshold: float) -> pd.DataFrame:
        grid, squares = self._blocks.grid, self._first_visits
        areas = squares.tiles_in_square[squares.square] * (grid.tile_area_km2 or 1)
        animals = pooled.animals * (1 if pooled.kind == "census" else areas[:, None])
        square, at = np.nonzero(self._scored[:, None] & (self._effort > 0))
        down, across = self._places[square].T * grid.step
        return pd.DataFrame(
            {
                "species": np.array(self.visits.species)[at],
                "x": grid.west + across,
                "y": grid.north - down,
                "recorded": pooled.counts[square, at],
                "animals": animals[square, at],
                "present": animals[square, at] >= threshold,
                "chance": chance[square, at],
            }
        )

    def _what_was_scored(self, blocks: int) -> str:
        years = " to ".join(dict.fromkeys(f"{each(self.years):g}" for each in (np.min, np.max)))
        held = "" if self._blocks.hold_out is None else ", held out"
        where = f"{how_many(blocks, 'block')} of {self._blocks}"
        return f"{self._scored.sum():,} squares in {where}, {years}{held}"


def _verdict(aucs: dict[str, np.ndarray], blocks: int) -> str:
    if np.isnan(aucs.get(MODEL, [np.nan])[0]):
        return "there is no AUC, as they were recorded in every square or in none."
    own, winners = aucs.pop(MODEL), []
    for name in sorted(aucs, key=lambda name: -aucs[name][0]):
        if aucs[name][0] > own[0]:
            noise = "" if bootstrap.is_clear(aucs[name] - own, blocks) else ", which could be luck"
            winners.append(f"“{name}” ({aucs[name][0]:.3f}{noise})")
    text = f"no simple guess beats the model's AUC of {own[0]:.3f}."
    if winners:
        guesses = "a simple guess does" if len(winners) == 1 else "some simple guesses do"
        text = f"{guesses} better than the model's AUC of {own[0]:.3f}: {listed(winners)}."
    if blocks == 1:
        text += " It has no interval, as all the finds, or all the blanks, lie in one block."
    return text
