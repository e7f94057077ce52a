"""Levelling and its warnings, on lines that are not one regular block."""

import numpy as np
import pytest
from patterns import PATTERNS, block, flown, ship_tracks

from geomagkrig import GeomagkrigWarning, Survey, clean, level
from geomagkrig.processing.checks import warn_of_faults
from geomagkrig.survey.lines.crossings import find_crossings, misfits_at
from geomagkrig.survey.lines.profiles import profiles_of

pytestmark = pytest.mark.filterwarnings("error")


def crossover_misfits(survey):
    crossings = find_crossings(profiles_of(survey), survey.geometry.is_tie)
    place = crossings.read(crossings.profiles.place)[crossings.members[:, 0]]
    return misfits_at(crossings), place + complex(survey.easting[0], survey.northing[0])


def left_after_levelling(truth, error):
    return np.std(level(truth.with_values(truth.value + error))[0].value - truth.value)


@pytest.mark.parametrize("name", PATTERNS)
def test_level_patterns_are_not_warned_of_or_changed(name):
    survey = flown([*PATTERNS[name][0], *PATTERNS[name][1]])
    warn_of_faults(survey, ties=True)
    assert left_after_levelling(survey, 0) < 0.5
    assert clean(survey).history == ()


@pytest.mark.parametrize("name", PATTERNS)
def test_a_part_that_stands_off_is_levelled(name):
    main, second = PATTERNS[name]
    truth = flown([*main, *second])
    offset = 20 * (truth.line >= len(main))
    assert left_after_levelling(truth, offset) < 0.5
    assert "level" in clean(truth.with_values(truth.value + offset)).columns
    if name != "abutting blocks":
        with pytest.warns(GeomagkrigWarning, match="not level.*gk.level"):
            warn_of_faults(truth.with_values(truth.value + offset), ties=False)


def test_ship_tracks_lose_their_offsets_and_heading_error():
    truth = flown(ship_tracks(25))
    heading = np.radians(truth.geometry.heading)
    error = np.random.default_rng(0).normal(0, 10, 25) + 8 * np.cos(heading) + np.sin(2 * heading)
    assert left_after_levelling(truth, error[truth.line]) < 0.2


def test_ties_that_stand_off_are_warned_of_only_on_request():
    truth = flown(block(0, 3000, 3000, 100) + block(-50 + 2700j, 2400, 3100, 800, 90))
    survey = truth.with_values(truth.value + 10 * (truth.line > 30))
    warn_of_faults(survey, ties=False)
    with pytest.warns(GeomagkrigWarning, match=r"ties that stand (9\.9|10)"):
        warn_of_faults(survey, ties=True)


@pytest.mark.parametrize("ties", [0, 1, 5])
def test_lines_are_tilted_only_where_crossings_show_a_drift(ties):
    tie_lines = block(-50 + 2700j, 2400, 3100, 600, 90)[:ties]
    truth = flown(block(0, 3000, 3000, 100) + tie_lines)
    drift = np.random.default_rng(0).normal(0, 8, 31 + ties) * (np.arange(31 + ties) < 31)
    spoiled = truth.value + drift[truth.line] * (truth.northing / 3000 - 0.5)
    levelled, table = level(truth.with_values(spoiled))
    added = (levelled.value - spoiled).round(9)
    np.testing.assert_allclose(added, -levelled.columns["level"], atol=1e-8)
    means = np.bincount(truth.line, added) / np.bincount(truth.line)
    np.testing.assert_allclose(table.correction, means, atol=1e-8)
    if ties < 2:
        assert not table.drift[:31].any()
    else:
        assert np.std(levelled.value - truth.value) < 0.3 * np.std(spoiled - truth.value)
        assert np.corrcoef(table.drift[:31], -drift[:31] * (-1) ** np.arange(31))[0, 1] > 0.95


@pytest.mark.parametrize("shuffled", [False, True])
def test_crossovers_are_those_of_the_straight_lines(shuffled):
    tracks = ship_tracks(20)
    survey = flown(tracks, field=lambda e, n, h: 0.1 * e + 0.3 * n, noise=0)
    survey = survey.with_values(survey.value + survey.line)
    if shuffled:
        survey = survey.select(np.random.default_rng(0).permutation(len(survey)))
    misfits, places = crossover_misfits(survey)
    first, second = survey.line_names[misfits.lines].T

    unexplained = misfits.value - (first - second)
    found = {
        (min(i, j), max(i, j)): (place, left)
        for i, j, place, left in zip(first, second, places, unexplained, strict=True)
    }
    assert len(found) == len(places)
    expected = 0
    for i, j in zip(*np.triu_indices(20, 1), strict=True):
        (a, b), (c, d) = tracks[i], tracks[j]
        matrix = np.array([b - a, c - d])
        shares = np.linalg.solve([matrix.real, matrix.imag], [(c - a).real, (c - a).imag])
        if (np.abs(shares - 0.5) < 0.5).all() and abs(
            np.sin(np.angle(matrix[0] / matrix[1]))
        ) > 0.18:
            assert found[i, j] == pytest.approx((a + shares[0] * (b - a), 0), abs=1e-3)
            expected += 1
    assert 50 < expected <= len(found) < 1.1 * expected


def test_a_track_that_turns_back_crosses_each_line_twice():
    lines = flown(block(0, 2000, 3000, 100), noise=0)
    angle = np.linspace(-np.pi / 2, np.pi / 2, 600)
    x, y = -30 + 1980 * np.cos(angle), 1500 + 900 * np.sin(angle)
    columns = [np.append(*pair) for pair in ((lines.easting, x), (lines.northing, y))]
    line = np.append(lines.line, np.full(600, 21))
    misfits, places = crossover_misfits(Survey(*columns, 0.1 * columns[1], line=line))
    assert len(places) == 40 and np.abs(misfits.value).max() < 0.01
