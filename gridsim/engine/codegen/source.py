"""A kernel's source: some templates, followed by what one model and method put into them."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar

from gridsim.engine.codegen.rate_code import RateCode
from gridsim.engine.simd.processor import WIDTH
from gridsim.model import Model
from gridsim.model.expression import SMOOTH_FUNCTIONS

Arguments = ParamSpec("Arguments")
Written = TypeVar("Written")

_FUNCTIONS = f"""
import numpy as np
from gridsim.engine.simd.functions import {", ".join(SMOOTH_FUNCTIONS)}
from gridsim.engine.simd.functions import power, rough_reciprocal, share, times
from gridsim.engine.simd.lanes import absolute, maximum, minimum, spread, where
from gridsim.engine.simd.rows import rows, stack
from gridsim.engine.simd.tracing import traced
"""


class LaneSource(NamedTuple):
    text: str
    slot_rows: int
    slots: int
    in_float32: bool = False


@cache
def template(name: str) -> str:
    return (Path(__file__).parents[1] / "kernels" / f"{name}.py").read_text(encoding="utf-8")


def remembered(write: Callable[Arguments, Written]) -> Callable[Arguments, Written]:
    """Writing source takes longer than many a run. A model is known by all that it declares."""
    known: dict[str, Written] = {}

    @wraps(write)
    def recall(*given: Arguments.args, **named: Arguments.kwargs) -> Written:
        parts = [*given, *named.values()]
        key = repr([each.model_dump_json() if isinstance(each, Model) else each for each in parts])
        if key not in known:
            known[key] = write(*given, **named)
        return known[key]

    return recall


def joined(templates: Sequence[str], constants: Mapping[str, object], *functions: str) -> str:
    """Templates import each other only for the linter's sake: here they are one module."""
    imports = rf"^from gridsim\.engine\.kernels\.({'|'.join(templates)}) import (\([^)]*\)|.*)"
    head = re.sub(imports, "", "\n".join(map(template, templates)), flags=re.MULTILINE)
    settings = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return "\n\n".join([head, _FUNCTIONS, settings, *functions])


def function(signature: str, body: Sequence[str], decorator: str = "traced") -> str:
    return f"@{decorator}\ndef {signature}:\n" + "".join(f"    {line}\n" for line in body)


def as_tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)},)"


def stacked(values: Sequence[str], like: str) -> str:
    """Some may be plain numbers, so the first is spread to match other lanes."""
    return f"stack({as_tuple([f'spread({values[0]}, {like})', *values[1:]])})"


def row_of(lanes: str) -> Callable[[int], str]:
    return lambda index: f"rows({lanes}, {index}, {index + 1})"


def sum_of(names: Sequence[str], model: Model, lanes: str) -> str:
    return " + ".join(row_of(lanes)(model.compartments.index(name)) for name in names)


def levels_of(counted: Sequence[Sequence[str]], model: Model) -> str:
    """`counted` has the compartments of each group that count towards its thresholds."""
    sums = [sum_of(each, model, "n") for each in counted]
    return function("levels_of(n)", [f"return stack({as_tuple(sums)})"])


def on_lanes(name: str, code: RateCode, values: Sequence[str]) -> str:
    """A function of the time, the state and the constants."""
    lines = code.defining(values, row_of("u"), row_of("c"))
    return function(f"{name}(t, u, c)", [*lines, f"return {stacked(values, 't')}"])


def preparing_lanes(code: RateCode) -> str:
    lines = [*code.preparing(row_of("inputs")), f"return {stacked(code.constants, 'size')}, size"]
    return function("prepare(inputs)", lines)


def sizes_of(model: Model, tallies: Sequence[str], code: RateCode) -> dict[str, int]:
    return {
        "COMPARTMENTS": len(model.compartments),
        "TALLIES": len(tallies),
        "CARRIED": len(tallies) + 1,
        "VARIABLES": len(model.compartments) + len(tallies),
        "GROUPS": len(model.groups),
        "INPUTS": len(model.parameters) + 2,
        "CONSTANTS": len(code.constants),
    }


def blocks_of(lanes: int, slots: int) -> dict[str, object]:
    wide = "" if lanes == WIDTH else "_wide"
    readers = {"load_block": f"load{wide}", "read_block_inputs": f"read{wide}_inputs"}
    return {"LANES": lanes, "SLOTS": slots, **readers}


def first_rows(row_counts: Mapping[str, int]) -> dict[str, int]:
    """Where each part of a slot starts. SLOT, the last, is the size of the whole."""
    found, row = {}, 0
    for name, count in row_counts.items():
        found[name], row = row, row + count
    return found | {"SLOT": row}
