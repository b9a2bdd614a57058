"""The report, driven in headless Chromium."""

import base64
import io
import shutil

import numpy as np
import pytest
from PIL import Image

import gridsim
from gridsim import InputError, plot
from gridsim.plot import style
from gridsim.plot.reports import page_data


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("there is no Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a result's report, and fails the test on any console message or request."""
    page, faults, path = browser.new_page(), [], tmp_path / "report.html"
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda r: r.url.startswith((path.as_uri(), "data:")) or faults.append(r.url))

    def visit(result):
        page.goto(plot.report(result, path).as_uri())
        page.wait_for_selector(".chart, img")
        return page

    yield visit
    page.close()
    assert faults == []


def pixels(page):
    address = page.eval_on_selector("#tiles", "canvas => canvas.toDataURL()")
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))), int)


def click(page, across, down):
    box = page.locator("#map").bounding_box()
    page.click("#map", position={"x": across * box["width"], "y": down * box["height"]})


def assert_shows(page, tile):
    for name in ("S_G", "I_G", "R_G", "S_R", "I_R"):
        shown = float(page.inner_text(f"#tile [data-name={name}]"))
        assert shown == pytest.approx(float(tile[name]), rel=6e-4, abs=1e-4)


def test_it_plays_to_the_end(visit, island):
    page = visit(island)
    page.click("#play")
    page.wait_for_selector("#year:text-is('Year 20')")
    assert page.inner_text("#play") == "Play"


def test_slider_and_layer_change_the_map_which_matches_the_still(visit, island):
    page = visit(island)
    first = pixels(page)
    page.fill("#time", "7")
    assert (pixels(page) != first).any()
    for layer in ("red and grey", "infected"):
        page.select_option("#layer", layer)
        drawn = pixels(page)
        still = plot.still_map(island, 14, layers=layer).axes[0].images[0].get_array()
        land = drawn[..., 3] > 0
        assert not land[:3, 8:].any() and land.sum() == 84
        assert abs(drawn[land][:, :3] - still[land]).max() <= 8
    assert page.locator(f"#totals path[stroke='{style.RED}']").count()


def test_a_clicked_tile_shows_the_files_values(visit, island):
    page, result = visit(island), gridsim.open_result(island)
    page.fill("#time", "6")
    click(page, 3.5 / 12, 2.5 / 8)
    assert page.inner_text("#place") == "Row 2, col 3 (x 7000, y 11000)"
    assert_shows(page, result.isel(time=6, y=2, x=3))
    click(page, 0.95, 0.05)
    assert "Sea" in page.inner_text("#tile")


def test_keyboard_at_phone_width(visit, island):
    page = visit(island)
    page.set_viewport_size({"width": 340, "height": 700})
    for key in ["Tab", "Tab", "End", "Tab", "Tab", "Shift+ArrowLeft", "Shift+ArrowUp", "ArrowDown"]:
        page.keyboard.press(key)
    assert_shows(page, gridsim.open_result(island).isel(time=-1, y=1, x=0))
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_users_words_are_shown_as_typed(visit, island, awkward):
    page = visit(island)
    assert page.title() == page.inner_text("h1") == awkward
    assert page.locator("#summary li").all_inner_texts() == gridsim.summarise(island)
    assert "</script><b id=" in page.text_content("#scenario")
    assert page.locator("#bold").count() == 0


@pytest.mark.parametrize(("limit", "value"), [("MOST_VALUES", 2000), ("MOST_BYTES", 5000)])
def test_a_thinned_map_says_so_and_keeps_true_values(visit, island, monkeypatch, limit, value):
    monkeypatch.setattr(page_data, limit, value)
    page = visit(island)
    assert "thinned to one row and column of tiles in every 2" in page.inner_text("#thinning")
    page.fill("#time", "10")
    click(page, 4.5 / 12, 2.5 / 8)
    assert_shows(page, gridsim.open_result(island).isel(time=10, y=2, x=4))


def test_one_tile_has_totals_and_no_map(visit, square):
    page = visit(square)
    assert page.is_hidden("#explorer")
    assert page.inner_text("#totals [data-name=grey]") == "80"


def test_an_ensemble_has_occupancy_and_its_figure(visit, ensemble):
    page = visit(ensemble)
    page.wait_for_selector("#tile [data-name=red_occupancy]")
    assert page.eval_on_selector("img", "image => image.naturalWidth") > 0


def test_the_name_must_end_in_html(square, tmp_path):
    with pytest.raises(InputError, match=r"must end in \.html"):
        plot.report(square, tmp_path / "report.pdf")
