"""What a forecast says of today, in sentences; and where one more survey would tell most."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.plan_words import PlanWords
from gridsim.errors import InputError, how_many
from gridsim.model.naming import noun
from gridsim.results import model_of, variables
from gridsim.results.outcomes import is_absent, threshold_in
from gridsim.results.reading import species_in, zones_in
from gridsim.scenario.forecast_start import FORECAST
from gridsim.schema import Keys
from gridsim.wording import count, date, number, percent, the

RANGE = 0.05, 0.5, 0.95
_MOST_ZONES = 20
_REACH = 3  # tiles round a survey, of which it may tell too
_ROUGH = 0.25  # the variance of the logarithm of one survey's count, about that of the animals


def notes_of(forecast: xr.Dataset) -> Keys:
    if FORECAST not in forecast.attrs:
        raise InputError("This needs a forecast. Give the .nc file that `forecast` wrote.")
    return dict(json.loads(forecast.attrs[FORECAST]))


def animals_now(forecast: xr.Dataset, species: str) -> xr.DataArray:
    """By replicate, row and column."""
    parts = [forecast[variables.NOW.of(each)] for each in model_of(forecast).members(species)]
    return sum(parts[1:], parts[0])


def forecast_in_words(forecast: xr.Dataset) -> list[str]:
    notes = notes_of(forecast)
    now, lines = date(notes["time"]), []
    for score in notes.get("scores", []):
        lines += score["wrong_trends"]
    lines.append(f"This is a forecast, corrected by records up to {now}.")
    for record in notes["records"]:
        account = dict(record["account"])
        lines.append(
            f"{record['file']} has {account['records']}. They are taken as {account['taken as']}."
        )
        if notes["hold_out"] is not None:
            lines[-1] += " Those held out were only scored."
        if record["unexplained"]:
            lines[-1] += (
                f" At {how_many(record['unexplained'], 'visit')}, no replicate had the animals "
                "that were found, so they were put there."
            )
    if notes["time"] in forecast["time"] and "replicate" in forecast.dims:
        then = forecast.sel(time=notes["time"])
        for zone in (None, *zones_in(forecast)[:_MOST_ZONES]):
            for name in species_in(forecast):
                variable = variables.TOTAL if zone is None else variables.ZONE_TOTAL
                totals = then[variable.of(name)].sel({} if zone is None else {"zone": zone})
                if forecast[variables.TOTAL.of(name)].sel(time=slice(notes["time"])).any():
                    place = "" if zone is None else f" in {the(zone)}"
                    lines.append(f"In {now}, {_how_many(name, place, totals, forecast)}")
    for key, values in notes["draws"].items():
        low, middle, high = (number(each, 3) for each in np.quantile(values, RANGE))
        before = " to ".join(number(each, 3) for each in notes["priors"][key][::2])
        meaning = PlanWords(forecast).meaning(key)
        opening, what = ("", key) if meaning == key else (f"{key} is the {meaning}. ", "it")
        text = f"put {what} at about {middle}, with a 90% range of {low} to {high}. "
        text += "Before them, that range was"
        if key in notes["untold"]:
            text = f"tell little of {what}, so its 90% range stays near"
        lines.append(f"{opening}The records {text} {before}.")
    for score in notes.get("scores", []):
        lines.append(f"Scored on {score['account']['scored']}:")
        lines += score["verdicts"]
    if notes["time"] >= forecast["time"][-1]:
        lines.append("The run ends with the records. To look further ahead, raise run.duration.")
    else:
        lines.append(
            f"The rest looks ahead from {now}. Removals and costs count from then, but arrivals "
            "and losses count from the start."
        )
    return lines


def _how_many(name: str, place: str, totals: xr.DataArray, forecast: xr.Dataset) -> str:
    totals = totals.dropna("replicate")
    ends = np.quantile(totals, RANGE, method="inverted_cdf")
    low, middle, high = (count(float(f"{each:.3g}")) for each in ends)
    none = float(is_absent(totals, threshold_in(forecast)).mean())
    is_one = none <= 0.5 and middle == "1"
    who = noun(model_of(forecast), name, 1 if is_one else 2) + place
    if none == 1:
        return f"there are no {who}, in any of {totals.size:,} replicates."
    middle = "probably no" if none > 0.5 else f"about {middle}"
    text = f"there {'is' if is_one else 'are'} {middle} {who}, with a 90% range of {low} to {high}."
    return text + f" The chance that there is none is {percent(none)}." * (none > 0)


def worth_of_a_survey(forecast: xr.Dataset, species: str) -> np.ndarray:
    """For each tile, how much of the doubt there and nearby one count would remove. The most is 1.

    Doubt is the variance of the logarithm of the animals, and a count removes what is correlated
    with it among the replicates.
    """
    animals = animals_now(forecast, species).transpose("replicate", "y", "x").values
    levels = np.log1p(np.nan_to_num(animals))
    levels -= levels.mean(axis=0)
    (replicates, rows, cols), doubt = levels.shape, (levels**2).mean(axis=0)
    framed = np.pad(levels, [(0, 0), (_REACH, _REACH), (_REACH, _REACH)])
    doubts, told = np.pad(doubt, _REACH), np.zeros((rows, cols))
    for top, left in np.ndindex(2 * _REACH + 1, 2 * _REACH + 1):
        near = np.s_[..., top : top + rows, left : left + cols]
        by_chance = doubt * doubts[near] / replicates
        told += (levels * framed[near]).mean(axis=0) ** 2 - by_chance
    worth = told.clip(0) / (doubt + _ROUGH)
    return np.where(np.isnan(animals[0]), np.nan, worth / (worth.max() or 1))
