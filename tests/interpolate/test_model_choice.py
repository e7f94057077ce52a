"""Fitting by likelihood and by cross-validation, and choosing among models."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from interpolate.cases import rms, scatter, semivariances, simulate, square, waves
from scipy.linalg import null_space
from scipy.optimize import minimize

from geomagkrig import (
    GeomagkrigWarning,
    Kriging,
    Survey,
    VariogramModel,
    experimental_variogram,
    fit_variogram,
)
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.stationary.likelihood import Patches
from geomagkrig.variogram.shapes import SHAPES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def simulated(model, count=1200, seed=0):
    x, y = scatter(count, 0, 2000, seed=seed + 10)
    return Survey(x, y, simulate(model, x, y, seed))


@pytest.mark.parametrize("name", ["exponential", "matern52", "linear"])
def test_the_likelihood_equals_that_of_orthonormal_contrasts(name):
    model = VariogramModel(name, partial_sill=50, range=400, nugget=2, azimuth=20, ratio=2)
    survey, frame = simulated(replace(model, name="matern32"), 40), Frame(900, 800, 33, 700)
    solution = Patches.spread(Samples.of(survey, frame), frame).solve(model)

    points, contrasts = np.array([survey.easting, survey.northing]), null_space(np.ones((1, 40)))
    covariance = -contrasts.T @ semivariances(model, points, points) @ contrasts
    z = contrasts.T @ survey.value
    scale = z @ np.linalg.solve(covariance, z) / 39
    # Increments from one sample span a volume √n times that of orthonormal contrasts.
    expected = -0.5 * (np.linalg.slogdet(scale * covariance)[1] + np.log(40))
    assert solution.pooled_scale == pytest.approx(scale)
    assert solution.log_likelihood == pytest.approx([expected])


@pytest.mark.parametrize("seed", range(2))
def test_likelihood_recovers_a_simulated_model(seed):
    truth = VariogramModel("matern32", partial_sill=400, range=150, nugget=4)
    found = Kriging(model="matern32", fitter="likelihood").fit(simulated(truth, seed=seed))
    assert found.variogram_.range == pytest.approx(150, rel=0.3)
    assert found.variogram_.nugget == pytest.approx(4, rel=0.5)
    np.testing.assert_allclose(found.variogram_([30, 60, 120]), truth([30, 60, 120]), rtol=0.25)
    assert (found.fit_.fitter, found.fit_.on_bounds) == ("likelihood", ())


@pytest.mark.parametrize(
    ("name", "options", "acceptable"),
    [
        ("exponential", {"fitter": "ls", "objective": "cv"}, {"exponential"}),
        ("matern52", {"fitter": "ls", "objective": "cv"}, {"matern52", "cauchy"}),
        ("matern32", {}, {"matern32"}),
        ("gaussian", {}, {"dipoles"}),
    ],
)
def test_auto_tells_a_rough_field_from_a_smooth_one(name, options, acceptable):
    survey = simulated(VariogramModel(name, partial_sill=400, range=250, nugget=0.01), 500)
    assert Kriging(model="auto", **options).fit(survey).variogram_.name in acceptable


@pytest.mark.parametrize("fitter", ["ls", "cfpso"])
def test_cross_validation_predicts_as_well_as_the_true_model_with_honest_errors(fitter):
    truth = VariogramModel("matern32", partial_sill=400, range=300, nugget=4)
    survey, every = simulated(truth, 200), np.arange(200)
    found, best = (
        estimator.fit(survey).leave_one_out(survey, every)
        for estimator in (
            Kriging(model="matern32", fitter=fitter, objective="cv"),
            Kriging(variogram=truth),
        )
    )
    error = found["value"] - survey.value
    assert rms(error) < 1.03 * rms(best["value"] - survey.value)
    assert rms(error / found["std"]) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    "options", [{}, {"fitter": "likelihood"}, {"fitter": "ls", "anisotropy": "local"}], ids=str
)
def test_every_model_works_in_every_chain(name, options):
    fitted, targets = Kriging(model=name, **options).fit(square(400, noise=1)), scatter(99, 0, 400)
    value, std = fitted.predict(*targets, return_std=True)
    assert fitted.variogram_.name == name
    assert rms(value - waves(*targets)) < 6
    assert (std > 0).all()


@pytest.mark.filterwarnings("error")
def test_auto_says_nothing_of_the_models_that_lose():
    survey = square(noise=1)
    experimental = experimental_variogram(survey)
    with pytest.warns(GeomagkrigWarning, match="exponential model's range ended on a bound"):
        fit_variogram(experimental, "exponential", "ls")
    assert fit_variogram(experimental, "auto", "ls").model.name != "exponential"


@pytest.mark.filterwarnings("error")
def test_cross_validation_flags_a_bound_of_the_range_but_not_of_the_scale():
    survey = square(400, noise=1)

    def ending_at(*x):
        def fitter(problem, seed):
            return SimpleNamespace(x=x)

        return fit_variogram(
            experimental_variogram(survey), "matern32", fitter, objective="cv", survey=survey
        )

    assert ending_at(1, 1, 0.5).on_bounds == ()
    with pytest.warns(GeomagkrigWarning, match="model's range ended on a bound"):
        assert ending_at(0, 0, 1).on_bounds == ("range",)


def test_the_classical_chain_is_one_isotropic_gaussian_model():
    survey, targets = square(noise=1), scatter(50, 0, 1000)
    fitted = Kriging(fitter="ls").fit(survey)
    assert (fitted.variogram_.name, fitted.variogram_.ratio) == ("gaussian", 1)
    assert fitted.fit_.model == fitted.variogram_
    again = Kriging(variogram=fitted.variogram_).fit(survey)
    assert again.fit_ is again.experimental_ is None
    np.testing.assert_array_equal(again.predict(*targets), fitted.predict(*targets))


def test_likelihood_with_a_fixed_nugget_finds_the_dense_maximum():
    truth = VariogramModel("matern32", partial_sill=400, range=500, nugget=9)
    survey = simulated(truth, 40)
    points, contrasts = np.array([survey.easting, survey.northing]), null_space(np.ones((1, 40)))
    z = contrasts.T @ survey.value

    def cost(logs):
        model = replace(truth, partial_sill=np.exp(logs[0]), range=np.exp(logs[1]))
        covariance = -contrasts.T @ semivariances(model, points, points) @ contrasts
        return z @ np.linalg.solve(covariance, z) + np.linalg.slogdet(covariance)[1]

    measured, fix = experimental_variogram(survey), {"nugget": 9}
    found = fit_variogram(measured, "matern32", "likelihood", fix=fix, survey=survey).model
    assert found.nugget == 9
    best = minimize(cost, np.log([400, 500])).fun
    assert cost(np.log([found.partial_sill, found.range])) == pytest.approx(best, abs=0.05)


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize("options", [{"fitter": "likelihood"}, {"objective": "cv"}], ids=str)
def test_the_readings_settle_a_nested_model(options):
    rough = VariogramModel("exponential", partial_sill=30, range=100)
    smooth = VariogramModel("gaussian", partial_sill=900, range=500, nugget=0.01)
    truth, (x, y) = rough + smooth, scatter(300, 0, 2000)
    survey = Survey(x, y, simulate(rough, x, y, 1) + simulate(smooth, x, y, 2))
    found = Kriging(model=truth.name, **options).fit(survey).variogram_
    np.testing.assert_allclose(found([50, 100, 200]), truth([50, 100, 200]), rtol=0.45)


def test_a_fixed_nugget_is_kept_or_raised_with_a_warning():
    survey = square(400, noise=1)
    assert Kriging(model="cauchy", fix={"nugget": 0.7}).fit(survey).variogram_.nugget == 0.7
    with pytest.warns(GeomagkrigWarning, match="a fixed nugget of 0.*raised to"):
        assert Kriging(fix={"nugget": 0}).fit(survey).variogram_.nugget > 0
