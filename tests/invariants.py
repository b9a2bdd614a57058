"""What must hold of any scenario, whichever keys it combines."""

import re
import signal
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_run import PlainRun
from random_scenarios import Dice, RandomScenario, sums_in, variable_numbers

import gridsim
from gridsim.analysis.plan_words import PlanWords
from gridsim.engine.loop import Engine
from gridsim.results.reading import warnings_of
from gridsim.results.rerun import OF_THE_FIRST_RUN
from gridsim.scenario.keys import with_value

REPLICATES = 3
_JOINING = "dispersal", "neighbourhood", "link"


class Trial:
    """One random scenario, and its run."""

    def __init__(self, seed, folder, uniform=False):
        self.seed, self.folder, self.dice = seed, folder, Dice(f"trial {seed}")
        self.keys = RandomScenario(seed, folder, uniform).keys
        self.scenario = gridsim.Scenario(folder, **self.keys)
        self.is_refused = is_refused(self.scenario)
        if self.is_refused:
            return
        self.result = gridsim.run(self.scenario, threads=1)  # What check accepts, runs.
        self.held = {key: each for key, each in self.keys.items() if key != "uncertain"}
        for key in variable_numbers(self.keys).keys() & self.result.coords.keys():
            self.held = with_value(self.held, key.split("."), self.result[key].item())
        # Where luck can close a release's place, that place is refused once the luck is known.
        self.can_be_held = not is_refused(gridsim.Scenario(folder, **self.held))
        self.plain = PlainRun(self.held, folder, self.result)

    def run(self, keys):
        return gridsim.run(gridsim.Scenario(self.folder, **keys))


def is_refused(scenario):
    try:
        gridsim.check(scenario)
    except gridsim.InputError:
        return True
    return False


def assert_alike(found, expected, names=None, rtol=0.0, atol=0.0):
    for name in expected.data_vars if names is None else names:
        if OF_THE_FIRST_RUN in (each[name].attrs.get("comment") for each in (found, expected)):
            continue
        assert found[name].dims == expected[name].dims, name
        assert_allclose(found[name], expected[name], rtol, atol, err_msg=name)


def animals_are_conserved(trial):
    result, model = trial.result, trial.keys["model"]
    scale = 1 + max(float(result[f"{kind}_total"].max()) for kind in model["species"])
    close = {"rtol": 0, "atol": 2e-5 * scale}
    for kind, compartments in model["species"].items():
        maps, total = sum(result[name] for name in compartments), result[f"{kind}_total"]
        assert not any((result[name] < 0).any() for name in compartments)
        if trial.keys["run"].get("stochastic"):
            assert (maps.fillna(0) % 1 == 0).all()
        assert_allclose(maps.sum(["y", "x"]), total, **close)
        for name, zone in trial.keys["zones"].items():
            inside = np.nansum(maps.values[:, trial.plain.mask(zone)], axis=1)
            assert_allclose(result[f"{kind}_zone_total"].sel(zone=name), inside, **close)
        for time in result.time.values:
            is_open = trial.plain.open_to(trial.plain.in_force(time + 1e-7), kind)
            assert not np.nansum(maps.sel(time=time).values[~is_open])
        if f"{kind}_all_removed" in result:
            removed = result[f"{kind}_all_removed"][-1]
            assert_allclose(result[f"{kind}_local_removed"].sum(), removed, **close)
        if "tally" not in trial.keys["run"]:
            continue
        gained = sum(
            sign * result.get(f"{kind}_{entry}", 0 * total)
            for entry, sign in [("released", 1), ("removed", -1), ("lost", -1)]
        )
        own = [n for n, parts in sums_in(model).items() if parts[0] in compartments] + compartments
        for name, flow in (model["flows"] | model.get("yearly", {})).items():
            sign = (flow.get("to") in own) - (flow.get("from") in own)
            gained = gained + sign * result[f"{name}_tally"]
        assert_allclose(total - total[0], gained - gained[0], **close)
    for name in trial.keys["run"].get("tally_maps", ()):
        in_all = result[f"{name}_local_tally"].sum(["y", "x"])
        assert_allclose(in_all, result[f"{name}_tally"], rtol=1e-5, atol=1e-30)


def cost_is_a_plain_sum(trial):
    result = trial.result
    if "costs" not in trial.keys:
        assert "cost" not in result
        return
    budgets = [each["budget"] for each in trial.held["change"] if "budget" in each]
    spent = trial.plain.cost_of_effort(without_budgeted=True)
    expected = np.array([spent[time] for time in result.time.values])
    if "survey" in trial.keys:
        expected += result.survey_cost.sum("survey").values
    for name, price in trial.held["costs"].items():
        if name.endswith(("_removed", "_released")):
            expected += price * np.asarray(result.get(name, 0))
        elif name in trial.keys["model"]["flows"]:
            expected += price * result[f"{name}_tally"].values
    if not budgets:
        assert_allclose(result.cost, expected, rtol=1e-7, atol=1e-6)
    added, times = result.cost.values - expected, result.time.values
    years = np.ceil(np.subtract.outer(times, times) - 1e-9)
    allowed = years * sum(budgets) + 1e-7 * float(result.cost[-1]) + 1e-6
    assert (np.subtract.outer(added, added) <= allowed)[years > 0].all()


def finds_add_up(trial):
    result = trial.result
    for survey in trial.held.get("survey", ()):
        own = result.sel(survey=survey["name"])
        by_visit = own.survey_visit_finds.sum(["y", "x"])
        so_far = [by_visit.where(own.visit <= time + 1e-9).sum() for time in own.time.values]
        assert_allclose(own.survey_finds, so_far)
        assert_allclose(own.survey_local_finds.fillna(0), own.survey_visit_finds.sum("visit"))
        assert (
            not own.survey_local_effort.fillna(0)
            .values[~trial.plain.mask(survey.get("zone"))]
            .any()
        )


def a_survey_alone_changes_no_animal(trial):
    keys = dict(trial.held)
    if "survey" not in keys:
        return
    for table in ("change", "removal", "release"):
        keys[table] = [each for each in keys[table] if "when" not in each]
    keys.pop("costs", None)
    keys = {
        k: [without(e, "budget") for e in v] if isinstance(v, list) else v for k, v in keys.items()
    }
    if not is_refused(gridsim.Scenario(trial.folder, **keys)):
        assert_alike(trial.run(keys), trial.run(without(keys, "survey")))


def without(table, key):
    return {name: each for name, each in table.items() if name != key}


def a_draw_equals_setting_its_value(trial):
    if not trial.can_be_held:
        assert "left to chance" in trial.result.attrs["warnings"]
    elif "uncertain" in trial.keys:
        assert_alike(trial.run(trial.held), trial.result)


def luck_decides_no_refusal(trial):
    for seed in range(3):
        assert is_refused(trial.scenario.with_values({"run.seed": seed})) == trial.is_refused


def _as_in_a_study(trial):
    """A study's runs all go to the end, and are of whole animals if nothing else is by chance."""
    keys = trial.keys
    has_draws = "uncertain" in keys or any("chance" in each for each in keys["change"])
    has_draws |= "survey" in keys or "noise" in keys
    by_chance = {"run.stochastic": True} if not has_draws else {}
    return trial.scenario.with_values({"run.stop_at_extinction": None}), by_chance


def _assert_same_run(member, alone):
    assert not member.failed
    shared = [name for name in member.data_vars if name in alone.data_vars]
    assert {"kind_a_total", "kind_a_extinction_time"} <= {*shared}
    assert_alike(member.sel(time=alone.time), alone, shared, rtol=1e-12)


def a_replicate_equals_that_run_alone(trial):
    scenario, by_chance = _as_in_a_study(trial)
    if by_chance and not trial.keys["run"].get("stochastic"):
        return  # The odd seeds do whole animals.
    study = gridsim.sweep(scenario, replicates=REPLICATES, maps=trial.dice.chance(0.5))
    runs = [gridsim.run(scenario, set={"run.replicate": at}) for at in study.replicate.values]
    means = [name for name in study.data_vars if "x" in study[name].dims and name in runs[0]]
    means = [name for name in means if "replicate" not in study[name].dims]
    means = [name for name in means if "_local_" in name or name == "years_worked"]
    for at, alone in enumerate(runs):
        _assert_same_run(study.isel(replicate=at).drop_vars(means), alone)
    for name in means:
        maps = np.array([each[name].values for each in runs], float)
        assert_allclose(study[name].fillna(0), np.nan_to_num(maps).mean(axis=0), 1e-12)
    _assert_occupancy(trial, study, runs)


def _assert_occupancy(trial, study, runs):
    extinction = trial.held["extinction"]
    if "kind_a_occupancy" not in study or "uncertain" in trial.keys:
        return
    counted = extinction.get("count", trial.keys["model"]["species"])["kind_a"]
    least = gridsim.results.scenario_in(runs[0]).extinction
    least = least.tile_threshold or least.threshold
    held = [sum(each[name] for name in counted) for each in runs]
    fewest, most = (np.mean([h >= least * f for h in held], axis=0) for f in (1.00001, 0.99999))
    found = study.kind_a_occupancy.fillna(0).values
    assert ((fewest - 1e-6 <= found) & (found <= most + 1e-6)).all()


def sweeping_a_key_equals_setting_it(trial):
    dice, (scenario, _) = trial.dice, _as_in_a_study(trial)
    numbers = variable_numbers(trial.keys)
    drawn = [key for key in trial.keys.get("uncertain", ()) if key != "from"]
    key = dice.choice(drawn if drawn and dice.chance(0.5) else [*numbers])
    values = [numbers[key] * share for share in (1, 0.9, 0.8)]
    if key.count(".") == key.count("parameters") == 1 and key not in drawn and dice.chance(0.4):
        slope = np.linspace(0.7, 1, trial.result.cover.size).reshape(trial.result.cover.shape)
        values = [value * slope for value in values]
    options = {"maps": dice.chance(0.5)}
    if trial.keys["run"].get("stochastic") or drawn:
        options["replicates"] = REPLICATES
        scenario = scenario.with_values({"run.method": None, "run.step": None})
    if any(is_refused(scenario.with_values({key: value})) for value in values):
        return
    study = gridsim.sweep(scenario, {key: values}, **options)
    at = dice.randrange(len(values))
    member = study.isel({key: at})
    if "replicates" not in options:
        _assert_same_run(member, gridsim.run(scenario, set={key: values[at]}))
        return
    held = gridsim.sweep(scenario, set={key: values[at]}, **options)
    shared = [
        name for name in held.data_vars if name in member and name not in ("cover", "habitat")
    ]
    assert_alike(member, held, shared, rtol=1e-12)


def a_uniform_map_equals_one_tile(trial):
    trial = Trial(trial.seed, trial.folder, uniform=True)
    if trial.is_refused:
        return
    # The solver is held to a few parts in a million a step, and a neighbourhood to a few percent.
    rtol = 0.03 if "neighbourhood" in trial.keys else 2e-4
    expected = trial.plain.one_tile()
    for time in trial.result.time.values:
        for name, number in expected[time].items():
            found = trial.result[name].sel(time=time).fillna(0)
            assert_allclose(found, number, rtol, atol=rtol / 100, err_msg=f"{name} at {time}")


NEW_NAMES = {"S_a": "lambda", "I_a": "E", "S_b": "A", "K_a": "gamma"}
NEW_NAMES |= {"kind_a": "zebra", "kind_b": "ant", "west": "x", "Isle of Man": "Ynys Môn", "3": "=1"}


def renamed(node, names):
    if isinstance(node, dict):
        return {renamed(key, names): renamed(each, names) for key, each in node.items()}
    if isinstance(node, list):
        return [renamed(each, names) for each in node]
    if not isinstance(node, str):
        return node
    return names.get(node) or re.sub(
        r"kind_[ab]|\b[SIK]_[ab]", lambda m: names.get(m[0], m[0]), node
    )


def _assert_alike_but_for_names(trial, other, **close):
    outputs = [name for name in trial.result.data_vars if not name.startswith("input_")]
    other = other.rename({renamed(name, NEW_NAMES): name for name in outputs})
    if "zone" in other.dims:
        other = other.sel(zone=[NEW_NAMES[name] for name in trial.result.zone.values])
    assert_alike(other, trial.result, outputs, **close)


def names_change_nothing(trial):
    if not trial.can_be_held:
        return
    keys = renamed(trial.held, NEW_NAMES)
    _assert_alike_but_for_names(trial, trial.run(keys), rtol=1e-12)


def order_changes_nothing(trial):
    """Whole animals would meet other luck, so this is for the equations."""
    if trial.keys["run"].get("stochastic") or not trial.can_be_held:
        return

    def backwards(table):
        return dict(reversed(table.items()))

    keys, model = dict(trial.held), trial.keys["model"]
    keys["model"] = model | {key: backwards(model[key]) for key in ("parameters", "terms", "flows")}
    keys["model"]["species"] = {k: names[::-1] for k, names in backwards(model["species"]).items()}
    for table in keys.keys() & {"parameters", "initial", "zones", "costs", "neighbourhood"}:
        keys[table] = backwards(keys[table])
    other = trial.run(renamed(keys, NEW_NAMES))
    _assert_alike_but_for_names(trial, other, rtol=1e-4, atol=1e-4)


def threads_and_frames_change_nothing(trial):
    result = trial.result
    often = trial.scenario.run.save_every / 2
    other = gridsim.run(trial.scenario, set={"run.save_every": often}, threads=3)
    assert_alike(other.sel(time=result.time), result)


def saving_changes_nothing(trial):
    saved = trial.scenario  # A large map's arrays are past the limit of a scenario file.
    if trial.result.cover.size < 5000:
        saved = gridsim.save_scenario(saved, trial.folder / "elsewhere" / "saved.toml")
    with gridsim.run(saved, trial.folder / "saved.nc") as stored:
        assert_alike(stored, trial.result)
        if trial.can_be_held:
            assert_alike(gridsim.run(stored), trial.result)


def resuming_changes_nothing(trial):
    scenario = trial.scenario.with_values({"run.checkpoint_seconds": 1e9})
    output, stop_at = trial.folder / "resumed.nc", trial.dice.uniform(0, scenario.run.duration)
    step = Engine.step

    def step_until_interrupted(simulation):
        step(simulation)
        if simulation.elapsed >= stop_at or simulation.finished:
            signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    with (
        mock.patch.object(Engine, "step", step_until_interrupted),
        pytest.raises(KeyboardInterrupt),
    ):
        gridsim.run(scenario, output)
    with gridsim.run(scenario, output, resume=True) as resumed:
        assert_alike(resumed, trial.result)
        assert_array_equal(gridsim.summarise(resumed), gridsim.summarise(trial.result))


def stopping_and_branching_change_nothing(trial):
    dice, end = trial.dice, float(trial.result.time[-1])
    sim = gridsim.Simulation(trial.scenario)
    for time in sorted(dice.uniform(sim.time, end) for _ in range(3)):
        sim.run_to(time)
        state, so_far = sim.state, sim.result()
        assert_allclose(state["S_a"], so_far["S_a"][-1], rtol=1e-6, atol=1e-37)
        sim = sim.copy() if dice.chance(0.5) else sim
    sim.run_to(end)
    assert_alike(sim.result(), trial.result)


def a_simulations_replicates_are_a_sweep(trial):
    scenario, by_chance = _as_in_a_study(trial)
    if by_chance and not trial.keys["run"].get("stochastic"):
        return
    end, study = scenario.run.start + scenario.run.duration, gridsim.sweep(scenario, replicates=2)
    with gridsim.Simulation(scenario, replicates=2) as sim:
        sim.run_to(trial.dice.uniform(sim.time, end))
        with sim.copy() as branch:
            branch.run_to(end)
    found = branch.result()
    assert_alike(found, study, rtol=1e-12)
    codes = [{each.code for each in warnings_of(result.attrs)} for result in (found, study)]
    assert codes[0] == codes[1]


def steering_equals_a_change(trial):
    dice, keys, run = trial.dice, trial.keys, trial.keys["run"]
    if "stop_at_extinction" in run or "neighbourhood" in keys:
        return  # A neighbourhood's spans are laid out for the changes that are known at the start.
    time = round(dice.uniform(run["start"], run["start"] + run["duration"]), 7)
    slope = np.linspace(0.3, 0.9, trial.result.cover.size).reshape(trial.result.cover.shape)
    names = dice.some(["cull_a", "d_a", "r_a", "cover", "habitat"], least=1)
    values = {name: dice.choice([0.7, slope]) for name in names}
    change = {f"change.{len(keys['change'])}": {"start": time, "set": values}}
    planned = trial.scenario.with_values(change)
    if is_refused(planned):
        return
    with gridsim.Simulation(trial.scenario) as sim:
        sim.run_to(time)
        sim.set_parameters(**values)
        sim.run_to(run["start"] + run["duration"])
    expected = gridsim.run(planned)
    outputs = [name for name in expected.data_vars if not name.startswith("input_")]
    assert_alike(sim.result(), expected, outputs, rtol=1e-9, atol=1e-12)


def records_that_tell_nothing_change_no_forecast(trial):
    """It has a survey that can hardly find anything, and which finds nothing."""
    keys, run = trial.keys, trial.keys["run"]
    if not trial.can_be_held:
        return
    last = round(run["start"] + trial.dice.choice([0.5, 1]), 6)
    probe = {"name": "probe", "species": "kind_a", "time": last, "detection": 1e-15}
    held = trial.held | {"survey": [*keys.get("survey", []), probe]}
    scenario = gridsim.Scenario(trial.folder, **held).with_values(
        {
            "run.stop_at_extinction": None,
            "run.replicate": 0,
            "run.stochastic": bool(run.get("stochastic")),
        }
    )
    row, col = np.argwhere((trial.result.cover * trial.result.habitat).values >= 0)[0]
    table = pd.DataFrame({"decimal_year": [last], "row": row, "col": col, "count": 0})
    found = gridsim.forecast(scenario, table, survey="probe", replicates=REPLICATES)
    plain = gridsim.sweep(scenario, replicates=REPLICATES)
    past = plain.time[plain.time < last]
    if "neighbourhood" in keys:  # Between two refreshes, each looks by a span of its own.
        past = past[(past - run["start"]).round(6) % 1 == 0]
    assert_array_equal(
        found.kind_a_total.sel(time=past).round(6), plain.kind_a_total.sel(time=past).round(6)
    )
    assert_allclose(
        found.kind_a_mean.sum(["y", "x"]), found.kind_a_total.mean("replicate"), 1e-5, 1e-30
    )
    if last < found.time[-1]:
        plan = gridsim.sweep(scenario, replicates=REPLICATES, set={"initial.from": found})
        assert_array_equal(plan.kind_a_total[:, -1], found.kind_a_total[:, -1])
    actions = [each for name in ("change", "removal", "release") for each in keys[name]]
    has_a_memory = any(each.keys() & {"when", "budget"} for each in actions)
    if not (run.get("stochastic") or has_a_memory or any(map(keys.get, _JOINING))):
        ends = [np.sort(each.kind_a_total[:, -1]) for each in (found, plain)]
        assert_allclose(*ends, rtol=0.02 if "step" in run else 1e-4, atol=1e-5)


def what_runs_can_be_described(trial):
    words = PlanWords(trial.result)
    entries = sum(
        len(trial.keys.get(table, ())) for table in ("change", "removal", "barrier", "link")
    )
    assert (
        len(words.actions()) >= min(entries + len(trial.keys.get("survey", ())), 12)
        and words.assumptions()
    )


INVARIANTS = [
    what_runs_can_be_described,
    animals_are_conserved,
    cost_is_a_plain_sum,
    finds_add_up,
    a_survey_alone_changes_no_animal,
    a_draw_equals_setting_its_value,
    a_replicate_equals_that_run_alone,
    sweeping_a_key_equals_setting_it,
    a_uniform_map_equals_one_tile,
    names_change_nothing,
    order_changes_nothing,
    threads_and_frames_change_nothing,
    saving_changes_nothing,
    resuming_changes_nothing,
    stopping_and_branching_change_nothing,
    a_simulations_replicates_are_a_sweep,
    steering_equals_a_change,
    records_that_tell_nothing_change_no_forecast,
]


def faults_of(seed, folder, sample=None):
    """Each invariant that fails, with its error. None if the scenario is rightly refused.

    With `sample`, it tries only conservation and so many others, chosen by the seed.
    """
    faults = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gridsim.GridsimWarning)
        trial = Trial(seed, folder)
        tried = [luck_decides_no_refusal, *([] if trial.is_refused else INVARIANTS)]
        if sample and not trial.is_refused:
            tried = dict.fromkeys([animals_are_conserved, *trial.dice.sample(tried, sample)])
        for invariant in tried:
            trial.dice.seed(f"{invariant.__name__} {seed}")
            try:
                invariant(trial)
            except Exception as error:
                faults[invariant.__name__] = error
    return None if trial.is_refused and not faults else faults
