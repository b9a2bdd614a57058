"""The report: one HTML file that needs nothing else."""

import base64
import html
import io
import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import tomli_w
import xarray as xr

from gridsim._version import __version__
from gridsim.errors import InputError
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.choosing import overview
from gridsim.plot.opening import has_landscape, opened, varied_keys
from gridsim.plot.reports.page_data import map_data, totals_data
from gridsim.results import ResultSource, scenario_keys


def report(result: ResultSource, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write the findings, an interactive map, the totals and the scenario as one offline page."""
    from gridsim.analysis.summary import summarise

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
            findings="".join(f"<li>{html.escape(line)}</li>" for line in summarise(data)),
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
    if Path(output).suffix.lower() not in (".html", ".htm"):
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


def _toml(keys: dict[str, Any]) -> str:
    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {k: filled(v) for k, v in value.items() if v not in (None, "", [], {})}
        return [filled(each) for each in value] if isinstance(value, list) else value

    return tomli_w.dumps(filled(keys), multiline_strings=True)
