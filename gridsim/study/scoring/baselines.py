"""Plain guesses at where a species is, which a model ought to beat.

Each gives columns with a row for each square, or None where it has nothing to go on.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_expit

from gridsim.records.evidence import Evidence, sums_by
from gridsim.scenario import Setup

RELEASE, POSITION, EARLIER = "distance from a release", "position alone", "nearest earlier record"
EARLIER_FIND = "distance from an earlier find"
UNCHANGED, NEAREST_FIND = "nothing changes", "distance to the nearest find"
_RECENT = 5  # years of a square's own records, up to its last
_RIDGE = 0.01  # keeps a regression finite where it can part the squares perfectly


def nearness_to_a_release(setup: Setup, species: str, places: np.ndarray) -> np.ndarray | None:
    """A species that was never released is expected far from those that were."""
    members = {*setup.model.members(species)}
    releases = [each for each, _ in setup.releases]
    own = [each for each in releases if not members.isdisjoint(each.animals)]
    if not setup.releases:
        return None
    cells = np.concatenate([each.cells(setup.ever_open) for each in own or releases])
    distances, _ = KDTree(np.column_stack(np.divmod(cells, setup.grid.cols)) + 0.5).query(places)
    return (-1 if own else 1) * np.log1p(distances)[:, None]


def nearness_to_earlier_records(
    evidence: Evidence, species: int, places: np.ndarray, before: np.ndarray
) -> dict[str, np.ndarray | None]:
    """To a visit that found the species; and how much nearer that is than one that did not.

    The second is the better guess among the places surveyed, and the first beyond them.
    """
    was_found, was_sought = evidence.counts[:, species] > 0, evidence.effort[:, species] > 0
    farthest = np.hypot(*evidence.boxes[:, 2:].max(axis=0))
    to_find, to_blank = np.full((2, len(places)), np.nan)
    for year in np.unique(before):
        is_earlier, asked = was_sought & (evidence.year < year), before == year
        if not is_earlier.any():
            continue
        for far, visits in ((to_find, is_earlier & was_found), (to_blank, is_earlier & ~was_found)):
            known = evidence.centres[np.unique(evidence.square[visits])]
            distances, _ = KDTree(known).query(places[asked])
            far[asked] = np.log1p(np.minimum(distances, farthest))
    if np.isnan(to_find).all():
        return {EARLIER: None, EARLIER_FIND: None}
    # A square from before any other record is given a middling guess.
    return {
        EARLIER: np.nan_to_num(to_blank - to_find)[:, None],
        EARLIER_FIND: -np.nan_to_num(to_find, nan=np.nanmedian(to_find))[:, None],
    }


def as_it_was(known: Evidence, species: int, places: np.ndarray) -> np.ndarray | None:
    """What was last recorded in each square, or else in the nearest that has a record.

    That is the species' share of presences, or else its finds for each unit of effort.
    """
    known = known.only(known.effort[:, species] > 0)
    if not len(known.year):
        return None
    squares, square = np.unique(known.square, return_inverse=True)
    last = np.full(len(squares), -np.inf)
    np.maximum.at(last, square, known.year)
    out_of = known.counts.sum(axis=1) if known.kind == "presences" else known.effort[:, species]
    is_recent = known.year > last[square] - _RECENT
    found, whole = sums_by(
        square, np.column_stack([known.counts[:, species], out_of]) * is_recent[:, None]
    ).T
    return (found / whole)[KDTree(known.centres[squares]).query(places)[1]]


def nearness_to_a_find(known: Evidence, species: int, places: np.ndarray) -> np.ndarray | None:
    finds = known.centres[np.unique(known.square[known.counts[:, species] > 0])]
    return -np.log1p(KDTree(finds).query(places)[0])[:, None] if len(finds) else None


def regression(columns: np.ndarray, found: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Each column's term, after a constant, in a logistic regression on the `train` squares."""
    scaled = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-9)
    design = np.column_stack([np.ones(len(columns)), scaled])
    signed = design[train] * np.where(found[train], 1, -1)[:, None]

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = signed @ weights
        slopes = 2 * _RIDGE * weights - expit(-odds) @ signed
        return _RIDGE * weights @ weights - log_expit(odds).sum(), slopes

    return design * minimize(cost, np.zeros(design.shape[1]), jac=True).x
