"""Times `gridsim check` on large downloads and forest inventories, which it makes up.

Usage: python benchmarks/inputs.py [CASE ...]
"""

import sys
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from measuring import in_a_process
from pyogrio.raw import write

import gridsim

SPECIES = "Sciurus vulgaris", "Sciurus carolinensis", "Martes martes"
# Those that are not named here hold text, or are empty as most of a Darwin Core Archive's are.
NAMED = (
    "gbifID species scientificName occurrenceStatus individualCount decimalLatitude "
    "decimalLongitude coordinateUncertaintyInMeters eventDate day month year"
)


def lines(rows, columns, separator, quote):
    random = np.random.default_rng(0)
    filler = (["Human observation", "CC_BY_NC_4_0"] * 15 + [""] * columns)[: columns - 12]
    glue = quote + separator + quote
    yield quote + glue.join([*NAMED.split(), *(f"term{at}" for at in range(len(filler)))]) + quote
    rest = glue.join(filler)
    for at, (north, east, chance) in enumerate(random.random((rows, 3)).tolist()):
        name, year, day = SPECIES[at % 3], 2000 + at % 25, 1 + at % 28
        place = f"{51 + 6 * north:.6f}", f"{-4 + 3 * east:.6f}"
        cells = at, name, f"{name} Linnaeus, 1758", "PRESENT", int(4 * chance) or "", *place, 70.7
        yield (
            quote + glue.join(map(str, (*cells, f"{year}-06-{day:02}", day, 6, year, rest))) + quote
        )


def download(folder, rows, columns=50, separator="\t", quote="", zipped=False):
    path = folder / "records.csv"
    with path.open("w") as file:
        file.writelines(line + "\n" for line in lines(rows, columns, separator, quote))
    if zipped:
        with zipfile.ZipFile(
            folder / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive:
            archive.write(path, path.name)
    landscape = {"shape": [1000, 600], "resolution": 1000, "crs": 27700}
    records = {"file": "a.zip" if zipped else path.name, "species": {"red": SPECIES[0]}}
    return {"landscape": landscape, "initial": {"from": records | {"years": [2000, 2030]}}}


def inventory(folder, count, touching=False):
    """Woods with 60 corners or so: scattered, of a few hectares, or stands that share edges."""
    random = np.random.default_rng(0)
    side = (400 if touching else 1000) * count**0.5
    centres = random.uniform(2e5, 2e5 + side, (count, 2))
    if touching:
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
        woods = shapely.segmentize(
            shapely.clip_by_rect(cells, 2e5, 2e5, 2e5 + side, 2e5 + side), 30
        )
    else:
        radii = random.lognormal(4.7, 0.7, (count, 1)) * random.uniform(0.7, 1.3, (count, 60))
        corners = (centres @ [1, 1j])[:, None] + radii * np.exp(2j * np.pi * np.arange(60) / 60)
        woods = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    kinds = random.choice(["Broadleaved", "Conifer"], count).astype(object)
    options = {"geometry_type": "Polygon", "crs": "EPSG:27700"}
    write(str(folder / "woods.shp"), shapely.to_wkb(woods), [kinds], ["IFT_IOA"], **options)
    classes = {"Broadleaved": 1, "Conifer": 0.4}
    return {"landscape": {"habitat": "woods.shp", "classes": classes, "resolution": 1000}}


CASES = {
    "gbif-100k": partial(download, rows=100_000),
    "gbif": partial(download, rows=1_000_000),
    "quoted": partial(download, rows=1_000_000, columns=60, separator=",", quote='"'),
    "darwin-core": partial(download, rows=1_000_000, columns=230, zipped=True),
    "woods-10k": partial(inventory, count=10_000),
    "woods": partial(inventory, count=100_000),
    "stands": partial(inventory, count=100_000, touching=True),
}


def main(names):
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            scenario = gridsim.Scenario(folder, model="squirrelpox", **CASES[name](Path(folder)))
            file = gridsim.save_scenario(scenario, Path(folder, "s.toml"))
            seconds, peak, _ = in_a_process("-m", "gridsim", "check", file)
        print(f"{name:14}{seconds:6.1f} s{peak / 1e6:6.0f} MB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
