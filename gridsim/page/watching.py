"""One run, sent to the page frame by frame as it goes."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from gridsim.analysis.brief import plainly
from gridsim.analysis.histories import history_of
from gridsim.analysis.plan_words import PlanWords
from gridsim.analysis.square import first_release, leaves_something_out, single_square
from gridsim.analysis.summary import outcomes_in_words, run_in_words
from gridsim.engine.kernels.interface import State
from gridsim.engine.loop import Engine, Observer
from gridsim.errors import GridsimError, InputError, Notice, by_kind, noting_warnings
from gridsim.loading import load_scenario
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun, nouns, role_of, subject_of
from gridsim.page.folder import Folder
from gridsim.page.land import Land
from gridsim.plot.maps.layers import LEVELS, Layer, Quantity, top_of
from gridsim.plot.opening import spaced
from gridsim.plot.style import colours_of
from gridsim.results import variables
from gridsim.results.dataset import build_result
from gridsim.results.estimate import estimate, require_memory
from gridsim.results.frames import Frames
from gridsim.results.measures import choose_species
from gridsim.results.record import record_of, recorded
from gridsim.scenario import Scenario, Setup, resolve
from gridsim.scenario.resolve import inputs_of
from gridsim.schema import Keys
from gridsim.simulate import run_setup
from gridsim.wording import capitalised

_MOST_FRAMES, _MOST_STATES = 201, 4
_SECONDS_APART = 0.08  # of messages


class Send(Protocol):
    def __call__(self, kind: str, payload: bytes = b"", /, **message: Any) -> None: ...


def _shown(model: Model) -> dict[str, list[str]]:
    """The species, resident first, and the infected. A lone species' sum may be constant."""
    species = sorted(model.species, key=lambda name: role_of(name) != "resident")
    groups = {name: model.species[name] for name in species}
    if len(species) == 1 and 1 < len(model.compartments) <= _MOST_STATES:
        return {name: [name] for name in model.compartments}
    return groups | ({INFECTED: model.infected} if model.infected else {})


class _Maps(Observer):
    def __init__(self, engine: Engine, land: Land, wanted: np.ndarray) -> None:
        self._engine, self._land, self._wanted = engine, land, {*wanted.tolist()}
        model = engine.setup.model
        self.members = np.array(
            [np.isin(model.compartments, n) for n in _shown(model).values()], float
        )
        self.tops = np.zeros(len(self.members))
        self._conditions: object = None
        self.waiting: list[tuple[int, np.ndarray, bytes]] = []

    def at_frame(self, time: float, state: State) -> None:
        if self._engine.frames_taken not in self._wanted:
            return
        maps = np.einsum("gc,cn->gn", self.members, state.animals.take(self._land.cells, axis=1))
        if len(self.waiting) % 8 == 0:
            self.tops = np.maximum(self.tops, [top_of(each) for each in maps])
        woods, planned = b"", self._engine.population.planned
        if planned is not self._conditions:
            self._conditions = planned
            woods = self._land.woods(planned.values["cover"] * planned.values["habitat"])
        self.waiting.append((self._engine.frames_taken, maps.astype("<f4"), woods))


def watch(folder: Folder, scenario: Scenario, only_check: bool, send: Send) -> None:
    with folder.reading(scenario), noting_warnings(alone=True) as notices:
        scenario = load_scenario(scenario)
        _require_habitat(scenario, send)
        land = Land(scenario, inputs_of(scenario))
        send("land", land.woods(land.quality), **land.described())
        setup = resolve(scenario)
        cost = estimate(setup, 1)
        account = _rows(setup.account)
        if only_check:
            rows = _rows(cost._display().rows)
            account = [*rows, *(each for each in account if each not in rows)]
            warnings = advice(folder, scenario, notices, setup)
            send("checked", account=account, records=land.records(), warnings=warnings)
            return
        require_memory(cost.memory, "Use larger tiles.")
        result = _run(setup, land, send)
        news = outcomes_in_words(result, run_in_words(result)[1:])
        words = map(plainly, [*news, *PlanWords(result).rules()])
        send(
            "done",
            words=[*filter(None, words)],
            account=account,
            warnings=advice(folder, scenario, notices, setup),
            fieldwork=land.fieldwork(result, _times(setup)),
        )
    if setup.open_tiles > 1:
        with noting_warnings(alone=True), suppress(GridsimError):  # Not every grid has a square.
            send("square", **_beside_square(setup, result))


def _rows(account: Iterable[Sequence[str]]) -> list[list[str]]:
    """Beside a run's numbers, plain "animals" would be taken for those."""
    names = {"animals": "animals recorded"}
    return [[capitalised(names.get(what, what)), said] for what, said in account]


def _require_habitat(scenario: Scenario, send: Send) -> None:
    """Until some class is habitat, the land is shown bare."""
    classes = scenario.landscape.classes
    if classes and not any(classes.values()):
        trial = scenario.with_values({"landscape.classes": dict.fromkeys(classes, 1)})
        land = Land(trial, inputs_of(trial))
        send("land", land.woods(0), **land.described() | {"ground": ["", "land"]})
        raise InputError(
            "This is a map of classes. Under “Which classes are habitat”, give each kind of wood "
            "a share from 0 to 1. The key that came with the map says what its codes mean."
        )


def _wanted(setup: Setup) -> np.ndarray:
    return spaced(len(setup.timeline.frames), _MOST_FRAMES)


def _times(setup: Setup) -> list[float]:
    return (setup.run.start + setup.timeline.frames[_wanted(setup)]).round(9).tolist()


def _run(setup: Setup, land: Land, send: Send) -> Any:
    model, colours, wanted = setup.model, colours_of(setup.model), _wanted(setup)
    groups = [{"name": noun(model, name), "colour": colours[name]} for name in _shown(model)]
    send(
        "start",
        times=_times(setup),
        groups=groups,
        zones=list(setup.zones),
        layers=_layers(model),
        levels=LEVELS,
    )
    with recorded(setup, None, Frames, lambda engine: _Maps(engine, land, wanted)) as engine:
        maps, due = engine.observer(_Maps), 0.0
        while not engine.finished:
            engine.step()
            if engine.finished or time.monotonic() > due:
                _send_frames(engine, maps, send)
                due = time.monotonic() + _SECONDS_APART
        engine.free_memory()
        return build_result(record_of(engine))


def _send_frames(engine: Engine, maps: _Maps, send: Send) -> None:
    """With none waiting, it still tells whether the page is listening."""
    waiting, maps.waiting = maps.waiting, []
    series = engine.observer(Frames).series[0][[at for at, _, _ in waiting]]
    totals = np.concatenate([series["totals"][:, None], series["zones"]], axis=1) @ maps.members.T
    send(
        "frames",
        b"".join(
            [*(each.tobytes() for _, each, _ in waiting), *(woods for _, _, woods in waiting)]
        ),
        totals=totals.tolist(),
        times=series["time"].tolist(),
        woods=[bool(woods) for _, _, woods in waiting],
        tops=[each or 1.0 for each in maps.tops.tolist()],
    )


def _layers(model: Model) -> list[Keys]:
    names, colours = list(_shown(model)), colours_of(model)
    sets = [[at] for at in range(len(names))]
    if len(model.species) > 1:
        sets.insert(0, [0, 1])
    found = []
    for own in sets:
        layer = Layer("", [Quantity("", [], colours[names[at]]) for at in own])
        name = capitalised(nouns(model, [names[at] for at in own]))
        found.append(
            {
                "name": name,
                "groups": own,
                "power": layer.power,
                "table": layer.table.ravel().tolist(),
            }
        )
    return found


def _beside_square(grid: Setup, result: Any) -> Keys:
    species, (origin, release) = choose_species(grid.model, None), first_release(grid)
    square = run_setup(resolve(single_square(grid)), maps=False)
    who = subject_of(grid.model, species)
    since = (origin, "the first release") if origin and release is not None else None
    places = {f"On the grid of {grid.open_tiles:,} tiles": result, "In one square": square}
    lines = [
        f"{at}, {history_of(own, species).in_short(who, since)}." for at, own in places.items()
    ]
    if leaves_something_out(grid):
        lines.append("The square leaves out whatever is done in only a part of the map.")
    times, total = (
        result["time"].values[spaced(result.sizes["time"], _MOST_FRAMES)],
        variables.TOTAL.of(species),
    )
    curves = [
        {
            "name": name,
            "colour": colours_of(grid.model)[species],
            "values": (
                np.interp(times, own["time"], own[total]) / own.attrs["open_tiles"]
            ).tolist(),
        }
        for name, own in (("the grid's average tile", result), ("one square", square))
    ]
    chart = {
        "title": capitalised(who.words),
        "times": times.tolist(),
        "lines": curves,
        "axis": "Animals in a tile",
    }
    return {"words": lines, "chart": chart}


def advice(
    folder: Folder, scenario: Scenario, notices: Iterable[Notice], setup: Setup
) -> list[Keys]:
    """Each warning in plain words, in full, and with any change that would mend it."""
    found = []
    for each in by_kind(notices).values():
        label, values = _remedy(each, setup, scenario.landscape.shape is None)
        changes = [{"path": key.split("."), "value": value} for key, value in values.items()]
        full = folder.without_paths(each)
        found.append(
            {"plain": plainly(each) or full, "full": full, "label": label, "changes": changes}
        )
    return found


def _remedy(notice: Notice, setup: Setup, can_resize: bool) -> tuple[str, Keys]:
    model, size, about = setup.model, setup.grid.tile_size, notice.fields.get("about", "")
    rates = [each.rate for each in model.transfers if each.to in model.infected]
    forces = sorted({term for rate in rates for term in model.terms_in(rate)})
    match notice.code:
        case "grown-from-a-fraction":
            return "Use whole animals", {"run.stochastic": True}
        case "slow-refresh":
            return "Let gridsim choose how often", {"run.refresh": None}
        case "too-few-animals" if size and can_resize:
            return "Make the tiles twice as wide", {"landscape.resolution": 2 * size}
        case "coarse-tiles" if size and can_resize and notice.fields["resolution"] < size:
            return "Use smaller tiles", {"landscape.resolution": notice.fields["resolution"]}
        case "stranded-infection" if size and len(forces) == 1:
            return "Let it pass between neighbouring tiles", {
                f"neighbourhood.{forces[0]}": size / 2
            }
        case "unused-price" if about.startswith("costs."):
            return "Remove the price", {about: None}
    return "", {}
