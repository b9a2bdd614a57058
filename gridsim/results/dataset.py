"""The variables and attributes of a result."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from gridsim._version import __version__
from gridsim.engine.regions import FIRST_ZONE, MEAN, TOTAL
from gridsim.engine.simulation import Simulation
from gridsim.results.frames import Frames
from gridsim.results.reading import FATES, FORMAT_VERSION
from gridsim.scenario.setup import Setup

MAP = ("y", "x")
_LEDGER = {
    "released": "released so far",
    "removed": "taken by one-off removals so far",
    "lost": "lost so far, in tiles that closed or over absorbing edges",
}


def build_result(simulation: Simulation, frames: Frames) -> xr.Dataset:
    """Everything that the run found. It has the compartments' maps if `frames` holds them."""
    setup = simulation.setup
    variables = result_variables(simulation, frames) | input_variables(setup)
    return xr.Dataset(
        variables, coordinates(setup, frames.series["time"].copy()), attributes(setup)
    )


def result_variables(simulation: Simulation, frames: Frames) -> dict[str, Any]:
    """Dimensions, values and attributes, by name."""
    setup = simulation.setup
    maps = {
        name: (("time", *MAP), maps, compartment_attributes(setup, name))
        for name, maps in frames.maps().items()
    }
    return maps | _series(setup, frames.series) | _times(simulation)


def compartment_attributes(setup: Setup, name: str) -> dict[str, str]:
    return _animals(f"{name} ({setup.model.species_of[name]}) in each tile") | placed(setup)


def fate(above: np.ndarray, returned: np.ndarray, extinction: np.ndarray) -> np.ndarray:
    """A position in FATES."""
    return np.where(np.isnan(extinction), above, 2 + returned).astype(np.int8)


def attributes(setup: Setup) -> dict[str, Any]:
    found = {
        "Conventions": "CF-1.11",
        "title": setup.title,
        "source": f"gridsim {__version__}",
        "history": "made by gridsim.run",
        "gridsim_version": __version__,
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(setup.provenance.keys, ensure_ascii=False),
        "model": setup.model.model_dump_json(by_alias=True, exclude_defaults=True),
        "checksums": json.dumps(setup.provenance.checksums, ensure_ascii=False),
        "open_tiles": setup.open_tiles,
        "seed": setup.run.seed if setup.run.stochastic else None,
        "tile_size": setup.grid.tile_size,
    }
    return {name: value for name, value in found.items() if value is not None}


def fingerprint(setup: Setup) -> str:
    """A hash of all that decides a run's numbers."""
    keys: dict[str, Any] = {**setup.provenance.keys, "outputs": None}
    keys["run"] = {**keys["run"], "checkpoint_seconds": None}
    keys["landscape"] = {**keys["landscape"], "crs": None}  # Its text varies with PROJ's version.
    grid = setup.grid
    model = setup.model.model_dump_json(exclude_defaults=True)
    parts = [keys, model, setup.provenance.checksums, grid.west, grid.north]
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode())
    land = [setup.base.values[name] for name in ("habitat", "cover")]
    for array in (*land, *setup.provenance.maps.values()):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _animals(about: str) -> dict[str, str]:
    return {"long_name": about, "units": "count"}


def _years(about: str) -> dict[str, str]:
    return {"long_name": about, "units": "year"}


def placed(setup: Setup) -> dict[str, str]:
    return {"grid_mapping": "crs"} if setup.grid.crs else {}


def coordinates(setup: Setup, time: np.ndarray) -> dict[str, Any]:
    found: dict[str, Any] = {"time": ("time", time, _years("time"))}
    if setup.zones:
        found["zone"] = ("zone", list(setup.zones), {"long_name": "named zone"})
    for axis, values in (("y", setup.grid.y), ("x", setup.grid.x)):
        about = {
            "long_name": f"{axis} of the tile's centre",
            "axis": axis.upper(),
            "units": "count",
        }
        if setup.grid.tile_size is not None:
            about |= {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
        found[axis] = (axis, values, about)
    return found


def _series(setup: Setup, series: np.ndarray) -> dict[str, Any]:
    model, found = setup.model, {}

    def add(name: str, values: np.ndarray, about: dict[str, str]) -> None:
        found[name] = (("zone", "time")[-values.ndim :], np.ascontiguousarray(values), about)

    area = setup.grid.tile_area_km2
    for at, (species, names) in enumerate(model.species.items()):
        own = np.isin(model.compartments, names)
        add(f"{species}_total", series["totals"][:, own].sum(axis=1), _animals(f"all {species}"))
        add(
            f"{species}_occupied_area",
            series["occupied"][:, at] * (area or 1),
            {
                "long_name": f"tiles in which {species} holds the tile threshold",
                "units": "km2" if area else "count",
            },
        )
        for row, (entry, about) in enumerate(_LEDGER.items()):
            sums = series["ledger"][:, row, own].sum(axis=1)
            add(f"{species}_{entry}", sums, _animals(f"{species} {about}"))
        if setup.zones:
            sums = series["zones"][:, :, own].sum(axis=2).T
            add(f"{species}_zone_total", sums, _animals(f"{species} in each zone"))
    for at, name in enumerate(model.compartments):
        add(f"{name}_total", series["totals"][:, at], _animals(f"all {name}"))
    for at, flow in enumerate(setup.tallies):
        add(f"{flow}_tally", series["tallies"][:, at], _animals(f"{flow} so far"))
    return found


def _times(simulation: Simulation) -> dict[str, Any]:
    setup, regions, stepper = simulation.setup, simulation.regions, simulation.stepper
    fates = fate(regions.above, regions.returned, regions.extinction)
    flags: dict[str, Any] = {
        "flag_values": np.arange(len(FATES), dtype=np.int8),
        "flag_meanings": " ".join(FATES),
    }
    found: dict[str, Any] = {}
    for at, species in enumerate(setup.model.species):
        scopes: list[tuple[str, Any, Any, str]] = [
            ("", (), TOTAL, "the total"),
            ("mean_", (), MEAN, "the mean over open tiles"),
        ]
        if setup.zones:
            scopes.append(("zone_", ("zone",), slice(FIRST_ZONE, None), "each zone's total"))
        for prefix, dims, rows, what in scopes:
            about = _years(f"when {what} of {species} first falls below the threshold")
            found[f"{species}_{prefix}extinction_time"] = dims, regions.extinction[rows, at], about
            about = {"long_name": f"what became of {what} of {species}", **flags}
            found[f"{species}_{prefix}fate"] = dims, fates[rows, at], about
        found[f"{species}_local_extinction_time"] = (
            MAP,
            stepper.on_grid(stepper.watch.extinction[at]),
            _years(f"when {species} first falls below the tile threshold") | placed(setup),
        )
        found[f"{species}_arrival_time"] = (
            MAP,
            stepper.on_grid(stepper.watch.arrival[at]),
            _years(f"when {species} first holds the tile threshold")
            | placed(setup)
            | {"tiles_too_small": _tiles_too_small(setup, species)},
        )
    return found


def _tiles_too_small(setup: Setup, species: str) -> int:
    """Open tiles that stay below the tile threshold even at capacity."""
    small = np.zeros(setup.grid.shape, bool)
    for name in setup.model.capacities(species):
        small |= setup.base.capacity(name) < setup.tile_threshold
    return int(np.count_nonzero(small & setup.base.open_to[species]))


def input_variables(setup: Setup) -> dict[str, Any]:
    maps = {name: setup.base.values[name] for name in ("habitat", "cover")} | setup.provenance.maps
    found: dict[str, Any] = {}
    if setup.grid.tile_size is not None:
        found["crs"] = ((), np.int32(0), setup.grid.cf_attributes())
    for name, values in maps.items():
        about = f"{name} at the start" if name in setup.base.values else name.replace("_", " ")
        values = np.broadcast_to(values, setup.grid.shape)
        found[name] = (
            MAP,
            values.view(np.int8) if values.dtype == bool else values,
            {"long_name": about, "units": "1", **placed(setup)},
        )
    return found
