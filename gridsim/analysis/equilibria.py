"""A tile's equilibria and their stability."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np

from gridsim.analysis.equations import Equations, scope_of
from gridsim.analysis.growth import growth_when_rare
from gridsim.analysis.reproduction import Reproduction
from gridsim.analysis.roots import find_roots, is_root
from gridsim.analysis.square import single_square
from gridsim.display import Display, Displayed
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.scenario import resolve
from gridsim.scenario.advice.requirements import require_sense
from gridsim.scenario.conditions import Starting

MOST_LISTED = 100
_ZERO = 1e-9  # of the largest eigenvalue
_ROOT_ERROR = 2e-7  # a double root is known only to about the square root of the rounding error


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Displayed):
    """A state at which nothing changes, and how the population behaves near it.

    Attributes
    ----------
    state : dict of str to float
        The number of animals in each compartment.
    jacobian : numpy.ndarray
        The Jacobian (community matrix) there, per year. Row i, column j is the effect of
        compartment j on the rate of change of compartment i, in the order of `state`.
    eigenvalues : numpy.ndarray
        The Jacobian's eigenvalues, per year, as complex numbers in order of their real parts.
    kind : str
        "sink" (stable: every real part is negative), "source" (every one is positive), "saddle"
        (some of each), "centre" (a purely imaginary pair) or "degenerate" (one eigenvalue is 0,
        or the rates have no finite derivative there).
    oscillates : bool
        Whether any eigenvalue has an imaginary part, so that numbers swing about this state.
    isolated : bool
        False if it stands for a whole line or surface of equilibria.
    """

    state: dict[str, float]
    jacobian: np.ndarray
    eigenvalues: np.ndarray
    kind: str
    oscillates: bool
    isolated: bool

    def _display(self) -> Display:
        rows = [[name, f"{value:.6g}"] for name, value in self.state.items()]
        rows.append(["kind", _kind_in_full(self)])
        rows.append(["eigenvalues", eigenvalues_as_text(self)])
        state = ", ".join(f"{name} = {value:.6g}" for name, value in self.state.items())
        return Display(f"{self.kind} at {state}", [], rows)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Displayed, Sequence[Equilibrium]):
    """A list of equilibria, with what else follows from them. Index it, or loop over it.

    Attributes
    ----------
    points : list of Equilibrium
        The equilibria, starting with those that have the fewest compartments present.
    complete : bool
        False if the search may have missed some.
    outcome : str or None
        For two competing species, the outcome in words, such as "they coexist".
    r0 : dict of str to float
        The basic reproduction number in each species that can catch the infection, when that
        species is alone and uninfected. It includes routes through carcasses and the like.
    scope : str
        What was analysed, in words.
    r0_together : float or None
        The basic reproduction number where several species live together uninfected, as a host
        and its vector do. None if they do not, and NaN if their numbers do not settle.
    growth_rate : dict of str to float
        For a model with yearly steps, which has no `points`: the factor by which each species grows
        in a year while it is rare, alone and uninfected. For a stage matrix this is its lambda.
    stable_stages : dict of str to dict
        The share of each such species in each of its compartments, once those have settled. They
        are counted at the part of the year in which the run starts, after any steps then.
    """

    points: list[Equilibrium]
    complete: bool
    outcome: str | None
    r0: dict[str, float]
    scope: str
    r0_together: float | None = None
    growth_rate: dict[str, float] = field(default_factory=dict)
    stable_stages: dict[str, dict[str, float]] = field(default_factory=dict)

    @overload
    def __getitem__(self, index: int) -> Equilibrium: ...

    @overload
    def __getitem__(self, index: slice) -> list[Equilibrium]: ...

    def __getitem__(self, index: int | slice) -> Equilibrium | list[Equilibrium]:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    def _display(self) -> Display:
        if self.growth_rate:
            stages = [
                [n, f"{v:.6g}"] for own in self.stable_stages.values() for n, v in own.items()
            ]
            rates = [f"{name} has a growth rate of {v:.6g}" for name, v in self.growth_rate.items()]
            return Display("; ".join(rates), ["compartment", "stable share"], stages)
        stable = sum(point.kind == "sink" for point in self.points)
        facts = [f"{len(self)} found, {stable} stable"]
        if not self.complete:
            facts.append("some may have been missed")
        if self.outcome:
            facts.append(self.outcome)
        facts += r0_in_words(self)
        header = [*self.points[0].state, "kind", "eigenvalues"] if self.points else []
        rows = []
        for point in self.points:
            numbers = [f"{value:.6g}" for value in point.state.values()]
            rows.append([*numbers, _kind_in_full(point), eigenvalues_as_text(point)])
        return Display("; ".join(facts), header, rows)


def r0_in_words(found: Equilibria) -> list[str]:
    lines = [f"R0 in {species} alone: {r0:.2f}" for species, r0 in found.r0.items()]
    if found.r0_together is None:
        return lines
    if np.isnan(found.r0_together):
        return [*lines, "R0 with the species together is not known, as their numbers do not settle"]
    return [*lines, f"R0 with the species together: {found.r0_together:.2f}"]


def eigenvalues_as_text(point: Equilibrium) -> str:
    return ", ".join(
        f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"
        for value in point.eigenvalues
    )


def _kind_in_full(point: Equilibrium) -> str:
    words = [point.kind]
    if point.oscillates:
        words.append("oscillates")
    if not point.isolated:
        words.append("one of a whole line or surface")
    return ", ".join(words)


def equilibria(scenario: ScenarioSource, *, set: Settings = None) -> Equilibria:
    """The non-negative equilibria of a scenario's tile, and their stability.

    For a grid, they are those of its single square: one reference area, with cover and habitat 1
    and the mean of each parameter map. ``[[change]]`` entries are ignored, and rates that depend
    on ``t`` are refused. A model with yearly steps has none, and gets its growth rate and stable
    stages instead.

    Parameters
    ----------
    scenario : str, path, Scenario or xarray.Dataset
        A bundled scenario's name, a scenario file, a Scenario, or a result.
    set : dict, optional
        Keys to change first: a parameter's name, or a dotted key such as ``"run.duration"``.

    Returns
    -------
    Equilibria
        A sequence of Equilibrium, with the outcome of competition and R0 where they apply.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.equilibria("uk-competition", set={"harvest_G": 0.2})
    >>> [each.kind for each in found]
    ['source', 'saddle', 'saddle', 'sink']
    >>> {name: round(animals) for name, animals in found[-1].state.items()}
    {'R': 738541, 'G': 2201824}
    >>> found.outcome
    'they coexist'
    """
    setup = resolve(load_scenario(scenario, set))
    # Equilibria are of every species, whichever the run has, and come before any change.
    everyone: dict[str, Starting] = dict.fromkeys(setup.model.compartments, 1.0)
    require_sense(replace(setup, initial=everyone, actions={**setup.actions, "change": []}))
    if not setup.model.yearly:
        return equilibria_of(Equations(setup))
    found = growth_when_rare(setup if setup.grid.shape == (1, 1) else resolve(single_square(setup)))
    rates = {name: rate for name, (rate, _) in found.items()}
    stages = {name: shares for name, (_, shares) in found.items()}
    return Equilibria([], True, None, {}, scope_of(setup), None, rates, stages)


def equilibria_of(equations: Equations) -> Equilibria:
    roots, complete = find_roots(equations)
    points: list[Equilibrium] = []
    while roots.size and len(points) < MOST_LISTED:
        state, point = roots[:, :1], classify(equations, roots[:, 0])
        tolerance = 1e-6 * (state + 1e-3 * equations.typical[:, None])
        same = (abs(roots - state) <= tolerance).all(axis=0)
        if point.kind == "degenerate":
            family = ~same & _on_a_line_with(equations, state, roots)
            point = replace(point, isolated=not family.any())
            same |= family
        points.append(point)
        roots = roots[:, ~same]
    points.sort(key=lambda each: (np.count_nonzero(_values(each)), *_values(each)[::-1]))
    r0 = Reproduction(equations, [_values(point) for point in points if point.isolated])
    complete, outcome = complete and not roots.size, _outcome(equations, points)
    return Equilibria(points, complete, outcome, r0.alone(), equations.scope, r0.together())


def classify(equations: Equations, state: np.ndarray) -> Equilibrium:
    jacobian = equations.jacobian(state[:, None])[..., 0]
    jacobian[abs(jacobian) < 1e-100] = 0
    # A derivative that depends on how near to zero it is taken is really infinite.
    nearby = equations.jacobian(np.maximum(state, 1e-60)[:, None])[..., 0]
    smooth = np.isfinite(jacobian).all() and np.allclose(jacobian, nearby)
    eigenvalues = np.sort_complex(np.linalg.eigvals(jacobian) if smooth else state * np.nan)
    perturbed = equations.jacobian(state[:, None] * (1 + _ROOT_ERROR))[..., 0]
    zero = max(_ZERO * abs(eigenvalues).max(), abs(perturbed - jacobian).diagonal().max())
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
    # Not the midpoint, where a third isolated root may well lie.
    joined = is_root(equations, 0.382 * state + 0.618 * roots)
    alike = np.flatnonzero(((roots > 0) == (state > 0)).all(axis=0) & ~joined)
    joined[alike] = [classify(equations, roots[:, at]).kind == "degenerate" for at in alike]
    return joined


def _outcome(equations: Equations, points: list[Equilibrium]) -> str | None:
    model = equations.model
    if len(model.compartments) != 2 or not all(map(model.capacities, model.species)):
        return None
    effects = equations.jacobian(equations.typical[:, None] / 4)[..., 0]
    second_on_first, first_on_second = effects[0, 1], effects[1, 0]
    if len(model.species) != 2 or second_on_first > 0 or first_on_second > 0:
        return None
    sinks = [_values(point) > 0 for point in points if point.kind == "sink"]
    if not sinks:
        return "on the border between outcomes"
    if len(sinks) > 1:
        return "the start decides"
    survivors = [name for name, present in zip(model.species, sinks[0], strict=True) if present]
    if len(survivors) == 2:
        return "they coexist"
    if survivors:
        return f"{survivors[0]} always wins"
    return "both die out"
