"""A run as an xarray Dataset: its variables, coordinates and attributes."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from gridsim._version import __version__
from gridsim.errors import Notice, give
from gridsim.landscape.readers.cf import UNTIL
from gridsim.results.findings import groups_surveyed, groups_worked_on, visit_times
from gridsim.results.outcomes import Fate
from gridsim.results.reading import FORMAT_VERSION, stored_warnings
from gridsim.results.record import Record, land_of, removable
from gridsim.results.variables import (
    ALL_REMOVED,
    ANIMALS,
    ARRIVAL_TIME,
    COST,
    COVER,
    DETECTION_DELAY,
    HABITAT,
    LOCAL_REMOVED,
    LOCAL_TALLY,
    MAP,
    MEAN_EXTINCTION_TIME,
    MEAN_FATE,
    OCCUPIED_AREA,
    OF_A_RUN,
    PREMATURE_STOP_TIME,
    SURVEY_COST,
    WORKED,
    YEARS_WORKED,
    ZONE_DETECTION_DELAY,
    ZONE_PREMATURE_STOP_TIME,
    Variable,
    named,
)
from gridsim.scenario.provenance import FRAMES_OF
from gridsim.scenario.setup import Setup

Attributes = dict[str, object]


def build_result(record: Record) -> xr.Dataset:
    """Everything that the run found. It has the compartments' maps if the record holds them."""
    setup = record.setup
    found = {
        name: xr.Variable(
            variable.dims, record.values(variable, subject), describe(variable, subject, setup)
        )
        for name, (variable, subject) in variables_of(setup).items()
        if variable not in (ANIMALS, LOCAL_TALLY) or record.maps
    }
    places = coordinates(setup, record.series["time"].copy())
    places |= _fieldwork_coordinates(setup, record.end)
    give(record.warnings)
    about = attributes(setup, [*setup.warnings, *record.warnings])
    result = xr.Dataset(found | input_variables(setup), places, about)
    return with_draws(result, {key: xr.Variable((), value) for key, value in setup.drawn.items()})


def with_draws(result: xr.Dataset, draws: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Each is a coordinate, named by its key unless that is taken."""
    taken = {*result.variables, *result.dims, "replicate", "quantile"}
    names = {f"parameters.{key}" if key in taken else key: key for key in draws}
    for name, key in names.items():
        result.coords[name] = draws[key].dims, draws[key].values, {"long_name": f"{key}, as drawn"}
    return result.assign_attrs(drawn=json.dumps(list(names))) if names else result


def variables_of(setup: Setup) -> dict[str, tuple[Variable, str]]:
    removed = removable(setup)

    def applies(variable: Variable, subject: str) -> bool:
        if variable in (ALL_REMOVED, LOCAL_REMOVED):
            return subject in removed
        if variable == LOCAL_TALLY:
            return subject in setup.mapped
        if variable in (MEAN_EXTINCTION_TIME, MEAN_FATE):
            return subject in setup.model.species
        if variable in (COST, SURVEY_COST) and setup.prices is None:
            return False
        if "zone" in variable.dims and not setup.zones:
            return False
        if variable in (DETECTION_DELAY, ZONE_DETECTION_DELAY):
            return subject in groups_surveyed(setup)
        if variable in (PREMATURE_STOP_TIME, ZONE_PREMATURE_STOP_TIME):
            return subject in groups_worked_on(setup)
        if variable in (WORKED, YEARS_WORKED):
            return bool(setup.responses)
        return bool(setup.surveys) or "survey" not in variable.dims

    possible = named(OF_A_RUN, setup.model, setup.tallies)
    return {name: each for name, each in possible.items() if applies(*each)}


def describe(variable: Variable, subject: str, setup: Setup) -> Attributes:
    if variable == ANIMALS:
        subject = f"{subject} ({setup.model.species_of[subject]})"
    about: Attributes = {"long_name": variable.meaning.format(subject)}
    if variable.units is None:
        about["flag_values"] = np.array(list(Fate), np.int8)
        about["flag_meanings"] = " ".join(fate.word for fate in Fate)
    elif variable == OCCUPIED_AREA and setup.grid.tile_size is None:
        about["units"] = "count"
    else:
        about["units"] = variable.units
    if "x" in variable.dims:
        about |= _grid_mapping(setup)
    if variable in (COST, SURVEY_COST) and setup.prices:
        about["currency"] = setup.prices.currency
    if variable == ARRIVAL_TIME and subject in setup.model.species:
        about["tiles_too_small"] = _tiles_too_small(setup, subject)
    return about


def attributes(setup: Setup, warnings: Iterable[Notice]) -> Attributes:
    provenance = setup.provenance
    found = {
        "Conventions": "CF-1.11",
        "title": setup.title,
        "source": f"gridsim {__version__}",
        "history": "made by gridsim.run",
        "gridsim_version": __version__,
        "format_version": FORMAT_VERSION,
        "asked": json.dumps(provenance.asked, ensure_ascii=False),
        "derived": json.dumps(provenance.derived, ensure_ascii=False),
        "scenario": json.dumps(provenance.resolved, ensure_ascii=False),
        "model": setup.model.model_dump_json(by_alias=True, exclude_defaults=True),
        "checksums": json.dumps(provenance.checksums, ensure_ascii=False),
        **stored_warnings(warnings),
        "open_tiles": setup.open_tiles,
        "seed": setup.run.seed if setup.is_left_to_chance else None,
        "tile_size": setup.grid.tile_size,
    }
    return {name: value for name, value in found.items() if value is not None}


def coordinates(setup: Setup, time: np.ndarray) -> dict[str, xr.Variable]:
    found = {"time": xr.Variable("time", time, {"long_name": "time", "units": "year"})}
    if setup.zones:
        found["zone"] = xr.Variable("zone", list(setup.zones), {"long_name": "named zone"})
    if names := [each.name for each, _ in setup.surveys]:
        found["survey"] = xr.Variable("survey", names, {"long_name": "survey"})
    for axis, values in (("y", setup.grid.y), ("x", setup.grid.x)):
        about = {
            "long_name": f"{axis} of the tile's centre",
            "axis": axis.upper(),
            "units": "count",
        }
        if setup.grid.tile_size is not None:
            about |= {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
        found[axis] = xr.Variable(axis, values, about)
    return found


def _fieldwork_coordinates(setup: Setup, end: float) -> dict[str, xr.Variable]:
    found = {}
    if setup.surveys:
        found["visit"] = visit_times(setup, end), "time of a survey's visit"
    if setup.responses:
        found["switch"] = setup.switches[setup.switches <= end], "time at which work may change"
    return {
        name: xr.Variable(
            name, (setup.run.start + times).round(9), {"long_name": meaning, "units": "year"}
        )
        for name, (times, meaning) in found.items()
    }


def land_variables(setup: Setup) -> dict[str, xr.Variable]:
    """Habitat and cover, for a study whose runs share them."""
    return {
        each.name: xr.Variable(MAP, land_of(setup, each.name), describe(each, "", setup))
        for each in (HABITAT, COVER)
    }


def input_variables(setup: Setup) -> dict[str, xr.Variable]:
    """The coordinate system, and each map that the run used besides habitat and cover."""
    found = {}
    if setup.grid.tile_size is not None:
        found["crs"] = xr.Variable((), np.int32(0), setup.grid.cf_attributes())
    for name, values in setup.provenance.maps.items():
        about = {"long_name": name.replace("_", " "), "units": "1", **_grid_mapping(setup)}
        stored = values.view(np.int8) if values.dtype == bool else values.copy()
        found[name] = xr.Variable((f"{name}_time", *MAP)[-values.ndim :], stored, about)
    for name, each in setup.base.following.items():
        if each.kept is not None:
            axis, start = f"{FRAMES_OF.format(name)}_time", setup.run.start
            about = {"long_name": "time from which a frame holds", "units": "year"}
            about[UNTIL] = start + setup.run.duration
            found[axis] = xr.Variable(axis, (start + each.times).round(9), about)
    return found


def _grid_mapping(setup: Setup) -> Attributes:
    return {"grid_mapping": "crs"} if setup.grid.crs else {}


def _tiles_too_small(setup: Setup, species: str) -> int:
    """Open tiles that stay below the tile threshold even at capacity."""
    small = np.zeros(setup.grid.shape, bool)
    for name in setup.model.capacities(species):
        small |= setup.base.capacity(name) < setup.tile_threshold
    return int(np.count_nonzero(small & setup.base.open_to[species] & setup.ever_open))
