"""Writes docs/builtin-models.md from the models' own declarations."""

from pathlib import Path

import gridsim

PAGE = Path(__file__).parents[1] / "docs" / "builtin-models.md"
HEAD = """# Built-in models

Time is in years. This page is written by `scripts/write_model_docs.py`, from the declarations that
the kernels are compiled from. [Models](models.md) explains the notation.
"""


def text():
    models = map(gridsim.load_model, gridsim.builtin_models())
    return "\n".join([HEAD, *map(gridsim.describe_model, models)])


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
