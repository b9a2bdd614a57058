"""Options that several commands share, and the parsing of their text."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gridsim
from gridsim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES = 10_000_000

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A bundled name, a scenario file, or a result.")
]
ResultArgument = Annotated[
    Path, Argument(metavar="RESULT", help="A .nc file, or a scenario to run.")
]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
Resume = Annotated[bool, Option("--resume", help="Take up interrupted work on the same output.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key: beta=0.6, run.duration=50."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Species = Annotated[
    str | None, Option(metavar="NAME", help="The species in question, or infected.")
]
Measure = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="total, extinction_time, arrival_time, extinction_probability, arrival_probability, "
        "absence_probability, reinvasion_probability, premature_stop_probability, detection_delay, "
        "removed, cost, or a variable's name.",
    ),
]
Replicates = Annotated[
    int | None, Option(metavar="N", help="Runs of each case, which differ by chance.")
]


def pairs(texts: list[str] | None) -> dict[str, str]:
    """KEY=VALUE options. The later of two with one key wins."""
    found = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (equals and key and value):
            raise InputError(f"'{text}' should be KEY=VALUE, such as beta=0.6 or run.duration=50.")
        found[key] = value
    return found


def settings(texts: list[str] | None) -> dict[str, object]:
    return {key: parse_value(value) for key, value in pairs(texts).items()}


def parse_value(text: str) -> object:
    """Read text as a TOML value, or else leave it as text, so that names need no quotes."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)


def years(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(\d+)(?:[-:,](\d+))?", text.strip())
    if not found:
        raise InputError(f"--years {text}: write one year, or the first and last as 2015:2020.")
    return float(found[1]), float(found[2] or found[1])


def ranges(texts: list[str], flag: str = "--vary") -> dict[str, list[str]]:
    return {key: text.split(":") for key, text in varied(texts, flag).items()}


def varied(texts: list[str] | None, flag: str = "--vary") -> dict[str, str]:
    found = pairs(texts)
    if len(found) < len(texts or []):
        raise InputError(f"{flag}: a key is given twice. Give each once, with all its values.")
    return found


def values_to_try(key: str, text: str) -> list[object]:
    """A,B,C or LO:HI:N."""
    is_range = re.fullmatch(r"[-+.\d][^,]*:.*", text)
    if not is_range:
        listed = parse_value(f"[{text}]")
        if isinstance(listed, list):
            return listed
        return [parse_value(each.strip()) for each in text.split(",")]
    try:
        first, last, how_many = text.split(":")
        low, high, count = float(first), float(last), int(how_many)
    except ValueError:
        count = 0
    if not 2 <= count <= MAX_VALUES:
        raise InputError(
            f"--vary {key}={text}: write A,B,C, or LO:HI:N for N values, from 2 to {MAX_VALUES:,}."
        )
    return [float(f"{low + (high - low) * at / (count - 1):.14g}") for at in range(count)]


def default_output(source: str | Path, ending: str) -> Path:
    """outputs/<the scenario's or result's name><ending>."""
    return Path("outputs") / f"{Path(source).stem}{ending}"


def picture_path(output: Path | None, source: str, ending: str, overwrite: bool) -> Path:
    """Where a figure will go, checked before the work that it shows."""
    path = output or default_output(source, ending)
    gridsim.plot.check_picture(path, overwrite)
    return path


def needs_running(source: str | Path, settings: object) -> bool:
    return bool(settings) or Path(source).suffix.lower() in ("", ".toml")


def result_of(source: str | Path, texts: list[str] | None) -> "xr.Dataset":
    """A result's file as it is; a scenario, or a result with --set, is run first."""
    if not needs_running(source, texts):
        return gridsim.open_result(source)
    return gridsim.run(source, set=settings(texts))


# Options that commands hand on as they are, each with its type, its default and how it is read.
Passed = dict[str, tuple[object, object, Callable[[Any], object] | None]]
_Pairs = list[str] | None


def _option(
    kind: Any,
    metavar: str,
    about: str,
    read: Callable[[Any], object] | None = None,
    default: object = None,
) -> Any:
    return Annotated[kind, Option(metavar=metavar, help=about)], default, read


QUESTION: Passed = {
    "species": (Species, None, None),
    "zone": _option(str | None, "NAME", "A named zone, in place of the whole map."),
    "measure": (Measure, None, None),
}
RUNNING: Passed = {
    "set": (Settings, None, settings),
    "scheduler": _option(str | None, "ADDRESS", "Run on this Dask scheduler."),
}
SCORING: Passed = {
    "replicates": (Replicates, None, None),
    "hold_out": _option(str | None, "blocks|YEAR", "Score on alternate blocks, or from that year."),
    "block": _option(float | None, "METRES", "The side of a block, for scoring."),
    "min_records": _option(int, "N", "Score only squares with this many.", default=1),
    "kind": _option(
        str | None, "NAME", "presences, surveys, counts or census; or for a forecast, returns."
    ),
    "square": _option(float | None, "METRES", "The side of the square that a record is of."),
    "species": _option(_Pairs, "NAME=THEIRS", "The table's name for a species.", pairs),
    "where": _option(_Pairs, "COLUMN=VALUE", "Use only these rows.", pairs),
    "columns": _option(_Pairs, "KIND=COLUMN", "The column of the count, date and so on.", pairs),
    "years": _option(str | None, "FIRST[:LAST]", "Use only these.", years),
    "layer": _option(str | None, "NAME", "A workbook's sheet."),
    "crs": _option(str | None, "EPSG:N", "The system of the records' x and y."),
}


def passing(passed: Passed) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these options too. It gets them, already read, as its `**asked`."""

    def with_options(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def reading(**given: Any) -> None:
            command(**given | {n: read(given[n]) for n, (_, _, read) in passed.items() if read})

        own = list(inspect.signature(command).parameters.values())[:-1]
        for name, (kind, default, _) in passed.items():
            own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        vars(reading)["__signature__"] = inspect.Signature(own)
        reading.__annotations__ = {each.name: each.annotation for each in own}
        return reading

    return with_options
