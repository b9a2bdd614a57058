"""The report: one HTML file that needs nothing else."""

import base64
import html
import io
import json
from importlib.resources import files
from pathlib import Path
from string import Template

import tomli_w
import xarray as xr

from gridsim._version import __version__
from gridsim.errors import InputError
from gridsim.files.arguments import as_path
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.arguments import require_results
from gridsim.plot.choosing import overview
from gridsim.plot.opening import has_landscape, opened, varied_keys
from gridsim.plot.reports.page_data import map_data, totals_data
from gridsim.results import ResultSource, scenario_keys


def report(result: ResultSource, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write the summary, an interactive map, the totals and the scenario as one offline page.

    A large map is thinned to keep the file small, and the page then says so.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, a sweep or an ensemble, or its file.
    output : str or path
        The file, whose name ends in .html.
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
    from gridsim.analysis.summary import summarise

    require_results("result", result)
    check_report(output, overwrite)
    with opened(result) as (data,):
        keys, swept = scenario_keys(data), varied_keys(data)
        content = {
            "map": map_data(data) if has_landscape(data) and not swept else None,
            "totals": None if swept or "replicate" in data.dims else totals_data(data),
        }
        drawable = len([key for key in swept if data.sizes[key] > 1]) <= 2
        page = Template(_asset("report.html")).substitute(
            title=html.escape(data.attrs["title"]),
            about=html.escape(keys.get("about", "")),
            summary="".join(f"<li>{html.escape(line)}</li>" for line in summarise(data)),
            figure=_figure(data) if drawable and not content["totals"] else "",
            scenario=html.escape(_toml(keys)),
            model=html.escape(_toml(json.loads(data.attrs["model"]))),
            version=html.escape(str(data.attrs.get("gridsim_version", __version__))),
            styles=_asset("report.css"),
            script=_asset("chart.js") + _asset("report.js"),
            # With no "<" in it, nothing in the data can end its element.
            data=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        )
    with writing(output, overwrite) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(output)


def check_report(output: PathLike, overwrite: bool) -> Path:
    path = as_path("output", output, "the name of an .html file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report's name must end in .html.")
    return check_output(output, overwrite)


def _asset(name: str) -> str:
    return (files("gridsim.plot.reports") / "web" / name).read_text(encoding="utf-8")


def _figure(study: xr.Dataset) -> str:
    image = io.BytesIO()
    overview(study).savefig(image, format="png", dpi=150)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<section><h2>All runs</h2><img alt="The outcomes of all runs" src="{source}"></section>'
    )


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
