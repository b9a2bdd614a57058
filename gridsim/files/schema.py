"""What every table of a scenario or model file shares: strict keys and plain-worded errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from gridsim.errors import InputError, suggest


def _no_booleans(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_booleans), Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_no_booleans), Field(ge=0, lt=2**63)]
# Marks a Literal as matching in any letter case.
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class Table(BaseModel):
    """A frozen table whose keys match in any letter case. An unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        populate_by_name=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = {name: field.alias or name for name, field in cls.model_fields.items()}
        known = {spelling.lower(): key for name, key in keys.items() for spelling in (name, key)}
        matched: dict[str, Any] = {}
        for typed, value in given.items():
            key = known.get(str(typed).lower())
            if key is None:
                raise ValueError(f"unknown key '{typed}'. {suggest(str(typed), keys.values())}")
            if key in matched:
                raise ValueError(f"the key '{key}' is given twice. Keep one.")
            matched[key] = value
        return matched


class Document(Table):
    """The top table of a file. It raises InputError in place of pydantic's own error."""

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error) from None


def explain(error: ValidationError) -> InputError:
    """Pydantic's findings as `key: what is wrong`, a line each."""
    lines = []
    for finding in error.errors(include_url=False)[:5]:
        key = ".".join(str(part) for part in finding["loc"])
        message = finding["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if finding["type"] == "missing":
            message = "this key is missing. Add it."
        elif finding["type"] in ("model_type", "dict_type"):
            message = f"should be a table of keys, not {_shown(finding['input'])}."
        elif finding["type"] in ("list_type", "tuple_type") and isinstance(finding["input"], dict):
            message = f"should be a list. Write [[{key}]], with double brackets."
        elif finding["type"] != "value_error":
            message += f", but it is {_shown(finding['input'])}."
        lines.append(f"{key}: {message}" if key else message)
    return InputError("\n".join(lines))


def _shown(value: Any) -> str:
    text = repr(str(value) if isinstance(value, Path) else value)
    return text if len(text) <= 60 else text[:57] + "..."
