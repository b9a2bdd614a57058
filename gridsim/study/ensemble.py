"""What replicates say together: the chance of extinction, and when."""

from typing import Any

import numpy as np
import xarray as xr

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_Z = 1.959963984540054  # 95%


def add_statistics(study: xr.Dataset, species: list[str]) -> xr.Dataset:
    """Runs that never go extinct count as later than all others. Failed runs do not count."""
    runs = (study["failed"] == 0).sum("replicate")
    runs = runs.where(runs > 0)
    added: dict[str, Any] = {}
    for name in species:
        times, total = study[f"{name}_extinction_time"], study[f"{name}_total"]
        observed = total.notnull().any("replicate")
        chance = ((times <= study["time"]).sum("replicate") / runs).where(observed)
        chance = chance.transpose(..., "time")
        # Wilson's interval, which stays sound at 0 and 1.
        middle = (chance + _Z**2 / (2 * runs)) / (1 + _Z**2 / runs)
        reach = (
            _Z * np.sqrt(chance * (1 - chance) / runs + _Z**2 / (4 * runs**2)) / (1 + _Z**2 / runs)
        )
        for ending, values, about in (
            ("", chance, f"share of runs in which {name} has gone extinct"),
            (
                "_lower",
                (middle - reach).clip(0, chance),
                "lower end of its 95% interval",
            ),
            (
                "_upper",
                (middle + reach).clip(chance, 1),
                "upper end of its 95% interval",
            ),
        ):
            labelled = (
                chance.dims,
                values.transpose(*chance.dims).values,
                {"long_name": about, "units": "1"},
            )
            added[f"{name}_extinction_probability{ending}"] = labelled
        ranks = np.ceil(np.multiply.outer(runs.fillna(1).values, QUANTILES) - 1e-9).astype(int) - 1
        added[f"{name}_extinction_time_quantile"] = (
            (*runs.dims, "quantile"),
            np.take_along_axis(np.sort(times.values), ranks, axis=-1),
            {"long_name": f"when {name} is extinct in this share of runs", "units": "year"},
        )
    shares = ("quantile", list(QUANTILES), {"long_name": "share of runs", "units": "1"})
    return (
        study.assign(added)
        .assign_coords(quantile=shares)
        .assign_attrs(replicates=study.sizes["replicate"])
    )
