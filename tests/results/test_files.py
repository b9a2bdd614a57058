import hashlib
import json

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from cases import assert_same, pox

import gridsim

LOPSIDED = "ncols 3\nnrows 2\nxllcorner 400000\nyllcorner 300000\ncellsize 1000\n"
LOPSIDED += "NODATA_value -9\n1 0.5 -9\n0.1 -9 -9\n"


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "woods.asc").write_text(LOPSIDED)
    return pox(
        3,
        {"precision": "float32"},
        landscape={"cover": tmp_path / "woods.asc", "crs": "EPSG:27700"},
        parameters={"beta": np.array([[0.7, 0.8, 0], [0.9, 0, 0]])},
        dispersal={"fraction": 0.2},
        zones={"Forêt d'Été": [400000, 301000, 402000, 302000]},
        change=[{"start": 1, "zone": "Forêt d'Été", "set": {"cull_G": 1}}],
        barrier=[{"line": [[401000, 300000], [401000, 302000]], "permeability": 0.5}],
        removal=[
            {"time": 2, "zone": "Forêt d'Été", "animals": {"red": 1}, "to": {"row": 1, "col": 0}}
        ],
    )


def test_the_file_opens_with_plain_xarray_and_equals_the_run_in_memory(scenario, tmp_path):
    gridsim.run(scenario, tmp_path / "run.nc").close()
    with xr.open_dataset(tmp_path / "run.nc") as saved:
        assert_same(saved, gridsim.run(scenario))
        assert saved.S_R.dims == ("time", "y", "x") and saved.S_R.encoding["zlib"]
        assert (saved.S_R.dtype, saved.red_total.dtype, saved.time.dtype) == ("f4", "f8", "f8")
        assert saved.format_version == 2 and saved.gridsim_version == gridsim.__version__
        digest = hashlib.sha256((tmp_path / "woods.asc").read_bytes()).hexdigest()
        assert list(json.loads(saved.checksums).values()) == [f"sha256:{digest}"]
        assert json.loads(saved.scenario)["parameters"]["gamma"] == 13
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.nc", "woods.asc"]


def test_gdal_puts_a_lopsided_map_in_the_right_place(scenario, tmp_path):
    result = gridsim.run(scenario, tmp_path / "run.nc")
    gridsim.export(result, tmp_path / "reds.tif", variables="red", time=0)
    result.close()
    for name in (f'NETCDF:"{tmp_path / "run.nc"}":S_R', tmp_path / "reds.tif"):
        with rasterio.open(name) as raster:
            assert tuple(raster.bounds) == (400000, 300000, 403000, 302000)
            assert pyproj.CRS(raster.crs).to_epsg() == 27700
            np.testing.assert_allclose(
                raster.read(1), [[12, 6, np.nan], [1.2, np.nan, np.nan]], rtol=1e-6
            )


def test_gdal_keeps_north_up_on_a_grid_with_no_tile_size(tmp_path):
    gridsim.run("grid-11x11", tmp_path / "run.nc", set={"run.duration": 1}).close()
    with rasterio.open(f'NETCDF:"{tmp_path / "run.nc"}":I_G') as raster:
        assert raster.read(1)[0, 0] == 2


@pytest.mark.parametrize("more", [{}, {"run.stochastic": True}])
def test_a_result_reruns_from_itself_with_its_inputs_gone(scenario, tmp_path, more):
    with gridsim.run(scenario, tmp_path / "run.nc", set=more) as first:
        (tmp_path / "woods.asc").unlink()
        assert_same(first, gridsim.run(tmp_path / "run.nc"))
        assert_same(first, gridsim.run(gridsim.run(first)))


def test_an_existing_file_survives_both_refusal_and_failure(tmp_path):
    output = tmp_path / "run.nc"
    output.write_text("precious")
    with pytest.raises(gridsim.InputError, match="already exists.*overwrite=True"):
        gridsim.run("exponential", output)
    with pytest.raises(gridsim.RunError, match="blew up"):
        gridsim.run(
            "exponential", output, overwrite=True, set={"r": 50, "run.checkpoint_seconds": 0}
        )
    assert output.read_text() == "precious" and list(tmp_path.iterdir()) == [output]
    assert gridsim.run("exponential", output, overwrite=True).N_total[0] == 2


def test_a_result_that_is_still_open_can_be_overwritten(tmp_path):
    first = gridsim.run("exponential", tmp_path / "run.nc")
    second = gridsim.run("exponential", tmp_path / "run.nc", overwrite=True, set={"initial.N": 7})
    assert (first.N_total[0], second.N_total[0]) == (2, 7)


def test_other_files_get_a_clear_message(tmp_path):
    gridsim.run("exponential", tmp_path / "newer.nc").close()
    with netCDF4.Dataset(tmp_path / "newer.nc", "a") as file:
        file.format_version = 3
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc")
    (tmp_path / "text.nc").write_text("hello")
    for name, message in [
        ("newer", "version 3.*Upgrade"),
        ("foreign", "not a gridsim result"),
        ("text", "not a NetCDF"),
    ]:
        with pytest.raises(gridsim.InputError, match=f"{name}.nc: .*{message}"):
            gridsim.open_result(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (3, 1), (3, 4)])
@pytest.mark.parametrize(
    "place", [{}, {"resolution": 700}, {"resolution": 700, "crs": "EPSG:3035"}]
)
def test_a_result_of_any_grid_reruns_and_takes_new_settings(shape, place):
    habitat = np.linspace(0.5, 1, np.prod(shape)).reshape(shape)
    first = gridsim.run(pox(1, landscape={"habitat": habitat, **place}))
    assert_same(first, gridsim.run(first))
    halved = gridsim.run(first, set={"landscape.cover": 0.5})
    assert float(halved.red_total[0]) == pytest.approx(float(first.red_total[0]) / 2)


def test_a_result_with_zones_can_be_opened_many_times_at_once(tmp_path):
    keys = {"run.duration": 1, "zones.all": [0, 0, 5, 5]}
    first = gridsim.run("grid-11x11", tmp_path / "a.nc", set=keys)
    for _ in range(3):
        gridsim.check("grid-11x11", set={"initial": {"from": tmp_path / "a.nc"}})
        with gridsim.open_result(tmp_path / "a.nc") as again:
            assert again.zone.values.tolist() == first.zone.values.tolist() == ["all"]
