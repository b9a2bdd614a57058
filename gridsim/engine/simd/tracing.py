"""A quick way to compile a function that has no branch, as most arithmetic on lanes has none.

numba would read its bytecode, infer its types and turn it into machine code, and do the last again
in each caller. Here Python just runs it on symbols, each of whose operations emits its own
instructions. It may branch and loop on constants, and call intrinsics and other traced functions.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_BINARY = "add", "sub", "mul", "truediv", "and", "or", "xor", "rshift"
_ONE_WAY = "lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "getitem"


class _Symbol:
    """A value of a numba type, `kind`, that is not known until the kernel runs."""

    __array_ufunc__ = None  # so that NumPy's numbers leave their arithmetic to this class

    def __init__(self, trace: "_Trace", kind: Any, value: Any) -> None:
        self.trace, self.kind, self.value = trace, kind, value

    def __bool__(self) -> bool:
        raise TypeError("A traced function cannot branch on its arguments.")


def _method(name: str, order: int) -> Callable[..., Any]:
    operation = getattr(operator, f"__{name}__")
    return lambda *operands: operands[0].trace.call(operation, *operands[::order])


for _name in _BINARY + _ONE_WAY:
    setattr(_Symbol, f"__{_name}__", _method(_name, 1))
for _name in _BINARY:
    setattr(_Symbol, f"__r{_name}__", _method(_name, -1))


@cache
def _resolved(typing: Any, function: Any, kinds: tuple[Any, ...]) -> Any:
    callee = typing.resolve_value_type(function)
    signature = typing.resolve_function_type(callee, kinds, {})
    if signature is None:
        raise TypeError(f"{function} does not take {kinds}.")
    return callee, signature


class _Trace:
    """Without a `builder`, it only follows types."""

    def __init__(self, typing: Any, context: Any = None, builder: Any = None) -> None:
        self._typing, self._context, self._builder = typing, context, builder

    def run(self, function: Any, kinds: Any, values: Any) -> _Symbol:
        """A copy of `function` is run, to which each function that it names is `call`."""
        code, known = function.__code__, function.__globals__
        used = {name: known[name] for name in code.co_names if name in known}
        calls = {name: partial(self.call, each) for name, each in used.items() if callable(each)}
        return self._packed(FunctionType(code, used | calls)(*map(self._unpacked, kinds, values)))

    def call(self, function: Any, *operands: Any) -> Any:
        symbols, value = [self._packed(each) for each in operands], None
        callee, signature = _resolved(self._typing, function, tuple(each.kind for each in symbols))
        if self._builder:
            values = [
                self._context.cast(self._builder, each.value, each.kind, wanted)
                for each, wanted in zip(symbols, signature.args, strict=True)
            ]
            value = self._context.get_function(callee, signature)(self._builder, values)
        return self._unpacked(signature.return_type, value)

    def _unpacked(self, kind: Any, value: Any) -> Any:
        """A tuple becomes one of Python's own, so that it can be taken apart as usual."""
        if not hasattr(kind, "types"):
            return _Symbol(self, kind, value)
        values = cgutils.unpack_tuple(self._builder, value) if self._builder else [None] * len(kind)
        parts = map(self._unpacked, kind, values)
        return kind.instance_class(*parts) if hasattr(kind, "fields") else tuple(parts)

    def _packed(self, item: Any) -> _Symbol:
        if isinstance(item, _Symbol):
            return item
        context, builder = self._context, self._builder
        if isinstance(item, tuple):
            parts = [self._packed(each) for each in item]
            kinds = [types.unliteral(each.kind) for each in parts]
            kind = types.BaseTuple.from_types(kinds, type(item))
            values = [each.value for each in parts]
            return _Symbol(self, kind, builder and context.make_tuple(builder, kind, values))
        kind = numba.typeof(item)
        value = builder and context.get_constant_generic(builder, kind, item)
        return _Symbol(self, types.literal(item) if type(item) is int else kind, value)


def traced(function: Any) -> Any:
    """Let kernels call `function`. It is pasted into them."""

    @cache
    def signature_for(typing: Any, kinds: tuple[Any, ...]) -> Any:
        returned = _Trace(typing).run(function, kinds, [None] * len(kinds)).kind
        return types.unliteral(returned)(*kinds)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            return signature_for(self.context, tuple(map(types.unliteral, args)))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = context.mangler(f"{function.__module__}.{function.__name__}", signature.args)
        returned = context.get_value_type(signature.return_type)
        kind = ir.FunctionType(returned, [each.type for each in args])
        body = cgutils.get_or_insert_function(builder.module, kind, name)
        if body.is_declaration:
            body.linkage = "internal"
            body.attributes.add("alwaysinline")
            inner = ir.IRBuilder(body.append_basic_block())
            trace = _Trace(context.typing_context, context, inner)
            inner.ret(trace.run(function, signature.args, body.args).value)
        return builder.call(body, args)

    infer_global(function, types.Function(Typing))
    return function
