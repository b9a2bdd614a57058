"""Reads a scenario's maps onto its grid."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator

from gridsim.errors import InputError, blame, give, noting_warnings, suggest
from gridsim.landscape import (
    Grid,
    LandscapeSpec,
    Layer,
    MapSource,
    ZoneSource,
    align,
    input_files,
    load_landscape,
    zone_mask,
)
from gridsim.landscape.sources import as_map
from gridsim.model import Model
from gridsim.model.expression import names_in, parse
from gridsim.scenario.conditions import Field, parameter_limits
from gridsim.scenario.following import at_time
from gridsim.schema import as_keys

Memory = dict[str, tuple[object, object, Any]]
Read = TypeVar("Read")

_kept: ContextVar[Memory | None] = ContextVar("shared", default=None)


def is_formula(value: object) -> bool:
    """The dot of a file's ending cannot stand in a formula."""
    if not isinstance(value, str):
        return False
    try:
        return bool(names_in(parse(value)))
    except InputError:
        return bool(re.search(r"[*+(]", value)) and not re.search(r"\.[A-Za-z]\w*$", value)


def formula_or_map(value: object) -> object:
    return value if is_formula(value) else as_map(value)


FormulaOrMap = Annotated[Any, PlainValidator(formula_or_map)]


def _identity(keys: object) -> object:
    """Variations of a scenario share its arrays."""
    if isinstance(keys, dict):
        return {key: _identity(each) for key, each in keys.items()}
    if isinstance(keys, list):
        return [_identity(each) for each in keys]
    return ("array", id(keys)) if hasattr(keys, "shape") else keys


@contextmanager
def sharing_landscapes(kept: Memory | None = None) -> Iterator[None]:
    """Within it, files are taken not to change, so plans read their land and zones once."""
    token = _kept.set({} if kept is None else kept)
    try:
        yield
    finally:
        _kept.reset(token)


def file_checksum(path: Path) -> str:
    """Each plan of a study records it, and a map can take seconds to read."""
    kept, key = _kept.get(), f"checksum of {path.absolute()}"
    kept = {} if kept is None else kept
    if key not in kept:
        with path.open("rb") as file:
            kept[key] = None, None, hashlib.file_digest(file, "sha256").hexdigest()
    return f"sha256:{kept[key][2]}"


class Inputs:
    """`memory` keeps what was last read for each key, for the next variation of the scenario."""

    def __init__(
        self,
        model: Model,
        spec: LandscapeSpec,
        folder: Path,
        zone_names: Collection[str],
        wraps: bool,
        memory: Memory | None = None,
    ) -> None:
        self.model, self.folder, self.wraps = model, folder, wraps  # round periodic edges
        self.spec, self._zone_names = spec, zone_names
        self._memory = {} if memory is None else memory
        self.landscape = self.shared("landscape", None, lambda: load_landscape(spec, folder))
        self.grid = self.landscape.grid

    def once(self, key: str, source: object, read: Callable[[], Read]) -> Read:
        sources = self.spec, source
        identity = _identity(as_keys(sources))
        if key not in self._memory or self._memory[key][0] != identity:
            # The sources are kept too, so that no other array can take the id of theirs.
            self._memory[key] = identity, sources, read()
        return self._memory[key][2]

    def shared(self, key: str, source: object, read: Callable[[], Read]) -> Read:
        """For what hangs only on the land and on `source`, and so can serve another scenario."""

        def recall() -> Read:
            kept, sources = _kept.get(), (self.spec, source)
            identity = self.folder.absolute(), _identity(as_keys(sources))
            if kept and key in kept and kept[key][0] == identity:
                found, notices = kept[key][2]
                give(notices)
                return found
            with noting_warnings() as notices:
                found = read()
            if kept is not None:
                kept[key] = identity, sources, (found, notices)
            return found

        return self.once(key, source, recall)

    def parameters(self, key: str, sources: Mapping[str, MapSource]) -> dict[str, Field]:
        return {
            name: self.field(f"{key}.{name}", source, parameter_limits(self.model, name), name)
            for name, source in sources.items()
        }

    def field(
        self, key: str, source: MapSource, limits: tuple[float, float], name: str = ""
    ) -> Field:
        within, is_cover = self.spec, name == "cover"
        read = partial(align, source, self.grid, self.folder, key, within=within, shares=is_cover)
        value = source if isinstance(source, float) else self.once(key, source, read)
        self.check_range(key, source, value, limits)
        return value

    def zone(self, key: str, source: ZoneSource | None) -> np.ndarray | None:
        if source is None:
            return None
        if isinstance(source, Layer) and source.file and not Path(source.file).suffix:
            hint = suggest(source.file, self._zone_names)
            raise InputError(f"{key}: '{source.file}' is not in [zones], nor a file name. {hint}")
        return self.shared(key, source, lambda: zone_mask(source, self.grid, self.folder, key))

    def formula(self, key: str, text: str, allowed: Collection[str]) -> str:
        """It may use the model's terms too, if all that they use is allowed."""
        with blame(key):
            tree = parse(text)
            for name in sorted(self.model.inputs_of(tree) - {*allowed}):
                hint = suggest(name, [*allowed, *self.model.terms])
                raise InputError(
                    f"'{name}' is not a number, a map file, or a capacity or other name that can "
                    f"be used here. {hint}"
                )
        return text

    def reader(self, key: str, limits: tuple[float, float]) -> Callable[[object], np.ndarray]:
        """Of one frame after another. It remembers none, and can be sent to another process."""
        return partial(_frame, self.grid, self.folder.absolute(), self.spec, key, limits)

    def check_range(
        self, key: str, source: object, value: Field, limits: tuple[float, float]
    ) -> None:
        _check_range(self.grid, key, source, value, limits)

    def first_cell(self, flagged: np.ndarray, source: object) -> str:
        return _first_cell(self.grid, flagged, source)


def _frame(
    grid: Grid,
    folder: Path,
    spec: LandscapeSpec,
    key: str,
    limits: tuple[float, float],
    source: Any,
) -> np.ndarray:
    values = np.asarray(align(source, grid, folder, key, within=spec))
    _check_range(grid, f"{key}, {at_time(source)}", source, values, limits)
    return values


def _check_range(
    grid: Grid, key: str, source: object, value: Field, limits: tuple[float, float]
) -> None:
    bad = np.asarray((value < limits[0]) | (value > limits[1]))
    if not bad.any():
        return
    first = np.asarray(value)[bad].flat[0]
    bound = f"at least {limits[0]:g}" if first < limits[0] else f"at most {limits[1]:g}"
    where = f" {_first_cell(grid, bad, source)}" if bad.ndim else ""
    raise InputError(f"{key}: it is {first:g}{where}. It must be {bound}.")


def _first_cell(grid: Grid, flagged: np.ndarray, source: object) -> str:
    row, col = np.unravel_index(flagged.argmax(), flagged.shape)
    files = " + ".join(str(path) for path in input_files(source))
    place = f"at {grid.describe_tile(int(row), int(col))}"
    return f"{place} in {files}" if files else place
