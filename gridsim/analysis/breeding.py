"""One breeding season: the simplest picture of the invasion, with no equations to integrate."""

from dataclasses import dataclass

import numpy as np

from gridsim.errors import InputError


@dataclass(frozen=True, eq=False)
class BreedingSeason:
    """The change in the number of animals over the season."""

    mean: float
    variance: float
    samples: np.ndarray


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
    """Each red squirrel breeds, dies, or only survives.

    One that breeds raises `litters` litters: by default two, or one if there are `greys`. Give the
    worse odds that greys bring as `p_breed` and `p_die`.
    """
    litters = (1 if greys else 2) if litters is None else litters
    counts = {"animals": animals, "litters": litters, "samples": samples}
    for name, value in {
        **counts,
        "litter_size": litter_size,
        "p_breed": p_breed,
        "p_die": p_die,
    }.items():
        if not 0 <= value < 1e15 or (name in counts and value % 1):
            raise InputError(
                f"{name}: it is {value}. Give a {'whole ' * (name in counts)}number, 0 or more."
            )
    if p_breed + p_die > 1 + 1e-12:
        raise InputError(
            f"p_breed and p_die add up to {p_breed + p_die:g}. Keep them to 1 or less."
        )
    if samples > 10**8:
        raise InputError(f"samples: {samples:,} is over the limit of 100,000,000. Ask for fewer.")
    young = litters * litter_size
    each = p_breed * young - p_die
    chances = [p_breed, p_die, max(1 - p_breed - p_die, 0)]
    bred, died, _ = np.random.default_rng(seed).multinomial(int(animals), chances, int(samples)).T
    variance = animals * (p_breed * young**2 + p_die - each**2)
    return BreedingSeason(animals * each, variance, bred * young - died)
