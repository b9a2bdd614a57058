"""Sets `britain-history` against what is known, on its own tiles and on those of half the size.

Usage: python benchmarks/history.py RECORDS.csv PLACES.csv [KEY=VALUE ...]
docs/britain-history.md describes the two tables.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyproj

import gridsim
from gridsim.cli.options import settings

ON_THE_MAP = pyproj.Transformer.from_crs(4326, 27700, always_xy=True).transform
READING = {"crs": "EPSG:3035", "years": (2011, 2021), "min_records": 3}
READING["species"] = {"grey": "grey", "red": "red"}
NORFOLK = 1.10, 52.65
IRELAND = [-200_000, 150_000, 185_000, 600_000]


def at(maps, lon, lat):
    x, y = ON_THE_MAP(lon, lat)
    return maps.sel(x=x, y=y, method="nearest")


def in_highlands(squares):
    """North-west of the line from Helensburgh to Stonehaven."""
    (x0, x1), (y0, y1) = ON_THE_MAP([-4.73, -2.21], [56.0, 56.96])
    return squares.y > np.maximum(y0 + (squares.x - x0) * (y1 - y0) / (x1 - x0), 640_000)


def figures(records, places, keys):
    found = {}
    for hold_out in ("blocks", None):
        score = gridsim.score("britain-history", records, hold_out=hold_out, set=keys, **READING)
        part = "held out" if hold_out else "all blocks"
        for species in ("grey", "red"):
            found[f"{species} AUC, {part}"] = score.skill.loc[(species, "model"), "auc"]
        found[f"commoner right, {part}"] = score.commoner_right
        animals = score.squares.pivot(index=["x", "y"], columns="species", values="animals")
        highlands = animals[in_highlands(animals.reset_index()).values]
        found[f"Highlands mostly red, {part}"] = (highlands.red > highlands.grey).mean()
    result = gridsim.run("britain-history", set=keys | {"zones.Ireland": IRELAND})
    greys = (result.S_G + result.I_G + result.R_G).sel(time=1922)
    right = [(at(greys, e.lon, e.lat) >= 1) == e.greys for e in pd.read_csv(places).itertuples()]
    found["places right in 1922"] = np.sum(right)
    found["greys reach Norfolk"] = at(result.grey_arrival_time, *NORFOLK)
    end = result.sel(time=2020, zone="Ireland")
    for species in ("grey", "red"):
        found[f"{species}s in Britain"] = end[f"{species}_total"] - end[f"{species}_zone_total"]
    infected = (result.I_G + result.I_R).sel(x=slice(200_000, None)) > 0
    found["virus's northing, km"] = infected.y.where(infected.sel(time=2020)).max() / 1000
    return {name: float(value) for name, value in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    records, places, *texts = sys.argv[1:]
    table = {
        f"{size} m": figures(records, places, settings(texts) | {"landscape.resolution": size})
        for size in (5000, 2500)
    }
    print(pd.DataFrame(table).to_string(float_format="{:,.3f}".format))
