import gc
import weakref

import numpy as np

import gridsim
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import parse


def test_a_formula_lets_go_of_its_maps_without_the_garbage_collector():
    model, reds = gridsim.load_model("squirrelpox"), np.array([3.0, 50.0])
    watched = weakref.ref(reds)
    gc.disable()
    try:
        found = evaluator(model, {"S_R": reds, "I_R": 4.0})(parse("2 * H_R"))
        del reds
        assert watched() is None
    finally:
        gc.enable()
    assert found.tolist() == [14, 108]


def test_an_empty_tile_gives_zero_and_a_gap_stays_a_gap():
    values = {"S_R": np.array([0, 0, np.nan, 3, 2]), "I_R": np.array([0, np.nan, 0, 0, 8])}
    evaluate = evaluator(gridsim.load_model("squirrelpox"), values)
    np.testing.assert_array_equal(evaluate(parse("S_R / I_R")), [0, np.nan, np.nan, np.inf, 0.25])
    np.testing.assert_array_equal(evaluate(parse("I_R * (S_R / I_R)")), [0, np.nan, np.nan, 0, 2])
