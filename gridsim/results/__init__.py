"""Results: the Dataset's layout, its NetCDF file, and the checkpoints on the way to one."""

from gridsim.results.reading import ResultSource, model_of, open_result, scenario_keys

__all__ = ["ResultSource", "model_of", "open_result", "scenario_keys"]
