import pytest
from pydantic import ValidationError

import gridsim
from gridsim.schema import Share, Table, explain


class Step(Table):
    fraction: Share


class Plan(Table):
    step: list[Step]


def test_keys_match_in_any_case():
    assert Step.model_validate({"Fraction": 1}).fraction == 1


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ([{"fractoin": 1}], "step.0: unknown key 'fractoin'. Did you mean 'fraction'?"),
        ([{"fraction": 1, "FRACTION": 1}], "step.0: the key 'fraction' is given twice"),
        ([{}], "step.0.fraction: this key is missing"),
        ([{"fraction": 2}], "step.0.fraction: should be less than or equal to 1, but it is 2"),
        ([{"fraction": True}], "step.0.fraction: should be a number, not true or false"),
        ([{"fraction": float("nan")}], "step.0.fraction: should be"),
        ([3], "step.0: should be a table of keys, not 3"),
        ({"fraction": 1}, "step: should be a list. Write [[step]]"),
    ],
)
def test_errors_are_explained_at_their_key(step, message):
    with pytest.raises(ValidationError) as caught:
        Plan(step=step)
    assert str(explain(caught.value)).startswith(message)


def test_a_missing_key_does_not_borrow_the_default_of_another_of_its_type():
    with pytest.raises(gridsim.InputError, match="jumps.share: this key is missing"):
        gridsim.load_scenario("grid-11x11", {"dispersal.jumps.mean_distance": 5})
