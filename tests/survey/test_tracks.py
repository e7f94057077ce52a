import numpy as np
import pytest
from benchmark_lines import SCENES
from forward_model import combine, dipole, dyke, fly
from scipy.interpolate import griddata

from geomagkrig import Survey
from geomagkrig.survey.lines.tracks import split_track

FIELD = combine(dipole(40, 90, depth=10, moment=3e4), dyke(50, 120, strike=50, depth=5, width=2))
SPACING, LENGTH, LINES = 10, 200, 10


def route(corners, step):
    """Points `step` apart along a polyline."""
    corners = np.asarray(corners, complex)
    distance = np.append(0, np.cumsum(np.abs(np.diff(corners))))
    return np.interp(np.arange(0, distance[-1], step), distance, corners)


def flight(*, step=0.5, turn="round", home=-60 - 40j, ties=False, jitter=0.02, azimuth=0, seed=0):
    """A log, each reading's phase ("line" if on one), and its true line. Turns add 30 nT."""
    rng = np.random.default_rng(seed)
    parts = [("still", np.full(int(150 / step), home)), ("transit", route([home, 0], step))]
    for i in range(LINES):
        up = (-1) ** i
        start, end = (i * SPACING + 1j * LENGTH * np.array([0, 1]))[::up]
        parts.append(("line", route([start, end], step)))
        if i < LINES - 1:
            arc = end + SPACING / 2 * (1 - np.exp(-1j * up * np.linspace(0, np.pi, 50)))
            parts.append(("turn", route(arc if turn == "round" else [end, end + SPACING], step)))
    if ties:
        parts += [
            ("transit", route([end, 100 + 50j], step)),
            ("line", route([100 + 50j, -10 + 50j], step)),
            ("transit", route([-10 + 50j, -20 + 60j, -20 + 70j, -10 + 80j], step)),
            ("line", route([-10 + 80j, end := 100 + 80j], step)),
        ]
    parts += [("transit", route([end, end + 25 - 30j, home], step)), parts[0]]
    phase = np.concatenate([np.full(len(points), name) for name, points in parts])
    points = np.concatenate([points for _, points in parts])
    points += 0.3 * np.sin(np.arange(len(points)) * step / 9) * (phase != "still")
    value = FIELD(points.real, points.imag, 20) + 30 * (phase != "line")
    points = (points + rng.normal(0, jitter, (len(points), 2)) @ [1, 1j]) / np.exp(
        1j * np.radians(azimuth)
    )
    # The height column carries each reading's row number through the split.
    return Survey(points.real, points.imag, value, height=np.arange(len(points))), phase


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"azimuth": 37},
        {"turn": "square", "azimuth": 115},
        {"step": 0.05},
        {"step": 2},
        {"step": 1, "jitter": 0.3},
        {"home": -80 - 150j},
        {"home": -90 + 0j},
        {"ties": True, "azimuth": 200},
    ],
    ids=str,
)
def test_flight_is_cut_into_its_lines(options):
    log, phase = flight(**options)
    split = split_track(log)
    kept = phase[split.height.astype(int)]
    assert split.geometry.tie_lines == (2 if "ties" in options else 0)
    assert len(split.line_names) == LINES + split.geometry.tie_lines
    assert split.geometry.spacing == pytest.approx(SPACING, rel=0.05)
    assert np.sum(kept == "line") > 0.96 * np.sum(phase == "line")
    assert np.mean(kept != "line") < 0.04
    dropped = split.source.dropped
    assert len(split) + sum(dropped.values()) == len(log)
    assert dropped["standing still"] == pytest.approx(np.sum(phase == "still"), rel=0.1)
    assert dropped["take-off and landing"] > 0 and dropped["turns and transit"] > 0


def test_flight_grids_as_well_as_its_labelled_lines():
    log, phase = flight(home=45 + 100j)
    nodes = tuple(np.meshgrid(np.arange(2, 90, 3), np.arange(2, 199, 3)))

    def error(survey):
        grid = griddata((survey.easting, survey.northing), survey.value, nodes)
        return np.sqrt(np.nanmean((grid - FIELD(*nodes, 20)) ** 2))

    labelled = error(log.select(phase == "line"))
    assert error(split_track(log)) < 1.05 * labelled < 0.8 * error(log)


def test_pause_on_a_line_is_dropped_and_does_not_cut_it():
    log, phase = flight()
    row = np.flatnonzero(phase == "line")[1000]
    rows = np.sort(np.append(np.arange(len(log)), np.full(400, row)))
    split = split_track(log.select(rows))
    assert len(split.line_names) == LINES
    assert np.sum(split.height == row) <= 2


def test_fixes_held_between_updates_are_not_standing_still():
    log, phase = flight(step=0.1)
    fix = np.arange(len(log)) // 20 * 20
    split = split_track(Survey(log.easting[fix], log.northing[fix], log.value))
    assert len(split.line_names) == LINES
    assert len(split) == pytest.approx(np.sum(phase == "line"), rel=0.04)


@pytest.mark.parametrize("turn", [0, 0.5, np.pi / 2])
def test_a_second_block_keeps_its_lines_in_any_direction(turn):
    log, phase = flight()
    points = log.easting + 1j * log.northing
    points = np.append(points, points * np.exp(-1j * turn) + 200)
    on_line = np.tile(phase == "line", 2)
    split = split_track(Survey(points.real, points.imag, on_line))
    assert split.value.sum() > 0.96 * on_line.sum()
    assert split.value.mean() > 0.9


def test_racetrack_crossings_are_turns_and_not_ties():
    eastings = np.repeat([0, 50, 10, 60, 20, 70, 30, 80, 40, 90], 2)
    points = route(eastings + 300j * np.tile([0, 1, 1, 0], 5), 0.5)
    split = split_track(Survey(points.real, points.imag, np.zeros(len(points))))
    assert (split.geometry.lines, split.geometry.tie_lines) == (10, 0)
    assert len(split) == pytest.approx(6000, rel=0.02)


def test_time_orders_shuffled_rows():
    log, _ = flight()
    shuffled = log.select(np.random.default_rng(0).permutation(len(log)))
    assert split_track(shuffled) is shuffled
    np.testing.assert_array_equal(
        split_track(shuffled, shuffled.height).value, split_track(log).value
    )


def test_one_label_for_the_whole_day_is_ignored_but_real_labels_are_kept():
    log, _ = flight()
    day = Survey(log.easting, log.northing, log.value, line=np.zeros(len(log)))
    split = split_track(day)
    assert len(split.line_names) == LINES
    assert split_track(split) is split


@pytest.mark.parametrize("name", SCENES)
def test_a_walk_has_as_many_lines_as_legs(name):
    walk = SCENES[name]
    points = walk.log(seed=0)
    log = Survey(points.real, points.imag, np.zeros(len(points)))
    split = split_track(log)
    assert len(split.line_names) == split.geometry.lines == log.geometry.lines == walk.legs
    assert split.geometry.spacing == pytest.approx(walk.spacing, rel=0.2)
    on_lines = walk.legs * walk.length * (1 - walk.taper / 2) / walk.speed * walk.rate
    assert len(split) > 0.85 * on_lines


def test_lines_that_follow_a_contour_keep_their_ends():
    east = np.arange(400.0)
    lines = [(east + 1j * (30 * np.sin(east / 60) + 8 * k))[:: (-1) ** k] for k in range(10)]
    points = np.ravel(lines) + np.random.default_rng(0).normal(0, 0.4, (4000, 2)) @ [1, 1j]
    split = split_track(Survey(points.real, points.imag, np.zeros(4000)))
    assert len(split.line_names) == 10 and len(split) > 3750


@pytest.mark.parametrize("seed", range(5))
def test_a_boat_line_with_its_run_in_and_run_out_is_one_line(seed):
    rng = np.random.default_rng(seed)
    heading = np.convolve(rng.normal(0, 0.04, 639), np.ones(40), "valid")
    heading += np.interp(np.arange(600), [0, 30, 550, 600], [-2, 0, 0, 3])
    points = np.cumsum(np.exp(1j * heading)) + rng.normal(0, 0.3, (600, 2)) @ [1, 1j]
    assert Survey(points.real, points.imag, np.zeros(600)).geometry.lines == 1


def other_layouts():
    rng = np.random.default_rng(0)
    for name, options in {"straight": {}, "wandering": {"wander": 15, "ties": 3}}.items():
        lines = fly(FIELD, lines=8, length=1500, azimuth=25, **options)
        yield f"{name} lines", lines.easting + 1j * lines.northing
    lattice = np.add.outer(np.arange(20), 1j * np.arange(30))
    yield "lattice", lattice.ravel()
    lattice[1::2] = lattice[1::2, ::-1]
    yield "lattice walked back and forth", lattice.ravel()
    yield "scatter", rng.uniform(0, 100, (500, 2)) @ [1, 1j]
    yield "traverse", route([0, 500 + 300j], 1) + rng.normal(0, 0.1, 584)
    yield "perimeter", route([0, 100, 100 + 80j, 80j, 0], 0.5)
    turn = np.linspace(1, 60, 5000)
    yield "spiral", turn * np.exp(1j * turn)
    for seed in range(20):
        bends = np.random.default_rng(seed).normal(0, 0.03 + seed / 100, 3000)
        yield f"meander {seed}", np.cumsum(np.exp(1j * np.cumsum(bends)))
        yield (
            f"errand {seed}",
            route(np.random.default_rng(seed).uniform(0, 200, (5 + seed, 2)) @ [1, 1j], 1),
        )
    for size in range(6):
        yield f"{size} points", np.arange(size) * (1 + 1j)


def test_anything_else_is_left_whole():
    for name, points in other_layouts():
        survey = Survey(points.real, points.imag, np.zeros(len(points)))
        assert split_track(survey) is survey, name
