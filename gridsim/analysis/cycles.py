"""Whether a run cycles, and with what period, lag and means."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from gridsim.analysis.equations import Equations
from gridsim.analysis.equilibria import classify
from gridsim.analysis.roots import refine
from gridsim.display import Display, Displayed
from gridsim.errors import InputError
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.results.variables import total_of
from gridsim.scenario import Setup, resolve
from gridsim.simulate import run_setup

# A swing that changes by less than this share from one cycle to the next is sustained.
STEADY = 1e-3
_NOISE = 1e-5
_RECENT_CYCLES = 3


@dataclass(frozen=True, repr=False)
class Cycles(Displayed):
    """Whether a run cycles, and the measures of its last whole cycle.

    Attributes
    ----------
    kind : str
        "sustained", "growing" or "irregular" for a run that cycles. It is "damped" if the swings
        shrink or die away, and "none" if there are fewer than two peaks.
    period : float or None
        Years between the last two peaks of `leader`. None if the run does not cycle.
    lag : float or None
        Years from a peak of `leader` to the next peak of `follower`, if there is one.
    mean : dict of str to float
        Each compartment's mean number over the last whole cycle. If the run does not cycle, the
        level that it tends to if it `settles`, and otherwise its last state.
    settles : bool
        Whether a run that does not cycle is coming to a steady level.
    leader, follower : str or None
        The first and second species that cycle or, in a model of one species, compartments.
    swing_ratio : float or None
        The last swing, from trough to peak, over the one before.
    """

    kind: str
    period: float | None
    lag: float | None
    mean: dict[str, float]
    settles: bool = False
    leader: str | None = None
    follower: str | None = None
    swing_ratio: float | None = None

    def _display(self) -> Display:
        headline = self.kind
        rows = []
        if self.period is not None:
            headline += f", with a period of {self.period:.4g} years"
            rows.append(["period", f"{self.period:.6g} years"])
        if self.lag is not None:
            rows.append([f"lag of {self.follower} after {self.leader}", f"{self.lag:.6g} years"])
        if self.swing_ratio is not None:
            rows.append(["last swing over the one before", f"{self.swing_ratio:.4g}"])
        if self.period is not None:
            level = "mean"
        elif self.settles:
            headline += ", settling to a steady level"
            level = "steady level"
        else:
            headline += ", still changing at the end"
            level = "last value"
        rows += [[f"{level} of {name}", f"{value:.6g}"] for name, value in self.mean.items()]
        return Display(headline, [], rows)


class _Peaks(NamedTuple):
    times: np.ndarray
    swings: np.ndarray  # each peak's height above the trough that follows the peak before


def cycles(scenario: ScenarioSource, *, set: Settings = None) -> Cycles:
    """Run a scenario, and measure the cycles in its regional totals.

    The run must be deterministic, and long enough to hold two peaks or more.

    Parameters
    ----------
    scenario : str, path, Scenario or xarray.Dataset
        A bundled scenario's name, a scenario file, a Scenario, or a result.
    set : dict, optional
        Keys to change first: a parameter's name, or a dotted key such as ``"run.duration"``.

    Returns
    -------
    Cycles
        The kind of cycle, its period, the lag between two species' peaks, and the mean numbers.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.cycles("predator-prey")
    >>> found
    <Cycles: sustained, with a period of 5.48 years>
    >>> print(f"{found.follower} peaks {found.lag:.1f} years after {found.leader}")
    predator peaks 0.9 years after prey
    """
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
    totals = {n: result[total_of(n)].values for n in (*model.compartments, *model.species)}
    groups = model.species if len(model.species) > 1 else model.compartments
    peaks = {name: _peaks_of(time, totals[name]) for name in groups}
    cycling = [name for name in groups if len(peaks[name].times) >= 2]
    if not cycling:
        return _not_cycling("none", setup, totals, None)
    leader = cycling[0]
    follower = cycling[1] if len(cycling) > 1 else None
    peak_times, swings = peaks[leader]
    ratio = float(swings[-1] / swings[-2])
    kind = _kind_of_cycle(peaks[leader], ratio, end=time[-1])
    if kind == "damped":
        return _not_cycling(kind, setup, totals, ratio)
    cycle_start, cycle_end = peak_times[-2:]
    period = float(cycle_end - cycle_start)
    lag = None
    if follower:
        delays = peaks[follower].times - cycle_start
        nearest_mid_cycle = abs(delays - period / 2).argmin()
        lag = float(delays[nearest_mid_cycle] % period)
    points = np.linspace(cycle_start, cycle_end, 2001)
    means = {
        name: float(simpson(CubicSpline(time, totals[name])(points), x=points)) / period
        for name in model.compartments
    }
    return Cycles(kind, period, lag, means, leader=leader, follower=follower, swing_ratio=ratio)


def _kind_of_cycle(peaks: _Peaks, swing_ratio: float, end: float) -> str:
    periods = np.diff(peaks.times)[-_RECENT_CYCLES:]
    died_away = end - peaks.times[-1] > 2 * periods.max()
    recent = peaks.swings[-(_RECENT_CYCLES + 1) :]
    earlier, later = recent[:-1], recent[1:]
    if died_away or (later < (1 - STEADY) * earlier).all():
        return "damped"
    if (later > (1 + STEADY) * earlier).all():
        return "growing"
    return "sustained" if abs(swing_ratio - 1) <= 20 * STEADY else "irregular"


def _peaks_of(time: np.ndarray, values: np.ndarray) -> _Peaks:
    found, _ = find_peaks(values, prominence=_NOISE * values.max() + 1e-90)
    if len(found) < 2:
        return _Peaks(np.zeros(0), np.zeros(0))
    curve = CubicSpline(time, values)
    turns = curve.derivative().roots(extrapolate=False)
    turns = turns[~np.isnan(turns)]
    peaks = np.array([turns[abs(turns - time[at]).argmin()] for at in found])
    troughs = [
        curve(np.append(turns[(turns > early) & (turns < late)], early)).min()
        for early, late in zip(peaks[:-1], peaks[1:], strict=True)
    ]
    return _Peaks(peaks, curve(peaks) - np.array([troughs[0], *troughs]))


def _not_cycling(
    kind: str, setup: Setup, totals: dict[str, np.ndarray], ratio: float | None
) -> Cycles:
    names = setup.model.compartments
    level = np.array([totals[name][-1] for name in names])
    recent = np.array([totals[name][-len(totals[name]) // 20 :] for name in names])
    settles = bool(np.ptp(recent, axis=1).max() <= 1e-4 * level.sum())
    is_timed = setup.changed_values or setup.model.depends_on_time or setup.model.yearly
    autonomous = not (is_timed or setup.movement)
    if autonomous and setup.grid.shape == (1, 1):
        equations = Equations(setup)
        for root in refine(equations, level[:, None]).T:
            approaching = abs(level - root).max() <= abs(recent.T - root).max()
            if approaching and classify(equations, root).kind == "sink":
                level, settles = root, True
    mean = dict(zip(names, level.tolist(), strict=True))
    return Cycles(kind, None, None, mean, settles, swing_ratio=ratio)
