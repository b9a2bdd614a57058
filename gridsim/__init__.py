"""A spatial population simulator.

The names in `__all__`, and those in `gridsim.plot.__all__`, are the whole public interface.
Each is imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridsim._version import __version__

if TYPE_CHECKING:
    from gridsim._public import *  # noqa: F403

_HOMES = {
    "errors": ["GridsimError", "GridsimWarning", "InputError", "RunError"],
    "model": ["Model", "builtin_models", "load_model"],
    "model.describe": ["describe_model"],
    "scenario": ["Scenario", "bundled_scenarios", "copy_scenario"],
    "results": ["open_result"],
    "simulate": ["check", "load_scenario", "run"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("gridsim.plot")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'gridsim' has no attribute '{name}'")
    return getattr(importlib.import_module(f"gridsim.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]
