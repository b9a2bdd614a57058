"""How a scenario names its maps, zones and lines. Nothing here opens a file."""

import os
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from gridsim.errors import InputError
from gridsim.landscape.values import (
    AS_IT_IS,
    Band,
    Choices,
    Classes,
    Crs,
    GridOfNumbers,
    LocalFile,
    YearOrDate,
    finite,
    grid_of_numbers,
    is_array,
    is_number,
    is_shapes,
    local_file,
    spelt_number,
)
from gridsim.schema import NonNegative, Number, Positive, Table, Whole


class Layer(Table):
    """One map, from a file or an array, and how to read it."""

    file: LocalFile | None = Field(
        default=None,
        description="The map's file: a GeoTIFF, an ESRI ASCII grid, NetCDF or a table of cell "
        "centres, or outlines as a Shapefile, GeoPackage, KML or GeoJSON. Give this or data.",
    )
    data: GridOfNumbers | None = Field(
        default=None,
        description="In place of file: a NumPy array with its first row northmost, a DataArray, "
        "or a GeoDataFrame of outlines.",
    )
    layer: str | None = Field(
        default=None,
        description="The layer, sheet or archived file to read, where there are several.",
    )
    where: dict[str, Choices] | None = Field(
        default=None,
        description='Keeps only the shapes or rows with these values, as in { NAME = "Kielder" }. '
        "A list allows any of its values.",
    )
    band: Band | None = Field(
        default=None,
        description="The band to read: its number, counting from 1, or its name in a GeoTIFF.",
    )
    variable: str | None = Field(
        default=None,
        description="The NetCDF variable, table column or attribute of outlines to read.",
    )
    time: YearOrDate | None = Field(
        default=None,
        description="The year or date to read, from a NetCDF file or DataArray that has several. "
        '"last" is the last, which is also taken, with a warning, if none is given. For '
        'a parameter, cover or habitat, "follow" takes each frame from its time until the next.',
    )
    classes: Classes | None = Field(
        default=None,
        description="The value of each land-cover code or name, such as { 23 = 1.0, 24 = 0.4 }. "
        "Others are 0.",
    )
    nodata: Number | None = Field(
        default=None,
        description="A stored number that means no data, beside any that the file declares.",
    )
    crs: Crs | None = Field(
        default=None,
        description='The coordinate system that the map is in, such as "EPSG:27700". It overrules '
        "the file's own.",
    )
    weight: Number = Field(
        default=1.0,
        description="A number to multiply the values by: 0.01 turns percentages into shares.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> "Layer":
        if (self.file is None) == (self.data is None):
            raise ValueError('needs either file = "name" or, from Python, data = an array.')
        return self

    @model_serializer
    def _given_keys(self) -> dict[str, Any]:
        # Pydantic's own `exclude_defaults` cannot compare an array with None.
        given = {key: value for key, value in self if value is not None}
        if self.weight == 1:
            del given["weight"]
        return given


def held_once(values: np.ndarray, source: object) -> np.ndarray:
    """The scenario's own array, if reading it changed nothing, so that it is not held twice."""
    given = source.data if isinstance(source, Layer) else None
    if type(given) is not np.ndarray or given.dtype != values.dtype or not given.flags.c_contiguous:
        return values
    if not np.array_equal(given, values, equal_nan=True):
        return values
    shared = given.view()
    shared.flags.writeable = False
    return shared


def refuse_unused(layer: Layer, used: Collection[str], name: object, kind: str) -> None:
    """A key is used or refused, never ignored."""
    for key, field in type(layer).model_fields.items():
        if key not in ("file", "data", *used) and getattr(layer, key) != field.default:
            raise InputError(f"{name}: {key} has no meaning for {kind}. Remove it.")


def _layer_table(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        return {"file": local_file(value)}
    if is_array(value) or is_shapes(value):
        return {"data": grid_of_numbers(value)}
    if isinstance(value, Layer | Mapping):
        return value
    raise ValueError('should be a file name, an array, or a table such as { file = "woods.tif" }.')


@cache
def _layer_list() -> TypeAdapter:
    return TypeAdapter(list[Annotated[Layer, BeforeValidator(_layer_table)]])


def as_map(value: object) -> "float | Layer | list[Layer]":
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if is_number(value):
        return finite(value)
    if isinstance(value, str) and spelt_number(value.replace(",", ".").rstrip("% ")) is not None:
        raise ValueError(f"'{value}' is text. Write a number like 0.5, with no quotes or comma.")
    if isinstance(value, list | tuple):
        if not value:
            raise ValueError("is an empty list. List the maps to add up, or give a number.")
        if all(isinstance(row, list | tuple) for row in value):
            return Layer(data=grid_of_numbers(value))
        return _layer_list().validate_python(list(value))
    is_held = is_array(value) or is_shapes(value)
    if not (isinstance(value, str | os.PathLike | Layer | Mapping) or is_held):
        raise ValueError("should be a number, a map file, an array, or a list of maps to add up.")
    return Layer.model_validate(_layer_table(value))


def as_zone(value: object) -> "list[Any] | Layer | Zone":
    if isinstance(value, list | tuple) and any(isinstance(each, list | tuple) for each in value):
        if len(value) < 3 or not all(isinstance(n, list | tuple) and len(n) == 2 for n in value):
            raise ValueError("a polygon should be three or more corners: [[x, y], [x, y], [x, y]].")
        return [[finite(x), finite(y)] for x, y in value]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        if len(value) != 4 or not all(is_number(each) for each in value):
            raise ValueError("a box should be four numbers: [xmin, ymin, xmax, ymax].")
        box = [finite(each) for each in value]
        west, south, east, north = box
        if west > east or south > north:
            raise ValueError(
                f"the box {box} is inside out. Write [xmin, ymin, xmax, ymax], with longitudes "
                "above 180 if it crosses that meridian."
            )
        return box
    if isinstance(value, Zone):
        return value
    if isinstance(value, Mapping):
        keys = {str(key).lower() for key in value}
        if keys.isdisjoint({"file", "data"}):
            return Zone.model_validate(value)
        if not keys.isdisjoint(Zone.model_fields):
            raise ValueError('with buffer, outside or minus, name the file as shape = "name".')
    if is_number(value):
        raise ValueError("should be [xmin, ymin, xmax, ymax], a file of outlines or a raster.")
    return Layer.model_validate(_layer_table(value))


def as_line(value: object) -> "Layer | list[list[float]]":
    if isinstance(value, str | os.PathLike | Layer | Mapping) or is_shapes(value):
        layer = Layer.model_validate(_layer_table(value))
        if layer.file is not None or is_shapes(layer.data):
            return layer
    points = value.tolist() if isinstance(value, np.ndarray) else value
    if (
        not isinstance(points, list | tuple)
        or len(points) < 2
        or not all(isinstance(point, list | tuple) and len(point) == 2 for point in points)
    ):
        raise ValueError("should be a file of lines, or two or more points: [[x, y], [x, y]].")
    return [[finite(x), finite(y)] for x, y in points]


MapSource = Annotated[float | Layer | list[Layer], PlainValidator(as_map), AS_IT_IS]
LineSource = Annotated[Layer | list[list[float]], PlainValidator(as_line), AS_IT_IS]
_InnerZone = Annotated[Any, PlainValidator(as_zone), AS_IT_IS]


class Zone(Table):
    """`shape`, grown by `buffer` metres, turned inside out if `outside`, less `minus`."""

    shape: _InnerZone = Field(
        description="The area to start from: a box [xmin, ymin, xmax, ymax], a file of outlines, "
        "a raster that is not 0 inside it, or another zone."
    )
    buffer: NonNegative = Field(
        default=0.0, description="Metres to widen the shape by, on every side."
    )
    outside: bool = Field(
        default=False, description="Whether to take the tiles outside the widened shape instead."
    )
    minus: _InnerZone | None = Field(
        default=None, description="An area to leave out, such as the reserve inside a belt."
    )


ZoneSource = Annotated[list[float] | Layer | Zone, PlainValidator(as_zone), AS_IT_IS]


def _rows_and_columns(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be two whole numbers: [rows, columns].")
    return value


_Count = Annotated[Whole, Field(ge=1)]


class LandscapeSpec(Table):
    """A scenario's [landscape] table. Empty, it is one abstract tile."""

    shape: Annotated[tuple[_Count, _Count], BeforeValidator(_rows_and_columns)] | None = Field(
        default=None,
        description="The number of tiles as [rows, columns], where there is no map. With neither, "
        "the landscape is one tile.",
    )
    cover: MapSource | None = Field(
        default=None,
        description="The share of each tile that animals can live in, such as its woodland, from "
        "0 to 1: a number, a map, or a list of maps to add up. By default it is 1.",
    )
    habitat: MapSource | None = Field(
        default=None,
        description="The quality of that cover, which multiplies carrying capacity: a number, a "
        "map, or a list of maps to add up. By default it is 1, and 0 closes a tile.",
    )
    crs: Crs | None = Field(
        default=None,
        description='The coordinate system of maps that name none, such as "EPSG:27700". Other '
        "maps are reprojected into it, if it gives true areas in metres there.",
    )
    resolution: Annotated[Positive, Field(ge=1e-3, le=1e8)] | None = Field(
        default=None,
        description="The side of a tile in metres, to which maps are resampled. By default, that "
        "of the map's cells.",
    )
    classes: Classes | None = Field(
        default=None,
        description="The value of each land-cover code, such as { 23 = 1.0, 24 = 0.4 }, in the "
        "habitat map or, if there is none, the cover map. Other codes are 0.",
    )
    band: Band | None = Field(
        default=None,
        description="The band to read from the habitat map or, if there is none, the cover map: "
        "its number, counting from 1, or its name in a GeoTIFF.",
    )
    crop: ZoneSource | None = Field(
        default=None,
        description="The study area, as a box [xmin, ymin, xmax, ymax] or any other zone. The map "
        "is cut to its bounds, and tiles outside it are closed.",
    )


def input_files(value: object) -> list[Path]:
    """Every file named anywhere inside `value`, as typed, once each."""
    if isinstance(value, Layer):
        return [] if value.file is None else [Path(value.file)]
    if isinstance(value, Path):
        return [value]
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return list(dict.fromkeys(path for each in value for path in input_files(each)))
    return []
