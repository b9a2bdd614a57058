"""Writes shapes in each format, as a GIS does."""

import warnings
import zipfile

import numpy as np
import pyproj
import shapely
from pyogrio.raw import write

DRIVERS = {".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".geojson": "GeoJSON", ".kml": "KML"}
FORMATS = [*DRIVERS, ".zip", ".kmz"]


def write_outlines(path, shapes, crs=27700, layer=None, **attributes):
    """The shapes are given on the British grid, and written in `crs`."""
    if path.suffix in (".zip", ".kmz"):
        inner = path.parent / "packed" / ("doc.kml" if path.suffix == ".kmz" else "Sites.shp")
        inner.parent.mkdir(exist_ok=True)
        write_outlines(inner, shapes, crs, layer, **attributes)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for part in inner.parent.glob(f"{inner.stem}.*"):
                archive.write(part, f"data/{part.name}")
                archive.writestr(f"__MACOSX/data/._{part.name}", "")
        return path.name
    crs = 4326 if path.suffix == ".kml" else crs
    if crs not in (27700, None):
        move = pyproj.Transformer.from_crs(27700, crs, always_xy=True).transform
        shapes = shapely.transform(shapely.segmentize(shapes, 100), move, interleaved=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write(
            str(path),
            shapely.to_wkb(shapes),
            [
                np.array(each, object if isinstance(each[0], str) else None)
                for each in attributes.values()
            ],
            list(attributes),
            layer=layer,
            driver=DRIVERS[path.suffix],
            geometry_type="Unknown",
            crs=crs and f"EPSG:{crs}",
        )
    return path.name


def km_box(west, south, east, north):
    """In kilometres from 300000, 700000."""
    return shapely.box(3e5 + west * 1e3, 7e5 + south * 1e3, 3e5 + east * 1e3, 7e5 + north * 1e3)
