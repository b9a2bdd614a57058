"""A model's rates as source text, with all that depends on parameters alone lifted out.

A model's own names never appear. Compartments become u0, u1..., parameters p0..., terms e0... and
lifted constants c0...; the only other things taken from the model are finite numbers.
"""

from collections.abc import Callable

from gridsim.model import Model
from gridsim.model.expression import Expression, Operation, fold, leaves_of

Signed = list[tuple[Expression, bool]]  # parts of a sum or product; True for minus or divide


def _pattern(text: str) -> Callable[..., str]:
    return text.format


_CODE = {
    **{sign: _pattern(f"({{}} {sign} {{}})") for sign in "+-*/"},
    **{name: _pattern(f"{name}({{}})") for name in ("exp", "log", "sqrt", "sin", "cos")},
    "**": _pattern("power(spread({}), spread({}))"),
    "negate": _pattern("(-{})"),
    "abs": _pattern("absolute({})"),
    "min": _pattern("minimum({}, {})"),
    "max": _pattern("maximum({}, {})"),
}


class RateCode:
    """Collects the lines of two functions: one run once for a tile, and one at every evaluation."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._lifted: dict[str, str] = {}
        self._names = {name: f"p{at}" for at, name in enumerate(model.parameters)}
        self._names |= {name: f"u{at}" for at, name in enumerate(model.compartments)} | {"t": "t"}
        self._varying = {*model.compartments, "t"}
        self._switches: dict[str, None] = {}
        self._constant_terms: list[str] = []
        self._varying_terms: list[str] = []
        for at, (name, tree) in enumerate(model.parsed_terms.items()):
            self._names[name] = f"e{at}"
            if self._varies(tree):
                self._varying.add(name)
                self._varying_terms.append(f"e{at} = {self.of(tree)}")
            else:
                self._constant_terms.append(f"e{at} = spread({self._plain(tree)})")

    @property
    def constants(self) -> list[str]:
        """The expressions for c0, c1..., in terms of what `settling` defines."""
        return list(self._lifted) or ["0.0"]

    @property
    def switches(self) -> list[str]:
        """Expressions that change sign where a min, max or abs puts a kink in the rates."""
        return list(self._switches) or ["1.0"]

    def settling(self, read: Callable[[int], str]) -> list[str]:
        """Lines that read a tile's inputs, apply habitat, and find which species it is open to.

        A capacity of 0 is replaced by 1 to keep rates finite; its species is held at 0 regardless.
        """
        count = len(self._model.parameters)
        lines = [f"habitat = {read(count)}", f"size = {read(count + 1)}"]
        lines += [f"{self._flag(species)} = size > 0.0" for species in self._model.species]
        for at, parameter in enumerate(self._model.parameters.values()):
            lines.append(f"p{at} = {read(at)}")
            if parameter.capacity:
                flag = self._flag(parameter.capacity)
                lines.append(f"{flag} = {flag} & (p{at} * habitat > 0.0)")
                lines.append(f"p{at} = where(p{at} * habitat > 0.0, p{at} * habitat, 1.0)")
        return lines + self._constant_terms

    def preamble(self, state: Callable[[int], str], constant: Callable[[int], str]) -> list[str]:
        """Lines that define all that the code given out so far refers to."""
        lines = [f"u{at} = {state(at)}" for at in range(len(self._model.compartments))]
        lines += [f"c{at} = {constant(at)}" for at in range(len(self._lifted))]
        return lines + self._varying_terms

    def alive(self, compartment: str) -> str:
        """1 where the tile is open to the compartment's species, else 0; after `settling`."""
        return f"where({self._flag(self._model.species_of[compartment])}, 1.0, 0.0)"

    def slope(self, compartment: str) -> str:
        """The compartment's rate of change, with its losses gathered into one product."""
        flows, losses = [], []
        for transfer in self._model.transfers:
            factors = _parts(transfer.rate, "*", "/")
            if (
                transfer.source == compartment
                and not transfer.to
                and (compartment, False) in factors
            ):
                factors.remove((compartment, False))
                losses.append((_joined(factors, "*", "/", 1.0), False))
            elif compartment in (transfer.source, transfer.to):
                flows.append((transfer.rate, transfer.source == compartment))
        code = " ".join(f"{'-' if out else '+'} {self.of(rate)}" for rate, out in flows)
        if losses:
            code += f" - {self.of(_joined(losses, '+', '-', 0.0))} * {self._names[compartment]}"
        code = code.removeprefix("+ ").strip() or "0.0"
        if self._stays_absent(self._model.species_of[compartment]):
            return code
        return f"{self._lift(self.alive(compartment))} * ({code})"

    def of(self, expression: Expression) -> str:
        if isinstance(expression, float):
            return f"({expression!r})"
        if not self._varies(expression):
            return self._lift(self._plain(expression))
        if isinstance(expression, str):
            return self._names[expression]
        if expression.name in ("+", "-"):
            parts = self._with_constants_merged(_parts(expression, "+", "-"), "+", "-", 0.0)
            terms = " ".join(f"{'-' if minus else '+'} {self.of(part)}" for part, minus in parts)
            return f"({terms.removeprefix('+ ')})"
        if expression.name in ("*", "/"):
            parts = self._with_constants_merged(_parts(expression, "*", "/"), "*", "/", 1.0)
            above = " * ".join(self.of(part) for part, divides in parts if not divides) or "1.0"
            below = " * ".join(self.of(part) for part, divides in parts if divides)
            return f"share(spread({above}), {below})" if below else f"({above})"
        operands = [self.of(each) for each in expression.operands]
        if expression.name in ("min", "max", "abs"):
            self._switches[" - ".join(operands)] = None
        exponent = expression.operands[-1] if expression.name == "**" else None
        if exponent == 0.5:
            return f"sqrt({operands[0]})"
        if isinstance(exponent, float) and exponent in range(1, 9):
            return f"whole_power({operands[0]}, {int(exponent)})"
        return _CODE[expression.name](*operands)

    def _flag(self, species: str) -> str:
        return f"open{list(self._model.species).index(species)}"

    def _varies(self, expression: Expression) -> bool:
        return not self._varying.isdisjoint(leaves_of(expression))

    def _plain(self, expression: Expression) -> str:
        def leaf(value: float | str) -> str:
            return self._names[value] if isinstance(value, str) else f"({value!r})"

        return str(fold(expression, leaf, _CODE))

    def _lift(self, code: str) -> str:
        return self._lifted.setdefault(code, f"c{len(self._lifted)}")

    def _with_constants_merged(self, parts: Signed, do: str, undo: str, unit: float) -> Signed:
        constant = [part for part in parts if not self._varies(part[0])]
        varying = [part for part in parts if self._varies(part[0])]
        return [(_joined(constant, do, undo, unit), False), *varying] if constant else varying

    def _stays_absent(self, species: str) -> bool:
        """Whether all its flows stop when it is absent, so that a closed tile needs no masking."""
        model = self._model
        members = model.species[species]
        zero = set(members)

        def is_zero(tree: Expression) -> bool:
            return bool(fold(tree, lambda leaf: leaf in zero, _ZERO_RULES))

        for name, tree in model.parsed_terms.items():
            zero |= {name} if is_zero(tree) else set()
        own = [each for each in model.transfers if each.source in members or each.to in members]
        return not model.capacities(species) or all(is_zero(each.rate) for each in own)


_ZERO_RULES: dict[str, Callable[..., bool]] = {
    **dict.fromkeys(_CODE, lambda *operands: False),
    "+": lambda left, right: left and right,
    "-": lambda left, right: left and right,
    "*": lambda left, right: left or right,
    "/": lambda left, right: left,
}


def _parts(expression: Expression, do: str, undo: str, inverted: bool = False) -> Signed:
    if not isinstance(expression, Operation) or expression.name not in (do, undo):
        return [(expression, inverted)]
    left, right = expression.operands
    flips = expression.name == undo
    return _parts(left, do, undo, inverted) + _parts(right, do, undo, inverted != flips)


def _joined(parts: Signed, do: str, undo: str, unit: float) -> Expression:
    first, *rest = parts if parts and not parts[0][1] else [(unit, False), *parts]
    for part, inverted in rest:
        first = Operation(undo if inverted else do, (first[0], part)), False
    return first[0]
