"""The parts of a report that are words and tables."""

import json
from collections.abc import Mapping, Sequence

import tomli_w
import xarray as xr

from gridsim.analysis.outcome_table import Entry, OutcomeTable
from gridsim.analysis.plan_words import PlanWords
from gridsim.analysis.summary import summarise
from gridsim.plot.reports.markup import Html, bullets, joined, section, tag
from gridsim.results import scenario_in
from gridsim.results.measures import Measure
from gridsim.study.plans import warnings_in
from gridsim.wording import capitalised

Results = Mapping[str, xr.Dataset]


def outcomes(table: OutcomeTable, findings: list[str]) -> Html:
    first, *others = table.results
    head = tag("tr", *(tag("th", name, scope="col") for name in ("Outcome", *table.results)))
    rows = [
        tag(
            "tr",
            tag("th", capitalised(measure.words), scope="row"),
            *(_cell(table, measure, *each) for each in table.entries[measure.words].items()),
        )
        for measure in table.measures
    ]
    notes = table.notes()
    if others:
        notes.append(f"Under each value is its difference from “{first}”.")
    return section(
        "Outcomes",
        *(tag("p", each, class_="lead") for each in findings),
        tag("div", tag("table", tag("thead", head), tag("tbody", *rows)), class_="wide"),
        tag("p", " ".join(notes), class_="muted small"),
        id="outcomes",
    )


def _cell(table: OutcomeTable, measure: Measure, plan: str, entry: Entry) -> Html:
    value, interval = table.parts(measure, entry.mean)
    difference = table.with_interval(measure, entry.difference, signed=True)
    if entry.is_within_noise:
        difference += ", within the noise"
    parts = tag("b", value), " ", tag("span", interval), tag("small", difference)
    return tag("td", tag("div", *parts), data_plan=plan)


def cautions(results: Results, more: Sequence[str] = ()) -> Html:
    messages = [*more, *warnings_in(results)]
    return section("Warnings", bullets(messages) if messages else "", id="warnings")


def plans(results: Results) -> Html:
    """What all of them share is said once."""
    words = {name: PlanWords(each) for name, each in results.items()}
    said = {name: [*each.actions(), *each.assumptions()] for name, each in words.items()}
    shared = [line for line in next(iter(said.values())) if all(line in s for s in said.values())]
    if len(results) == 1:
        return section("The plan", bullets(shared), id="plans")
    parts: list[str] = []
    for name, lines in said.items():
        own = [line for line in lines if line not in shared]
        about = scenario_in(results[name]).about
        is_its_own = any(scenario_in(each).about != about for each in results.values())
        parts += [tag("h3", name), tag("p", about, class_="muted") if is_its_own else ""]
        parts.append(bullets(own or ["Nothing is done beyond what every plan has."]))
    return section("The plans", *parts, tag("h3", "In every plan"), bullets(shared), id="plans")


def findings(results: Results, said: Sequence[str] = ()) -> Html:
    if len(results) == 1:
        lines = [each for each in summarise(*results.values()) if each not in said]
        return section("Findings", bullets(lines, id="summary"))
    parts = [
        tag("details", tag("summary", name), bullets(summarise(each)))
        for name, each in results.items()
    ]
    return section("Each plan in detail", *parts, id="details")


def sources(results: Results) -> Html:
    parts = []
    for at, (name, result) in enumerate(results.items()):
        scenario = tag("pre", _toml(scenario_in(result).as_keys), id=f"scenario{at or ''}")
        title = "Scenario" if len(results) == 1 else f"Scenario: {name}"
        parts.append(tag("details", tag("summary", title), scenario))
    for model in dict.fromkeys(each.attrs["model"] for each in results.values()):
        parts.append(tag("details", tag("summary", "Model"), tag("pre", _toml(json.loads(model)))))
    return joined(parts)


def _toml(keys: dict) -> str:
    return tomli_w.dumps(_without_blanks(keys), multiline_strings=True)


def _without_blanks(table: dict) -> dict:
    """TOML has no None, and empty keys tell a reader nothing."""

    def cleaned(value: object) -> object:
        if isinstance(value, dict):
            return _without_blanks(value)
        if isinstance(value, list):
            return [cleaned(each) for each in value]
        return value

    return {key: cleaned(value) for key, value in table.items() if value not in (None, "", [], {})}
