"""What happened to one species, or to the infection, in one place in one run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridsim.analysis.wording import count, percent, year
from gridsim.files.schema import Keys
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.results import variables
from gridsim.results.outcomes import Fate

_STEADY = 0.02  # a change of less than this share is none
_SWING = 1.25  # a peak or a trough is told if it is this far beyond both ends


@dataclass(frozen=True)
class History:
    times: np.ndarray
    totals: np.ndarray
    threshold: float
    fate: Fate
    arrival: float  # NaN if it was there before the start, or never came
    extinction: float

    @property
    def ends_present(self) -> bool:
        return bool(self.totals[-1] >= self.threshold * (1 - 1e-9))

    def in_words(self, name: str) -> str:
        if self.fate == Fate.NEVER_REACHED_THRESHOLD:
            if self.totals.max() < 0.005 * self.threshold:
                return "never arrived"
            return f"never reached the threshold of {self.threshold:g}; {self._at_the_end()}"
        if name == INFECTED:
            return self._of_infection()
        return self._of_resident() if np.isnan(self.arrival) else self._of_newcomer()

    def _of_resident(self) -> str:
        first, last = self.totals[0], self.totals[-1]
        if not self.ends_present and self.fate != Fate.SURVIVED:
            return f"{self._extinct()}, from {count(first)} at the start{self._halved()}"
        ends = f"from {count(first)} at the start to {count(last)} at the end"
        if abs(last - first) <= _STEADY * first:
            text = f"held its numbers, with {count(last)} at the end"
        elif last < first:
            text = f"fell by {percent(1 - last / first)}, {ends}"
            recent = self.totals[-1 - len(self.totals) // 10]
            text += ", and was still falling" if last < (1 - _STEADY) * recent else ""
        else:
            text = f"rose {ends}"
        if self.fate == Fate.EXTINCT_THEN_RETURNED:
            fell = f"it fell below {self.threshold:g} at year {self.extinction:.3f}"
            return f"{text}; {fell}, but came back"
        lowest = int(self.totals.argmin())
        if _SWING * self.totals[lowest] < min(first, last):
            return f"{text}, after a low of {self._reading(lowest)}"
        return text + self._peak()

    def _of_newcomer(self) -> str:
        arrived = f"arrived in year {year(self.arrival)}"
        if self.ends_present:
            return f"{arrived}, and numbered {self._at_the_end()}{self._peak()}"
        return f"{arrived}, but was {self._extinct()}{self._peak()}"

    def _of_infection(self) -> str:
        text = "present from the start"
        if not np.isnan(self.arrival):
            text = f"arrived in year {year(self.arrival)}"
        if self.ends_present:
            left = count(self.totals[-1])
            return f"{text}, and was still in {left} animals at the end{self._peak()}"
        faded = f"{text}, and faded out in year {year(self.extinction)}"
        if self.fate == Fate.EXTINCT_THEN_RETURNED:
            faded += "; it broke out again, but was gone at the end"
        return faded if self.fate != Fate.SURVIVED else f"{text}, and was gone at the end"

    def _extinct(self) -> str:
        text = f"extinct (below {self.threshold:g}) at year {self.extinction:.3f}"
        came_back = self.fate == Fate.EXTINCT_THEN_RETURNED
        return f"{text} (though it came back for a time)" if came_back else text

    def _halved(self) -> str:
        when = self.times[np.argmax(self.totals <= self.totals[0] / 2)]
        is_news = self.times[0] < when < self.extinction
        return f"; half were gone by year {year(when)}" if is_news else ""

    def _peak(self) -> str:
        highest = int(self.totals.argmax())
        if self.totals[highest] <= _SWING * max(self.totals[0], self.totals[-1], self.threshold):
            return ""
        return f", after a high of {self._reading(highest)}"

    def _reading(self, at: int) -> str:
        return f"{count(self.totals[at])} in year {year(self.times[at])}"

    def _at_the_end(self) -> str:
        return f"{count(self.totals[-1])} at the end"


def history_of(
    result: xr.Dataset, model: Model, keys: Keys, name: str, zone: int | None = None
) -> History:
    """`model` and `keys` are the result's own, and `zone` a position among its zones."""
    wanted = variables.TOTAL, variables.FATE, variables.EXTINCTION_TIME
    if zone is not None:
        wanted = variables.ZONE_TOTAL, variables.ZONE_FATE, variables.ZONE_EXTINCTION_TIME

    def read(variable: variables.Variable) -> np.ndarray:
        values = result[variable.of(name)].variable
        return (values.isel(zone=zone) if "zone" in values.dims else values).values

    totals, fate, extinction = map(read, wanted)
    times, threshold = result["time"].values, keys["extinction"]["threshold"]
    arrival, start = _first_held(times, totals, threshold), keys["run"]["start"]
    is_new = was_absent(model, name, keys)
    if zone is not None and variables.ZONE_ARRIVAL_TIME.of(name) in result:
        arrival = float(read(variables.ZONE_ARRIVAL_TIME))
    elif zone is None and "tile_threshold" not in keys["extinction"]:
        arrival = np.fmin(arrival, np.fmin.reduce(read(variables.ARRIVAL_TIME), axis=None))
    if totals[0] >= threshold and (not is_new or times[0] > start):
        arrival = np.nan
    # The result may have been cut short since.
    if extinction > times[-1] + 1e-9:
        fate, extinction = np.array(Fate.SURVIVED), np.array(np.nan)
    if arrival > times[-1] + 1e-9:
        fate = np.array(Fate.NEVER_REACHED_THRESHOLD)
    return History(times, totals, threshold, Fate(int(fate)), float(arrival), float(extinction))


def was_absent(model: Model, name: str, keys: Keys) -> bool:
    """Whether it has no starting numbers, so that any there at the start were released."""
    return all(keys["initial"].get(each, 0) == 0 for each in model.members(name))


def _first_held(times: np.ndarray, totals: np.ndarray, threshold: float) -> float:
    held = times[totals >= threshold]
    return float(held[0]) if len(held) else np.nan
