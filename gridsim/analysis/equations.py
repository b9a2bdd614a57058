"""One tile's equations in sympy and NumPy, from the same declaration as the kernels."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from gridsim.analysis.square import single_square
from gridsim.errors import InputError
from gridsim.model.expression import ARITHMETIC, Expression, fold
from gridsim.scenario import Setup, resolve


class Equations:
    """The rates of change of a setup's tile, or of its single square, in animals a year.

    States are arrays with a row for each compartment, and any further axes.
    """

    def __init__(self, setup: Setup) -> None:
        model = self.model = setup.model
        if model.depends_on_time:
            raise InputError(
                f"The rates of {model.name} depend on t, so it has no fixed equilibria or phase "
                "plane. Run it, or analyse a copy of the model without t."
            )
        self.scope = (
            "the scenario's tile"
            if setup.grid.shape == (1, 1)
            else "the single square (cover and habitat 1)"
        )
        self.scope += ", before any [[change]]" * bool(setup.changes)
        if setup.grid.shape != (1, 1):
            setup = resolve(single_square(setup))
        values = {name: float(np.mean(value)) for name, value in setup.base.values.items()}
        self._size = float(np.mean(setup.base.size)) or 1.0
        self._open = [bool(setup.base.open_to[each].all()) for each in model.species_of.values()]
        self._parameters = {
            name: (values[name] * values["habitat"] or 1.0) if each.capacity else values[name]
            for name, each in model.parameters.items()
        }
        self.symbols = sympy.symbols(f"u0:{len(model.compartments)}", real=True)

        def number(value: Any) -> float:
            numbers = setup.base.capacity(value) if isinstance(value, str) else value
            return float(np.nan_to_num(numbers).mean())

        self.start = np.array([number(setup.initial.get(name, 0.0)) for name in model.compartments])
        for release in setup.releases:
            self.start += [number(release.animals.get(name, 0.0)) for name in model.compartments]
        # A rough size for each compartment, to put searches on the right scale.
        sizes = {
            species: max(map(number, model.capacities(species)), default=0.0)
            or self.start[np.isin(model.compartments, names)].sum()
            or 1.0
            for species, names in model.species.items()
        }
        self.typical = np.array([sizes[species] for species in model.species_of.values()])

    def flows(self, choose: Callable[[str, Any, Any], Any] | None = None) -> list[Any]:
        """Each transfer's rate. `choose` may pick one side of each min and max."""

        def pick(name: str, left: Any, right: Any) -> Any:
            if (left - right).is_number:
                return left if bool(left < right) == (name == "min") else right
            if choose:
                return choose(name, left, right)
            return (sympy.Min if name == "min" else sympy.Max)(left, right, evaluate=False)

        known = {name: sympy.Float(value) for name, value in self._parameters.items()}
        for name, symbol, is_open in zip(
            self.model.compartments, self.symbols, self._open, strict=True
        ):
            known[name] = symbol / self._size if is_open else sympy.Float(0)
        operations: dict[str, Any] = {
            **ARITHMETIC,
            **{
                name: _guarded(getattr(sympy, name))
                for name in ("exp", "log", "sqrt", "sin", "cos")
            },
            "**": _guarded(lambda base, power: base ** (int(power) if _is_whole(power) else power)),
            "min": lambda left, right: pick("min", left, right),
            "max": lambda left, right: pick("max", left, right),
            "abs": lambda value: pick("max", value, -value),
        }

        def convert(tree: Expression) -> Any:
            return fold(
                tree, lambda x: known[x] if isinstance(x, str) else sympy.Float(x), operations
            )

        try:
            for name, tree in self.model.parsed_terms.items():
                known[name] = convert(tree)
            flows = [self._size * convert(each.rate) for each in self.model.transfers]
        except (ArithmeticError, TypeError, ValueError):
            flows = [sympy.nan]
        if any(each.has(sympy.nan, sympy.zoo, sympy.oo, sympy.I) for each in flows):
            raise InputError(f"A rate of {self.model.name} is not finite. Check the parameters.")
        return flows

    def changes(self, flows: list[Any]) -> list[Any]:
        """Each compartment's rate of change. One whose tile is closed to it only decays."""
        pairs = list(zip(self.model.transfers, flows, strict=True))
        return [
            sympy.Add(*(((t.to == name) - (t.source == name)) * rate for t, rate in pairs))
            if is_open
            else -symbol
            for name, symbol, is_open in zip(
                self.model.compartments, self.symbols, self._open, strict=True
            )
        ]

    def numeric(self, expressions: Iterable[Any]) -> Callable[[np.ndarray], np.ndarray]:
        function = sympy.lambdify(self.symbols, list(expressions), "numpy", cse=True)

        def evaluate(states: np.ndarray) -> np.ndarray:
            # Just off zero, so that a ratio like S * I / N has its limit in an empty tile.
            states = np.where(states == 0, 1e-120, states)
            with np.errstate(all="ignore"):
                return np.array(np.broadcast_arrays(states[0], *function(*states))[1:])

        return evaluate

    def numeric_jacobian(self, expressions: list[Any]) -> Callable[[np.ndarray], np.ndarray]:
        flat = self.numeric(sympy.Matrix(expressions).jacobian(self.symbols))
        return lambda states: flat(states).reshape(len(expressions), *np.shape(states))

    @cached_property
    def slopes(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.numeric(self.changes(self.flows()))

    @cached_property
    def jacobian(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.numeric_jacobian(self.changes(self.flows()))

    @cached_property
    def traffic(self) -> Callable[[np.ndarray], np.ndarray]:
        """All that enters and leaves each compartment: what a slope is small compared with."""
        flows, model = self.numeric(self.flows()), self.model
        touches = [
            [name in (t.source, t.to) for t in model.transfers] for name in model.compartments
        ]
        return lambda states: np.tensordot(np.array(touches, float), np.abs(flows(states)), 1)


def _is_whole(power: Any) -> bool:
    return bool(power.is_number) and float(power).is_integer() and abs(power) <= 20


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """sympy's numbers have no largest, so a tower of powers would otherwise never finish."""

    def apply(*operands: Any) -> Any:
        if any(each.is_number and not abs(each) < 1e308 for each in operands):
            raise OverflowError
        return function(*operands)

    return apply
