"""A tile's equilibria and their stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsim.analysis.equations import Equations
from gridsim.analysis.roots import find_roots, is_root
from gridsim.scenario import resolve
from gridsim.simulate import ScenarioSource, load_scenario

MOST_LISTED = 100
_ZERO = 1e-9  # of the largest eigenvalue
_BLUR = 2e-7  # a double root is known only to about the square root of the rounding error


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: dict[str, float]
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    kind: str  # sink, source, saddle, centre or degenerate
    oscillates: bool
    isolated: bool  # False for one that stands for a whole line or surface of them


@dataclass(frozen=True, eq=False)
class Equilibria(Sequence[Equilibrium]):
    """A list of equilibria, with what else follows from them."""

    points: list[Equilibrium]
    complete: bool  # False if the search may have missed some
    outcome: str | None  # for two competing species
    r0: dict[str, float]  # for each species with infected compartments, alone and uninfected
    scope: str  # what was analysed, in words

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)


def equilibria(scenario: ScenarioSource, *, set: Mapping[str, Any] | None = None) -> Equilibria:
    """The non-negative equilibria of a scenario's tile or, on a grid, of its single square."""
    return equilibria_of(Equations(resolve(load_scenario(scenario, set))))


def equilibria_of(equations: Equations) -> Equilibria:
    roots, complete = find_roots(equations)
    points: list[Equilibrium] = []
    while roots.size and len(points) < MOST_LISTED:
        state, point = roots[:, :1], classify(equations, roots[:, 0])
        same = (abs(roots - state) <= 1e-6 * (state + 1e-3 * equations.typical[:, None])).all(
            axis=0
        )
        if point.kind == "degenerate":
            family = ~same & _on_a_line_with(equations, state, roots)
            point = replace(point, isolated=not family.any())
            same |= family
        points.append(point)
        roots = roots[:, ~same]
    points.sort(key=lambda each: (np.count_nonzero(_values(each)), *_values(each)[::-1]))
    r0 = {
        species: _r0(equations, points, species)
        for species, names in equations.model.species.items()
        if any(name in equations.model.infected for name in names)
    }
    return Equilibria(
        points, complete and not roots.size, _outcome(equations, points), r0, equations.scope
    )


def classify(equations: Equations, state: np.ndarray) -> Equilibrium:
    jacobian = equations.jacobian(state[:, None])[..., 0]
    jacobian[abs(jacobian) < 1e-100] = 0
    # A derivative that depends on how near to zero it is taken is really infinite.
    nearby = equations.jacobian(np.maximum(state, 1e-60)[:, None])[..., 0]
    smooth = np.isfinite(jacobian).all() and np.allclose(jacobian, nearby)
    eigenvalues = np.sort_complex(np.linalg.eigvals(jacobian) if smooth else state * np.nan)
    blurred = equations.jacobian(state[:, None] * (1 + _BLUR))[..., 0]
    zero = max(_ZERO * abs(eigenvalues).max(), abs(blurred - jacobian).diagonal().max())
    real = np.where(abs(eigenvalues.real) <= zero, 0, eigenvalues.real)
    # A repeated eigenvalue can split by the square root of the rounding error.
    imaginary = np.where(abs(eigenvalues.imag) <= 10 * zero, 0, eigenvalues.imag)
    if not smooth or ((real == 0) & (imaginary == 0)).any():
        kind = "degenerate"
    elif real.min() < 0 < real.max():
        kind = "saddle"
    elif (real == 0).any():
        kind = "centre"
    else:
        kind = "sink" if real.max() < 0 else "source"
    named = dict(zip(equations.model.compartments, state.tolist(), strict=True))
    return Equilibrium(named, jacobian, real + 1j * imaginary, kind, bool(imaginary.any()), True)


def _values(point: Equilibrium) -> np.ndarray:
    return np.array(list(point.state.values()))


def _on_a_line_with(equations: Equations, state: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Roots joined to `state` by a straight line of roots, or as singular and in the same face."""
    joined = is_root(equations, 0.382 * state + 0.618 * roots)
    alike = np.flatnonzero(((roots > 0) == (state > 0)).all(axis=0) & ~joined)
    joined[alike] = [classify(equations, roots[:, at]).kind == "degenerate" for at in alike]
    return joined


def _outcome(equations: Equations, points: list[Equilibrium]) -> str | None:
    model = equations.model
    if len(model.compartments) != 2 or not all(map(model.capacities, model.species)):
        return None
    effects = equations.jacobian(equations.typical[:, None] / 4)[..., 0]
    if len(model.species) != 2 or effects[0, 1] > 0 or effects[1, 0] > 0:
        return None
    sinks = [_values(point) > 0 for point in points if point.kind == "sink"]
    if not sinks:
        return "on the border between outcomes"
    if len(sinks) > 1:
        return "the start decides"
    left = [name for name, present in zip(model.species, sinks[0], strict=True) if present]
    return (
        "they coexist" if len(left) == 2 else f"{left[0]} always wins" if left else "both die out"
    )


def _r0(equations: Equations, points: list[Equilibrium], species: str) -> float:
    """The largest eigenvalue of the next-generation matrix."""
    model = equations.model
    own = np.isin(model.compartments, model.species[species])
    sick = own & np.isin(model.compartments, model.infected)
    healthy = [_values(p) for p in points if p.isolated and not _values(p)[~own | sick].any()]
    state = max(healthy, key=np.sum, default=np.zeros(len(own)))
    if not healthy:  # With no level of its own, it is as numerous as it starts.
        state[(own & ~sick).argmax()] = equations.start[own].sum()
    infections = [
        rate if each.to in model.infected and each.source not in model.infected else 0 * rate
        for each, rate in zip(model.transfers, equations.flows(), strict=True)
    ]
    block = np.ix_(sick, sick)
    new_cases = equations.numeric_jacobian(equations.changes(infections))(state[:, None])[..., 0][
        block
    ]
    endings = new_cases - equations.jacobian(state[:, None])[..., 0][block]
    try:
        return round(float(abs(np.linalg.eigvals(new_cases @ np.linalg.inv(endings))).max()), 12)
    except np.linalg.LinAlgError:
        return np.inf
