"""Every key together, at random. `benchmarks/combinations.py` tries thousands more seeds."""

import typing

import pytest
from invariants import faults_of, is_refused
from pydantic import BaseModel
from random_scenarios import SEEDS_PER_MODEL, RandomScenario

import gridsim
from gridsim.landscape import Layer

SEEDS = range(24)
# They say how a file is read, which is over before any other key can bear on it.
# `scenario/test_every_key.py` holds each of their keys to being used or refused.
READING = {"Layer", "RecordSource"}


@pytest.mark.parametrize("seed", SEEDS)
def test_what_must_always_hold(seed, tmp_path, two_cores):
    for error in (faults_of(seed, tmp_path) or {}).values():
        raise error


def scenarios(seeds, folder):
    for seed in seeds:
        yield gridsim.Scenario(folder, **RandomScenario(seed, folder).keys)


@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_few_are_refused(tmp_path):
    assert sum(map(is_refused, scenarios(SEEDS, tmp_path))) <= len(SEEDS) // 4


def declared_keys(kind, seen):
    for each in typing.get_args(kind):
        yield from declared_keys(each, seen)
    if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
        seen.add(kind)
        for name, field in kind.model_fields.items():
            yield kind.__name__, name
            yield from declared_keys(field.annotation, seen)


def given_keys(value):
    if isinstance(value, BaseModel):
        for name in value.model_fields_set:
            yield type(value).__name__, name
            yield from given_keys(getattr(value, name))
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from given_keys(each)


def test_a_key_that_no_random_scenario_uses_fails(tmp_path):
    seeds = range(0, 25 * SEEDS_PER_MODEL, 7)
    given = {key for each in scenarios(seeds, tmp_path) for key in given_keys(each)}
    declared = {*declared_keys(gridsim.Scenario, set())}
    assert {("Run", "duration"), ("Flow", "rate"), ("Zone", "buffer")} <= declared
    unused = {key for key in declared - given if key[0] not in READING}
    assert not {key for key in unused if key[0] != "Sites" or key[1] not in Layer.model_fields}
