"""Small random models and scenarios, made from every key together. A seed gives the same each time.

A new key belongs here: `test_combinations.py` fails until some draw uses it.
"""

import random

import numpy as np
import pandas as pd
import pyproj
import rasterio
import xarray as xr

# Each model is compiled for four builds: with and without whole animals and neighbourhoods.
# Seeds in a row share those kernels, as compiling takes far longer than running.
SEEDS_PER_MODEL = 80
SHAPES = [(1, 1), (1, 1), (1, 4), (3, 1), (3, 2), (2, 5), (4, 3), (5, 6)]
LARGE_SHAPES = [(31, 43), (91, 93)]  # shared among threads, and stepped in float32
REFRESHES = [{}, {}, {}, {"refresh": 0.05}, {"max_refresh": 0.04}]
CRS = "EPSG:27700"


class Dice(random.Random):
    def chance(self, share):
        return self.random() < share

    def number(self, low, high):
        return round(self.uniform(low, high), 3)

    def some(self, items, least=0, most=3):
        items = list(items)
        return self.sample(items, self.randint(min(least, len(items)), min(most, len(items))))

    def maybe(self, share=0.4, **keys):
        return {key: value for key, value in keys.items() if self.chance(share)}


def random_model(number):
    """The first has every feature, as the tests can afford to compile only one."""
    dice = Dice(f"model {number}")

    def has(share):
        return dice.chance(share) or number == 0

    tags = "ab" if has(0.6) else "a"
    model = {"species": {}, "parameters": {}, "terms": {}, "flows": {}, "infected": []}
    for tag in tags:
        stages = "SI" if number == 0 and tag == "a" else dice.choice(["S", "SI", "SIR"])
        model["species"][f"kind_{tag}"] = [f"{stage}_{tag}" for stage in stages]
        model["infected"] += [f"I_{tag}"] * ("I" in stages)
    parameters, terms, flows = model["parameters"], model["terms"], model["flows"]

    def parameter(name, low, high, **more):
        parameters[name] = {"default": dice.number(low, high), "min": 0, **more}

    for tag, rival in zip(tags, tags[::-1], strict=True):
        kind, S, I, R = f"kind_{tag}", f"S_{tag}", f"I_{tag}", f"R_{tag}"  # noqa: E741
        everyone = " + ".join(model["species"][kind])
        parameter(f"r_{tag}", 0.4, 1.4, units="1/year", about="Birth rate")
        parameter(f"K_{tag}", 20, 70, capacity=kind)
        parameter(f"d_{tag}", 0.1, 0.4)
        parameters[f"cull_{tag}"] = {"default": 0, "min": 0, "max": 50}
        terms[f"crowd_{tag}"] = f"({everyone}) / K_{tag}"
        crowd = f"(crowd_{tag} + 0.3 * crowd_{rival})" if has(0.5) else f"crowd_{tag}"
        births, deaths = f"r_{tag} * ({everyone})", f"d_{tag}"
        if has(0.5):
            deaths += f" + r_{tag} * {crowd}"
        else:
            births += f" * max(1 - {crowd}, 0)"
        if tag == "a" and has(0.3):
            births += " * (1 + 0.8 * sin(2 * pi * t))"
        flows[f"births_{tag}"] = {"to": S, "rate": births, "about": "Births"}
        if tag == "b" and has(0.4):
            flows[f"births_{tag}"] |= {"rate": f"{births} / 3", "animals": 3}
        flows[f"deaths_{tag}"] = {"from": kind, "per_capita": deaths}
        flows[f"culling_{tag}"] = {"from": kind, "per_capita": f"cull_{tag}", "removal": True}
        if I in model["infected"]:
            sick = " + ".join(model["infected"])
            if has(0.6):
                parameter(f"beta_{tag}", 0.05, 0.2)
                terms[f"force_{tag}"] = f"beta_{tag} * ({sick})"
            else:
                parameter(f"beta_{tag}", 1, 5)
                terms[f"force_{tag}"] = f"beta_{tag} * {I} / ({everyone})"
            parameter(f"gamma_{tag}", 0.5, 3)
            flows[f"catching_{tag}"] = {"from": S, "to": I, "per_capita": f"force_{tag}"}
            flows[f"ending_{tag}"] = {"from": I, "rate": f"gamma_{tag} * {I}"}
            if R in model["species"][kind]:
                flows[f"ending_{tag}"]["to"] = R
    if has(0.7):
        model["reference_area_km2"] = dice.choice([1.5, 5])
    if "ending_a" in flows and has(0.5):
        flows["ending_a"] |= {"duration": "1 / gamma_a", "stages": 1}
        del flows["ending_a"]["rate"]
    if "b" in tags and has(0.6):
        add_juveniles(model, dice)
    return model | {
        "name": f"random-{number}",
        "about": "Made at random.",
        "when_negative": "This should not happen.",
        "requires": [{"that": "r_a > d_a / 100", "otherwise": "Raise r_a.", "species": "kind_a"}],
        "names": {"kind_a": ["red vole", "red voles"], "r_a": "birth rate of voles"},
        "other_names": {"kind_a": ["Sciurus vulgaris"]},
    }


def add_juveniles(model, dice):
    """Two ages of them, written out, as `plain_run` must read the model too."""
    model["classes"] = {"age": ["young_b", "old_b"]}
    model["species"]["kind_b"] += ["J_young_b", "J_old_b"]
    for age in model["classes"]["age"]:
        model["parameters"][f"grow_{age}"] = {"default": dice.number(0.1, 0.3), "min": 0, "max": 1}
    at = dice.choice([0, 0.25, 0.37])
    model["yearly"] = {
        "litters": {"at": at, "to": "J_young_b", "mean": "0.7 * S_b * max(1 - crowd_b, 0) + old_b"},
        "ageing": {"at": at, "from": "young_b", "to": "old_b", "chance": "grow", "about": "Ageing"},
        "maturing": {"at": at, "from": "J", "to": "S_b", "chance": "0.3 / (1 + crowd_b)"},
        "hunt": {"at": 0.75, "from": "kind_b", "chance": "min(cull_b / 3, 0.9)", "removal": True},
    }


def sums_in(model):
    sums = {"J": ["J_young_b", "J_old_b"], "young_b": ["J_young_b"], "old_b": ["J_old_b"]}
    return model["species"] | (sums if "classes" in model else {})


class RandomScenario:
    """`keys` are those of a Scenario. With `uniform`, every tile must go the same way."""

    def __init__(self, seed, folder, uniform=False):
        self.dice = dice = Dice(f"scenario {seed}")
        self.folder, self.uniform = folder, uniform
        number = seed // SEEDS_PER_MODEL
        self.model = model = random_model(number)
        self.species = list(model["species"])
        self.compartments = [name for names in model["species"].values() for name in names]
        self.stochastic = seed % 2 == 1 and not uniform
        is_large = number > 0 and dice.chance(0.02)
        self.shape = dice.choice(LARGE_SHAPES if is_large else SHAPES)
        self.side = dice.choice([None, 1000, 2000])
        self.has_crs = self.side is not None and dice.chance(0.4)
        self.start = dice.choice([0, 0, 2026, 1990.35])
        self.duration = 1 if is_large else dice.choice([1, 2.5, 3, 4])
        self.home = dice.randrange(self.shape[0]), dice.randrange(self.shape[1])  # starts open
        self.zones = {}
        self.keys = keys = {"model": model, "landscape": self.landscape()}
        for name in dice.some(["west", "Isle of Man", "3"]):
            self.zones[name] = self.zone()
        keys["zones"] = self.zones
        keys["parameters"] = {name: self.value(name) for name in dice.some(model["parameters"])}
        keys["initial"] = self.initial()
        if dice.chance(0.8):
            keys["dispersal"] = self.dispersal()
            if min(self.shape) > 1:
                keys["barrier"] = [self.barrier() for _ in range(dice.choice([0, 0, 1, 2]))]
        keys["release"] = [self.release() for _ in range(dice.choice([0, 1, 1, 2]))]
        keys["removal"] = [self.removal() for _ in range(dice.choice([0, 0, 1, 2]))]
        keys["change"] = [self.change() for _ in range(dice.choice([0, 1, 2, 3]))]
        keys["run"] = self.run(seed)
        keys["extinction"] = dice.maybe(threshold=dice.choice([0.5, 3, 25]), tile_threshold=2)
        keys |= self.dice.maybe(0.6, costs=self.costs())
        keys |= dice.maybe(title="A plan", about="Made at random.", format_version=1)
        keys["outputs"] = dice.maybe(0.2, animation=True, plot=True, report=True)
        self.add_what_compiles(Dice(f"kernels {number}"), number == 0, seed % 4 > 1)
        self.add_time_and_movement()
        if dice.chance(0.45):
            self.add_fieldwork()
        if dice.chance(0.2):
            self.add_budgets()
        if dice.chance(0.3):
            keys["uncertain"] = self.uncertain()
        if dice.chance(0.3) and not uniform:
            # Its luck goes by the parameter's name, and K_a is renamed to show that nothing does.
            names = sorted({"K_b", "r_a", "cull_a"} & model["parameters"].keys())
            keys["noise"] = {name: self.noise() for name in dice.some(names, least=1)}

    def add_time_and_movement(self):
        dice, keys = self.dice, self.keys
        for change in keys["change"]:
            change |= dice.maybe(0.2, over=dice.choice([0.4, 1.5]))
        if dice.chance(0.25):
            name = dice.choice(["K_a", "r_a", "cull_a"])
            usual = self.model["parameters"][name]["default"] or 0.8
            keys["parameters"][name] = self.frames(name, 0.5 * usual, 1.5 * usual)
        if dice.chance(0.12) and "classes" not in keys["landscape"]:
            keys["landscape"]["habitat"] = self.frames("habitat", 0.3, 1)
            keys["landscape"].pop("shape", None)
        for barrier in keys.get("barrier", ()):
            start, end = sorted([self.time(), self.time()])
            barrier |= dice.maybe(0.3, start=start, end=end + 0.25, season=self.season())
            barrier |= dice.maybe(0.3, permeability=self.by_animal(0, 1))
        if "dispersal" in keys:
            self.add_ways_of_moving(keys["dispersal"])
        if max(self.shape) > 1:
            keys["link"] = [self.link() for _ in range(dice.choice([0, 0, 0, 1, 2]))]
        if "tally" in keys["run"]:
            keys["run"] |= dice.maybe(0.3, tally_maps=dice.some(keys["run"]["tally"], least=1))

    def frames(self, name, low, high):
        times = self.start + np.arange(-0.2, self.duration + 1, self.dice.choice([0.5, 0.85]))
        maps = [self.map(low, high) for _ in times]
        maps = [np.full(self.shape, each[0, 0]) for each in maps] if self.uniform else maps
        frames = xr.DataArray(maps, {"time": times.round(6)}, ("time", "y", "x"), name)
        file = f"frames of {name.lower()}{'_even' * self.uniform}.nc"
        frames.to_netcdf(self.folder / file)
        return {"file": file, "time": "follow"}

    def add_ways_of_moving(self, keys):
        dice, who = self.dice, self.dice.choice([*sums_in(self.model), *self.compartments])
        if "kernel" in keys and dice.chance(0.5):
            keys["mean_distance"] = {"default": keys["mean_distance"], who: self.distance(0.4, 1)}
        elif "kernel" in keys and dice.chance(0.5):
            keys["kernel"] = {who: keys["kernel"]}
        if "jumps" in keys and dice.chance(0.5):
            keys["jumps"] = {who: keys["jumps"]}
        stays_uniform = keys.get("edges") == "periodic" and not self.keys.get("barrier")
        if dice.chance(0.25) and (stays_uniform or not self.uniform):
            side = self.side or 1
            drift = [self.field(-2 * side, 3 * side), self.distance(-1, 1)]
            keys["drift"] = dice.choice([drift, {who: drift}])

    def link(self):
        def end():
            return self.point(*(self.dice.randrange(size) + 0.3 for size in self.shape))

        far = self.point(
            *((at + 1) % size + 0.5 for at, size in zip(self.home, self.shape, strict=True))
        )
        first = [self.point(self.home[0] + 0.5, self.home[1] + 0.5), far]
        keys = {"between": self.dice.choice([first, [first, [end(), end()], [far, end()]]])}
        start, last = sorted([self.time(), self.time()])
        dates = self.dice.maybe(
            0.3, start=start, end=last + 0.3, season=self.season(), name="Bridge"
        )
        return keys | {"rate": self.by_animal(0.1, 3)} | dates

    def noise(self):
        more = self.dice.maybe(0.6, range=self.distance(0.3, 4), memory=self.dice.choice([0.7, 1]))
        return {"sd": self.dice.number(0.1, 0.5)} | more

    def add_what_compiles(self, dice, is_plain, has_neighbourhoods):
        """These keys each make a new kernel, so a model's seeds share their values."""
        keys, run = self.keys, self.keys["run"]
        terms = dice.some(self.model["terms"], least=2)
        method = dice.choice(["adaptive"] * 5 + ["rkf45", "rk4", "midpoint", "euler"])
        if dice.chance(0.8) or is_plain:
            run["tally"] = [*self.model["flows"], *self.model.get("yearly", ())]
        if dice.chance(0.3) and not is_plain:
            keys["extinction"]["count"] = {"kind_a": ["S_a"]}
        if not (self.stochastic or self.uniform or is_plain):
            run["method"] = method
            if method in ("rk4", "midpoint", "euler"):
                run["step"] = 0.005
        if not self.stochastic and "step" not in run:
            run |= self.dice.maybe(0.15, tolerance=1e-8)
        if has_neighbourhoods:
            keys["neighbourhood"] = {name: self.distance(0.3, 2) for name in terms}
            run |= {} if self.uniform else self.dice.choice(REFRESHES)

    # Places and times

    def distance(self, low, high):
        return self.dice.number(low, high) * (self.side or 1)

    def point(self, row, col):
        """Counted in tiles from the north-west corner."""
        side = self.side or 1
        return [col * side, (self.shape[0] - row) * side]

    def box(self, around=None):
        row, col = around or [self.dice.randrange(size) for size in self.shape]
        top, left = self.dice.randint(0, row), self.dice.randint(0, col)
        bottom = self.dice.randint(row + 1, self.shape[0])
        right = self.dice.randint(col + 1, self.shape[1])
        return self.point(bottom, left) + self.point(top, right)

    def zone(self, around=None):
        dice, everywhere = self.dice, self.point(self.shape[0], 0) + self.point(0, self.shape[1])
        if self.uniform:
            return everywhere
        box = self.box(around)
        polygon = [box[:2], [box[2], box[1]], box[2:], [box[0], box[3]]]
        forms = [box, polygon, self.map(1, 1, gaps=0.0)]
        forms += [{"shape": box, "buffer": self.distance(1.1, 1.2)}] if self.side else []
        if not around:
            forms += list(self.zones)
            forms += [{"shape": box, "outside": True}, {"shape": everywhere, "minus": box}] * (
                box != everywhere
            )
        return dice.choice(forms)

    def place(self):
        row, col = self.home
        x, y = self.point(row + 0.5, col + 0.5)
        forms = [{"row": row, "col": col}, {"x": x, "y": y}]
        if self.has_crs:
            lon, lat = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(x, y)
            forms.append({"lon": lon, "lat": lat})
        return self.dice.choice(forms)

    def time(self):
        """On a coarse grid, so that events often fall together, or at either end of the run."""
        return round(self.start + self.dice.randint(0, int(self.duration * 4)) / 4, 6)

    def season(self):
        return self.dice.choice([[0.25, 0.5], [0.6, 0.9], [0.9, 0.2], [0, 0.35]])

    def timing(self):
        keys = self.dice.maybe(0.7, time=self.time()) | self.dice.maybe(name="An event")
        if self.dice.chance(0.4):
            keys["every"] = self.dice.choice([0.5, 1, 1.3])
            keys |= self.dice.maybe(until=keys.get("time", self.start) + 1.5)
        return keys

    # Values

    def map(self, low, high, gaps=None):
        values = np.random.default_rng(self.dice.randrange(2**32)).uniform(size=(2, *self.shape))
        found = (low + (high - low) * values[0]).round(3)
        if gaps is not None:
            is_gap = values[1] < 0.25
            is_gap[self.home] = False
            found[is_gap] = gaps
        return found

    def field(self, low, high, gaps=None):
        if self.uniform or self.dice.chance(0.5):
            return self.dice.number(low, high)
        values = self.map(low, high, gaps)
        return self.dice.choice(
            [values, values, {"data": values * 4, "weight": 0.25}, [values / 4, values * 0.75]]
        )

    def value(self, name, gaps=None):
        if name in ("cover", "habitat"):
            return self.field(0.3, 1, gaps)
        parameter = self.model["parameters"][name]
        if "capacity" in parameter and gaps is None:
            gaps = self.dice.choice([None, 0.0])
        usual = parameter["default"] or 0.8
        return self.field(0.5 * usual, 1.5 * usual, gaps)

    # Tables

    def landscape(self):
        dice, keys = self.dice, {}
        for name in ("cover", "habitat"):
            keys |= dice.maybe(0.6, **{name: self.value(name, dice.choice([None, 0.0, np.nan]))})
        if self.has_crs and not self.uniform and dice.chance(0.3):
            codes = np.where(self.map(1, 1, gaps=0.0) > 0, 23, 7)
            place = rasterio.Affine(self.side, 0, 0, 0, -self.side, self.shape[0] * self.side)
            with rasterio.open(
                self.folder / "codes.tif", "w", "GTiff", *self.shape[::-1], 2, CRS, place, "int16"
            ) as file:
                file.write(np.stack([0 * codes, codes]))
            keys = {"habitat": "codes.tif", "band": 2, "classes": {23: 0.9, 7: 0.4}}
        elif all(np.isscalar(each) for each in keys.values()):
            keys["shape"] = list(self.shape)
        if self.side:
            keys |= {"resolution": self.side} | ({"crs": CRS} if self.has_crs else {})
            if min(self.shape) > 1 and self.home != (0, 0) and not self.uniform:
                corner = self.point(1, 0) + self.point(0, 1)
                keys |= dice.maybe(0.2, crop={"shape": corner, "outside": True})
        return keys

    def initial(self):
        dice, keys = self.dice, {}
        for name in self.compartments:
            if not name.startswith("S"):
                keys |= dice.maybe(0.6, **{name: self.field(0.2, 4)})
                continue
            formula, zone = f"0.6 * K_{name[-1]}", self.zone()
            forms = [self.field(1, 30), formula, {"value": formula, "zone": zone}]
            forms.append([{"value": 3, "zone": zone}, {"value": self.field(1, 9)}])
            keys |= dice.maybe(0.85, **{name: dice.choice(forms)})
        if self.has_crs and not self.uniform and dice.chance(0.2):
            x, y = self.point(self.home[0] + 0.5, self.home[1] + 0.5)
            seen = {"x": [x, x], "y": [y, y], "species": "Sciurus vulgaris", "count": [7, 12]}
            pd.DataFrame(seen).to_csv(self.folder / "seen.csv", index=False)
            keys = {name: each for name, each in keys.items() if name != "S_a"}
            keys["from"] = "seen.csv"
        return keys

    def by_animal(self, low, high):
        names = [*self.species, *self.compartments, *["J"] * ("classes" in self.model)]
        names = ["default", *self.dice.some(names, least=1)]
        table = {name: self.dice.number(low, high) for name in names}
        return self.dice.choice([table, self.dice.number(low, high)])

    def dispersal(self):
        dice = self.dice
        speeds = [{"fraction": self.by_animal(0, 1)}, {"rate": self.by_animal(0.1, 2)}]
        if self.side:
            speeds.append({"diffusivity": self.by_animal(0.05, 0.5)})
        keys = dice.choice(speeds)
        if "fraction" in keys:
            keys |= dice.maybe(interval=dice.choice([0.25, 0.5, 2]))
        edges = ["reflecting", "periodic"] + ["absorbing"] * (not self.uniform)
        keys |= dice.maybe(0.5, edges=dice.choice(edges)) | dice.maybe(0.2, season=self.season())
        if dice.chance(0.3):
            keys["kernel"] = dice.choice(["exponential", "gaussian", "fat-tailed"])
            keys["mean_distance"] = self.distance(0.5, 1.5)
            keys |= dice.maybe(max_distance=self.distance(3, 6))
        if self.stochastic:
            keys |= dice.maybe(0.2, jumps={"share": 0.2, "mean_distance": self.distance(1, 3)})
        leaving = ["crowd_a", {"kind_a": "S_a / K_a"}, self.field(0.2, 1)]
        attraction = ["cover", {"S_a": "K_a * habitat"}, self.field(0.2, 3)]
        return keys | dice.maybe(
            0.2, leaving=dice.choice(leaving), attraction=dice.choice(attraction)
        )

    def barrier(self):
        col = self.dice.randint(1, self.shape[1] - 1)
        forms = [{"line": [self.point(0, col), self.point(self.shape[0], col)]}]
        forms += [{"zone": self.box()}, {"links": np.floor(self.map(0, 3.9))}]
        return self.dice.choice(forms) | self.dice.maybe(permeability=0.3, name="A fence")

    def release(self):
        names = self.dice.some(self.compartments, least=1)
        keys = {"animals": {name: self.dice.choice([2, 7.3, 20]) for name in names}}
        where = {"zone": self.zone(self.home)}
        return (
            keys
            | self.timing()
            | (where if self.uniform else self.dice.choice([where, self.place()]))
        )

    def removal(self):
        dice = self.dice
        name = dice.choice([*sums_in(self.model), *self.compartments])
        keys = dice.choice(
            [
                {"fraction": {name: dice.choice([0.3, 0.9, 1])}},
                {"animals": {name: dice.choice([4, 90])}},
            ]
        )
        keys |= self.timing() | dice.maybe(zone=self.zone())
        return keys if self.uniform else keys | dice.maybe(0.3, to=self.place())

    def change(self):
        dice = self.dice
        names = dice.some([*self.model["parameters"], "cull_a", "cover", "habitat"], least=1)
        keys = {"set": {name: self.value(name, dice.choice([None, np.nan])) for name in names}}
        if dice.chance(0.2):
            keys["set"][dice.choice(["habitat", "cover", "K_a"])] = 0
        start, end = sorted([self.time(), self.time()])
        keys |= dice.maybe(0.6, start=start, end=end + 0.25) | dice.maybe(0.5, zone=self.zone())
        return keys | dice.maybe(0.25, season=self.season(), chance=0.4, name=dice.choice("XYZ"))

    def survey(self, name):
        dice, sick = self.dice, ["infected"] * bool(self.model["infected"])
        sought = [{"species": each} for each in [*sums_in(self.model), *self.compartments, *sick]]
        if "tally" in self.keys["run"]:  # A new tally would be a new kernel.
            sought += [{"flow": each} for each in dice.some(self.keys["run"]["tally"])]
        keys = {"name": name, "detection": self.field(0.01, 0.4), **dice.choice(sought)}
        keys |= {"time": self.start + dice.choice([0, 0.25, 0.37, 1])}
        keys |= dice.maybe(0.9, every=dice.choice([0.25, 1 / 3, 0.5, 1]))
        if "every" in keys:
            keys |= dice.maybe(0.2, until=keys["time"] + 1.5)
        if self.uniform:
            return keys
        return keys | dice.maybe(zone=self.zone()) | dice.choice([{}, {"share": 0.6}, self.sites()])

    def sites(self):
        places = [[self.dice.number(0, size) for size in self.shape] for _ in range(3)]
        x, y = np.transpose([self.point(*each) for each in places])
        sites = {"points": np.column_stack([x, y]).tolist()}
        if self.dice.chance(0.4):
            pd.DataFrame({"across": x, "up": y}).to_csv(self.folder / "sites.csv", index=False)
            sites = {"file": "sites.csv", "columns": {"x": "across", "y": "up"}}
        return {"sites": sites | {"area": self.dice.choice([0.1, 1.7])}}

    def add_fieldwork(self):
        dice, keys = self.dice, self.keys
        names = dice.choice([["feeders"], ["feeders", "nest boxes"]])
        keys["survey"] = [self.survey(name) for name in names]
        keys["run"]["stochastic"] = self.stochastic  # Replicates can then be of the equations.
        keys["change"] += [{"set": {"cull_a": 1.7}}] * dice.chance(0.6)
        if "costs" in keys:
            keys["costs"] |= {name: dice.number(1, 90) for name in dice.some(names)}
        for entry in keys["change"] + keys["removal"] + keys["release"]:
            if dice.chance(0.6) and "over" not in entry:
                entry["when"] = {"survey": dice.choice(names)}
                entry["when"] |= dice.maybe(0.7, lasts=dice.choice([0.25, 1 / 3, 1.2]))
                entry["when"] |= dice.maybe(delay=dice.choice([0.1, 0.25]))
                entry["when"] |= dice.maybe(0.25, at_least=dice.choice([2, 9]), at_first=True)
                if not self.uniform:
                    entry["when"] |= dice.maybe(0.5, radius=self.distance(0, 2.5))

    def add_budgets(self):
        dice, keys = self.dice, self.keys
        if self.uniform:
            return
        prices = keys.setdefault("costs", {})
        for _ in range(dice.choice([1, 2])):
            effort = {"set": {"cull_a": self.field(0.5, 3)}, "budget": dice.choice([5, 200, 3000])}
            effort |= dice.maybe(zone=self.zone(), season=self.season(), chance=0.6)
            if "survey" in keys and dice.chance(0.6):
                effort["when"] = {"survey": "feeders", "lasts": 0.4, "radius": self.distance(1, 2)}
            keys["change"].insert(dice.randint(0, len(keys["change"])), effort)
            prices.setdefault("cull_a", 37)
        for table, verb in (("removal", "removed"), ("release", "released")):
            for entry in keys[table]:
                if "to" not in entry and dice.chance(0.6):
                    entry["budget"] = dice.choice([30, 500])
                    prices |= {f"{kind}_{verb}": 7 + len(prices) for kind in self.species}

    def costs(self):
        names = ["cull_a", "d_a", "kind_a_removed", f"{self.species[-1]}_released", "culling_a"]
        prices = {name: self.dice.number(1, 400) for name in self.dice.some(names, 1, 5)}
        return prices | self.dice.maybe(currency="£")

    def run(self, seed):
        dice = self.dice
        keys = {"start": self.start, "duration": self.duration, "seed": seed}
        keys |= dice.maybe(save_every=dice.choice([0.25, 0.7, 10]), replicate=5)
        keys |= dice.maybe(0.7, precision="float64") | dice.maybe(0.1, checkpoint_seconds=3)
        keys |= dice.maybe(0.1, stop_at_extinction=dice.choice(self.species))
        if self.stochastic:
            keys |= {"stochastic": True} | dice.maybe(0.2, leaping=False)
        return keys

    def uncertain(self):
        dice, table = self.dice, {}
        for key, value in dice.some(variable_numbers(self.keys).items(), least=1):
            forms = [{"uniform": [0.7 * value, value]}]
            if key.startswith(("parameters", "initial")):
                forms += [{"normal": [value, value / 9]}, {"lognormal": [value, 1.2]}]
            table[key] = dice.choice(forms)
        if dice.chance(0.3):
            key, entry = table.popitem()
            value = variable_numbers(self.keys)[key]
            table["from"] = {"rows": {key: [0.6 * value, 0.8 * value, value]}}
        return table


def variable_numbers(keys):
    """The dotted keys that hold a number which may be scaled down a little, and their values."""
    fixed = {"model", "run", "uncertain", "format_version", "zone", "zones", "to", "crop", "line"}
    fixed |= {"time", "until", "start", "end", "season", "x", "y", "lon", "lat", "row", "col"}
    fixed |= {"resolution", "shape", "band", "classes", "at_least", "points", "between"}

    def walk(node, path):
        if isinstance(node, dict | list):
            for name, each in node.items() if isinstance(node, dict) else enumerate(node):
                if name not in fixed:
                    yield from walk(each, (*path, str(name)))
        elif type(node) in (int, float) and node > 0:
            yield ".".join(path), node

    defaults = {name: each["default"] for name, each in keys["model"]["parameters"].items()}
    return dict(walk(keys | {"parameters": defaults | keys["parameters"]}, ()))
