"""A model's rates as source text, with all that depends on parameters alone lifted out.

A model's own names never appear. Compartments become u0, u1..., parameters p0..., lifted constants
c0... and every other value v0...; the only things taken from the model are finite numbers.
"""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gridsim.model import Model
from gridsim.model.expression import (
    SMOOTH_FUNCTIONS,
    Expression,
    Operation,
    joined,
    leaves_of,
    operations_in,
)
from gridsim.model.flows import Transfer

Signed = list[tuple[Expression, bool]]  # parts of a sum or product; True for minus or divide
Names = dict[str, str]  # the code for each of the model's names

ZERO, NEVER = "0.0", "1e30"
_NEED_POSITIVE = ("log", "sqrt", "**")
_CODE = {
    **{sign: f"{{}} {sign} {{}}" for sign in "+-*/"},
    **{name: f"{name}({{}})" for name in SMOOTH_FUNCTIONS},
    "**": "power({}, {})",
    "negate": "-{}",
    "abs": "absolute({})",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
}


class RateCode:
    """Hands out names for values, and then the lines that define any of them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._values: dict[str, str] = {}  # code -> its name
        self._lifted: dict[str, str] = {}
        self._switches: dict[str, None] = {}
        self._fed: dict[str, list[tuple[str, set[str]]]] = {}
        self._varying = {*model.compartments, "t"}
        self._infinite_terms: set[str] = set()
        for name, tree in model.parsed_terms.items():
            if self._varies(tree):
                self._varying.add(name)
            if self._may_be_infinite(tree):
                self._infinite_terms.add(name)
        self._names = self._names_without(())
        # A trial step may dip below zero, where a root or a logarithm is not a number.
        functions = filter(_is_function, _operations_in(model))
        self._clips = any(each.name in _NEED_POSITIVE and self._varies(each) for each in functions)

    @property
    def constants(self) -> list[str]:
        """The values of c0, c1..., to be defined by `preparing`."""
        return list(self._lifted) or [ZERO]

    @property
    def switches(self) -> list[str]:
        """Values that change sign where a min, max or abs puts a kink in the rates so far."""
        return list(self._switches) or ["1.0"]

    def preparing(self, read: Callable[[int], str]) -> list[str]:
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
        return lines + _needed(
            [(name, code) for code, name in self._values.items()], self.constants
        )

    def defining(
        self, results: Sequence[str], state: Callable[[int], str], constant: Callable[[int], str]
    ) -> list[str]:
        """Lines that define all that `results` refer to, given `t`, the state and the constants."""
        known = [(f"u{at}", state(at)) for at in range(len(self._model.compartments))]
        if self._clips:
            known = [(name, f"maximum(0.0, {code})") for name, code in known]
        known += [(name, constant(at)) for at, name in enumerate(self._lifted.values())]
        return _needed(known + [(name, code) for code, name in self._values.items()], results)

    def alive(self, compartment: str) -> str:
        """1 where the tile is open to the compartment's species, else 0; after `preparing`."""
        return f"where({self._flag(self._model.species_of[compartment])}, 1.0, 0.0)"

    def masked(self, compartment: str, code: str) -> str:
        """A value that is held at 0 where the tile is closed to the compartment's species."""
        if code == ZERO or self._stays_absent(self._model.species_of[compartment]):
            return code
        return self._named(f"{self._lift(self.alive(compartment))} * {code}")

    def propensity(self, transfer: Transfer) -> str:
        """Events a year. None can leave an empty compartment, whatever its rate says."""
        code = self.of(transfer.rate)
        if transfer.animals > 1:
            code = self._named(f"{code} * {1 / transfer.animals!r}")
        if transfer.source is None or (transfer.source, False) in _parts(transfer.rate, "*", "/"):
            return code
        return self._named(f"where({self._names[transfer.source]} > 0.0, {code}, 0.0)")

    def of(self, expression: Expression, empty: Sequence[str] = ()) -> str:
        return self._code(expression, self._names_without(empty) if empty else self._names)

    def derivative(self, compartment: str, empty: Sequence[str] = ()) -> str:
        """The compartment's rate of change, with its losses gathered into one product."""
        names = self._names_without(empty) if empty else self._names
        flows, losses = [], []
        for transfer in self._model.transfers:
            factors, leaves = _parts(transfer.rate, "*", "/"), transfer.source == compartment
            if leaves and not transfer.to and (compartment, False) in factors:
                factors.remove((compartment, False))
                losses += _parts(_joined(factors, "*", "/", 1.0), "+", "-")
            elif leaves or transfer.to == compartment:
                flows.append((self._code(transfer.rate, names), leaves))
        if losses:
            rate = self._sum_of(losses, names)
            infinite = any(self._may_be_infinite(part) for part, _ in losses)
            loss = self._product([(rate, infinite), (names[compartment], False)])
            flows.append((loss, True))
        return self.masked(compartment, self._sum(flows))

    def inflow(self, compartment: str) -> str:
        """What other compartments would pass to this one even if it were empty."""
        return self._sum([(code, False) for code, _ in self._feeds(compartment)])

    def refill_time(self, compartment: str) -> str:
        """The shortest time to refill any compartment that this one both feeds and is fed by."""
        loop = [n for n in self._upstream(compartment) if compartment in self._upstream(n)]
        shortest = NEVER
        for name in loop:
            if name != compartment:
                refill = f"{self._names[name]} * rough_reciprocal(absolute({self.inflow(name)}))"
                is_first = shortest == NEVER
                shortest = self._named(refill if is_first else f"minimum({refill}, {shortest})")
        return shortest

    def _feeds(self, compartment: str) -> list[tuple[str, set[str]]]:
        """The code and the inputs of each transfer into a compartment that is empty."""
        if compartment not in self._fed:
            model, names = self._model, self._names_without([compartment])
            rates = [
                each.rate for each in model.transfers if each.source and each.to == compartment
            ]
            feeds = [(self._code(rate, names), model.inputs_of(rate)) for rate in rates]
            self._fed[compartment] = [each for each in feeds if each[0] != ZERO]
        return self._fed[compartment]

    def _upstream(self, compartment: str) -> list[str]:
        found = [compartment]
        for name in found:
            inputs = {each for _, names in self._feeds(name) for each in names}
            found += [n for n in self._model.compartments if n in inputs and n not in found]
        return found

    def _names_without(self, empty: Sequence[str]) -> Names:
        model = self._model
        names = {name: f"p{at}" for at, name in enumerate(model.parameters)} | {"t": "t"}
        names |= {n: ZERO if n in empty else f"u{at}" for at, n in enumerate(model.compartments)}
        for name, tree in model.parsed_terms.items():
            names[name] = (self._code if name in self._varying else self._plain)(tree, names)
        return names

    def _code(self, tree: Expression, names: Names) -> str:
        # Other numbers are lifted, for the float32 kernel to round as it does parameters.
        if isinstance(tree, float) and (tree * 1024).is_integer():
            return f"({tree!r})"
        if not self._varies(tree):
            return self._lift(self._plain(tree, names))
        if not isinstance(tree, Operation):
            return names[str(tree)]
        if tree.name in ("+", "-"):
            return self._sum_of(_parts(tree, "+", "-"), names)
        if tree.name in ("*", "/"):
            parts = self._with_constants_merged(_parts(tree, "*", "/"), "*", "/", 1.0)
            above = [part for part, divides in parts if not divides]
            factors = [(self._code(part, names), self._may_be_infinite(part)) for part in above]
            below = [self._code(part, names) for part, divides in parts if divides]
            product = self._product(factors)
            if product == ZERO or not below:
                return product
            return self._named(f"share({product}, {' * '.join(below)})")
        operands = [self._code(each, names) for each in tree.operands]
        if tree.name in ("min", "max", "abs") and not any(
            names[n] == ZERO for n in self._model.compartments
        ):
            self._switches[self._named(" - ".join(operands))] = None
        if tree.name == "**" and tree.operands[1] == 0.5:
            return self._named(f"sqrt({operands[0]})")
        if exponent := _small_whole_power(tree):
            return self._named(" * ".join([operands[0]] * exponent))
        return self._named(_CODE[tree.name].format(*operands))

    def _product(self, factors: list[tuple[str, bool]]) -> str:
        """Each comes with whether it may be infinite. Even then, a factor of 0 gives 0."""
        if any(code == ZERO for code, _ in factors):
            return ZERO
        product = " * ".join(code for code, infinite in factors if not infinite)
        for code, infinite in factors:
            if infinite:
                product = f"times({product}, {code})" if product else code
        return self._named(product or "1.0")

    def _may_be_infinite(self, tree: Expression) -> bool:
        """Whether it might be, where a compartment is empty."""
        if isinstance(tree, str) and tree in self._model.parsed_terms:
            return tree in self._infinite_terms
        if not isinstance(tree, Operation) or not self._varies(tree):
            return False
        if tree.name == "log" or (tree.name == "/" and self._varies(tree.operands[1])):
            return True
        if tree.name == "**" and not (isinstance(tree.operands[1], float) and tree.operands[1] > 0):
            return True
        return any(map(self._may_be_infinite, tree.operands))

    def _plain(self, tree: Expression, names: Names) -> str:
        if not isinstance(tree, Operation):
            return names[tree] if isinstance(tree, str) else f"({tree!r})"
        operands = [self._plain(each, names) for each in tree.operands]
        if exponent := _small_whole_power(tree):
            return self._named(" * ".join([operands[0]] * exponent))
        return self._named(_CODE[tree.name].format(*operands))

    def _sum_of(self, parts: Signed, names: Names) -> str:
        merged = self._with_constants_merged(parts, "+", "-", 0.0)
        return self._sum([(self._code(part, names), minus) for part, minus in merged])

    def _sum(self, parts: list[tuple[str, bool]]) -> str:
        terms = [f"{'-' if minus else '+'} {code}" for code, minus in parts if code != ZERO]
        return self._named(" ".join(terms).removeprefix("+ ")) if terms else ZERO

    def _named(self, code: str) -> str:
        return self._values.setdefault(code, f"v{len(self._values)}")

    def _lift(self, code: str) -> str:
        return self._lifted.setdefault(code, f"c{len(self._lifted)}")

    def _flag(self, species: str) -> str:
        return f"open{list(self._model.species).index(species)}"

    def _varies(self, expression: Expression) -> bool:
        return not self._varying.isdisjoint(leaves_of(expression))

    def _with_constants_merged(self, parts: Signed, do: str, undo: str, unit: float) -> Signed:
        constant = [part for part in parts if not self._varies(part[0])]
        varying = [part for part in parts if self._varies(part[0])]
        return [(_joined(constant, do, undo, unit), False), *varying] if constant else varying

    def _stays_absent(self, species: str) -> bool:
        """Whether all its flows stop when it is absent, so that a closed tile needs no masking."""
        model, members = self._model, self._model.species[species]
        names = self._names_without(members)
        own = [each for each in model.transfers if each.source in members or each.to in members]
        stopped = all(self._code(each.rate, names) == ZERO for each in own)
        return stopped or not model.capacities(species)


def is_polynomial(model: Model) -> bool:
    """Whether its rates are sums and products of compartments, with min, max and abs."""
    operations = _operations_in(model)
    divisors = [each.operands[1] for each in operations if each.name == "/"]
    divides_by_animals = any(model.inputs_of(each) & set(model.compartments) for each in divisors)
    return not (divides_by_animals or model.depends_on_time or any(map(_is_function, operations)))


def degree_of(model: Model) -> float:
    """The most compartments that any rate of a polynomial model multiplies together."""
    degrees = dict.fromkeys(model.compartments, 1.0)

    def of(tree: Expression) -> float:
        if not isinstance(tree, Operation):
            return degrees.get(str(tree), 0.0)
        parts = [of(each) for each in tree.operands]
        return sum(parts) if tree.name == "*" else max(parts) * (_small_whole_power(tree) or 1)

    for name, tree in model.parsed_terms.items():
        degrees[name] = of(tree)
    return max((of(each.rate) for each in model.transfers), default=0.0)


def faintest_factor(model: Model, sizes: Mapping[str, tuple[float, float]]) -> float:
    """The least number, other than 0, by which a polynomial model multiplies its compartments.

    `sizes` has each parameter's least size other than 0, and its greatest.
    """
    known = {name: np.array(each) for name, each in sizes.items()}

    def of(tree: Expression) -> np.ndarray:
        if isinstance(tree, str):
            return known.get(tree, np.ones(2))
        if not isinstance(tree, Operation):
            return np.array([abs(tree) or np.inf, abs(tree)])
        parts = np.array([of(each) for each in tree.operands])
        if tree.name == "/":
            return parts[0] / parts[1][::-1]
        if tree.name == "**":
            return parts[0] ** _small_whole_power(tree)
        if tree.name == "*":
            return parts.prod(axis=0)
        return np.array([parts[:, 0].min(), parts[:, 1].sum()])

    with np.errstate(all="ignore"):
        for name, tree in model.parsed_terms.items():
            known[name] = of(tree)
        return min((float(of(each.rate)[0]) for each in model.transfers), default=1.0)


def _operations_in(model: Model) -> list[Operation]:
    trees = [*model.parsed_terms.values(), *(each.rate for each in model.transfers)]
    return [each for tree in trees for each in operations_in(tree)]


def _needed(definitions: list[tuple[str, str]], results: Sequence[str]) -> list[str]:
    wanted, lines = set(re.findall(r"\w+", " ".join(results))), []
    for name, code in reversed(definitions):
        if name in wanted:
            wanted.update(re.findall(r"\w+", code))
            lines.append(f"{name} = {code}")
    return lines[::-1]


def _small_whole_power(tree: Operation) -> int:
    """The exponent, if it is one that a few products will serve; else 0."""
    exponent = tree.operands[-1]
    if tree.name == "**" and isinstance(exponent, float) and exponent in range(1, 9):
        return int(exponent)
    return 0


def _is_function(tree: Operation) -> bool:
    is_power = tree.name == "**" and not _small_whole_power(tree)
    return is_power or tree.name in SMOOTH_FUNCTIONS


def _parts(expression: Expression, do: str, undo: str, inverted: bool = False) -> Signed:
    if not isinstance(expression, Operation) or expression.name not in (do, undo):
        return [(expression, inverted)]
    left, right = expression.operands
    flips = expression.name == undo
    return _parts(left, do, undo, inverted) + _parts(right, do, undo, inverted != flips)


def _joined(parts: Signed, do: str, undo: str, unit: float) -> Expression:
    plain, inverse = ([part for part, flag in parts if flag == side] for side in (False, True))
    together = joined(do, plain or [unit])
    return Operation(undo, (together, joined(do, inverse))) if inverse else together
