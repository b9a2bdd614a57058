"""What every table of a scenario or model file shares: strict keys and plain-worded errors."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from gridsim.errors import InputError, suggest

# A file's tables before they are checked: nested dicts and lists, which may hold anything.
Keys: TypeAlias = dict[str, Any]


def _no_booleans(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_booleans), Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_no_booleans), Field(ge=0, lt=2**63)]
TextOrList = Annotated[
    list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
# Marks a Literal as matching in any letter case.
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class Table(BaseModel):
    """A frozen table whose keys match in any letter case. An unknown key is an error."""

    # Ways of saying one thing, each with its keys. Setting one drops the others.
    _rivals: ClassVar[tuple[tuple[str, ...], ...]] = ()

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        populate_by_name=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: object) -> object:
        if not isinstance(given, Mapping):
            return given
        keys = {name: field.alias or name for name, field in cls.model_fields.items()}
        known = {spelling.lower(): key for name, key in keys.items() for spelling in (name, key)}
        matched: Keys = {}
        for typed, value in given.items():
            key = known.get(str(typed).lower())
            if key is None:
                raise ValueError(f"unknown key '{typed}'. {suggest(str(typed), keys.values())}")
            if key in matched:
                raise ValueError(f"the key '{key}' is given twice. Keep one.")
            matched[key] = value
        return matched

    def _given(self) -> Keys:
        """The keys that were given, or have since been edited in place, as they are now."""
        given = {}
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if value is None:
                continue
            if name in self.model_fields_set or field.default is None or value != field.default:
                given[field.alias or name] = value
        return given


class Document(Table):
    """The top table of a file. It raises InputError in place of pydantic's own error."""

    def __init__(self, /, **keys: object) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy that shares nothing, with `update` checked as any other input is."""
        return type(self)(**as_keys(self) | as_keys(update or {}))


def types_in(annotation: object) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from types_in(each)


def table_in(annotation: object) -> Any:
    """The kind of Table that a key holds, alone or in a list. None if it holds none."""
    kinds = (each for each in types_in(annotation) if isinstance(each, type))
    return next((each for each in kinds if issubclass(each, Table)), None)


def is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")  # xarray is slow to import.


def as_keys(value: object, names: Mapping[int, str] | None = None) -> Any:
    """Tables as fresh dicts and lists. An object whose id is in `names` becomes that name."""
    if names and id(value) in names:
        return names[id(value)]
    if isinstance(value, Table):
        value = value._given()
    if isinstance(value, Mapping) and not is_dataset(value):
        return {key: as_keys(each, names) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_keys(each, names) for each in value]
    return value


def explain(error: ValidationError) -> InputError:
    """Pydantic's complaints as `key: what is wrong`, a line each."""
    lines = []
    for fault in error.errors(include_url=False)[:5]:
        key = ".".join(str(part) for part in fault["loc"])
        message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if fault["type"] == "missing":
            message = "this key is missing. Add it."
        elif fault["type"] in ("model_type", "dict_type"):
            message = f"should be a table of keys, not {_shown(fault['input'])}."
        elif fault["type"] in ("list_type", "tuple_type") and isinstance(fault["input"], dict):
            message = f"should be a list. Write [[{key}]], with double brackets."
        elif fault["type"] != "value_error":
            message += f", but it is {_shown(fault['input'])}."
        lines.append(f"{key}: {message}" if key else message)
    return InputError("\n".join(lines))


def _shown(value: object) -> str:
    text = repr(str(value) if isinstance(value, Path) else value)
    return text if len(text) <= 60 else text[:57] + "..."
