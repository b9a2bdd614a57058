"""The report: one HTML file that needs nothing else."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import jinja2
import tomli_w
import xarray as xr

from gridsim._version import __version__
from gridsim.analysis.brief import Brief, plainly, stories_of
from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.analysis.summary import outcomes_in_words, summarise
from gridsim.arguments import as_path
from gridsim.errors import InputError, blame, option
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot import style
from gridsim.plot.best_view import overview
from gridsim.plot.figures import drawing, require_results
from gridsim.plot.opening import has_landscape, names_of, opened, require_one_run, varied_keys
from gridsim.plot.reports import figures
from gridsim.plot.reports.chart_data import MOST_ZONES, charts_data
from gridsim.plot.reports.page_data import map_data
from gridsim.results import ResultSource, scenario_in
from gridsim.results.measures import Measure, choose_species, measure_in
from gridsim.results.reading import zones_in
from gridsim.wording import capitalised

if TYPE_CHECKING:
    from gridsim.study.comparison import Comparison
    from gridsim.study.optimising.optimisation import Optimisation

MOST_PLANS = 8  # as many as there are colours

Subject: TypeAlias = "ResultSource | Sequence[ResultSource] | Comparison | Optimisation"


@drawing
def report(
    result: Subject,
    output: PathLike,
    *,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    title: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one offline page: which plan does best and at what cost, and then the evidence.

    One result also gets an interactive map. A large one is thinned, and the page then says so.

    Parameters
    ----------
    result : xarray.Dataset, str, path, list, Comparison or Optimisation
        The result of a run, a sweep or an ensemble, or its file; up to eight runs or ensembles,
        which are set against the first; or what `compare` or `optimise` returned or wrote.
    output : str or path
        The file, whose name ends in .html.
    species, zone, measure : str, optional
        The outcome to lead with, as for `gridsim.compare`.
    title : str, optional
        The page's heading.
    overwrite : bool, default False
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 5})
    >>> gridsim.plot.report(result, "invasion.html").name
    'invasion.html'
    """
    from gridsim.study.comparison import Comparison
    from gridsim.study.optimising.optimisation import (
        Optimisation,
        open_optimisation,
        stored_optimisation,
    )

    if not isinstance(result, Comparison | Optimisation):
        require_results("result", *(result if isinstance(result, list | tuple) else [result]))
    check_report(output, overwrite)
    if stored := stored_optimisation(result):
        result = open_optimisation(stored)
    found = result if isinstance(result, Optimisation) else None
    compared = result.comparison if isinstance(result, Optimisation) else result
    with ExitStack() as stack:
        if isinstance(compared, Comparison):
            results = {each.name: each.result for each in compared.outcomes}
            if species is None and measure is None:
                species, measure = compared.species, None if zone else compared.measure
            zone = zone or compared.zone
        else:
            sources: list = list(compared) if isinstance(compared, list | tuple) else [compared]
            data = stack.enter_context(opened(*sources))
            results = dict(zip(names_of(data), data, strict=True)) if data else {}
        page = _page(results, {"species": species, "zone": zone, "measure": measure}, title, found)
    with writing(output, overwrite) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(output)


def _page(
    results: Mapping[str, xr.Dataset],
    question: style.Options,
    title: str | None,
    found: "Optimisation | None",
) -> str:
    from gridsim.study.plans import warnings_in

    require_few(len(results))
    first, is_one = next(iter(results.values())), len(results) == 1
    warnings: list[str] = [*warnings_in(results)]
    parts: dict[str, object] = {"content": {"map": None, "charts": []}, "rows": []}
    if is_one and (swept := varied_keys(first)):
        parts["findings"] = summarise(first)
        if len([key for key in swept if first.sizes[key] > 1]) <= 2:
            parts["sweep"] = figures.picture(
                overview(first, **question), "The outcomes of all runs"
            )
    else:
        table = OutcomeTable(results, _focus(results, question))
        warnings = [*table.cautions(), *warnings]
        parts = _of_plans(table, found)
    abouts = {plainly(scenario_in(each).about) for each in results.values()}
    usual = found.scenario.title if found else f"{len(results)} plans compared"
    return _template().render(
        title=title or (first.attrs["title"] if is_one else usual),
        about=abouts.pop() if len(abouts) == 1 else "",
        warnings=warnings,
        cautions=[plainly(each) or "The appendix has a technical caution." for each in warnings],
        sources=list(_sources(results)),
        version=first.attrs.get("gridsim_version", __version__),
        **parts,
    )


def _of_plans(table: OutcomeTable, found: "Optimisation | None") -> dict[str, object]:
    results, focus = table.results, table.focus
    first, is_one = next(iter(results.values())), len(results) == 1
    species = choose_species(
        focus.model, focus.subject if focus.variable.subject == "species" else None
    )
    brief, (stories, shared) = Brief(table, _aim_of(table) if found else None), stories_of(table)
    shown = brief.choice or (next(iter(results)) if is_one else "")
    told = {name: outcomes_in_words(each) for name, each in results.items()}
    alike = [line for line in next(iter(told.values())) if all(line in e for e in told.values())]
    summaries = {f"“{name}”": [e for e in lines if e not in alike] for name, lines in told.items()}
    return {
        "brief": brief,
        "answer": [*brief.answer(), *(found.findings[:-1] if found else [])],
        "rows": brief.rows(),
        "outcome": capitalised(table.label(focus)),
        "has_intervals": table.has_intervals,
        "place": figures.place_map(results.get(shown, first), shown),
        "spending": figures.optimisation_figures(found) if found else None,
        "maps": figures.risk_maps(results, species),
        "stories": stories,
        "shared": shared,
        "findings": alike if is_one else [],
        "summaries": {} if is_one else {"every plan": alike} | summaries,
        "details": {
            "header": table.header,
            "groups": [(table.label(each), table.rows_of(each)) for each in table.measures],
            "notes": table.notes(),
        },
        "unshown_zones": len(zones_in(first)) - MOST_ZONES,
        "content": {
            "map": map_data(first) if is_one and has_landscape(first) else None,
            "charts": charts_data(results, focus, species),
        },
    }


def _aim_of(table: OutcomeTable) -> int | None:
    """Whether a search sought more or less, as its best plan shows beside doing nothing."""
    *_, best = table.entries(table.focus).values()
    gain = best.difference.value
    return None if best.is_within_noise or not abs(gain) > 0 else 1 if gain > 0 else -1


def _sources(results: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    for name, result in results.items():
        yield "Scenario" + f": {name}" * (len(results) > 1), _toml(scenario_in(result).as_keys)
    for model in dict.fromkeys(each.attrs["model"] for each in results.values()):
        yield "Model", _toml(json.loads(model))


def _toml(keys: dict) -> str:
    def cleaned(value: Any) -> Any:
        """TOML has no None, and empty keys tell a reader nothing."""
        if isinstance(value, dict):
            return {k: cleaned(v) for k, v in value.items() if v not in (None, "", [], {})}
        return [cleaned(each) for each in value] if isinstance(value, list) else value

    return tomli_w.dumps(cleaned(keys), multiline_strings=True)


@cache
def _template() -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("gridsim.plot.reports", "web"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["capitalised"] = capitalised
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return pages.get_template("report.html")


def _focus(results: Mapping[str, xr.Dataset], question: style.Options) -> Measure:
    measures = []
    for name, result in results.items():
        with blame(name if len(results) > 1 else None):
            require_one_run(result)
            measures.append(measure_in(result, **question, usual="total"))
    measures[0].require_in([name for each in results.values() for name in each.data_vars])
    if measures[0].form == "chance" and not all("replicate" in r.dims for r in results.values()):
        raise InputError(f"A probability needs ensembles. Give {option('replicates', 100)}.")
    return measures[0]


def require_few(plans: int) -> None:
    if not 1 <= plans <= MOST_PLANS:
        raise InputError(f"A report takes 1 to {MOST_PLANS} plans, and this is {plans}.")


def check_report(output: PathLike, overwrite: bool) -> Path:
    path = as_path("output", output, "the name of an .html file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html.")
    return check_output(output, overwrite)
