"""The one place that turns a user's bytes into text."""

import codecs
import io
import re
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from math import inf
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

from gridsim.errors import InputError, suggest, warn

MAX_TOML_BYTES = 1_000_000
_CHUNK_BYTES = 2**20
_LONGEST_LINE = 10_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def simplified(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def comparable(value: object) -> str:
    """The same text for values that differ only in case, spacing or how a number is written."""
    text = " ".join(str(value).split()).casefold()
    if re.fullmatch(r"[-+]?\d{16,}", text):  # A float would round a long identifier.
        return text
    try:
        return f"{float(text):.17g}"
    except ValueError:
        return text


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
    with reading(path):
        require_size(path, path.stat().st_size, max_bytes)
        raw = path.read_bytes()
    encoding = encoding_of(io.BytesIO(raw), path, max_bytes)
    with reading(path):
        text = raw.decode(encoding, errors=_errors(encoding))
    if "\0" in text:
        raise _not_text(path)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def first_bytes(path: Path) -> bytes:
    require_file(path)
    with reading(path), path.open("rb") as file:
        return file.read(4096)


@contextmanager
def reading(path: object) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not valid {error.encoding} text. Save it as UTF-8.") from None
    except (BadZipFile, BadGzipFile, zlib.error, EOFError):
        raise InputError(f"{path}: the archive is damaged. Download it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its rights.") from None


def require_size(path: object, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{path}: larger than {max_bytes / 1e6:,g} MB, the limit for this kind of file. "
            "Check that it is the file you meant, or export only the part that you need."
        )


def encoding_of(stream: IO[bytes], path: object, max_bytes: int, max_lines: float = inf) -> str:
    """Reads to the end, so that a file past a limit is refused before any slower work."""
    chunk = stream.read(_CHUNK_BYTES)
    marked = next((name for bom, name in _BYTE_ORDER_MARKS if chunk.startswith(bom)), None)
    if marked is None and b"\0" in chunk[:2]:
        marked = "utf-16-be" if chunk[0] == 0 else "utf-16-le"
    if marked is None and b"\0" in chunk:
        raise _not_text(path)
    decoder, size, lines, bad_line = codecs.getincrementaldecoder("utf-8")(), 0, 0, 0
    while chunk:
        following = stream.read(_CHUNK_BYTES)
        try:
            if not (marked or bad_line):
                decoder.decode(chunk, final=not following)
        except UnicodeDecodeError as error:
            bad_line = lines + chunk.count(b"\n", 0, error.start) + 1
        size, lines = size + len(chunk), lines + (chunk.count(b"\n") or chunk.count(b"\r"))
        require_size(path, size, max_bytes)
        if lines > max_lines:
            raise InputError(
                f"{path}: it has over {max_lines:,} lines, which is the limit. Export only the "
                "species and years that you need."
            )
        chunk = following
    if not bad_line:
        return marked or "utf-8"
    warn(
        "not-utf8",
        f"line {bad_line} is not UTF-8, so the file was read as Windows-1252. "
        "If accents look wrong, save it as UTF-8.",
        path,
    )
    return "cp1252"


def lines_of(stream: IO[bytes], encoding: str, path: object) -> Iterator[str]:
    """Without their ends."""
    with io.TextIOWrapper(stream, encoding, _errors(encoding)) as text:
        while line := text.readline(_LONGEST_LINE):
            if "\0" in line or len(line) == _LONGEST_LINE:
                raise _not_text(path)
            yield line.rstrip("\n\x1a")


def _errors(encoding: str) -> str:
    return "replace" if encoding == "cp1252" else "strict"


def _not_text(path: object) -> InputError:
    return InputError(f"{path}: not a text file. Save it as plain text, in UTF-8.")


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
