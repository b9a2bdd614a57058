"""Maps land in their places, however xarray has cut them, and columns keep theirs."""

import numpy as np
import pytest
import rasterio
from cases import pox

import gridsim

COVER = np.arange(1, 21).reshape(5, 4) / 20

# As release 1.1 wrote them. Scripts count these columns, so only add at the end.
RUN = """
time grey_total grey_occupied_area grey_released grey_removed grey_all_removed
grey_zone_total_(east) red_total red_occupied_area red_zone_total_(east) infected_total
infected_occupied_area infected_released infected_removed infected_zone_total_(east) S_G_total
I_G_total R_G_total S_R_total I_R_total
""".split()  # noqa: SIM905
ENSEMBLE = """
replicate time grey_total grey_all_removed grey_zone_total_(east) red_total red_zone_total_(east)
infected_total infected_zone_total_(east) grey_extinction_probability
grey_extinction_probability_lower grey_extinction_probability_upper
grey_zone_extinction_probability_(east) grey_zone_extinction_probability_lower_(east)
grey_zone_extinction_probability_upper_(east) grey_zone_arrival_probability_(east)
grey_zone_arrival_probability_lower_(east) grey_zone_arrival_probability_upper_(east)
red_extinction_probability red_extinction_probability_lower red_extinction_probability_upper
red_zone_extinction_probability_(east) red_zone_extinction_probability_lower_(east)
red_zone_extinction_probability_upper_(east) red_zone_arrival_probability_(east)
red_zone_arrival_probability_lower_(east) red_zone_arrival_probability_upper_(east)
infected_extinction_probability infected_extinction_probability_lower
infected_extinction_probability_upper infected_zone_extinction_probability_(east)
infected_zone_extinction_probability_lower_(east) infected_zone_extinction_probability_upper_(east)
infected_zone_arrival_probability_(east) infected_zone_arrival_probability_lower_(east)
infected_zone_arrival_probability_upper_(east) c_R
""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def result():
    landscape = {"cover": COVER, "resolution": 1000, "crs": "EPSG:27700"}
    return gridsim.run(
        gridsim.Scenario(
            model="logistic", landscape=landscape, initial={"N": "K"}, run={"duration": 1}
        )
    )


@pytest.mark.parametrize(
    "cut",
    [
        lambda result: result,
        lambda result: result.sortby("y"),
        lambda result: result.sortby("x", ascending=False),
        lambda result: result.transpose("x", "time", "y"),
        lambda result: result.isel(y=slice(1, 4), x=slice(2, None)),
        lambda result: result.isel(y=slice(None, None, -2), x=slice(None, None, 2)),
    ],
)
def test_each_number_is_exported_at_its_own_coordinates(result, cut, tmp_path):
    part = cut(result)
    with rasterio.open(gridsim.export(part, tmp_path / "map.tif")) as image:
        assert image.shape == (part.sizes["y"], part.sizes["x"])
        for y in part.y.values:
            for x in part.x.values:
                (found,) = next(image.sample([(x, y)]))
                assert found == pytest.approx(float(result.N[-1].sel(x=x, y=y)))


def test_unevenly_spaced_rows_are_refused(result, tmp_path):
    with pytest.raises(gridsim.InputError, match="even"):
        gridsim.export(result.isel(y=[0, 1, 4]), tmp_path / "map.tif")


@pytest.fixture(scope="module")
def culled():
    return pox(
        2,
        {"seed": 3},
        landscape={"shape": [1, 2]},
        zones={"east": [1, 0, 1, 0]},
        removal=[{"time": 1, "fraction": {"grey": 0.5}}],
    )


def header(result, folder):
    path = gridsim.export(result, folder / "series.dat")
    return path.read_text().splitlines()[0].split()[1:]


def test_a_runs_columns_are_in_their_released_order(culled, tmp_path):
    assert header(gridsim.run(culled), tmp_path) == RUN


def test_an_ensembles_are_too_and_the_new_ones_come_last(culled, tmp_path):
    study = gridsim.sweep(culled, {"c_R": [0.6]}, replicates=2).isel(c_R=0)
    added = [
        f"{species}{place}_absence_probability{end}{zone}"
        for species in ("grey", "red", "infected")
        for place, zone in (("", ""), ("_zone", "_(east)"))
        for end in ("", "_lower", "_upper")
    ]
    assert header(study, tmp_path) == [*ENSEMBLE, *added]
