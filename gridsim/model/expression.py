"""Rate expressions: text in, a small tree out. Nothing here can run a user's code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeVar

from gridsim.errors import InputError, suggest

MAX_CHARACTERS = 2000
MAX_BRACKETS = 30
MAX_DEPTH = 100

NAME = r"[^\W\d]\w*"
# Each of these takes one value, and has this name in math, NumPy, SymPy and engine/simd/functions.
SMOOTH_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")
FUNCTIONS = ("min", "max", "abs", *SMOOTH_FUNCTIONS)
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}
_ON_NUMBERS: dict[str, Callable[..., float]] = {
    **ARITHMETIC,
    "**": math.pow,
    "min": min,
    "max": max,
    "abs": abs,
    **{name: getattr(math, name) for name in SMOOTH_FUNCTIONS},
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TOKEN = re.compile(
    rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"
)
_ALLOWED = f"Use numbers, names, + - * / ** ^, brackets and {', '.join(FUNCTIONS)}."


class Operation(NamedTuple):
    name: str
    operands: tuple["Expression", ...]


Expression = float | str | Operation
_Built = TypeVar("_Built")


@lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """The tree of `text`, with its constant parts worked out."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{len(text)} characters long; the limit is {MAX_CHARACTERS}. Move parts into [terms]."
        )
    source, leaves = _with_placeholders(text)
    try:
        return _convert(ast.parse(source, mode="eval").body, leaves, 0)
    except SyntaxError:
        raise InputError(
            f"cannot read '{_short(text)}'. Check the brackets, and write * between factors."
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def fold(
    expression: Expression,
    leaf: Callable[[float | str], _Built],
    operations: Mapping[str, Callable[..., _Built]],
) -> _Built:
    """Rebuild an expression from the leaves up: as numbers, symbols or source text."""
    if isinstance(expression, Operation):
        operands = [fold(each, leaf, operations) for each in expression.operands]
        return operations[expression.name](*operands)
    return leaf(expression)


def renamed(expression: Expression, names: Mapping[str, str]) -> Expression:
    if isinstance(expression, Operation):
        return Operation(expression.name, tuple(renamed(e, names) for e in expression.operands))
    return names[expression] if isinstance(expression, str) else expression


def joined(operation: str, parts: Sequence[Expression]) -> Expression:
    """As a balanced tree, which stays shallow however many parts there are."""
    half = len(parts) // 2
    if not half:
        return parts[0]
    return Operation(operation, (joined(operation, parts[:half]), joined(operation, parts[half:])))


def operations_in(expression: Expression) -> list[Operation]:
    if not isinstance(expression, Operation):
        return []
    inner = [each for operand in expression.operands for each in operations_in(operand)]
    return [expression, *inner]


def leaves_of(expression: Expression) -> list[float | str]:
    if isinstance(expression, Operation):
        return [leaf for each in expression.operands for leaf in leaves_of(each)]
    return [expression]


def names_in(expression: Expression) -> list[str]:
    return list(dict.fromkeys(leaf for leaf in leaves_of(expression) if isinstance(leaf, str)))


def _with_placeholders(text: str) -> tuple[str, dict[str, float | str]]:
    """Swap names and numbers for placeholders, so that `lambda` is a name like any other."""
    pieces: list[str] = []
    leaves: dict[str, float | str] = {}
    brackets = 0
    for token in _TOKEN.finditer(text):
        piece = token[0]
        if token["other"]:
            raise InputError(
                f"{piece!r} at character {token.start() + 1} of '{_short(text)}' is not allowed. "
                + _ALLOWED
            )
        if piece == "(":
            brackets += 1
        elif piece == ")":
            brackets -= 1
        if brackets > MAX_BRACKETS:
            raise _too_deep()
        if token["sign"]:
            pieces.append("**" if piece == "^" else piece)
        else:
            placeholder = f"n{len(leaves)}"
            pieces.append(placeholder)
            leaves[placeholder] = float(piece) if token["number"] else piece
    return " ".join(pieces), leaves


def _convert(node: ast.expr, leaves: Mapping[str, float | str], depth: int) -> Expression:
    def inner(child: ast.expr) -> Expression:
        return _convert(child, leaves, depth + 1)

    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Name(id=placeholder):
            leaf = leaves[placeholder]
            if leaf == math.inf:
                raise InputError("holds a number too large to represent. Use one below 1e308.")
            return math.pi if leaf == "pi" else leaf
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return inner(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _operation("negate", inner(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _operation(_OPERATORS[type(sign)], inner(left), inner(right))
        case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
            if depth + len(arguments) > MAX_DEPTH:
                raise _too_deep()
            return _call(leaves[placeholder], [inner(each) for each in arguments])
    raise InputError(f"not plain arithmetic. {_ALLOWED} Decimals take a point: 0.5.")


def _call(name: float | str, arguments: list[Expression]) -> Expression:
    if not isinstance(name, str) or name not in FUNCTIONS:
        raise InputError(
            f"'{name}' is not a function. {suggest(str(name), FUNCTIONS)} To multiply, write *."
        )
    if name in ("min", "max"):
        if len(arguments) < 2:
            raise InputError(f"{name}() takes two or more values, separated by commas.")
        return reduce(lambda left, right: _operation(name, left, right), arguments)
    if len(arguments) != 1:
        raise InputError(f"{name}() takes one value, not {len(arguments)}.")
    return _operation(name, *arguments)


def _operation(name: str, *operands: Expression) -> Expression:
    if name == "/" and operands[1] == 0:
        raise InputError("divides by zero. Check the divisor.")
    if not all(isinstance(each, float) for each in operands):
        return Operation(name, operands)
    try:
        value = float(_ON_NUMBERS[name](*operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        numbers = " and ".join(f"{each:g}" for each in operands)
        raise InputError(f"'{name}' of {numbers} is not a finite number. Check these values.")
    return value


def _too_deep() -> InputError:
    return InputError(
        f"nested too deeply; the limits are {MAX_BRACKETS} levels of brackets and {MAX_DEPTH} "
        "operations in a chain. Move parts into [terms]."
    )


def _short(text: str) -> str:
    return text if len(text) <= 80 else text[:77] + "..."
