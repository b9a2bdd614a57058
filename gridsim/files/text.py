"""The one place that turns a user's bytes into text."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gridsim.errors import InputError, suggest, warn

MAX_TOML_BYTES = 1_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def require_file(path: Path) -> None:
    try:
        if path.is_file():
            return
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file.")
        siblings = [each.name for each in path.parent.glob(f"*{path.suffix}")]
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: this name cannot be used ({error}). Check it.") from None
    hint = suggest(path.name, siblings)
    raise InputError(f"{path}: no such file. {hint if '?' in hint else 'Check the path.'}")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    require_file(path)
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(
                f"{path}: larger than {max_bytes / 1e6:g} MB, the limit for this kind of file. "
                "Check that it is the file you meant."
            )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its rights.") from None
    text = _decode(raw, path)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for bom, name in _BYTE_ORDER_MARKS if raw.startswith(bom)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: not valid {encoding} text. Save it as UTF-8.") from None
        line = raw.count(b"\n", 0, error.start) + 1
    text = raw.decode("cp1252", errors="replace")
    if "\0" not in text:
        warn(
            f"{path}: line {line} is not UTF-8, so the file was read as Windows-1252. "
            "If accents look wrong, save it as UTF-8."
        )
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(found[1]) - 1] if found else lines[-1]
        line = line.strip()
        raise InputError(
            f"{path}: not valid TOML: {error}.\n    {line[:200]}\n{_toml_remedy(line)}"
        ) from None


def _toml_remedy(line: str) -> str:
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'Use straight quotes ("), not curly ones.'
    if "\\" in line:
        return "Write paths with / in place of \\, or put them in single quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point (0.5) and no thousands separator."
    if "\u00a0" in line:
        return "The line holds a non-breaking space: type a plain one."
    return "Write each setting once, as key = value, with text in quotes and numbers like 0.5."
