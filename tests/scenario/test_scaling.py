"""The worked example of cover and tile size in docs/models.md, read from the page itself."""

from pathlib import Path

import numpy as np
import pytest
from cases import pox

import gridsim

PAGE = Path(__file__).parents[2] / "docs" / "models.md"
MOMENT = 1e-6  # years: too short for any number to change much


def column(at):
    section = PAGE.read_text(encoding="utf-8").split("## Cover and tile size")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    return [float(row[1 + at]) for row in rows[2:]]


@pytest.mark.parametrize(
    ("at", "landscape"),
    [
        (0, {}),
        (1, {"resolution": 1000, "cover": 0.4}),
        (2, {"resolution": 1000, "cover": 0.4, "habitat": 0.25}),
    ],
)
def test_the_worked_example_matches_a_run(at, landscape):
    def run(years, **keys):
        return gridsim.run(pox(years, landscape={"shape": [1, 1], **landscape}, **keys))

    capacity = float(run(60, initial={"S_R": 1}, release=[]).red_total[-1])
    cases = 0.01
    outbreak = run(MOMENT, release=[{"animals": {"I_R": cases}}])
    alone = run(MOMENT, initial={"I_R": cases}, release=[])
    death_rate = float(np.log(cases / alone.I_R_total[-1])) / MOMENT
    infections = float(np.log(outbreak.I_R_total[-1] / alone.I_R_total[-1])) / MOMENT
    beta = infections / capacity
    found = [0.7 / beta, capacity, beta, infections, death_rate, infections / death_rate]
    assert found == pytest.approx(column(at), rel=0.002)
