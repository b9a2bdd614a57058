"""What someone who must choose among plans needs to know, in a few sentences and one table."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsim.analysis.histories import losses, range_of_runs
from gridsim.analysis.intervals import entries_for
from gridsim.analysis.outcome_table import OutcomeTable, is_a_head_count
from gridsim.analysis.plan_words import PlanWords
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun, role_of
from gridsim.results import scenario_in, variables
from gridsim.results.measures import Measure
from gridsim.scenario.actions.action import StoredMap
from gridsim.wording import capitalised, date, listed, rough_money, roughly, the

_ALIKE = 1e-3  # Without chance, outcomes within this share of each other are a tie.
_UNEVEN = 1.5  # times the mean: a year's cost, or the mean outcome against the median
_BETTER_VALUE = 0.8  # of the chosen plan's cost for each animal
# A dotted key, a name with an underscore, a table, an option, a command or a setting.
_TECHNICAL = re.compile(r"[a-z]\.[a-z]|\w_\w|\[\w|--\w|gridsim \w| = |\w=\w|with where|set fill")
_FILE_TYPES = "asc|csv|geojson|gpkg|json|kml|kmz|nc|shp|tiff?|tsv|txt|xlsx|zip"
_FILE = re.compile(rf"([^:/\\]+\.(?:{_FILE_TYPES})): ", re.IGNORECASE)  # without its folder
_ENTRY = re.compile(r"([a-z]+)\.(\d+)\S*: ")  # such as release.0


class Row(NamedTuple):
    plan: str
    value: str
    runs: str  # how far single runs differ
    gain: str
    interval: str
    yearly_cost: str
    cost: str
    cost_of_each: str
    lost: str  # which an average would hide
    lost_when: str


class Brief:
    """`sign` is 1 if more of the table's focus is better, and -1 if less. By default, it is told
    from the species."""

    def __init__(self, table: OutcomeTable, sign: int | None = None) -> None:
        self._table, self._focus, self._plans = table, table.focus, list(table.results)
        self._entries = table.entries(self._focus)
        self._sign = _sign_of(table) if sign is None else sign
        cost = Measure(self._focus.model, variables.COST, "")
        self._costs, self._yearly = (self._means_of(each) for each in (cost, cost.yearly()))
        self.has_costs = any(self._costs.values()) and self._focus.variable != variables.COST
        self._top, self.choice = self._top_and_choice()

    def _means_of(self, measure: Measure) -> dict[str, float]:
        entries = self._table.entries(measure) if self._table.has(measure) else {}
        return {plan: each.mean.value for plan, each in entries.items() if each.mean.value >= 0}

    def _value(self, plan: str) -> float:
        return self._entries[plan].mean.value

    def _is_level(self, one: str, other: str) -> bool:
        if math.isclose(self._value(one), self._value(other), rel_tol=_ALIKE, abs_tol=1e-3):
            return True
        results = {plan: self._table.results[plan] for plan in (one, other)}
        return entries_for(results, self._focus)[other].is_within_noise

    @cached_property
    def _rivals(self) -> list[str]:
        """The other plans that the choice is not clearly ahead of, nor behind."""
        choice = self.choice
        return [p for p in self._plans if choice and p != choice and self._is_level(p, choice)]

    def _top_and_choice(self) -> tuple[str | None, str | None]:
        """The plan with the best outcome, and the cheapest that is not clearly behind it."""
        known = [plan for plan in self._plans if not math.isnan(self._value(plan))]
        if len(known) < 2 or not self._sign or self._table.cautions():
            return None, None
        top = max(known, key=lambda plan: self._sign * self._value(plan))
        level = [plan for plan in known if plan == top or self._is_level(plan, top)]
        if self._plans[0] in level and not self.has_costs:
            return top, self._plans[0]
        return top, min(level, key=lambda plan: (self._costs.get(plan, math.inf), plan != top))

    @property
    def question(self) -> str:
        focus, table = self._focus, self._table
        place = the(focus.zone) if focus.zone else "the whole map"
        if len(self._plans) > 1 and self._sign:
            if is_a_head_count(focus):
                most = (
                    f"{'most' if self._sign > 0 else 'fewest'} {noun(focus.model, focus.subject)}"
                )
                where = f"{'in' if focus.zone else 'on'} {place}"
                return f"Which plan leaves the {most} {where} in {date(table.end())}?"
            ends = ("latest", "earliest") if focus.is_time else ("highest", "lowest")
            return f"Which plan gives the {ends[self._sign < 0]} {table.label(focus)}?"
        if is_a_head_count(focus):
            animals = noun(focus.model, focus.subject)
            return f"How many {animals} will {place} have in {date(table.end())}?"
        return f"What is the {table.label(focus)}?"

    @property
    def today(self) -> str:
        if self._focus.variable.subject not in ("species", "compartment"):
            return ""
        total = self._focus if is_a_head_count(self._focus) else self._focus.but(variables.TOTAL)
        if not total.is_in(self._table.results[self._plans[0]]):
            return ""
        start, animals = self._table.at_first(total, self._plans[0])
        number = f"about {roughly(animals)}" if animals >= 0.5 else "no"
        place, who = the(total.zone or "whole map"), noun(total.model, total.subject)
        return f"At the start, in {date(start)}, {place} has {number} {who}."

    def answer(self) -> list[str]:
        table, focus, first = self._table, self._focus, self._plans[0]
        if len(self._plans) == 1:
            says = table.says(focus, self._value(first))
            return [" ".join([capitalised(f"{says}."), *self._price(first)])]
        if self.choice is None or self._top is None:
            return table.verdicts()
        plan = self.choice
        opening = f"“{plan}” does best."
        if plan == first:
            opening = f"No plan does clearly better than “{first}”."
        elif plan != self._top:
            opening = f"“{plan}” is the cheapest plan that is not clearly behind the best."
        elif rivals := [f"“{each}”" for each in self._rivals]:
            opening = f"“{plan}” does best, but not clearly better than {listed(rivals)}."
        says = table.says(focus, self._value(plan), plan)
        if plan != first:
            says += f", against {table.rough(focus, self._value(first), first)} with “{first}”"
        lines = [" ".join([opening, f"With it, {says}.", *self._price(plan)])]
        each = {p: cost for p in self._plans if (cost := self._cost_of_each(p))}
        thrifty = min(each, key=each.__getitem__, default=plan)
        if thrifty != plan and each[thrifty] < _BETTER_VALUE * each.get(plan, 0):
            yearly, apiece = map(self._money, (self._yearly[thrifty], each[thrifty]))
            lines.append(
                f"“{thrifty}” does less, but more for the money: {self._gain(thrifty)} for "
                f"{yearly} a year, or {apiece} each."
            )
        return [
            *lines,
            *self._unlike_threats(),
            *table.returns(focus, dict.fromkeys([plan, first])),
        ]

    def _unlike_threats(self) -> Iterator[str]:
        """A plan may seem to do well only because fewer invaders reach it."""
        threats = {plan: _threats_to(each) for plan, each in self._table.results.items()}
        if unlike := [f"“{p}”" for p in self._plans if threats[p] != threats[self._plans[0]]]:
            yield (
                f"The invaders that arrive in {listed(unlike)} are not the same as in "
                f"“{self._plans[0]}”, which may account for some of the difference."
            )

    def removals(self, plan: str) -> list[str]:
        lines = []
        for name in self._focus.model.species:
            removed = self._means_of(Measure(self._focus.model, variables.ALL_REMOVED, name))
            if (animals := removed.get(plan, 0)) >= 1:
                who = noun(self._focus.model, name)
                lines.append(f"About {roughly(animals)} {who} are removed in all.")
        return lines

    def _price(self, plan: str) -> Iterator[str]:
        if self.has_costs and self._costs.get(plan):
            text = f"It costs {self._money(self._yearly[plan])} a year, or "
            text += f"{self._money(self._costs[plan])} in all"
            if each := self._cost_of_each(plan):
                animal = noun(self._focus.model, self._focus.subject, 1)
                way = "gained" if self._sign > 0 else "fewer"
                text += f", which is {self._money(each)} for each {animal} {way}"
            yield f"{text}."
            dearest = _dearest_year(self._table.results[plan])
            if dearest > _UNEVEN * self._yearly[plan]:
                yield f"The spending is uneven, and comes to {self._money(dearest)} in one year."
        own, first = (scenario_in(self._table.results[p]).actions for p in (plan, self._plans[0]))
        if self.has_costs and len(own["barrier"]) > len(first["barrier"]):
            yield "The cost of its barriers is not counted."
        elif self.has_costs and plan not in self._costs and plan != self._plans[0]:
            yield "It has no prices, so its cost is not known."

    def _money(self, amount: float) -> str:
        return rough_money(amount, self._table.currency)

    def _gain(self, plan: str) -> str:
        animals = roughly(abs(self._entries[plan].difference.value), 3)
        way = "more" if self._sign > 0 else "fewer"
        return f"{animals} {way} {noun(self._focus.model, self._focus.subject)}"

    def _cost_of_each(self, plan: str) -> float | None:
        """What it spends beyond the first plan, for each animal of a clear gain."""
        entry, first = self._entries[plan], self._plans[0]
        extra = self._costs.get(plan, math.nan) - self._costs.get(first, 0)
        gain = self._sign * entry.difference.value
        is_clear = is_a_head_count(self._focus) and gain >= 1 and not entry.is_within_noise
        return extra / gain if is_clear and extra > 0 else None

    def certainty(self) -> list[str]:
        table, plan, first = self._table, self.choice, self._plans[0]
        results = list(table.results.values())
        seeds = list(dict.fromkeys(str(r.attrs["seed"]) for r in results if "seed" in r.attrs))
        seed = f"seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}"
        each = "Each plan" if len(results) > 1 else "The plan"
        if not seeds:
            return [
                "These figures come from the model's equations. They make no allowance for luck, "
                "or for doubt about the model's values."
            ]
        if not table.has_intervals:
            return [
                f"{each} was run only once, with its births and deaths left to chance ({seed}). "
                "Another run could turn out quite differently."
            ]
        sizes = sorted({each.sizes.get("replicate", 1) for each in results})
        runs = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
        lines = [
            f"{each} was run {runs} times, with different luck each time ({seed}). The figures are "
            "averages of those runs."
        ]
        if plan and plan != first and not self._entries[plan].is_within_noise:
            lines.append(f"The lead of “{plan}” over “{first}” is too large to be luck.")
        if plan and self._top and plan != self._top:
            ahead = table.rough(self._focus, self._value(self._top), self._top)
            lines.append(f"“{self._top}” comes to {ahead}, but its lead could be luck.")
        lines += [f"“{other}” may be as good." for other in self._rivals if other != self._top]
        for name in dict.fromkeys([plan or first, first]) if is_a_head_count(self._focus) else ():
            values, mean = self._of_runs(name), self._value(name)
            typical = np.quantile(values, 0.5, method="inverted_cdf") if values.size else mean
            if mean >= 1 and mean > _UNEVEN * typical:
                own = f"With “{name}”, a" if len(results) > 1 else "A"
                lines.append(
                    f"{own} typical run has {table.rough(self._focus, typical)}: a few runs with "
                    "far more lift the average."
                )
        has_doubt = any(scenario_in(each).drawn or scenario_in(each).noise for each in results)
        known = "model is" if has_doubt else "model and its values, such as birth rates, are"
        return [*lines, f"The {known} taken to be right."]

    def rows(self) -> list[Row]:
        table, focus, rows = self._table, self._focus, []
        for plan, entry in self._entries.items():
            value, interval = table.parts(focus, entry.mean, plan=plan)
            gain, doubt = table.parts(focus, entry.difference, signed=True)
            each = self._cost_of_each(plan)
            yearly, cost = (
                self._money(c[plan]) if plan in c else "" for c in (self._yearly, self._costs)
            )
            rows.append(
                Row(
                    plan,
                    value,
                    range_of_runs(self._of_runs(plan))
                    if is_a_head_count(focus)
                    else interval.strip("()"),
                    gain,
                    doubt.strip("()") + ", which could be luck" * entry.is_within_noise,
                    yearly,
                    cost,
                    self._money(each) if each else "",
                    *losses(table.results[plan], focus),
                )
            )
        return rows

    def _of_runs(self, plan: str) -> np.ndarray:
        result = self._table.results[plan]
        values = self._focus.of(result).values.ravel() if self._focus.is_in(result) else np.zeros(0)
        return values[~np.isnan(values)]


def _dearest_year(result: xr.Dataset) -> float:
    """The most that the average run spends in a year, as far as its frames show."""
    so_far, times = result[variables.COST.name], result["time"].values
    means = so_far.mean(set(so_far.dims) - {"time"}).values
    return float((np.interp(times + 1, times, means) - means).max())


def _threats_to(result: xr.Dataset) -> list[object]:
    """With the numbers of any map in place of its name, which may be alike in every plan."""

    def in_full(value: object) -> object:
        if isinstance(value, dict):
            return {key: in_full(each) for key, each in value.items()}
        if isinstance(value, StoredMap) and value.name in result:
            return result[value.name].values.tobytes()
        return value

    stored = scenario_in(result)
    return [
        in_full(vars(each) | {"name": None})
        for each in stored.actions["release"]
        if "invader" in map(role_of, stored.model.species_among(vars(each)["animals"]))
    ]


def _sign_of(table: OutcomeTable) -> int:
    """More is better, unless the species invades or a plan removes it. 0 if it cannot be told."""
    focus = table.focus
    if focus.variable == variables.COST or focus.is_premature_stop or focus.is_delay:
        return -1
    removed = Measure(focus.model, variables.ALL_REMOVED, focus.subject)
    is_pest = focus.subject == INFECTED or role_of(focus.subject) == "invader"
    if role_of(focus.subject) is None:
        is_pest |= any(removed.is_in(r) and removed.of(r).max() > 0 for r in table.results.values())
    wanted = -1 if is_pest else 1
    if is_a_head_count(focus) or (focus.is_loss and focus.is_time):
        return wanted
    if focus.is_arrival:
        return -wanted if focus.is_time else wanted
    return -wanted if focus.is_loss or focus.is_absence else 0


class PlanStory(NamedTuple):
    about: str
    own: list[str]  # what it does and assumes that some other plan does not
    surveys: list[str]

    @property
    def in_short(self) -> str:
        """Looking says less of a plan than what is then done."""
        return self.about or " ".join(sorted(self.own, key=self.surveys.__contains__)[:1])


def stories_of(table: OutcomeTable) -> tuple[dict[str, PlanStory], list[str]]:
    """Of each plan, and then what they all share."""
    words = {name: PlanWords(each) for name, each in table.results.items()}
    said = {name: [*each.actions(), *each.assumptions()] for name, each in words.items()}
    shared = [line for line in next(iter(said.values())) if all(line in s for s in said.values())]
    abouts = {name: plainly(scenario_in(each).about) for name, each in table.results.items()}
    # A plan that was copied from another may still have that one's description.
    is_own = {name: [*abouts.values()].count(about) == 1 for name, about in abouts.items()}
    return {
        name: PlanStory(
            abouts[name] * (is_own[name] and len(said) > 1),
            [n for n in lines if n not in shared],
            words[name].surveys(),
        )
        for name, lines in said.items()
    }, shared


def plainly(text: str) -> str:
    """Its sentences that name no key or command. A key that only opens one is dropped."""
    text, file = " ".join(text.split()), ""
    if named := _FILE.search(re.split(r"(?<=\.) ", text)[0]):
        text, file = text[named.end() :], f"{named[1].strip()}: "
    elif entry := _ENTRY.match(text):
        text, file = text[entry.end() :], f"{capitalised(entry[1])} {int(entry[2]) + 1}: "
    sentences = re.split(r"(?<=[.?!])\s+", text)
    sentences = [
        re.sub(r"(^|: )(\S*[a-z][._]\w\S*|costs|dispersal|landscape): ", r"\1", each)
        for each in sentences
    ]
    text = " ".join(capitalised(each) for each in sentences if not _TECHNICAL.search(each))
    return text and file + text
