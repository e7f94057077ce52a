import subprocess
import sys
import tomllib
from importlib.resources import files
from pathlib import Path

import pytest
import run
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import geomagkrig as gk
from geomagkrig.cli.program import COMMANDS

ROOT = Path(__file__).resolve().parents[1]


def test_every_export_resolves_and_is_described():
    for name in set(gk.__all__) - {"__version__", "figures", "swarm"}:
        assert getattr(gk, name).__name__ == name
        assert getattr(gk, name).__doc__
    assert set(gk._HOMES) <= set(gk.__all__)
    assert callable(gk.swarm.minimize)
    assert callable(gk.figures.shaded_map)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="krige"):
        _ = gk.krige


def test_the_package_is_marked_as_typed():
    assert files("geomagkrig").joinpath("py.typed").is_file()


def test_no_help_loads_a_scientific_package():
    script = (
        "import sys\n"
        "from geomagkrig.cli import main\n"
        f"for command in [[], *([name] for name in {COMMANDS})]:\n"
        "    assert main([*command, '--help']) == 0\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.count("usage: geomagkrig") == len(COMMANDS) + 1
    assert "geomagkrig.cli.options" in ran.stderr.split()
    assert not {"numpy", "pandas", "pyproj"} & {*ran.stderr.split()}


def pins_in(lock):
    return [Requirement(line) for line in lock.read_text().splitlines() if line[0] != "#"]


@pytest.mark.parametrize("python", ["3.11.9", "3.12.9", "3.14.1"])
@pytest.mark.parametrize(
    "system", [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_the_small_lock_is_a_part_of_the_full_one_on_every_platform(python, system):
    keys = "python_full_version", "sys_platform", "platform_machine"
    there = dict(zip(keys, (python, *system), strict=True))
    core, full = (
        [(p.name, p.specifier) for p in pins_in(lock) if not p.marker or p.marker.evaluate(there)]
        for lock in (run.CORE, run.FULL)
    )
    assert len(dict(full)) == len(full)
    assert set(core) < set(full)
    assert {"numba", "numpy", "netcdf4", "pyproj", "rasterio"} < dict(core).keys()
    assert not {"scikit-learn", "dask", "pytest"} & dict(core).keys()


def test_only_a_plain_command_makes_do_with_the_small_lock():
    assert run.lock_for(["geomagkrig", "grid", "a.csv", "-o", "a.tif"]) == run.CORE
    for line in ("pytest", "geomagkrig grid a.csv --clip a.SHP", "geomagkrig grid --scheduler=a"):
        assert run.lock_for(line.split()) == run.FULL


def test_the_lock_satisfies_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = pins_in(run.FULL)
    for group in [project["dependencies"], *project["optional-dependencies"].values()]:
        for wanted in map(Requirement, group):
            locked = [pin for pin in pins if pin.name == canonicalize_name(wanted.name)]
            assert locked or wanted.name == project["name"], f"{wanted} is not in the lock"
            for pin in locked:
                assert str(pin.specifier).removeprefix("==") in wanted.specifier
