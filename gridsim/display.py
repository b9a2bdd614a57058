"""How gridsim shows its objects and its progress, at a prompt and in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from html import escape
from typing import TYPE_CHECKING, NamedTuple, cast

if TYPE_CHECKING:
    from tqdm import tqdm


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


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


Reporter = Callable[[float, float, str], None]  # how much is done, of how much, and of what
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting_progress(report: Reporter) -> Iterator[None]:
    """In place of drawing bars. It may raise an exception to stop the work."""
    token = _reporter.set(report)
    try:
        yield
    finally:
        _reporter.reset(token)


class _Reported(AbstractContextManager):
    def __init__(self, total: float, what: str, report: Reporter) -> None:
        self.n, self.total, self._what, self._report, self._due = 0.0, total, what, report, 0.0

    def update(self, more: float = 1) -> None:
        self.n += more
        if time.monotonic() > self._due:
            self._report(self.n, self.total, self._what)
            self._due = time.monotonic() + 0.1

    def __exit__(self, *exception: object) -> None:
        pass


def progress_bar(total: float, what: str, shown: bool | None) -> "tqdm":
    """A tqdm bar. With `shown` None it appears only where someone is looking."""
    if report := _reporter.get():
        return cast("tqdm", _Reported(total, what, report))
    if shown is None:
        shown = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    # Plain tqdm redraws in place in Jupyter too, with no widgets to install.
    from tqdm import tqdm

    return tqdm(
        total=total,
        disable=not shown,
        delay=0.5,
        leave=False,
        smoothing=0.7,  # soon forgets the time spent compiling
        file=sys.stdout if in_notebook() else sys.stderr,
        bar_format="{percentage:3.0f}% |{bar}| {n:,.0f} of {total:,.0f} "
        + what
        + ", {remaining} left",
    )
