"""A message names the argument in Python and the flag in the shell, and keeps the user's words."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

import geomagkrig as gk
from geomagkrig.errors import in_shell, option


@pytest.mark.parametrize(
    ("flag", "in_python"),
    [("--to-crs", "to_crs="), ("--split blocks", "split='blocks'"), ("--level", "gk.level")],
)
def test_an_option_is_named_as_the_caller_would_write_it(flag, in_python):
    assert option(flag) == in_python
    with in_shell():
        assert option(flag) == flag


@pytest.mark.parametrize("name", ["day 2 --final.csv", "--level.csv"])
def test_a_file_keeps_its_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gk.InputError, match=re.escape(name)):
        gk.read_survey(name)


def test_a_column_keeps_its_name():
    table = pd.DataFrame({"easting": [0, 1], "northing": [0, 1], "mag --base": [1, 2]})
    with pytest.raises(gk.InputError, match="mag --base"):
        gk.read_survey(table, value="absent")


def test_no_sentence_of_the_library_spells_out_a_flag():
    package, found = Path(gk.__file__).parent, []
    for path in set(package.rglob("*.py")) - set(package.glob("cli/*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        sentences = [re.sub("`[^`]*`", "", text) for text in texts if isinstance(text, str)]
        found += [(path.name, text) for text in sentences if re.search(r"[ (]--[a-z]", text)]
    assert not found, "Name each flag with errors.option."
