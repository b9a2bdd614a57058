"""Files that point to a server, which is this test's own. Nothing may connect to it."""

import json
import socket
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing, suppress

import pytest
from outlines import km_box, write_outlines

# In a process of its own, as GDAL can hold Python's lock while it waits for an answer.
SCRIPT = """
import json, sys, warnings, gridsim
warnings.simplefilter("ignore")
scenario = gridsim.Scenario(model="squirrelpox", landscape={"cover": "plain.tif"})
for name in json.loads(sys.argv[1]):
    for key in ("zones.a", "landscape.habitat", "initial.from"):
        print(name, key, flush=True)
        try:
            gridsim.check(scenario, set={key: name})
        except gridsim.InputError:
            pass
"""


@pytest.fixture
def server():
    requests = []

    def serve():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    requests.append(connection.recv(200))
                    connection.sendall(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", requests


def vector_list(url):
    source = f"<SrcDataSource>/vsicurl/{url}/listed.geojson</SrcDataSource>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'


def raster_list(url):
    return (
        '<VRTDataset rasterXSize="1" rasterYSize="1"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>'
        f"/vsicurl/{url}/listed.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def texts_that_point_to(url):
    polygon = json.loads(json.dumps(km_box(0, -1, 1, 0).__geo_interface__))
    pipeline = {"type": "gdal_streamed_alg", "command_line": f"gdal vector convert {url}/alg.json"}
    ring = "<coordinates>-3.7,56.1 -3.5,56.1 -3.5,56.3 -3.7,56.1</coordinates>"
    return {
        **{f"list{end}": vector_list(url) for end in (".vrt", ".shp", ".gpkg", ".kml", ".geojson")},
        "list.tif": raster_list(url),
        "wfs.kml": f"<OGRWFSDataSource><URL>{url}/wfs</URL></OGRWFSDataSource>",
        "crs.geojson": json.dumps(polygon | {"crs": {"type": "link", "properties": {"href": url}}}),
        "name.geojson": json.dumps(
            polygon | {"crs": {"type": "name", "properties": {"name": url}}}
        ),
        "a.gdalg.json": json.dumps(pipeline),
        "entity.kml": f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{url}/entity">]><kml>&a;</kml>',
        "links.kml": f"<kml><!--{vector_list(url)}--><Document><NetworkLink><Link><href>{url}/link"
        f"</href></Link></NetworkLink><Placemark><styleUrl>{url}/style#a</styleUrl><ExtendedData>"
        f'<SchemaData schemaUrl="{url}/schema#a"/></ExtendedData><Polygon><outerBoundaryIs>'
        f"<LinearRing>{ring}</LinearRing></outerBoundaryIs></Polygon></Placemark></Document></kml>",
    }


def test_nothing_connects(server, tiff, tmp_path):
    url, requests = server
    texts = texts_that_point_to(url)
    names = [
        *texts,
        f"{url}/a.tif",
        f"/vsicurl/{url}/a.tif",
        f"/./vsicurl/{url.replace('//', '/')}/a.shp",
    ]
    elsewhere = f'<MDI key="OVERVIEW_FILE">/vsicurl/{url}/overview.tif</MDI>'
    beside = {
        ".msk": raster_list(url),
        ".Msk": raster_list(url),
        ".ovr": f"<GDAL_WMTS><GetCapabilitiesUrl>{url}/wmts</GetCapabilitiesUrl></GDAL_WMTS>",
        ".aux.xml": f'<PAMDataset><Metadata domain="OVERVIEWS">{elsewhere}</Metadata></PAMDataset>',
    }
    tiff([[1]], name="plain.tif")
    for at, (ending, content) in enumerate(beside.items()):
        names.append(tiff([[1]], name=f"{at}.tif"))
        texts[names[-1] + ending] = content
    names.append(write_outlines(tmp_path / "prj.shp", [km_box(0, -1, 1, 0)]))
    texts |= {"prj.prj": url, "grid.prj": url}
    texts["grid.asc"] = "ncols 1\nnrows 1\nxllcorner 300000\nyllcorner 699900\ncellsize 100\n1"
    for name, content in texts.items():
        (tmp_path / name).write_text(content)
    files = f"<files><location>{url}/a.txt</location></files>"
    meta = f'<archive><core>{files}<field index="0" term="x"/></core></archive>'
    for name, member, content in [
        ("a.zip", "a.shp", vector_list(url)),
        ("b.zip", "meta.xml", meta),
    ]:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, content)
    write_outlines(tmp_path / "virtual.gpkg", [km_box(0, -1, 1, 0)], layer="a")
    with closing(sqlite3.connect(tmp_path / "virtual.gpkg")) as database, database:
        database.execute(
            "UPDATE gpkg_spatial_ref_sys SET definition = ?, organization = 'x'", [url]
        )
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE a USING VirtualOGR('/vsicurl/{url}/virtual.geojson')"
        database.execute("UPDATE sqlite_master SET sql = ?, rootpage = 0 WHERE name = 'a'", [table])
        database.execute("DELETE FROM sqlite_master WHERE type = 'trigger'")
    names += ["grid.asc", "a.zip", "b.zip", "virtual.gpkg"]

    command = [sys.executable, "-c", SCRIPT, json.dumps(names)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, (done.stdout[-100:], done.stderr)
    assert requests == []
    # GDAL left to itself does connect, so the server would have heard.
    unguarded = "import rasterio; rasterio.open('list.tif').read()"
    subprocess.run([sys.executable, "-c", unguarded], cwd=tmp_path, capture_output=True, timeout=60)
    assert requests
