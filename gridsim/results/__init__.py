"""Results: their variables, their NetCDF file, and the checkpoints on the way to one."""

from gridsim.results.reading import ResultSource, is_study, open_result, varied_keys
from gridsim.results.stored import model_of, scenario_in

__all__ = ["ResultSource", "is_study", "model_of", "open_result", "scenario_in", "varied_keys"]
