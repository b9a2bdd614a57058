"""What a map can show, and the fixed scale that turns its numbers into colours."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb, to_rgba

from gridsim.errors import InputError, option, suggest
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun, nouns, role_of
from gridsim.plot.maps.woodland import TINT
from gridsim.plot.opening import map_variables, require_one_run, spaced
from gridsim.plot.style import EMPTY_LAND, MIXED, SEA, colours_of
from gridsim.plot.style import INFECTED as TALLIED
from gridsim.results import model_of
from gridsim.results.reading import unused_species
from gridsim.results.variables import LOCAL_TALLY, total_of

LEVELS = 64
_SAMPLED_FRAMES = 9
_MOST_USUAL_LAYERS = 4
# A scale is set from frames that have this share of the peak total, and from tiles that have this
# share of the fullest tile's animals. Its top is this quantile of those tiles.
_LEAST_OF_PEAK, _LEAST_OF_FULLEST, _TOP_QUANTILE = 0.2, 1e-3, 0.99
_ROUND_TOPS = np.array([1, 1.2, 1.6, 2, 2.4, 2.8, 3.2, 4, 4.8, 6, 8, 10])

Frame = dict[str, np.ndarray]


@dataclass
class Quantity:
    """The sum of some variables. `top` is the value that gets the full colour."""

    name: str
    variables: list[str]
    colour: str
    top: float = 0.0

    def of(self, frame: Frame) -> np.ndarray:
        return np.nan_to_num(sum(frame[name] for name in self.variables), copy=False)


@dataclass
class Layer:
    """One quantity, or two in one view. Colour follows value ** power."""

    name: str
    quantities: list[Quantity] = field(repr=False)
    units: str = "animals per tile"
    power: float = 0.5  # The square root keeps a thin front in sight beside a full wood.

    @cached_property
    def _amounts(self) -> np.ndarray:
        steps = np.linspace(0, 1, LEVELS) ** (1 / self.power)
        return np.stack(np.meshgrid(*[steps] * len(self.quantities), indexing="ij"), -1)

    @cached_property
    def clearness(self) -> np.ndarray:
        """Woodland shows only where there are none, so that every other colour is the key's."""
        return 1.0 * (self._amounts.sum(axis=-1) == 0)

    @cached_property
    def table(self) -> np.ndarray:
        """RGB bytes, with an axis of LEVELS for each quantity."""
        total = self._amounts.sum(axis=-1, keepdims=True)
        shares = self._amounts / np.maximum(total, 1e-12)
        colour = shares @ np.array([to_rgb(each.colour) for each in self.quantities])
        if len(self.quantities) == 2:
            # A plain blend is mud, so even shares get a colour of their own.
            evenness = (4 * shares.prod(axis=-1, keepdims=True)) ** 1.5
            colour += evenness * (to_rgb(MIXED) - colour)
        strength = np.minimum(total, 1) ** self.power
        return np.rint(255 * (strength * colour + (1 - strength) * to_rgb(EMPTY_LAND))).astype("u1")

    def over_woods(self, entries: np.ndarray, woods: np.ndarray) -> np.ndarray:
        """RGBA bytes, for these positions in the table."""
        showing, table = self.clearness.take(entries) * woods, self.table.reshape(-1, 3)
        colours = np.full((len(entries), 4), 255, np.uint8)
        for channel, tint in enumerate(255 * TINT):
            mixed = table[:, channel].take(entries) + showing * tint
            colours[:, channel] = np.rint(mixed).clip(0, 255)
        return colours

    def paint(self, frame: Frame, woods: np.ndarray) -> np.ndarray:
        """RGBA bytes, by row and column."""
        land = np.flatnonzero(~np.isnan(woods))
        on_land = {name: frame[name].take(land) for name in _variables([self])}
        entries = np.zeros(len(land), np.intp)
        for quantity in self.quantities:
            share = (quantity.of(on_land) / quantity.top).clip(0, 1)
            entries = LEVELS * entries + np.rint(share**self.power * (LEVELS - 1)).astype(np.intp)
        sea = np.rint(255 * np.array(to_rgba(SEA))).astype(np.uint8)
        image = np.full(woods.size, sea.view("<u4"))
        image[land] = self.over_woods(entries, woods.take(land)).view("<u4")[:, 0]
        return image.view(np.uint8).reshape(*woods.shape, 4)


def available_layers(result: xr.Dataset) -> tuple[dict[str, Layer], list[str]]:
    """Every layer by name, and the names of those shown unless others are asked for."""
    require_one_run(result)
    model, variables = model_of(result), map_variables(result)
    if not variables:
        raise InputError(
            "This result has no maps, only totals. Draw its series, or sweep again with "
            f"{option('maps', True)}."
        )
    colours = colours_of(model)
    species = sorted(model.species, key=lambda name: role_of(name) != "resident")
    if variables[0] not in model.compartments:
        chances = {}
        for name, variable in zip(model.groups, variables, strict=False):
            occupancy = Quantity(noun(model, name), [variable], colours[name], top=1)
            chances[name] = Layer(occupancy.name, [occupancy], "chance occupied", power=1)
        return chances | _tallies(result), species[:_MOST_USUAL_LAYERS]
    groups = {name: model.species[name] for name in species}
    if model.infected:
        groups["infected"] = model.infected
    usual = list(groups)
    groups |= {name: own for name, own in model.animals_named.items() if name not in groups}
    quantities = {n: Quantity(noun(model, n), parts, colours[n]) for n, parts in groups.items()}
    layers = {name: Layer(each.name, [each]) for name, each in quantities.items()}
    if len(species) > 1:
        pair, both = " and ".join(species[:2]), [quantities[name] for name in species[:2]]
        layers = {pair: Layer(nouns(model, species[:2]), both)} | layers
        usual[:2] = [pair]
    elif len(states := dict.fromkeys(each.state for each in model.makeups.values())) > 1:
        usual = list(states)  # Their sum may be constant.
    if len(usual) > _MOST_USUAL_LAYERS:
        # The last is kept, as that is where the infected are listed.
        usual = [*usual[: _MOST_USUAL_LAYERS - 1], usual[-1]]
    return layers | _tallies(result), usual


def _tallies(result: xr.Dataset) -> dict[str, Layer]:
    """Of the flows that were kept as maps, unless some animals have that name."""
    model, found = model_of(result), {}
    for flow in [name for name in model.all_flows if name not in model.animals_named]:
        if (name := LOCAL_TALLY.of(flow)) in result and "replicate" not in result[name].dims:
            words = f"{noun(model, flow)} so far"
            found[flow] = Layer(words, [Quantity(words, [name], TALLIED)])
    return found


def choose_layers(results: Sequence[xr.Dataset], names: Sequence[str] | None) -> list[Layer]:
    """Layers that all the results have, on one scale."""
    layers, usual = available_layers(results[0])
    shared = list(layers)
    for result in results[1:]:
        theirs, _ = available_layers(result)
        shared = [name for name in shared if name in theirs and _alike(layers[name], theirs[name])]
    empty = set.intersection(*map(_always_empty, results))
    wanted = names or [name for name in usual if name in shared and name not in empty]
    if not wanted:
        raise InputError("These results have no maps in common. Give two runs of the same model.")
    for name in wanted:
        if name not in shared:
            raise InputError(f"'{name}' is not a layer of this map. {suggest(name, shared)}")
    chosen = [layers[name] for name in dict.fromkeys(wanted)]
    fix_scales(chosen, results)
    return chosen


def _always_empty(result: xr.Dataset) -> set[str]:
    infected = result.get(total_of(INFECTED))
    is_healthy = infected is not None and not (infected > 0).any()
    return unused_species(result) | ({INFECTED} if is_healthy else set())


def read_frame(result: xr.Dataset, at: int, layers: Sequence[Layer], stride: int = 1) -> Frame:
    # NetCDF is much slower to read with a stride than whole.
    return {
        name: result.variables[name].isel(time=at).transpose("y", "x").values[::stride, ::stride]
        for name in _variables(layers)
    }


def fix_scales(layers: Sequence[Layer], results: Sequence[xr.Dataset]) -> None:
    """Set each top from a few frames: some evenly spaced, and those where totals peak."""
    unset = {each.name: each for layer in layers for each in layer.quantities if not each.top}
    if not unset:
        return
    highest = dict.fromkeys(unset, 0.0)
    for result in results:
        totals = {
            name: result[total_of(name)].fillna(0).values
            if total_of(name) in result
            else result["time"].values == result["time"].values.max()  # A tally only grows.
            for name in _variables(layers)
        }
        sums = {name: each.of(totals) for name, each in unset.items()}
        peaks = [int(each.argmax()) for each in sums.values()]
        for at in {*spaced(result.sizes["time"], _SAMPLED_FRAMES), *peaks}:
            frame = read_frame(result, at, layers)
            for name, quantity in unset.items():
                # Neither a release nor a few crowded tiles should wash out all the rest.
                if sums[name][at] < _LEAST_OF_PEAK * sums[name].max():
                    continue
                highest[name] = max(highest[name], top_of(quantity.of(frame)))
    for name, quantity in unset.items():
        quantity.top = highest[name] or 1.0


def top_of(values: np.ndarray) -> float:
    """A round number for the full colour of one frame. It is 0 if the frame is empty."""
    held = values[values > _LEAST_OF_FULLEST * values.max(initial=0)]
    high = float(np.quantile(held, _TOP_QUANTILE)) if held.size else 0.0
    return _rounded_up(high) if high > 1e-6 else 0.0


def _alike(one: Layer, other: Layer) -> bool:
    return one.units == other.units and _variables([one]) == _variables([other])


def _variables(layers: Sequence[Layer]) -> list[str]:
    parts = (name for layer in layers for each in layer.quantities for name in each.variables)
    return list(dict.fromkeys(parts))


def _rounded_up(value: float) -> float:
    unit = 10 ** np.floor(np.log10(value))
    return float(unit * _ROUND_TOPS[np.searchsorted(_ROUND_TOPS, 0.98 * value / unit)])
