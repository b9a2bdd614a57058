"""GeoJSON, including the older kind that names its coordinate system."""

import json
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from gridsim.errors import InputError

_FAULTS = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)


def features_in(text: str) -> tuple[np.ndarray, list[dict[str, object]], str | None]:
    try:
        document = json.loads(text)
        features = _features(document)
        shapes = np.array([_shape(each.get("geometry")) for each in features], object)
        attributes = [dict(each.get("properties") or {}) for each in features]
        crs = (document.get("crs") or {}).get("properties", {})
        name = crs.get("name", crs.get("code", crs.get("href")))
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid GeoJSON: line {error.lineno}, column {error.colno}: {error.msg}. "
            "Export it again as GeoJSON."
        ) from None
    except (*_FAULTS, shapely.errors.ShapelyError):
        raise InputError(
            "not valid GeoJSON: each shape needs a type, and coordinates that are pairs of "
            "numbers, with three or more for a polygon. Export it again as GeoJSON."
        ) from None
    return shapes, attributes, None if name is None else str(name)


def _features(document: dict[str, Any]) -> list[dict[str, Any]]:
    kind = document["type"].lower()
    if kind == "featurecollection":
        return [each for member in document["features"] if member for each in _features(member)]
    return [document if kind == "feature" else {"geometry": document}]


def _shape(geometry: dict[str, Any] | None) -> shapely.Geometry | None:
    if geometry is None:
        return None
    if "geometries" in geometry:
        return shapely.GeometryCollection([_shape(each) for each in geometry["geometries"]])
    try:
        return shape(geometry)
    except (ValueError, shapely.errors.ShapelyError):  # Some positions may have heights or times.
        return shape(geometry | {"coordinates": _flat(geometry["coordinates"])})


def _flat(coordinates: list) -> list:
    return list(map(_flat, coordinates)) if isinstance(coordinates[0], list) else coordinates[:2]
