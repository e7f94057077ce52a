"""The compiled engine equals plain linear algebra, and the default is the sum of its terms."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from geomagkrig import Kriging, Survey
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.covariance import dense
from geomagkrig.interpolate.covariance.terms import (
    AMPLITUDE,
    DETAIL,
    HARMONIC,
    HEIGHT,
    NOISE,
    VALUE,
    Entries,
    Term,
    TileModel,
    U,
    V,
)
from geomagkrig.interpolate.engine.kernel import OnSample, krige
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.variogram.shapes import SHAPES

FORM = np.array([0.8, 0.3, 1.4, 1.3])
NESTED = [Term("near", "exponential", 3 * FORM, 2.0), Term("far", "spherical", FORM / 2, 5.0)]
SQUARE = np.reshape(np.meshgrid([-0.2, 0, 0.2], [-0.2, 0, 0.2]), (2, -1))
MODELS = {
    **{name: TileModel([Term("field", name, FORM, 3.0)], 0.1) for name in SHAPES},
    "nested": TileModel(NESTED, 0.1),
    "simple": TileModel(NESTED, 0.1, mean=4.0),
    "block": TileModel(NESTED, 0.1, support=SQUARE),
    "simple block": TileModel(NESTED, 0.1, mean=4.0, support=SQUARE),
    "heights": TileModel([Term("field", HARMONIC, np.array([0.5, 0, 0.5, 1]), 9.0)], 0.01),
}


def scattered(sizes, seed, trends=0):
    rng, count = np.random.default_rng(seed), sum(sizes)
    groups = Groups(np.cumsum([0, *sizes]), np.arange(count))
    entries = Entries.of(rng.uniform(0, 3, (2, count)), groups, rng.normal(5, 2, count))
    entries.rows[HEIGHT] = rng.uniform(-0.2, 0.6, count)
    u, v = entries.rows[[U, V]]
    return entries.with_trend(np.array([u, v, u * v])[:trends])


@pytest.mark.parametrize(
    ("name", "trends"),
    [*((name, 0) for name in MODELS), ("nested", 3), ("linear", 1), ("block", 2)],
)
def test_each_kind_of_kriging_equals_the_dense_solve(name, trends):
    known, wanted = scattered([9, 40, 17], 0, trends), scattered([3, 20, 8], 1, trends)
    value, variance = dense.krige(MODELS[name], known, wanted)
    found = krige(MODELS[name], known, wanted)
    np.testing.assert_allclose(found.value, value, atol=1e-8)
    np.testing.assert_allclose(found.variance, variance, atol=1e-8)
    quick = krige(MODELS[name], known, wanted, with_variance=bool(trends))
    np.testing.assert_allclose(quick.value, value, atol=1e-8)


@pytest.mark.parametrize(("name", "trends"), [("nested", 0), ("nested", 3), ("simple", 0)])
def test_leaving_one_out_equals_solving_without_it(name, trends):
    known = scattered([20], 2, trends)
    found = krige(MODELS[name], known, known, OnSample.LEAVE_OUT)
    for k in range(20):
        rest = Entries(np.array([0, 19]), np.delete(known.rows, k, axis=1))
        expected = dense.krige(MODELS[name], rest, Entries(np.array([0, 1]), known.rows[:, [k]]))
        np.testing.assert_allclose([found.value[k], found.variance[k]], np.ravel(expected))


def test_the_harmonic_covariance_obeys_laplaces_equation():
    model, step = MODELS["heights"], 1e-3
    moves = step * np.array([[0, 1, -1, 0, 0, 0, 0], [0, 0, 0, 1, -1, 0, 0], [0] * 5 + [1, -1]])
    wanted = Entries.at(np.array([[1.2], [0.7]]) + moves[:2])
    wanted.rows[HEIGHT] = 0.3 + moves[2]
    value = krige(model, scattered([30], 3), wanted).value
    curvatures = (value[1::2] + value[2::2] - 2 * value[0]) / step**2
    assert abs(curvatures.sum()) < 1e-3 * np.abs(curvatures).max()


@pytest.fixture(scope="module")
def default():
    """The default's job on a survey that calls for every term, and targets around its anomaly."""
    rng = np.random.default_rng(0)
    y, x = (a.ravel() for a in np.meshgrid(np.arange(0.0, 1500, 5), np.arange(0.0, 1500, 100)))
    line = np.append(x // 100, np.full(300, 90))
    x, y = np.append(x, np.arange(0.0, 1500, 5)), np.append(y, np.full(300, 652))
    value = 30 * np.sin((x - y) / 130) + y * np.sin(x / 400) / 30 + rng.normal(0, 0.5, len(x))
    value += 150 * np.exp(-((x - 700) ** 2 + (y - 800) ** 2) / 12**2)
    value += 3 * (line % 2) + (line == 90) * (9 + 6 * np.sin(x / 170))
    with warnings.catch_warnings(action="ignore"):  # Of the errors that were planted.
        (job,) = Kriging().fit(Survey(x, y, value, line=line))._mosaic.jobs
    # The fit may give all the noise to the part that grows with the amplitude.
    solver = replace(job.solver, covariance=job.solver.covariance.with_more_nugget(0.01))
    return replace(job, solver=solver), job.frame.place(
        rng.uniform(600, 800, 30), rng.uniform(600, 850, 30)
    )


def test_the_default_equals_the_dense_solve(default):
    job, targets = default
    systems = job.solver.systems(job.samples, targets, job.tiler(targets, job.samples))
    found = krige(*systems, OnSample.FILTER)
    np.testing.assert_allclose(found[:2], dense.krige(*systems), rtol=1e-6, atol=1e-6)


def documented(job, targets, without=None):
    """The estimates and variances by the formula of the manual, written out afresh."""
    solver, tiles = job.solver, job.tiler(targets, job.samples)
    fitted, (model, known, wanted) = solver.covariance, solver.systems(job.samples, targets, tiles)
    shape, found = SHAPES[fitted.variogram.name], []
    for tile, sills in enumerate(model.sills(known.tiles)):
        rows = np.hstack([each.rows[:, each.tile == tile] for each in (known, wanted)])
        line, level, drift = np.zeros((3, rows.shape[1]))
        n = len(tiles.neighbours[tile])
        line[:n], level[:n], drift[:n] = job.samples.errors[tiles.neighbours[tile]].T
        level[:n] = np.sqrt(level[:n] ** 2 + fitted.level)
        du, dv = (np.subtract.outer(rows[axis], rows[axis]) for axis in (U, V))
        same = np.equal.outer(line, line)
        parts = {
            "level": same * np.outer(level, level),
            "drift": same * np.outer(drift, drift) / (1 + (du**2 + dv**2) / TUNING.drift_range**2),
            "nugget": fitted.variogram.nugget * np.eye(len(du)),
            "noise": np.diag(rows[NOISE]),
        }
        scales = {"local": rows[AMPLITUDE], "detail": rows[DETAIL], "regional": np.ones(len(du))}
        for term, sill in zip(model.terms, sills, strict=True):
            a, b, c, _ = term.form
            own = sill * (1 - shape((a * du + b * dv) ** 2 + (c * dv) ** 2, 1))
            parts[term.name] = parts.get(term.name, 0) + own * np.outer(*[scales[term.name]] * 2)
        c = sum(part for name, part in parts.items() if name != without)
        right = np.vstack([c[:n, n:], np.ones(len(c) - n)])
        weights = np.linalg.solve(np.block([[c[:n, :n], np.ones((n, 1))], [np.ones(n), 0]]), right)
        found.append([rows[VALUE, :n] @ weights[:n], c.diagonal()[n:] - (weights * right).sum(0)])
    return np.hstack(found)


@pytest.mark.parametrize(
    "term", ["local", "detail", "regional", "level", "drift", "nugget", "noise"]
)
def test_the_default_has_each_term_of_its_formula(default, term):
    job, targets = default
    systems = job.solver.systems(job.samples, targets, job.tiler(targets, job.samples))
    found = np.array(krige(*systems, OnSample.FILTER)[:2])
    assert np.abs(found - documented(job, targets)).max() < 1e-6
    assert np.abs(found - documented(job, targets, without=term)).max() > 1e-4
