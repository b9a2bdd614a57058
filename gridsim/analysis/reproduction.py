"""The basic reproduction number, R0, by the next-generation matrix."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.integrate import LSODA

from gridsim.analysis.equations import Equations
from gridsim.model import Model

_YEARS_TO_SETTLE, _MOST_STEPS = 1e5, 20_000
_SETTLED, _PRESENT = 1e-6, 1e-6  # of a typical number: its change in a year, and what is left


class Reproduction:
    """`equilibria` are the isolated ones.

    A reservoir, such as carcasses or virus in the soil, has infected compartments but catches
    nothing. It is part of each host's route of infection, and has no R0 of its own.
    """

    def __init__(self, equations: Equations, equilibria: Sequence[np.ndarray]) -> None:
        self._equations, self._equilibria, model = equations, equilibria, equations.model
        self._infected = np.isin(model.compartments, model.infected)
        carriers = [name for name in model.species if (self._of([name]) & self._infected).any()]
        self._hosts = [name for name in carriers if _catches_it(model, name)] or carriers
        self._reservoirs = [name for name in carriers if name not in self._hosts]

    def alone(self) -> dict[str, float]:
        return {name: self._r0(self._level_of(name), [name]) for name in self._hosts}

    def together(self) -> float | None:
        """Where the uninfected species settle. None if just one is left; NaN if they do not."""
        equations, model = self._equations, self._equations.model
        living = [
            name
            for name in model.species
            if name in self._hosts
            or (name not in self._reservoirs and equations.start[self._of([name])].any())
        ]
        if len(living) < 2 or not self._hosts:
            return None
        state = np.zeros(len(self._infected))
        for name in living:
            own, level = self._of([name]) & ~self._infected, self._level_of(name)
            state += level
            if not level[own].any():  # It may live off the others.
                state[own.argmax()] = equations.typical[own.argmax()]
        state = self._settled(state)
        if np.isnan(state).any():
            return np.nan
        is_present = state > _PRESENT * equations.typical
        left = [name for name in living if is_present[self._of([name])].any()]
        hosts = [name for name in left if name in self._hosts]
        return self._r0(state * is_present, hosts) if hosts and len(left) > 1 else None

    def _of(self, species: Collection[str]) -> np.ndarray:
        return np.isin(list(self._equations.model.species_of.values()), list(species))

    def _level_of(self, species: str) -> np.ndarray:
        """Alone and uninfected. With no level of its own, it is as numerous as it starts."""
        own = self._of([species])
        allowed = self._of([species, *self._reservoirs]) & ~self._infected
        if found := [state for state in self._equilibria if not state[~allowed].any()]:
            return max(found, key=np.sum)
        state = np.zeros(len(own))
        state[(own & ~self._infected).argmax()] = self._equations.start[own].sum()
        return state

    def _settled(self, state: np.ndarray) -> np.ndarray:
        equations = self._equations

        def change(_: float, state: np.ndarray) -> np.ndarray:
            return np.where(self._infected, 0, equations.derivatives(state[:, None])[:, 0])

        solver = LSODA(
            change, 0, state, _YEARS_TO_SETTLE, rtol=1e-8, atol=1e-12 * equations.typical
        )
        for _ in range(_MOST_STEPS):
            if solver.status == "running" and np.isfinite(solver.y).all():
                solver.step()
        is_still = (abs(change(0, solver.y)) <= _SETTLED * equations.typical).all()
        return solver.y if solver.status == "finished" and is_still else state * np.nan

    def _r0(self, state: np.ndarray, hosts: list[str]) -> float:
        equations, model = self._equations, self._equations.model
        infections = [
            rate if each.to in model.infected and each.source not in model.infected else 0 * rate
            for each, rate in zip(model.transfers, equations.flows(), strict=True)
        ]
        new_cases = equations.numeric_jacobian(equations.net_rates(infections))
        jacobian = equations.jacobian(state[:, None])[..., 0]
        route = self._of(hosts) & self._infected
        for _ in model.compartments:  # A reservoir counts only if infection comes back from it.
            feeds_it = (abs(jacobian[route]) > 1e-100).any(axis=0)
            route |= feeds_it & self._of(self._reservoirs) & self._infected
        block = np.ix_(route, route)
        transmission = new_cases(state[:, None])[..., 0][block]
        try:
            next_generation = transmission @ np.linalg.inv(transmission - jacobian[block])
            return round(float(abs(np.linalg.eigvals(next_generation)).max()), 12)
        except np.linalg.LinAlgError:
            return np.inf


def _catches_it(model: Model, species: str) -> bool:
    uninfected = set(model.species[species]) - set(model.infected)
    return any(each.source in uninfected and each.to in model.infected for each in model.transfers)
