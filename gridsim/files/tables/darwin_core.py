"""Darwin Core Archives, whose meta.xml says which file holds the records, and how."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from xml.etree import ElementTree

from gridsim.errors import InputError
from gridsim.files.tables.delimited import split
from gridsim.files.tables.header import Row

META = "meta.xml"
MAX_META_BYTES = 10_000_000
_MOST_FIELDS = 10_000


@dataclass(frozen=True)
class Core:
    file: str
    separator: str
    is_quoted: bool
    header_lines: int
    names: list[str]
    constants: dict[str, str]  # terms that are the same in every row, and are not in the file

    def rows(self, lines: Iterator[str], path: str) -> Iterator[Row]:
        """Under a header made of the terms, whatever the file's own says."""
        width, constants = len(self.names), list(self.constants.values())
        yield 0, [*self.names, *self.constants]
        if self.is_quoted:
            rows = split(lines, self.separator, width - 1, path)
        else:
            rows = enumerate((line.split(self.separator) for line in lines), start=1)
        for number, cells in islice(rows, self.header_lines, None):
            if len(cells) != width or (constants and any(cells)):
                cells = [*cells, *[""] * width][:width] + (constants if any(cells) else [])
            yield number, cells


def core_of(meta: bytes) -> Core:
    try:
        (core,) = ElementTree.fromstring(meta).findall("{*}core")
        (location,) = core.findall("{*}files/{*}location")
        indexed, constants = {}, {}
        for field in core.findall("{*}field"):
            term = re.split("[/#]", field.attrib["term"])[-1]
            if "index" in field.attrib:
                indexed[int(field.attrib["index"])] = term
            else:
                constants[term] = field.get("default", "")
        width = min(max(indexed) + 1, _MOST_FIELDS)
        separator = core.get("fieldsTerminatedBy", ",").replace("\\t", "\t")[0]
        return Core(
            file=(location.text or "").strip(),
            separator=separator,
            is_quoted=core.get("fieldsEnclosedBy", '"') == '"',
            header_lines=max(int(core.get("ignoreHeaderLines", 0)), 0),
            names=[indexed.get(at, "") for at in range(width)],
            constants=constants,
        )
    except (ElementTree.ParseError, LookupError, ValueError):
        raise InputError(
            f"its {META} does not describe one file of records. Unpack it, and give that file."
        ) from None
