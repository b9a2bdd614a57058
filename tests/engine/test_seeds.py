"""A seed gives the same animals packed or alone, on any threads, and as it did in gridsim 1.0."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import BIRDS, assert_same

import gridsim
from gridsim.engine.simd.processor import WIDTH

KEYS = {"run.stochastic": True, "run.seed": 3, "run.duration": 25, "c_R": 0.61}
KEYS |= {"release.0.animals": {"S_G": 60, "I_G": 9}, "gamma": 3}
KEYS |= {"extinction": {"threshold": 5000, "tile_threshold": 1}}
VARIANTS = {
    "plain": {},
    "managed": {
        "zones": {"wood": [0, 0, 4, 4], "edge": [0, 8, 3, 10]},
        "change": [
            {"start": 15, "zone": "wood", "set": {"cull_G": 0.3}},
            {"start": 9, "end": 12, "zone": [5, 5, 6, 6], "set": {"habitat": 0}},
        ],
        "removal": [{"time": 4, "fraction": {"red": 0.3}}],
        "extinction.threshold": 200,
        "run.save_every": 0.7,
    },
    "periodic": {"dispersal.edges": "periodic", "dispersal.fraction": 0.7},
    "fenced": {
        "dispersal.edges": "absorbing",
        "barrier": [{"line": [[4.5, -1], [4.5, 12]], "permeability": 0.3}],
    },
    "jumping": {
        "landscape.resolution": 2000,
        "dispersal.jumps": {"share": 0.1, "mean_distance": 9000},
    },
    "choosy": {
        "landscape.resolution": 2000,
        "landscape.cover": np.random.default_rng(1).uniform(-0.2, 1, (11, 11)).clip(0),
        "dispersal": {
            "fraction": 0.3,
            "kernel": "gaussian",
            "mean_distance": 3000,
            "attraction": "cover",
        },
        "release": [{"zone": [0, 0, 6000, 6000], "animals": {"S_G": 60, "I_G": 9}}],
    },
}
# What `signature` gave in gridsim 1.0.0 or, for the last, 1.1.0.
RELEASED = {
    "plain": [22479, 95564, 302638, 1313.0],
    "managed": [19869, 79198, 318082, 1173.0],
    "periodic": [45024, 464906, 0, 653.0],
    "fenced": [22037, 67553, 311808, 1097.0],
    "jumping": [186230, 0, 187791, 1807.0],
    "choosy": [124347, 0, 42099, 1090.0],
}


def signature(result):
    places = np.arange(121).reshape(11, 11)
    ends = [int((result[name][-1] * places).sum()) for name in ("S_G", "R_G", "S_R")]
    return [*ends, round(float(result.grey_arrival_time.sum()), 6)]


@pytest.mark.parametrize("name", VARIANTS)
def test_a_seed_gives_the_animals_that_it_was_released_with(name):
    assert signature(gridsim.run("grid-11x11", set=KEYS | VARIANTS[name])) == RELEASED[name]


@pytest.mark.parametrize("name", VARIANTS)
def test_packed_replicates_are_the_runs_on_their_own(name):
    keys = KEYS | VARIANTS[name]
    ensemble = gridsim.sweep("grid-11x11", replicates=24, maps=True, set=keys)
    for replicate in (0, 7, 23):
        alone = gridsim.run("grid-11x11", set=keys | {"run.replicate": replicate})
        for variable in set(alone.data_vars) & set(ensemble.data_vars):
            if "replicate" in ensemble[variable].dims:
                packed = ensemble[variable].sel(replicate=replicate)
                np.testing.assert_array_equal(packed, alone[variable], variable)
    times = ensemble.get("red_zone_extinction_time", ensemble.red_extinction_time).values
    assert len(np.unique(times[~np.isnan(times)])) > 12


@pytest.mark.parametrize("name", ["plain", "periodic", "jumping"])
def test_threads_that_send_animals_to_the_same_tiles_lose_none(name):
    keys = KEYS | VARIANTS[name] | {"landscape.shape": [60, 90], "run.duration": 6}
    one, two, five = (gridsim.run("grid-11x11", set=keys, threads=count) for count in (1, 2, 5))
    assert_same(one, two)
    assert_same(one, five)


def test_a_packed_run_that_fails_leaves_the_others_as_they_were():
    # Births go negative in the runs where any tile happens to pass 9.
    model, births = BIRDS, {"arrivals": 9, "b": -1}
    keys = {"landscape": {"shape": [2, 2]}, "dispersal": {"fraction": 0.2}}
    scenario = gridsim.Scenario(
        model=model, parameters=births, run={"duration": 2.5, "seed": 1}, **keys
    )
    with pytest.warns(gridsim.GridsimWarning, match="negative rate"):
        ensemble = gridsim.sweep(scenario, replicates=16)
    assert 2 < ensemble.failed.sum() < 14
    for replicate in ensemble.replicate[ensemble.failed == 0].values.tolist():
        alone = gridsim.run(scenario, set={"run.stochastic": True, "run.replicate": replicate})
        np.testing.assert_array_equal(ensemble.bird_total[replicate], alone.bird_total)


# LLVM splits vectors that are too wide for the processor, so each shape can be tried on any.
@pytest.mark.parametrize(("width", "environment"), [(4, {"NUMBA_CPU_NAME": "generic"}), (8, {})])
def test_other_processors_vectors_give_the_same_answers(width, environment, tmp_path):
    if width == WIDTH and not environment:
        pytest.skip("these are this processor's own vectors, which every other test uses")
    often = {"dispersal.interval": 0.02, "run.duration": 20}
    script = f"""
from gridsim.engine.simd import processor
processor.VECTOR_BYTES, processor.WIDTH, processor.WIDE = {8 * width, width, 2 * width}
import gridsim, test_seeds
from gridsim.engine import methods
assert methods.WIDTH == {width}
assert test_seeds.signature(gridsim.run("grid-11x11", set={KEYS})) == {RELEASED["plain"]}
print(float(gridsim.run("grid-11x11").red_total[20]))
methods.TILES_WORTH_FLOAT32 = 1
print(float(gridsim.run("grid-11x11").red_total[20]))
print(float(gridsim.run("grid-11x11", set={often}).red_total[20]))
"""
    paths = os.pathsep.join(str(Path(__file__).parents[level]) for level in (0, 1))
    # One thread, since a second process would compile for the usual shape.
    own = {"PYTHONPATH": paths, "GRIDSIM_CACHE": str(tmp_path), "NUMBA_NUM_THREADS": "1"}
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, env=os.environ | own | environment)
    usual = [float(gridsim.run("grid-11x11", set=keys).red_total[20]) for keys in ({}, {}, often)]
    assert list(map(float, printed.split())) == pytest.approx(usual, rel=1e-6)
