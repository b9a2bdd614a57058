"""Letters that matplotlib's own font lacks, borrowed from this computer's other fonts."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from gridsim.errors import warn

_lenders: dict[str, str] = {}  # a family for each letter that needs one


def look_for(text: str) -> None:
    """Call it with a user's words before they are drawn."""
    missing = []
    for letter in dict.fromkeys(text) if not text.isascii() else ():
        if letter not in _lenders and not _has(
            font_manager.findfont(font_manager.FontProperties()), letter
        ):
            if family := _family_with(letter):
                _lenders[letter] = family
            else:
                missing.append(letter)
    if missing:
        warn(
            "no-font",
            f"No font on this computer has the letters {''.join(missing)}, so pictures show boxes "
            "for them. Install one that does, such as a Noto font.",
        )


def families_for(text: str) -> list[str]:
    borrowed = dict.fromkeys(_lenders[each] for each in text if each in _lenders)
    return [*rcParams["font.family"], *borrowed]


def lend_to(figure: Figure) -> None:
    for each in figure.findobj(Text) if _lenders else ():
        if not _lenders.keys().isdisjoint(each.get_text()):
            each.set_fontfamily(families_for(each.get_text()))


def _has(path: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):  # A font file can be damaged, or of a kind not known.
        return bool(FT2Font(path).get_char_index(ord(letter)))
    return False


@cache
def _family_with(letter: str) -> str | None:
    """One that already serves comes first, so that a word is all in one style."""
    for path in sorted(
        _font_files(), key=lambda each: _font_files()[each] not in _lenders.values()
    ):
        if _has(path, letter):
            font_manager.fontManager.addfont(path)
            return _font_files()[path]
    return None


@cache
def _font_files() -> dict[str, str]:
    """With their families. Matplotlib's own list may be older than the fonts. Plain ones lead."""
    found = []
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and "last" not in font.family_name.lower():  # as in Last Resort
                is_plain = font.style_name in ("Regular", "Book", "Normal")
                found.append((not is_plain, "Sans" not in font.family_name, path, font.family_name))
    return {path: family for *_, path, family in sorted(found)}
