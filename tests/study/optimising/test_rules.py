"""Studies of a rule's own numbers, on a problem whose answer has a closed form.

A survey sees a lone pest with the chance `share`. Trapping then takes it, within a year, with the
chance 1 - exp(-cull).
"""

import numpy as np
import pytest
from cases import feeders, pests, trapping

import gridsim
from gridsim import InputError, plot
from gridsim.study.optimising import rules
from gridsim.study.optimising.optimisation import open_optimisation
from gridsim.study.runner import dispatch

HUNT = pests(
    1,
    2,
    survey=[feeders(every=None, share=0.2)],
    change=[trapping(0.5, lasts=1)],
    costs={"currency": "£", "feeders": 30, "cull": 20},
)
CONTROL = {"survey.0.share": (0.05, 1), "change.0.set.cull": (0.1, 5)}


def cleared(share, cull):
    return share * -np.expm1(-cull)


def yearly_cost(share, cull):
    return share * (30 + 20 * cull) / 2


@pytest.mark.filterwarnings("ignore:On fresh seeds")
def test_money_is_divided_between_looking_and_trapping(tmp_path):
    output = tmp_path / "best.toml"
    found = gridsim.optimise(
        HUNT, CONTROL, 15, minimise="pest", runs=150_000, replicates=2000, output=output
    )
    share, cull = (found.effort[key].item() for key in CONTROL)
    culls = np.linspace(0.1, 5, 500)
    best = cleared(15 / yearly_cost(1, culls), culls).max()
    assert yearly_cost(share, cull) <= 15 and cleared(share, cull) > 0.93 * best
    assert found.returns.index.get_level_values("plan").tolist() == [
        "nothing",
        "as written",
        "best",
    ]
    assert "Surveys take" in " ".join(found.findings)
    written = gridsim.load_scenario(output)
    assert (written.survey[0].share, written.change[0].set["cull"]) == (share, cull)
    assert open_optimisation(tmp_path / "best-plans.nc").effort.equals(found.effort)
    page = plot.report(output, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "How to spend" in page and "the numbers of its rule" in page


def test_an_interrupted_search_resumes_to_the_same_rule(tmp_path, monkeypatch):
    monkeypatch.setattr(rules, "_ROUNDS", 2)
    options = {"minimise": "pest", "runs": 400, "replicates": 20}
    control = {"change.0.when.lasts": (0.2, 1), "survey.0.share": (0.05, 1)}
    whole, measure, calls = gridsim.optimise(HUNT, control, 15, **options), dispatch.measure, []

    def failing(*given):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return measure(*given)

    monkeypatch.setattr(dispatch, "measure", failing)
    options["output"] = tmp_path / "best.toml"
    with pytest.raises(KeyboardInterrupt):
        gridsim.optimise(HUNT, control, 15, **options)
    assert gridsim.optimise(HUNT, control, 15, resume=True, **options).effort.equals(whole.effort)


@pytest.mark.parametrize(
    ("control", "options", "message"),
    [
        ({"survey.3.share": (0, 1)}, {}, r"no such \[\[survey"),
        ({"survey.0.share": (0, 2)}, {}, "survey.0.share"),
        ({"survey.0.share": (0, 1)}, {"units": 1000}, "one number for the whole map"),
        ({"survey.0.share": (0, 1), "run.duration": (1, 2)}, {}, "a control is a parameter"),
        ({"survey.0.share": (0.9, 1)}, {"runs": 300}, "too small"),
    ],
)
def test_a_bad_question_is_refused(control, options, message):
    with pytest.raises(InputError, match=message):
        gridsim.optimise(HUNT, control, 3, minimise="pest", **options)


def test_a_threshold_has_an_interval_and_a_cost():
    found = gridsim.threshold(
        HUNT,
        {"change.0.set.cull": (0, 4)},
        measure="absence_probability",
        at_least=0.6,
        replicates=4000,
        set={"survey.0.share": 0.8},
    )
    exact = -np.log(1 - 0.6 / 0.8)
    assert found.lower < min(exact, found.value) and max(exact, found.value) < found.upper
    # The chance has a standard error of 0.0077, and rises by 0.2 for each unit of culling.
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * 0.0077 / 0.2, abs=0.08)
    assert found.yearly_cost == pytest.approx(yearly_cost(0.8, found.value), rel=0.04)
    assert found.cost == 2 * found.yearly_cost and found.currency == "£"


def test_a_sweep_varies_a_rule():
    study = gridsim.sweep(HUNT, {"survey.0.share": [0.3, 0.9]}, replicates=3000)
    expected = cleared(np.array([0.3, 0.9]), 0.5)
    np.testing.assert_allclose(study.pest_absence_probability[:, -1], expected, atol=0.03)
