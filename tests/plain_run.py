"""What a scenario's keys mean, written out again in plain NumPy and SciPy.

It shares only the luck of `chance` with gridsim, and takes the land and the finds from the result.
It thins nothing to fit a budget.
"""

import itertools
import math

import numpy as np
import xarray as xr
from oracle import integrate
from random_scenarios import sums_in

import gridsim
from gridsim.scenario.uncertain import luck

FUNCTIONS = {"max": max, "min": min, "sin": math.sin, "pi": math.pi}


def values_of(field):
    if isinstance(field, list):
        return sum(map(values_of, field))
    return field["data"] * field["weight"] if isinstance(field, dict) else field


def years_in_force(scenario, at, years):
    """A change's luck goes by its name or, if it has none, by its place among such changes."""
    change, run = scenario.change[at], scenario.run
    name = change.name or sum(
        each.chance is not None and not each.name for each in scenario.change[:at]
    )
    return (
        np.array([luck(run.seed, run.replicate, f"change {name} in {n}") for n in years])
        < change.chance
    )


class PlainRun:
    def __init__(self, keys, folder, result):
        self.keys, self.model, self.result = keys, keys["model"], result
        self._scenario = gridsim.Scenario(folder, **keys)
        maps = keys["parameters"] | keys["landscape"]
        self.frames = {
            name: xr.load_dataarray(folder / each["file"])
            for name, each in maps.items()
            if isinstance(each, dict) and "time" in each
        }
        self.start, self.end = keys["run"]["start"], float(result.time[-1])
        side, reference = keys["landscape"].get("resolution"), self.model.get("reference_area_km2")
        self.tile_km2 = (side / 1000) ** 2 if side else reference or 1
        self.reference_km2 = reference or self.tile_km2

    def mask(self, zone):
        x, y = np.meshgrid(self.result.x, self.result.y)
        if zone is None:
            return np.ones(x.shape, bool)
        if isinstance(zone, str):
            return self.mask(self.keys["zones"][zone])
        if isinstance(zone, np.ndarray):
            return zone > 0
        if isinstance(zone, list):  # A polygon here is a box, given by its corners.
            zone = {"shape": zone if np.ndim(zone) == 1 else [*zone[0], *zone[2]]}
        west, south, east, north = zone["shape"]
        away = np.hypot(x - x.clip(west, east), y - y.clip(south, north))
        inside = (away <= zone.get("buffer", 0)) != zone.get("outside", False)
        return inside & ~self.mask(zone["minus"]) if "minus" in zone else inside

    def finds(self, survey):
        """Each visit's time and map."""
        finds = self.result.survey_visit_finds.sel(survey=survey)
        return zip(finds.visit.values.tolist(), finds.fillna(0).values, strict=True)

    def called_for(self, entry, time, lasts=math.inf):
        """Where the finds have its rule in force."""
        x, y = np.meshgrid(self.result.x, self.result.y)
        if (rule := entry.get("when")) is None:
            return np.ones(x.shape, bool)
        visits = [
            (t, m) for t, m in self.finds(rule["survey"]) if m.sum() >= rule.get("at_least", 1)
        ]
        visits += [(self.start, np.ones(x.shape))] * rule.get("at_first", False)
        wraps = self.keys.get("dispersal", {}).get("edges") == "periodic"
        height, width = np.multiply(x.shape, self.keys["landscape"].get("resolution", 1))
        found = np.zeros(x.shape, bool)
        for visit, finds in visits:
            if -1e-8 < time - visit - rule.get("delay", 0) < rule.get("lasts", lasts) - 1e-8:
                for row, col in np.argwhere(finds > 0):
                    across, down = abs(x - x[row, col]), abs(y - y[row, col])
                    if wraps:
                        across, down = (
                            np.minimum(across, width - across),
                            np.minimum(down, height - down),
                        )
                    found |= np.hypot(across, down) <= rule.get("radius", math.inf)
        return found

    def in_force(self, time, without_budgeted=False, lag=0):
        """Each parameter's map, with those of cover and habitat. Responses may `lag` behind."""
        values = {name: each["default"] for name, each in self.model["parameters"].items()}
        fixed = {n: each for n, each in self.keys["parameters"].items() if n not in self.frames}
        values |= {name: values_of(each) for name, each in fixed.items()}
        values |= {name: self.result[name].values for name in ("cover", "habitat")}
        for name, frames in self.frames.items():
            land = np.sign(values[name]) if name == "habitat" else 1  # Some may be cropped.
            values[name] = frames.sel(time=time, method="ffill").values * land
        is_land = ~np.isnan(values["cover"] * values["habitat"])
        for at, change in enumerate(self.keys["change"]):
            asked = time - lag * ("when" in change)
            if self._applies(at, asked) and not (without_budgeted and "budget" in change):
                inside = self.mask(change.get("zone")) & self.called_for(change, asked)
                for name, field in change["set"].items():
                    new, share = values_of(field), self._share_of(change, time)
                    new = new if share == 1 else (1 - share) * values[name] + share * new
                    where = inside & ~np.isnan(new) & is_land
                    values[name] = np.where(where, new, values[name])
        return {name: np.broadcast_to(each, is_land.shape) for name, each in values.items()}

    def _steps_of(self, change):
        first = change.get("start", self.start)
        return np.linspace(first, first + change["over"], 49) if "over" in change else []

    def _share_of(self, change, time):
        """Each step of a gradual change has the value at its middle."""
        taken = sum(each <= time for each in self._steps_of(change))
        return min((taken - 0.5) / 48, 1) if "over" in change else 1

    def _applies(self, at, time):
        change = self.keys["change"][at]
        opens, closes = change.get("season", (0, 1))
        if not change.get("start", -math.inf) <= time < change.get("end", math.inf):
            return False
        if (time - opens) % 1 >= ((closes - opens) % 1 or 1):
            return False
        year = np.array([math.floor(time - opens)])
        return "chance" not in change or years_in_force(self._scenario, at, year)[0]

    def open_to(self, values, species):
        return (values["cover"] > 0) & (values["habitat"] > 0) & (values[f"K_{species[-1]}"] > 0)

    def times_of(self, event):
        """Of one that follows finds, those at which it acts anywhere."""
        if "when" not in event:
            return self._own_times(event)
        if "time" in event or "every" in event:
            return [t for t in self._own_times(event) if self.called_for(event, t).any()]
        return [t for t in self._responses(event["when"]) if self.called_for(event, t, 1e-7).any()]

    def _responses(self, rule):
        (survey,) = (each for each in self.keys["survey"] if each["name"] == rule["survey"])
        visits = self._own_times(survey) + [self.start] * rule.get("at_first", False)
        return [round(each + rule.get("delay", 0), 9) for each in visits]

    def _own_times(self, event):
        first = event.get("time", self.start)
        if "every" not in event:
            return [first]
        last = min(event.get("until", math.inf), self.end)
        repeats = range(math.floor((last - first) / event["every"] + 1e-9) + 1)
        return [round(first + at * event["every"], 9) for at in repeats]

    def instants(self):
        """All at which anything could happen."""
        found = {*self.result.time.values.tolist()}
        for event in self.keys["release"] + self.keys["removal"]:
            found.update(self.times_of(event))
        years = range(math.floor(self.start), math.ceil(self.end) + 1)
        found.update(
            year + e["at"] for year in years for e in self.model.get("yearly", {}).values()
        )
        found.update(time for each in self.frames.values() for time in each.time.values.tolist())
        for change in self.keys["change"]:
            if rule := change.get("when"):
                found.update(
                    t + n for t in self._responses(rule) for n in (0, rule.get("lasts", 0))
                )
            found.update(change[key] for key in ("start", "end") if key in change)
            found.update(self._steps_of(change))
            found.update(year + share for year in years for share in (0, *change.get("season", ())))
        return sorted({round(each, 9) for each in found if self.start <= each <= self.end})

    def cost_of_effort(self, without_budgeted=False):
        """So far, by instant. Wood is worked unless no species can ever live in it."""
        instants, prices = self.instants(), self.keys["costs"]
        is_ever_open = self.result["S_a"].isel(time=0).notnull().values
        spent = {instants[0]: 0.0}
        for since, until in itertools.pairwise(instants):
            values = self.in_force((since + until) / 2, without_budgeted)
            is_worked = (values["cover"] > 0) & (values["habitat"] > 0) & is_ever_open
            yearly = sum(
                (price * values[name] * values["cover"] * self.tile_km2)[is_worked].sum()
                for name, price in prices.items()
                if name in values
            )
            spent[until] = spent[since] + yearly * (until - since)
        return spent

    def one_tile(self):
        """The numbers in each tile of a uniform map, by instant and compartment."""
        kind_of = {name: kind for kind, names in self.model["species"].items() for name in names}
        tiles = self.result.cover.size
        state = {name: float(self._starting(name)) for name in kind_of}
        found, instants = {}, self.instants()
        for now, later in zip(instants, [*instants[1:], None], strict=True):
            values = {name: each.flat[0] for name, each in self.in_force(now + 1e-7).items()}
            is_open = {name: self.open_to(values, kind) for name, kind in kind_of.items()}
            if now > self.start and "yearly" in self.model:  # They come before any response.
                state = self._after_steps(state, self.in_force(now + 1e-7, lag=2e-7), now)
            state = {name: each * is_open[name] for name, each in state.items()}
            for removal in self.keys["removal"]:
                if now in self.times_of(removal):
                    ((who, amount),) = (removal.get("fraction") or removal["animals"]).items()
                    names = sums_in(self.model).get(who, [who])
                    there = tiles * sum(state[name] for name in names)
                    share = amount if "fraction" in removal else amount / max(there, amount)
                    state |= {name: state[name] * (1 - share) for name in names}
            for release in self.keys["release"]:
                if now in self.times_of(release) and all(map(is_open.get, release["animals"])):
                    state |= {n: state[n] + each / tiles for n, each in release["animals"].items()}
            found[now] = state
            if later and later - now > 1e-6 and any(is_open.values()):
                derivatives = self._derivatives(values)
                ended = integrate(derivatives, [*state.values()], now, later, atol=1e-14)
                state = dict(zip(state, ended, strict=True))
        return found

    def _after_steps(self, state, values, time):
        values = {name: each.flat[0] for name, each in values.items()}
        state = {name: each * self.open_to(values, name) for name, each in state.items()}
        if not self.open_to(values, "kind_b"):
            return state
        size, after = self._size(values), dict(state)
        names = FUNCTIONS | values | {name: each / size for name, each in state.items()}
        names |= {"K_b": values["K_b"] * values["habitat"], "old_b": names.get("J_old_b")}
        names |= {"crowd_b": eval(self.model["terms"]["crowd_b"], names)}
        for step in self.model.get("yearly", {}).values():
            if round(time - step["at"], 7) % 1:
                continue
            to = {"old_b": "J_old_b"}.get(step.get("to"), step.get("to"))
            if "mean" in step:
                after[to] += size * eval(step["mean"], names)
            for source in sums_in(self.model).get(step.get("from"), ()):
                moved = state[source] * eval(
                    step["chance"], names | {"grow": names["grow_young_b"]}
                )
                after[source] -= moved
                after |= {to: after[to] + moved} if to else {}
        return after

    def _size(self, values):
        return values["cover"] * self.tile_km2 / self.reference_km2

    def _starting(self, name):
        key = f"K_{name[-1]}"
        values = {"K": self.keys["parameters"].get(key, self.model["parameters"][key]["default"])}
        if key in self.frames:
            values["K"] = self.frames[key].sel(time=self.start, method="ffill").values.flat[0]
        values |= {each: self.result[each].values.flat[0] for each in ("cover", "habitat")}
        held = {f"K_{name[-1]}": values["K"] * values["habitat"] * self._size(values)}
        given = self.keys["initial"].get(name, 0)
        parts = given if isinstance(given, list) else [given]
        parts = [each["value"] if isinstance(each, dict) else each for each in parts]
        return sum(eval(each, held) if isinstance(each, str) else each for each in parts)

    def _derivatives(self, values):
        model, size = self.model, self._size(values)
        compartments = [name for names in model["species"].values() for name in names]
        known = FUNCTIONS | values
        known |= {name: values[name] * values["habitat"] for name in values if name[0] == "K"}
        formulas = [*model["terms"].values()]
        flows = [
            each | ({"per_capita": f"1 / ({each['duration']})"} if "duration" in each else {})
            for each in model["flows"].values()
        ]
        formulas += [each.get("rate") or each["per_capita"] for each in flows]
        code = {text: compile(text, "formula", "eval") for text in formulas}

        def derivatives(time, numbers):
            names = known | {"t": time} | dict(zip(compartments, numbers / size, strict=True))
            with np.errstate(invalid="ignore"):
                for name, text in model["terms"].items():
                    value = eval(code[text], names)
                    names[name] = 0.0 if math.isnan(value) else value
            change = dict.fromkeys([*compartments, None], 0.0)
            for flow in flows:
                source = flow.get("from")
                rate = eval(code[flow.get("rate") or flow["per_capita"]], names)
                for each in model["species"].get(source, [source]):
                    moved = rate * flow.get("animals", 1) * (1 if "rate" in flow else names[each])
                    change[each] -= moved
                    change[flow.get("to")] += moved
            return [size * change[name] for name in compartments]

        return derivatives
