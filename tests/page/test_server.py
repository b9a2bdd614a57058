"""What the page asks of its server, and what the server refuses."""

import http.client
import io
import json
import struct
import tomllib
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import gridsim
from gridsim.loading import as_toml
from gridsim.results.fingerprint import fingerprint
from gridsim.scenario import resolve

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    page = gridsim.explore(browser=False, wait=False)
    yield page
    page.close()


def request(server, route, body=b"{}", path=None, **headers):
    parts = urlsplit(server.address)
    connection = http.client.HTTPConnection(parts.netloc, timeout=120)
    connection.request("POST", (path or parts.path) + route, body, headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def ask(server, route, body=None, **keys):
    """The messages by kind, each with its payload."""
    stream, found = io.BytesIO(request(server, route, body or json.dumps(keys))[1]), {}
    while head := stream.read(8):
        text, payload = map(stream.read, struct.unpack("<II", head))
        message = json.loads(text)
        found.setdefault(message["kind"], []).append(message | {"payload": payload})
    return {kind: each if kind == "frames" else each[-1] for kind, each in found.items()}


@pytest.mark.parametrize("name", gridsim.bundled_scenarios())
def test_opening_and_saving_loses_no_key(server, name, tmp_path):
    keys = ask(server, "open", name=name)["answer"]["keys"]
    keys = ask(server, "edit", keys=keys, changes=[])["answer"]["keys"]
    saved = ask(server, "take", plans=[keys], current=0, kind="scenario")["file"]
    if saved["name"].endswith(".zip"):
        zipfile.ZipFile(io.BytesIO(saved["payload"])).extractall(tmp_path)
    else:
        (tmp_path / saved["name"]).write_bytes(saved["payload"])
    original = gridsim.copy_scenario(name, tmp_path / "work" / "original.toml")[0]
    ours = gridsim.load_scenario((tmp_path / saved["name"]).with_suffix(".toml"))
    theirs = gridsim.load_scenario(original)
    if ours.run.seed != theirs.run.seed:  # The page always names one.
        theirs = theirs.with_values({"run.seed": 1})
    assert tomllib.loads(as_toml(ours, tmp_path)) == tomllib.loads(as_toml(theirs, original.parent))
    assert fingerprint(resolve(ours)) == fingerprint(resolve(theirs))
    assert "checked" in ask(server, "run", plans=[keys], only_check=True)


def test_the_frames_are_those_of_gridsim_run(server):
    keys = ask(server, "open", name="grid-11x11")["answer"]["keys"]
    changes = [{"path": ["run", "stochastic"], "value": True}]
    changes += [{"path": ["release", "0", "animals", "S_G"], "text": "35"}]
    keys = ask(server, "edit", keys=keys, changes=changes)["answer"]["keys"]
    heard, result = (
        ask(server, "run", plans=[keys], only_check=False),
        gridsim.run(gridsim.Scenario(**keys)),
    )
    totals = np.array([each for message in heard["frames"] for each in message["totals"]])
    np.testing.assert_array_equal(totals[:, 0, :2].T, [result.red_total, result.grey_total])
    last = [each for each in heard["frames"] if each["totals"]][-1]
    maps = np.frombuffer(last["payload"], "<f4", len(last["totals"]) * 3 * 121).reshape(
        -1, 3, 11, 11
    )
    np.testing.assert_array_equal(maps[-1, 1], (result.S_G + result.I_G + result.R_G)[-1])
    assert result.grey_total[-1] > 0


def test_a_drawn_polygon_holds_the_tiles_whose_centres_are_inside(server):
    keys = ask(server, "open", name="grid-11x11")["answer"]["keys"]
    keys = ask(
        server, "draw", keys=keys, tool="zone", shape=[[-0.4, -0.4], [9, -0.4], [-0.4, 4.3]]
    )["answer"]["keys"]
    y, x = np.mgrid[10:-1:-1, :11]
    np.testing.assert_array_equal(
        resolve(gridsim.Scenario(**keys)).zones["zone 1"], x + 2 * y < 8.2
    )
    cropped = gridsim.Scenario(
        model="sir", landscape={"shape": [11, 11], "crop": keys["zones"]["zone 1"]}
    )
    assert resolve(cropped).open_tiles == (x + 2 * y < 8.2).sum()


def test_a_polygon_holds_the_centres_on_its_edge_as_a_box_does():
    zones = {"box": [1, 0, 3, 1], "corners": [[1, 0], [3, 0], [3, 1], [1, 1]]}
    found = resolve(gridsim.Scenario(model="sir", landscape={"shape": [4, 5]}, zones=zones)).zones
    assert found["box"].sum() == 6 and (found["box"] == found["corners"]).all()


def test_a_new_name_is_followed_by_all_that_used_the_old(server):
    keys = ask(server, "open", name="island")["answer"]["keys"]
    changes = [{"path": ["zones", "island", "name"], "value": "Mull"}]
    changes += [{"path": ["survey", "0", "name"], "value": "hoppers"}]
    new = ask(server, "edit", keys=keys, changes=changes)["answer"]["keys"]
    assert new["change"][0]["zone"] == "Mull" and new["change"][0]["when"]["survey"] == "hoppers"
    assert new["costs"]["hoppers"] == keys["costs"]["feeders"]


def test_it_needs_its_key_its_own_name_and_its_own_origin(server):
    assert server.server_address[0] == "127.0.0.1" and request(server, "begin")[0] == 200
    assert request(server, "begin", path="/guess/")[0] == request(server, "", path="/")[0] == 403
    assert request(server, "begin", Host="example.test")[0] == 403
    assert request(server, "begin", Origin="http://example.test")[0] == 403


def test_it_reads_and_writes_only_in_the_working_folder(server, tmp_path):
    (tmp_path / "cover.asc").write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 9\n1")
    (tmp_path / "other.toml").write_text('model = "sir"')
    (tmp_path / "work" / "link.asc").symlink_to(tmp_path / "cover.asc")
    for keys in (
        *({"model": "sir", "landscape": {"cover": n}} for n in ("../cover.asc", "link.asc")),
        {"model": "../other.toml"},
    ):
        assert (
            "reads only files in"
            in ask(server, "run", plans=[keys], only_check=True)["error"]["message"]
        )
    assert "reads only files in" in ask(server, "open", name="../other.toml")["error"]["message"]
    assert "error" in ask(server, "keep", visit="../../../up", work={})
    assert "end" in ask(server, "upload?batch=a&name=../../../../up.asc", b"first")
    assert (
        "already exists" in ask(server, "upload?batch=a&name=up.asc", b"second")["error"]["message"]
    )
    assert [(each.parent.name, each.read_text()) for each in tmp_path.rglob("up*")] == [
        ("a", "first")
    ]


def test_an_upload_past_the_limit_is_refused_before_it_is_read(server):
    _, answer = request(server, "upload?batch=a&name=big.tif", b"", **{"Content-Length": "9" * 12})
    assert b"big.tif: it is over the 200 MB" in answer


def test_a_taken_port_is_named(server):
    with pytest.raises(gridsim.InputError, match="cannot be used"):
        gridsim.explore(port=server.server_address[1], browser=False, wait=False)


def test_a_warning_s_remedy_ends_it(server):
    rows = "\n".join(["1 " * 6] * 3)
    Path("woods.asc").write_text(
        f"ncols 6\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1e4\n{rows}"
    )
    keys = {"model": "squirrelpox", "landscape": {"cover": "woods.asc"}}
    keys |= {"dispersal": {"diffusivity": 2.5}, "initial": {"S_R": "K_R"}}
    keys["release"] = [{"row": 0, "col": 0, "animals": {"S_G": 9}}]
    (warning,) = ask(server, "run", plans=[keys], only_check=True)["checked"]["warnings"]
    keys = ask(server, "edit", keys=keys, changes=warning["changes"])["answer"]["keys"]
    assert warning["label"] == "Use smaller tiles" and keys["landscape"]["resolution"] == 5000
    assert not ask(server, "run", plans=[keys], only_check=True)["checked"]["warnings"]


@pytest.mark.parametrize(
    ("key", "text", "remedy"),
    [("run.duration", "2067", "41, to end in 2067"), ("change.0.zone.buffer", "3", "3 km is 3000")],
)
def test_a_value_in_the_wrong_units_is_refused(server, key, text, remedy):
    keys = ask(server, "open", name="stronghold")["answer"]["keys"]
    keys["run"]["start"], keys["change"][0]["start"] = 2026, 2030
    heard = ask(server, "edit", keys=keys, changes=[{"path": key.split("."), "text": text}])
    assert remedy in heard["error"]["message"]
