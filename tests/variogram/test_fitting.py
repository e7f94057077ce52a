import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize, nnls

import geomagkrig as gk
from geomagkrig.swarm import METHODS
from geomagkrig.variogram.fitters import fitter_names
from geomagkrig.variogram.fitting import assess_model
from geomagkrig.variogram.shapes import SHAPES

pytestmark = pytest.mark.filterwarnings(
    "error::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning"
)

FOUND_ELSEWHERE = {"fitter": "another program", "objective": 0, "seconds": 0}
TRUTH = gk.VariogramModel("gaussian", partial_sill=5000, range=220, nugget=2)


def measured(model=TRUTH, noise=0.0, max_lag=400.0):
    lags = (np.arange(20) + 0.5) * max_lag / 20
    semivariance = model(lags) * np.random.default_rng(0).lognormal(0, noise, 20)
    pairs = 500 * np.arange(1, 21)
    return gk.ExperimentalVariogram(
        lags, semivariance, pairs, max_lag=max_lag, variance=semivariance.max()
    )


def nelder_mead(problem, seed):
    return minimize(problem, problem.start, bounds=problem.bounds, method="Nelder-Mead")


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("fitter", ["ls", "cfpso"])
def test_a_known_curve_is_recovered_with_its_small_nugget(name, fitter):
    truth = replace(TRUTH, name=name, exponent=1.6)
    fit = gk.fit_variogram(measured(truth), name, fitter)
    lags = np.geomspace(0.01, 4000, 20)
    np.testing.assert_allclose(fit.model(lags), truth(lags), rtol=2e-3)


@pytest.mark.parametrize(("metres", "nanotesla"), [(1e-3, 1e-9), (1e3, 1e6)])
@pytest.mark.parametrize("objective", ["weighted", "squares"])
def test_units_do_not_matter(metres, nanotesla, objective):
    plain = measured(noise=0.05)
    scaled = replace(
        plain,
        lags=plain.lags * metres,
        max_lag=plain.max_lag * metres,
        semivariance=plain.semivariance * nanotesla**2,
        variance=plain.variance * nanotesla**2,
    )
    first, second = (gk.fit_variogram(each, objective=objective).model for each in (plain, scaled))
    assert second.range / metres == pytest.approx(first.range, rel=1e-4)
    assert second.partial_sill / nanotesla**2 == pytest.approx(first.partial_sill, rel=1e-4)


def test_plain_squares_agree_with_scipy():
    def gaussian(h, nugget, sill, a):
        return nugget + sill * (1 - np.exp(-((h / a) ** 2)))

    data = measured(replace(TRUTH, nugget=500), noise=0.05)
    expected = curve_fit(gaussian, data.lags, data.semivariance, [500, 5000, 220])[0]
    model = gk.fit_variogram(data, objective="squares").model
    np.testing.assert_allclose([model.nugget, model.partial_sill, model.range], expected, rtol=1e-3)


def test_each_objective_is_what_it_says_and_its_own_fit_does_best_on_it():
    data = measured(replace(TRUTH, nugget=500), noise=0.1)

    def scores(model):
        error = model(data.lags) - data.semivariance
        return {
            "weighted": np.average((error / model(data.lags)) ** 2, weights=data.pairs),
            "lag_weighted": np.sum(data.pairs * (error / data.lags) ** 2),
            "squares": np.mean(error**2),
            "mae": np.mean(np.abs(error)),
            "mape": 100 * np.mean(np.abs(error) / data.semivariance),
        }

    fits = {name: gk.fit_variogram(data, objective=name) for name in scores(TRUTH)}
    for name, fit in fits.items():
        own = scores(fit.model)
        assert (fit.objective, fit.mae, fit.mape) == pytest.approx(
            (own[name], own["mae"], own["mape"])
        )
        assert min(fits, key=lambda other: scores(fits[other].model)[name]) == name
    elsewhere, expected = assess_model(data, TRUTH, **FOUND_ELSEWHERE), scores(TRUTH)
    assert (elsewhere.mae, elsewhere.mape) == pytest.approx((expected["mae"], expected["mape"]))


@pytest.fixture(scope="module")
def example():
    survey = gk.read_survey(Path(__file__).parents[2] / "data" / "example.csv.xz")
    return gk.experimental_variogram(survey)


@pytest.mark.parametrize("fitter", ["ls", "de", *METHODS])
def test_every_fitter_ends_within_a_hundredth_of_the_best_on_the_example(example, fitter):
    best = min(gk.fit_variogram(example, fitter=each).objective for each in ("ls", "de"))
    fit = gk.fit_variogram(example, fitter=fitter)
    assert fit.fitter == fitter
    assert fit.objective <= 1.01 * best
    assert fit.history["evaluations"][-1] == fit.evaluations <= 20_040
    steps = fit.history["best"]
    assert np.all(np.diff(steps) <= 0)
    assert steps[0] > steps[-1] == pytest.approx(fit.objective)
    for name in ("compression_factor", "aggregation_rate"):
        assert len(fit.history[name]) == len(steps)
        assert np.isfinite(fit.history[name]).all() == (fitter in METHODS)


def test_the_papers_swarms_reach_the_best_on_osborne(shared):
    survey = gk.read_survey(shared / "data" / "osborne-magnetic.csv.xz")
    experimental = gk.experimental_variogram(survey)
    fitters = ("ls", "de", "pso", "cfpso", "acfpso")
    reached = [gk.fit_variogram(experimental, fitter=fitter).objective for fitter in fitters]
    assert max(reached) <= 1.01 * min(reached)


@pytest.mark.parametrize("fitter", ["de", "pso", "acfpso"])
def test_a_seed_repeats_a_fit(example, fitter):
    first, again, other = (gk.fit_variogram(example, fitter=fitter, seed=s) for s in (1, 1, 2))
    assert first.model == again.model != other.model


@pytest.mark.parametrize("fitter", ["ls", "cfpso"])
def test_a_function_of_the_model_is_an_objective(fitter):
    def distance(model):
        if model.range > 1000:
            return np.nan
        found = [model.nugget + 1, model.partial_sill, model.range]
        return np.sum(np.log(np.divide(found, [31, 2000, 120])) ** 2)

    fit = gk.fit_variogram(measured(), fitter=fitter, objective=distance, budget=2000)
    assert (fit.model.nugget, fit.model.range) == pytest.approx((30, 120), rel=0.01)
    assert fit.objective == distance(fit.model)


def test_a_users_fitter_plugs_in_as_a_function_and_by_entry_point(tmp_path, monkeypatch):
    fit = gk.fit_variogram(measured(), fitter=nelder_mead)
    assert fit.fitter == "nelder_mead"
    assert fit.model.range == pytest.approx(220, rel=0.01)
    assert fit.history["best"][-1] == fit.objective

    (tmp_path / "lazy_fitters.py").write_text(
        "from types import SimpleNamespace\n"
        "def guess(problem, seed): return SimpleNamespace(x=problem.start)\n"
    )
    package = tmp_path / "lazy_fitters-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: lazy-fitters\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[geomagkrig.fitters]\nguess = lazy_fitters:guess\nbroken = lazy_fitters:absent\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "guess" in fitter_names()
    assert gk.fit_variogram(measured(), fitter="guess").model.range == pytest.approx(220, rel=0.3)
    with pytest.raises(gk.InputError, match="lazy_fitters:absent"):
        gk.fit_variogram(measured(), fitter="broken")


def test_a_fit_carries_the_anisotropy_of_its_lags():
    fit = gk.fit_variogram(replace(measured(), anisotropy=(30, 4)))
    assert fit.model(100, azimuth=30) == pytest.approx(TRUTH(100), rel=1e-4)
    assert fit.model(25, azimuth=120) == pytest.approx(TRUTH(100), rel=1e-4)
    assert fit.mape < 0.01


def test_a_model_is_scored_in_the_direction_that_was_measured():
    across = replace(measured(), azimuth=120)
    stretched = replace(TRUTH, range=880, azimuth=30, ratio=4)
    assert assess_model(across, stretched, **FOUND_ELSEWHERE).mape == pytest.approx(0, abs=1e-9)


def test_a_range_on_its_bound_is_flagged_but_a_zero_nugget_is_not():
    with pytest.warns(gk.GeomagkrigWarning, match="range ended on a bound"):
        fit = gk.fit_variogram(measured(max_lag=100), "spherical")
    assert fit.model.nugget == 0
    assert fit.on_bounds == ("range",)
    assert "on a bound: range" in repr(fit)


def test_a_short_scale_is_not_given_up_as_noise():
    data = measured(replace(TRUTH, nugget=0))
    short = replace(TRUTH, partial_sill=5000, range=60, nugget=0)
    data = replace(data, semivariance=data.semivariance + short(data.lags), pairs=data.pairs**2)
    with pytest.warns(gk.GeomagkrigWarning, match="nugget ended on a bound"):
        fit = gk.fit_variogram(data, fitter="de")
    assert fit.model.nugget == pytest.approx(10 * data.semivariance[0], rel=1e-3)


def test_a_history_of_another_kind_is_not_mistaken_for_ours():
    def foreign(problem, seed):
        return SimpleNamespace(x=problem.start, history=[problem(problem.start)])

    fit = gk.fit_variogram(measured(), fitter=foreign)
    assert fit.history["best"][-1] == fit.objective
    assert list(gk.fit_variogram(measured(), fitter="pso").history) == list(fit.history)


def test_auto_keeps_the_model_that_fits_best():
    fit = gk.fit_variogram(measured(replace(TRUTH, name="matern52")), "auto")
    assert (fit.model.name, round(fit.model.range)) == ("matern52", 220)


def test_a_survey_is_not_its_variogram():
    with pytest.raises(gk.InputError, match=r"experimental_variogram\(survey\)"):
        gk.fit_variogram(gk.Survey([0, 1], [0, 1], [2, 3]))


def test_too_few_lags_earn_a_warning():
    two = gk.ExperimentalVariogram(*np.array([[10, 20], [1, 4], [99, 99]]), max_lag=25, variance=9)
    with pytest.warns(gk.GeomagkrigWarning, match="Too few lags"):
        gk.fit_variogram(two)


@pytest.mark.parametrize("fitter", ["ls", "acfpso"])
def test_white_noise_is_all_nugget(fitter):
    x, y = np.meshgrid(np.arange(40) * 100.0, np.arange(200) * 10.0, indexing="ij")
    survey = gk.Survey(x, y, np.random.default_rng(0).normal(0, 3, x.shape), line=x)
    with pytest.warns(gk.GeomagkrigWarning, match="no spatial structure"):
        fit = gk.fit_variogram(gk.experimental_variogram(survey), fitter=fitter)
    np.testing.assert_allclose(fit.model([10, 200]), 9, rtol=0.06)
    assert fit.on_bounds


@pytest.mark.parametrize("fitter", ["ls", "de", "acfpso"])
def test_a_constant_has_a_variogram_of_zero(fitter):
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 100))
    experimental = gk.experimental_variogram(gk.Survey(x, y, np.full(100, 50_000.1)))
    fit = gk.fit_variogram(experimental, fitter=fitter)
    assert fit.model(100) == fit.objective == fit.mape == 0


def test_three_positions_and_a_repeat_can_be_fitted():
    survey = gk.Survey([0, 0, 100, 0], [0, 0, 0, 100], [10, 12, 20, 30])
    with pytest.warns(gk.GeomagkrigWarning):
        fit = gk.fit_variogram(gk.experimental_variogram(survey))
    assert 0 < fit.model.nugget < fit.model(100) < 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cubic"}, "gaussian"),
        ({"fitter": "simplex"}, "acfpso"),
        ({"fitter": "likelihood"}, "'likelihood' needs the readings.*Kriging"),
        ({"objective": "cv"}, "'cv' needs the readings.*Kriging"),
        ({"model": "gaussian+auto"}, "Unknown variogram model 'auto'"),
        ({"fix": {"range2": 5}}, "'range2'.*Choose from"),
        ({"fix": {"nugget": -1}}, "zero or more"),
        ({"fix": {"exponent": 1.5}}, "Only the power model"),
        ({"model": "linear", "fix": {"partial_sill": 1}}, "fix range too"),
        ({"anisotropy": "global"}, "3 directions"),
        ({"budget": 0}, "above zero"),
        ({"objective": "rmse"}, "weighted"),
        ({"fitter": lambda problem, seed: SimpleNamespace(x=[0.5])}, "3 numbers"),
        ({"fitter": "pso", "budget": 50, "objective": lambda model: np.nan}, "finite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit_variogram(measured(), **options)


SHORT = gk.VariogramModel("exponential", partial_sill=900, range=30, nugget=50)
NESTED = SHORT + gk.VariogramModel("spherical", partial_sill=2000, range=300)


@pytest.mark.parametrize("seed", range(3))
def test_a_nested_fit_is_as_good_as_a_search_of_every_pair_of_ranges(seed):
    data = measured(NESTED)
    noise = np.random.default_rng(seed).lognormal(0, 0.04, 20)
    data = replace(data, semivariance=data.semivariance * noise)
    weights, r = np.sqrt(data.pairs) / data.lags, data.lags / np.geomspace(5, 4000, 50)[:, None]
    lowest = min(
        nnls((weights * [np.ones(20), first, second]).T, weights * data.semivariance)[1] ** 2
        for first in 1 - np.exp(-r)
        for second in 1.5 * r.clip(max=1) - 0.5 * r.clip(max=1) ** 3
    )
    with warnings.catch_warnings(action="ignore"):
        fit = gk.fit_variogram(data, NESTED.name, objective="lag_weighted")
    assert fit.objective <= 1.001 * lowest


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize("fitter", fitter_names())
def test_every_fitter_fits_a_nested_model_and_holds_what_is_fixed(fitter):
    fix = {"nugget": 50, "range2": 300}
    fit = gk.fit_variogram(measured(NESTED), NESTED.name, fitter, fix=fix, budget=1500)
    assert fix.items() <= fit.model.parameters.items()
    assert fit.mape < 3  # The other local minimum is at 2.6.
    assert fit.evaluations <= 1500


def test_with_everything_fixed_nothing_is_fitted():
    def fitter(problem, seed):
        raise AssertionError

    fit = gk.fit_variogram(measured(), NESTED.name, fitter, fix=NESTED.parameters)
    assert (fit.model, fit.fitter, fit.evaluations) == (NESTED, "fixed", 0)


@pytest.mark.parametrize("azimuth", [2, 70, 178])
@pytest.mark.parametrize("held", [None, "azimuth", "ratio"])
def test_a_joint_fit_finds_the_anisotropy(azimuth, held):
    truth, one = replace(TRUTH, name="matern32", azimuth=azimuth, ratio=3), measured()
    towards = [0, 45, 90, 135]
    data = replace(
        one,
        lags=np.tile(one.lags, 4),
        pairs=np.tile(one.pairs, 4),
        semivariance=np.concatenate([truth(one.lags, each) for each in towards]),
        azimuth=np.repeat(towards, 20),
    )
    fix = held and {held: getattr(truth, held)}
    fit = gk.fit_variogram(data, "matern32", anisotropy="global", fix=fix)
    assert fit.model.parameters == pytest.approx(truth.parameters, rel=1e-3)
    assert fit.mape < 0.01
