"""An error names only options that the call in hand has, in its own spelling."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

import coreals
from coreals._cli.main import main
from coreals._data.options import READ_OPTIONS
from coreals._problem.config import FIT_KEYWORDS

PACKAGE = Path(coreals.__file__).parent
SPELT_OUT = re.compile(rf"\b({'|'.join({*READ_OPTIONS, *FIT_KEYWORDS, 'unknown'})})=")
FRAME = pd.DataFrame({"user": [1, None, 2], "item": [1, 1, 2], "rating": [5, 4, 3]})


def messages(tree):
    """The text inside every raise and every warning."""
    for node in ast.walk(tree):
        is_advice = isinstance(node, ast.Call) and re.search(
            r"(warn|with_remedies|refuse|refuse_unused|offer|adjust)$", ast.unparse(node.func)
        )
        if is_advice or isinstance(node, ast.Raise):
            parts = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
            yield from (part for part in parts if isinstance(part, str))


def test_no_message_spells_out_an_option_by_itself():
    found = [
        (path.name, text)
        for path in PACKAGE.rglob("*.py")
        for text in messages(ast.parse(path.read_text()))
        if SPELT_OUT.search(text)
    ]
    assert found == []


def test_one_fault_is_advised_in_the_words_of_each_call(tmp_path, capsys):
    path = tmp_path / "r.csv"
    FRAME.to_csv(path, index=False)
    with pytest.raises(ValueError, match=r" bad_rows='skip'"):
        coreals.Ratings.from_frame(FRAME)
    with pytest.raises(
        ValueError, match=r"coreals\.Ratings\.from_frame\(\.\.\., bad_rows='skip'\)"
    ):
        coreals.fit(FRAME)
    with pytest.raises(ValueError, match=r"coreals\.read_ratings\(\.\.\., bad_rows='skip'\)"):
        coreals.fit(path)
    command = ["fit", str(path), "-o", str(tmp_path / "m")]
    assert main(command) == 1
    assert "--bad-rows 'skip'" in capsys.readouterr().err
    assert main([*command, "--bad-rows", "skip"]) == 0


def test_a_warning_comes_once_from_a_call_that_fits_many_times():
    plays = coreals.datasets.long_tail(60, 40, 900).train.tocoo()
    frame = pd.DataFrame({"user": plays.row, "item": plays.col, "plays": plays.data})
    with pytest.warns(UserWarning, match="look like counts") as said:
        coreals.cross_validate(frame, rank=2)
    assert len(said) == 1
