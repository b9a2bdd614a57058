"""The records' trend through time, beside the model's at the very same visits.

A model can rank places well while its whole population goes the wrong way, which no AUC shows.
"""

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from gridsim.study.scoring import bootstrap
from gridsim.study.scoring.recording import Sample
from gridsim.wording import number, percent, year

MEASURES = {
    "presences": "share of the records",
    "surveys": "share of surveys that find it",
    "counts": "count for each unit of effort",
    "census": "number in a square",
}
_FAR_APART = math.log(1.5)  # between the two changes, in odds or in numbers
_NOTICEABLE = 0.05  # of a share


def _by_visit(sample: Sample, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The recorded and the predicted, and what each visit's are out of."""
    kind, counts, effort, animals = sample
    if kind == "presences":
        totals = animals.sum(axis=1)
        shares = np.where(totals > 0, animals[:, at] / totals.clip(1e-300), 0)
        return counts[:, at] / counts.sum(axis=1) * (totals > 0), shares, 1.0 * (totals > 0)
    found, exposure = counts[:, at], effort[:, at] * animals[:, at]
    if kind == "census" or not exposure.any():
        return found, exposure, effort[:, at]
    # Nothing says how readily animals are recorded, so the model is scaled to the same total.
    if kind == "counts":
        return found, exposure * found.sum() / exposure.sum(), effort[:, at]
    exposure = exposure / exposure[exposure > 0].mean()
    wanted = np.clip(found.sum(), 1e-6, 0.9 * np.count_nonzero(exposure > 1e-9))
    rate = brentq(lambda x: -np.expm1(-np.exp(x) * exposure).sum() - wanted, -50, 50)
    return found, -np.expm1(-np.exp(rate) * exposure), 1.0 * (effort[:, at] > 0)


def trend_of(
    sample: Sample, at: int, years: np.ndarray, block: np.ndarray, name: str
) -> tuple[pd.DataFrame, str]:
    """A row for each year, and a sentence if the model's trend is clearly wrong."""
    recorded, predicted, out_of = _by_visit(sample, at)
    columns = {"recorded": recorded, "predicted": predicted, "out_of": out_of}
    sums = pd.DataFrame(columns).groupby(np.floor(years)).sum().query("out_of > 0")
    table = sums[["recorded", "predicted"]].div(sums["out_of"], axis=0).rename_axis("year")
    if len(table) < 2:
        return table, ""
    third, is_share = max(len(table) // 3, 1), sample.kind in ("presences", "surveys")
    ends = table.index[:third], table.index[-third:]
    used, block = np.unique(block, return_inverse=True)
    times = bootstrap.resamples(len(used))

    def level(values: np.ndarray, period: pd.Index) -> tuple[float, np.ndarray]:
        """And its logarithm or log odds in each resample, with half a record added."""
        inside = np.isin(np.floor(years), period)
        found, whole = (times @ np.bincount(block, each * inside) for each in (values, out_of))
        rest = whole - found + 0.5 if is_share else whole.clip(1e-300)
        return float(found[0] / whole[0]), np.log((found + 0.5) / rest)

    (was, before), (now, after) = (level(recorded, each) for each in ends)
    (own_was, own_before), (own_now, own_after) = (level(predicted, each) for each in ends)
    gap = (after - before) - (own_after - own_before)
    is_large = abs(gap[0]) > _FAR_APART
    is_large &= not is_share or abs((now - was) - (own_now - own_was)) > _NOTICEABLE
    if not (is_large and bootstrap.is_clear(gap * np.sign(gap[0]), len(used))):
        return table, ""
    shown = percent if is_share else lambda value: number(value, 2)
    first, last = ("-".join(dict.fromkeys(year(x) for x in each[[0, -1]])) for each in ends)
    return table, (
        f"The trend for {name} is wrong. From {first} to {last}, the {MEASURES[sample.kind]} "
        f"goes from {shown(own_was)} to {shown(own_now)} in the model, but from {shown(was)} to "
        f"{shown(now)} in the records."
    )
