"""Forecasts of two real sets of records, scored on the years that they had not seen.

Usage: hindcasts.py FOLDER [lanternfly|squirrels] [LAST_YEAR_SEEN] [KEY=VALUE...]

FOLDER has the files that docs/statistics.md names. The scenarios' values were chosen with earlier
last years, and scored only up to the default ones.
"""

import resource
import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.spatial import KDTree
from scipy.stats import mannwhitneyu

import gridsim


def auc(ranking, found):
    return mannwhitneyu(ranking[found], ranking[~found]).statistic / found.sum() / (~found).sum()


def lanternfly(folder, last=2019, **settings):
    """In squares that were surveyed in the next two years, and had no earlier find."""
    records = pd.read_csv(folder / "lanternfly_10km_2014_2021.csv")
    to_metres = pyproj.Transformer.from_crs(4326, 5070, always_xy=True)
    records["x"], records["y"] = to_metres.transform(records.pop("lon"), records.pop("lat"))
    x, y = np.arange(605e3, 2200e3, 10e3), np.arange(2695e3, 1300e3, -10e3)
    land = xr.DataArray(np.ones((len(y), len(x))), {"y": y, "x": x})
    kernel = {"kernel": "fat-tailed", "mean_distance": 22_000, "max_distance": 120_000}
    scenario = gridsim.Scenario(
        model="logistic",
        parameters={"r": 1.0, "K": 200},
        landscape={"cover": land, "crs": "EPSG:5070"},
        dispersal={"diffusivity": 80, "interval": 1} | kernel,
        noise={"r": {"sd": 0.3, "range": 30_000, "memory": 0.5}},
        release=[{"lon": -75.7, "lat": 40.4, "animals": {"N": 20}}],
        run={"start": 2012, "duration": last + 2 - 2012, "seed": 1},
    ).with_values(settings)
    seen, later = records.query("year <= @last"), records.query("@last < year <= @last + 2")
    found = gridsim.forecast(scenario, seen)
    squares = later.groupby(["x", "y"], as_index=False).agg({"present": "max", "year": "mean"})
    distances = KDTree(seen.query("present > 0")[["x", "y"]]).query(squares[["x", "y"]])[0]
    squares, distances = squares[distances > 1], distances[distances > 1]
    mean = found["population_mean"].sel(time=[last + 1, last + 2]).mean("time")
    ranking = mean.sel({axis: squares[axis].to_xarray() for axis in "xy"}, method="nearest").values
    ranking[~(squares["x"].between(x[0], x[-1]) & squares["y"].between(y[-1], y[0]))] = 0
    was_found = squares["present"].to_numpy() > 0
    return {
        "squares": len(squares),
        "AUC": auc(ranking, was_found),
        "AUC of plain distance": auc(-distances, was_found),
    }


def squirrels(folder, last=2015, **settings):
    """In the next six years. With 2021 nothing is left to score, and it times twenty years."""
    first = 2002 if last == 2021 else 2005
    table = {"file": folder / "squirrel_records_10km_2000_2021.csv", "crs": "EPSG:3035"}
    table["species"] = {"red": "red", "grey": "grey"}
    woods = folder / "british_isles_corine2018_shares_10km.tif"
    weights = {
        "broadleaf": 1,
        "mixed": 1,
        "conifer": 1,
        "green_urban": 0.5,
        "urban": 0.1,
        "farm": 0.05,
    }
    field = {"sd": 1.2, "range": 40_000, "memory": 0.98}
    scenario = gridsim.Scenario(
        model="squirrelpox",
        landscape={"cover": [{"file": woods, "band": n, "weight": w} for n, w in weights.items()]},
        parameters={"K_R": 80, "a_G": 0.7, "a_R": 0.7, "c_G": 0.6, "c_R": 0.6},
        dispersal={"diffusivity": 0.2},
        noise={"K_G": field, "K_R": field},
        initial={"from": table | {"years": [2000, 2004], "fill": 100_000}},
        run={"start": 2002, "duration": last + 6 - 2002, "seed": 1},
    ).with_values(settings)
    began = time.perf_counter()
    found = gridsim.forecast(scenario, table | {"years": [first, last]})
    seconds = time.perf_counter() - began
    figures = {"seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
    if last < 2021:
        until = min(last + 6, 2015 if last < 2015 else 2021)  # Trials must not see the last years.
        score = gridsim.score(found, table | {"years": [first, until]})
        figures["skill"] = score.skill[["auc", "share_error"]].dropna()
        figures["reds' share"] = score.trend.query("species == 'red' and year > @last")
    return figures


if __name__ == "__main__":
    warnings.simplefilter("once", gridsim.GridsimWarning)
    folder, *rest = sys.argv[1:]
    given = tomllib.loads("\n".join('"{}" = {}'.format(*a.split("=", 1)) for a in rest if "=" in a))
    years = [int(each) for each in rest if each.isdecimal()]
    for case in [each for each in (lanternfly, squirrels) if each.__name__ in rest] or (
        lanternfly,
        squirrels,
    ):
        for name, value in case(Path(folder).absolute(), *years, **given).items():
            print(
                f"{case.__name__}, {name}:", f"{value:.4g}" if np.isscalar(value) else f"\n{value}"
            )
