import json

import numpy as np
import pytest

from gridsim.landscape import LandscapeSpec, load_landscape


@pytest.fixture
def load(tmp_path):
    return lambda **keys: load_landscape(LandscapeSpec(**keys), tmp_path)


@pytest.fixture
def tiff(tmp_path):
    """Writes a GeoTIFF with rasterio alone, and returns its name."""
    import rasterio

    def write(values, transform=(100, 0, 300_000, 0, -100, 700_000), name="map.tif", **profile):
        values = np.asarray(values, float)
        bands = values.reshape(-1, *values.shape[-2:])
        count, height, width = bands.shape
        profile = {"crs": "EPSG:27700", "transform": rasterio.Affine(*transform), **profile}
        with rasterio.open(
            tmp_path / name, "w", "GTiff", width, height, count, dtype="float64", **profile
        ) as dataset:
            dataset.write(bands)
        return name

    return write


@pytest.fixture
def text(tmp_path):
    def write(content, name="map.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return name

    return write


@pytest.fixture
def geojson(text):
    def write(kind, coordinates, **members):
        feature = {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}
        document = {"type": "FeatureCollection", "features": [feature], **members}
        return text(json.dumps(document), "outline.geojson")

    return write
