"""Times sweeps and ensembles, and a stochastic square beside rebop and GillesPy2."""

import numpy as np
from measuring import best_time

import gridsim
from gridsim.engine.codegen import cache

REPLICATES = 4000
SQUARE = {"c_R": 0.61, "run.save_every": 1, "run.seed": 1}


def gillespy2_solver():
    """The same transfers, with max(x, 0) written as (x + |x|) / 2."""
    import gillespy2

    model = gillespy2.Model()
    start = {"SG": 0, "IG": 2, "RG": 0, "SR": 60, "IR": 0}
    model.add_species(
        [gillespy2.Species(name, count, mode="discrete") for name, count in start.items()]
    )
    greys, reds = "(SG + IG + RG)", "(SR + IR)"
    growth = {
        "G": f"(1.2 - 0.01 * ({greys} + 0.61 * {reds}))",
        "R": f"(1.0 - 0.01 * ({reds} + 1.65 * {greys}))",
    }
    flows = [("SG", "IG", "0.7 * (IG + IR) * SG"), ("SR", "IR", "0.7 * (IG + IR) * SR")]
    flows += [("IG", "RG", "13 * IG"), ("IR", None, "26 * IR")]
    for kind, everyone in (("G", greys), ("R", reds)):
        g = growth[kind]
        flows.append((None, f"S{kind}", f"({g} + abs({g})) / 2 * {everyone}"))
        flows += [(n, None, f"(0.4 + (abs({g}) - {g}) / 2) * {n}") for n in start if n[1] == kind]
    for at, (source, target, rate) in enumerate(flows):
        ends = [{name: 1} if name else {} for name in (source, target)]
        model.add_reaction(gillespy2.Reaction(f"r{at}", *ends, propensity_function=rate))
    model.timespan(np.arange(81.0))
    return gillespy2.SSACSolver(model=model)


def beside_rebop():
    """A disease among about 430 animals, all in mass action, which is rebop's fastest form."""
    import rebop

    flows = {
        "births": {"to": "S", "rate": "172"},
        "deaths": {"from": "host", "per_capita": "0.4"},
        "infections": {"from": "S", "to": "I", "per_capita": "0.02 * I"},
        "recoveries": {"from": "I", "to": "R", "per_capita": "2"},
    }
    start, years, replicates = {"S": 120, "I": 52, "R": 258}, 100, 2000
    scenario = gridsim.Scenario(
        model={"species": {"host": ["S", "I", "R"]}, "flows": flows},
        landscape={"shape": [1, replicates]},
        initial=start,
        run={"duration": years, "save_every": years, "stochastic": True, "seed": 1},
    )
    solver, random = rebop.Gillespie(), np.random.default_rng(1)
    solver.add_reaction(172, [], ["S"])
    solver.add_reaction(0.02, ["S", "I"], ["I", "I"])
    solver.add_reaction(2, ["I"], ["R"])
    for name in start:
        solver.add_reaction(0.4, [name], [])

    def ours():
        return gridsim.run(scenario, threads=1).I.values[-1]

    def theirs():
        return [solver.run(start, years, 1, rng=random).I.values[-1] for _ in range(replicates)]

    for name, work in (("gridsim", ours), ("rebop", theirs)):
        infected = work()
        each, error = best_time(work, 2) / replicates * 1e6, np.std(infected) / replicates**0.5
        print(
            f"{name}, one core: {each:.0f} µs a century; {np.mean(infected):.1f} ± {error:.1f} ill"
        )


def main():
    vary = {"beta": np.linspace(0.5, 1, 100), "alpha": np.linspace(15, 35, 100)}
    gridsim.sweep("single-square", vary)
    seconds = best_time(lambda: gridsim.sweep("single-square", vary), 3)
    print(f"10,000 parameter sets: {seconds:.2f} s, with {len(cache._loaded)} kernel")

    gridsim.sweep("grid-11x11", replicates=2)
    seconds = best_time(lambda: gridsim.sweep("grid-11x11", replicates=1000), 1)
    print(f"1,000 replicates of grid-11x11: {seconds:.1f} s")

    beside_rebop()

    def ours():
        return gridsim.sweep("single-square", replicates=REPLICATES, set=SQUARE)

    def report(name, work, reds):
        each = best_time(work, 3) / REPLICATES * 1e6
        error = np.std(reds) / np.sqrt(len(reds))
        print(f"{name}: {each:.0f} µs a replicate; year 10 reds: {np.mean(reds):.1f} ± {error:.1f}")

    report("gridsim", ours, ours().red_total.sel(time=10).values)
    try:
        solver = gillespy2_solver()
    except ImportError:
        raise SystemExit("GillesPy2 is not installed") from None

    def theirs():
        return solver.run(number_of_trajectories=REPLICATES, seed=1)

    report("GillesPy2", theirs, [each["SR"][10] + each["IR"][10] for each in theirs()])


if __name__ == "__main__":
    main()
