"""Results: their variables, their NetCDF file, and the checkpoints on the way to one."""

from gridsim.results.reading import ResultSource, is_study, model_of, open_result, varied_keys
from gridsim.results.rerun import scenario_keys

__all__ = ["ResultSource", "is_study", "model_of", "open_result", "scenario_keys", "varied_keys"]
