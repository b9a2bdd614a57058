"""The growth rate and the stable stages of a model with yearly steps."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from gridsim.errors import InputError
from gridsim.model import Model
from gridsim.model.evaluation import evaluator, rates_of_change
from gridsim.scenario.conditions import typical_parameters
from gridsim.scenario.setup import Setup

_SCALES = 10.0 ** -np.arange(3, 16)  # animals, any of which might be rare enough
_ROUGHEST, _FINEST, _MOST_YEARS = 1e-5, 1e-10, 2000

YearOn = Callable[..., np.ndarray]


def growth_when_rare(setup: Setup) -> dict[str, tuple[float, dict[str, float]]]:
    """For each species, alone and uninfected: its yearly factor, and its compartments' shares."""
    model, values, found = setup.model, typical_parameters(setup.base), {}
    for species, names in model.species.items():
        own = [name for name in names if name not in model.infected]
        if not own:
            continue
        rows = [model.compartments.index(name) for name in own]

        def a_year_on(states: np.ndarray, scale: float, rows: list[int] = rows) -> np.ndarray:
            whole = np.zeros((len(model.compartments), states.shape[1]))
            whole[rows] = states
            return _a_year_on(model, values, setup.run.start, whole, scale)[rows]

        uneven = np.sqrt(np.arange(2.0, len(own) + 2))[:, None]
        scale, error = _rare_enough(a_year_on, uneven)
        if error > _ROUGHEST:
            raise _cannot(model, f"{species} does not grow in proportion to its numbers when rare")
        shares = _stable_shares(partial(a_year_on, scale=scale), uneven, max(10 * error, _FINEST))
        if shares is None:
            raise _cannot(model, f"the shares of the stages of {species} do not settle")
        factor = float(a_year_on(shares, scale).sum())
        found[species] = factor, dict(zip(own, shares[:, 0].round(9).tolist(), strict=True))
    if not found:
        raise _cannot(model, "all its compartments are infected")
    return found


def _rare_enough(a_year_on: YearOn, state: np.ndarray) -> tuple[float, float]:
    """A number of animals, and the error at it. Crowding spoils more, and rounding fewer."""
    best, last = (float(_SCALES[0]), np.inf), a_year_on(state, _SCALES[0])
    for scale in _SCALES[1:].tolist():
        found = a_year_on(state, scale)
        error = float(abs(found - last).sum() / (abs(last).sum() or 1))
        if error >= best[1]:
            break
        best, last = (scale, error), found
    return best


def _stable_shares(a_year_on: YearOn, state: np.ndarray, tolerance: float) -> np.ndarray | None:
    """The leading eigenvector or, if the year is no matrix, as with mates, where years lead."""
    matrix, after = a_year_on(np.eye(len(state))), a_year_on(state)
    if abs(matrix @ state - after).sum() <= tolerance * after.sum():
        factors, vectors = np.linalg.eig(matrix)
        leading = abs(vectors[:, [factors.real.argmax()]])
        return leading / leading.sum()
    shares = state / state.sum()
    for _ in range(_MOST_YEARS):
        after = a_year_on(shares)
        if abs(after - after.sum() * shares).sum() <= tolerance * after.sum():
            return shares
        shares = (shares + after / after.sum()) / 2  # Half a step damps any cycle of ages.
    return None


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
