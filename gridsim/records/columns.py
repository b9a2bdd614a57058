"""Which column holds what. One is guessed only where it has no rival."""

import re
from collections.abc import Mapping
from functools import cache

from gridsim.errors import InputError, suggest
from gridsim.files.tables import DataTable
from gridsim.files.text import simplified
from gridsim.records.layouts import ANY_TABLE, LAYOUTS, among, is_among, layout_of

# For each role, ranks of names without their spaces. A rank is looked at only if those before it
# have no column. The first holds the role's own name. The services' names are in layouts.toml.
_LOOSE = {
    "count": (
        "count",
        "abundance counts animals number n total howmany quantity organismquantity individuals "
        "numberseen noseen numberofanimals numberofindividuals",
    ),
    "x": ("x", "easting eastings east xcoord xcoordinate pointx", "e"),
    "y": ("y", "northing northings north ycoord ycoordinate pointy", "n"),
    "lon": ("", "lon long lng longitude"),
    "lat": ("", "lat latitude"),
    "row": ("row",),
    "col": ("col column",),
    "grid_reference": (
        "gridreference",
        "gridref osgridref osgridreference ngr gr mapref mapreference originalmapref spatialref "
        "spatialreference enteredsref outputsref gridsquare",
    ),
    "crs": ("crs", "epsg srid srs coordinatesystem spatialreferencesystem"),
    "datum": ("datum",),
    "precision": ("precision",),
    "uncertainty": ("",),
    "year": ("year", "startyear yr"),
    "date": (
        "",
        "date",
        "dateinterpreted observedon observationdate recorddate surveydate sampledate dateseen "
        "daterecorded datetime",
    ),
    "decimal_year": ("decimalyear",),
    "end_date": ("enddate", "enddateyear endyear"),
    "status": ("", "presence present presenceabsence presentabsent detected pa occurrence seen"),
    "absent": ("", "absent absence"),
    "verification": ("", "verificationstatus recordstatus"),
    "effort": ("effort",),
    "time": ("time", "year years day days week weeks month months t", "date eventdate"),
}
SCIENTIFIC_NAMES = "scientificname latinname recommendedtaxonname"
COMMON_NAMES = "vernacularname commonname englishname"
SPECIES_NAMES = (
    "compartment species scientificname taxon taxonname speciesname latinname recommendedtaxonname "
    + COMMON_NAMES
)
# What a table may call a coordinate system, in a cell or in a column's name.
SYSTEM_WORDS = {
    **dict.fromkeys(["osgb", "osgb36", "bng", "britishnationalgrid"], "EPSG:27700"),
    **dict.fromkeys(["osi", "osie", "osni", "ig", "irishgrid", "tm75"], "EPSG:29903"),
    **dict.fromkeys(["itm", "irishtransversemercator"], "EPSG:2157"),
    **dict.fromkeys(["wgs84", "wgs1984", "worldgeodeticsystem1984"], "EPSG:4326"),
}
_UNITS = {"m", "metres", "meters", "dd", "deg", "degrees", "decimaldegrees", "yyyy", "ddmmyyyy"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


@cache
def core(name: str) -> str:
    """Latitude (WGS84) is "latitude", and ITM_Easting is "easting". Easting (km) is neither."""
    harmless = {*SYSTEM_WORDS, *_UNITS}
    name = re.sub(
        r"[(\[](.*?)[)\]]", lambda found: "" if simplified(found[1]) in harmless else found[0], name
    )
    return "".join(word for word in _words(name) if word not in harmless)


def system_named_in(name: str) -> str | None:
    bracketed = [simplified(each) for each in re.findall(r"\((.*?)\)", name)]
    words = [*_words(name), *bracketed]
    return next((word for word in words if word in SYSTEM_WORDS), None)


def _with_services_names(role: str) -> tuple[str, ...]:
    first, *rest = _LOOSE[role]
    names = {core(name) for layout in LAYOUTS.values() for name in layout.columns.get(role, [])}
    names -= set(" ".join(_LOOSE[role]).split())
    return " ".join([*first.split(), *sorted(names)]), *rest


SPELLINGS = {role: _with_services_names(role) for role in _LOOSE}
_KNOWN = {name for ranks in SPELLINGS.values() for name in " ".join(ranks).split()}
_KNOWN |= {core(name) for layout in LAYOUTS.values() for name in layout.names_read()}
_KNOWN |= set(SPECIES_NAMES.split())


def is_known(name: str) -> bool:
    return core(name) in _KNOWN


class Columns:
    """The columns of one table by role. `chosen` holds those that have been asked for and found."""

    def __init__(self, table: DataTable, given: Mapping[str, str], remedy: str) -> None:
        """`remedy` shows how to name a column, with {role} and {name} to be filled in."""
        self._table, self._remedy = table, remedy
        self.layout = layout_of(table)
        self.given: dict[str, str | None] = {}
        self.chosen: dict[str, str] = {}
        roles = {simplified(role): role for role in ["species", *SPELLINGS]}
        for typed, name in given.items():
            role = roles.get(simplified(typed))
            if role is None:
                hint = suggest(typed, roles.values())
                raise InputError(f"columns: '{typed}' is not a kind of column. {hint}")
            self.given[role] = table.header(name) if name else None

    @property
    def is_download(self) -> bool:
        return self.layout is not ANY_TABLE

    def _of_layout(self, role: str) -> list[str]:
        names = among(self._table, self.layout.columns.get(role, []))
        return [name for name in names if name not in self.given.values()]

    def counts(self) -> list[str]:
        """The column of counts that was chosen, then any that the layout reads in its blanks."""
        names = [self.chosen["count"]] if "count" in self.chosen else []
        own = among(self._table, self.layout.columns.get("count", []))
        return own if names and names == own[:1] else names

    def named(self, spellings: str) -> list[str]:
        """The columns with any of these names, less those that were given another role."""
        wanted = spellings.split()
        names = [name for name in self._table.names if core(name) in wanted]
        names = [name for name in names if name not in self.given.values()]
        names = [name for name in names if not is_among(name, self.layout.ignored)]
        return sorted(names, key=lambda name: wanted.index(core(name)))

    def candidates(self, role: str) -> list[str]:
        """Of every rank."""
        names = self.named(" ".join(SPELLINGS[role]))
        beside_eastings = role == "count" and "e" in map(core, self._table.names)
        return [name for name in names if not (beside_eastings and core(name) == "n")]

    def has(self, role: str) -> bool:
        return bool(self.given[role] if role in self.given else self.candidates(role))

    def one(self, role: str) -> str | None:
        if role in self.given:
            return self.take(role, self.given[role])
        if names := self._of_layout(role):
            return self.take(role, self.only(role, [name for name in names if name == names[0]]))
        candidates = self.candidates(role)
        for rank in SPELLINGS[role]:
            if names := [name for name in candidates if core(name) in rank.split()]:
                return self.take(role, self.only(role, names))
        return None

    def pair(self, first: str, second: str) -> tuple[str, str] | None:
        """Two coordinates that are named alike: an index called X is no partner for Northing."""
        is_described = self._of_layout(first) and self._of_layout(second)
        if first not in self.given and second not in self.given and not is_described:
            for ranks in zip(SPELLINGS[first], SPELLINGS[second], strict=True):
                if all(map(self.named, ranks)):
                    for role, rank in zip((first, second), ranks, strict=True):
                        self.take(role, self.only(role, self.named(rank)))
                    return self.chosen[first], self.chosen[second]
        one, other = self.one(first), self.one(second)
        return (one, other) if one and other else None

    def only(self, role: str, names: list[str]) -> str:
        if len(names) > len(set(names)):
            raise InputError(f"several columns are named '{names[0]}'. Keep one.")
        if len(names) > 1:
            listed = " or ".join(f"'{name}'" for name in names[:8])
            raise InputError(
                f"the {role} could be in {listed}. Say which, as in {self.how(role, names[0])}."
            )
        return names[0]

    def take(self, role: str, name: str | None) -> str | None:
        if name is not None:
            self.chosen[role] = name
        return name

    def is_standard(self, role: str) -> bool:
        """Whether the column chosen was named by the user, or has a name of the first rank."""
        return role in self.given or core(self.chosen[role]) in SPELLINGS[role][0].split()

    def how(self, role: str, name: str = "NAME") -> str:
        return self._remedy.replace("{role}", role).replace("{name}", name)

    def refuse_unused(self) -> None:
        for role, name in self.given.items():
            if name and role not in self.chosen:
                raise InputError(f"columns: {role} has no use in this table. Remove it.")
