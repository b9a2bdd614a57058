"""Scenarios: what a user asks for, and the setup, in numbers, that it resolves to."""

from gridsim.scenario.bundled import bundled_scenarios, copy_scenario, find_scenario
from gridsim.scenario.resolve import resolve, with_seed
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.setup import Setup

__all__ = [
    "Setup",
    "Scenario",
    "bundled_scenarios",
    "copy_scenario",
    "find_scenario",
    "resolve",
    "with_seed",
]
