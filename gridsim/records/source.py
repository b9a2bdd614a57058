"""How a scenario names a table of records. Nothing here opens a file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool

from gridsim.landscape.sources import Layer
from gridsim.landscape.values import Choices
from gridsim.schema import Number, Positive

_OWN_KEYS = {"species", "columns", "years", "fill"}


def is_frame(value: object) -> bool:
    """A DataFrame is known by its attributes, as pandas is slow to import."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def _frame(value: object) -> object:
    if not is_frame(value):
        raise ValueError("should be a pandas DataFrame.")
    return value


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

    data: Frame | None = Field(default=None, description="In place of file: a pandas DataFrame.")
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


def is_records(value: object) -> bool:
    """Whether it can only be records. A file's name alone might be a map's."""
    if isinstance(value, Mapping):
        keys = {str(key).lower(): each for key, each in value.items()}
        return is_frame(keys.get("data")) or not _OWN_KEYS.isdisjoint(keys)
    return is_frame(value) or isinstance(value, RecordSource)


def as_records(value: object) -> RecordSource:
    if isinstance(value, Layer) and not isinstance(value, RecordSource):
        value = value._given()
    return RecordSource.model_validate({"data": value} if is_frame(value) else value)
