"""Runs each page's examples in order, in an empty folder."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import gridsim
from gridsim.cli import main
from gridsim.study.optimising import cross_entropy
from gridsim.study.optimising.optimisation import open_optimisation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?([^\n]*)\n(.*?)^```", re.M | re.S)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, note, code) for kind, note, code in found if note or kind in ("sh", "python")]


def brief_search(problem, budget, runs, earlier):
    return cross_entropy.best_plan(problem, budget, min(runs, 24), earlier)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if page.name != "tutorial.md":  # Its search must find what it says.
        monkeypatch.setattr(cross_entropy, "_FEWEST_ROUNDS", 2)
        monkeypatch.setattr("gridsim.study.optimising.optimise.best_plan", brief_search)
    names = {}
    few = ("--replicates 200", "--replicates 3") if page.name == "surveys.md" else ("", "")
    for kind, note, code in blocks(page):
        if kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.replace("\\\n", "").replace(*few).splitlines():
                program, *arguments = shlex.split(line, comments=True)
                with pytest.raises(SystemExit) as stop:
                    main(arguments)
                assert (program, stop.value.code) == ("gridsim", 0), line
        else:  # file=NAME, or append=OLD:NEW
            *old, new = note.partition("=")[2].split(":")
            start = "".join(Path(each).read_text(encoding="utf-8") for each in old)
            Path(new).write_text(start + code, encoding="utf-8")
    if page.name in ("tutorial.md", "choosing.md", "surveys.md", "classes.md"):
        assert "Warning" not in capsys.readouterr().err
    if page.name == "tutorial.md":
        plans = open_optimisation(Path("best-plans.nc")).returns["value"]
        assert plans.is_monotonic_increasing and plans.iloc[-1] > 4 * plans.iloc[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)":]+)[)"]', page.read_text(encoding="utf-8")):
        name, _, section = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if section:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert section in [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ], link


def test_the_written_tables_are_current():
    script = runpy.run_path(ROOT / "scripts" / "write_doc_tables.py")
    for page, text in script["pages"]().items():
        assert page.read_text(encoding="utf-8") == text


def test_every_public_name_exists_and_is_listed():
    listed = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in gridsim.__all__:
        assert getattr(gridsim, name).__doc__ and f"`{name}`" in listed, name
