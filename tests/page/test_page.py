"""The page, driven by real clicks, drags and keys in headless Chromium."""

import io
import os
import shlex
import tomllib
import zipfile

import numpy as np
import pytest
import shapely
from outlines import write_outlines
from PIL import Image

import gridsim
from gridsim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")

IS_SETTLED = """() => !document.body.matches('.stale')
  && /Up to|understood/.test(document.querySelector('#status').innerText)"""
SMALL = {"landscape.shape": [10, 12], "landscape.resolution": 8000, "run.duration": 30}


class Visitor:
    def __init__(self, page):
        self.page = page

    def __getattr__(self, name):
        return getattr(self.page, name)

    def settle(self):
        self.wait_for_function(IS_SETTLED)

    def set(self, key, text):
        self.fill(f"[data-key='{key}']", text)
        self.keyboard.press("Enter")

    def at(self, col, row):
        """The place on the screen of a point so many tiles from the north-west corner."""
        box, view = self.locator("#tiles").bounding_box(), self.evaluate("page.map.view")
        return box["x"] + (col - view["x"]) * view["scale"], box["y"] + (row - view["y"]) * view[
            "scale"
        ]

    def drag(self, start, end):
        self.mouse.move(*self.at(*start))
        self.mouse.down()
        self.mouse.move(*self.at(*end), steps=3)
        self.mouse.up()

    def draw(self, tool, *clicks, drag=None):
        self.click(f"[data-tool={tool}]")
        for point in clicks:
            self.mouse.click(*self.at(*point))
        if len(clicks) > 2:
            self.mouse.dblclick(*self.at(*clicks[-1]))
        if drag:
            self.drag(*drag)
        self.settle()

    def settle_keys(self):
        self.evaluate("page.turn.then(() => page.keeping)")
        self.settle()
        return self.evaluate("page.keys")

    def reading(self, name="red squirrels"):
        self.settle_keys()
        self.press("#time", "End")
        return float(self.inner_text(f"#chart [data-name='{name}']").replace(",", ""))

    def take(self, kind):
        with self.expect_download() as coming:
            self.click(f"[data-take={kind}]")
        coming.value.save_as(coming.value.suggested_filename)
        return coming.value.suggested_filename

    def look(self, name):
        if folder := os.environ.get("GRIDSIM_SCREENS"):
            self.screenshot(path=f"{folder}/{name}.png")


@pytest.fixture
def visit(browser, tmp_path, monkeypatch):
    """Opens a tab, and fails the test on any console message or request to elsewhere."""
    monkeypatch.chdir(tmp_path)
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(float(os.environ.get("GRIDSIM_PATIENCE", 120_000)))
    context.on("console", lambda message: faults.append(message.text))
    context.on("weberror", lambda error: faults.append(str(error.error)))

    def visit(scenario=None, server=None, **keys):
        server = server or gridsim.explore(scenario, **keys, browser=False, wait=False)
        visit.servers.append(server)
        tab, own = context.new_page(), (server.address, "data:", "blob:")
        tab.on("request", lambda r: r.url.startswith(own) or visit.outside.append(r.url))
        tab.goto(server.address)
        return Visitor(tab)

    visit.servers, visit.outside = [], []
    yield visit
    context.close()
    for each in visit.servers:
        each.close()
    assert faults == visit.outside == []


def test_a_class_varies_a_grid_and_sees_it_beside_its_square(visit):
    tab = visit()
    tab.click("[data-name=grid-11x11]")
    tab.wait_for_selector("#square:visible")
    assert "year 67.98" in tab.inner_text("#square") and "year 11.47" in tab.inner_text("#square")
    tab.press("[data-slider='parameters.beta']", "ArrowLeft")
    assert (
        tab.settle_keys()["parameters"]["beta"] == 0.69
        and tab.locator("#chart .before").count() == 3
    )
    tab.set("run.duration", "50")
    keys = {"beta": 0.69, "run.duration": 50}
    result = gridsim.run("grid-11x11", set=keys)
    assert tab.reading() == pytest.approx(float(result.red_total[-1]), rel=1e-3)
    tab.mouse.click(*tab.at(9.5, 7.5))
    assert tab.reading() == pytest.approx(float((result.S_R + result.I_R)[-1, 7, 9]), rel=1e-3)
    tab.look("class")

    before = tab.eval_on_selector("#tiles", "canvas => canvas.toDataURL()")
    tab.select_option("#layer", "Infected animals")
    assert tab.eval_on_selector("#tiles", "canvas => canvas.toDataURL()") != before
    tab.click("#back")
    assert tab.inner_text("#year") == "Year 49"
    tab.click("#play")
    tab.wait_for_selector("#year:text-is('Year 50')")
    corner = tab.at(0, 0)
    tab.drag((5, 5), (6, 5))
    tab.mouse.wheel(0, -200)
    tab.wait_for_function("() => page.map.view.scale > page.map.stage.clientHeight / 11")
    assert tab.at(0, 0) != corner


def test_a_bad_value_is_told_beside_its_control_and_no_old_answer_passes_for_new(visit):
    tab = visit("grid-11x11", set={"run.duration": 5})
    tab.settle()
    tab.set("parameters.beta", "<b>-1")
    assert tab.locator(".control:has([data-key='parameters.beta']) .fault:visible").inner_text()
    tab.click("#undo")
    tab.wait_for_selector(".fault:visible", state="detached")
    tab.set("parameters.beta", "0.5")
    assert (
        tab.settle_keys()["parameters"]["beta"] == 0.5 and not tab.locator(".fault:visible").count()
    )
    tab.click("[data-item='release.0']")
    tab.set("release.0.animals.I_G", "-3")
    tab.wait_for_selector("#editor .fault:visible")
    tab.click("#editor summary")
    tab.set("release.0.row", "40")
    tab.wait_for_selector("#status:has-text('cannot run')")
    assert tab.locator("body.stale").count() and "“Release 1”" in tab.inner_text("#fault")
    tab.look("fault")
    tab.click("#undo")
    assert tab.settle_keys()["release"][0]["row"] == 0


def test_a_plan_is_drawn_moved_priced_compared_and_taken_away(visit, capsys):
    tab = visit("stronghold-no-cull", set=SMALL)
    tab.click("#warnings button:text('Use whole animals')")
    assert tab.settle_keys()["run"]["stochastic"]
    tab.click("#copy-plan")
    tab.wait_for_selector("#plans :text('Plan 2')")
    tab.set("title", "<i>Traps</i>")
    tab.draw("survey", drag=((1, 1), (6, 9)))
    tab.wait_for_selector("[data-key='survey.0.detection']")
    tab.draw("cull", (2, 2), (9, 2), (9, 8), (2, 8))
    tab.set("costs.cull_G", "400")
    tab.select_option("[data-key='change.0.when.survey']", "survey 1")
    tab.set("change.0.when.lasts", "3")
    tab.draw("barrier", drag=((10, 0), (10, 6)))
    tab.wait_for_selector("[data-key='barrier.0.permeability']")
    tab.draw("link", (9.5, 1.5), (11.5, 1.5))
    tab.wait_for_selector("[data-key='link.0.rate']")
    tab.draw("release", (0.5, 9.5))
    tab.wait_for_selector("[data-key='release.1.time']")
    tab.draw("zone", drag=((0.2, 0.2), (3, 2)))
    tab.wait_for_selector("[data-shape='zones.zone 1'] .handle", state="attached")
    box = np.array(tab.settle_keys()["zones"]["zone 1"]["shape"])
    tab.drag((1, 1), (2, 4))
    moved = tab.settle_keys()["zones"]["zone 1"]
    np.testing.assert_allclose(moved["shape"] - box, [8000, -24_000] * 2, atol=300)
    tab.look("drawing")
    assert tab.evaluate("page.work.plans[0].zones['zone 1']") == moved
    tab.press("#stage", "Delete")
    assert "zone 1" not in tab.settle_keys()["zones"]
    tab.keyboard.press("Control+z")
    keys = tab.settle_keys()
    assert keys["zones"]["zone 1"] == moved and len(keys["change"][0]["zone"]) == 4
    assert keys["change"][0]["when"] == {"survey": "survey 1", "radius": 16_000, "lasts": 3}
    tab.click("[data-item='change.0']")
    tab.set("change.0.zone.buffer", "9000")
    tab.settle_keys()
    tab.select_option("[data-key='change.0.zone.shape']", "reserve")
    assert tab.settle_keys()["change"][0]["zone"] == {"shape": "reserve", "buffer": 9000}
    tab.select_option("#place", "map")
    greys = tab.reading("grey squirrels")

    tab.click("#compare")
    tab.fill("#replicates", "6")
    tab.click("#many")
    tab.keyboard.press("Escape")
    tab.click("#compare")
    tab.wait_for_selector("#show-risk")
    assert "<i>Traps</i>" in tab.inner_text("#weighed table") and "6 times" in tab.inner_text(
        "#weighed"
    )
    tab.look("compare")
    tab.click("#show-risk")
    assert "Chance that red squirrels are gone" in tab.inner_text("#key")
    tab.look("risk")

    tab.click("#take")
    zipfile.ZipFile(tab.take("scenarios")).extractall()
    tab.look("save")
    theirs = gridsim.open_result(tab.take("result")).load()
    with pytest.raises(SystemExit):
        main([*shlex.split(tab.inner_text("#command-result"))[1:-1], "own.nc"])
    ours = gridsim.open_result("own.nc")
    np.testing.assert_array_equal(ours.S_G, theirs.S_G)
    assert ours.grey_total[-1] == greys > 0 and ours.cost[-1] > 0
    assert Image.open(tab.take("animation")).n_frames == 31
    with open(tab.take("report"), encoding="utf-8") as report:  # noqa: PTH123
        assert "&lt;i&gt;Traps" in report.read()

    tab.keyboard.press("Escape")
    tab.click("#open")
    tab.set_input_files("#files", "plans.zip")
    tab.click("#uses button")
    tab.wait_for_selector("#status:has-text('understood')")
    assert tab.locator("#plans button").all_inner_texts()[1:] == ["<i>Traps</i>"]


def test_finds_and_the_work_that_follows_them_are_drawn_year_by_year(visit):
    keys = {"run.seed": 1, "run.duration": 8, "run.save_every": 0.5}
    tab, result = visit("island", set=keys), gridsim.run("island", set=keys)
    tab.settle()
    for frame in (2, 7):
        tab.fill("#time", str(frame))
        visits = result.survey_visit_finds.sel(visit=slice(frame / 2 - 0.49, frame / 2))
        dots = tab.get_attribute("#shapes .find:not(.rim)", "d").count("M")
        assert dots == (visits > 0).any(["survey", "visit"]).sum() > 0
    assert tab.get_attribute("#shapes .worked", "d") and "being worked" in tab.inner_text("#key")
    tab.look("finds")


def test_own_files_are_shown_as_understood_before_anything_runs(visit, tmp_path):
    import rasterio

    codes = np.full((20, 30), 12, np.uint8)
    codes[:, 5:] = 23
    place = {"crs": "EPSG:27700", "transform": rasterio.Affine(1000, 0, 340_000, 0, -1000, 590_000)}
    with rasterio.open("land.tif", "w", "GTiff", 30, 20, 1, dtype="uint8", **place) as file:
        file.write(codes, 1)
    rows = ["Red Squirrel,360500,580500", "Grey Squirrel,346500,580500", "Otter,360500,580500"]
    (tmp_path / "seen.csv").write_text("\n".join(["species,x,y", *rows]))
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    tab = visit()
    tab.wait_for_selector("[data-name=island]")
    tab.set_input_files("#files", "photo.png")
    assert "photo.png" in tab.locator("#start-fault:visible").inner_text()
    (tmp_path / "other.csv").write_text("year,hares\n1900,30")
    tab.set_input_files("#files", ["land.tif", "seen.csv", "other.csv"])
    tab.click("#uses button")
    assert "only one can be" in tab.locator("#start-fault:visible").inner_text()
    tab.select_option("#uses label:has-text('other.csv') select", "Do not use it")
    tab.click("#uses button")
    tab.wait_for_selector("#fault:has-text('a map of classes')")
    tab.look("classes")
    tab.set("landscape.classes.23", "80")
    tab.wait_for_selector("#controls .fault:has-text('from 0 to 1, such as')")
    tab.set("landscape.classes.23", "0.8")
    keys = tab.settle_keys()
    assert "Class 23 (83% of the map)" in tab.inner_text("#controls") and tab.is_hidden("#charts")
    assert "2 used" in tab.inner_text("#account") and "records of red squirrels" in tab.inner_text(
        "#key"
    )
    tab.look("own")
    tab.click("#run")
    assert tab.reading() == gridsim.run(gridsim.Scenario(**keys)).red_total[-1]

    tile = io.BytesIO()
    Image.new("RGB", (256, 256), "blue").save(tile, "PNG")
    assert visit.outside == []
    tab.route(
        "https://tile.openstreetmap.org/**", lambda route: route.fulfill(body=tile.getvalue())
    )
    tab.check("#streets")
    tab.wait_for_function("() => page.map.streets.some(each => each.image.naturalWidth)")
    zoom, col, _ = map(int, visit.outside[0].removesuffix(".png").split("/")[-3:])
    assert (col + 0.5) / 2**zoom * 360 - 180 == pytest.approx(-2.9, abs=0.3)
    tab.click("#take")
    with zipfile.ZipFile(tab.take("scenario")) as saved:
        assert (
            tomllib.loads(saved.read("my-plan.toml").decode())["landscape"]["cover"] == "land.tif"
        )
    visit.outside.clear()


def test_work_outlives_a_reload_a_tab_and_the_server_and_tabs_keep_apart(visit):
    tab = visit("grid-11x11", set={"run.duration": 5})
    other = visit(server=visit.servers[0])
    for each, beta in ((tab, 0.31), (other, 0.92)):
        each.settle()
        each.set("title", f"At {beta}")
        each.set("parameters.beta", str(beta))
        each.settle_keys()
    tab.reload()
    tab.settle()
    assert [each.settle_keys()["parameters"]["beta"] for each in (tab, other)] == [0.31, 0.92]
    for each in (tab, other, visit.servers[0]):
        each.close()
    later = visit()
    later.click("#recent button:has-text('At 0.92')")
    later.settle()
    assert (
        later.settle_keys()["parameters"]["beta"] == 0.92
        and later.locator("#recent button").count() == 2
    )


def test_it_works_by_keyboard_and_on_narrow_screens(visit):
    tab = visit("grid-11x11", set={"run.duration": 5})
    tab.set_viewport_size({"width": 1024, "height": 700})
    tab.settle()
    tab.press("[data-tool=cull]", "Enter")
    for key in ("Space", "ArrowRight", "ArrowRight", "ArrowUp", "Space", "Enter"):
        tab.keyboard.press(key)
    tab.wait_for_selector("[data-shape='change.0'].chosen", state="attached")
    tab.keyboard.press("ArrowLeft")
    assert tab.settle_keys()["change"][0]["zone"] == [4, 5, 6, 6]
    assert tab.evaluate("document.documentElement.scrollWidth") <= 1024
    tab.look("narrow")
    tab.keyboard.press("Escape")
    tab.set_viewport_size({"width": 768, "height": 1024})
    tab.click("#fold")
    assert tab.is_hidden("#controls")
    tab.look("tablet")
    tab.click("#fold")
    assert (
        tab.is_visible("#controls") and tab.evaluate("document.documentElement.scrollWidth") <= 768
    )


def test_long_work_shows_its_progress_and_can_be_stopped(visit):
    tab = visit(
        "grid-11x11",
        set={"landscape.shape": [60, 60], "run.duration": 200_000, "run.save_every": 1000},
    )
    tab.wait_for_selector("#status:has-text('Running')")
    tab.click("#stop")
    assert "unfinished" in tab.inner_text("#status") and tab.locator("body.stale").count()
    tab.set("run.duration", "3000")
    tab.settle()


def test_a_shapefile_of_woods_and_a_model_of_ones_own_can_be_dropped(visit, tmp_path):
    write_outlines(tmp_path / "woods.shp", [shapely.box(340_000, 570_000, 352_000, 579_000)])
    (tmp_path / "voles.toml").write_text(
        """
        species = { vole = ["N"] }
        parameters = { r = 0.7, K = { default = 30, capacity = "vole" } }
        flows.births = { to = "N", rate = "r * N" }
        flows.deaths = { from = "N", per_capita = "r * N / K" }
        """
    )
    tab = visit()
    tab.wait_for_selector("[data-name=island]")
    tab.set_input_files("#files", [*map(str, tmp_path.glob("woods.*")), "voles.toml"])
    tab.select_option("#uses label:has-text('woods.shp') select", "cover")
    tab.click("#uses button")
    keys = tab.settle_keys()
    tab.click("#run")
    result = gridsim.run(gridsim.Scenario(**keys))
    assert tab.reading("voles") == pytest.approx(float(result.vole_total[-1]), rel=1e-3)
    assert float(result.cover.sum()) * result.tile_size**2 == pytest.approx(12_000 * 9_000)
    tab.look("voles")
