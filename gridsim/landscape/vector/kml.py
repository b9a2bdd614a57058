"""The shapes and attributes in KML, which GDAL reads with holes lost and schemas confused."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import shapely

from gridsim.errors import InputError, blame, warn
from gridsim.files.archives import choose_part
from gridsim.landscape.values import spelt_number

_NUMBER_TYPES = "int", "uint", "short", "ushort", "float", "double"
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}

Schema = dict[str, str]  # the type of each field


def placemarks_in(text: str, folder: str | None) -> tuple[np.ndarray, list[dict[str, object]]]:
    """Folders only arrange a drawing, so all are taken unless one is named."""
    root = _parsed(text)
    within = root if folder is None else _folder(root, folder)
    if within.find(".//NetworkLink") is not None:
        warn(
            "link-not-followed",
            "A KML file links to another, which is not followed. Save its shapes in the file.",
        )
    schemas = {
        each.get(key, ""): {f.get("name", ""): f.get("type", "") for f in each.iter("SimpleField")}
        for key in ("name", "id")
        for each in root.iter("Schema")
    }
    # Before KML 2.2, a schema made a tag of its own, with a child for each field.
    tags = {"Placemark", *(each.get("name") for each in root.findall(".//Schema[@parent]"))}
    shapes, attributes = [], []
    for number, mark in enumerate((each for each in within.iter() if each.tag in tags), 1):
        with blame(f"placemark {number}"):
            shapes.append(shapely.GeometryCollection(list(_shapes(mark))))
        attributes.append(_attributes(mark, schemas))
    return np.array(shapes, object), attributes


def _parsed(text: str) -> Element:
    """Prefixes are dropped and not looked up, as many files fail to declare them."""
    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, keys: tree.start(tag.rpartition(":")[2], keys)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid KML ({error}). Export it again.") from None
    return tree.close()


def _folder(root: Element, wanted: str) -> Element:
    folders = [*root.iter("Document"), *root.iter("Folder")]
    names = [each.findtext("name", "").strip() for each in folders]
    name = choose_part([each for each in dict.fromkeys(names) if each], wanted, "folder")
    if names.count(name) > 1:
        raise InputError(f"layer: {names.count(name)} folders are named '{name}'. Rename one.")
    return folders[names.index(name)]


def _attributes(mark: Element, schemas: dict[str, Schema]) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, kind in schemas.get(mark.tag, {}).items():
        found[name] = _typed(next((each.text for each in mark if each.tag == name), None), kind)
    for each in mark.iter("Data"):
        found[each.get("name", "")] = _typed(each.findtext("value"), "string")
    for data in mark.iter("SchemaData"):
        schema = schemas.get(data.get("schemaUrl", "").rpartition("#")[2], {})
        for each in data.iter("SimpleData"):
            name = each.get("name", "")
            found[name] = _typed(each.text, schema.get(name, "string"))
    own = {"Name": mark.findtext("name"), "description": mark.findtext("description")}
    taken = {name.casefold() for name, value in found.items() if value is not None}
    own |= {"id": mark.get("id")}
    return found | {name: text for name, text in own.items() if text and name.lower() not in taken}


def _typed(text: str | None, kind: str) -> object:
    text, kind = (text or "").strip(), kind.rpartition(":")[2]
    if kind in _NUMBER_TYPES and (number := spelt_number(text)) is not None:
        return int(text) if text.isdecimal() else number
    if kind in ("bool", "boolean") and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    return text or None


def _shapes(mark: Element) -> Iterator[shapely.Geometry]:
    for polygon in mark.iter("Polygon"):
        # Google Earth puts all the holes in one boundary, though the standard gives each its own.
        shells, holes = (
            [_points(each.text) for each in polygon.findall(f"{side}BoundaryIs//coordinates")]
            for side in ("outer", "inner")
        )
        for shell in shells:
            if len(shell) > 2:
                yield shapely.Polygon(shell, [hole for hole in holes if len(hole) > 2])
    bounding = {ring for each in mark.iter("Polygon") for ring in each.iter("LinearRing")}
    for each in mark.iter():
        if each.tag == "Track":  # as a GPS records a fence that was walked
            places = (",".join((place.text or "").split()) for place in each.iter("coord"))
            points = _points(" ".join(places))
        elif each.tag in ("Point", "LineString", "LinearRing") and each not in bounding:
            points = _points(each.findtext("coordinates"))
            points += points[:1] if each.tag == "LinearRing" else []
        else:
            continue
        if len(points) > 1 and each.tag != "Point":
            yield shapely.LineString(points)
        elif points:
            yield shapely.Point(points[0])


def _points(text: str | None) -> list[tuple[float, float]]:
    places = (text or "").split()
    if not all("," in each.strip(",") for each in places):  # There are spaces after commas.
        places = re.sub(r"\s*,\s*", ",", text or "").split()
    points: list[tuple[float, float]] = []
    for place in places:
        try:
            numbers = [float(each) for each in place.strip(",").split(",")]
        except ValueError:
            numbers = []
        is_run_together = "." in place and len(numbers) % 3 == 0 and len({*numbers[2::3]}) == 1
        if len(numbers) not in (2, 3) and not is_run_together:
            raise InputError(
                f"'{place[:40]}' is not a longitude and a latitude. Export it again, with points "
                "like -2.8,55.1 and a space between each two."
            )
        points += zip(numbers[::3], numbers[1::3], strict=True)
    return points
