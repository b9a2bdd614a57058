"""One breeding season: the simplest picture of the invasion, with no equations to integrate."""

from dataclasses import dataclass

import numpy as np

from gridsim.arguments import require_number, wrong_argument
from gridsim.display import Display, Displayed
from gridsim.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class BreedingSeason(Displayed):
    """The change in the number of animals over one breeding season.

    Attributes
    ----------
    mean : float
        The expected change, in animals: the young raised, less the deaths.
    variance : float
        The exact variance of the change.
    samples : numpy.ndarray
        The change in each simulated season. It is empty unless samples were asked for.
    """

    mean: float
    variance: float
    samples: np.ndarray

    def _display(self) -> Display:
        rows = [
            ["mean", f"{self.mean:.6g}"],
            ["variance", f"{self.variance:.6g}"],
            ["samples", f"{len(self.samples):,}"],
        ]
        return Display(f"mean change {self.mean:+.6g}, variance {self.variance:.6g}", [], rows)


def breeding_season(
    animals: int,
    *,
    p_breed: float,
    p_die: float,
    litter_size: float,
    litters: int | None = None,
    greys: bool = False,
    samples: int = 0,
    seed: int | None = None,
) -> BreedingSeason:
    """The change in a population over a season in which each animal breeds, dies or only survives.

    Parameters
    ----------
    animals : int
        The number of red squirrels at the start.
    p_breed : float
        The chance that an animal survives and breeds.
    p_die : float
        The chance that an animal dies. With `p_breed`, it adds up to 1 or less.
    litter_size : float
        The young raised from each litter.
    litters : int, optional
        The litters that each breeder raises. By default two, or one if there are `greys`.
    greys : bool, default False
        Whether greys are present. This changes only the default of `litters`: give the worse odds
        that greys bring as `p_breed` and `p_die`.
    samples : int, default 0
        How many seasons to simulate.
    seed : int, optional
        Makes the samples the same each time.

    Returns
    -------
    BreedingSeason
        The exact mean and variance of the change in numbers, and any samples of it.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.breeding_season(100, p_breed=0.5, p_die=0.2, litter_size=3)
    <BreedingSeason: mean change +280, variance 1036>

    Among greys, about one season in four ends with fewer reds:

    >>> invaded = gridsim.breeding_season(
    ...     100, p_breed=0.2, p_die=0.5, litter_size=3, greys=True, samples=10_000, seed=1
    ... )
    >>> print(0.2 < (invaded.samples < 0).mean() < 0.3)
    True
    """
    if litters is None:
        litters = 1 if greys else 2
    _check_amount("animals", animals, whole=True)
    _check_amount("litters", litters, whole=True)
    _check_amount("samples", samples, whole=True)
    _check_amount("litter_size", litter_size)
    _check_amount("p_breed", p_breed)
    _check_amount("p_die", p_die)
    if p_breed + p_die > 1 + 1e-12:
        raise InputError(
            f"p_breed and p_die add up to {p_breed + p_die:g}. Keep them to 1 or less."
        )
    if samples > 10**8:
        raise InputError(f"samples: {samples:,} is over the limit of 100,000,000. Ask for fewer.")
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise wrong_argument("seed", seed, "a whole number, 0 or more") from None
    young = litters * litter_size
    mean_per_animal = p_breed * young - p_die
    chances = [p_breed, p_die, max(1 - p_breed - p_die, 0)]
    bred, died, _ = random.multinomial(int(animals), chances, int(samples)).T
    variance = animals * (p_breed * young**2 + p_die - mean_per_animal**2)
    return BreedingSeason(animals * mean_per_animal, variance, bred * young - died)


def _check_amount(name: str, value: float, whole: bool = False) -> None:
    require_number(name, value)
    if not 0 <= value < 1e15 or (whole and value % 1):
        wanted = "whole number" if whole else "number"
        raise InputError(f"{name}: it is {value}. Give a {wanted}, 0 or more.")
