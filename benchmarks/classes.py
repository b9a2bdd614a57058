"""The first run of large models, which compiles them, and a later one.

Usage: classes.py [AGES]. It has so many ages (by default 3), two sexes and seven states.
"""

import os
import sys
import tempfile
import time
import warnings

os.environ["GRIDSIM_CACHE"] = (cache := tempfile.TemporaryDirectory()).name
import gridsim


def herd(count):
    ages = [f"age{at}" for at in range(count)]
    steps = {
        f"ageing{at}": {"from": ages[at], "to": ages[at + 1], "chance": 1}
        for at in range(count - 1)
    }
    births = "share * 2 * min(female, 5 * male) * max(1 - deer / K, 0)"
    return gridsim.Model(
        classes={"age": ages, "sex": ["female", "male"]},
        infected=["E", "I", "C"],
        species={"deer": {"compartments": list("MSEICRV"), "classes": ["age", "sex"]}},
        parameters={
            "K": {"default": 200, "capacity": "deer"},
            "share": {"by": "sex", "default": 0.5},
            "death": {"by": "age", "default": {age: 0.5 - 0.1 * at for at, age in enumerate(ages)}},
        },
        flows={
            "weaning": {"from": "M", "to": "S", "duration": 0.3},
            "infection": {"from": "S", "to": "E", "per_capita": "0.2 * (I + 0.1 * C)"},
            "onset": {"from": "E", "to": "I", "duration": 0.05},
            "recovery": {"from": "I", "to": "R", "per_capita": 8},
            "lingering": {"from": "I", "to": "C", "per_capita": 2},
            "vaccination": {"from": "S", "to": "V", "per_capita": 0.1},
            "waning": {"from": "V", "to": "S", "per_capita": 0.5},
            "deaths": {"from": "deer", "per_capita": "death"},
        },
        yearly=steps | {"births": {"at": 0.4, "to": "M_age0", "mean": births}},
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridsim.GridsimWarning)
    model = herd(int(sys.argv[1]) if sys.argv[1:] else 3)
    scenario = gridsim.Scenario(
        model=model,
        landscape={"shape": [30, 30]},
        dispersal={"fraction": 0.2, "interval": 0.25},
        initial={"S_age1_female": 40, "S_age1_male": 40},
        release=[{"row": 0, "col": 0, "animals": {"I_age1_male": 5}}],
        run={"duration": 20, "seed": 1},
    )
    print(f"{len(model.compartments)} compartments and {len(model.all_transfers)} transfers")
    for stochastic in (False, True):
        for which in ("first", "later"):
            began = time.perf_counter()
            result = gridsim.run(scenario, set={"run.stochastic": stochastic}, progress=False)
            seconds, deer = time.perf_counter() - began, float(result["deer_total"][-1])
            print(f"stochastic {stochastic}, {which} run: {seconds:.1f} s, {deer:,.0f} deer")
