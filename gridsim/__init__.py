"""A spatial population simulator.

The names in `__all__`, and those in `gridsim.plot.__all__`, are the whole public interface.
Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gridsim._version import __version__ as __version__

if TYPE_CHECKING:
    from gridsim import plot as plot
    from gridsim.analysis.breeding import BreedingSeason as BreedingSeason
    from gridsim.analysis.breeding import breeding_season as breeding_season
    from gridsim.analysis.cycles import Cycles as Cycles
    from gridsim.analysis.cycles import cycles as cycles
    from gridsim.analysis.equilibria import Equilibria as Equilibria
    from gridsim.analysis.equilibria import Equilibrium as Equilibrium
    from gridsim.analysis.equilibria import equilibria as equilibria
    from gridsim.analysis.export import export as export
    from gridsim.analysis.spread import Spread as Spread
    from gridsim.analysis.spread import spread as spread
    from gridsim.analysis.summary import summarise as summarise
    from gridsim.errors import GridsimError as GridsimError
    from gridsim.errors import GridsimWarning as GridsimWarning
    from gridsim.errors import InputError as InputError
    from gridsim.errors import RunError as RunError
    from gridsim.loading import load_scenario as load_scenario
    from gridsim.loading import save_scenario as save_scenario
    from gridsim.model import Model as Model
    from gridsim.model import builtin_models as builtin_models
    from gridsim.model import load_model as load_model
    from gridsim.model.describe import describe_model as describe_model
    from gridsim.page.server import explore as explore
    from gridsim.results import open_result as open_result
    from gridsim.results.estimate import Estimate as Estimate
    from gridsim.scenario import Scenario as Scenario
    from gridsim.scenario import bundled_scenarios as bundled_scenarios
    from gridsim.scenario import copy_scenario as copy_scenario
    from gridsim.simulate import run as run
    from gridsim.simulation import Simulation as Simulation
    from gridsim.study.checking import check as check
    from gridsim.study.comparison import Comparison as Comparison
    from gridsim.study.comparison import Outcome as Outcome
    from gridsim.study.comparison import compare as compare
    from gridsim.study.fitting.fit import fit as fit
    from gridsim.study.fitting.maps import MapFit as MapFit
    from gridsim.study.fitting.observations import Series as Series
    from gridsim.study.fitting.series import Fit as Fit
    from gridsim.study.forecasting.forecast import forecast as forecast
    from gridsim.study.optimising.optimisation import Optimisation as Optimisation
    from gridsim.study.optimising.optimise import optimise as optimise
    from gridsim.study.robustness import Robustness as Robustness
    from gridsim.study.scoring.score import score as score
    from gridsim.study.scoring.skill import Score as Score
    from gridsim.study.sensitivity import sensitivity as sensitivity
    from gridsim.study.sweep import sweep as sweep
    from gridsim.study.threshold import Threshold as Threshold
    from gridsim.study.threshold import threshold as threshold

_HOMES = {
    "errors": ["GridsimError", "GridsimWarning", "InputError", "RunError"],
    "model": ["Model", "builtin_models", "load_model"],
    "model.describe": ["describe_model"],
    "scenario": ["Scenario", "bundled_scenarios", "copy_scenario"],
    "loading": ["load_scenario", "save_scenario"],
    "page.server": ["explore"],
    "results": ["open_result"],
    "results.estimate": ["Estimate"],
    "simulate": ["run"],
    "simulation": ["Simulation"],
    "analysis.breeding": ["BreedingSeason", "breeding_season"],
    "study.comparison": ["Comparison", "Outcome", "compare"],
    "analysis.cycles": ["Cycles", "cycles"],
    "analysis.equilibria": ["Equilibria", "Equilibrium", "equilibria"],
    "analysis.export": ["export"],
    "analysis.spread": ["Spread", "spread"],
    "analysis.summary": ["summarise"],
    "study.checking": ["check"],
    "study.optimising.optimisation": ["Optimisation"],
    "study.optimising.optimise": ["optimise"],
    "study.robustness": ["Robustness"],
    "study.fitting.fit": ["fit"],
    "study.fitting.maps": ["MapFit"],
    "study.fitting.observations": ["Series"],
    "study.fitting.series": ["Fit"],
    "study.forecasting.forecast": ["forecast"],
    "study.scoring.skill": ["Score"],
    "study.scoring.score": ["score"],
    "study.sensitivity": ["sensitivity"],
    "study.sweep": ["sweep"],
    "study.threshold": ["Threshold", "threshold"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = ["plot", *_HOME_OF]

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module("gridsim.plot")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'gridsim' has no attribute '{name}'")
        return getattr(_import_module(f"gridsim.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
