"""The report: one HTML file that needs nothing else."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, TypeAlias

import xarray as xr

from gridsim._version import __version__
from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.analysis.plan_words import PlanWords
from gridsim.arguments import as_path
from gridsim.errors import InputError, blame, option
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot import style
from gridsim.plot.best_view import overview
from gridsim.plot.figures import drawing, require_results
from gridsim.plot.opening import has_landscape, names_of, opened, require_one_run, varied_keys
from gridsim.plot.reports import figures
from gridsim.plot.reports.chart_data import MOST_ZONES, places_data, totals_data
from gridsim.plot.reports.markup import Html, joined, picture, section
from gridsim.plot.reports.page_data import map_data
from gridsim.results import ResultSource, scenario_in
from gridsim.results.measures import Measure, choose_species, measure_in
from gridsim.results.reading import zones_in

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
    """Write one offline page: outcomes and costs, the plans in words, charts, maps and warnings.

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
    from gridsim.plot.reports import sections

    require_few(len(results))
    first, is_one = next(iter(results.values())), len(results) == 1
    content: dict[str, object] = {"map": None, "totals": None, "places": []}
    if is_one and (swept := varied_keys(first)):
        lead = [sections.findings(results), sections.cautions(results)]
        rest = Html()
        if len([key for key in swept if first.sizes[key] > 1]) <= 2:
            runs = picture(overview(first, **question), "The outcomes of all runs")
            rest = section("All runs", runs)
    else:
        table = OutcomeTable(results, _focus(results, question))
        is_of_species = table.focus.variable.subject == "species"
        species = choose_species(table.focus.model, table.focus.subject if is_of_species else None)
        lead = [
            sections.outcomes(table, found.findings if found else table.verdicts()),
            sections.cautions(results, table.cautions()),
            figures.optimisation_figures(found) if found else Html(),
            sections.plans(results),
            sections.findings(results, PlanWords(first).actions()) if is_one else Html(),
        ]
        rest = joined(
            [figures.risk_maps(results, species), "" if is_one else sections.findings(results)]
        )
        content["places"] = places_data(results, table.focus, species)
        if is_one:
            content |= {
                "map": map_data(first) if has_landscape(first) else None,
                "totals": totals_data(first),
            }
    abouts = {scenario_in(each).about for each in results.values()}
    usual = found.scenario.title if found else f"{len(results)} plans compared"
    unshown = len(zones_in(first)) - MOST_ZONES
    return Template(_asset("report.html")).substitute(
        title=joined([title or (first.attrs["title"] if is_one else usual)]),
        about=joined(abouts if len(abouts) == 1 else []),
        lead=joined(lead),
        more_zones=f"{unshown:,} more zones have no chart here." if unshown > 0 else "",
        rest=rest,
        sources=sections.sources(results),
        version=joined([str(first.attrs.get("gridsim_version", __version__))]),
        styles=_asset("report.css"),
        script=_asset("chart.js") + _asset("report.js"),
        # With no "<" in it, nothing in the data can end its element.
        data=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
    )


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


def _asset(name: str) -> str:
    return (files("gridsim.plot.reports") / "web" / name).read_text(encoding="utf-8")
