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
from gridsim.scenario.setup import Plan

MAP = ("y", "x")
_LEDGER = {
    "released": "released so far",
    "removed": "taken by one-off removals so far",
    "lost": "lost so far, in tiles that closed or over absorbing edges",
}


def build_result(simulation: Simulation, frames: Frames) -> xr.Dataset:
    """Everything that the run found. It has the compartments' maps if `frames` holds them."""
    plan = simulation.plan
    variables = result_variables(simulation, frames) | input_variables(plan)
    return xr.Dataset(variables, coordinates(plan, frames.series["time"].copy()), attributes(plan))


def result_variables(simulation: Simulation, frames: Frames) -> dict[str, Any]:
    """Dimensions, values and attributes, by name."""
    plan = simulation.plan
    maps = {
        name: (("time", *MAP), maps, compartment_attributes(plan, name))
        for name, maps in frames.maps().items()
    }
    return maps | _series(plan, frames.series) | _times(simulation)


def compartment_attributes(plan: Plan, name: str) -> dict[str, str]:
    return _animals(f"{name} ({plan.model.species_of[name]}) in each tile") | placed(plan)


def fate(above: np.ndarray, returned: np.ndarray, extinction: np.ndarray) -> np.ndarray:
    """A position in FATES."""
    return np.where(np.isnan(extinction), above, 2 + returned).astype(np.int8)


def attributes(plan: Plan) -> dict[str, Any]:
    found = {
        "Conventions": "CF-1.11",
        "title": plan.title,
        "source": f"gridsim {__version__}",
        "history": "made by gridsim.run",
        "gridsim_version": __version__,
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(plan.provenance.keys, ensure_ascii=False),
        "model": plan.model.model_dump_json(by_alias=True, exclude_defaults=True),
        "checksums": json.dumps(plan.provenance.checksums, ensure_ascii=False),
        "open_tiles": plan.open_tiles,
        "seed": plan.run.seed if plan.run.stochastic else None,
        "tile_size": plan.grid.tile_size,
    }
    return {name: value for name, value in found.items() if value is not None}


def fingerprint(plan: Plan) -> str:
    """A hash of all that decides a run's numbers."""
    keys: dict[str, Any] = {**plan.provenance.keys, "outputs": None}
    keys["run"] = {**keys["run"], "checkpoint_seconds": None}
    keys["landscape"] = {**keys["landscape"], "crs": None}  # Its text varies with PROJ's version.
    grid = plan.grid
    model = plan.model.model_dump_json(exclude_defaults=True)
    parts = [keys, model, plan.provenance.checksums, grid.west, grid.north]
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode())
    land = [plan.base.values[name] for name in ("habitat", "cover")]
    for array in (*land, *plan.provenance.maps.values()):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _animals(about: str) -> dict[str, str]:
    return {"long_name": about, "units": "count"}


def _years(about: str) -> dict[str, str]:
    return {"long_name": about, "units": "year"}


def placed(plan: Plan) -> dict[str, str]:
    return {"grid_mapping": "crs"} if plan.grid.crs else {}


def coordinates(plan: Plan, time: np.ndarray) -> dict[str, Any]:
    found: dict[str, Any] = {"time": ("time", time, _years("time"))}
    if plan.zones:
        found["zone"] = ("zone", list(plan.zones), {"long_name": "named zone"})
    for axis, values in (("y", plan.grid.y), ("x", plan.grid.x)):
        about = {
            "long_name": f"{axis} of the tile's centre",
            "axis": axis.upper(),
            "units": "count",
        }
        if plan.grid.tile_size is not None:
            about |= {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
        found[axis] = (axis, values, about)
    return found


def _series(plan: Plan, series: np.ndarray) -> dict[str, Any]:
    model, found = plan.model, {}

    def add(name: str, values: np.ndarray, about: dict[str, str]) -> None:
        found[name] = (("zone", "time")[-values.ndim :], np.ascontiguousarray(values), about)

    area = plan.grid.tile_area_km2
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
        if plan.zones:
            sums = series["zones"][:, :, own].sum(axis=2).T
            add(f"{species}_zone_total", sums, _animals(f"{species} in each zone"))
    for at, name in enumerate(model.compartments):
        add(f"{name}_total", series["totals"][:, at], _animals(f"all {name}"))
    for at, flow in enumerate(plan.tallies):
        add(f"{flow}_tally", series["tallies"][:, at], _animals(f"{flow} so far"))
    return found


def _times(simulation: Simulation) -> dict[str, Any]:
    plan, regions, stepper = simulation.plan, simulation.regions, simulation.stepper
    fates = fate(regions.above, regions.returned, regions.extinction)
    flags: dict[str, Any] = {
        "flag_values": np.arange(len(FATES), dtype=np.int8),
        "flag_meanings": " ".join(FATES),
    }
    found: dict[str, Any] = {}
    for at, species in enumerate(plan.model.species):
        scopes: list[tuple[str, Any, Any, str]] = [
            ("", (), TOTAL, "the total"),
            ("mean_", (), MEAN, "the mean over open tiles"),
        ]
        if plan.zones:
            scopes.append(("zone_", ("zone",), slice(FIRST_ZONE, None), "each zone's total"))
        for prefix, dims, rows, what in scopes:
            about = _years(f"when {what} of {species} first falls below the threshold")
            found[f"{species}_{prefix}extinction_time"] = dims, regions.extinction[rows, at], about
            about = {"long_name": f"what became of {what} of {species}", **flags}
            found[f"{species}_{prefix}fate"] = dims, fates[rows, at], about
        found[f"{species}_local_extinction_time"] = (
            MAP,
            stepper.on_grid(stepper.watch.extinction[at]),
            _years(f"when {species} first falls below the tile threshold") | placed(plan),
        )
        found[f"{species}_arrival_time"] = (
            MAP,
            stepper.on_grid(stepper.watch.arrival[at]),
            _years(f"when {species} first holds the tile threshold")
            | placed(plan)
            | {"tiles_too_small": _tiles_too_small(plan, species)},
        )
    return found


def _tiles_too_small(plan: Plan, species: str) -> int:
    """Open tiles that stay below the tile threshold even at capacity."""
    small = np.zeros(plan.grid.shape, bool)
    for name in plan.model.capacities(species):
        small |= plan.base.capacity(name) < plan.tile_threshold
    return int(np.count_nonzero(small & plan.base.open_to[species]))


def input_variables(plan: Plan) -> dict[str, Any]:
    maps = {name: plan.base.values[name] for name in ("habitat", "cover")} | plan.provenance.maps
    found: dict[str, Any] = {}
    if plan.grid.tile_size is not None:
        found["crs"] = ((), np.int32(0), plan.grid.cf_attributes())
    for name, values in maps.items():
        about = f"{name} at the start" if name in plan.base.values else name.replace("_", " ")
        values = np.broadcast_to(values, plan.grid.shape)
        found[name] = (
            MAP,
            values.view(np.int8) if values.dtype == bool else values,
            {"long_name": about, "units": "1", **placed(plan)},
        )
    return found
