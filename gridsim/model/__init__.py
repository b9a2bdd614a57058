"""Models: flows between compartments, declared once."""

from gridsim.model.declaration import Parameter
from gridsim.model.flows import Flow, Transfer
from gridsim.model.library import builtin_models, load_model
from gridsim.model.model import Model

__all__ = ["Flow", "Model", "Parameter", "Transfer", "builtin_models", "load_model"]
