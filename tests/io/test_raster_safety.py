"""A grid is written whole or not at all, and older files never pass for parts of it."""

import os
import re
import signal
import subprocess
import sys
import tracemalloc
from contextvars import Context
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from made_grids import contents, made_stream, plane, read_raster

import geomagkrig as gk
from geomagkrig._files import check_outputs, staged
from geomagkrig.cli import main
from geomagkrig.io.rasters.draft import Draft

EVERY = [".tif", ".nc", ".grd", ".gxf", ".ers", ".asc", ".png"]

# A limit on file size fails writes as a full disk does. In a child, to spare pytest's own files.
FULL_DISK = """
import resource, sys
from pathlib import Path
import numpy as np
import geomagkrig as gk
from made_grids import contents, made_stream

noise = made_stream(lambda e, n: np.sin(e * n), columns=200, rows=200)
for extension in sys.argv[2:]:
    path = Path(sys.argv[1], "a" + extension)
    gk.write_grid(made_stream(), path)
    for limit in (100, 100_000, 150_000, 280_000):
        before = contents(path.parent)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        try:
            gk.write_grid(noise, path)
        except OSError as error:
            assert "Cannot write" in str(error), error
            assert contents(path.parent) == before, (extension, limit)
            print(extension, limit)
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_keeps_the_old_rasters(tmp_path):
    child = subprocess.run(
        [sys.executable, "-c", FULL_DISK, tmp_path, *EVERY],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert child.returncode == 0, child.stderr
    refused = set(child.stdout.splitlines())
    assert refused >= {f"{extension} {limit}" for extension in EVERY for limit in (100, 150_000)}
    # The drafts fit under this limit, so it is the format's own writer that meets it.
    assert refused >= {".grd 280000", ".gxf 280000", ".asc 280000"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_gives_one_line_that_names_the_output(tmp_path, monkeypatch, capfd):
    import resource

    monkeypatch.chdir(tmp_path)
    gk.write_grid(made_stream(lambda e, n: np.sin(e * n), columns=300, rows=300), "a.tif")
    before, usual = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    for line in ("filter a.tif --layers tilt -q -o b.tif", "example b.csv"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))
        try:
            assert main(line.split()) == 2
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        message = rf"error: Cannot write {line.split()[-1]}: [^/\n]* Older files are untouched.\n"
        assert re.fullmatch(message, capfd.readouterr().err)
    assert contents(tmp_path) == before


def test_cells_that_gdal_loses_in_silence_are_noticed(tmp_path, monkeypatch):
    enter = Draft.__enter__

    def lossy(draft):
        monkeypatch.setattr(type(enter(draft).raster), "write", lambda *args, **options: None)
        return draft

    monkeypatch.setattr(Draft, "__enter__", lossy)
    with pytest.raises(OSError, match="does not read back"):
        gk.write_grid(made_stream(), tmp_path / "a.tif")
    assert not contents(tmp_path)


@pytest.mark.parametrize("extension", EVERY)
def test_an_interrupt_keeps_the_old_rasters(tmp_path, extension):
    stream, path = made_stream(lambda e, n: e * 0), tmp_path / f"a{extension}"
    gk.write_grid(made_stream(), path)
    before = contents(tmp_path)

    def interrupted():
        yield next(stream.blocks())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gk.write_grid(replace(stream, blocks=interrupted), path)
    assert contents(tmp_path) == before


def test_an_interrupt_between_the_moves_waits_for_the_last(tmp_path, monkeypatch):
    move = Path.replace

    def interrupted_move(source, target):
        move(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", interrupted_move)
    with pytest.raises(KeyboardInterrupt):
        gk.write_grid(made_stream(), tmp_path / "a.tif")
    assert set(contents(tmp_path)) == {"a.tif", "a_std.tif"}


KILLED = """
import os, sys
from geomagkrig._files import staged
with staged(sys.argv[1]) as draft:
    draft.write_text("half")
    os._exit(1)
"""


def test_a_later_run_clears_what_a_dead_run_left_but_not_a_live_ones(tmp_path):
    with staged(tmp_path / "live.txt") as live:
        live.write_text("whole")
        subprocess.run([sys.executable, "-c", KILLED, tmp_path / "dead.txt"])
        assert len(contents(tmp_path)) == 2
        Context().run(check_outputs, [tmp_path / "later.txt"], [])
        assert list(contents(tmp_path)) == [live.parents[1].name]
    assert contents(tmp_path) == {"live.txt": b"whole"}


def test_another_machines_scratch_folder_is_cleared_only_after_a_day(tmp_path):
    lock = tmp_path / ".geomagkrig-0123abcd" / "lock"
    lock.parent.mkdir()
    lock.write_text("another machine")
    check_outputs([tmp_path / "a.txt"], [])
    assert lock.exists()
    for path in (lock, lock.parent):
        os.utime(path, (0, 0))
    check_outputs([tmp_path / "a.txt"], [])
    assert not contents(tmp_path)


def test_an_output_is_made_where_it_gets_the_access_of_any_new_file(tmp_path):
    (tmp_path / "usual").mkdir()
    with staged(tmp_path / "a.txt") as draft:
        modes = {folder.stat().st_mode for folder in draft.parents[:2]}
    assert modes == {(tmp_path / "usual").stat().st_mode}


def test_netcdf_is_given_only_ascii_paths_on_windows(tmp_path, monkeypatch):
    opened, real = [], netCDF4.Dataset
    monkeypatch.setattr("geomagkrig.io.rasters.netcdf._NEEDS_ASCII", True)
    (tmp_path / "Mätning").mkdir()
    with monkeypatch.context() as spy:
        spy.setattr(netCDF4, "Dataset", lambda name, mode: opened.append(name) or real(name, mode))
        (path,) = gk.write_grid(made_stream(), tmp_path / "Mätning" / "磁.nc")
    assert str(opened[0]).isascii()
    assert gk.read_grid(path).equals(made_stream().to_dataset())


def test_memory_follows_the_window_and_not_the_grid(tmp_path):
    stream = made_stream(columns=300, rows=20_000, layers=["value"])
    gk.write_grid(made_stream(), tmp_path / "imports.ers")
    tracemalloc.start()
    gk.write_grid(stream, tmp_path / "a.ers")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 4 * 300 * 20_000


def test_the_old_error_map_goes_with_the_grid_it_described(tmp_path):
    gk.write_grid(made_stream(), tmp_path / "a.tif")
    (tmp_path / "a_std.tif.aux.xml").write_text("<PAMDataset/>")
    with pytest.warns(gk.GeomagkrigWarning, match="Removed .*a_std.tif"):
        gk.write_grid(made_stream(layers=["value"]), tmp_path / "a.tif")
    assert set(contents(tmp_path)) == {"a.tif"}


def test_a_twin_written_on_its_own_is_kept_with_a_warning(tmp_path):
    single = made_stream(layers=["value"])
    gk.write_grid(single, tmp_path / "a.tif")
    gk.write_grid(single, tmp_path / "a_std.tif")
    with pytest.warns(gk.GeomagkrigWarning, match="a_std.tif is older"):
        gk.write_grid(single, tmp_path / "a.tif")
    assert (tmp_path / "a_std.tif").exists()


def test_old_sidecars_go_but_a_shapefiles_prj_stays(tmp_path):
    gk.write_grid(made_stream(), tmp_path / "a.asc")
    (tmp_path / "a.asc.ovr").write_text("old overviews")
    gk.write_grid(made_stream(crs=None), tmp_path / "a.asc")
    assert not [name for name in contents(tmp_path) if name.endswith((".prj", ".ovr"))]
    easting, northing, value = read_raster(tmp_path / "a.asc")
    np.testing.assert_array_equal(value, plane(easting, northing))

    (tmp_path / "b.prj").write_text("a shapefile's")
    with pytest.warns(gk.GeomagkrigWarning, match="b.prj is older"):
        gk.write_grid(made_stream(crs=None), tmp_path / "b.asc")
    assert (tmp_path / "b.prj").read_text() == "a shapefile's"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xyz", r"extension '\.xyz'.*\.tif"),
        ("a", "extension"),
        ("caf\udce9.tif", "UTF-8"),
        ("missing/a.tif", "does not exist"),
        ("taken.tif", "taken_std.tif: it is a folder"),
        ("taken_std.tif.ers", "it is a folder"),
    ],
)
def test_a_bad_path_is_refused_before_any_work(tmp_path, name, cause):
    (tmp_path / "taken_std.tif").mkdir()
    stream = replace(made_stream(), blocks=lambda: pytest.fail("the work began"))
    with pytest.raises(gk.InputError, match=cause):
        gk.write_grid(stream, tmp_path / name)


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_link_to_an_input_is_that_input(tmp_path, link):
    (tmp_path / "survey.csv").write_text("x")
    link(tmp_path / "out.csv", tmp_path / "survey.csv")
    with pytest.raises(gk.InputError, match="would overwrite the input"):
        check_outputs([tmp_path / "out.csv"], [tmp_path / "survey.csv"])
