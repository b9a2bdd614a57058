"""What a forecast knew at its last records, for plans to start from, replicate by replicate."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from gridsim.errors import InputError
from gridsim.files.netcdf_reading import open_lazily
from gridsim.landscape import Grid, Layer
from gridsim.landscape.readers.formats import file_format
from gridsim.landscape.sources import refuse_unused
from gridsim.schema import Keys

if TYPE_CHECKING:
    import xarray as xr

FORECAST = "forecast"  # the attribute that marks one, and holds its `notes` as JSON
VERSION = 1  # of those notes
ANIMALS_NOW, NOISE_NOW = "{}_now", "{}_noise_now"


@dataclass(frozen=True, eq=False)
class ForecastStart:
    """Its maps are by replicate, row and column. It is shared, so never alter it.

    Among its `notes` are the `time` of the last records; the `draws` of each uncertain key; the
    `initial`, `noise` and dated `actions` of the scenario that it went through; and the `finds` of
    each survey that it read, as a time, a total and cells for each visit that found any.
    """

    dims: ClassVar = "replicate", "y", "x"  # So it is treated as other arrays with coordinates are.

    animals: dict[str, np.ndarray]
    fields: dict[str, np.ndarray]
    notes: Keys
    grid: Grid | None  # None if it lies on the landscape's tiles, wherever those are

    @classmethod
    def of(cls, forecast: "xr.Dataset") -> Self:
        notes = json.loads(forecast.attrs[FORECAST])
        if notes["version"] > VERSION:
            raise InputError("a later gridsim made this forecast. Upgrade gridsim to use it.")
        wanted = [
            *map(ANIMALS_NOW.format, notes["compartments"]),
            *map(NOISE_NOW.format, notes["noise"]),
        ]
        if any(name not in forecast or {*forecast[name].dims} != {*cls.dims} for name in wanted):
            raise InputError("it is only a part of a forecast. Give the whole of it.")
        forecast = forecast[[*wanted, *{"crs"}.intersection(forecast.variables)]]
        forecast = forecast.sortby("x").sortby("y", ascending=False).transpose(*cls.dims)
        kept = forecast["replicate"].values
        draws = {key: np.array(values)[kept].tolist() for key, values in notes["draws"].items()}
        return cls(
            {n: forecast[ANIMALS_NOW.format(n)].fillna(0).values for n in notes["compartments"]},
            {n: forecast[NOISE_NOW.format(n)].fillna(0).values for n in notes["noise"]},
            notes | {"draws": draws},
            Grid.from_dataset(forecast),
        )

    @property
    def time(self) -> float:
        return float(self.notes["time"])

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.animals.values())).shape

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<forecast {self.digest}>"

    def copy(self) -> Self:
        return self

    @cached_property
    def digest(self) -> str:
        known = hashlib.sha256(json.dumps([self.time, self.notes["draws"]]).encode())
        for maps in (*self.animals.values(), *self.fields.values()):
            known.update(np.ascontiguousarray(maps).data)
        return known.hexdigest()[:16]

    @cached_property
    def stocked(self) -> set[str]:
        """The compartments in which any replicate has animals."""
        return {name for name, each in self.animals.items() if each.any()}

    def rows(self, replicates: np.ndarray | int) -> np.ndarray:
        """A plan may have more replicates than the forecast. They then take its states again."""
        return np.asarray(replicates) % len(self)

    def without(self, compartments: Collection[str]) -> Self:
        """With no animals of those."""
        if self.stocked.isdisjoint(compartments):
            return self
        return replace(
            self, animals={n: v * (n not in compartments) for n, v in self.animals.items()}
        )

    def taking(self, rows: np.ndarray) -> Self:
        animals, fields = ({n: v[rows] for n, v in maps.items()} for maps in self._maps)
        draws = {key: np.array(each)[rows].tolist() for key, each in self.notes["draws"].items()}
        return replace(self, animals=animals, fields=fields, notes=self.notes | {"draws": draws})

    def on_half_tiles(self) -> Self:
        animals, fields = (
            {name: each.repeat(2, axis=1).repeat(2, axis=2) for name, each in maps.items()}
            for maps in self._maps
        )
        quarters = {name: each / 4 for name, each in animals.items()}
        notes: Keys = self.notes | {"finds": {}}
        return replace(self, animals=quarters, fields=fields, notes=notes, grid=None)

    @property
    def _maps(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        return self.animals, self.fields

    def require_same_tiles(self, grid: Grid) -> None:
        own = self.grid or grid
        is_in_place = np.allclose(own.bounds, grid.bounds, rtol=0, atol=1e-3 * grid.step)
        if self.shape[1:] != grid.shape or not is_in_place:
            raise InputError(
                "the forecast is on other tiles than this scenario. Give it the same [landscape], "
                "or make the forecast again with this one."
            )


def start_named_by(source: Any, folder: Path) -> ForecastStart | None:
    """The forecast that initial.from gives, if it gives one."""
    if isinstance(source, ForecastStart):
        return source
    if not isinstance(source, Layer) or source.file is None:
        return None
    path = folder / source.file
    try:
        status = path.stat()
    except (OSError, ValueError):  # Reading it as records will say what is wrong.
        return None
    start = _in_file(path.absolute(), status.st_ino, status.st_mtime_ns, status.st_size)
    if start is not None:
        refuse_unused(source, (), source.file, "a forecast")
    return start


@lru_cache(maxsize=2)
def _in_file(path: Path, *version: int) -> ForecastStart | None:
    try:
        if not path.is_file() or file_format(path) != "NetCDF":
            return None
        dataset = open_lazily(path)
    except (OSError, ValueError):
        return None
    with dataset:
        return ForecastStart.of(dataset) if FORECAST in dataset.attrs else None
