"""The tables that a forecast is given: what kind each is, and which of its records are held out."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from gridsim.arguments import as_text
from gridsim.errors import InputError, option, warn
from gridsim.landscape import Landscape
from gridsim.records.evidence import KINDS, Evidence, EvidenceSource
from gridsim.records.visits import has_catches
from gridsim.scenario import Scenario, Setup
from gridsim.study.fitting.fit import is_a_series
from gridsim.study.fitting.observations import read_observations
from gridsim.study.forecasting.finds import Finds
from gridsim.study.forecasting.returns import Returns
from gridsim.study.forecasting.sightings import Sightings
from gridsim.study.forecasting.witness import Witness
from gridsim.study.options import DEFAULTS, READING
from gridsim.study.scoring.blocks import blocks_for
from gridsim.study.scoring.predictions import LocatedRecords, as_source, evidence_in
from gridsim.study.scoring.skill import Judge
from gridsim.wording import year


class Table(NamedTuple):
    source: EvidenceSource
    kind: Literal["located", "series", "finds", "returns"]
    survey: str = ""


def as_table(
    given: LocatedRecords, survey: str | None, scenario: Scenario, options: Mapping[str, Any]
) -> Table:
    own = {str(key).lower(): v for key, v in given.items()} if isinstance(given, Mapping) else {}
    kind, named = own.get("kind", options["kind"]), own.pop("survey", None) or survey
    if str(kind).strip().lower() == "returns":
        own.pop("kind", None)
        return Table(as_source(own or given, {**options, "kind": None}), "returns")
    source = as_source(own or given, options)
    if named:
        return Table(source, "finds", as_text("survey", named, "the name of a survey"))
    if not kind and has_catches(source, scenario.model):
        return Table(source, "returns")
    is_series = is_a_series([source.file or source.data], scenario, _reading(source))
    return Table(source, "series" if is_series else "located")


def _reading(source: EvidenceSource) -> dict[str, object]:
    return {key: getattr(source, key) for key in READING}


class Reading:
    """A witness for each table that has records to learn from, and a judge of any held out."""

    def __init__(
        self,
        tables: Sequence[Table],
        scenario: Scenario,
        setup: Setup,
        landscape: Landscape,
        options: Mapping[str, Any],
    ) -> None:
        self._scenario, self._setup, self.landscape = scenario, setup, landscape
        self.held = blocks_for(landscape, options["block"], options["hold_out"])
        self.judges, self._min_records = list[Judge](), options["min_records"]
        for name in ("block", "min_records") if self.held.hold_out is None else ():
            if options[name] != DEFAULTS.get(name):
                raise InputError(f"{option(name)} is for scoring. Give {option('hold_out')} too.")
        self.witnesses = [each for each in map(self._witness, tables) if len(each.seen)]
        if self.judges and not any(each.has_squares for each in self.judges):
            self.judges[0].require_squares()
        self.judges = [each for each in self.judges if each.has_squares]
        if not self.witnesses:
            why = ". Check run.start."
            if setup.start:
                why = ", where the earlier forecast left off. Give later ones."
            elif self.judges:
                why = f", or are held out. Check {option('hold_out')}."
            start = year(setup.run.start, 3)
            raise InputError(
                f"No record is left to learn from. They all come before year {start}{why}"
            )

    def _witness(self, table: Table) -> Witness:
        (source, kind, survey), hold_out, evidence = table, self.held.hold_out, None
        if hold_out is not None and (
            kind in ("series", "returns") or (survey and hold_out == "blocks")
        ):
            raise InputError(
                f"{option('hold_out')}: it is for located records, or for the later years of a "
                "survey's finds. Remove it, and look at the picture of what was seen and predicted."
            )
        if kind == "located" or hold_out is not None:
            evidence = evidence_in(source, self._scenario, self.landscape)
        if evidence and hold_out is not None:
            self.judges.append(Judge(evidence, self.held, self._min_records, is_corrected=True))
        if kind == "returns":
            return Returns(source, self._setup)
        if kind == "finds":
            return Finds(
                source, survey, self._setup, hold_out if isinstance(hold_out, float) else np.inf
            )
        evidence = evidence or self._as_evidence(source)
        return Sightings(
            evidence.only(evidence.is_chosen & ~self.held.held_out(evidence)), self._setup
        )

    def _as_evidence(self, source: EvidenceSource) -> Evidence:
        """A series is of one square, which is the whole map."""
        path, kind, setup = source.file or "the DataFrame", source.kind or "census", self._setup
        if kind not in ("census", "counts") or source.square or source.crs:
            raise InputError(f"{path}: a series has no places. It can only be a census, or counts.")
        names = {name: spellings[0] for name, spellings in (source.species or {}).items()}
        series = read_observations(
            source.file or source.data, setup.model, names, **_reading(source)
        )
        times = np.concatenate([each.time for each in series.values()])
        effort = np.repeat(np.eye(len(series)), [len(each.time) for each in series.values()], 0)
        counts = effort * np.concatenate([each.values for each in series.values()])[:, None]
        is_chosen = times > setup.run.start if setup.start else times >= setup.run.start
        if not (setup.start or is_chosen.all()):
            text = f"counts from before the run starts ({np.sum(~is_chosen):,}) are left out."
            warn("rows-left-out", text, path)
        account = [("records", f"{is_chosen.sum():,} counts used"), ("taken as", _SERIES[kind])]
        whole, square = np.array([[0, 0, *setup.grid.shape]]), np.zeros(len(times), int)
        return Evidence(
            path,
            kind,
            source.weight,
            [*series],
            account,
            whole,
            square,
            times,
            is_chosen,
            counts,
            effort,
        )


_SERIES = {"census": "counts of all the animals, with some error", "counts": KINDS["counts"]}
