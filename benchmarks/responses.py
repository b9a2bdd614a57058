"""What surveys and responses cost: 200 replicates of `island`, beside fixed trapping."""

import time

import gridsim

REPLICATES, REPEATS = 200, 7


def plans():
    island = gridsim.load_scenario("island", {"run.seed": 1})
    fixed = {"zone": "island", "set": {"trapping": 800}}  # what the budget buys on the whole island
    keys = {"change": [fixed], "survey": None, "costs": {"trapping": 2}}
    return {"island": island, "fixed trapping": island.with_values(keys)}


def seconds(scenario):
    began = time.perf_counter()
    gridsim.sweep(scenario, replicates=REPLICATES, progress=False)
    return time.perf_counter() - began


if __name__ == "__main__":
    scenarios = plans()
    for each in scenarios.values():
        gridsim.sweep(each, replicates=2, progress=False)  # compiles
    rounds = [{name: seconds(each) for name, each in scenarios.items()} for _ in range(REPEATS)]
    best = {name: min(each[name] for each in rounds) for name in scenarios}
    for name, each in best.items():
        print(f"{name}: {each:.1f} s")
    print(f"ratio: {best['island'] / best['fixed trapping']:.2f}")
