"""Times a year's step of grid-11x11 from Python: alone, with a look, and with a new value."""

import time

import gridsim

YEARS = 80
STEPS = {
    "run_to": lambda sim: None,
    "and state": lambda sim: sim.state,
    "and set_parameters": lambda sim: sim.set_parameters(beta=0.7),
}


def seconds_a_year(act):
    with gridsim.Simulation("grid-11x11") as sim:
        began = time.perf_counter()
        for year in range(1, YEARS + 1):
            sim.run_to(year)
            act(sim)
        return (time.perf_counter() - began) / YEARS


if __name__ == "__main__":
    for name, act in STEPS.items():
        print(f"{name:20}{1000 * min(seconds_a_year(act) for _ in range(5)):6.2f} ms")
