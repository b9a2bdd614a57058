"""Darwin Core Archives, whose meta.xml says which files hold the records, and how."""

import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from gridsim.errors import InputError, how_many, warn
from gridsim.files.tables.delimited import split
from gridsim.files.tables.gathering import IsKnown, Row, gather
from gridsim.files.tables.table import TEXT, DataTable

LinesIn: TypeAlias = Callable[[str], Iterator[str]]  # the lines of one of an archive's files

META = "meta.xml"
MAX_META_BYTES = 10_000_000
_MOST_FIELDS = 10_000
_MOST_ANCESTORS = 20
_KEY = "(core id)"  # the column that ties an extension's rows to the core's
_EVENT, _PARENT = "eventID", "parentEventID"


class _Field(NamedTuple):
    term: str
    place: int | None
    default: str = ""


@dataclass(frozen=True)
class _Part:
    """The core, or an extension."""

    row_type: str
    files: list[str]
    separator: str
    is_quoted: bool
    header_lines: int
    fields: list[_Field]
    key: int | None

    def table(
        self, lines_in: LinesIn, path: str, is_known: IsKnown | None, is_keyed: bool = False
    ) -> DataTable:
        """Its columns are named by their terms, whatever the file's own header says."""
        fields = [*self.fields, *([_Field(_KEY, self.key)] if is_keyed else [])]
        width = max(field.place or 0 for field in fields) + 1
        names, added, defaults = [""] * width, [], []
        for term, place, default in fields:
            if place is None or names[place]:
                added.append(place)
                place = len(names)  # noqa: PLW2901
                names.append("")
            names[place] = term
            defaults += [(place, default)] if default else []

        def rows() -> Iterator[Row]:
            for number, written in self._rows(lines_in, width, path):
                cells = written if len(written) == width else [*written, *[""] * width][:width]
                if any(map(str.strip, cells)):
                    cells += ["" if place is None else cells[place] for place in added]
                    for place, default in defaults:
                        cells[place] = cells[place].strip() or default
                    yield number, cells

        def is_kept(name: str) -> bool:
            return not is_known or is_known(name) or (is_keyed and name in (_KEY, _EVENT, _PARENT))

        return gather(rows(), path, self.separator, is_kept, names)

    def _rows(self, lines_in: LinesIn, width: int, path: str) -> Iterator[Row]:
        """The lines of several files are numbered on from one to the next."""
        earlier = 0
        for lines in map(lines_in, self.files):
            if self.is_quoted:
                rows = split(lines, self.separator, width - 1, path)
            else:
                rows = enumerate((line.split(self.separator) for line in lines), start=1)
            number = 0
            for number, cells in islice(rows, self.header_lines, None):
                yield earlier + number, cells
            earlier += number


def read_archive(meta: bytes, lines_in: LinesIn, path: str, is_known: IsKnown | None) -> DataTable:
    """A row for each occurrence, with what its event or taxon says of it."""
    core, extension = _parts(meta)
    if extension is None:
        has_animals = {"scientificName", "individualCount"} & {each.term for each in core.fields}
        if core.row_type == "event" and not has_animals:
            raise InputError(
                "its core holds events, which are visits, and it has no occurrences to say what "
                "they found. Download the occurrences."
            )
        return core.table(lines_in, path, is_known)
    if core.key is None or extension.key is None:
        raise InputError(
            f"its {META} has no id and coreid to tie its occurrences to its {core.row_type}s. "
            "Download the occurrences alone."
        )
    events, found = (part.table(lines_in, path, is_known, True) for part in (core, extension))
    return _joined(found, events, core.row_type)


def _last_word(uri: str) -> str:
    return re.split("[/#:]", uri.strip())[-1]


def _parts(meta: bytes) -> tuple[_Part, _Part | None]:
    """The core and, if that is not of occurrences, the extension that is."""
    try:
        archive = ElementTree.fromstring(meta)
        (core,) = map(_part, archive.findall("{*}core"))
        extensions = [e for e in archive.findall("{*}extension") if _row_type(e) == "occurrence"]
        if core.row_type == "occurrence" or not extensions:
            return core, None
        (extension,) = extensions
        return core, _part(extension)
    except (ElementTree.ParseError, LookupError, ValueError):
        raise InputError(
            f"its {META} does not describe one file of records. Unpack it, and give that file."
        ) from None


def _row_type(element: ElementTree.Element) -> str:
    return _last_word(element.get("rowType", "occurrence")).lower()


def _part(element: ElementTree.Element) -> _Part:
    def place(field: ElementTree.Element) -> int | None:
        return range(_MOST_FIELDS).index(int(field.attrib["index"])) if field.get("index") else None

    locations = [(each.text or "").strip() for each in element.findall("{*}files/{*}location")]
    fields = [
        _Field(_last_word(each.attrib["term"]), place(each), each.get("default", ""))
        for each in element.findall("{*}field")
    ]
    if not locations or not 0 < len(fields) <= _MOST_FIELDS:
        raise ValueError
    keys = [each for each in element if each.tag.rpartition("}")[2].lower() in ("id", "coreid")]
    return _Part(
        row_type=_row_type(element),
        files=list(dict.fromkeys(posixpath.normpath(e.replace("\\", "/")) for e in locations)),
        separator=element.get("fieldsTerminatedBy", ",").replace("\\t", "\t")[0],
        is_quoted=element.get("fieldsEnclosedBy", '"') == '"',
        header_lines=max(int(element.get("ignoreHeaderLines", 0)), 0),
        fields=fields,
        key=place(keys[0]) if keys else None,
    )


def _rows_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted key is, or -1."""
    rows = {key: row for row, key in enumerate(keys.tolist()) if key}
    return np.array([rows.get(key, -1) for key in wanted.tolist()])


def _filled(own: np.ndarray, others: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With its blanks taken from those rows of `others`."""
    is_taken, filled = (own == "") & (rows >= 0), own.copy()
    filled[is_taken] = others[rows[is_taken]]
    return filled


def _joined(found: DataTable, events: DataTable, kind: str) -> DataTable:
    """A blank is filled from the occurrence's event, or failing that from the event's parents."""
    keys = events.columns[_KEY]
    rows, parents = _rows_of(keys, found.columns[_KEY]), np.full(len(events), -1)
    if len(set(keys.tolist())) < len(keys):
        raise InputError(f"several of its {kind}s have the same id. Download the occurrences.")
    if _PARENT in events.columns:
        parents = _rows_of(events.columns.get(_EVENT, keys), events.columns[_PARENT])
    is_empty = ~np.isin(np.arange(len(events)), [*rows, *parents])
    if kind == "event" and is_empty.any():
        warn(
            "events-without-occurrences",
            f"it lists no occurrence for {how_many(is_empty.sum(), 'event')}, such "
            f"as '{keys[is_empty.argmax()][:40]}'. They are not taken as absences. If they are, "
            "add an occurrence for each, with a count of 0.",
            found.path,
        )
    columns, blank = dict(found.columns), np.full(len(found), "", TEXT)
    for _ in range(_MOST_ANCESTORS):
        for name, cells in events.columns.items():
            columns[name] = _filled(columns.get(name, blank), cells, rows)
        rows = np.where(rows >= 0, parents[rows], -1)
        if (rows < 0).all():
            break
    names = [name for name in dict.fromkeys([*found.names, *events.names]) if name != _KEY]
    samples = {n: [*found.samples.get(n, []), *events.samples.get(n, [])] for n in names}
    return replace(found, names=names, columns=columns, samples=samples)
