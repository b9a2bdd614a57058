"""Works out the maps of dispersal's rules, from the scenario's maps and formulas."""

from collections.abc import Mapping

import numpy as np

from gridsim.engine.kernels.rules import Rules
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.errors import RunError
from gridsim.model.evaluation import Value, evaluator
from gridsim.model.expression import parse
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.movement import Movement

_LARGEST = 1e100


class RuleMaps:
    def __init__(self, movement: Movement, stepper: Stepper) -> None:
        self._stepper, self._given, model = stepper, movement.rules, stepper.setup.model
        self.maps = Rules._make(
            aligned_zeros(len(model.compartments), stepper.columns)
            if rule in movement.rules
            else np.zeros((0, 0))
            for rule in Rules._fields
        )
        given = [each for values in movement.rules.values() for each in values]
        self._trees = {each: parse(each) for each in given if isinstance(each, str)}
        self.inputs = {name for tree in self._trees.values() for name in model.inputs_of(tree)}
        self._varies = not self.inputs.isdisjoint([*model.compartments, "t"])
        self._known_for: Conditions | None = None

    def update(self, conditions: Conditions, time: float, live: Mapping[str, Value]) -> None:
        """`live` has the values that the engine keeps, in place of the conditions' own."""
        if conditions is self._known_for and not self._varies:
            return
        self._known_for, stepper, model = conditions, self._stepper, self._stepper.setup.model
        animals = stepper.on_grid(stepper.before.animals)
        size = np.where(np.asarray(conditions.size) > 0, conditions.size, np.inf)
        values = {**conditions.formula_values(), **live, "t": time}
        values |= {
            n: animals[at] / size for at, n in enumerate(model.compartments) if n in self.inputs
        }
        evaluate = evaluator(model, values)
        found = {text: evaluate(tree) for text, tree in self._trees.items()}
        for rule, sources in self._given.items():
            rows = stepper.on_grid(getattr(self.maps, rule))
            for at, (source, species) in enumerate(
                zip(sources, model.species_of.values(), strict=True)
            ):
                rows[at] = found[source] if isinstance(source, str) else source
                # An empty tile has nobody to leave it, whatever its formula comes to.
                matters = animals[at] > 0 if rule == "leaving" else conditions.open_to[species]
                self._mend(rows[at], matters, f"dispersal.{rule}", time)

    def _mend(self, values: np.ndarray, matters: np.ndarray, key: str, time: float) -> None:
        is_unknown = np.isnan(values)
        if is_unknown.any():
            if (is_unknown & matters).any():
                _, row, col = np.argwhere(is_unknown & matters)[0]
                raise RunError(
                    f"At year {time:.3f}, in the tile at "
                    f"{self._stepper.setup.grid.describe_tile(row, col)}, {key} is not a number. "
                    "Look for the log or root of a negative number."
                )
            values[is_unknown] = 0
        np.clip(values, 0, _LARGEST, out=values)
