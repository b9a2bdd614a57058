"""Models: flows between compartments, declared once."""

from gridsim.model.declaration import Flow, Model, Parameter, Transfer
from gridsim.model.library import builtin_models, load_model

__all__ = ["Flow", "Model", "Parameter", "Transfer", "builtin_models", "load_model"]
