"""The report, driven in headless Chromium."""

import base64
import io
import re
import warnings

import numpy as np
import pytest
from cases import RED, pox
from PIL import Image

import gridsim
from gridsim import InputError, plot
from gridsim.plot.reports import figures, page_data
from gridsim.plot.reports.figures import place_map
from gridsim.study.optimising.optimisation import stored_optimisation

PLAIN_NAMES = {
    "S_G": "susceptible grey squirrels",
    "I_G": "infected grey squirrels",
    "R_G": "recovered grey squirrels",
    "S_R": "susceptible red squirrels",
    "I_R": "infected red squirrels",
}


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
    monkeypatch.setattr(figures, "risk_maps", lambda *_: [])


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
    assert page.inner_text("#year") != "Year 20"
    page.wait_for_selector("#year:text-is('Year 20')")
    assert page.inner_text("#play") == "Play"
    for button, year in (("#back", 18), ("#back", 16), ("#forward", 18)):
        page.click(button)
        assert page.inner_text("#year") == f"Year {year}"


def test_slider_and_layer_change_the_map_which_matches_the_still(page, island):
    first = pixels(page)
    page.fill("#time", "7")
    assert (pixels(page) != first).any()
    for layer, words in {
        "red and grey": "red and grey squirrels",
        "infected": "infected animals",
    }.items():
        page.select_option("#layer", words)
        drawn = pixels(page)
        still = plot.still_map(island, 14, layers=layer).axes[0].images[0].get_array()
        land = drawn[..., 3] > 0
        assert not land[:3, 8:].any() and land.sum() == 84
        assert abs(drawn[land][:, :3] - still[land]).max() <= 8
    assert page.locator(f"#charts path[stroke='{RED}']").count()


def test_the_woodland_follows_the_slider(visit, felled, no_stills):
    page = visit(felled)
    page.select_option("#layer", "grey squirrels")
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
    page.select_option("#layer", "infected animals")
    names = page.eval_on_selector_all("#tile b", "all => all.map(each => each.dataset.name)")
    assert names == [PLAIN_NAMES["I_G"], PLAIN_NAMES["I_R"]]
    click(page, 0.95, 0.05)
    assert "Sea" in page.inner_text("#tile")


def test_keyboard_at_phone_width(page, island):
    page.set_viewport_size({"width": 340, "height": 700})
    page.focus("#forward")
    for key in ["Tab", "End", "Tab", "Tab", "Shift+ArrowLeft", "Shift+ArrowUp", "ArrowDown"]:
        page.keyboard.press(key)
    assert_shows(page, gridsim.open_result(island).isel(time=-1, y=1, x=0))
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_users_words_are_shown_as_typed(page, island, awkward):
    assert page.title() == page.inner_text("h1") == awkward
    assert page.locator("#summary li").all_inner_texts() == gridsim.summarise(island)[1:]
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
    assert page.inner_text("#charts [data-name='grey squirrels']") == "80"


def test_an_ensemble_has_occupancy_and_its_figure(visit, ensemble):
    page = visit(ensemble)
    page.wait_for_selector("#tile [data-name='red squirrels, chance of being there']")
    assert page.locator("#charts > :first-child .band").count() == 2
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


@pytest.fixture(scope="module")
def eight(plans):
    """The last does most, and the one before it as well for far less."""
    others = [
        plans.with_values(
            {
                "title": f"Plan {letter}",
                "about": f"Wardens trap as in scheme {letter}. Set cull_G to change that.",
                "change": [{"name": "Traps", "start": 2, "zone": "glen", "set": {"cull_G": rate}}],
            }
        )
        for letter, rate in zip("BCDEFGH", [0.05, 0.1, 0.2, 0.3, 0.4, 40, 80], strict=True)
    ]
    keys = {"run.seed": 71, "run.start": 2026, "run.duration": 97, "release.0.animals.I_G": 0}
    with warnings.catch_warnings(action="ignore"):
        every = [plans.with_values(keys)]
        every += [each.with_values(keys | {"change.0.start": 2028}) for each in others]
        return gridsim.compare(*every, zone="glen", replicates=20)


@pytest.fixture(scope="module")
def eight_report(eight, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        drawings = figures._drawings  # The first set of maps is enough.
        patch.setattr(figures, "_drawings", lambda *given: [next(drawings(*given))])
        return plot.report(eight, tmp_path_factory.mktemp("eight") / "report.html")


def test_the_first_screen_says_what_to_fund_and_what_it_buys(browse, eight, eight_report, awkward):
    page = browse(eight_report)
    page.set_viewport_size({"width": 1280, "height": 900})
    box = page.locator("#brief").bounding_box()
    assert box["y"] + box["height"] < 900 and page.is_visible("#place-map")
    asked = "Which plan leaves the most red squirrels in the glen in 2123?"
    assert page.inner_text("#question") == asked
    row, answer = eight.table.loc["red in glen at the end", "Plan G"], page.inner_text(".lead")
    cost = 100 * 40 * 24 * 95  # the price, the rate, the km² and the years
    assert answer.startswith("“Plan G”") and "<£>9.12 million in all" in answer
    assert f"<£>{float(f'{cost / row.difference:.3g}'):,.0f} for each red squirrel gained" in answer
    cells = page.inner_text("#outcomes tr.chosen")
    assert f"{row.value:.0f}" in cells and "Wardens trap as in scheme G." in cells
    assert "20 times" in page.inner_text("#certainty") and "seed 71" in page.inner_text(
        "#certainty"
    )
    assert "is 40 a year in the glen, an area of 24 km²" in page.inner_text("#plans")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    body = "".join(page.locator("main > section:not(#appendix)").all_inner_texts())
    assert not re.search(r"S_G|cull_G|run\.\w|gridsim", body) and page.locator("#bold").count() == 0
    assert page.locator("#risks img").count() == 8
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("document.querySelector('.chart').viewBox.baseVal.width <= 340")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.parametrize("width", [340, 1600])
@pytest.mark.parametrize("name", ["island_report", "eight_report"])
def test_it_prints_whole(browse, request, name, width):
    reader = pytest.importorskip("pypdf").PdfReader
    page = browse(request.getfixturevalue(name))
    page.set_viewport_size({"width": width, "height": 700})
    pages, words = reader(io.BytesIO(page.pdf(format="A4"))).pages, []

    def note(text, outer, inner, *_):
        words.append((text.strip(), inner[4] * outer[0] + outer[4]))

    texts = [" ".join(each.extract_text(visitor_text=note).split()) for each in pages]
    plans, last = ("BCDEFGH", "2123") if name == "eight_report" else ("", "20")
    assert all(f"Plan {each}" in texts[0] for each in plans) and "How sure is this?" in texts[0]
    # Each chart's last year comes just before the title of its axis, and is on the paper.
    assert (
        len(re.findall(rf"\b{last} ?Year ?(Animals|Chance)", " ".join(texts)))
        == page.locator(".chart").count()
        > 1
    )
    assert max(x for text, x in words if text) < pages[0].mediabox.width - 30
    assert "All the outcomes" in " ".join(texts) and "[species]" in " ".join(texts)
    assert page.locator("details[open]").count() == 0


def test_every_chart_is_reached_by_keyboard_and_all_follow_one_year(browse, eight_report):
    page, reached = browse(eight_report), 0
    page.focus("#time")
    for _ in range(60):
        page.keyboard.press("Tab")
        kind = page.evaluate("document.activeElement.role ?? document.activeElement.innerText")
        if kind == "More charts":
            page.keyboard.press("Enter")
        elif kind == "slider":
            page.keyboard.press("ArrowLeft")
            reached += 1
        elif kind == "Model":
            break
    charts = page.locator(".chart-holder")
    assert reached == charts.count() > page.locator("#charts .chart").count()
    years = charts.evaluate_all("all => all.map(each => each.ariaValueText.split(':')[0])")
    assert set(years) == {page.inner_text("#year")} == {str(2123 - reached)}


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
    leads = page.locator(".lead").all_inner_texts()
    assert leads[-1] == found.findings[0] and "a year" in leads[0]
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
    page.fill("#time", "0")
    for _ in range(4):
        drawn = "paths => paths.some(p => getComputedStyle(p).display != 'none')"
        shown.append([page.eval_on_selector_all(f"#map .{k}", drawn) for k in ("find", "worked")])
        page.press("input[type=range]", "ArrowRight")
    assert shown == [[False, False], [True, True], [False, True], [False, False]]


@pytest.mark.parametrize("shape", [(60, 30), (30, 30), (12, 60)])
def test_the_first_map_is_not_squeezed_by_its_legend(shape):
    cover = np.ones(shape)
    cover[0, :2] = np.nan, 0
    keys = {"landscape.shape": shape, "landscape.cover": cover, "run.duration": 1}
    keys |= {"zones.wood": [2, 2, 6, 6], "release.0.row": 3}
    address = place_map(gridsim.run("grid-11x11", set=keys)).address
    picture = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")
    assert (np.asarray(picture) < 255).any(axis=-1).mean() > 0.25
