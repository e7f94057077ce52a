import numpy as np
import pytest
from forward_model import dipole, fly

from geomagkrig import InputError, Survey, read_survey
from geomagkrig.survey.survey import require_area, revised

FIELD = dipole(0, 0)


def at(points, line=None):
    points = np.ravel(points)
    return Survey(points.real, points.imag, np.zeros(len(points)), line=line)


def points_of(survey):
    return survey.easting + 1j * survey.northing


def shuffled(survey):
    return survey.select(np.random.default_rng(1).permutation(len(survey)))


def tenth(survey):
    return survey.select(np.random.default_rng(2).random(len(survey)) < 0.1)


def angle_between(a, b):
    return abs((a - b + 90) % 180 - 90)


FORMS = {
    "labelled": lambda s: s,
    "labelled, shuffled": shuffled,
    "labelled, a tenth": tenth,
    "unlabelled": lambda s: at(points_of(s)),
    "unlabelled, shuffled": lambda s: shuffled(at(points_of(s))),
    "unlabelled, sorted by easting": lambda s: at(np.sort(points_of(s))),
    "one label": lambda s: at(points_of(s), np.zeros(len(s))),
    "a label a flight": lambda s: at(points_of(s), s.line // 6),
    "a label for out and back": lambda s: at(points_of(s), s.line // 2),
    "a label a sample": lambda s: at(points_of(s), np.arange(len(s))),
    "station numbers": lambda s: at(points_of(s), np.arange(len(s)) % 501),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("azimuth", [0, 37, 90, 135])
def test_lines_and_ties_are_found(form, azimuth):
    flown = fly(FIELD, lines=12, length=2000, step=4, azimuth=azimuth, ties=2, wander=5)
    geometry = FORMS[form](flown).geometry
    assert geometry.spacing == pytest.approx(100, rel=0.05)
    assert angle_between(geometry.azimuth, azimuth) < 1
    assert 0 <= geometry.azimuth < 180
    assert (geometry.lines, geometry.tie_lines) == (14, 2)
    assert geometry.sample_spacing == pytest.approx(40 if "tenth" in form else 4, rel=0.15)
    assert sorted(geometry.track) == [-1, -1, *range(12)]


def test_each_unlabelled_sample_goes_to_its_own_line():
    flown = fly(FIELD, azimuth=63, ties=3, wander=5)
    np.testing.assert_array_equal(at(points_of(flown)).geometry.line, flown.line_index)


@pytest.mark.parametrize("prepare", [tenth, lambda s: shuffled(tenth(s))])
def test_a_tenth_of_the_samples_without_labels(prepare):
    geometry = prepare(at(points_of(fly(FIELD, step=4, azimuth=20, wander=5)))).geometry
    assert geometry.spacing == pytest.approx(100, rel=0.05)
    assert geometry.track.max() == 24


def test_withholding_alternate_lines_doubles_the_spacing():
    flown = fly(FIELD, azimuth=20, ties=2, wander=5)
    assert flown.select(flown.line % 2 == 0).geometry.spacing == pytest.approx(200, rel=0.03)


def test_segments_and_reflights_share_a_track():
    flown = fly(FIELD, lines=10, wander=3)
    again = flown.select(flown.line < 6)
    labels = np.append(flown.line + 100 * (flown.northing > 1200), again.line + 200)
    survey = at(np.append(points_of(flown), points_of(again) + 4), labels)
    assert survey.geometry.spacing == pytest.approx(100, rel=0.05)
    np.testing.assert_array_equal(survey.geometry.track, survey.line_names % 100)


@pytest.mark.parametrize(
    ("eastings", "spacing"),
    [
        ([0, 200], 200),
        ([0, 90, 200, 300, 410, 500, 800], 105),
        ([0, 100, 200, 2200, 2300, 2400], 100),
        ([0, 100, 2100, 2200], 100),
        (np.add.outer(np.arange(0, 1000, 100), [0, 2]), 98),
    ],
)
@pytest.mark.parametrize("form", ["labelled", "unlabelled", "across first"])
def test_uneven_lines(eastings, spacing, form):
    points = np.add.outer(np.ravel(eastings), 1j * np.arange(0, 1000, 1.0))
    line = np.indices(points.shape)[0] if form == "labelled" else None
    survey = at(points.T if form == "across first" else points, line)
    assert survey.geometry.spacing == pytest.approx(spacing, rel=0.06)


@pytest.mark.parametrize("prepare", [lambda s: s, shuffled])
@pytest.mark.parametrize("shape", [(3, 3), (5, 4), (30, 40)])
def test_lattice_has_its_pitch(prepare, shape):
    lattice = 25 * np.add.outer(np.arange(shape[0]), 1j * np.arange(shape[1])) * np.exp(0.4j)
    assert prepare(at(lattice)).geometry.spacing == pytest.approx(25)


@pytest.mark.parametrize("count", [30, 300, 30_000])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
def test_scattered_points_have_no_lines(count, arrange):
    points = np.random.default_rng(count).uniform(0, 1000, (count, 2)) @ [1, 1j]
    geometry = at(arrange(points), np.arange(count) % 3).geometry
    assert (geometry.line, geometry.azimuth, geometry.lines) == (None, None, 0)
    assert geometry.spacing == pytest.approx(1000 / np.sqrt(count), rel=0.35)


def test_voids_between_clusters_do_not_count_as_spacing():
    points = np.random.default_rng(0).uniform(0, 100, (3, 400, 2)) @ [1, 1j]
    geometry = at(points + np.array([[0], [5000], [3000j]])).geometry
    assert geometry.line is None
    assert geometry.spacing == pytest.approx(5, rel=0.35)


def test_curved_tracks_have_the_gap_between_them():
    turn = np.linspace(10, 100, 6000)
    assert at(turn * np.exp(1j * turn)).geometry.spacing == pytest.approx(2 * np.pi, rel=0.15)


@pytest.mark.parametrize("form", ["labelled", "unlabelled", "unlabelled, shuffled"])
def test_moving_and_turning_changes_only_the_azimuth(form):
    survey = FORMS[form](fly(FIELD, lines=9, ties=2, wander=6))
    moved = at(points_of(survey) / np.exp(1j * np.radians(117)) + 5e5 + 7e6j, survey.line)
    before, after = survey.geometry, moved.geometry
    assert after.spacing == pytest.approx(before.spacing, rel=1e-6)
    assert angle_between(after.azimuth, before.azimuth + 117) < 1e-5
    np.testing.assert_array_equal(after.line, before.line)
    np.testing.assert_array_equal(after.track, before.track)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (np.zeros(0), "no rows"),
        ([3 + 4j], "one row"),
        ([3 + 4j] * 40, "one position"),
        ([0, 5j], "one straight line"),
        (np.arange(200) * (3 + 4j), "one straight line"),
        (np.random.default_rng(0).permutation(200) * (3 + 4j), "one straight line"),
        (np.append(np.arange(200), np.arange(200)[::-1]) * 1j, "one straight line"),
        (np.arange(900) * 3j + 8 * np.sin(np.arange(900) / 40), "one straight line"),
    ],
)
@pytest.mark.parametrize("labelled", [False, True])
def test_no_area_is_named(points, cause, labelled):
    survey = at(points, np.zeros(len(points)) if labelled else None)
    assert np.isnan(survey.geometry.spacing)
    with pytest.raises(InputError, match=cause):
        require_area(survey)


@pytest.mark.parametrize(
    "points",
    [
        [0, 0, 100, 100j],
        np.append(np.arange(-50, 50), 1j * np.arange(-50, 50)),
        np.append(np.arange(300), [100 + 20j, 200 - 30j]),
        np.add.outer([0, 50], 1j * np.arange(0, 50_000, 10)),
    ],
    ids=["three places", "a cross", "a line and two points", "a corridor"],
)
def test_the_least_area_is_enough(points):
    assert at(points).geometry.spacing > 0
    require_area(at(points))


def test_stations_of_two_walkers_in_order_of_time_and_closer_across_than_along():
    along = np.arange(0, 800, 20.0)
    across = np.array([0 * along, -14 + along / 120, 22 + 0 * along, 48 + 0 * along])
    points = along + 1j * (across + np.random.default_rng(0).normal(0, 0.4, across.shape))
    geometry = at([points[[0, 3]].T, points[[1, 2]].T]).geometry
    assert list(geometry.rows.counts) == [40] * 4


@pytest.mark.parametrize(
    ("offsets", "gap"), [([0, 0], 4), ([0, 1], 3), ([0, 0.2, 0.4, 0.6, 0.8], 3.2), ([0, 2], 2)]
)
def test_several_sensors_leave_the_gap_between_their_passes(offsets, gap):
    points = np.add.outer(np.add.outer(offsets, 4.0 * np.arange(9)), 1j * np.arange(60))
    sensor, line, _ = np.indices(points.shape).reshape(3, -1)
    geometry = revised(at(points, line + 100 * sensor), sensor=sensor + 1).geometry
    assert geometry.spacing == pytest.approx(gap)
    assert (len(geometry.blocks), geometry.tie_lines) == (1, 0)


def test_real_walks(shared):
    assert read_survey(shared / "formats/cerritos_rover.csv").geometry.lines == 4
    labelled = read_survey(shared / "formats/aseg_gdf2_ground_tabs.dat")
    assert at(points_of(labelled)).geometry.lines == len(labelled.line_names) == 17


def test_osborne(shared):
    import pandas as pd

    from geomagkrig.survey.crs import to_metres

    table = pd.read_csv(shared / "data/osborne-magnetic.csv.xz")
    easting, northing, _ = to_metres(table.longitude, table.latitude, 4326)
    geometry = at(easting + 1j * northing, table.flight_line).geometry
    assert (geometry.lines, geometry.tie_lines) == (307, 22)
    assert 200 <= geometry.spacing <= 250  # Half the survey was flown at each.
    assert angle_between(geometry.azimuth, 90) < 1
