"""Users' words in other scripts."""

import io
import warnings

import pytest

import gridsim
from gridsim.plot import fonts

WORDS = "松鼠"


def test_letters_are_borrowed_from_another_font(square):
    if not fonts._family_with(WORDS[0]):
        pytest.skip("this computer has no Chinese font")
    result = gridsim.open_result(square).assign_attrs(title=f"Reds {WORDS}")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws.
        gridsim.plot.series(result).savefig(io.BytesIO(), format="png")


def test_letters_that_no_font_has_are_warned_of(monkeypatch):
    monkeypatch.setattr(fonts, "_lenders", {})
    monkeypatch.setattr(fonts, "_family_with", lambda _: None)
    with pytest.warns(gridsim.GridsimWarning, match=f"letters {WORDS}, so pictures show boxes"):
        fonts.look_for(f"Forêt {WORDS}")
