"""A survey that is spooled and worked on in chunks gives what it would in memory."""

import numpy as np
import pandas as pd
import pytest
from forward_model import fly
from numpy.testing import assert_allclose, assert_array_equal

import geomagkrig as gk
from geomagkrig.interpolate.neighbourhoods.zones import find_zones

pytestmark = pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")


def field(easting, northing, height):
    return 50_000 + 80 * np.sin((easting + 0.6 * northing) / 170) + 30 * np.cos(northing / 400)


@pytest.fixture(scope="module")
def table():
    survey = fly(field, lines=30, length=4000, step=8, azimuth=20, ties=3, wander=4, noise=0.3)
    columns = {"easting": survey.easting + 5e5, "northing": survey.northing + 7e6}
    return pd.DataFrame(columns | {"tmi": survey.value, "line": survey.line, "alt": survey.height})


def assert_same_survey(actual, expected):
    for name in "easting", "northing", "value", "height":
        assert_allclose(getattr(actual, name), getattr(expected, name), rtol=1e-13)
    assert_array_equal(actual.line, expected.line)
    assert actual.source == expected.source
    assert actual.crs == expected.crs


def test_faults_are_found_even_where_they_fill_whole_chunks(table, tmp_path, set_chunk):
    faulty = table.assign(flight=table.index // 4000, line=table.line % 7)
    faulty.loc[1000:3500, "tmi"] = 0
    faulty.loc[4000:6500, ["easting", "northing"]] = -9999, -99999
    faulty.loc[7000:9500, "tmi"] = 999
    faulty.loc[12_345, "northing"] = 1_234_567
    faulty.to_csv(tmp_path / "survey.csv", index=False)
    options = {"crs": "EPSG:32754", "to_crs": "EPSG:32755"}
    in_memory = gk.read_survey(tmp_path / "survey.csv", **options)
    assert sorted(in_memory.source.dropped.values()) == [1, 2501, 2501, 2501]
    set_chunk(1000)
    assert_same_survey(gk.read_survey(tmp_path / "survey.csv", **options), in_memory)


def test_positions_between_fixes_are_filled_across_the_seams(table, set_chunk):
    log = table.assign(time=table.index / 10)
    log.loc[log.index % 10 > 0, ["easting", "northing"]] = np.nan
    in_memory = gk.read_survey(log, crs="local")
    assert len(in_memory) > len(table) - 10
    set_chunk(1000)
    assert_same_survey(gk.read_survey(log, crs="local"), in_memory)


def test_many_small_files_join_as_one_large_survey(table, set_chunk):
    files = [part for _, part in table.groupby("line")]
    files[3] = files[3].drop(columns="alt")
    set_chunk(1000)
    survey = gk.read_survey(files, crs="local")
    assert_array_equal(survey.value, table.tmi)
    assert_array_equal(survey.line, table.line.astype(str))
    assert_array_equal(survey.height, table.alt.where(table.line != 3))


@pytest.mark.parametrize(
    ("estimator", "arrange"),
    [
        (gk.Kriging(), lambda table: table),
        (gk.Kriging(anisotropy="none"), lambda table: table.sample(frac=1, random_state=0)),
        (gk.Kriging(fitter="ls", model="matern32"), lambda table: table.drop(columns="line")),
        (gk.IDW(thin=0), lambda table: pd.concat([table, table[::50].assign(tmi=50_000)])),
    ],
)
def test_the_grid_is_that_of_the_survey_in_memory(table, set_chunk, estimator, arrange):
    def grid():
        survey = gk.level(gk.despike(gk.read_survey(arrange(table), crs="local")))[0]
        return estimator.clone().fit(survey).grid(cell=60)

    in_memory = grid()
    set_chunk(1000)
    for name, layer in grid().items():
        assert_allclose(layer, in_memory[name], rtol=0, atol=1e-4)


@pytest.fixture(scope="module")
def scattered():
    """Points in no order, with a patch where they lie far closer."""
    random = np.random.default_rng(0)
    x, y = np.hstack([random.uniform(0, 4000, (2, 1500)), random.uniform(900, 1300, (2, 1500))])
    return pd.DataFrame({"easting": x, "northing": y, "tmi": field(x, y, 0)})


def test_scattered_points_fall_into_the_same_zones(scattered, set_chunk):
    def zones():
        return find_zones(gk.read_survey(scattered, crs="local"))

    in_memory = zones()
    set_chunk(400)
    spooled = zones()
    assert len(spooled) == len(in_memory) > 1
    assert spooled[0].survey.geometry.line is None
    for actual, expected in zip(spooled[-1].finer, in_memory[-1].finer, strict=True):
        assert_array_equal(actual.keys, expected.keys)


@pytest.mark.parametrize("thin", [None, 90])
def test_scattered_points_give_the_grid_that_they_would_in_memory(scattered, set_chunk, thin):
    def grid():
        return gk.IDW(thin=thin).fit(gk.read_survey(scattered[:1500], crs="local")).grid(cell=200)

    in_memory = grid()
    set_chunk(400)
    assert_allclose(grid()["value"], in_memory["value"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("estimator", [gk.Kriging(), gk.IDW()], ids=repr)
def test_clustered_points_give_the_grid_that_they_would_in_memory(set_chunk, estimator):
    random = np.random.default_rng(0)
    clusters = random.uniform(0, 5000, (2, 10)).repeat(200, 1) + random.normal(0, 40, (2, 2000))
    x, y = random.permutation(np.hstack([clusters, random.uniform(0, 5000, (2, 200))]), axis=1)
    tmi = field(x, y, 0) + random.normal(0, 1, len(x))

    def grid():
        table = pd.DataFrame({"easting": x, "northing": y, "tmi": tmi})
        return estimator.clone().fit(gk.read_survey(table, crs="local")).grid(cell=100)

    in_memory = grid()
    set_chunk(500)
    for name, layer in grid().items():
        assert_allclose(layer, in_memory[name], rtol=0, atol=1e-4)


def test_lines_are_found_among_shuffled_rows_without_labels(table, set_chunk):
    shuffled = table.drop(columns="line").sample(frac=1, random_state=0)
    in_memory = gk.read_survey(shuffled, crs="local").geometry
    assert in_memory.lines >= 30
    set_chunk(8000)
    assert_array_equal(gk.read_survey(shuffled, crs="local").geometry.line, in_memory.line)
