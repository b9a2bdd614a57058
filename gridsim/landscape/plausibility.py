"""Habitat values that are valid, but probably percentages or land-cover codes."""

from dataclasses import dataclass

import numpy as np

MAX_LIKELY_HABITAT = 10


@dataclass
class HabitatRange:
    could_be_codes: bool = True  # until a value is seen that is not whole
    name: str = ""  # of the map, if it is one
    lowest: float = np.inf  # above 0
    highest: float = 0.0

    def note(self, values: np.ndarray) -> np.ndarray:
        self.highest = float(np.fmax.reduce(values, axis=None, initial=self.highest))
        if self.could_be_codes:
            self.lowest = float(values.min(initial=self.lowest, where=values > 0))
            self.could_be_codes = not (values % 1 > 0).any()
        return values

    def warning(self) -> str | None:
        is_high = self.highest > MAX_LIKELY_HABITAT
        if not self.name:
            remedy = "If it is a percentage, divide it by 100."
        else:
            remedy = "For percentages, write { file = ..., weight = 0.01 }."
        if self.name and self.could_be_codes and (is_high or self.lowest < self.highest):
            classes = "For land-cover codes, set classes = { 23 = 1.0, 24 = 0.4 }."
            remedy = f"{classes} {remedy}" if is_high else f"Its values are all whole. {classes}"
        elif not is_high:
            return None
        return (
            f"{self.name}{': ' * bool(self.name)}it reaches {self.highest:g}, but habitat "
            f"multiplies capacity and is usually near 1. {remedy}"
        )
