"""The text in a Shapefile, whose encoding is often missing or wrongly stated."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from gridsim.files.text import first_bytes

AS_BYTES = "ISO-8859-1"  # Read so, each character is a byte of the file.
_CODE_PAGE = slice(29, 30)  # in a .dbf
_WESTERN = b"\x00", b"\x03", b"\x57"  # none, Windows-1252, and the mark that most programs leave


def decoded(attributes: pd.DataFrame, parts: dict[str, Path]) -> pd.DataFrame | None:
    """From attributes read `AS_BYTES`. None if it takes the .dbf's own code page, as GDAL does."""
    cells = {*attributes.columns, *attributes.select_dtypes(exclude="number").to_numpy().ravel()}
    raw = [each for each in cells if isinstance(each, str) and not each.isascii()]
    if not raw:
        return attributes
    texts = _decode(raw, _stated(parts)) or _decode(raw, "utf-8")
    if texts is None:
        if first_bytes(parts[".dbf"])[_CODE_PAGE] not in _WESTERN:
            return None
        texts = {each: each.encode(AS_BYTES).decode("cp1252", "replace") for each in raw}
    words = attributes.select_dtypes(exclude="number").columns
    mended = attributes.copy()
    for name in words:
        mended[name] = pd.Series([texts.get(each, each) for each in mended[name]], dtype=object)
    return mended.rename(columns=texts)


def _stated(parts: dict[str, Path]) -> str:
    """A .cpg may say UTF-8, 65001, ANSI 1252 or 88592."""
    text = first_bytes(parts[".cpg"]).decode("ascii", "ignore") if ".cpg" in parts else ""
    text = re.sub(r"(?i)^(ANSI|OEM) ", "", text.replace("\0", "").strip())
    return re.sub(r"^(?=\d)", "cp", re.sub(r"^8859-?", "iso8859-", text))


def _decode(raw: list[str], encoding: str) -> dict[str, str] | None:
    """A field's width may cut its last letter in two, and that one is dropped."""
    with suppress(LookupError, UnicodeError):
        b" ".decode(encoding, "ignore")  # Some codecs are not of text.
        decoder = codecs.getincrementaldecoder(encoding)
        texts = {each: decoder().decode(each.encode(AS_BYTES)) for each in raw}
        if not all(map(str.isascii, texts.values())):
            return texts
    return None
