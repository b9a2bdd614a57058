"""How a scenario names a table of records. Nothing here opens a file."""

from collections.abc import Mapping
from typing import Annotated, Any, cast

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    TypeAdapter,
    model_validator,
)

from gridsim.landscape.projection import as_wkt, in_degrees
from gridsim.landscape.sources import Layer
from gridsim.landscape.values import Choices, Crs, is_shapes
from gridsim.schema import Number, Positive

_OWN_KEYS = {"species", "columns", "years", "fill"}
_PLACES = {"x", "y", "lon", "lat", "row", "col", "grid_reference"}


def is_frame(value: object) -> bool:
    """A DataFrame is known by its attributes, as pandas is slow to import."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def _frame(value: object) -> object:
    if not is_frame(value):
        raise ValueError("should be a pandas DataFrame.")
    return value


def _are_points(shapes: Any) -> bool:
    return hasattr(shapes, "geometry") and bool((shapes.geom_type.dropna() == "Point").all())


def with_points_as_columns(given: object) -> object:
    """A table's keys, with a GeoDataFrame made into a plain one, and its system named."""
    keys = {str(key).lower(): v for key, v in given.items()} if isinstance(given, Mapping) else {}
    if not is_shapes(shapes := keys.get("data")):
        return given
    import pandas as pd

    if not _are_points(shapes):
        raise ValueError("the GeoDataFrame's shapes must be points. Give their centroids.")
    table = pd.DataFrame(shapes)
    table = table.loc[:, [str(kind) != "geometry" for kind in table.dtypes]]
    columns, system = keys.get("columns") or {}, cast(Any, shapes).crs
    if not isinstance(columns, Mapping) or not _PLACES.isdisjoint(columns):
        return keys | {"data": table}
    crs = keys.get("crs") or (system and system.to_wkt())
    roles = (
        ("lon", "lat")
        if crs and in_degrees(as_wkt(TypeAdapter(Crs).validate_python(crs)))
        else "xy"
    )
    points = cast(Any, shapes).geometry
    table = table.assign(point_x=points.x.to_numpy(), point_y=points.y.to_numpy())
    named = dict(zip(roles, ("point_x", "point_y"), strict=True))
    return keys | {"data": table, "columns": {**columns, **named}, "crs": crs}


def _span(value: object) -> object:
    years: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if len(years) not in (1, 2):
        raise ValueError("should be one year, or the first and the last: [2015, 2020].")
    if all(isinstance(year, int | float) for year in years) and years[0] > years[-1]:
        raise ValueError("the first year is after the last. Swap them.")
    return years[0], years[-1]


Frame = Annotated[Any, PlainValidator(_frame)]


class RecordSource(Layer):
    """A table of records, and how to read it."""

    data: Frame | None = Field(
        default=None,
        description="In place of file: a pandas DataFrame, or a GeoDataFrame of points.",
    )
    species: dict[str, Choices] | None = Field(
        default=None,
        description="What the table calls each species or compartment, beside the names that the "
        'model lists: { red = "SQR" }.',
    )
    columns: dict[str, str] | None = Field(
        default=None,
        description='The column that holds each thing, as in { count = "Total", x = "E" }. An '
        "empty name says that there is none.",
    )
    years: Annotated[tuple[Number, Number], BeforeValidator(_span)] | None = Field(
        default=None, description="The year to keep, or the first and the last: [2015, 2020]."
    )
    fill: StrictBool | Positive = Field(
        default=False,
        description="Starts each tile at capacity, with the mix of species of the nearest recorded "
        "tile: true, or the farthest that this may be, in metres.",
    )

    _points = model_validator(mode="before")(with_points_as_columns)


def is_records(value: object) -> bool:
    """Whether it can only be records. A file's name alone might be a map's."""
    if isinstance(value, Mapping):
        keys = {str(key).lower(): each for key, each in value.items()}
        return is_records(keys.get("data")) or not _OWN_KEYS.isdisjoint(keys)
    if is_shapes(value):
        return is_frame(value) and _are_points(value)
    return is_frame(value) or isinstance(value, RecordSource)


def as_records(value: object) -> RecordSource:
    if isinstance(value, Layer) and not isinstance(value, RecordSource):
        value = value._given()
    return RecordSource.model_validate({"data": value} if is_frame(value) else value)
