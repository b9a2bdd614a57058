"""The report, driven in headless Chromium."""

import base64
import io
import shutil

import numpy as np
import pytest
from cases import RED, pox
from PIL import Image

import gridsim
from gridsim import InputError, plot
from gridsim.plot.reports import figures, page_data
from gridsim.study.optimising.optimisation import stored_optimisation

PLAIN_NAMES = {
    "S_G": "susceptible grey",
    "I_G": "infected grey",
    "R_G": "recovered grey",
    "S_R": "susceptible red",
    "I_R": "infected red",
}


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


@pytest.fixture(scope="module")
def tab(browser):
    """One page for all, and a list of its console messages and of its requests to elsewhere."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda r: is_its_own(r) or faults.append(r.url))
    return page, faults


def is_its_own(request):
    is_the_page = request.is_navigation_request() and request.url.endswith("/report.html")
    return is_the_page or request.url.startswith("data:")


@pytest.fixture
def browse(tab):
    """Opens a file, and fails the test on any console message or request."""
    page, faults = tab
    faults.clear()
    page.set_viewport_size({"width": 900, "height": 600})

    def browse(path):
        page.goto(path.as_uri())
        page.wait_for_selector(".chart, img")
        return page

    yield browse
    assert faults == []


@pytest.fixture
def visit(browse, tmp_path):
    return lambda result, **keys: browse(plot.report(result, tmp_path / "report.html", **keys))


@pytest.fixture(scope="module")
def island_report(island, tmp_path_factory):
    return plot.report(island, tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture
def page(browse, island_report):
    return browse(island_report)


@pytest.fixture
def no_stills(monkeypatch):
    """The maps of risk take most of a report's time."""
    monkeypatch.setattr(figures, "risk_maps", lambda *_: "")


def pixels(page):
    address = page.eval_on_selector("#tiles", "canvas => canvas.toDataURL()")
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))), int)


def click(page, across, down):
    box = page.locator("#map").bounding_box()
    page.click("#map", position={"x": across * box["width"], "y": down * box["height"]})


def assert_shows(page, tile):
    for name, words in PLAIN_NAMES.items():
        shown = float(page.inner_text(f"#tile [data-name='{words}']"))
        assert shown == pytest.approx(float(tile[name]), rel=6e-4, abs=1e-4)


def test_it_plays_to_the_end(page):
    page.click("#play")
    page.wait_for_selector("#year:text-is('Year 20')")
    assert page.inner_text("#play") == "Play"


def test_slider_and_layer_change_the_map_which_matches_the_still(page, island):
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
    assert page.locator(f"#totals path[stroke='{RED}']").count()


def test_the_woodland_follows_the_slider(visit, felled, no_stills):
    page = visit(felled)
    page.select_option("#layer", "grey")
    panels = plot.snapshots(felled, [2001, 2003, 2005], layers="grey").axes
    for frame, ax in zip("135", panels, strict=False):
        page.fill("#time", frame)
        assert abs(pixels(page)[0, :4, :3] - ax.images[0].get_array()[0, :4]).max() <= 2


def test_a_clicked_tile_shows_the_files_values(page, island):
    result = gridsim.open_result(island)
    page.fill("#time", "6")
    click(page, 3.5 / 12, 2.5 / 8)
    assert page.inner_text("#place") == "Row 2, col 3 (x 7000, y 11000)"
    assert_shows(page, result.isel(time=6, y=2, x=3))
    click(page, 0.95, 0.05)
    assert "Sea" in page.inner_text("#tile")


def test_keyboard_at_phone_width(page, island):
    page.set_viewport_size({"width": 340, "height": 700})
    page.focus("#play")
    for key in ["Tab", "End", "Tab", "Tab", "Shift+ArrowLeft", "Shift+ArrowUp", "ArrowDown"]:
        page.keyboard.press(key)
    assert_shows(page, gridsim.open_result(island).isel(time=-1, y=1, x=0))
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_users_words_are_shown_as_typed(page, island, awkward):
    assert page.title() == page.inner_text("h1") == awkward
    assert page.locator("#summary li").all_inner_texts() == gridsim.summarise(island)
    assert "</script><b id=" in page.text_content("#scenario")
    assert page.locator("#bold").count() == 0


@pytest.mark.parametrize(("limit", "value"), [("MOST_VALUES", 2000), ("MOST_BYTES", 5000)])
def test_a_thinned_map_says_so_and_keeps_true_values(
    visit, island, no_stills, monkeypatch, limit, value
):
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
    page.wait_for_selector("#tile [data-name='red, chance of being there']")
    assert page.locator("#totals .band").count() == 2
    assert page.eval_on_selector("img", "image => image.naturalWidth") > 0


@pytest.fixture(scope="module")
def plans(awkward):
    return pox(
        20,
        title=awkward,
        landscape={"shape": [3, 6], "resolution": 2000},
        dispersal={"fraction": 0.3},
        release=[{"row": 0, "col": 0, "animals": {"S_G": 30, "I_G": 2}}],
        zones={"glen": [8000, 0, 12_000, 6000], awkward: [0, 0, 4000, 6000]},
        costs={"currency": "<£>", "cull_G": 100},
    )


@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_plans_lead_with_their_outcomes_and_can_be_read_on_a_phone(visit, plans, awkward):
    change = {"name": "Traps", "start": 2, "zone": "glen", "set": {"cull_G": 0.8}}
    cull = plans.with_values({"title": "Cull", "change": [change]})
    found = gridsim.compare(plans, cull, zone="glen", replicates=12, set={"run.seed": 1})
    page = visit(found)
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.locator("h2:visible").all_inner_texts()[:5] == [
        "Outcomes",
        "Warnings",
        "The plans",
        "In glen",
        f"In {awkward}",
    ]
    row = found.table.iloc[1]
    cell = page.inner_text("#outcomes tbody tr:first-child td[data-plan=Cull]")
    assert f"{row.value:.0f} ({row.lower:.0f} to {row.upper:.0f})" in cell
    assert "<£>34,560" in page.inner_text("#outcomes")  # 100 x 0.8 x 24 km² x 18 years
    assert "Traps: from year 2, the culling rate of greys is 0.8 a year in glen" in page.inner_text(
        "#plans"
    )
    assert "S_G" not in page.inner_text("main") and page.locator("#bold").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    chart = page.locator(".place .chart").first
    page.wait_for_function("document.querySelector('.place .chart').getBBox().width <= 340")
    assert chart.locator("text").first.bounding_box()["height"] >= 12
    chart.click(position={"x": 49, "y": 50})
    assert "in year 0" in page.locator(".place .readings").first.inner_text()
    assert (
        page.eval_on_selector_all("#risks img", "all => all.filter(i => i.naturalWidth).length")
        == 7
    )


def test_an_optimisation_is_reported_from_its_files_until_its_plan_is_edited(
    visit, plans, no_stills, tmp_path
):
    best, scenario = (
        tmp_path / "best.toml",
        plans.with_values({"release.0.animals.I_G": 0, "run.duration": 8}),
    )
    options = {"zone": "glen", "units": 6000, "runs": 50, "output": best}
    found = gridsim.optimise(scenario, {"cull_G": (0, 2)}, [500, 1500], **options)
    page = visit(best, title="For the trust")
    assert page.inner_text("h1") == "For the trust"
    assert page.locator(".lead").all_inner_texts() == found.findings
    assert page.locator("#spending img").count() == 3
    best.write_text(best.read_text(encoding="utf-8") + "# edited", encoding="utf-8")
    assert stored_optimisation(best) is None


def test_the_name_must_end_in_html(square, tmp_path):
    with pytest.raises(InputError, match=r"must end in \.html"):
        plot.report(square, tmp_path / "report.pdf")


def test_a_rule_is_said_once_and_its_finds_and_work_follow_the_year(visit, hunted):
    page = visit(hunted)
    assert page.inner_text("body").count("the survey 'feeders' finds any") == 1
    shown = []
    for _ in range(4):
        drawn = "paths => paths.some(p => getComputedStyle(p).display != 'none')"
        shown.append([page.eval_on_selector_all(f"#map .{k}", drawn) for k in ("find", "worked")])
        page.press("input[type=range]", "ArrowRight")
    assert shown == [[False, False], [True, True], [False, True], [False, False]]
