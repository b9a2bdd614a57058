"""HTML from plain values. Text is escaped as it goes in, so a user's words stay words."""

import base64
import io
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

_DPI = 130


class Html(str):
    """Text that is markup already."""


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An attribute's name has _ for -, and may end in one, as class_ does."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Html(
        f"<{name}{given}>" if name == "img" else f"<{name}{given}>{joined(children)}</{name}>"
    )


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(each if isinstance(each, Html) else escape(each) for each in parts))


def bullets(lines: Iterable[str], **attributes: str) -> Html:
    return tag("ul", *(tag("li", line) for line in lines), **attributes)


def section(title: str, *children: str, **attributes: str) -> Html:
    """With nothing in it, there is none."""
    return tag("section", tag("h2", title), *children, **attributes) if any(children) else Html()


def picture(figure: Figure, words: str) -> Html:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    return tag(
        "img", alt=words, src=f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    )
