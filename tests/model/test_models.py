import math

import numpy as np
import oracle
import pytest
from cases import renamed_model
from hypothesis import given
from hypothesis import strategies as st

import gridsim
from gridsim.engine.codegen.equations import ode_source
from gridsim.engine.codegen.events import gillespie_source, leaping_source
from gridsim.engine.codegen.rate_code import RateCode
from gridsim.engine.codegen.tableaux import TABLEAUX
from gridsim.model.expression import parse


def model(rate="a * H", **more):
    keys = {
        "species": {"hare": ["H"]},
        "parameters": {"a": 1},
        "flows": {"f": {"to": "H", "rate": rate}},
    }
    return gridsim.Model(**keys | more)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * 3^2", 18),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("1 - 2 - 3", -4),
        ("max(1, 5, 2) / 1e1", 0.5),
        ("cos(pi)\n + 007", 6),
    ],
)
def test_arithmetic_has_its_usual_precedence(text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("__import__('os').getcwd()", "character 12 .* is not allowed"),
        ("H.real", "is not allowed"),
        ("open(H)", "'open' is not a function"),
        ("a if H else 0", "cannot read"),
        ("a H", "write \\* between"),
        ("0,5 * H", "Decimals take a point"),
        ("", "cannot read"),
        ("aa * H", "unknown name 'aa'.*Did you mean 'a'"),
        ("9^9^9^9", "not a finite number"),
        ("H / (1 - 1)", "divides by zero"),
        ("1e999", "too large"),
        ("exp(H, 2)", "takes one value"),
        ("H + " * 600 + "H", "the limit is 2000"),
        ("(" * 40 + "H" + ")" * 40, "30 levels of brackets"),
        ("-" * 1500 + "H", "nested too deeply"),
        ("max(" + "H," * 400 + "H)", "nested too deeply"),
    ],
)
def test_a_bad_rate_is_refused_at_its_place(rate, message):
    with pytest.raises(gridsim.InputError, match=f"flows.f.rate: .*{message}"):
        model(rate)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms": {"p": "q", "q": "p + 1"}}, "terms.[pq]: the terms form a cycle"),
        (
            {"terms": {"e0": "H", **{f"e{n + 1}": f"e{n} * e{n}" for n in range(25)}}},
            "terms.e14: .*too large",
        ),
        (
            {"flows": {"f": {"to": "L", "rate": "1"}}},
            "flows.f.to: the compartment 'L' is in no species",
        ),
        ({"flows": {"f": {"rate": "1"}}}, "flows.f: give 'from', 'to' or both"),
        (
            {"flows": {"f": {"to": "H", "rtae": "1"}}},
            "flows.f: unknown key 'rtae'. Did you mean 'rate'",
        ),
        ({"parameters": {"H": 1}}, "parameters.H: 'H' is already used by species.hare"),
        ({"parameters": {"a": {"default": 1, "capacity": "hair"}}}, "Did you mean 'hare'"),
        ({"parameters": {"a": {"default": -1, "min": 0}}}, "the default, -1, is outside"),
        ({"species": {"hare": ["H", "x"]}}, "'x'.*would clash"),
        ({"species": {"hare": ["H", "a b"]}}, "cannot be a name"),
    ],
)
def test_a_bad_declaration_is_refused_at_its_place(keys, message):
    with pytest.raises(gridsim.InputError, match=message):
        model(**keys)


@given(st.text("Ha t()+-*/^,.019e_'\\[:", max_size=12))
def test_any_text_is_either_arithmetic_or_an_input_error(text):
    try:
        built = model(text)
    except gridsim.InputError as error:
        assert str(error).startswith("flows.f.rate: ")
    else:
        assert built.inputs_of(built.transfers[0].rate) <= {"H", "a", "t"}


formulas = st.recursive(
    st.sampled_from(["H", "t", "a", "q", "2.5", "shared", "fixed"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "({} - {})",
                "({} * {})",
                "{} / (9 + abs({}))",
                "max({}, -{})",
                "({})^2 * {}",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@given(formulas, formulas)
def test_rearranged_code_gives_what_the_formulas_say(gain, loss):
    terms = {"shared": "a * H / q", "fixed": "a - q"}
    flows = {"in": {"to": "H", "rate": gain}, "out": {"from": "H", "per_capita": loss}}
    code = RateCode(model(parameters={"a": 1.5, "q": 0.7}, terms=terms, flows=flows))
    derivative = code.derivative("H")
    names = {
        "t": 0.3,
        "spread": float,
        "absolute": abs,
        "maximum": max,
        "power": pow,
    }
    names["times"] = lambda left, right: left * right
    names["share"] = lambda part, whole: part / whole
    exec("\n".join(code.preparing(lambda at: str([1.5, 0.7, 1, 1][at]))), names)
    exec(
        "\n".join(code.defining([derivative], lambda at: "4.0", code.constants.__getitem__)), names
    )
    plain = {"H": 4.0, "t": 0.3, "a": 1.5, "q": 0.7, "shared": 6 / 0.7, "fixed": 0.8}
    expected = eval(f"({gain}) - ({loss}) * H".replace("^", "**"), plain)
    assert eval(derivative, names) == pytest.approx(expected, rel=1e-9, abs=1e-9)


ODD_NAMES = {
    "species": {"hôte": ["S", "I", "E"], "visitor": ["V"]},
    "parameters": {
        "lambda": 0.5,
        "beta": 2,
        "gamma": 0.3,
        "import": {"default": 9, "capacity": "visitor"},
    },
    "terms": {"N": "S + I + E"},
    "flows": {
        "a": {"from": "S", "to": "E", "rate": "beta * S * I / N * (1 + lambda * cos(2 * pi * t))"},
        "b": {"from": "E", "to": "I", "rate": "E^1.5 / sqrt(1 + N) + min(E, 2)"},
        "c": {"from": "I", "per_capita": "gamma * exp(-I / 50) + abs(log(1 + S) - 2) / 10"},
        "d": {"to": "V", "rate": "1 - V / import"},
    },
}


def test_a_users_model_with_every_function_matches_scipy():
    def derivatives(t, state):
        S, sick, E, V = state
        N = S + sick + E
        a = 2 * S * sick / N * (1 + 0.5 * math.cos(2 * math.pi * t))
        b = E**1.5 / math.sqrt(1 + N) + min(E, 2)
        c = sick * (0.3 * math.exp(-sick / 50) + abs(math.log(1 + S) - 2) / 10)
        return [-a, b - c, a - b, 1 - V / 9]

    scenario = gridsim.Scenario(
        model=ODD_NAMES,
        landscape={"shape": [1, 2]},
        parameters={"import": np.array([[9.0, 0]])},
        initial={"S": np.array([[99.0, 0]]), "I": np.array([[1.0, 0]])},
        run={"start": 1990.25, "duration": 8, "precision": "float64"},
    )
    end = gridsim.run(scenario).isel(time=-1, y=0)[["S", "I", "E", "V"]].to_dataarray()
    np.testing.assert_allclose(
        end[:, 0],
        oracle.integrate(derivatives, [99, 1, 0, 0], 1990.25, 1998.25, atol=1e-14),
        rtol=1e-6,
    )
    assert (end[:, 1] == 0).all()  # 0/0 is 0, and nothing enters a tile that is closed to it


def test_a_models_names_never_reach_the_source():
    built = model("zebra * H", parameters={"zebra": 1}, name="zebra", about="zebra")
    assert "zebra" not in ode_source(built, ["f"], [["H"]], TABLEAUX["adaptive"]).text
    assert "zebra" not in gillespie_source(built, ["f"], [["H"]]).text + leaping_source(
        built, ["f"]
    )


def test_editing_a_model_file_never_runs_a_stale_kernel(tmp_path):
    (tmp_path / "run.toml").write_text('model = "hares.toml"\ninitial.H = 1\nrun.duration = 1')
    for built_in, expected in (
        ("exponential", math.exp(0.8)),
        ("logistic", 100 / (1 + 99 / math.exp(0.82))),
    ):
        (tmp_path / "hares.toml").write_text(renamed_model(built_in, "H"))
        assert float(gridsim.run(tmp_path / "run.toml").H_total[-1]) == pytest.approx(expected)


def test_the_worked_example_reduces_to_squirrelpox_and_martens_help_the_reds():
    plain = {"seasonality": 0, "release.1.animals.M": 0, "change.0.set.vaccination": 0}
    without = gridsim.run("pine-marten", set=plain)
    same = {
        "model": "squirrelpox",
        "release.1": None,
        "change": [],
        "run.tally": [],
        "dispersal.fraction.marten": None,
    }
    np.testing.assert_allclose(
        without.red_total, gridsim.run("pine-marten", set=same).red_total, atol=0.02
    )
    assert without.red_total[-1] < 1 < 1000 < gridsim.run("pine-marten").red_total[-1]
