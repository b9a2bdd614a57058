"""Copying the shapes of a KML file into one with no folders, styles or links."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from gridsim.errors import InputError, warn
from gridsim.files.archives import choose_part

_NAMESPACE = "http://www.opengis.net/kml/2.2"
_TAGS = {
    *("Document", "Folder", "Placemark", "name", "description"),
    *("ExtendedData", "Data", "value", "Schema", "SimpleField", "SchemaData", "SimpleData"),
    *("MultiGeometry", "Point", "LineString", "Polygon", "LinearRing", "coordinates"),
    *("outerBoundaryIs", "innerBoundaryIs"),
}


def write_plain_kml(text: str, folder: str | None, path: Path) -> None:
    """Folders only arrange a drawing, so all are taken unless one is named."""
    try:
        root = ElementTree.fromstring(text.lstrip())
        _keep_only_shapes(root)
        plain = Element("kml", xmlns=_NAMESPACE)
        document = ElementTree.SubElement(plain, "Document")
        document.extend(root.findall(".//Schema"))
        document.extend((root if folder is None else _folder(root, folder)).findall(".//Placemark"))
        ElementTree.ElementTree(plain).write(path, "utf-8", xml_declaration=True)
    except (ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"not valid KML ({error}). Export it again.") from None


def _folder(root: Element, wanted: str) -> Element:
    folders = [*root.iter("Document"), *root.iter("Folder")]
    names = [each.findtext("name", "").strip() for each in folders]
    name = choose_part([each for each in dict.fromkeys(names) if each], wanted, "folder")
    if names.count(name) > 1:
        raise InputError(f"layer: {names.count(name)} folders are named '{name}'. Rename one.")
    return folders[names.index(name)]


def _keep_only_shapes(element: Element) -> None:
    for child in element:
        child.tag = child.tag.rpartition("}")[2]
        if child.tag == "NetworkLink":
            warn("A KML file links to another, which is not followed. Save its shapes in the file.")
        elif child.tag == "MultiTrack":
            child.tag = "MultiGeometry"
        elif child.tag == "Track":
            _as_line(child)
    element[:] = [child for child in element if child.tag in _TAGS]
    for child in element:
        schema = "#" + child.get("schemaUrl", "").rpartition("#")[2]
        child.attrib = {key: child.attrib[key] for key in ("name", "type", "id") if child.get(key)}
        if child.tag == "SchemaData":
            child.set("schemaUrl", schema)
        _keep_only_shapes(child)


def _as_line(track: Element) -> None:
    """As a GPS records a fence that was walked."""
    points = [",".join((each.text or "").split()) for each in track.findall("{*}coord")]
    track.tag, track[:] = "LineString", []
    ElementTree.SubElement(track, "coordinates").text = " ".join(points)
