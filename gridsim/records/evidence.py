"""Records as evidence of where animals were: what was found in each square in each year."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from gridsim.errors import InputError, blame, how_many, option, warn
from gridsim.landscape import Grid, Landscape
from gridsim.model import Model
from gridsim.records.located import Records, read_records
from gridsim.records.source import RecordSource
from gridsim.records.starting import check_on_map
from gridsim.schema import AnyCase, Positive

Kind = Literal["presences", "surveys", "counts", "census"]
KINDS: dict[Kind, str] = {
    "presences": "presences alone, so only each species' share of the records is used",
    "surveys": "surveys, each of which found a species or did not",
    "counts": "counts, in proportion to the animals' density and the effort",
    "census": "a census of all the animals in each square",
}
_OWN_KEYS = "kind", "square", "years"  # Records outside the years may still be earlier ones.
_FEWEST_IN_A_LATTICE = 20
_FEWEST_ABSENCES = 0.05  # A download of presences often has a few as well.


class EvidenceSource(RecordSource):
    """A table of records to score or fit to."""

    kind: Annotated[Kind, AnyCase] | None = Field(
        default=None,
        description="What the records are: presences, surveys, counts or a census. By default it "
        "is told from the table.",
    )
    square: Annotated[Positive, Field(le=1e6)] | None = Field(
        default=None,
        description="The side in metres of the square that each record stands for, centred on its "
        "place, if the table does not say.",
    )


@dataclass(frozen=True, eq=False)
class Evidence:
    """A visit is what was recorded in one square at one time. A square is a box of tiles."""

    path: str
    kind: Kind
    weight: float
    species: list[str]  # or compartments
    account: list[tuple[str, str]]
    boxes: np.ndarray  # for each square: its top, left, bottom and right
    # For each visit:
    square: np.ndarray
    year: np.ndarray
    is_chosen: np.ndarray  # The rest are kept only as earlier records.
    counts: np.ndarray  # by species too
    effort: np.ndarray  # likewise; 0 if the species was not looked for

    def only(self, visits: np.ndarray) -> Self:
        names = "square", "year", "is_chosen", "counts", "effort"
        return replace(self, **{name: getattr(self, name)[visits] for name in names})

    @property
    def tiles_in_square(self) -> np.ndarray:
        top, left, bottom, right = self.boxes.T
        return (bottom - top) * (right - left)

    @property
    def centres(self) -> np.ndarray:
        """Of each square, in tiles from the north-west corner: down, and across."""
        return (self.boxes[:, :2] + self.boxes[:, 2:]) / 2


def read_evidence(
    source: EvidenceSource, model: Model, landscape: Landscape, start: float
) -> Evidence:
    """Records from before `start`, when the run begins, are not chosen."""
    if source.weight <= 0:
        raise InputError("weight: it must be above 0.")
    if source.fill:
        raise InputError("fill is for starting numbers, and has no meaning here. Remove it.")
    keys = {key: each for key, each in source._given().items() if key not in _OWN_KEYS}
    whole_table = RecordSource(**keys)
    records = read_records(whole_table, Path(), model, landscape, as_evidence=True)
    check_on_map(records, landscape.grid)
    with blame(records.path):
        return _evidence(records, source, landscape, start)


def _evidence(
    records: Records, source: EvidenceSource, landscape: Landscape, start: float
) -> Evidence:
    first, last = _years(records, source)
    dates = (first + last) // 2
    if records.instants is not None:
        dates = np.where(np.isnan(records.instants), dates, records.instants)
    counts = np.column_stack(list(records.animals.values()))
    kind, side = _kind(records, source, counts), source.square
    if side is None and kind in ("presences", "counts") and np.isnan(records.sides).all():
        side = _side_of_lattice(records)
    boxes = _boxes(records, side, landscape.grid)
    effort = np.where(
        np.isnan(counts), 0.0, 1 if records.effort is None else records.effort[:, None]
    )
    earliest, latest = source.years or (-np.inf, np.inf)
    unusable = {
        "off the map": records.tiles < 0,
        "at sea or where the map has no data": ~_touch_land(boxes, landscape),
        "with no date": np.isnan(first),
        "with no count or effort": ~(effort > 0).any(axis=1),
    }
    unwanted = {
        "outside the years": (first < earliest) | (last > latest),
        "before the run starts": dates < start,
    }
    is_usable, is_chosen = (~np.any([*each.values()], axis=0) for each in (unusable, unwanted))
    left_out = _first_reasons(unusable | unwanted)
    fates = _fates(records, int((is_usable & is_chosen).sum()), left_out)
    if not (is_usable & is_chosen).any():
        raise InputError(
            f"none of its records can be used ({fates}). They run from {np.nanmin(first):g} to "
            f"{np.nanmax(last):g}, and the run starts in {start:g}. Check years and run.start."
        )
    for reason in left_out.keys() & {"with no date", "before the run starts"}:
        warn("rows-left-out", f"rows {reason} ({left_out[reason]:,}) are left out.", records.path)

    squares, square = np.unique(boxes[is_usable], axis=0, return_inverse=True)
    notes = [each for each in records.account if each[0] not in ("records", "animals")]
    if side and side > 1.01 * landscape.grid.step:
        notes.append(("squares", f"each record stands for one with a side of {side:,.0f}"))
    evidence = Evidence(
        records.path,
        kind,
        source.weight,
        list(records.animals),
        [("records", fates), ("taken as", KINDS[kind]), *notes],
        squares,
        square.ravel(),
        dates[is_usable],
        is_chosen[is_usable],
        np.where(effort > 0, counts, 0.0)[is_usable],
        np.nan_to_num(effort)[is_usable],
    )
    if kind == "surveys" or (kind == "presences" and not records.is_wide):
        # Five squirrels seen together are one record.
        evidence = replace(evidence, counts=(evidence.counts > 0).astype(float))
    return _as_presences(evidence) if kind == "presences" else evidence


def _years(records: Records, source: EvidenceSource) -> np.ndarray:
    if not np.isnan(records.years).all():
        return records.years
    if records.instants is not None:
        return np.floor([records.instants] * 2)
    if source.years is None:
        raise InputError(
            f"no dates were found. Name their column, as in {option('columns', {'date': 'NAME'})}, "
            f"or give the year of all the records, as in {option('years', 2020)}."
        )
    first, last = source.years
    if first < last:
        warn(
            "no-dates",
            f"it has no dates, so all are taken as of {(first + last) // 2:g}.",
            records.path,
        )
    return np.broadcast_to([[first], [last]], records.years.shape)


def _side_of_lattice(records: Records) -> float | None:
    """An atlas gives the centres of its squares, and seldom says how large they are."""
    from scipy.spatial import KDTree

    distinct = np.unique((records.x + 1j * records.y)[records.tiles >= 0])
    if len(distinct) < _FEWEST_IN_A_LATTICE:
        return None
    places = np.column_stack([distinct.real, distinct.imag])
    gaps = KDTree(places).query(places, [2])[0]
    usual = float(np.median(gaps))
    return float(f"{usual:.2g}") if usual < 1.03 * gaps.min() else None


def _boxes(records: Records, side: float | None, grid: Grid) -> np.ndarray:
    """The tiles whose centres lie in each record's square, or the one tile that holds it."""
    row, col = np.divmod(records.tiles, grid.cols)
    boxes = np.column_stack([row, col, row + 1, col + 1])
    sides = np.fmax(records.sides, side or 0)
    is_coarse = (sides > 1.01 * grid.step) & (records.tiles >= 0)
    middles = np.column_stack([grid.north - records.y, records.x - grid.west])[is_coarse]
    half = sides[is_coarse, None] / 2
    edges = np.floor(np.hstack([middles - half, middles + half]) / grid.step + 0.5)
    boxes[is_coarse] = edges.clip(0, [*grid.shape, *grid.shape])
    return boxes.clip(0)


def _touch_land(boxes: np.ndarray, landscape: Landscape) -> np.ndarray:
    above_left = np.pad(landscape.is_land.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    top, left, bottom, right = boxes.T
    inside = above_left[bottom, right] - above_left[top, right]
    return inside - above_left[bottom, left] + above_left[top, left] > 0


def _first_reasons(reasons: dict[str, np.ndarray]) -> dict[str, int]:
    counts, is_counted = {}, np.False_
    for reason, applies in reasons.items():
        counts[reason] = int((applies & ~is_counted).sum())
        is_counted = is_counted | applies
    return {reason: count for reason, count in counts.items() if count}


def _fates(records: Records, used: int, left_out: dict[str, int]) -> str:
    fates = {"used": used} | records.left_out | left_out
    listed = ", ".join(f"{count:,} {fate}" for fate, count in fates.items())
    return f"{how_many(sum(fates.values()), 'row')}: {listed}"


def _kind(records: Records, source: EvidenceSource, counts: np.ndarray) -> Kind:
    if np.isnan(counts).all():
        raise InputError("every count is blank. Check the columns of species.")
    kind = source.kind or _likely_kind(records, counts)
    _check_kind(kind, records, counts)
    return "counts" if kind == "presences" and records.effort is not None else kind


def _likely_kind(records: Records, counts: np.ndarray) -> Kind:
    known = counts[~np.isnan(counts)]
    # In a table with a column for each species, a record of one is a 0 for the others.
    found_nothing = np.mean(np.nansum(counts, axis=1) == 0) >= _FEWEST_ABSENCES
    if known.max() <= 1 and (found_nothing or records.effort is not None):
        return "surveys"
    if records.effort is not None or (found_nothing and counts.shape[1] == 1):
        return "counts"
    return "surveys" if found_nothing and not records.is_wide else "presences"


def _check_kind(kind: Kind, records: Records, counts: np.ndarray) -> None:
    if records.effort is not None and kind == "census":
        raise InputError(f"a census has no effort. Set {option('kind', 'counts')}.")
    if kind == "presences" and records.effort is not None and not records.is_wide:
        raise InputError(
            "with effort, give a column for each species, so that squares with none have a row."
        )
    if kind == "presences" and records.effort is None and counts.shape[1] == 1:
        raise InputError(
            f"presences of {next(iter(records.animals))} alone cannot tell where it is absent from "
            "where nobody looked. Add its rival's records, absences, or a column of effort. If "
            f"these are counts, set {option('kind', 'counts')}."
        )
    if kind == "surveys" and not (counts == 0).any():
        raise InputError(f"surveys need absences, and it has none. Set {option('kind')} otherwise.")


def _as_presences(evidence: Evidence) -> Evidence:
    """One visit for each square and year that has any."""
    evidence = evidence.only(evidence.counts.sum(axis=1) > 0)
    keys = np.column_stack([evidence.square, evidence.year, evidence.is_chosen])
    _, firsts, visit = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    counts = sums_by(visit.ravel(), evidence.counts)
    return replace(evidence.only(firsts), counts=counts, effort=np.ones_like(counts))


def sums_by(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column) for column in rows.T])
