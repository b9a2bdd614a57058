"""The [uncertain] table: values that are drawn once for each replicate."""

import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from gridsim.landscape import Layer
from gridsim.schema import Number, Positive, Table


def luck(seed: int, replicate: int, purpose: str) -> float:
    """Above 0 and below 1. It depends on nothing else, so that plans meet the same luck."""
    random = np.random.default_rng([seed, replicate, zlib.crc32(purpose.encode())])
    return min(max(random.random(), 1e-15), 1 - 1e-15)


class Distribution(Table):
    uniform: tuple[Number, Number] | None = Field(
        default=None, description="The lowest and the highest value, all between being as likely."
    )
    normal: tuple[Number, Positive] | None = Field(
        default=None, description="The mean and the standard deviation."
    )
    lognormal: tuple[Positive, Annotated[Number, Field(gt=1)]] | None = Field(
        default=None,
        description="The median, and the factor either side of it within which 68% of values lie.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(each is not None for _, each in self) != 1:
            raise ValueError(
                "give one of uniform = [low, high], normal = [mean, sd] and "
                "lognormal = [median, factor]."
            )
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("the low end of uniform is above the high end. Swap them.")
        return self


def _entry(value: object) -> object:
    """A distribution; false, for a key that `from` is not to set; or what `from` may be."""
    if value is False or isinstance(value, Distribution | Layer):
        return value
    if not isinstance(value, Mapping):
        if isinstance(value, int | float | list):
            raise ValueError("should be a distribution, such as { uniform = [0.5, 0.9] }.")
        return Layer(file=value)
    keys = {str(key).lower() for key in value}
    if "file" in keys:
        return Layer.model_validate(value)
    if "rows" in keys:
        return Rows.model_validate(value)
    return Distribution.model_validate(value)


class Rows(Table):
    rows: dict[str, Annotated[list[Number], Field(min_length=1)]] = Field(
        description="In place of a file: the values of each key, in lists of one length."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(map(len, self.rows.values()))) != 1:
            raise ValueError("give every key the same number of values.")
        return self


Uncertainty = Annotated[Any, PlainValidator(_entry)]
