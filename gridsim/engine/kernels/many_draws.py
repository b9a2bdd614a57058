"""A binomial or a Poisson draw for each of some tiles, for what happens at an instant."""

from typing import Any

from gridsim.engine.kernels.jit import entry_point
from gridsim.engine.kernels.random_draws import binomial, poisson, subkey


@entry_point
def kernel(
    queue: Any, stream: Any, keys: Any, labels: Any, trials: Any, amounts: Any, drawn: Any
) -> None:
    """With no `trials`, the `amounts` are Poisson means. Otherwise they are chances."""
    for at in range(len(drawn)):
        stream[0] = keys[at]
        for label in labels:
            stream[0] = subkey(stream[0], label)
        if len(trials):
            drawn[at] = binomial(stream, trials[at], amounts[at])
        else:
            drawn[at] = poisson(stream, amounts[at])
