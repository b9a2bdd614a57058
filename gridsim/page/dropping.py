"""Files dropped on the page: what each is likely for, and the keys that put it to that use."""

import datetime
import math
import shutil
import zipfile
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PureWindowsPath

import numpy as np

from gridsim.errors import InputError
from gridsim.files.sidecars import SHAPEFILE_PARTS
from gridsim.files.text import read_toml
from gridsim.landscape import Layer
from gridsim.landscape.readers.formats import OUTLINE_FORMATS, file_format
from gridsim.landscape.readers.layers import open_layer
from gridsim.page.folder import MOST_UPLOAD_BYTES, Folder
from gridsim.plot.reports.page import require_few
from gridsim.results.measures import choose_species
from gridsim.scenario import Scenario
from gridsim.scenario.bundled import read_scenario
from gridsim.scenario.provenance import files_used
from gridsim.schema import Keys
from gridsim.wording import listed

_USES = {
    "scenario": "A scenario to open",
    "model": "The model",
    "cover": "Land cover, or woodland",
    "zone": "A zone, such as a reserve",
    "crop": "The study area",
    "barrier": "A barrier",
    "records": "Records, to start from",
    "": "Do not use it",
}
_COMPANIONS = *SHAPEFILE_PARTS[1:], ".tfw", ".xml", ".ovr", ".aux", ".qml", ".qmd", ".sbn", ".sbx"
_MOST_CODES, _USUAL_TILES, _YEARS = 100, 20_000, 40
_DIFFUSIVITY = 2.5  # km² a year, as for grey squirrels


def likely_uses(folder: Folder, batch: str) -> list[Keys]:
    """For each file, the likeliest first."""
    place, found = folder.dropped(batch), list[Keys]()
    packed = [each for path in sorted(place.glob("*.zip")) for each in _unpacked_scenarios(path)]
    paths = list(dict.fromkeys([*packed, *sorted(place.iterdir())]))
    # Scenarios name the other files themselves.
    scenarios = [*filter(_is_a_scenario, paths)]
    for path in scenarios or paths:
        if path.suffix.lower() in _COMPANIONS:
            continue
        if path.suffix.lower() == ".toml":
            uses = ["scenario" if scenarios else "model"]
        elif (kind := file_format(path)) in OUTLINE_FORMATS:
            uses = ["zone", "crop", "cover", "barrier"]
        else:
            uses = ["records", "cover"] if kind == "table" else ["cover", "zone", "crop"]
        found.append({"name": path.name, "uses": [[use, _USES[use]] for use in [*uses, ""]]})
    if not found:
        raise InputError("These are only parts of a Shapefile. Drop them again, with the .shp.")
    return found


def _is_a_scenario(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and "model" in map(str.lower, read_toml(path))


def _unpacked_scenarios(path: Path) -> list[Path]:
    """In their order, which is that of the plans. Any other zip is left as it is."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        if not any(each.filename.lower().endswith(".toml") for each in members):
            return []
        if sum(each.file_size for each in members) > MOST_UPLOAD_BYTES:
            raise InputError(
                f"{path.name}: unpacked, it is too large for the page. Unpack it yourself."
            )
        copies = [path.parent / PureWindowsPath(each.filename).name for each in members]
        for each, copy in zip(members, copies, strict=True):
            with (
                suppress(FileExistsError, IsADirectoryError),
                copy.open("xb") as file,
                archive.open(each) as source,
            ):
                shutil.copyfileobj(source, file)
        return [*filter(_is_a_scenario, copies)]
    return []


def with_files(
    folder: Folder, keys: Keys | None, model: str, batch: str, uses: Keys
) -> list[Scenario]:
    """`uses` says what each file is for. With no `keys`, a new scenario is made round them."""
    for use in ("model", "cover", "crop", "records"):
        if len(rivals := [name for name in uses if uses[name] == use]) > 1:
            raise InputError(
                f"{listed(rivals)} are each set to “{_USES[use]}”, and only one can be. Choose "
                f"“{_USES['']}” for the others."
            )
    paths = {name: folder.inside(folder.dropped(batch) / name) for name in uses}
    files = {name: path.relative_to(folder.root).as_posix() for name, path in paths.items()}
    if "scenario" in uses.values():
        require_few(len(chosen := [name for name in uses if uses[name]]))
        return [opened(folder, files[name]) for name in chosen]
    model = next((files[name] for name in uses if uses[name] == "model"), model)
    is_new = keys is None
    keys = keys or _new_scenario(folder, model)
    if "model" in uses.values():
        keys["model"] = model
    for name, use in uses.items():
        if use == "cover":
            keys["landscape"] = _landscape(paths[name], files[name], keys.get("landscape", {}))
        elif use == "crop":
            keys.setdefault("landscape", {})["crop"] = {"file": files[name]}
        elif use == "zone":
            keys.setdefault("zones", {})[paths[name].stem.replace(".", " ")] = {"file": files[name]}
        elif use == "barrier":
            keys.setdefault("barrier", []).append({"name": paths[name].stem, "line": files[name]})
        elif use == "records":
            keys["initial"] = {"from": {"file": files[name], "fill": True}}
    if is_new and "cover" not in uses.values():
        raise InputError("A new scenario needs a map. Drop a land-cover or woodland file as well.")
    if is_new and not _is_abstract(keys["landscape"], folder):
        # Unlike a rate, it means the same at any tile size.
        keys["dispersal"] = {"diffusivity": _DIFFUSIVITY, "attraction": "cover"}
    return [folder.scenario(keys)]


def _is_abstract(landscape: Keys, folder: Folder) -> bool:
    layer = Layer(file=landscape["cover"])
    return "resolution" not in landscape and open_layer(layer, folder.root).geometry.is_abstract


def opened(folder: Folder, name: str) -> Scenario:
    """A scenario file, which may name nothing outside the working folder."""
    path = folder.inside(name)
    if isinstance(model := read_toml(path).get("model"), str):
        folder.inside(path.parent / model)
    scenario = read_scenario(path)
    for each in files_used(scenario):
        folder.inside(path.parent / each)
    return folder.adopted(scenario)


def _new_scenario(folder: Folder, name: str) -> Keys:
    model = folder.scenario({"model": name}).model
    resident = choose_species(model, None)
    start = next(iter(model.capacities(resident)), 10)
    return {
        "title": "My plan",
        "model": name,
        "dispersal": {"rate": 0.5, "interval": 0.1},
        "initial": {model.species[resident][0]: start},
        "run": {"start": datetime.date.today().year, "duration": _YEARS, "stochastic": True},
    }


def _landscape(path: Path, name: str, old: Keys) -> Keys:
    landscape = {key: old[key] for key in ("crs", "crop", "resolution") if key in old}
    if file_format(path) in OUTLINE_FORMATS:
        return {"resolution": 1000} | landscape | {"cover": name}
    geometry = open_layer(Layer(file=str(path)), path.parent).geometry
    if not geometry.is_abstract and math.prod(geometry.shape) > _USUAL_TILES:
        side = geometry.cell_metres * math.sqrt(math.prod(geometry.shape) / _USUAL_TILES)
        unit = 10 ** math.floor(math.log10(side))
        landscape.setdefault(
            "resolution", max(next(n * unit for n in (2, 5, 10) if n * unit >= side), 1000)
        )
    # No code counts as habitat until the user says so.
    classes = dict.fromkeys(map(str, codes_in(path)), 0)
    return landscape | {"cover": name} | ({"classes": classes} if classes else {})


def codes_in(path: Path) -> dict[int, float]:
    """The share of a map of classes that each code has. Empty for any other map."""
    try:
        return _codes(path, path.stat().st_mtime_ns)
    except (InputError, OSError):
        return {}


@lru_cache(maxsize=8)
def _codes(path: Path, _changed: int) -> dict[int, float]:
    raster, counts = open_layer(Layer(file=str(path)), path.parent), Counter[float]()
    for rows in raster.geometry.strips():
        values = raster.read(rows, slice(0, raster.geometry.shape[1]))
        codes, numbers = np.unique(values[~np.isnan(values)], return_counts=True)
        counts.update(dict(zip(codes.tolist(), numbers.tolist(), strict=True)))
        if len(counts) > _MOST_CODES or (codes % 1).any():
            return {}
    if max(counts, default=0) <= 1:
        return {}
    return {int(code): counts[code] / counts.total() for code in sorted(counts)}
