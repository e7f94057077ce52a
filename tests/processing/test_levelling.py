import numpy as np
import pandas as pd
import pytest
from forward_model import combine, dipole, dyke, fly

from geomagkrig import GeomagkrigWarning, Survey, level
from geomagkrig.processing.levelling import check_levels

pytestmark = pytest.mark.filterwarnings("error")

GEOLOGY = combine(
    dipole(600, 900), dipole(1700, 2100), dyke(1200, 1500, strike=50), lambda e, n, h: 0.05 * e
)


def rms_about_mean(survey, truth):
    return np.std(survey.value - truth.value)


@pytest.mark.parametrize("lines", [4, 5, 10, 21])
@pytest.mark.parametrize("labelled", [False, True])
def test_alternating_offsets_on_a_flat_field_are_reported_and_removed(lines, labelled):
    line, northing = np.mgrid[:lines, 0:200:5]
    value = 5.0 * (-1) ** line
    survey = Survey(100 * line, northing, value, line=line if labelled else None)
    with pytest.warns(GeomagkrigWarning, match="not level.*gk.level"):
        check_levels(survey, ties=False)
    levelled, table = level(survey)
    np.testing.assert_allclose(levelled.value, value.mean(), atol=0.02)
    np.testing.assert_allclose(table.correction, value.mean() - value[:, 0], atol=0.02)
    check_levels(levelled, ties=False)


@pytest.mark.parametrize("azimuth", [0, 110])
def test_heading_error_goes_without_ties_and_the_regional_gradient_stays(azimuth):
    truth = fly(GEOLOGY, azimuth=azimuth, wander=4, noise=0.5)
    striped = truth.with_values(truth.value + 6 * (-1) ** truth.line)
    with pytest.warns(GeomagkrigWarning, match="gk.level"):
        check_levels(striped, ties=False)
    assert rms_about_mean(level(striped)[0], truth) < 0.2


def test_heading_error_goes_when_lines_are_flown_as_a_racetrack():
    truth = fly(GEOLOGY, lines=24, wander=4, noise=0.5)
    northward = truth.line // 3 % 2 * 2 - 1
    order = np.lexsort([truth.northing * northward, truth.line])
    striped = truth.with_values(truth.value + 6 * northward).select(order)
    assert rms_about_mean(level(striped)[0], truth.select(order)) < 0.5


@pytest.mark.parametrize("along_lines", [0, 1])
def test_ties_recover_any_offsets_and_keep_a_dyke_along_the_lines(along_lines):
    field = combine(GEOLOGY, dyke(1230, 0, strike=0, magnetisation=4 * along_lines))
    truth = fly(field, ties=4, wander=4, noise=0.3)
    offsets = np.random.default_rng(0).normal(0, 10, 29) + np.arange(29)
    levelled, table = level(truth.with_values(truth.value + offsets[truth.line_index]))
    assert rms_about_mean(levelled, truth) < 0.5
    assert list(table.line) == list(truth.line_names)
    assert table.samples.sum() == len(truth)


@pytest.mark.parametrize("ties", [0, 3])
def test_one_bad_line_is_levelled_without_harm_to_the_rest(ties):
    truth = fly(GEOLOGY, ties=ties, wander=4, noise=0.5)
    levelled, _ = level(truth.with_values(truth.value + 30 * (truth.line == 7)))
    assert rms_about_mean(levelled, truth) < 0.4


def test_random_offsets_without_ties_leave_only_a_smooth_error():
    truth = fly(GEOLOGY, wander=4, noise=0.5)
    offsets = np.random.default_rng(0).normal(0, 10, 25)
    _, table = level(truth.with_values(truth.value + offsets[truth.line]))
    assert np.std(np.diff(offsets + table.correction)) < 0.2 * np.std(np.diff(offsets))


@pytest.mark.parametrize(
    "field",
    [
        GEOLOGY,
        dyke(1230, 0, strike=0),
        dipole(1200, 1500, depth=900, moment=1e9),
        lambda e, n, h: 50 * np.sin(e / 150) + 30 * np.cos(n / 80),
        lambda e, n, h: 100 * np.sin(e / 100) * np.sin(n / 100),
        lambda e, n, h: e + 10 * n,
        lambda e, n, h: 0 * e + 5e4,
    ],
)
@pytest.mark.parametrize(("noise", "ties"), [(0, 0), (1, 0), (1, 3)])
def test_level_data_is_not_warned_of_or_harmed(field, noise, ties):
    survey = fly(field, lines=20, step=20, noise=noise, ties=ties)
    check_levels(survey, ties=False)
    assert level(survey)[1].correction.abs().max() < 0.3 + 0.3 * noise + 0.002 * np.std(
        survey.value
    )


def test_without_lines_nothing_changes_and_the_user_is_told():
    survey = Survey(*np.random.default_rng(0).uniform(0, 100, (3, 200)))
    check_levels(survey, ties=False)
    with pytest.warns(GeomagkrigWarning, match="Nothing was levelled"):
        levelled, table = level(survey)
    assert levelled is survey and table.empty


def test_walked_survey_loses_its_heading_error_and_keeps_its_dipoles(shared):
    table = pd.read_csv(shared / "data/ground-half-metre.csv.xz")
    survey = Survey(table.easting, table.northing, table.value, line=table.line)
    with pytest.warns(GeomagkrigWarning, match="gk.level"):
        check_levels(survey, ties=False)
    table["levelled"] = level(survey)[0].value
    medians = table.groupby("line")[["value", "levelled"]].median()
    assert medians.value.diff().abs().median() > 12
    assert medians.levelled.diff().abs().median() < 0.5
    heights = table.groupby("line")[["value", "levelled"]].max() - medians
    np.testing.assert_allclose(heights.levelled, heights.value, atol=0.2)
