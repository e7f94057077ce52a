"""Describe all that a release promises, as short facts about each name, command and file.

A later release keeps the promises if every recorded fact is still true of it. This module must run
on the release being recorded, so it learns what it can by using the package as a user would.
"""

import argparse
import csv
import gc
import inspect
import io
import json
import re
import signal
import sys
import warnings
from collections import defaultdict
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import rasterio
import xarray as xr

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.cli.program import build_parser

CRS = "EPSG:32754"
RASTERS = (".tif", ".tiff", ".nc", ".grd", ".gxf", ".ers", ".asc", ".png")
#: A fact that begins so is a burden on the caller. It may be lifted, but none may be added.
DEMAND = "requires "
SURVEY = f"lines.csv --crs {CRS}"
RAW = f"raw.csv --crs {CRS} --despike --base base.csv --igrf --sensor-lag 2 --level --microlevel"
TABLES = (".csv", ".xyz", ".parquet")


def describe(folder):
    """The facts about each subject. `folder` is for scratch files."""
    facts = defaultdict(list)
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", gk.GeomagkrigWarning)
        made_survey().to_csv("lines.csv", index=False)
        write_raw_survey()
        parts = names, results, flags, choices, statuses, tables, rasters, corrected, derived
        for part in parts:
            for subject, fact in part():
                if fact not in facts[subject]:
                    facts[subject].append(fact)
    return dict(facts)


def broken_promises(recorded, present):
    """What was true of a release and is no longer, and what is now demanded that was not."""
    broken = []
    for subject, before in recorded.items():
        now = present.get(subject, [])
        lost = [fact for fact in before if fact not in now and not fact.startswith(DEMAND)]
        added = [fact for fact in now if fact not in before and fact.startswith(DEMAND)]
        broken += [f"{subject}: no longer {fact}" for fact in lost]
        broken += [f"{subject}: now {fact}" for fact in added]
    return broken


def made_survey():
    """Nine north-south lines 100 m apart and a tie line, over ridges that strike north-east."""
    y, x = (axis.ravel() for axis in np.meshgrid(np.arange(0, 801, 20), np.arange(0, 801, 100)))
    line = np.append(x // 100 + 1, np.full(41, 90))
    x, y = np.append(x, np.arange(0, 801, 20)), np.append(y, np.full(41, 410))
    tmi = 50 * np.sin((x - y) / 150) + y / 40 + np.random.default_rng(0).normal(0, 0.3, len(x))
    columns = {"easting": x + 470_000, "northing": y + 7_580_000, "height": 80, "tmi": tmi}
    return pd.DataFrame({"line": line, **columns})


def write_raw_survey():
    """The same lines as raw.csv, with times, the main field and a variation; and base.csv."""
    table, start = made_survey(), pd.Timestamp("2022-03-09T01:00Z")
    seconds, minutes = 5 * np.arange(len(table)), np.arange(-5, 45)
    table["tmi"] += 51_000 + 10 * np.sin(seconds / 900)
    table.assign(time=start + pd.to_timedelta(seconds, "s")).to_csv("raw.csv", index=False)
    base = {"time": start + pd.to_timedelta(minutes, "m"), "mag": 5e4 + 10 * np.sin(minutes / 15)}
    pd.DataFrame(base).to_csv("base.csv", index=False)


def run(line):
    """The exit status, standard output and standard error of a command."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        return main(line.split()), out.getvalue(), err.getvalue()


def output(line):
    status, out, err = run(line)
    assert status == 0, f"geomagkrig {line}: {err}"
    return out


def names(module=gk, prefix="gk"):
    for name in module.__all__:
        with suppress(ImportError):  # It then has no facts, so all of them count as lost.
            thing, subject = getattr(module, name), f"{prefix}.{name}"
            yield prefix, f"exports {name}"
            if inspect.ismodule(thing):
                yield from names(thing, subject)
            elif inspect.isclass(thing):
                yield from _class(subject, thing)
            elif callable(thing):
                yield from _arguments(subject, thing)
            elif isinstance(thing, tuple):
                yield from ((subject, f"holds {item}") for item in thing)


def _class(subject, kind):
    if issubclass(kind, Exception):
        yield from ((subject, f"is a {base.__name__}") for base in kind.__mro__)
        return
    if kind is not gk.Fitter:  # A protocol, which is never made.
        yield from _arguments(subject, kind)
    for name in dir(kind):
        if not name.startswith("_") or name in ("__call__", "__len__"):
            yield subject, f"has {name}"
            if inspect.isfunction(method := getattr(kind, name)):
                yield from _arguments(f"{subject}.{name}", method)


def _arguments(subject, function):
    yield subject, "can be called"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        name, kind = parameter.name, parameter.kind
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield subject, f"takes {kind.description} arguments"
            continue
        if kind != parameter.KEYWORD_ONLY:
            yield subject, f"takes {name} in position {place}"
        if kind != parameter.POSITIONAL_ONLY:
            yield subject, f"takes {name} by keyword"
        if parameter.default is parameter.empty:
            yield subject, DEMAND + name
        else:
            yield subject, f"has the default {name}={parameter.default!r}"


def results():
    """What the objects that the library returns hold."""
    survey = gk.read_survey("lines.csv", crs=CRS)
    problems = []

    def own_fitter(problem, seed):
        problems.append(problem)
        return argparse.Namespace(x=problem.start)

    classical = gk.Kriging(fitter=own_fitter).fit(survey)
    estimators = [kind().fit(survey) for kind in (gk.Kriging, gk.RBF, gk.IDW)]
    fit, scores = classical.fit_, gk.compare(survey, "idw")
    for thing in (survey, *estimators, classical, classical.experimental_, fit, fit.model):
        for name in dir(thing):
            if not name.startswith("_") and hasattr(thing, name):
                yield f"a {type(thing).__name__}", f"has {name}"
    # The classes of these are private, so only what the manual lists is promised.
    for subject, thing, listed in [
        ("Survey.geometry", survey.geometry, "spacing azimuth sample_spacing lines tie_lines"),
        ("Survey.geometry", survey.geometry, "blocks"),
        ("a block", survey.geometry.blocks[0], "lines spacing azimuth"),
        ("Survey.source", survey.source, "files format columns crs notes dropped utc dated"),
        ("a fitter's problem", problems[0], "__call__ bounds start residuals model"),
        ("compare()", scores, "residuals estimators notes units"),
    ]:
        yield from ((subject, f"has {name}") for name in listed.split() if hasattr(thing, name))

    found = gk.swarm.minimize(np.sum, [(0, 1)], iterations=2, seed=0)
    _, corrections = gk.level(survey)
    keyed = {
        "Survey.source.columns": survey.source.columns,
        "VariogramFit.history": fit.history,
        "swarm.minimize()": found,
        "swarm.minimize().history": found.history,
        "level()[1]": corrections,
        "compare()": scores,
        "compare().residuals": scores.residuals,
    }
    for estimator in estimators:
        name, grid = type(estimator).__name__, estimator.grid(100)
        keyed[f"{name}.predict_layers()"] = estimator.predict_layers([470_050], [7_580_050])
        keyed[f"{name}.leave_one_out()"] = estimator.leave_one_out(survey, [50])
        yield from _dataset(f"{name}.grid()", grid)
    yield from _dataset("Kriging.simulate()", estimators[0].simulate(2, 200))
    for subject, thing in keyed.items():
        yield from ((subject, f"has the key {key}") for key in thing)


def _dataset(subject, grid):
    yield from ((subject, f"has the attribute {key}") for key in grid.attrs)
    for name, variable in grid.variables.items():
        yield subject, f"has {name} on ({', '.join(variable.dims)})"
        yield from ((subject, f"has the attribute {name}.{key}") for key in variable.attrs)
        if "units" in variable.attrs:
            yield subject, f"has {name} in {variable.attrs['units']}"
    yield from _json(f"{subject} parameters", json.loads(grid.attrs["parameters"]))


def flags(parser=None):
    parser = parser or build_parser()
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield parser.prog, f"has the command {name}"
                yield from flags(command)
            continue
        spellings = action.option_strings or [action.dest]
        if action.required:
            yield parser.prog, DEMAND + spellings[-1]
        counts = {0: ["no"], None: ["one"], "+": ["one", "more than one"], "?": ["no", "one"]}
        for flag in spellings:
            yield from ((parser.prog, f"takes {flag} with {n} value") for n in counts[action.nargs])
            yield from ((parser.prog, f"takes {flag} {choice}") for choice in action.choices or ())
            if isinstance(action, argparse._AppendAction):
                yield parser.prog, f"takes {flag} repeatedly"
            if action.default != argparse.SUPPRESS:
                yield parser.prog, f"has the default {flag} {action.default!r}"


def choices():
    """The names that the library checks itself, as it lists them in refusing an unknown one."""
    method = ("--model", "--fitter", "--objective")
    for command, rest, options in [
        ("grid", "-o a.tif", (*method, "--layers")),
        ("filter", "-o a.tif", ("--layers",)),
        ("predict", "--at lines.csv", method),
        ("variogram", "", (*method, "--estimator")),
        ("compare", "", (*method, "--methods", "--split")),
    ]:
        for flag in options:
            source = "absent.tif" if command == "filter" else SURVEY
            refusal = run(f"{command} {source} {rest} {flag} unknown")[2]
            for choice in re.findall(r"[\w-]+", refusal.partition("Choose from:")[2]):
                yield f"geomagkrig {command}", f"takes {flag} {choice}"
    for choice in ("local", "global", "none", "30:4"):
        if "absent.csv" in run(f"grid absent.csv -o a.tif --anisotropy {choice}")[2]:
            yield "geomagkrig grid", f"takes --anisotropy {choice}"


def statuses():
    for line in ["--version", "--help", "info lines.csv", "", "info --unknown", "info absent.csv"]:
        yield "exit status", f"is {run(line)[0]} for: geomagkrig {line}".strip()
    stops = {
        "a fault of its own": ZeroDivisionError,
        "a file that cannot be written": PermissionError,
        "too little memory": MemoryError,
        "Ctrl-C": KeyboardInterrupt,
        "a closed pipe": BrokenPipeError,
        "SIGTERM": lambda arguments: signal.raise_signal(signal.SIGTERM),
    }
    for cause, stop in stops.items():
        with (
            Path("out.txt").open("w") as out,
            redirect_stdout(out),
            redirect_stderr(io.StringIO()),
            mock.patch("geomagkrig.cli.info.run", side_effect=stop),
            mock.patch.object(sys, "argv", ["geomagkrig", "info", "lines.csv"]),
            mock.patch.multiple(gc, set_threshold=mock.DEFAULT, freeze=mock.DEFAULT),
        ):
            status = main()
        yield "exit status", f"is {status} for {cause}"


def tables():
    """The keys of all JSON, and the columns of all CSV, that the commands write."""
    for command, options in [
        ("info", "--level"),
        ("variogram", "--model power --anisotropy 45:2 --save model.json"),
        ("compare", "--methods idw,ls-kriging --repeats 2 --residuals residuals.csv"),
    ]:
        printed = json.loads(output(f"{command} {SURVEY} {options} --json"))
        yield from _json(f"{command} --json", printed)
    yield from _json("a model file", json.loads(Path("model.json").read_text()))
    output("example example.csv")
    output("example log.csv --raw")
    for subject, text in {
        "compare --csv": output(f"compare {SURVEY} --methods idw --csv"),
        "compare --residuals": Path("residuals.csv").read_text(),
        "predict": output(f"predict {SURVEY} --at lines.csv --variogram model.json"),
        "example": _without_comments("example.csv"),
        "example --raw": _without_comments("log.csv"),
        "example --raw, its base": _without_comments("log_base.csv"),
    }.items():
        header = next(csv.reader(io.StringIO(text)))
        yield from ((subject, f"has {name} as column {n}") for n, name in enumerate(header, 1))


def _without_comments(name):
    return re.sub(r"(?m)^#.*\n", "", Path(name).read_text(encoding="utf-8"))


def _json(subject, item, path=""):
    kinds = {dict: "object", list: "array", str: "string", bool: "boolean"}
    if path:
        yield subject, f"has {path}"
    if item is not None:
        yield subject, f"has a JSON {kinds.get(type(item), 'number')} at {path or 'the top'}"
    if isinstance(item, dict):
        for key, value in item.items():
            yield from _json(subject, value, f"{path}.{key}")
    elif isinstance(item, list):
        for value in item:
            yield from _json(subject, value, f"{path}[]")


def rasters():
    """The files of each format, and their tags."""
    grid = gk.Kriging().fit(gk.read_survey("lines.csv", crs=CRS)).grid(100)
    for ending in RASTERS:
        subject, folder = f"a {ending} raster", Path(ending[1:])
        folder.mkdir()
        gk.write_grid(grid, folder / f"a{ending}", layers=["strike", "strike_strength"])
        yield from ((subject, f"comes as {file.name}") for file in sorted(folder.iterdir()))
        if ending == ".nc":
            with xr.open_dataset(folder / "a.nc") as opened:
                yield from _dataset(subject, opened)
            continue
        with rasterio.open(folder / f"a{ending}") as raster:
            yield subject, f"is {raster.driver} of {raster.dtypes[0]}, nodata {raster.nodata}"
            tags = raster.tags()
        yield from ((subject, f"has the tag {key}") for key in tags)
        for key in sorted(tags.keys() & {"layer", "method", "units", "geomagkrig_tag_format"}):
            yield subject, f"has the tag {key}={tags[key]}"


def corrected():
    """The columns of a survey that has had every correction, and what is printed of it."""
    output(f"process {RAW} -o corrected.parquet")
    table, subject = pd.read_parquet("corrected.parquet"), "a corrected survey"
    yield from ((subject, f"has the column {name}") for name in table)
    yield from _json(f"{subject}'s Parquet metadata", table.attrs)
    yield from _json("info --json, corrected", json.loads(output(f"info {RAW} --json")))


def derived():
    """The files and tags of derived maps and their errors, and what each function returns."""
    layers = "rtp,vertical_derivative,horizontal_gradient,tilt,analytic_signal,upward_50"
    Path("derived").mkdir()
    output(f"grid corrected.parquet -o derived/a.tif --cell 100 --layers {layers} --realisations 2")
    output("filter derived/a.tif -o derived/b.tif --layers tilt,upward_50")
    output("filter derived/a.tif -o derived/c.grd --layers rtp --format geosoft")
    for file in sorted(Path("derived").iterdir()):
        yield "derived maps", f"come as {file.name}"
        if file.suffix == ".tif":
            with rasterio.open(file) as raster:
                tags = raster.tags()
            subject = f"the derived map {file.name}"
            yield from ((subject, f"has the tag {key}") for key in tags)
            yield from ((subject, f"has the tag {key}={tags[key]}") for key in ("layer", "units"))
            yield from _json(f"{subject}'s transform", json.loads(tags.get("transform", "null")))
    grid = gk.read_grid("derived/a.tif")
    yield from _dataset("read_grid()", grid)
    yield from _dataset("reduce_to_pole()", gk.reduce_to_pole(grid))
