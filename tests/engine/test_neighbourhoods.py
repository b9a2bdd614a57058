"""Terms that act over a distance, against the fully coupled system."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.special import ndtr

import gridsim
from gridsim.scenario.resolve import resolve

TERMS = {"force": 1000, "g_G": 3000, "g_R": 3000}  # One set of terms, so that kernels are shared.
NAMES = "S_G", "I_G", "R_G", "S_R", "I_R"
COVER = np.array([[0.9, 0.3, 0.0, 0.6], [0.5, 1.0, 0.2, 0.7], [0.8, 0.4, 0.6, np.nan]])
HABITAT = np.array([[1.0, 0.7, 1.0, 0.9], [0.8, 1.0, 0.6, 1.0], [1.0, 0.9, 0.5, 1.0]])
OPEN = COVER > 0

pytestmark = pytest.mark.filterwarnings("ignore:.*(had grown from|too few whole)")


def scenario(distances=TERMS, side=2000, **keys):
    usual = {
        "model": "squirrelpox",
        "landscape": {"cover": COVER, "habitat": HABITAT, "resolution": side},
        "neighbourhood": distances,
        "initial": {"S_G": "0.6 * K_G", "S_R": "0.3 * K_R"},
        "release": [{"row": 0, "col": 0, "animals": {"I_G": 2}}],
        "run": {"duration": 3, "save_every": 0.005, "precision": "float64"},
    }
    return gridsim.Scenario(**usual | keys)


def averaging(distance, side=2000, ring=False):
    """The matrix that takes each open tile's term to its neighbourhood's, by quadrature."""
    deviation, within = distance / side / np.sqrt(np.pi / 2), (np.arange(400) + 0.5) / 400

    def along(count):
        apart = np.subtract.outer(np.arange(count), np.arange(count))[..., None, None]
        apart = apart + count * (np.arange(-9, 10)[:, None] if ring else 0)
        shares = ndtr((apart + 1 - within) / deviation) - ndtr((apart - within) / deviation)
        return shares.sum(axis=(-2, -1))

    weights = np.kron(along(3), along(4))[OPEN.ravel()][:, OPEN.ravel()] * COVER[OPEN]
    return weights / weights.sum(axis=1, keepdims=True)


def flows(counts, matrices, side=2000):
    """Each with its compartments' gains. `counts` is by compartment, any other axis, and tile."""
    S_G, I_G, R_G, S_R, I_R = counts
    size, habitat = COVER[OPEN] * side**2 / 5e6, HABITAT[OPEN]
    greys, reds = S_G + I_G + R_G, S_R + I_R
    force = 0.7 * (I_G + I_R) / size @ matrices["force"].T
    g_G = (1.2 - 0.8 / (80 * habitat * size) * (greys + 0.61 * reds)) @ matrices["g_G"].T
    g_R = (1.0 - 0.6 / (60 * habitat * size) * (reds + 1.65 * greys)) @ matrices["g_R"].T
    one, deaths = np.eye(5), [0.4 - np.minimum(g, 0) for g in (g_G, g_G, g_G, g_R, g_R)]
    return [
        (np.maximum(g_G, 0) * greys, one[0]),
        (np.maximum(g_R, 0) * reds, one[3]),
        *((rate * counts[at], -one[at]) for at, rate in enumerate(deaths)),
        (force * S_G, one[1] - one[0]),
        (force * S_R, one[4] - one[3]),
        (13 * I_G, one[2] - one[1]),
        (26 * I_R, -one[4]),
    ]


def maps_of(result):
    return np.stack([result[name].values[..., OPEN] for name in NAMES], axis=-2)


@pytest.mark.parametrize(("scale", "ring"), [(0.3, False), (1, False), (4, False), (1, True)])
def test_the_equations_follow_scipy(scale, ring):
    distances = {term: scale * each for term, each in TERMS.items()}
    edges = {"dispersal": {"fraction": 0, "edges": "periodic"}} if ring else {}
    result = gridsim.run(scenario(distances, **edges))
    found, times = maps_of(result), result.time.values
    matrices = {term: averaging(each, ring=ring) for term, each in distances.items()}

    def change(_, state):
        return sum(
            np.outer(gain, rate) for rate, gain in flows(state.reshape(5, -1), matrices)
        ).ravel()

    true = solve_ivp(change, (0, 3), found[0].ravel(), "DOP853", times, rtol=1e-9, atol=1e-14)
    true = true.y.T.reshape(found.shape)
    assert_allclose(found[-1], true[-1], rtol=0.01)
    assert_allclose(found[:, 1].sum(axis=1), true[:, 1].sum(axis=1), rtol=0.01)
    assert times[found[:, 1].sum(axis=1).argmax()] == pytest.approx(
        times[true[:, 1].sum(axis=1).argmax()], rel=0.03
    )


def test_far_below_the_tile_size_nothing_changes():
    with pytest.warns(gridsim.GridsimWarning, match="under a hundredth of a tile"):
        tiny = gridsim.run(scenario(dict.fromkeys(TERMS, 1)))
    assert_array_equal(maps_of(tiny), maps_of(gridsim.run(scenario({}))))


def test_far_above_the_map_it_is_one_well_mixed_tile():
    wide = scenario(dict.fromkeys(TERMS, 1e9), landscape={"cover": COVER, "resolution": 2000})
    side = 2000 * np.sqrt(np.nansum(COVER))
    square = scenario({}, landscape={"shape": [1, 1], "resolution": side})
    found, expected = gridsim.run(wide), gridsim.run(square)
    for name in NAMES:
        assert_allclose(found[f"{name}_total"], expected[f"{name}_total"], rtol=0.01, atol=1e-3)


def exactly(start, matrices, until, random):
    """Gillespie's method on the whole map at once, for many runs side by side."""
    counts, clocks = start.copy(), np.zeros(start.shape[1])
    while (going := np.flatnonzero(clocks < until)).size:
        rates, gains = map(np.array, zip(*flows(counts[:, going], matrices, 1000), strict=True))
        running = rates.transpose(1, 0, 2).reshape(len(going), -1).cumsum(axis=1)
        clocks[going] += random.exponential(size=len(going)) / running[:, -1]
        chosen = (running < random.random((len(going), 1)) * running[:, -1:]).sum(axis=1)
        flow, tile = np.divmod(chosen, OPEN.sum())
        counts[:, going, tile] += gains[flow].T * (clocks[going] < until)
    return counts


def test_whole_animals_agree_with_an_exact_simulation():
    runs, until = 6000, 0.15
    run = {"duration": until, "save_every": until, "seed": 3}
    study = gridsim.sweep(scenario(side=1000, run=run), replicates=runs, maps=True)
    start, found = maps_of(study).transpose(1, 2, 0, 3).astype(float)
    matrices = {term: averaging(each, 1000) for term, each in TERMS.items()}
    true = exactly(start, matrices, until, np.random.default_rng(1))
    for measure in (
        lambda n: n.sum(axis=2),
        lambda n: n[:, :, -1],
        lambda n: n[1:2].sum(axis=2) == 0,
    ):
        ours, theirs = measure(found), measure(true)
        error = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / runs)
        assert (abs(ours.mean(axis=1) - theirs.mean(axis=1)) <= 4 * error).all()
    assert found[2].sum(axis=1).std() == pytest.approx(true[2].sum(axis=1).std(), rel=0.05)


def thin_woodland(side, **keys):
    return gridsim.Scenario(
        model="squirrelpox",
        neighbourhood=TERMS,
        run={"duration": 25, "save_every": 25, "stochastic": True, "seed": 1, "refresh": 0.1},
        landscape={"shape": side, "resolution": 1000, "cover": 0.05},
        **keys,
    )


def test_reds_in_thin_woodland_persist():
    reds = thin_woodland([60, 60], dispersal={"fraction": 0.3}, initial={"S_R": "K_R"})
    assert gridsim.run(reds).red_total[-1] > 0.85 * 0.6 * 3600
    assert gridsim.run(reds, set={"neighbourhood": {}, "run.refresh": None}).red_total[-1] < 100


def test_an_invasions_speed_hardly_hangs_on_the_tile_size():
    def speed(side):
        strip = thin_woodland(
            [40_000 // side, 140_000 // side],
            dispersal={"diffusivity": 2.5, "edges": "reflecting"},
            initial={"S_G": {"value": "K_G", "zone": [0, 0, 10_000, 40_000]}},
        )
        keys = {"landscape.resolution": side, "run.duration": 40, "run.save_every": 10}
        greys = gridsim.sweep(strip, replicates=6, set=keys).grey_total.mean("replicate")
        return float(greys[-1] - greys[1]) / 30 / (40 * 0.8)

    assert speed(1000) == pytest.approx(speed(2000), rel=0.15)


def test_a_tile_that_is_closed_to_reds_has_no_say_in_their_crowding():
    capacity = np.where(np.eye(3, 4) > 0, 0, 60)
    keys = {"parameters": {"K_R": capacity}, "initial": {"S_R": "K_R"}, "release": []}
    reds = gridsim.run(scenario(**keys)).red_total
    assert_allclose(reds, reds[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"neighbourhood": {"forse": 100}}, "Did you mean 'force'"),
        ({"neighbourhood": {"g_R": 100, "H_R": 100}}, "made from H_R"),
        ({"neighbourhood": {}, "run": {"refresh": 0.1}}, "no .neighbourhood. to refresh"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.check(scenario(**keys))


SEASONAL = gridsim.Model(
    infected=["I"],
    species={"host": ["S", "I", "R"]},
    parameters={"beta": 1.0, "width": 0.03},
    terms={"force": "beta * exp(-((t - 0.37) / width)**2) * I"},
    flows={
        "infection": {"from": "S", "to": "I", "per_capita": "force"},
        "recovery": {"from": "I", "to": "R", "per_capita": "1"},
    },
)


def in_season(width, beta, **run):
    return gridsim.Scenario(
        model=SEASONAL,
        parameters={"width": width, "beta": beta},
        landscape={"shape": [4, 4], "resolution": 1000},
        initial={"S": 100, "I": 0.1},
        neighbourhood={"force": 1500},
        run={"duration": 1, **run},
    )


@pytest.mark.parametrize(("width", "beta"), [(0.03, 1), (0.01, 3), (0.1, 0.35)])
@pytest.mark.parametrize("run", [{}, {"max_refresh": 0.25}])
def test_a_brief_season_is_refreshed_as_often_as_it_needs(width, beta, run):
    def rates(t, y):
        cases = beta * np.exp(-(((t - 0.37) / width) ** 2)) * y[0] * y[1]
        return [-cases, cases - y[1]]

    exact = solve_ivp(rates, (0, 1), [100, 0.1], rtol=1e-10, atol=1e-14, max_step=0.002).y[0, -1]
    assert_allclose(100 - gridsim.run(in_season(width, beta, **run)).S[-1], 100 - exact, rtol=0.01)


def test_a_fixed_refresh_that_proves_too_long_is_warned_of():
    with pytest.warns(gridsim.GridsimWarning, match="run.refresh: by year 0.[23].* Remove"):
        gridsim.run(in_season(0.03, 1, refresh=0.1))
    assert "warnings" not in gridsim.run(in_season(0.03, 1, refresh=0.0005)).attrs


def outbreak(**run):
    return scenario(
        dispersal={"rate": 0.5, "interval": 0.25},
        zones={"far": [6000, 2000, 8000, 6000]},
        run={"duration": 3, "stochastic": True, "seed": 2} | run,
    )


def test_an_outbreak_is_the_same_packed_or_alone_and_whatever_is_saved():
    study = gridsim.sweep(outbreak(), replicates=12, maps=True)
    assert len(np.unique(study.infected_extinction_time)) > 6
    for replicate in (0, 5, 11):
        alone = gridsim.run(outbreak(replicate=replicate, save_every=0.002))
        packed = study.sel(replicate=replicate)
        assert_array_equal(maps_of(alone.sel(time=study.time)), maps_of(packed))
        for name in ("infected_extinction_time", "infected_zone_arrival_time"):
            assert_array_equal(alone[name], packed[name])
        # The frames are replays, and so are the dates, so each checks the other.
        gone = alone.time[alone.infected_total == 0].values
        if len(gone):
            assert float(alone.infected_extinction_time) == pytest.approx(gone[0], abs=0.006)


def test_crowding_that_is_held_through_an_outbreak_changes_no_mean():
    quick, careful = (
        gridsim.sweep(outbreak(duration=1, **run), replicates=1500)
        for run in ({}, {"max_refresh": 0.003, "seed": 3})
    )
    for name in ("red_total", "grey_total", "infected_total"):
        ours, theirs = quick[name].values[:, -1], careful[name].values[:, -1]
        assert abs(ours.mean() - theirs.mean()) < 4 * np.sqrt((ours.var() + theirs.var()) / 1500)


def test_a_negative_rate_stops_an_outbreak_at_its_place():
    model = gridsim.load_model("squirrelpox").model_dump(by_alias=True, exclude_defaults=True)
    del model["parameters"]["gamma"]["min"]
    keys = {"change": [{"start": 0.1, "zone": [2000, 2000, 4000, 4000], "set": {"gamma": -1}}]}
    keys |= {"model": gridsim.Model(**model), "initial.I_G": 20}
    with pytest.raises(gridsim.RunError, match=r"At year 0\.1.*row 1, col\w* 1.*was negative"):
        gridsim.run(outbreak(), set=keys)


def test_rerunning_an_older_result_says_that_its_luck_may_differ():
    result = gridsim.run(outbreak(duration=0.1)).assign_attrs(gridsim_version="1.1.0")
    with pytest.warns(gridsim.GridsimWarning, match="same seed may now give a different history"):
        gridsim.run(result)


def test_whole_animals_that_are_put_in_a_tile_arrive_there_at_that_instant():
    keys = {"landscape.resolution": 2000, "neighbourhood.force": 2000, "dispersal.fraction": 0}
    keys |= {"run.stochastic": True, "run.seed": 1, "run.duration": 2}
    keys["release"] = [{"row": 7, "col": 2, "time": 1.25, "animals": {"S_G": 30, "I_G": 4}}]
    result = gridsim.run("grid-11x11", set=keys)
    assert result.grey_arrival_time[7, 2] == 1.25 and result.grey_arrival_time.count() == 1
    assert (result.red_arrival_time == 0).all()


def test_the_order_of_a_species_compartments_does_not_set_how_often_it_is_refreshed():
    model = gridsim.load_model("squirrelpox").model_dump(by_alias=True, exclude_defaults=True)
    backwards = model | {"species": {name: own[::-1] for name, own in model["species"].items()}}
    usual, other = (resolve(scenario(model=each)).refresh for each in (model, backwards))
    assert usual == other < 1 / 100
