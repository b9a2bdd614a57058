"""One progress bar for terminals and notebooks."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: float, what: str, shown: bool | None) -> "tqdm":
    """A tqdm bar. With `shown` None it appears only where someone is looking."""
    in_notebook = "ipykernel" in sys.modules
    if shown is None:
        shown = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    # Plain tqdm redraws in place in Jupyter too, with no widgets to install.
    from tqdm import tqdm

    return tqdm(
        total=total,
        disable=not shown,
        delay=0.5,
        leave=False,
        smoothing=0.7,  # soon forgets the time spent compiling
        file=sys.stdout if in_notebook else sys.stderr,
        bar_format="{percentage:3.0f}% |{bar}| {n:,.0f} of {total:,.0f} "
        + what
        + ", {remaining} left",
    )
