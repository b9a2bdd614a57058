"""One tile's equations in sympy and NumPy, from the same declaration as the kernels."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import sympy

from gridsim.analysis.square import single_square
from gridsim.errors import InputError
from gridsim.model.expression import ARITHMETIC, SMOOTH_FUNCTIONS, fold
from gridsim.scenario import Setup, resolve
from gridsim.scenario.conditions import Starting

# Given "min" or "max" and its two operands, the one to use.
Chooser = Callable[[str, sympy.Expr, sympy.Expr], sympy.Expr]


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
        if model.yearly:
            raise InputError(
                f"{model.name} has yearly steps, so it has no fixed equilibria or phase plane. Run "
                "it, or see its growth rate with equilibria."
            )
        self.scope = scope_of(setup)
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

        def number(value: Starting) -> float:
            return float(np.nan_to_num(setup.base.animals(value)).mean())

        self.start = np.array([number(setup.initial.get(name, 0.0)) for name in model.compartments])
        for release, _ in setup.releases:
            self.start += [number(release.animals.get(name, 0.0)) for name in model.compartments]
        # A rough size for each compartment, to put searches on the right scale.
        sizes = {
            species: max(map(number, model.capacities(species)), default=0.0)
            or self.start[np.isin(model.compartments, names)].sum()
            or 1.0
            for species, names in model.species.items()
        }
        self.typical = np.array([sizes[species] for species in model.species_of.values()])

    def flows(self, choose: Chooser | None = None) -> list[sympy.Expr]:
        """Each transfer's rate. `choose` may pick one side of each min and max."""

        def pick(name: str, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
            if (left - right).is_number:
                smaller, larger = (left, right) if left < right else (right, left)
                return smaller if name == "min" else larger
            if choose:
                return choose(name, left, right)
            extreme = sympy.Min if name == "min" else sympy.Max
            return extreme(left, right, evaluate=False)

        known = {name: sympy.Float(value) for name, value in self._parameters.items()}
        for name, symbol, is_open in zip(
            self.model.compartments, self.symbols, self._open, strict=True
        ):
            known[name] = symbol / self._size if is_open else sympy.Float(0)
        operations: dict[str, Callable[..., sympy.Expr]] = {
            **ARITHMETIC,
            **{name: _guarded(getattr(sympy, name)) for name in SMOOTH_FUNCTIONS},
            "**": _guarded(_power),
            "min": lambda left, right: pick("min", left, right),
            "max": lambda left, right: pick("max", left, right),
            "abs": lambda value: pick("max", value, -value),
        }

        def leaf(value: float | str) -> sympy.Expr:
            return known[value] if isinstance(value, str) else sympy.Float(value)

        try:
            for name, tree in self.model.parsed_terms.items():
                known[name] = fold(tree, leaf, operations)
            flows = [
                self._size * fold(each.rate, leaf, operations) for each in self.model.transfers
            ]
        except (ArithmeticError, TypeError, ValueError):
            flows = [sympy.nan]
        if any(each.has(sympy.nan, sympy.zoo, sympy.oo, sympy.I) for each in flows):
            raise InputError(f"A rate of {self.model.name} is not finite. Check the parameters.")
        return flows

    def net_rates(self, flows: list[sympy.Expr]) -> list[sympy.Expr]:
        """Each compartment's rate of change. One whose tile is closed to it only decays."""
        terms: dict[str, list[sympy.Expr]] = {name: [] for name in self.model.compartments}
        for transfer, rate in zip(self.model.transfers, flows, strict=True):
            if transfer.to is not None:
                terms[transfer.to].append(rate)
            if transfer.source is not None:
                terms[transfer.source].append(-rate)
        return [
            sympy.Add(*terms[name]) if is_open else -symbol
            for name, symbol, is_open in zip(terms, self.symbols, self._open, strict=True)
        ]

    def numeric(self, expressions: Iterable[sympy.Expr]) -> Callable[[np.ndarray], np.ndarray]:
        function = sympy.lambdify(self.symbols, list(expressions), "numpy", cse=True)

        def evaluate(states: np.ndarray) -> np.ndarray:
            # Just off zero, so that a ratio like S * I / N has its limit in an empty tile.
            states = np.where(states == 0, 1e-120, states)
            with np.errstate(all="ignore"):
                # A constant expression gives one number, which needs the shape of the rest.
                _, *values = np.broadcast_arrays(states[0], *function(*states))
            return np.array(values)

        return evaluate

    def numeric_jacobian(self, expressions: list[sympy.Expr]) -> Callable[[np.ndarray], np.ndarray]:
        flat = self.numeric(sympy.Matrix(expressions).jacobian(self.symbols))
        return lambda states: flat(states).reshape(len(expressions), *np.shape(states))

    @cached_property
    def derivatives(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.numeric(self.net_rates(self.flows()))

    @cached_property
    def jacobian(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.numeric_jacobian(self.net_rates(self.flows()))

    @cached_property
    def gross_rates(self) -> Callable[[np.ndarray], np.ndarray]:
        """All that enters and leaves each compartment: what a net rate is small compared with."""
        flows, model = self.numeric(self.flows()), self.model
        touches = [
            [name in (t.source, t.to) for t in model.transfers] for name in model.compartments
        ]
        return lambda states: np.tensordot(np.array(touches, float), np.abs(flows(states)), 1)


def scope_of(setup: Setup) -> str:
    if setup.grid.shape == (1, 1):
        scope = "the scenario's tile"
    else:
        scope = "the single square (cover and habitat 1)"
    if setup.drawn:
        scope += ", with one draw of [uncertain]"
    if setup.noise:
        scope += ", without [noise]"
    if setup.base.following:
        scope += ", with its maps as at the start"
    return f"{scope}, before any [[change]]" if setup.changes else scope


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Small whole exponents become integers, so that sympy can tell a polynomial."""
    if exponent.is_number and float(exponent).is_integer() and abs(exponent) <= 20:
        return base ** int(exponent)
    return base**exponent


def _guarded(function: Callable[..., sympy.Expr]) -> Callable[..., sympy.Expr]:
    """sympy's numbers have no largest, so a tower of powers would otherwise never finish."""

    def apply(*operands: sympy.Expr) -> sympy.Expr:
        if any(each.is_number and not abs(each) < 1e308 for each in operands):
            raise OverflowError
        return function(*operands)

    return apply
