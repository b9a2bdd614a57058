import numpy as np
import oracle
import pytest

import gridsim


def table(found):
    return [([*each.state.values()], each.eigenvalues.tolist(), each.kind) for each in found]


@pytest.mark.parametrize(
    ("harvest", "expected"),
    [
        (
            0,
            [
                ([0, 0], [0.61, 0.82], "source"),
                ([2500000, 0], [-0.61, 0.7585], "saddle"),
                ([0, 3000000], [-0.82, 0.0244], "saddle"),
                ([107758.62, 2990301.72], [-0.81930, -0.02434], "sink"),
            ],
        ),
        (
            0.2,
            [
                ([0, 0], [0.61, 0.62], "source"),
                ([2500000, 0], [-0.61, 0.5585], "saddle"),
                ([0, 2268292.68], [-0.62, 0.16723], "saddle"),
                ([738540.79, 2201824.01], [-0.61960, -0.16243], "sink"),
            ],
        ),
    ],
)
def test_competition(harvest, expected):
    found = gridsim.equilibria("uk-competition", set={"harvest_G": harvest})
    assert found.complete and not any(each.oscillates for each in found)
    assert table(found) == [
        (pytest.approx(state, abs=0.005), pytest.approx(roots, abs=5e-6), kind)
        for state, roots, kind in expected
    ]


@pytest.mark.parametrize(
    ("c_G", "c_R", "outcome"),
    [
        (0.8, 0.09, "they coexist"),
        (0.9, 0.09, "grey always wins"),
        (0.8, 1.3, "red always wins"),
        (0.9, 1.3, "the start decides"),
    ],
)
def test_the_four_outcomes(c_G, c_R, outcome):
    assert gridsim.equilibria("uk-competition", set={"c_G": c_G, "c_R": c_R}).outcome == outcome


def test_predators_and_prey():
    found = gridsim.equilibria("predator-prey")
    turning = 1j * np.sqrt(1.5)
    assert table(found) == [
        ([0, 0], [-1.5, 1], "saddle"),
        (pytest.approx([20, 10]), pytest.approx([-turning, turning]), "centre"),
    ]
    np.testing.assert_allclose(found[1].jacobian, [[0, -2], [0.75, 0]], atol=1e-12)
    spiral = gridsim.equilibria("predator-prey-crowding")[-1]
    assert [*spiral.state.values()] == pytest.approx([22.0779, 7.7922], abs=5e-5)
    assert (spiral.kind, spiral.oscillates, found.outcome) == ("sink", True, None)


def test_sir_has_a_surface_of_equilibria():
    found = gridsim.equilibria("sir")
    assert [(each.kind, each.isolated, each.state["I"]) for each in found] == [
        ("degenerate", False, 0)
    ]
    assert found.r0 == pytest.approx({"host": 3})


@pytest.mark.parametrize("name", ["single-square", "britain"])
def test_squirrelpox(name):
    found = gridsim.equilibria(name)
    assert found.complete and found.r0 == pytest.approx({"grey": 4.18, "red": 1.59}, abs=0.005)
    (sink,) = (each for each in found if each.kind == "sink")
    assert [*sink.state.values()] == pytest.approx([19.143, 1.817, 59.041, 0, 0], abs=5e-4)
    c_R = 1.65 if name == "single-square" else 0.61
    for each in found:
        assert abs(oracle.squirrelpox([*each.state.values()], c_R=c_R)).max() < 1e-9
    assert found.r0_together is None  # Without the virus, one species still drives out the other.
    assert len(found) == (6 if name == "single-square" else 5)


def one_species(rate):
    model = {"species": {"deer": ["N"]}, "flows": {"change": {"to": "N", "rate": rate}}}
    return gridsim.equilibria(gridsim.Scenario(model=model, initial={"N": 10}))


def test_a_polynomial_gives_up_every_root_however_far_from_the_start():
    found = one_species("N * (N - 0.001) * (N - 20) * (50000 - N) * (N + 3)")
    assert found.complete and [each.state["N"] for each in found] == pytest.approx(
        [0, 0.001, 20, 50000]
    )
    assert [each.kind for each in found] == ["source", "sink", "source", "sink"]


def test_other_rates_are_searched_and_said_to_be():
    found = one_species("2 * N * exp(-N / 30) - N")
    assert not found.complete and [each.state["N"] for each in found] == pytest.approx(
        [0, 30 * np.log(2)]
    )


def test_rates_that_depend_on_time_are_refused():
    with pytest.raises(gridsim.InputError, match="depend on t"):
        gridsim.equilibria("pine-marten")


def test_a_fold_and_an_infinite_slope_are_degenerate():
    (fold,) = one_species("N * (1 - N / 100) - 25")
    assert (fold.kind, fold.state["N"]) == ("degenerate", pytest.approx(50))
    assert [each.kind for each in one_species("N * log(100 / N)")] == ["degenerate", "sink"]
