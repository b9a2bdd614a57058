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
