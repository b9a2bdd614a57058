"""How gridsim's objects show themselves: one line at the prompt, and a table in Jupyter."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

_MOST_ROWS = 60
_LONGEST_LINE = 160
_LONGEST_CELL = 300


class Display(NamedTuple):
    headline: str
    header: Sequence[str]  # empty if the rows need none
    rows: Sequence[Sequence[str]]


class Displayed:
    """List it first among a class's bases, and give a dataclass `repr=False`."""

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_line(self, self._display())

    def _repr_html_(self) -> str:
        return as_html(self, self._display())


def as_line(owner: object, display: Display) -> str:
    return f"<{type(owner).__name__}: {_shortened(display.headline, _LONGEST_LINE)}>"


def as_html(owner: object, display: Display) -> str:
    caption = _as_text(f"{type(owner).__name__}: {display.headline}")
    rows = [_row("th", display.header)] if display.header else []
    rows += [_row("td", cells) for cells in display.rows[:_MOST_ROWS]]
    if len(display.rows) > _MOST_ROWS:
        rows.append(_row("td", [f"and {len(display.rows) - _MOST_ROWS:,} more"]))
    # These classes stop Jupyter from reading a user's dollar signs as mathematics.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<caption>{caption}</caption>{''.join(rows)}</table>"


def _row(tag: str, cells: Iterable[str]) -> str:
    inner = "".join(f'<{tag} style="text-align: left">{_as_text(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _as_text(text: str) -> str:
    return escape(_shortened(text, _LONGEST_CELL))


def _shortened(text: str, longest: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= longest else text[: longest - 3] + "..."
