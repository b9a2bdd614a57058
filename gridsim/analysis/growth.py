"""The growth rate and the stable stages of a model with yearly steps."""

import numpy as np
from scipy.integrate import solve_ivp

from gridsim.errors import InputError
from gridsim.model import Model
from gridsim.model.evaluation import evaluator, rates_of_change
from gridsim.scenario.conditions import typical_parameters
from gridsim.scenario.setup import Setup

_RARE, _RARER = 1e-20, 1e-30  # animals. Crowding is then nothing, and rates are still exact.
_NUDGE, _AGREEMENT, _ROUNDS = 1e-4, 1e-7, 30


def growth_when_rare(setup: Setup) -> dict[str, tuple[float, dict[str, float]]]:
    """For each species, alone and uninfected: its yearly factor, and its compartments' shares.

    Where a formula such as min(female, male) is not linear, the year's matrix depends on those
    shares. So it is worked out again at its own leading eigenvector, until that stands still.
    """
    model, found = setup.model, {}
    values = typical_parameters(setup.base)
    for species, names in model.species.items():
        own = [name for name in names if name not in model.infected]
        if not own:
            continue
        rows = [model.compartments.index(name) for name in own]

        def a_year_on(states: np.ndarray, scale: float = _RARE, rows: list = rows) -> np.ndarray:
            whole = np.zeros((len(model.compartments), states.shape[1]))
            whole[rows] = states
            return _a_year_on(model, values, setup.run.start, whole, scale)[rows]

        shares = np.full((len(own), 1), 1 / len(own))
        if not np.allclose(a_year_on(shares), a_year_on(shares, _RARER), 1e-6, 1e-9):
            raise _cannot(model, f"{species} does not grow in proportion to its numbers when rare")
        for _ in range(_ROUNDS):
            ends = a_year_on(shares + _NUDGE * np.eye(len(own), len(own) + 1))
            factors, vectors = np.linalg.eig((ends[:, :-1] - ends[:, -1:]) / _NUDGE)
            leading = abs(vectors[:, [factors.real.argmax()]])
            shares = leading / leading.sum()
            factor = float((after := a_year_on(shares)).sum())
            if abs(after - factor * shares).max() <= _AGREEMENT * max(factor, 1):
                break
        else:
            raise _cannot(model, f"the shares of the stages of {species} do not settle")
        found[species] = factor, dict(zip(own, shares[:, 0].round(12).tolist(), strict=True))
    if not found:
        raise _cannot(model, "all its compartments are infected")
    return found


def _a_year_on(
    model: Model, values: dict[str, float], start: float, states: np.ndarray, scale: float
) -> np.ndarray:
    """`states` are in units of `scale` animals, with a row for each compartment."""
    rows = {name: at for at, name in enumerate(model.compartments)}

    def known(time: float, states: np.ndarray) -> dict[str, float | np.ndarray]:
        return {**values, **dict(zip(rows, states * scale, strict=True)), "t": time}

    def slopes(time: float, flat: np.ndarray) -> np.ndarray:
        return rates_of_change(model, known(time, flat.reshape(shape))).ravel() / scale

    shape, time = states.shape, start
    steps = {start + (round(at - start, 9) % 1 or 1): own for at, own in model.steps.items()}
    for until in sorted({*steps, start + 1}):
        if model.flows:
            longest = min(1 / 52, until - time) if model.depends_on_time else np.inf
            options = {"rtol": 1e-11, "atol": 1e-14, "max_step": longest}
            states = solve_ivp(slopes, (time, until), states.ravel(), "DOP853", **options).y[:, -1]
        states, time = states.reshape(shape), until
        evaluate, after = evaluator(model, known(time, states)), states.copy()
        for each in steps.get(until, ()):
            moved = evaluate(each.rate) * (states[rows[each.source]] if each.source else 1 / scale)
            for name, sign in ((each.source, -1), (each.to, 1)):
                if name is not None:
                    after[rows[name]] += sign * moved
        states = after
    if not np.isfinite(states).all():
        raise _cannot(model, "a rate is not a finite number when animals are rare")
    return states


def _cannot(model: Model, why: str) -> InputError:
    return InputError(
        f"{model.name} has yearly steps, so it has no fixed equilibria. Nor can its growth rate be "
        f"given, as {why}. Run it to see where it settles."
    )
