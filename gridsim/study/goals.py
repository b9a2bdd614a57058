"""What a planner wants of a measure, and in how many of the runs."""

from dataclasses import dataclass

import numpy as np

from gridsim.analysis.wording import number, percent
from gridsim.errors import InputError, option, warn
from gridsim.files.arguments import require_number
from gridsim.model.naming import as_subject
from gridsim.results.measures import Measure

_FEWEST_MISSES = 2  # that a share of the runs must allow, to be told from all of them


@dataclass(frozen=True)
class Goal:
    """With no limits, it is that the measure's event never comes."""

    measure: Measure
    at_least: float | None
    at_most: float | None
    chance: float | None
    replicates: int | None

    def __post_init__(self) -> None:
        for name in ("at_least", "at_most", "chance"):
            if (value := getattr(self, name)) is not None:
                require_number(name, value)
                if not np.isfinite(value):
                    raise InputError(f"{option(name)}: give a finite number.")
        if self.at_least is not None and self.at_most is not None:
            raise InputError(f"Give {option('at_least')} or {option('at_most')}, and not both.")
        if self._limit is None and self.measure.variable.units != "year":
            raise InputError(
                f"Say what {self.measure.words} must be, with {option('at_least')} or "
                f"{option('at_most')}."
            )
        if self.measure.form == "chance":
            self._check_probability()
        if self.chance is not None:
            self._check_chance(self.chance)

    def _check_probability(self) -> None:
        if self.replicates is None:
            raise InputError(f"A probability needs an ensemble. Give {option('replicates', 100)}.")
        if self._limit is not None and (self.chance is not None or not 0 <= self._limit <= 1):
            raise InputError(
                f"A probability's limit is from 0 to 1, and takes the place of {option('chance')}."
            )

    def _check_chance(self, chance: float) -> None:
        if not 0 < chance <= 1:
            raise InputError(f"{option('chance')}: give a share of the runs, such as 0.9.")
        if self.replicates is None:
            raise InputError(f"{option('chance')} is a share of runs. Give {option('replicates')}.")
        rarer = min(chance, 1 - chance)
        if 0 < rarer * self.replicates < _FEWEST_MISSES - 1e-9:
            warn(
                f"{self.replicates} runs are too few to tell a chance of {percent(chance)}. Give "
                f"{option('replicates', round(10 / rarer))} or more."
            )

    @property
    def _limit(self) -> float | None:
        return self.at_most if self.at_least is None else self.at_least

    def is_met(self, values: np.ndarray) -> bool:
        """By the runs of one case."""
        if self._limit is None:
            met = values == (0 if self.measure.form == "chance" else np.inf)
        else:
            values = values.mean(keepdims=True) if self.measure.form == "chance" else values
            met = values >= self._limit if self.at_most is None else values <= self._limit
        return bool(met.mean() > 0.5 if self.chance is None else met.mean() >= self.chance - 1e-9)

    @property
    def words(self) -> str:
        measure = self.measure
        if self._limit is not None:
            side = "least" if self.at_most is None else "most"
            text = f"{measure.words} is at {side} {number(self._limit, 6)}"
        elif measure.is_arrival:
            text = f"{as_subject(measure.subject)} stays out of {measure.zone}"
        else:
            place = "" if measure.zone is None else f" in {measure.zone}"
            text = f"{as_subject(measure.subject)} survives the run{place}"
        if self.replicates is None or (measure.form == "chance" and self._limit is not None):
            return text
        return f"{text} in {'most' if self.chance is None else f'{100 * self.chance:g}% of'} runs"
