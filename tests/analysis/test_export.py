"""A result that xarray has flipped, thinned or turned still lands in its place."""

import numpy as np
import pytest
import rasterio

import gridsim

COVER = np.arange(1, 21).reshape(5, 4) / 20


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
