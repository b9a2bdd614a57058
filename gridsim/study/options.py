"""The options that studies share. Each is declared, and described, only here."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypedDict, TypeVar, cast, get_args

from gridsim.loading import Settings
from gridsim.scenario.inputs import sharing_landscapes

Study = TypeVar("Study", bound=Callable[..., Any])


class Running(TypedDict, total=False):
    set: Settings
    scheduler: str | None
    client: Any
    progress: bool | None


class Saving(Running, total=False):
    overwrite: bool
    resume: bool


class Scoring(Running, total=False):
    hold_out: str | float | None
    block: float | None
    min_records: int
    kind: str | None
    square: float | None
    species: Mapping[str, str] | None
    where: Mapping[str, str] | None
    columns: Mapping[str, str] | None
    years: float | tuple[float, float] | None
    layer: str | None
    crs: str | None


class Fitting(Scoring, Saving, total=False):
    pass


DEFAULTS = {"overwrite": False, "resume": False, "min_records": 1}  # The others are None.
READING = "where", "columns", "years", "layer"  # any table
PLACING = "crs", "kind", "square"  # located records

_DESCRIPTIONS = """
scenario : str, Path, Dataset or Scenario
    A bundled name, a scenario file, a result, or a Scenario.
zone : str, optional
    A named zone to ask about, in place of the whole map.
species : str, optional
    By default "red", or else the model's first. It may be "infected".
set : dict, optional
    Keys to change first, as in {"run.duration": 50}.
scheduler : str, optional
    The address of a Dask scheduler to run on. By default, this machine's cores do the work.
client : distributed.Client, optional
    A Dask client to run on, in place of `scheduler`.
progress : bool, optional
    Show a progress bar. By default, only in a terminal or a notebook.
overwrite : bool, default False
    Replace the files that it writes, and any unfinished work on them.
resume : bool, default False
    Take up interrupted work on the same `output`.
hold_out : "blocks" or a year, optional
    The records that `fit` leaves out, and that are then scored: alternate blocks, or that year and
    those after it.
block : float, optional
    The side of a block, in metres. By default the land has about 36.
min_records : int, default 1
    Score only squares with at least this many records, surveys or counts.
kind : {"presences", "surveys", "counts", "census"}, optional
    What the records are. By default it is told from the table.
square : float, optional
    The side in metres of the square that a record stands for, if the table does not say. By
    default, presences and counts that lie on a lattice stand for its squares.
where : dict, optional
    Use only the rows that have these values in these columns.
columns : dict, optional
    The column of each kind, where it is not plain: {"time": "day"}, or {"effort": "hours"}.
years : number or pair of numbers, optional
    Use only the rows of this year, or from the first of these to the last. It also dates records
    that have no dates.
layer : str, optional
    The workbook's sheet or the archive's file, where there are several.
crs : str, optional
    The coordinate system of the records' x and y, if it is not the map's.
"""


def study(function: Study) -> Study:
    """Spells out its `**options: Unpack[...]` in its signature and its help, and fills them in."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    (declared,) = get_args(rest.annotation)
    defaults = {name: DEFAULTS.get(name) for name in declared.__annotations__}
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in defaults.items()
    ]
    whole = signature.replace(parameters=[*own, *shared])

    @wraps(function)
    def with_defaults(*arguments: object, **keywords: object) -> object:
        for name in keywords.keys() - whole.parameters.keys():
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{name}'")
        with sharing_landscapes():
            return function(*arguments, **defaults | keywords)

    if function.__doc__:  # Python can be run without them.
        head, listed, tail = re.split(
            r"(?<=----------\n)|\n\n(?=Returns)", inspect.cleandoc(function.__doc__)
        )
        entries = _by_name(_DESCRIPTIONS.strip()) | _by_name(listed)
        listed = "\n".join(dict.fromkeys(entries[name] for name in whole.parameters))
        with_defaults.__doc__ = f"{head}{listed}\n\n{tail}"
    vars(with_defaults)["__signature__"] = whole
    return cast(Study, with_defaults)


def _by_name(entries: str) -> dict[str, str]:
    each = re.split(r"\n(?=\S)", entries)
    return {name: entry for entry in each for name in re.findall(r"\w+", entry.split(":")[0])}
