"""Options that are saved in a TOML file, and replayed."""

import argparse
import shlex
import tomllib
from pathlib import Path

import pytest
import rasterio
from made_grids import contents

from geomagkrig import GeomagkrigWarning
from geomagkrig.cli import main, recipes
from geomagkrig.cli.program import COMMANDS, Parser, build_parser


def write(text, name="r.toml"):
    Path(name).write_text(f"version = 1\n{text}\n", encoding="utf-8")


def replayed(parser, line):
    return vars(parser.parse_args(recipes.Recipe.of(parser, shlex.split(line)).words()))


def test_a_replay_writes_the_same_raster(cli):
    cli("grid lines.csv -o a.tif --method idw --region -200/200/-100/100 --save-recipe r.toml")
    assert tomllib.loads(Path("r.toml").read_text()) == {
        "version": 1,
        "command": "grid",
        "survey": ["lines.csv"],
        "output": "a.tif",
        "region": "-200/200/-100/100",
        "method": "idw",
    }
    first = Path("a.tif").read_bytes()
    Path("a.tif").unlink()
    assert "From r.toml: lines.csv --output a.tif" in cli("grid --recipe r.toml").err
    assert Path("a.tif").read_bytes() == first


def test_the_command_line_overrules_the_recipe(cli):
    write("survey = 'old.csv'\noutput = 'a.tif'\ncell = 20\nmethod = 'idw'\nreport = 'a.html'")
    cli("grid lines.csv --recipe r.toml -o b.tif --cell=50 --no-report")
    with rasterio.open("b.tif") as raster:
        assert (raster.res, raster.tags()["method"]) == ((50, 50), "idw")
    assert set(contents(Path())) == {"lines.csv", "r.toml", "b.tif"}


def test_a_typed_switch_replaces_its_rival_and_a_typed_list_the_whole_list(cli):
    write("json = true\nnodata = [1, 2]\ndespike = true\nlevel = false")
    given = replayed(build_parser().commands["compare"], "s --recipe r.toml --csv --nodata 3")
    assert [given[name] for name in ("json", "csv", "nodata")] == [False, True, [3]]
    assert (given["despike"], given["level"]) == (True, False)


def test_a_recipe_may_be_written_in_tomls_own_types(cli):
    for name in ("day 2.csv", "day 1.csv"):
        Path(name).touch()
    text = (
        "survey = 'day*.csv'\nregion = [-5, 5, 0, 1e3]\nlayers = ['std', 'strike']\nto_crs = 3577"
    )
    Path("r.toml").write_text(f"version = 1\r\n{text}", encoding="utf-8-sig")
    given = replayed(build_parser().commands["grid"], "--recipe r.toml -o a.tif")
    assert given["survey"] == ["day 1.csv", "day 2.csv"]
    assert (given["region"], given["layers"]) == ((-5, 5, 0, 1000), ["std", "strike"])
    assert given["to_crs"] == "3577"


def acceptable_word(action):
    endings = ("csv", "html", "png", "tif")
    for word in [
        *(action.choices or ()),
        "3",
        "0/1/0/1",
        "30:4",
        "60/5",
        "2020-01-02",
        "rtp",
        "a=1",
    ] + [f"a.{ending}" for ending in endings]:
        try:
            (action.type or str)(word)
        except (ValueError, argparse.ArgumentTypeError):
            continue
        return word
    pytest.fail(f"Teach this test a value for {action.dest}.")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_of_every_command_survives_saving(cli, command):
    parser = build_parser().commands[command]
    rivals = [one for each in parser._mutually_exclusive_groups for one in each._group_actions[1:]]
    files, flags = [], []
    for action in parser._actions:
        if action not in rivals and action.dest not in ("help", "recipe", "save_recipe"):
            values = [] if action.nargs == 0 else [acceptable_word(action)]
            (flags if action.option_strings else files).extend(action.option_strings[:1] + values)
    with recipes.Recipe.of(parser, [*files, *flags, "--save-recipe", "r.toml"]).applied(True):
        pass
    assert replayed(parser, "--recipe r.toml") == vars(parser.parse_args(files + flags))


@pytest.mark.parametrize(
    "text",
    ["010", "1.50", "-0", "1e3", "0.00001", "true", "-x", 'a "b" \\ #c\n\x7f', "Поле 磁🧭", ""],
)
def test_a_value_comes_back_letter_for_letter(cli, text):
    parser = build_parser().commands["info"]
    with recipes.Recipe.of(parser, ["s", f"--value={text}", "--save-recipe=r.toml"]).applied(True):
        pass
    assert replayed(parser, "--recipe r.toml")["value"] == text


def test_another_days_base_record_is_not_taken_in_silence(cli):
    parser = Parser(prog="geomagkrig process")
    parser.add_argument("survey", nargs="+")
    parser.add_argument("--base", nargs="+")
    recipes.add_options(parser)
    write("survey = ['monday.csv']\nbase = ['monday.txt', 'night.txt']")
    with pytest.warns(GeomagkrigWarning, match=r"other survey files.*monday\.txt night\.txt"):
        replayed(parser, "tuesday.csv --recipe r.toml")
    assert replayed(parser, "tuesday.csv --recipe r.toml --base t.txt")["base"] == ["t.txt"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cell = 5", "version = 1"),
        ("version = true", "version = 1"),
        ("version = 2", "Upgrade geomagkrig"),
        ("version = 1\ncommand = 'compare'", "is for 'geomagkrig compare'"),
        ("version = 1\ncrs = EPSG:3577", "line 2"),
        ("version = 1\ncel = 5", "Did you mean 'cell'?"),
        ("version = 1\nrecipe = 'r.toml'", "no option"),
        ("version = 1\ncell = -5", "'cell' cannot be used: give a"),
        ("version = 1\ncell = true", "give it a value"),
        ("version = 1\nseed = [1, 2]", "not a list"),
        ("version = 1\ndespike = 'no'", "true or false"),
        ("version = 1\nmethod = 'spline'", "'kriging'"),
        ("version = 1\n[crs]\nx = 1", "give it a value"),
        ("version = 1\nvalue = 'caf\xe9'", "UTF-8"),
    ],
)
def test_a_bad_recipe_is_named_with_its_fault(cli, text, cause):
    Path("r.toml").write_text(text, encoding="latin-1")
    error = cli("grid lines.csv -o a.tif --recipe r.toml", status=2).err
    assert "r.toml" in error
    assert cause in error


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("info lines.csv --recipe absent.toml", "Cannot read the recipe"),
        ("info lines.csv --save-recipe lines.csv", ".toml"),
        ("info lines.csv --save-recipe nowhere/s.toml", "does not exist"),
        ("info lines.csv --recipe r.toml --save-recipe ./r.toml", "overwrite"),
        ("info r.toml --save-recipe r.toml", "overwrite"),
        ("variogram lines.csv --recipe r.toml --save r.toml", "overwrite"),
        ("variogram lines.csv --save s.toml --save-recipe ./s.toml", "overwrite"),
        ("info absent.csv --save-recipe s.toml", "absent.csv"),
        ("info --recipe r.toml", "required: SURVEY"),
        ("info lines.csv --recipe r.toml --no-such", "unrecognised arguments: --no-such"),
    ],
)
def test_a_refused_run_changes_no_file(cli, line, cause):
    write("")
    before = contents(Path())
    assert cause in cli(line, status=2).err
    assert contents(Path()) == before


def test_the_command_in_a_report_needs_no_recipe(cli, monkeypatch):
    seen = []
    monkeypatch.setattr("geomagkrig.cli.info.run", lambda given: seen.append(given.command_line))
    write("value = 'total field'")
    assert main(["info", "a.csv", "--recipe", "r.toml"]) == 0
    assert seen == ["geomagkrig info a.csv --value 'total field'"]
