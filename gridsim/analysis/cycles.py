"""Whether a run cycles, and with what period, lag and means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from gridsim.analysis.equations import Equations
from gridsim.analysis.equilibria import classify
from gridsim.analysis.roots import refine
from gridsim.errors import InputError
from gridsim.scenario import Setup, resolve
from gridsim.simulate import ScenarioSource, load_scenario, run_setup

# A swing that changes by less than this share from one cycle to the next is sustained.
STEADY = 1e-3
_NOISE = 1e-5


@dataclass(frozen=True)
class Cycles:
    """`kind` is sustained, growing, irregular, damped or none.

    Period, lag and mean are those of the last whole cycle. A damped or non-cycling run has no
    period or lag; its `mean` is the level that it tends to if `settles`, and else its last state.
    """

    kind: str
    period: float | None
    lag: float | None  # from a peak of `leader` to the next peak of `follower`
    mean: dict[str, float]
    settles: bool = False
    leader: str | None = None
    follower: str | None = None
    swing_ratio: float | None = None  # the last swing over the one before


def cycles(scenario: ScenarioSource, *, set: Mapping[str, Any] | None = None) -> Cycles:
    """Run a scenario, and measure the cycles in its regional totals."""
    scenario = load_scenario(scenario, set)
    run = scenario.run
    if run.stochastic:
        raise InputError("Cycles are measured on the equations. Set run.stochastic = false.")
    setup = resolve(scenario)
    if setup.open_tiles < 1000:
        spacing = min(run.save_every, run.duration / 2000, max(0.05, run.duration / 50_000))
        setup = setup.saved_at(np.linspace(0, run.duration, round(run.duration / spacing) + 1))
    result, model = run_setup(setup, maps=False), setup.model
    time = result["time"].values
    totals = {n: result[f"{n}_total"].values for n in (*model.compartments, *model.species)}
    groups = model.species if len(model.species) > 1 else model.compartments
    swings = {name: _peaks_and_swings(time, totals[name]) for name in groups}
    cycling = [name for name, (peaks, _) in swings.items() if len(peaks) >= 2]
    if not cycling:
        return _not_cycling("none", setup, totals, None)
    leader, follower = cycling[0], cycling[1] if cycling[1:] else None
    peaks, sizes = swings[leader]
    ratio, periods = float(sizes[-1] / sizes[-2]), np.diff(peaks)[-3:]
    died_away = time[-1] - peaks[-1] > 2 * periods.max()
    if died_away or (sizes[-4:][1:] < (1 - STEADY) * sizes[-4:][:-1]).all():
        return _not_cycling("damped", setup, totals, ratio)
    if (sizes[-4:][1:] > (1 + STEADY) * sizes[-4:][:-1]).all():
        kind = "growing"
    else:
        kind = "sustained" if abs(ratio - 1) <= 20 * STEADY else "irregular"
    period, lag = float(periods[-1]), None
    if follower:
        gaps = swings[follower][0] - peaks[-2]
        lag = float(gaps[abs(gaps - period / 2).argmin()] % period)
    points = np.linspace(peaks[-2], peaks[-1], 2001)
    means = {
        name: float(simpson(CubicSpline(time, totals[name])(points), x=points)) / period
        for name in model.compartments
    }
    return Cycles(kind, period, lag, means, False, leader, follower, ratio)


def _peaks_and_swings(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each peak's time, and its height above the trough that follows the peak before."""
    found, _ = find_peaks(values, prominence=_NOISE * values.max() + 1e-90)
    if len(found) < 2:
        return np.zeros(0), np.zeros(0)
    curve = CubicSpline(time, values)
    turns = curve.derivative().roots(extrapolate=False)
    turns = turns[~np.isnan(turns)]
    peaks = np.array([turns[abs(turns - time[at]).argmin()] for at in found])
    troughs = [
        curve(np.append(turns[(turns > early) & (turns < late)], early)).min()
        for early, late in zip(peaks[:-1], peaks[1:], strict=True)
    ]
    return peaks, curve(peaks) - np.array([troughs[0], *troughs])


def _not_cycling(
    kind: str, setup: Setup, totals: dict[str, np.ndarray], ratio: float | None
) -> Cycles:
    names = setup.model.compartments
    level = np.array([totals[name][-1] for name in names])
    recent = np.array([totals[name][-len(totals[name]) // 20 :] for name in names])
    settles = bool(np.ptp(recent, axis=1).max() <= 1e-4 * level.sum())
    plain = not (setup.changes or setup.movement or setup.model.depends_on_time)
    if plain and setup.grid.shape == (1, 1):
        equations = Equations(setup)
        for root in refine(equations, level[:, None]).T:
            approaching = abs(level - root).max() <= abs(recent.T - root).max()
            if approaching and classify(equations, root).kind == "sink":
                level, settles = root, True
    mean = dict(zip(names, level.tolist(), strict=True))
    return Cycles(kind, None, None, mean, settles, swing_ratio=ratio)
